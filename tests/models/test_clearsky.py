"""Clear skies, against the papers' check values and pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from daq import models
from daq.models import atmosphere
from daq.models.clearsky import hottel_climate
from tests.models.support import textbook_zenith


def test_hottel_transmittances():
    sky = models.hottel(np.degrees(np.arccos(0.8456)), 1, 270, "midlatitude-summer")
    assert sky.dni == approx(0.6198, abs=5e-5)
    assert sky.dhi / 0.8456 == approx(0.0888, abs=5e-5)


def test_hottel_at_shebin_el_kom():
    extra = models.extraterrestrial_normal(172, 1353)
    assert models.hottel(textbook_zenith(30.54, 172, 12), extra, 0, "midlatitude-summer").ghi == approx(927.7, abs=0.05)


def test_hottel_is_held_above_2500_m_and_names_its_climates():
    assert models.hottel(30, 1361, 4000, "tropical") == models.hottel(30, 1361, 2500, "tropical")
    with pytest.raises(ValueError, match="midlatitude-summer"):
        models.hottel(30, 1361, 0, "desert")


@pytest.mark.parametrize(
    ("latitude", "june", "december"),
    [
        (10, "tropical", "tropical"),
        (23.4, "tropical", "tropical"),
        (23.5, "midlatitude-summer", "midlatitude-winter"),
        (59.9, "midlatitude-summer", "midlatitude-winter"),
        (60, "subarctic-summer", "midlatitude-winter"),
        (45, "midlatitude-summer", "midlatitude-winter"),
        (-45, "midlatitude-winter", "midlatitude-summer"),
        (-70, "midlatitude-winter", "subarctic-summer"),
    ],
)
def test_climate_follows_hemisphere_and_season(latitude, june, december):
    assert hottel_climate(latitude, np.array([172, 355])).tolist() == [june, december]


@pytest.mark.parametrize(("elevation", "turbidity"), [(0, 2.5), (786, 3), (2317, 2), (-400, 6)])
def test_ineichen_equals_pvlibs(elevation, turbidity):
    place = pvlib.location.Location(32, -111, altitude=elevation)
    times = pd.date_range("2026-03-01", periods=144, freq="10min", tz="UTC")
    zenith = place.get_solarposition(times).zenith.to_numpy()
    theirs = place.get_clearsky(times, linke_turbidity=turbidity, dni_extra=1380)[zenith < 88]
    assert np.transpose(models.ineichen(zenith[zenith < 88], 1380, elevation, turbidity)) == approx(
        theirs.to_numpy(), abs=0.3
    )


@pytest.mark.parametrize(
    ("climate", "r0", "r1", "rk"),
    [
        ("tropical", 0.95, 0.98, 1.02),
        ("midlatitude-summer", 0.97, 0.99, 1.02),
        ("midlatitude-winter", 1.03, 1.01, 1.00),
        ("subarctic-summer", 0.99, 0.99, 1.01),
    ],
)
def test_hottels_corrections_for_each_climate(climate, r0, r1, rk):
    # By hand at 2.5 km: a0 = 0.4237 − 0.00821·3.5², a1 = 0.5055 + 0.00595·4², and k = 0.2711.
    transmittance = r0 * 0.3231275 + r1 * 0.6007 * np.exp(-rk * 0.2711 / 0.5)
    assert models.hottel(60, 1, 2500, climate).dni == approx(transmittance)


def test_hottel_takes_a_climate_for_each_value():
    climates = ["midlatitude-winter", "tropical"]
    assert models.hottel(60, 1, 0, climates).dni.tolist() == [models.hottel(60, 1, 0, one).dni for one in climates]


def test_summer_begins_at_the_equinox():
    assert hottel_climate(30, np.array([80.99, 81.01])).tolist() == ["midlatitude-winter", "midlatitude-summer"]


@pytest.mark.parametrize(
    "sky",
    [
        pytest.param(lambda zenith: models.hottel(zenith, 1361, 0, "tropical"), id="hottel"),
        pytest.param(lambda zenith: models.ineichen(zenith, 1361, 0), id="ineichen"),
        pytest.param(lambda zenith: models.adaptive(zenith, 1361, 0, 1), id="adaptive"),
        pytest.param(lambda zenith: models.extraterrestrial(zenith, 1361), id="extraterrestrial"),
    ],
)
def test_a_clear_sky_ends_at_the_horizon(sky):
    assert sky(89.9).dni > 0
    assert not np.any(sky(np.array([90, 91, 170])))


def test_without_an_atmosphere_all_light_is_beam():
    assert models.extraterrestrial(60, 1400) == approx((700, 1400, 0))


def test_ineichens_turbidity_is_3_unless_given():
    assert models.ineichen(40, 1361, 100) == models.ineichen(40, 1361, 100, 3)


def test_ineichen_is_held_above_4000_m():
    zenith = 90 - atmosphere.apparent_altitude(60, 6000)
    mass = pvlib.atmosphere.get_relative_airmass(zenith) * pvlib.atmosphere.alt2pres(6000) / 101325
    theirs = pvlib.clearsky.ineichen(zenith, mass, 5, altitude=4000, dni_extra=1361)
    assert models.ineichen(60, 1361, 6000, 5) == approx((theirs["ghi"], theirs["dni"], theirs["dhi"]), rel=1e-5)


def test_ineichens_beam_never_exceeds_what_reaches_the_atmosphere():
    assert models.ineichen(0, 1361, 4000, 0.1).dni <= 1361
    assert models.ineichen(80, 1361, 4000, 0.1).dni <= 1361
