"""Against the papers' check values, pvlib, and NIST's tables."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import thermocouple_its90
from pytest import approx

from daq import models
from daq.models import limits, thermocouple
from daq.models.clearsky import hottel_climate
from daq.models.fluids import water_with_glycol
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


def test_el_adawis_check_values():
    noon, extra = 21.5 - models.declination(99), models.extraterrestrial_normal(99, 1353)
    assert np.cos(np.radians(noon)) == approx(0.96880, abs=5e-6)
    assert models.el_adawi_peak(noon, np.array([1, extra]), 0.5) == approx([0.70799, 953.7], rel=5e-5)
    assert models.el_adawi(np.array([5, 6, 7, 9, 12, 18]), 6, 18, 900) == approx(
        [0, 0, 92.73, 644.88, 900, 0], abs=0.005
    )


@pytest.mark.parametrize(("elevation", "turbidity"), [(0, 2.5), (786, 3), (2317, 2), (-400, 6)])
def test_ineichen_equals_pvlibs(elevation, turbidity):
    place = pvlib.location.Location(32, -111, altitude=elevation)
    times = pd.date_range("2026-03-01", periods=144, freq="10min", tz="UTC")
    zenith = place.get_solarposition(times).zenith.to_numpy()
    theirs = place.get_clearsky(times, linke_turbidity=turbidity, dni_extra=1380)[zenith < 88]
    assert np.transpose(models.ineichen(zenith[zenith < 88], 1380, elevation, turbidity)) == approx(
        theirs.to_numpy(), abs=0.3
    )


@pytest.mark.parametrize("water", [0.3, 1.3, 2.9])
def test_the_adaptive_prior_is_pvlibs_simplified_solis(water):
    zenith = np.arange(0.0, 75)
    theirs = pvlib.clearsky.simplified_solis(90 - zenith, 0.05 * water / 1.3, water, dni_extra=1361)
    ours = models.adaptive(zenith, 1361, 0, water)
    assert (ours.ghi, ours.dni) == (approx(theirs["ghi"], rel=0.01), approx(theirs["dni"], rel=0.01))


def test_precipitable_water_equals_pvlibs():
    air, humidity = np.random.default_rng(0).uniform([-30, 5], [45, 100], (50, 2)).T
    assert models.precipitable_water(air, humidity) == approx(pvlib.atmosphere.gueymard94_pw(air, humidity))


def test_clear_minutes_and_sunshine_on_a_real_month(reference_data):
    rows = pd.read_csv(reference_data / "irradiance/dtu_2016_05.csv.gz", index_col=0, parse_dates=True).tz_localize(
        "UTC"
    )
    place = pvlib.location.Location(55.79064, 12.52505, altitude=50)
    curve = place.get_clearsky(rows.index).ghi
    zenith = place.get_solarposition(rows.index).zenith.to_numpy()
    theirs = pvlib.clearsky.detect_clearsky(rows.GHI, curve).to_numpy()
    assert (models.clear_minutes(rows.GHI.to_numpy(), curve.to_numpy()) == theirs)[zenith < 85].all()
    sunny = models.is_sunny(rows.GHI.to_numpy(), zenith, rows.index.day_of_year.to_numpy())
    assert sunny.sum() == approx((rows.DNI > 120).sum(), rel=0.05)


@pytest.mark.parametrize(
    ("model", "preset", "latitude", "day", "weather", "expected"),
    [
        ("hassan", "port-said", 31.26, 17, {"temp_mean": 14}, 11.94),
        ("hassan", "suez", 29.97, 198, {"temp_mean": 28}, 28.85),
        ("hassan", "suez", 29.97, 198, {"temp_mean": -1}, np.nan),
        ("el-metwally", "egypt", 30.08, 198, {"sunshine": 0.8 * 13.733}, 0.6552 * 40.47),
        ("el-metwally", "egypt", 30.08, 198, {"sunshine": 0}, 0),
        ("robaa", "north-egypt", 30.08, 17, {"sunshine": 217 / 31}, 12.77),
        ("robaa", (13.7,), 30.08, 198, {"sunshine": 372 / 31}, 26.64),
        ("regression", "qena", 26.2, 198, {"temp_mean": 33, "relative_humidity": 25}, 7720.5 * 0.0036),
        ("angstrom", "el-metwally", -20, 246, {"sunshine": 11.66 / 2}, 32.16 * (0.228 + 0.527 / 2)),
        ("allen", "hargreaves-coast", -20, 246, {"temp_max": 29, "temp_min": 20}, 32.16 * 0.19 * 3),
        ("annandale", "inland", -20, 246, {"temp_max": 29, "temp_min": 20, "elevation": 1000}, 32.16 * 0.48 * 1.027),
        ("goodin", (0.7, 2, 1), -20, 246, {"temp_max": 36.08, "temp_min": 20}, 32.16 * 0.7 * (1 - np.exp(-1))),
    ],
)
def test_daily_models(model, preset, latitude, day, weather, expected):
    found = models.daily_irradiation(model, preset, latitude, day, solar_constant=1367, **weather)
    assert found == approx(expected, abs=0.008, nan_ok=True)


@pytest.mark.parametrize(
    ("model", "preset", "cause"), [("x", "", "angstrom"), ("robaa", "x", "north-egypt"), ("robaa", "egypt", "sunshine")]
)
def test_a_daily_model_says_what_it_lacks(model, preset, cause):
    with pytest.raises(ValueError, match=cause):
        models.daily_irradiation(model, preset, 30, 1)


def test_error_statistics_worked_by_hand():
    found = models.error_statistics([3, 4, 8, np.nan, 1], [2, 4, 6, 5, np.nan])
    assert found == approx(
        {"count": 3, "mean": 4, "mbe": 1, "mae": 1, "rmse": (5 / 3) ** 0.5, "mape": 100 * (1 / 2 + 1 / 3) / 3}
        | {"mbe_percent": 25, "mae_percent": 25, "rmse_percent": 25 * (5 / 3) ** 0.5}
        | {"r": 10 / 112**0.5, "r_squared": 100 / 112, "r2": 1 - 5 / 8, "d": 1 - 5 / 45}
    )
    assert np.isnan(models.error_statistics([], [])["rmse"])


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
