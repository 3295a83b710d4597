"""A clear sky from the air's water, corrected by what earlier clear days have shown of the site.

The prior is that sky before any correction. Clarity is the share by which the site is brighter than the prior.
"""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Values, median
from daq.models.atmosphere import apparent_altitude, relative_pressure
from daq.models.clearsky import Irradiance
from daq.models.sun import zero_at_night

MEMORY_DAYS = 90  # after which a clear day is forgotten

# The range in which the simplified Solis model is used.
_LEAST_WATER = 0.2  # cm
_MOST_WATER = 8  # cm
_MOST_AEROSOL = 0.45
_HIGHEST_ELEVATION = 7000  # m

_SEA_LEVEL_PRESSURE = 1013.25  # hPa
_LARGEST_PRESSURE_CHANGE = 0.08  # by weather; more is a fault, or a pressure reduced to sea level

# Aerosol, as optical depth at 700 nm, is taken to grow with the water and to thin out with elevation.
_USUAL_AEROSOL = 0.05
_USUAL_WATER = 1.3  # cm, which goes with that aerosol
_HAZIEST_WATER = 3  # cm, beyond which the aerosol grows no more
_AEROSOL_SCALE_HEIGHT = 1500  # m

_CLARITY_PER_AEROSOL = 0.6  # by how much a unit of aerosol depth dims the global irradiance
_REFERENCE_COS_ZENITH = 0.55  # at which clarity is stated: a sun about 33° high
_LOWEST_COS_ZENITH = 0.12  # under which haze dims no further
_LEAST_BRIGHTNESS = 0.1  # of the prior
_LARGEST_BEAM_SHARE = 0.95  # of the global irradiance

HIGHEST_ZENITH = 80  # °, of a step that is learned from
_LEAST_MINUTES = 60  # of clear sky in a day, to learn from it
_FULL_MINUTES = 400  # with which a day counts in full
_LARGEST_CLARITY = 0.25  # a day further from the prior was not clear, or its sensor not sound
_DAY_SCATTER = 0.025  # the standard deviation of clear days, until the site has shown its own
_DAY_SCATTER_WEIGHT = 2  # as how many days that counts
# How far from the prior a site is expected to be. Thin cloud and dirt only take light away, so darker takes more proof.
_BRIGHTER_SITE_SCATTER = 0.025
_DARKER_SITE_SCATTER = 0.01
_FASTEST_FALL_PER_DAY = 0.0004  # a season can do this, and a dome that soils does more
_SURE_DAYS = 8  # after which an estimate bounds the later ones


class DayClarity(NamedTuple):
    """What one day has shown of the site's clarity, and how much that counts, from 0 to 1."""

    clarity: float
    weight: float


class _Solis:
    """The simplified Solis model for one sun and one air, as a function of the aerosol depth."""

    def __init__(self, above: Floats, sin_altitude: Floats, water: Floats, log_pressure: Values) -> None:
        self._above = above
        self._sin_altitude = sin_altitude
        self._water = water
        self._log_water = np.log(water)
        self._log_pressure = log_pressure
        self._i00 = 1.08 * water**0.0051 + 0.071 * log_pressure
        self._i01 = 0.97 * water**0.032
        self._i02 = 0.12 * water**0.56

    def _enhanced_irradiance(self, aerosol: Floats) -> Floats:
        return np.asarray(self._above * (self._i00 + aerosol * (self._i01 + aerosol * self._i02)))

    def ghi(self, aerosol: Floats) -> Floats:
        log_water = self._log_water
        depth = (1.24 + log_water * (0.047 + 0.0061 * log_water)) * aerosol
        depth = depth + 0.27 + log_water * (0.043 + 0.009 * log_water)
        depth = depth + (0.1 + 0.0079 * self._water) * self._log_pressure
        power = 0.3798 - 0.0147 * log_water + aerosol * (0.2846 - 0.3079 * aerosol)
        transmittance: Floats = np.exp(-depth / self._sin_altitude**power)
        return self._enhanced_irradiance(aerosol) * self._sin_altitude * transmittance

    def dni(self, aerosol: Floats) -> Floats:
        log_water = self._log_water
        depth = (1.82 + log_water * (0.056 + 0.0071 * log_water)) * aerosol
        depth = depth + 0.33 + log_water * (0.045 + 0.0096 * log_water)
        depth = depth + (0.13 + 0.0089 * self._water) * self._log_pressure
        power = log_water * (aerosol * (0.00925 * aerosol + 0.0148) - 0.0172)
        power = power + aerosol * (0.5057 - 0.7565 * aerosol) + 0.4557
        transmittance: Floats = np.exp(-depth / self._sin_altitude**power)
        return self._enhanced_irradiance(aerosol) * transmittance


def haze_effect(cos_zenith: Values) -> Floats:
    """Give the factor by which haze dims this sun more than one at the reference height.

    cos_zenith: of the sun's zenith angle [1].
    Returns: that factor [1].
    Source: solardaq's own fit to the simplified Solis model.

    >>> print(f"{haze_effect(0.55):.1f} {haze_effect(0.275):.1f}")
    1.0 1.6
    """
    return np.asarray((_REFERENCE_COS_ZENITH / np.maximum(cos_zenith, _LOWEST_COS_ZENITH)) ** 0.7)


def adaptive(
    zenith: Values,
    dni_extra: Values,
    elevation: float,
    water: Values,
    clarity: Values = 0,
    level: Values = 0,
    pressure: Values = np.nan,
) -> Irradiance:
    """Compute a clear sky from the water in the air, and from how clear the site has proved to be.

    zenith: the sun's true zenith angle; refraction is added here [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    elevation: above sea level [m].
    water: the precipitable water, which is held between 0.2 and 8 [cm].
    clarity: the share by which the site is brighter than the plain model, with the sun about 33° high [1].
    level: the part of the clarity that is the same at every height of the sun [1].
    pressure: the air's at the site. Where it is NaN, or over 8 % from the usual one there, that counts [hPa].
    Returns: ghi, dni and dhi, all 0 with the sun down [W/m²].
    Source: the simplified Solis model of Ineichen (2008), Solar Energy 82, 758-762. The aerosol that follows the
        water, and the clarity, are solardaq's own.

    pvlib's `simplified_solis` gives the same, with an aerosol depth of 0.05:

    >>> sky = adaptive(zenith=30, dni_extra=1361, elevation=0, water=1.3)
    >>> print(f"{sky.ghi:.0f} {sky.dni:.0f}")
    926 967
    """
    water = np.clip(water, _LEAST_WATER, _MOST_WATER)
    thinning = np.exp(-max(elevation, 0) / _AEROSOL_SCALE_HEIGHT)
    usual_aerosol = _USUAL_AEROSOL * np.minimum(water, _HAZIEST_WATER) / _USUAL_WATER * thinning
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    sin_altitude = np.sin(np.radians(apparent_altitude(zenith, elevation)))
    above = zero_at_night(dni_extra, zenith)
    usual_pressure = relative_pressure(min(elevation, _HIGHEST_ELEVATION))
    measured_pressure = np.divide(pressure, _SEA_LEVEL_PRESSURE)
    is_plausible = np.abs(measured_pressure / usual_pressure - 1) < _LARGEST_PRESSURE_CHANGE
    log_pressure = np.log(np.where(is_plausible, measured_pressure, usual_pressure))
    solis = _Solis(above, sin_altitude, water, log_pressure)

    brightness = np.maximum(1 + level + np.subtract(clarity, level) * haze_effect(cos_zenith), _LEAST_BRIGHTNESS)
    ghi = np.minimum(solis.ghi(usual_aerosol) * brightness, above * sin_altitude)

    # The beam is that under the aerosol which would explain the clarity.
    site_aerosol = np.clip(usual_aerosol - np.divide(clarity, _CLARITY_PER_AEROSOL), 0, _MOST_AEROSOL)
    dni = np.minimum(solis.dni(site_aerosol), _LARGEST_BEAM_SHARE * ghi / sin_altitude)
    return Irradiance(ghi=ghi, dni=dni, dhi=ghi - dni * cos_zenith)


def day_clarity(measured: Floats, prior: Floats, zenith: Floats, clear: Bools, minutes: float) -> DayClarity:
    """Find what one day's clear steps say of the site's clarity.

    measured: the irradiance in each step [W/m²].
    prior: that of `adaptive` with no clarity [W/m²].
    zenith: the sun's zenith angle. Steps at 80° or more are left out [°].
    clear: whether each step was clear [bool].
    minutes: the length of a step [min].
    Returns: the median clarity [1] and its weight [0 to 1]; NaN and 0 from under an hour, or at 25 % from the prior.
    Source: solardaq's own rule.

    Two hundred clear minutes, 4 % over the prior, with the sun 33° high:

    >>> steps = np.ones(20)
    >>> day = day_clarity(520 * steps, prior=500 * steps, zenith=56.6 * steps, clear=steps > 0, minutes=10)
    >>> print(f"{day.clarity:.3f} {day.weight}")
    0.040 0.5
    """
    used = clear & (zenith < HIGHEST_ZENITH)
    used_minutes = used.sum() * minutes
    if used_minutes >= _LEAST_MINUTES:
        excess = measured[used] / prior[used] - 1
        clarity = median(excess / haze_effect(np.cos(np.radians(zenith[used]))))
        if abs(clarity) < _LARGEST_CLARITY:
            return DayClarity(clarity, weight=min(used_minutes / _FULL_MINUTES, 1))
    return DayClarity(np.nan, weight=0)


def slow_clarity(age: Floats, clarity: Floats, weight: Floats) -> float:
    """Estimate the site's usual clarity, which a soiling dome does not drag along.

    It is their weighted median, drawn towards 0 the fewer they are and the more they disagree. Once eight full days
    are known, it falls by at most 0.0004 a day.

    age: of each day. Those over `MEMORY_DAYS` are left out [d].
    clarity: of each day, from `day_clarity` [1].
    weight: of each day, from `day_clarity` [0 to 1].
    Returns: that clarity, which is 0 with no days [1].
    Source: solardaq's own rule.

    One day counts for 1 / (1 + 2/3) of what it showed:

    >>> print(f"{slow_clarity(age=np.array([1]), clarity=np.array([0.05]), weight=np.array([1])):.3f}")
    0.030
    """
    used = np.flatnonzero((weight > 0) & (age <= MEMORY_DAYS))
    if not len(used):
        return 0.0
    used = used[np.argsort(clarity[used], kind="stable")]
    age = age[used]

    # A row for each day, with the weights of the days that were known by then.
    weights = np.where(age >= age[:, None], weight[used], 0)
    estimates = _shrunk_medians(clarity[used], weights)
    floors = estimates - _FASTEST_FALL_PER_DAY * (age - age.min())
    is_sure = weights.sum(axis=1) >= _SURE_DAYS
    latest = estimates[np.argmin(age)]
    return float(np.max(floors[is_sure], initial=latest))


def _shrunk_medians(clarity: Floats, weights: Floats) -> Floats:
    """For each row of weights, give the median of the sorted `clarity`, drawn towards 0 as far as it is in doubt."""
    days = weights.sum(axis=1)
    past_half = np.cumsum(weights, axis=1) >= days[:, None] / 2
    median = clarity[np.argmax(past_half, axis=1)]
    squares = weights @ clarity**2 - (weights @ clarity) ** 2 / days
    day_variance = (squares + _DAY_SCATTER_WEIGHT * _DAY_SCATTER**2) / (days + _DAY_SCATTER_WEIGHT)
    site_variance = np.where(median < 0, _DARKER_SITE_SCATTER, _BRIGHTER_SITE_SCATTER) ** 2
    return np.asarray(median * days / (days + day_variance / site_variance))
