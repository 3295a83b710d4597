"""Whether a heater's Q is measured, a lower bound or partial, and what its prediction covers."""

import numpy as np
import pytest
from pytest import approx

from tests.collectors.support import import_minutes
from tests.collectors.tank_day import (
    CHANNELS,
    HOURS,
    MIDNIGHT,
    MJ_PER_KELVIN,
    TANK,
    WARMING,
    Q,
    basis,
    during,
    import_days,
    readings,
    rise,
)
from tests.support import channels_of, daq, export, write_station


def test_an_undisturbed_day_is_measured():
    day = import_days(readings(WARMING))
    assert day.c_q == approx(Q)
    assert 0 < day.c_q_uncertainty < 0.1 * Q
    assert basis(day) == ["measured"]


def test_one_probe_gives_a_lower_bound():
    assert basis(import_days(readings(WARMING), tank=["middle"])) == ["lower-bound", "one-probe"]


def test_long_records_give_a_lower_bound():
    values = {name: column.reshape(-1, 2).mean(axis=1) for name, column in readings(WARMING).items()}
    import_minutes(MIDNIGHT, 1440, CHANNELS, values, step=10, collectors={"c": TANK})
    assert basis(export("--every", "day").iloc[0]) == ["lower-bound", "long-records"]


def test_a_trickle_that_cools_the_bottom_by_night_gives_a_lower_bound():
    day = import_days(readings(WARMING) | {"bottom": WARMING - rise(19, 24, 12)})
    assert basis(day) == ["lower-bound", "slow-draws"]


def import_with_a_probe_out(first, last):
    """The model, nearly without losses, gives what the tank truly gained."""
    top = np.where(during(first, last), np.nan, WARMING)
    return import_days(readings(WARMING) | {"top": top}, eta0=0.47, a1=0.1)


@pytest.mark.parametrize(("last", "reason", "share"), [(11.5, "gap", 1), (24, "unfinished", 1 / 3)])
def test_q_and_its_prediction_cover_the_same_time_when_a_probe_is_out(last, reason, share):
    day = import_with_a_probe_out(11, last)
    assert basis(day) == ["partial", reason]
    assert day.c_q == approx(share * Q, rel=0.03)
    assert day.c_q_predicted == approx(day.c_q, rel=0.05)


def test_the_prediction_is_withheld_if_a_gap_holds_most_of_the_heat():
    day = import_with_a_probe_out(10, 14)
    assert day.c_q == approx(Q)
    assert np.isnan(day.c_q_predicted)


def test_a_gap_by_night_leaves_q_measured():
    day = import_days(readings(np.where(during(1, 4), np.nan, WARMING)))
    assert basis(day) == ["measured"]


def test_by_night_the_prediction_is_the_tanks_own_loss():
    excess = 40 * np.exp(-6 * HOURS * 3600 / (MJ_PER_KELVIN * 1e6))  # 6 W/K, where its collector's is 38
    import_days(readings(20 + excess) | {"poa": 0})
    at_five = export().iloc[60]
    assert at_five.c_power == approx(-6 * excess[60], rel=0.01)
    assert at_five.c_power_predicted == approx(-6 * excess[60], rel=0.05)


def test_without_eta0_and_a1_q_is_measured_and_nothing_is_predicted():
    day = import_days(readings(WARMING), eta0=None, a1=None)
    assert day.c_q == approx(Q)
    assert day.c_efficiency == approx(Q / (7.56 * 470 * 6 * 3600e-6), rel=0.01)
    assert day[["c_q_predicted", "c_q_clear"]].isna().all()
    assert "daq fit collector" in " ".join(daq("diagnose").stderr.split())


def test_eta0_without_a1_is_refused():
    heater = {key: value for key, value in TANK.items() if key != "a1"}
    write_station(channels=channels_of(**CHANNELS), collectors={"c": heater})
    assert "or neither" in daq("export", status=2).stderr
