"""A pumped collector's predictions: the time that they cover, the clear sky's Q, and the start of the pump."""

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
