"""The air, against pvlib."""

import numpy as np
import pvlib
import pytest
from pytest import approx

from daq import models
from daq.models import atmosphere


def test_precipitable_water_equals_pvlibs():
    air, humidity = np.random.default_rng(0).uniform([-30, 5], [45, 100], (50, 2)).T
    assert models.precipitable_water(air, humidity) == approx(pvlib.atmosphere.gueymard94_pw(air, humidity))


@pytest.mark.parametrize("elevation", [-400, 0, 3000])
def test_pressure_and_refraction_equal_pvlibs(elevation):
    pressure = pvlib.atmosphere.alt2pres(elevation) / 101325
    height = np.array([0, 1, 5, 30, 80])
    refraction = pvlib.spa.atmospheric_refraction_correction(1010 * pressure, 10, height, 0.5667)
    assert atmosphere.relative_pressure(elevation) == approx(pressure, rel=1e-5)
    assert atmosphere.apparent_altitude(90 - height, elevation) - height == approx(refraction, rel=1e-5)


def test_air_mass_equals_pvlibs():
    height = np.arange(91)
    assert atmosphere.air_mass(height) == approx(pvlib.atmosphere.get_relative_airmass(90 - height, "kastenyoung1989"))


def test_the_driest_air_holds_a_millimetre():
    assert models.precipitable_water(-40, 5) == 0.1


@pytest.mark.parametrize(
    ("latitude", "day", "celsius"),
    # At 30°, by hand: a mean of 27 − 28·0.5^2.2 = 20.906 °C, and a swing of 12·0.5^1.5 = 4.243 K.
    [
        (0, 1, 27),
        (30, 205, 25.149),
        (30, 22.5, 16.663),
        (-30, 205, 16.663),
        (30, 205 + 365 / 5, 20.906 + 4.243 * 0.309),
        (90, 205, 11),
    ],
)
def test_the_usual_water_follows_latitude_and_season(latitude, day, celsius):
    assert atmosphere.usual_water(latitude, day, 0) == approx(pvlib.atmosphere.gueymard94_pw(celsius, 72), rel=1e-4)


def test_the_usual_water_falls_by_e_in_2000_m():
    assert atmosphere.usual_water(30, 100, 2000) == approx(atmosphere.usual_water(30, 100, 0) / np.e)
