"""A pumped collector's predictions: the time that they cover, the clear sky's Q, and the start of the pump."""

from pathlib import Path

import numpy as np
from pytest import approx

from daq.collectors.basis import Basis
from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import export, sql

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
