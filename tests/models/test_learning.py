"""The adaptive clear sky against pvlib's simplified Solis, and its learning against sums worked by hand."""

import numpy as np
import pvlib
import pytest
from pytest import approx

from daq import models
from daq.models import atmosphere
from daq.models.learning import day_clarity, slow_clarity


@pytest.mark.parametrize("water", [0.3, 1.3, 2.9])
def test_the_adaptive_prior_is_pvlibs_simplified_solis(water):
    zenith = np.arange(0.0, 75)
    theirs = pvlib.clearsky.simplified_solis(90 - zenith, 0.05 * water / 1.3, water, dni_extra=1361)
    ours = models.adaptive(zenith, 1361, 0, water)
    assert ours.ghi == approx(theirs["ghi"], rel=0.01)
    assert ours.dni == approx(theirs["dni"], rel=0.01)


ZENITH_OF_CLARITY = np.degrees(np.arccos(0.55))


def solis(zenith, elevation, water, aerosol):
    altitude = atmosphere.apparent_altitude(zenith, elevation)
    return pvlib.clearsky.simplified_solis(altitude, aerosol, water, pvlib.atmosphere.alt2pres(elevation), 1361)


def a_day(excess=0.04, steps=40, zenith=ZENITH_OF_CLARITY):
    """Learn from clear steps of ten minutes that are brighter than the prior by `excess`."""
    prior = np.full(steps, 500.0)
    return day_clarity(prior * (1 + np.asarray(excess)), prior, np.full(steps, zenith), np.ones(steps, bool), 10)


def learned(clarity, age=None, weight=None):
    """Learn from days that are full, and the latest ones, unless it is said otherwise."""
    if age is None:
        age = np.arange(len(clarity)) + 1
    if weight is None:
        weight = np.ones(len(clarity))
    return slow_clarity(np.array(age), np.array(clarity), np.array(weight))


@pytest.mark.parametrize(
    ("elevation", "water", "aerosol"),
    [(0, 0.26, 0.01), (0, 2.6, 0.1), (0, 7, 0.15 / 1.3), (1500, 2.6, 0.1 / np.e), (-400, 1.3, 0.05)],
)
def test_aerosol_grows_with_water_and_thins_with_elevation(elevation, water, aerosol):
    zenith = np.array([0, 40, 70, 85])
    theirs = solis(zenith, elevation, water, aerosol)
    ours = models.adaptive(zenith, 1361, elevation, water)
    assert ours.ghi == approx(theirs["ghi"], rel=1e-5)
    assert ours.dni == approx(theirs["dni"], rel=1e-5)
    assert ours.dhi == approx(ours.ghi - ours.dni * np.cos(np.radians(zenith)))


@pytest.mark.parametrize(("water", "held"), [(0, 0.2), (12, 8)])
def test_water_is_held_in_the_models_range(water, held):
    theirs = solis(30, 0, held, 0.05 * min(held, 3) / 1.3)
    assert models.adaptive(30, 1361, 0, water).ghi == approx(theirs["ghi"], rel=1e-5)


def test_pressure_is_held_above_7000_m():
    theirs = solis(0, 7000, 1.3, 0.05 * np.exp(-6))
    assert models.adaptive(0, 1361, 9000, 1.3).ghi == approx(theirs["ghi"], rel=1e-5)


@pytest.mark.parametrize(
    ("cos_zenith", "clarity", "factor"),
    [
        (0.55, 0.03, 1.03),
        (0.275, -0.1, 1 - 0.1 * 2**0.7),
        (0.05, -0.1, 1 - 0.1 * (0.55 / 0.12) ** 0.7),
        (0.55, -2, 0.1),
    ],
)
def test_clarity_scales_the_global_irradiance_and_a_low_sun_more(cos_zenith, clarity, factor):
    zenith = np.degrees(np.arccos(cos_zenith))
    prior = models.adaptive(zenith, 1361, 0, 1.3)
    assert models.adaptive(zenith, 1361, 0, 1.3, clarity).ghi == approx(factor * prior.ghi)


@pytest.mark.parametrize(("clarity", "aerosol"), [(-0.12, 0.25), (-0.3, 0.45), (0.06, 0)])
def test_clarity_moves_the_beam_as_aerosol_would(clarity, aerosol):
    assert models.adaptive(30, 1361, 0, 1.3, clarity).dni == approx(solis(30, 0, 1.3, aerosol)["dni"], rel=1e-5)


def test_no_clarity_brings_more_light_than_there_is_or_leaves_none_diffuse():
    assert models.adaptive(60, 1361, 0, 1.3, clarity=5).ghi == approx(1361 / 2, rel=0.001)
    dark = models.adaptive(0, 1361, 0, 1.3, clarity=-5)
    assert dark.dhi == approx(0.05 * dark.ghi)


def test_a_days_clarity_is_its_median_at_the_reference_height():
    assert a_day([0.04] * 30 + [-0.5] * 10).clarity == approx(0.04)
    assert a_day(0.04, zenith=np.degrees(np.arccos(0.275))).clarity == approx(0.04 / 2**0.7)


@pytest.mark.parametrize(("steps", "weight"), [(5, 0), (6, 0.15), (40, 1), (60, 1)])
def test_a_day_counts_from_an_hour_of_clear_sky_and_in_full_from_400_minutes(steps, weight):
    assert a_day(steps=steps).weight == approx(weight)


@pytest.mark.parametrize(
    ("excess", "zenith", "weight"),
    [(0.24, ZENITH_OF_CLARITY, 1), (0.26, ZENITH_OF_CLARITY, 0), (-0.26, ZENITH_OF_CLARITY, 0), (0, 79, 1), (0, 80, 0)],
)
def test_a_day_far_from_the_prior_or_with_a_low_sun_teaches_nothing(excess, zenith, weight):
    assert a_day(excess, zenith=zenith).weight == weight


def test_cloudy_steps_teach_nothing():
    steps = np.ones(40)
    day = day_clarity(520 * steps, 500 * steps, 50 * steps, np.zeros(40, bool), 10)
    assert np.isnan(day.clarity)


def test_darker_takes_more_proof_than_brighter():
    # One day has a variance of 2/3 of 0.025². That of sites is 0.025² if brighter, and 0.01² if darker.
    assert learned([0.05]) == approx(0.05 / (1 + 2 / 3))
    assert learned([-0.05]) == approx(-0.05 / (1 + 2 / 3 * 2.5**2))


def test_days_that_disagree_count_for_less():
    # Their squares about the mean are 2·0.025², so the variance is (2 + 2)/(3 + 2) of 0.025².
    assert learned([0.075, 0.025, 0.05]) == approx(0.05 * 3 / (3 + 4 / 5))


def test_the_median_goes_by_weight():
    # The weighted mean is 0.04, and the squares about it 0.00075, which is 1.2 of 0.025².
    assert learned([0.01, 0.01, 0.06], weight=[0.4, 0.1, 0.75]) == approx(0.06 * 1.25 / (1.25 + 3.2 / 3.25))


def test_days_are_forgotten_after_90_and_those_without_weight_never_count():
    assert learned([0.05], age=[90]) == approx(0.03)
    assert learned([0.05], age=[91]) == 0
    assert learned([0.05, np.nan], weight=[1, 0]) == approx(0.03)


def test_after_eight_clear_days_the_estimate_falls_only_slowly():
    ages = np.arange(3, 31)
    sure = 0.05 * 8 / (8 + 2 / 10)
    assert learned([-0.1] * 20 + [0.05] * 8, ages) == approx(sure - 20 * 0.0004)
    assert learned([-0.1] * 20 + [0.05] * 8, ages, [1] * 27 + [0.5]) < sure - 21 * 0.0004
