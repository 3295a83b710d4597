"""`daq diagnose`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from benchmarks import sites
from tests.daemon.support import LIVE
from tests.diagnosis import months
from tests.prediction.clear_days import clear_days, import_days, import_rows
from tests.support import (
    HEATER,
    Bench,
    alarms,
    channels_of,
    daq,
    events,
    write_station,
)

MAY, MARCH, GRAZ = months.MONTHS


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
    kind, change, _ = months.FAULTS[fault]
    found = months.findings(change(months.month(name), np.random.default_rng(1)), name, all_sensors)
    assert [finding["kind"] for finding in found] == [kind]
    assert abs(found[0]["size"]) == approx(size, rel=0.3)


def test_the_untouched_plant_is_sound(graz):
    assert findings("--config", graz) == []


def test_the_real_failure_at_the_end_of_march_2025_and_nothing_before_it(reference_data):
    sites.imported(Path("station.toml"), sites.SITES[MARCH], with_air=False)
    [found] = findings()
    assert found["kind"] == "sensor-failure"
    assert found["start"][:10] == "2025-03-28"
    assert found["end"][:10] == "2025-03-31"
    assert "darkness in daylight" in daq("diagnose").stdout.replace("\n  ", "")


def test_soiling_with_its_cleaning_and_shade_are_told_apart():
    def day(brightness):
        return lambda minute: brightness * np.where(abs(minute - 560) < 25, 0.2, 1)

    import_days([day(n) for n in [1] * 4 + list(np.linspace(1, 0.86, 18)) + [1] * 4], step=300)
    shade, soiling = findings()
    assert shade["kind"] == "shading"
    assert soiling["kind"] == "soiling"
    assert soiling["size"] == approx(14, abs=1)
    assert "recovered by 2026-03-23" in soiling["message"]
    assert soiling["is_over"]


def test_fault_20_summer_time_in_a_logger_is_found_and_the_daemon_alarms_on_it():
    import_days([1.0] * 12, step=600)
    rows = pd.read_csv("in.csv")
    rows.loc[6 * 144 :, "ghi"] = rows.ghi.shift(6)
    rows.to_csv("in.csv", index=False)
    daq("import", "in.csv", "--replace")
    [found] = findings()
    assert found["kind"] == "clock-offset"
    assert found["start"][:10] == "2026-03-07"
    assert found["size"] == approx(60, abs=2)
    assert "summer time" in found["message"]
    Bench("2026-03-13T01:00+02:00", {"ghi": "ghi"}, {"ghi": 0}, LIVE | {"timezone": "+02:00"}).run(180).run(180)
    assert alarms() == ["finding clock-offset ghi"]
    assert len(events("alarm")) == 1


def import_heater(later_eta0=0.6, later_leak=0.005, probes=("top", "bottom"), step=300, **keys):
    """Ten days of a tank whose eta0 and hourly leak at night change on the sixth, from 0.6 and 0.005."""
    rows = clear_days([1.0] * 10, step).rename(columns={"ghi": "sun"})
    tank = [30.0]
    for second, sun in zip(range(0, 10 * 86400, step), rows.sun, strict=True):
        eta0, leak = (0.6, 0.005) if second < 5 * 86400 else (later_eta0, later_leak)
        excess = tank[-1] - 15
        if second % 86400 == 6 * 3600:  # refilled at 06:00
            tank.append(30)
        elif sun > 100:
            tank.append(tank[-1] + step * 7.56 * (eta0 * sun - 5 * excess) / (360 * 4186))
        else:
            tank.append(tank[-1] - leak * step / 3600 * excess)
    import_rows(
        rows.assign(air=15 + np.arange(len(rows)) % 2 / 10, **dict.fromkeys(probes, np.add(tank[1:], tank[:-1]) / 2)),
        channels_of(sun="ghi", air="temp_air", **dict.fromkeys(probes, "temperature")),
        collectors={"c": HEATER | {"tilt": 0, "irradiance": "sun", "tank": probes} | keys},
    )


def test_a_sound_storage_heater_has_no_finding():
    import_heater()
    assert findings() == []


def test_a_storage_heater_that_weakens_on_its_sixth_day():
    import_heater(later_eta0=0.52)
    [found] = findings()
    assert found["kind"] == "collector-underperformance"
    assert found["start"][:10] == "2026-03-06"
    assert "less than it did" in found["summary"]
    assert not found["is_over"]


def test_a_collector_that_never_gave_what_its_parameters_promise():
    import_heater(eta0=0.75)  # it gives a fifth less
    [found] = findings()
    assert found["start"][:10] == "2026-03-01"
    assert "less than its parameters promise" in found["summary"]


@pytest.mark.parametrize(
    ("blindness", "note"), [({"probes": ["top"]}, "Add a second"), ({"step": 600}, "A `draw` meter")]
)
def test_a_heater_whose_draws_cannot_be_seen_is_not_accused(blindness, note):
    import_heater(later_eta0=0.45, **blindness)
    result = daq("diagnose")
    assert "collector-underperformance" not in result.stdout
    assert note in " ".join(result.stderr.split())


def test_a_tank_that_leaks_from_its_sixth_day():
    import_heater(later_leak=0.02)
    [found] = findings()
    assert found["kind"] == "night-loss"
    assert found["start"][:10] == "2026-03-06"
    assert found["size"] == approx(0.02 * 360 * 4186 / 3600, rel=0.03)


def test_night_loss_sets_what_is_accepted_of_a_tank():
    import_heater(night_loss=1.5)  # it loses 2.1 W/K
    [found] = findings()
    assert found["kind"] == "night-loss"
    assert "0.4 % is accepted" in found["evidence"]


@pytest.mark.parametrize(("east", "north", "side"), [(3, 0, "east"), (-2, -2, "south-west")])
def test_a_lean_is_named_with_its_side(east, north, side):
    rows = clear_days([1.0] * 4, step=600)
    sun = pvlib.solarposition.get_solarposition(pd.DatetimeIndex(rows.time) - pd.Timedelta("5min"), 30.033, 31.217)
    tilt = np.hypot(east, north)
    facing = pvlib.irradiance.aoi_projection(tilt, np.degrees(np.arctan2(east, north)), sun.zenith, sun.azimuth)
    dhi = 0.15 * rows.ghi
    dni = (rows.ghi - dhi) / np.maximum(np.cos(np.radians(sun.zenith.to_numpy())), 0.05)
    leaning = dhi + dni * np.maximum(facing.to_numpy(), 0)
    import_rows(rows.assign(ghi=leaning, dni=dni, dhi=dhi), channels_of(ghi="ghi", dni="dni", dhi="dhi"))
    [found] = findings()
    assert found["summary"].endswith(f"to the {side}.")
    assert found["size"] == approx(tilt, rel=0.1)


@pytest.mark.parametrize(("hours", "sizes"), [(4, []), (8, [8])])
def test_a_sensor_without_values_has_failed_only_after_six_hours(hours, sizes):
    rows = clear_days([1.0] * 3, step=600)
    air = 20 + np.arange(len(rows)) % 5 / 10
    air[144 : 144 + 6 * hours] = np.nan
    import_rows(rows.assign(air=air), channels_of(ghi="ghi", air="temp_air"))
    assert [found["size"] for found in findings()] == sizes


def test_thin_data_is_called_thin():
    write_station(channels=channels_of(ghi="ghi"))
    assert daq("diagnose").output == "There are no records in that span.\n"
    import_days([1.0], step=600)
    assert daq("diagnose").stderr.count("too few") == 3


def with_components(day_count):
    """Clear days with global, beam and diffuse irradiance that agree."""
    rows = clear_days([1.0] * day_count, step=600)
    sun = pvlib.solarposition.get_solarposition(pd.DatetimeIndex(rows.time) - pd.Timedelta("5min"), 30.033, 31.217)
    return rows.assign(dhi=0.15 * rows.ghi, dni=0.85 * rows.ghi / np.cos(np.radians(sun.zenith.to_numpy())).clip(0.05))


@pytest.mark.parametrize(
    ("loses_beam", "loses_shadow", "sensors", "subject"),
    [
        (True, False, ("ghi", "dni", "dhi"), "dni"),
        (True, True, ("ghi", "dni", "dhi"), "dni"),
        (False, True, ("ghi", "dni", "dhi"), "dhi"),
        pytest.param(True, False, ("ghi", "dni"), "dni", marks=pytest.mark.long),
        pytest.param(False, True, ("ghi", "dhi"), "dhi", marks=pytest.mark.long),
    ],
)
def test_a_faulty_reference_is_named_and_accuses_nobody(loses_beam, loses_shadow, sensors, subject):
    rows = with_components(10)
    faulty = rows.index.isin(range(4 * 144 + 72, 8 * 144))
    rows.loc[faulty & loses_beam, "dni"] *= 0.01
    rows.loc[faulty & loses_shadow, "dhi"] = 0.99 * rows.ghi
    import_rows(rows[["time", *sensors]], channels_of(**{name: name for name in sensors}))
    [found] = findings()
    assert (found["kind"], found["subject"]) == ("sensor-failure", subject)
    assert (found["start"][:13], found["end"][:10]) == ("2026-03-05T12", "2026-03-08")
    assert ("tracker" if loses_beam else "shadow ball") in found["summary"]
    assert found["is_over"]


@pytest.mark.parametrize(("gain", "kinds"), [(1, ["clock-offset"]), (5, ["clock-offset", "sensor-failure"])])
def test_a_wrong_clock_excuses_only_the_impossible_values_that_it_causes(gain, kinds):
    rows = clear_days([1.0] * 6 + [gain] * 4, step=600)
    write_station(site={"timezone": "+02:00"}, channels=channels_of(ghi="ghi"))
    rows.assign(ghi=np.roll(rows.ghi, 12)).to_csv("in.csv", index=False)
    daq("import", "in.csv", "--insist")
    assert [found["kind"] for found in findings()] == kinds


def test_sensors_that_fail_together_are_one_finding():
    rows = with_components(3).assign(air=lambda rows: 20 + rows.index % 5 / 10)
    rows.loc[144:220, ["ghi", "dni", "dhi"]] = np.nan
    import_rows(rows, channels_of(ghi="ghi", dni="dni", dhi="dhi", air="temp_air"))
    [found] = findings()
    assert found["summary"] == "ghi, dni and dhi have failed together."


@pytest.mark.long
def test_three_years_name_each_failure_once_also_where_they_are_cut():
    time = pd.date_range("2022-01-01T01:00Z", "2025-01-01T00:00Z", freq="1h")
    noise = np.random.default_rng(0).normal(0, 0.3, (2, len(time)))
    rows = pd.DataFrame({"air": 20 + noise[0], "tank": 40 + noise[1]}, index=time.rename("time"))
    outages = [("2022-03-01", "2022-03-04"), ("2023-05-01", "2023-05-04"), ("2023-06-25", "2023-07-10")]
    outages.append(("2024-12-20", "2025-01-01"))
    for first, last in outages:
        rows.loc[f"{first} 01:00" : f"{last} 00:00", "tank"] = np.nan
    write_station(site={"timezone": "UTC"}, channels=channels_of(air="temp_air", tank="temperature"))
    rows.to_csv("in.csv")
    daq("import", "in.csv")
    found = findings()
    assert [(one["start"][:10], one["end"][:10]) for one in found] == outages
    assert [one["is_over"] for one in found] == [True, True, True, False]


def test_of_two_pyranometers_only_the_one_that_leans_is_accused():
    rows = with_components(5)
    sun = pvlib.solarposition.get_solarposition(pd.DatetimeIndex(rows.time) - pd.Timedelta("5min"), 30.033, 31.217)
    facing = pvlib.irradiance.aoi_projection(3, 90, sun.zenith, sun.azimuth).to_numpy().clip(0)
    import_rows(rows[["time", "ghi"]].assign(spare=rows.dhi + rows.dni * facing), channels_of(ghi="ghi", spare="ghi"))
    assert [(found["kind"], found["subject"]) for found in findings()] == [("tilt", "spare")]


@pytest.mark.parametrize("minute", [4, pytest.param(2, marks=pytest.mark.long)])
def test_records_off_the_five_minute_grid_keep_their_findings(minute):
    rows = clear_days([1.0] * 7, step=60).set_index("time")
    hours_from_noon = (np.arange(len(rows)) % 1440 - 726) / 60
    rows["ghi"] *= 1 - 0.06 * np.tan(np.radians(15 * hours_from_noon).clip(-1.3, 1.3))  # it leans to the east
    import_rows(rows.rolling(5).mean().iloc[4 + minute :: 5].reset_index())
    [found] = findings()
    assert found["kind"] == "tilt"
    assert "east" in found["summary"]


@pytest.mark.parametrize(
    ("options", "note"), [(["--stamps=instant"], "has spot readings"), ([], "its stamps cannot be checked")]
)
def test_hourly_readings_by_hand_accuse_nobody_and_a_note_says_what_was_not_judged(options, note):
    rows = clear_days([1.0] * 8, step=60)
    local = rows.time.dt.tz_convert("+02:00").dt
    write_station(site={"timezone": "+02:00"}, channels=channels_of(ghi="ghi"))
    rows[(local.minute == 0) & local.hour.between(8, 17)].to_csv("in.csv", index=False)
    daq("import", "in.csv", "--insist", *options)
    result = json.loads(daq("diagnose", "--json").stdout)
    assert result["findings"] == []
    assert any(note in text and "not judged" in text for text in result["notes"])


@pytest.mark.long
@pytest.mark.parametrize(("name", "gain"), [("dni", 0.5), ("dhi", 3.5), ("ghi", 2)])
def test_the_clear_sky_shows_which_of_three_sensors_is_wrong(name, gain):
    rows = with_components(10)
    rows.loc[4 * 144 : 8 * 144, name] *= gain
    import_rows(rows, channels_of(ghi="ghi", dni="dni", dhi="dhi"))
    assert [(found["kind"], found["subject"]) for found in findings()] == [("sensor-failure", name)]
