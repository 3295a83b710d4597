"""`daq diagnose`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks import diagnosis, sites
from tests.daemon.support import LIVE
from tests.prediction.test_clear_sky import import_days
from tests.support import (
    HEATER,
    Bench,
    alarms,
    channels_of,
    daq,
    events,
    write_station,
)

MAY, MARCH, GRAZ = diagnosis.MONTHS


def findings(*options):
    return json.loads(daq("diagnose", "--json", *options).stdout)["findings"]


@pytest.mark.parametrize(
    ("fault", "name", "all_sensors", "size"),
    [
        pytest.param("Clock 15 min off", MARCH, False, 15, marks=pytest.mark.long),
        ("3° of tilt", MARCH, True, 3),
        pytest.param("Soiling to 15 %", MAY, False, 15, marks=pytest.mark.long),
        pytest.param("Soiling to 5 %", MAY, True, 5, marks=pytest.mark.long),
        pytest.param("Collector 10 % down", GRAZ, True, 10, marks=pytest.mark.long),
    ],
)
def test_a_fault_in_a_real_month_is_named_with_its_size_and_nothing_else_is(
    reference_data, fault, name, all_sensors, size
):
    kind, change, _ = diagnosis.FAULTS[fault]
    found = diagnosis.findings(change(diagnosis.month(name), np.random.default_rng(1)), name, all_sensors)
    assert [(own["kind"], abs(own["size"])) for own in found] == [(kind, approx(size, rel=0.3))]


def test_the_untouched_plant_is_sound(graz):
    assert findings("--config", graz) == []


def test_the_real_failure_at_the_end_of_march_2025_and_nothing_before_it(reference_data):
    sites.imported(Path("station.toml"), sites.SITES[MARCH], with_air=False)
    [found] = findings()
    assert (found["kind"], found["start"][:10], found["end"][:10]) == ("sensor-failure", "2025-03-28", "2025-03-31")
    assert "darkness in daylight" in daq("diagnose").stdout.replace("\n  ", "")


def test_soiling_with_its_cleaning_and_shade_are_told_apart():
    def day(brightness):
        return lambda minute: brightness * np.where(abs(minute - 560) < 25, 0.2, 1)

    import_days([day(n) for n in [1] * 4 + list(np.linspace(1, 0.86, 18)) + [1] * 4], step=300)
    shade, soiling = findings()
    assert (shade["kind"], soiling["kind"], soiling["size"]) == ("shading", "soiling", approx(14, abs=1))
    assert ("recovered by 2026-03-23" in soiling["message"], soiling["is_over"]) == (True, True)


def test_fault_20_summer_time_in_a_logger_is_found_and_the_daemon_alarms_on_it():
    import_days([1.0] * 12, step=600)
    rows = pd.read_csv("in.csv")
    rows.loc[6 * 144 :, "ghi"] = rows.ghi.shift(6)
    rows.to_csv("in.csv", index=False)
    daq("import", "in.csv", "--replace")
    [found] = findings()
    assert (found["kind"], found["start"][:10], found["size"]) == ("clock-offset", "2026-03-07", approx(60, abs=2))
    assert "summer time" in found["message"]
    Bench("2026-03-13T01:00+02:00", {"ghi": "ghi"}, {"ghi": 0}, LIVE | {"timezone": "+02:00"}).run(180).run(180)
    assert (alarms(), len(events("alarm"))) == (["finding clock-offset ghi"], 1)


@pytest.mark.parametrize(
    ("eta0", "leak", "kinds"),
    [(0.6, 0.005, []), (0.52, 0.005, ["collector-underperformance"]), (0.6, 0.02, ["night-loss"])],
)
def test_a_storage_heater_that_goes_wrong_on_its_sixth_day(eta0, leak, kinds):
    time = pd.date_range("2026-03-01T00:10+02:00", periods=10 * 144, freq="10min")
    import_days([1.0] * 10, step=600)
    poa, tank = pd.read_csv("in.csv").ghi, [30.0]
    Path("station.db").unlink()
    for step, sun in enumerate(poa):
        own = (0.6, 0.005) if step < 5 * 144 else (eta0, leak)
        gain = 600 * 7.56 * (own[0] * sun - 5 * (tank[-1] - 15)) / (360 * 4186)
        tank.append(30 if step % 144 == 36 else tank[-1] + (gain if sun > 100 else -own[1] / 6 * (tank[-1] - 15)))
    pd.DataFrame(
        {"time": time, "sun": poa, "air": 15 + np.arange(1440) % 2 / 10, "tank": np.add(tank[1:], tank[:-1]) / 2}
    ).to_csv("in.csv", index=False)
    write_station(
        site={"timezone": "+02:00"},
        channels=channels_of(sun="ghi", air="temp_air", tank="temperature"),
        collectors={"c": HEATER | {"tilt": 0, "irradiance": "sun"}},
    )
    daq("import", "in.csv")
    assert [(own["kind"], own["start"][:10]) for own in findings()] == [(kind, "2026-03-06") for kind in kinds]


def test_thin_data_is_called_thin():
    write_station(channels=channels_of(ghi="ghi"))
    assert daq("diagnose").output == "There are no records in that span.\n"
    import_days([1.0], step=600)
    assert daq("diagnose").stderr.count("too few") == 3
