"""The sun's place and its light above the atmosphere, against NREL's SPA in pvlib and the papers' check values."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from daq import models
from daq.models.sun import mean_solar_seconds, solar_hours
from tests.support import at


@pytest.mark.parametrize("site", [(30.033, 31.217), (-33.9, 151.2), (79.9, -24.1), (0, -179.9), (-90, 0)])
def test_sun_is_within_a_fiftieth_of_a_degree_of_spa(site):
    time = np.random.default_rng(1).integers(at("2000-01-01T00:00Z"), at("2060-01-01T00:00Z"), 5000)
    spa = pvlib.solarposition.spa_python(pd.to_datetime(time, unit="s", utc=True), *site)
    sun = models.sun_position(time, *site)
    assert models.incidence(*sun, spa.zenith.to_numpy(), spa.azimuth.to_numpy()).max() < 0.02


def test_sun_at_giza_at_midsummer():
    sun = models.sun_position(at("2026-06-21T10:00Z"), 30.033, 31.217)
    assert sun.zenith == approx(6.631, abs=0.01)
    assert sun.azimuth == approx(186.11, abs=0.1)


@pytest.mark.parametrize(("latitude", "day", "g0", "hours"), [(-20, 246, 32.16, 11.66), (30.08, 198, 40.47, 13.73)])
def test_daily_extraterrestrial_and_day_length(latitude, day, g0, hours):
    assert models.daily_extraterrestrial(latitude, day, 1367) == approx(g0, abs=0.005)
    assert models.day_length(latitude, day) == approx(hours, abs=0.005)


def test_polar_day_and_night():
    assert models.day_length(80, np.array([172, 355])) == approx([24, 0])
    assert models.daily_extraterrestrial(80, 355) == 0


def test_sun_is_within_a_hundredth_of_a_degree_in_the_years_of_its_fit():
    times = pd.date_range("2020", "2050", periods=3001, tz="UTC")
    spa = pvlib.solarposition.spa_python(times, 30, 31)
    sun = models.sun_position(times, 30, 31)
    miss = models.incidence(*sun, spa.zenith.to_numpy(), spa.azimuth.to_numpy())
    assert miss.max() < 0.01
    assert miss.mean() < 0.003
    assert sun.azimuth == approx(spa.azimuth.to_numpy(), abs=0.1)


def test_declination_equals_pvlibs():
    days = np.arange(1, 367)
    assert models.declination(days) == approx(np.degrees(pvlib.solarposition.declination_cooper69(days)))


def test_the_irradiance_above_the_atmosphere_equals_pvlibs():
    days = np.arange(1, 367)
    theirs = pvlib.irradiance.get_extra_radiation(days, 1361, method="asce")
    assert models.extraterrestrial_normal(days) == approx(theirs)


@pytest.mark.parametrize(
    ("time", "longitude", "day"),
    [
        ("2026-01-01T00:00Z", 0, 1),
        ("2026-01-01T05:59Z", -90, 365),
        ("2026-01-01T06:00Z", -90, 1),
        ("2024-12-30T17:59Z", 90, 365),
        ("2024-12-30T18:00Z", 90, 366),
        ("1969-12-31T23:00Z", 0, 365),
    ],
)
def test_the_solar_day_turns_at_mean_solar_midnight(time, longitude, day):
    assert models.solar_day_of_year(at(time), longitude) == day


def test_mean_solar_time_is_behind_utc_in_the_west():
    assert mean_solar_seconds(at("2026-06-21T12:00Z"), -105) == at("2026-06-21T05:00Z")


@pytest.mark.parametrize("latitude", [-50, 10, 62])
@pytest.mark.parametrize("hour_angle", [-100, -20, 45])
def test_solar_hours_undo_pvlibs_analytical_position(latitude, hour_angle):
    phi, omega, delta = np.radians([latitude, hour_angle, 18])
    zenith = pvlib.solarposition.solar_zenith_analytical(phi, omega, delta)
    azimuth = pvlib.solarposition.solar_azimuth_analytical(phi, omega, delta, zenith)
    hours = solar_hours(models.SunPosition(np.degrees(zenith), np.degrees(azimuth)), latitude)
    sunset_zenith = pvlib.solarposition.solar_zenith_analytical(phi, np.radians(15 * hours.noon_to_sunset), delta)
    assert hours.since_noon == approx(hour_angle / 15)
    assert np.degrees(sunset_zenith) == approx(90)
    assert hours.noon_zenith == approx(abs(latitude - 18))
