"""Thermocouples, against NIST's tables."""

import numpy as np
import pytest
import thermocouple_its90
from pytest import approx

from daq.models import thermocouple


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        ("K", [-0.778, 1.000, 4.096, 8.138, 12.209]),
        ("T", [-0.757, 0.992, 4.279, 9.288, 14.862]),
        ("J", [-0.995, 1.277, 5.269, 10.779, 16.327]),
    ],
)
def test_thermocouples_follow_the_nist_tables(kind, table):
    celsius = np.array([-20, 25, 100, 200, 300])
    assert thermocouple.millivolts(kind, celsius) == approx(table, abs=0.0006)
    assert thermocouple.temperature(kind, np.array(table) - table[1], 25) == approx(celsius, abs=0.03)


@pytest.mark.parametrize("kind", thermocouple.KINDS)
def test_interpolation_costs_under_a_millikelvin(kind):
    couple = thermocouple_its90.get(kind)
    celsius = np.linspace(300 if kind == "B" else -40, 390, 97)
    signal = np.array([couple.emf(degrees, 23.3) for degrees in celsius])
    assert thermocouple.temperature(kind, signal, 23.3) == approx(celsius, abs=0.001)
    assert np.isnan(thermocouple.temperature(kind, np.array([500, np.nan]), 20)).all()


def test_the_voltage_is_against_the_cold_junction():
    assert thermocouple.millivolts("K", 100, cold_junction=25) == approx(4.096 - 1.000, abs=0.001)


def test_a_type_ends_with_its_table():
    assert thermocouple.millivolts("T", np.array([-271, -270, 400, 401])) == approx(
        [np.nan, -6.258, 20.872, np.nan], abs=0.0006, nan_ok=True
    )
