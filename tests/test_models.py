"""Against the papers' check values, pvlib, and NIST's tables."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import thermocouple_its90
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from daq import models
from daq.models import limits, thermocouple
from daq.models.clearsky import hottel_climate
from daq.models.fluids import water_with_glycol
from daq.models.sun import solar_day_of_year
from tests.support import at


def textbook_zenith(latitude, day, solar_hour):
    phi, delta, omega = np.radians([latitude, models.declination(day), 15 * (solar_hour - 12)])
    return np.degrees(np.arccos(np.cos(phi) * np.cos(delta) * np.cos(omega) + np.sin(phi) * np.sin(delta)))


@pytest.mark.parametrize("site", [(30.033, 31.217), (-33.9, 151.2), (79.9, -24.1), (0, -179.9), (-90, 0)])
def test_sun_is_within_a_fiftieth_of_a_degree_of_spa(site):
    time = np.random.default_rng(1).integers(at("2000-01-01T00:00Z"), at("2060-01-01T00:00Z"), 5000)
    spa = pvlib.solarposition.spa_python(pd.to_datetime(time, unit="s", utc=True), *site)
    sun = models.sun_position(time, *site)
    assert models.incidence(*sun, spa.zenith.to_numpy(), spa.azimuth.to_numpy()).max() < 0.02


def test_sun_at_giza_at_midsummer():
    assert models.sun_position(at("2026-06-21T10:00Z"), 30.033, 31.217) == (
        approx(6.631, abs=0.01),
        approx(186.11, abs=0.1),
    )


@pytest.mark.parametrize(("latitude", "day", "g0", "hours"), [(-20, 246, 32.16, 11.66), (30.08, 198, 40.47, 13.73)])
def test_daily_extraterrestrial_and_day_length(latitude, day, g0, hours):
    assert models.daily_extraterrestrial(latitude, day, 1367) == approx(g0, abs=0.005)
    assert models.day_length(latitude, day) == approx(hours, abs=0.005)


def test_polar_day_and_night():
    assert models.day_length(80, np.array([172, 355])) == approx([24, 0])
    assert models.daily_extraterrestrial(80, 355) == 0


def test_hottel_transmittances():
    sky = models.hottel(np.degrees(np.arccos(0.8456)), 1, 270, "midlatitude-summer")
    assert (sky.dni, sky.dhi / 0.8456) == approx((0.6198, 0.0888), abs=5e-5)


def test_hottel_at_shebin_el_kom():
    extra = models.extraterrestrial_normal(172, 1353)
    assert models.hottel(textbook_zenith(30.54, 172, 12), extra, 0, "midlatitude-summer").ghi == approx(927.7, abs=0.05)


def test_liu_jordan_check_value():
    zenith = textbook_zenith(30.54, 15, 10)
    azimuth = 180 - np.degrees(np.arcsin(0.5 * np.cos(np.radians(models.declination(15))) / np.sin(np.radians(zenith))))
    sky = models.hottel(zenith, models.extraterrestrial_normal(15, 1353), 0, "midlatitude-winter")
    poa = models.liu_jordan(sky, models.incidence(zenith, azimuth, 30.54, 180), 30.54)
    assert (*sky, poa) == approx((440.0, 684.3, 90.5, 642.6), abs=0.05)


def test_hottel_is_held_above_2500_m_and_names_its_climates():
    assert models.hottel(30, 1361, 4000, "tropical") == models.hottel(30, 1361, 2500, "tropical")
    with pytest.raises(ValueError, match="midlatitude-summer"):
        models.hottel(30, 1361, 0, "desert")


@pytest.mark.parametrize(
    ("latitude", "june", "december"),
    [
        (10, "tropical", "tropical"),
        (45, "midlatitude-summer", "midlatitude-winter"),
        (-45, "midlatitude-winter", "midlatitude-summer"),
        (-70, "midlatitude-winter", "subarctic-summer"),
    ],
)
def test_climate_follows_hemisphere_and_season(latitude, june, december):
    assert hottel_climate(latitude, np.array([172, 355])).tolist() == [june, december]


def test_erbs_and_the_tilted_plane_equal_pvlib():
    random = np.random.default_rng(2)
    zenith, sun_azimuth, ghi, tilt, azimuth = random.uniform(0, [95, 360, 1100, 120, 360], (2000, 5)).T
    theirs = pvlib.irradiance.erbs(ghi, zenith, 100)
    ours = models.erbs(ghi, zenith, pvlib.irradiance.get_extra_radiation(100))
    assert ours.dni == approx(theirs["dni"])
    assert ours.dhi == approx(theirs["dhi"])
    poa = pvlib.irradiance.get_total_irradiance(tilt, azimuth, zenith, sun_azimuth, ours.dni, ghi, ours.dhi, albedo=0.2)
    assert models.liu_jordan(ours, models.incidence(zenith, sun_azimuth, tilt, azimuth), tilt) == approx(
        poa["poa_global"]
    )


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 6000), st.integers(0, 4_000_000_000))
def test_the_clear_sky_is_sane_anywhere(latitude, longitude, elevation, start):
    time = start + np.arange(0, 86400, 1800)
    zenith, day = models.sun_position(time, latitude, longitude).zenith, solar_day_of_year(time, longitude)
    extra = models.extraterrestrial_normal(day)
    sky = models.hottel(zenith, extra, elevation, hottel_climate(latitude, day))
    assert (np.array(sky) >= 0).all()
    assert (sky.dni < extra).all()
    assert not np.array(sky)[:, zenith >= 90].any()


def test_storage_heater_check_values():
    assert models.stored_heat(360, 10.63, 30.56) == approx(30.03, abs=0.005)
    assert models.solar_fraction(10.63, 30.56, 60) == approx(0.4037, abs=5e-5)
    assert models.stored_heat(219, 4.76, 20.71) == approx(14.62, abs=0.005)
    assert models.solar_fraction(4.76, 20.71, 50) == approx(0.3525, abs=1e-4)
    end = models.tank_temperature(20, 800, 25, 4 * 3600, area=7.56, water_mass=360, eta0=0.6, a1=5)
    assert (end, models.stored_heat(360, 20, end)) == approx((50.62, 46.14), abs=0.005)


def test_solar_fraction_stays_between_0_and_1():
    assert models.solar_fraction(np.array([20, 20, 65]), np.array([80, 15, 66]), 60).tolist() == [1, 0, 1]


def test_a_tank_without_losses_warms_steadily():
    assert models.tank_temperature(20, 1000, 0, 4186, area=2, water_mass=100, eta0=0.5, a1=0) == approx(30)


def test_iso_9806_gives_the_data_sheets_powers():
    power = models.collector_power(850, 150, np.array([0, 50]), eta0=0.739, kd=0.91, a1=3.51, a2=0.017)
    assert power == approx([729, 511], abs=0.5)


def test_water_and_glycol_carry_their_handbook_heat():
    # 1 L/s warmed by 10 K about 40 °C. Water: 992.2 kg/m³, 4179 J/(kg K). 40 % propylene glycol: 1020, 3770.
    assert water_with_glycol().power(60, 35, 45, 40) == approx(41464, rel=0.001)
    assert water_with_glycol("propylene", 0.4).power(60, 35, 45, 40) == approx(38454, rel=0.01)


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


def test_bsrn_limits_at_sixty_degrees():
    assert limits.upper_limits("ghi", 60, 1400) == approx((1014.08, 781.26), abs=0.01)
    assert limits.upper_limits("dhi", 60, 1400) == approx((628.92, 487.04), abs=0.01)
    assert limits.upper_limits("dni", 60, 1400) == approx((1400, 1167.83), abs=0.01)
    assert limits.upper_limits("ghi", 120, 1400) == (100, 50)
