"""The split of global irradiance and the tilted plane, against pvlib and a check value."""

import numpy as np
import pvlib
import pytest
from pytest import approx

from daq import models
from tests.models.support import textbook_zenith


def test_liu_jordan_check_value():
    zenith = textbook_zenith(30.54, 15, 10)
    azimuth = 180 - np.degrees(np.arcsin(0.5 * np.cos(np.radians(models.declination(15))) / np.sin(np.radians(zenith))))
    sky = models.hottel(zenith, models.extraterrestrial_normal(15, 1353), 0, "midlatitude-winter")
    poa = models.liu_jordan(sky, models.incidence(zenith, azimuth, 30.54, 180), 30.54)
    assert sky == approx((440.0, 684.3, 90.5), abs=0.05)
    assert poa == approx(642.6, abs=0.05)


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


@pytest.mark.parametrize("albedo", [0, 0.8])
def test_the_ground_reflects_by_its_albedo(albedo):
    theirs = pvlib.irradiance.get_total_irradiance(60, 180, 40, 180, 700, 640, 104, albedo=albedo)
    assert models.liu_jordan(models.Irradiance(640, 700, 104), 20, 60, albedo) == approx(theirs["poa_global"])


def test_a_plane_that_faces_the_sun_or_faces_away_survives_rounding():
    zenith = np.arange(0.0, 90, 0.5)
    assert models.incidence(zenith, 100, zenith, 100) == approx(0, abs=1e-5)
    assert models.incidence(zenith, 100, 180 - zenith, 280) == approx(180, abs=1e-5)
