"""An electric element that the station file does not declare."""

import json

import numpy as np
from pytest import approx

from tests.collectors.tank_day import MJ_PER_KELVIN, WARMING, Q, basis, during, import_days, readings, rise
from tests.support import daq


def test_its_heat_by_night_is_left_out_of_q_and_there_is_no_solar_fraction():
    day = import_days(readings(WARMING + rise(2, 4, 10)), eta0=0.7)  # as this tank's rise implies
    assert day.c_q == approx(Q, rel=0.03)
    assert basis(day) == ["estimated", "element"]
    assert np.isnan(day.c_solar_fraction)


def test_beside_the_sun_it_leaves_q_empty_with_its_reason():
    day = import_days(readings(WARMING + rise(11, 14, 3 * 10.8 / MJ_PER_KELVIN)))  # 3 kW
    assert day[["c_q", "c_efficiency", "c_solar_fraction"]].isna().all()
    assert "element" in basis(day)


def test_a_covered_collector_is_not_credited_with_its_heat():
    day = import_days(readings(20 + rise(2, 4, 10) + rise(11, 13, 10)))
    assert np.isnan(day.c_q) or day.c_q < 1
    assert "element" in basis(day)


def test_the_interval_of_a_covered_collector_holds_nothing_once_it_is_declared():
    values = readings(20 + rise(11, 13, 14.4 / MJ_PER_KELVIN)) | {"element": 2000 * during(11, 13)}
    day = import_days(values, backup="element")
    assert day.c_q <= day.c_q_uncertainty


def test_a_covered_collector_gives_nothing_if_the_element_works_by_night():
    day = import_days(readings(20 + rise(2, 5, 15) - rise(5, 24, 2)))
    assert day.c_q == 0
    assert "element" in basis(day)


def test_the_diagnosis_says_how_to_declare_it():
    one_day = readings(WARMING + rise(2, 4, 10) - rise(20, 21, 34))
    import_days({name: np.tile(column, 2) for name, column in one_day.items()})
    findings = {found["kind"]: found for found in json.loads(daq("diagnose", "--json").stdout)["findings"]}
    assert findings["undeclared-element"]["size"] == 2
    assert "backup = " in findings["undeclared-element"]["message"]
    assert "collector-underperformance" not in findings
