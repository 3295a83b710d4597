"""Months of a simulated heater in real weather, against the heat that it booked itself."""

from functools import cache

import pytest
from pytest import approx

from benchmarks import heater
from benchmarks.heater_uses import USES

pytestmark = pytest.mark.long

HEALTHY = [use for use in USES if USES[use].output == 1]
METERED = ["metered-power", "metered-relay"]


@pytest.fixture(scope="module")
def month(reference_data, tmp_path_factory):
    return cache(lambda use: heater.run_month(use, "graz-may", 0, tmp_path_factory.mktemp(use)))


def stated(days):
    return days[days.q.notna()]


@pytest.mark.parametrize(
    ("use", "share"),
    [("no-draws", 0.03), *[(use, 0.06) for use in ["metered", *METERED]]],
)
def test_q_is_close_with_a_narrow_interval_where_nothing_is_unmetered(month, use, share):
    days = month(use).days
    assert days.q.sum() == approx(days.true_q.sum(), rel=share)
    assert (days.q_uncertainty / days.q).median() <= 0.1


@pytest.mark.parametrize("use", METERED)
def test_the_solar_fraction_counts_the_element(month, use):
    days = month(use).days.dropna(subset="solar_fraction")
    assert len(days) > 25
    assert days.solar_fraction.mean() == approx(days.true_solar_fraction.mean(), abs=0.05)


@pytest.mark.parametrize("use", ["noon", "family", "family-small", "half-hourly"])
def test_unmetered_taps_leave_the_month_within_15_percent(month, use):
    days = month(use).days
    assert days.q.sum() == approx(days.true_q.sum(), rel=0.15)


@pytest.mark.parametrize("use", ["element", "element-timer", "element-covered"])
def test_an_undeclared_element_is_reported_and_its_heat_is_not_booked(month, use):
    days = month(use).days
    assert "undeclared-element" in month(use).findings
    assert days.q_basis[days.q.isna()].str.contains("element").all()
    assert days.q.sum() == approx(stated(days).true_q.sum(), rel=0.15, abs=1)


@pytest.mark.parametrize("use", [use for use in HEALTHY if not use.startswith("element")])
def test_the_interval_or_bound_holds_on_nine_days_in_ten(month, use):
    assert heater.holds(stated(month(use).days)).mean() >= 0.9


@pytest.mark.parametrize("use", HEALTHY)
def test_a_healthy_heater_is_not_accused(month, use):
    assert "collector-underperformance" not in month(use).findings


@pytest.mark.parametrize("use", ["weak-evening", "weak-metered"])
def test_a_heater_that_loses_a_fifth_is_found(month, use):
    assert "collector-underperformance" in month(use).findings


@pytest.mark.parametrize("use", ["evening", "family", "metered-power"])
def test_true_parameters_predict_q(month, use):
    days = month(use).days
    assert days.q_predicted.sum() == approx(days.true_q.sum(), rel=0.05)


@pytest.mark.parametrize("use", ["no-draws", "evening", "family", "metered-power"])
def test_the_fits_interval_holds_the_true_eta0(month, use):
    low, high = month(use).fit["intervals"]["eta0"]
    assert low <= month(use).eta0 <= high
