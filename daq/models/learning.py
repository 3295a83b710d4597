"""A clear sky from the air's water, corrected by what earlier clear days have shown of the site."""

import numpy as np

from daq.common.arrays import Bools, Floats, Values
from daq.models.atmosphere import apparent_altitude, relative_pressure
from daq.models.clearsky import Irradiance

MEMORY = 90  # days

_LEAST_MINUTES = 60  # of clear sky in a day, to learn from it
_FULL_MINUTES = 400  # with which a day counts in full
_LARGEST_CLARITY = 0.25  # a day further from the prior was not clear, or its sensor not sound
_DAYS_DIFFER = 0.025  # the standard deviation of clear days, until the site has shown its own
# How far from the prior a site is expected to be. Thin cloud and dirt only take light away, so darker takes more proof.
_BRIGHTER, _DARKER = 0.025, 0.01
_FASTEST_FALL = 0.0004  # a day; a season can do this, and a dome that soils does more
_SURE_DAYS = 8  # after which an estimate bounds the later ones
_CLARITY_PER_AEROSOL = 0.6  # by how much a unit of aerosol depth dims the global irradiance


def _effect(cos_zenith: Values) -> Floats:
    """Haze dims a low sun more."""
    return np.asarray((0.55 / np.maximum(cos_zenith, 0.12)) ** 0.7)


def adaptive(zenith: Values, dni_extra: Values, elevation: float, water: Values, clarity: Values = 0) -> Irradiance:
    """Ineichen's simplified Solis model (2008), with aerosol that follows the `water` in the air, in cm.

    `clarity` is the share by which the site is brighter than that, with the sun about 33° high.
    """
    water = np.clip(water, 0.2, 8)
    aerosol = 0.05 * np.minimum(water, 3) / 1.3 * np.exp(-max(elevation, 0) / 1500)  # optical depth at 700 nm
    wet = np.log(water)
    thin = np.log(relative_pressure(min(elevation, 7000)))
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    sine = np.sin(np.radians(apparent_altitude(zenith, elevation)))
    above = np.multiply(dni_extra, np.less(zenith, 90))
    enhancement = 1.08 * water**0.0051 + 0.071 * thin, 0.97 * water**0.032, 0.12 * water**0.56

    def source(depth: Floats) -> Floats:
        return np.asarray(above * (enhancement[0] + depth * (enhancement[1] + depth * enhancement[2])))

    depth = (1.24 + wet * (0.047 + 0.0061 * wet)) * aerosol + 0.27 + wet * (0.043 + 0.009 * wet)
    power = 0.3798 - 0.0147 * wet + aerosol * (0.2846 - 0.3079 * aerosol)
    ghi = source(aerosol) * sine * np.exp(-(depth + (0.1 + 0.0079 * water) * thin) / sine**power)
    ghi = np.minimum(ghi * np.maximum(1 + clarity * _effect(cos_zenith), 0.1), above * sine)

    aerosol = np.clip(aerosol - np.divide(clarity, _CLARITY_PER_AEROSOL), 0, 0.45)
    depth = (1.82 + wet * (0.056 + 0.0071 * wet)) * aerosol + 0.33 + wet * (0.045 + 0.0096 * wet)
    power = wet * (aerosol * (0.00925 * aerosol + 0.0148) - 0.0172) + aerosol * (0.5057 - 0.7565 * aerosol) + 0.4557
    dni = source(aerosol) * np.exp(-(depth + (0.13 + 0.0089 * water) * thin) / sine**power)
    dni = np.minimum(dni, 0.95 * ghi / sine)
    return Irradiance(ghi, dni, ghi - dni * cos_zenith)


def day_clarity(measured: Floats, prior: Floats, zenith: Floats, clear: Bools, minutes: float) -> tuple[float, float]:
    """What one day's steps of `minutes` say of the clarity, and with what weight, 0 to 1."""
    used = clear & (zenith < 80)
    if used.sum() * minutes >= _LEAST_MINUTES:
        clarity = float(np.median((measured[used] / prior[used] - 1) / _effect(np.cos(np.radians(zenith[used])))))
        if abs(clarity) < _LARGEST_CLARITY:
            return clarity, min(used.sum() * minutes / _FULL_MINUTES, 1)
    return np.nan, 0


def learned_clarity(age: Floats, clarity: Floats, weight: Floats) -> float:
    """From earlier days, each `age` days old."""
    used = np.flatnonzero((weight > 0) & (age <= MEMORY))
    if not len(used):
        return 0.0
    used = used[np.argsort(clarity[used], kind="stable")]
    age, clarity, weight = age[used], clarity[used], weight[used]
    # A row for each day: the estimate as it stood then.
    weights = weight * (age >= age[:, None])
    known = weights.sum(axis=1)
    median = clarity[np.argmax(np.cumsum(weights, axis=1) >= known[:, None] / 2, axis=1)]
    squares = weights @ clarity**2 - (weights @ clarity) ** 2 / known
    variance = (squares + 2 * _DAYS_DIFFER**2) / (known + 2)
    then = median * known / (known + variance / np.where(median < 0, _DARKER, _BRIGHTER) ** 2)
    floors = then - _FASTEST_FALL * (age - age.min())
    return float(np.max(floors[known >= _SURE_DAYS], initial=then[np.argmin(age)]))
