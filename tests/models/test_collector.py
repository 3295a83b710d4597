"""A collector's heat, against the papers' check values and a data sheet."""

import numpy as np
import pytest
from pytest import approx

from daq import models
from daq.models.collector import angle_modifier


def test_storage_heater_check_values():
    assert models.stored_heat(360, 10.63, 30.56) == approx(30.03, abs=0.005)
    assert models.solar_fraction(10.63, 30.56, 60) == approx(0.4037, abs=5e-5)
    assert models.stored_heat(219, 4.76, 20.71) == approx(14.62, abs=0.005)
    assert models.solar_fraction(4.76, 20.71, 50) == approx(0.3525, abs=1e-4)
    end = models.tank_temperature(20, 800, 25, 4 * 3600, area=7.56, water_mass=360, eta0=0.6, a1=5)
    assert end == approx(50.62, abs=0.005)
    assert models.stored_heat(360, 20, end) == approx(46.14, abs=0.005)


def test_solar_fraction_stays_between_0_and_1():
    assert models.solar_fraction(np.array([20, 20, 65]), np.array([80, 15, 66]), 60).tolist() == [1, 0, 1]


def test_a_tank_without_losses_warms_steadily():
    assert models.tank_temperature(20, 1000, 0, 4186, area=2, water_mass=100, eta0=0.5, a1=0) == approx(30)


def test_iso_9806_gives_the_data_sheets_powers():
    power = models.collector_power(850, 150, np.array([0, 50]), eta0=0.739, kd=0.91, a1=3.51, a2=0.017)
    assert power == approx([729, 511], abs=0.5)


def test_a_tank_settles_where_losses_equal_the_gain():
    assert models.tank_temperature(20, 500, 10, 1e8, area=2, water_mass=100, eta0=0.6, a1=4) == approx(10 + 300 / 4)


@pytest.mark.parametrize(
    ("term", "power"),
    [
        ({}, 0.8 * 1000 - 4 * 50),
        ({"a2": 0.02}, 600 - 0.02 * 2500),
        ({"kb": 0.5}, 600 - 0.8 * 350),
        ({"kd": 0.5}, 600 - 0.8 * 150),
        ({"a5": 7000, "warming": 0.01}, 600 - 70),
        ({"a5": 7000}, 600),
        ({"warming": 0.01}, 600),
    ],
)
def test_each_term_of_iso_9806(term, power):
    assert models.collector_power(700, 300, 50, eta0=0.8, a1=4, **term) == approx(power)


def test_the_angle_modifier_runs_from_1_through_a_certificates_values():
    table = [0.995, 0.99, 0.97, 0.94, 0.90, 0.82, 0.65, 0.32, 0]
    assert angle_modifier(np.arange(10, 91, 10), table) == approx(table)
    assert angle_modifier(np.array([0, 5, 85, 120]), table) == approx([1, 0.9975, 0.16, 0])
