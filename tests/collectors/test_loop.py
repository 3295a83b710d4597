"""A pumped collector's predictions: the time that they cover, the clear sky's Q, and the start of the pump."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from daq.collectors.basis import Basis
from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import Bench, at, bulk, daq, export, sql

NOON = "2026-01-15T11:00+02:00"
STEADY = {"inlet": 40, "outlet": 50, "flow": 1.2, "air": 20, "poa": 900}  # 840 W
FIRST_HALF = np.arange(60) < 30


def import_hour(values, start=NOON, **keys):
    import_minutes(start, 60, LOOP_CHANNELS, STEADY | values, collectors={"c": LOOP | keys})


def stored(field):
    return [value for (value,) in sql(f"SELECT {field} FROM collector_days ORDER BY time")]


def test_nothing_is_predicted_for_the_time_in_which_the_flow_meter_failed():
    import_hour({"flow": np.where(FIRST_HALF, 1.2, np.nan)})
    rows = export()[:30]
    assert stored("q_predicted") == approx([rows.c_power_predicted.sum() * 60e-6], rel=1e-4)
    assert stored("q_clear") == approx([sql("SELECT power_clear FROM collector_records")[15][0] * 1800e-6], rel=0.01)


def test_the_heat_of_the_time_without_a_pyranometer_is_not_compared():
    import_hour({"poa": np.where(FIRST_HALF, 900, np.nan)})
    assert stored("q") == approx([840 * 3600e-6])
    assert stored("q_compared") == approx([840 * 1800e-6])


def test_a_constant_flow_is_said_to_be_declared():
    import_hour({}, flow=1.2)
    assert int(stored("basis")[0]) & Basis.DECLARED_FLOW


def test_a_metered_flow_is_not():
    import_hour({})
    assert not int(stored("basis")[0]) & Basis.DECLARED_FLOW


def import_start(**keys):
    """Start the pump after ten minutes. The sensors then leap from 20 to 45 °C, and swing as slugs pass."""
    minute = np.arange(60)
    fluid = np.where(minute < 10, 20, 45) + np.isin(minute, (11, 14)) * 10
    import_hour({"inlet": fluid - 5, "outlet": fluid + 5, "flow": np.where(minute < 10, 0, 0.6)}, **keys)
    return export().c_power_predicted


def test_the_prediction_does_not_spike_when_the_pump_starts():
    assert import_start(a5=8000).min() > -200  # the leap alone is 6700 W for a minute


def test_the_heat_that_warms_the_collector_is_still_taken_from_the_predicted_q():
    without_capacity = import_start(a5=0).sum()
    Path("station.db").unlink()
    assert 60 * (without_capacity - import_start(a5=8000).sum()) == approx(2 * 8000 * 25, rel=0.01)


def test_warming_counts_at_once_when_the_loop_has_been_flushed():
    minute = np.arange(60)
    fluid = np.where(minute < 50, 45, 46)
    import_hour({"inlet": fluid - 5, "outlet": fluid + 5, "flow": np.where(minute < 10, 0, 1.2)}, a5=9000)
    predicted = export().c_power_predicted
    assert predicted[51] - predicted[50] == approx(2 * 9000 / 60, abs=1)


def test_the_real_plant_has_no_spike(graz):
    power = export("--config", graz, "--from", "2017-05-26").array_power_predicted
    assert power.min() > -150e3


HOT = {"inlet": 70, "outlet": 80}
DULL = {"inlet": 21, "outlet": 22, "poa": 100}
DAY_BEFORE = "2026-01-14T11:00+02:00"


def test_the_working_temperature_is_weighted_by_heat():
    import_hour({"inlet": np.where(FIRST_HALF, 35, 55), "outlet": np.where(FIRST_HALF, 45, 85)})
    assert stored("working_temperature") == approx([(40 + 3 * 70) / 4])


def test_a_dull_day_has_no_working_temperature():
    import_hour(DULL)
    assert stored("working_temperature") == [None]


def test_a_dull_days_clear_sky_q_is_that_of_a_sunny_day():
    import_hour(HOT, DAY_BEFORE)
    import_hour(DULL)
    sunny, dull = stored("q_clear")
    assert dull == approx(sunny, rel=0.01)


def test_one_odd_day_does_not_move_the_clear_sky_q():
    for day, values in ((12, HOT), (13, HOT), (14, STEADY), (15, DULL)):
        import_hour(values, f"2026-01-{day}T11:00+02:00")
    assert stored("q_clear")[-1] == approx(stored("q_clear")[0], rel=0.02)


def test_without_the_air_there_is_no_clear_sky_q():
    import_hour({"air": np.nan})
    assert stored("q_clear") == [None]


def test_an_earlier_day_may_be_imported_later():
    import_hour(HOT, DAY_BEFORE)
    import_hour(DULL)
    in_order = stored("q_clear")
    Path("station.db").unlink()
    import_hour(DULL)
    assert stored("q_clear")[0] > 1.5 * in_order[1]
    import_hour(HOT, DAY_BEFORE)
    assert stored("q_clear") == approx(in_order, rel=1e-9)


@pytest.mark.parametrize("restart", [False, True])
def test_live_recomputed_and_imported_days_agree(restart):
    start = "2026-01-14T14:00+02:00"

    def pumping(now):
        hour = (now - at("2026-01-14T00:00+02:00")) / 3600 % 24
        return 9 < hour < 16 or hour > 22.6 or hour < 1  # it also starts shortly before midnight

    signals = {
        "inlet": lambda now: 65 - (now - at(start)) / 3600 if pumping(now) else 15,
        "outlet": lambda now: 80 - (now - at(start)) / 3600 if now < at(start) + 7200 else 60,
        "flow": lambda now: (1.2 if now < at(start) + 7200 else 0.05) if pumping(now) else 0,
        "air": 20,
        "poa": lambda now: 600 if now < at(start) + 7200 else 0,
    }
    collectors = {"c": LOOP | {"a5": 20000}}
    bench = Bench(start, LOOP_CHANNELS, signals, bulk("10min", "10min"), collectors=collectors)
    if restart:
        bench.run(14 * 3600).run(8 * 3600)
    else:
        bench.run(22 * 3600)

    def days():
        return stored("q_clear") + stored("q_predicted") + stored("working_temperature")[:1]

    live = days()
    daq("recompute", "--from", "2026-01-15")
    assert days() == approx(live, rel=1e-6)

    values = export()[list(LOOP_CHANNELS)].to_dict("list")
    Path("station.db").unlink()
    import_minutes(start, 22 * 60, LOOP_CHANNELS, values, step=10, collectors=collectors)
    assert days() == approx(live, rel=1e-4)


def test_the_real_plants_clear_sky_q_is_no_higher_on_a_dull_day(graz):
    q_clear = export("--config", graz, "--every", "day", "--from", "2017-05-01").array_q_clear
    dull, cloudless = q_clear[2], q_clear[27]
    assert 0.9 * cloudless < dull < cloudless
