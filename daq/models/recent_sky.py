"""Follows the season's haze: the level and shape of the last clear days, and the haze that the beam shows now."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints, median
from daq.common.constants import MINUTE_S
from daq.models.clearsky import Irradiance
from daq.models.learning import haze_effect

_PRIOR_WEIGHT = 0.15  # as how many clear days the plain model counts
_LEVEL_KEPT = 0.6  # of the earlier days' weight, at each full clear day
_HALF_LIFE_DAYS = 10  # of that weight, while no day is clear
_SLOWLY_KEPT = 0.9  # the same for the shape, which is the site's and its sensor's, and for the level of the last weeks
_SHAPE_PRIOR = 0.02  # the spread with which a slope of zero counts
_SUDDEN_CHANGE = 0.075  # in a day: more may be thin cloud or snow on the dome, or frost that catches a low sun
_CHANGE_PER_DAY = 0.001  # is added to that, for each day since the last clear one
_PROOF_PER_DAY = 0.035  # a sudden fall is believed after one dark day in a row for each so much of it

_LOST_SHARE = 0.35  # of the beam that haze takes; the rest reaches the ground as diffuse light
_LOST_SHARE_POWER = 0.5  # of `haze_effect`: more of a low sun's beam is scattered upwards
_HIGHEST_BEAM_ZENITH = 85  # °
_LEAST_BEAM = 0.4  # of the prior's; less is cloud, or a tracker that has lost the sun
_MOST_BEAM = 1.6
_BEAM_CHANGE = 0.007  # of the prior's beam in a minute, under a clear sky; it grows with the root of the time
LONGEST_BEAM_RECORD_S = 15 * MINUTE_S
BEAM_MEAN_S = 4 * MINUTE_S  # over which clear readings are averaged


class ClearDay(NamedTuple):
    """What one day's clear steps have shown."""

    age: float  # days
    clarity: float
    weight: float
    effect: float  # the median `haze_effect` of those steps …
    spread: float  # … its variance, and …
    slope: float  # … how what the clarity leaves over rises with it


class RecentSky(NamedTuple):
    """The arguments of `adaptive`, and the clarity of the days themselves."""

    clarity: float = 0.0
    level: float = 0.0
    day_clarity: float = 0.0


def day_shape(excess: Floats, zenith: Floats, clarity: float) -> tuple[float, float, float]:
    """Find how a clear day's curve differs from the one that its clarity gives.

    excess: the share by which each clear step is brighter than the prior [1].
    zenith: the sun's zenith angle in those steps [°].
    clarity: of that day [1].
    Returns: the `effect`, `spread` and `slope` of a `ClearDay` [1].
    Source: a least-squares line.

    A sensor that reads 5 % high at any height of the sun:

    >>> print(f"{day_shape(np.full(3, 0.05), np.array([30, 50, 70]), clarity=0.05)[2]:.3f}")
    -0.050
    """
    effect = haze_effect(np.cos(np.radians(zenith)))
    spread = float(effect.var())
    left_over = excess - clarity * effect
    slope = np.mean(left_over * (effect - effect.mean())) / spread if spread > 0 else 0
    return median(effect), spread, float(slope)


def recent_sky(days: Sequence[ClearDay]) -> RecentSky:
    """Estimate today's clear sky from earlier days, of which the last two or three count most.

    days: the oldest first [`ClearDay`].
    Returns: the estimate, which is all 0 with no days [1].
    Source: solardaq's own rule.

    One day of thin cloud is not believed:

    >>> clear, veiled = ClearDay(2, 0.023, 1, 1, 0, 0), ClearDay(1, -0.12, 1, 1, 0, 0)
    >>> print(f"{recent_sky([clear, veiled]).clarity:.3f}")
    0.021
    """
    clarity, weight, effect = 0.0, _PRIOR_WEIGHT, 1.0
    of_weeks, weight_of_weeks = 0.0, _PRIOR_WEIGHT
    slopes = spreads = 0.0
    last_age = days[0].age if days else 0
    waiting: list[ClearDay] = []
    for day in days:
        sudden = _SUDDEN_CHANGE + _CHANGE_PER_DAY * (last_age - day.age)
        usual = min(clarity, of_weeks)
        if day.clarity < usual - sudden:
            waiting.append(day)
            fall = usual - sum(dark.clarity for dark in waiting) / len(waiting)
            if len(waiting) * _PROOF_PER_DAY < fall:
                continue
        else:
            waiting = [day._replace(clarity=min(day.clarity, clarity + sudden))]
        for taught in waiting:
            weight *= _LEVEL_KEPT**taught.weight * 0.5 ** ((last_age - taught.age) / _HALF_LIFE_DAYS)
            weight += taught.weight
            clarity += (taught.clarity - clarity) * taught.weight / weight
            weight_of_weeks = weight_of_weeks * _SLOWLY_KEPT**taught.weight + taught.weight
            of_weeks += (taught.clarity - of_weeks) * taught.weight / weight_of_weeks
            last_age = taught.age
            if not math.isnan(taught.slope):  # format 1 did not keep it
                effect += (taught.effect - effect) * taught.weight / weight
                slopes = slopes * _SLOWLY_KEPT**taught.weight + taught.weight * taught.spread * taught.slope
                spreads = spreads * _SLOWLY_KEPT**taught.weight + taught.weight * taught.spread
        waiting = []
    slope = slopes / (spreads + _SHAPE_PRIOR)
    return RecentSky(clarity + slope * (1 - effect), level=-slope * effect, day_clarity=clarity)


def beam_clarity(end: Ints, duration: Ints, dni: Floats, prior: Irradiance, zenith: Floats) -> Floats:
    """Find the clarity that a pyrheliometer's clear records show. They are those that are bright and steady.

    end: of each record, rising [s].
    duration: of each record [s].
    dni: as measured [W/m²].
    prior: `adaptive` with no clarity [W/m²].
    zenith: the sun's zenith angle [°].
    Returns: the mean clarity of the last minutes' clear records, and NaN for a record that is not clear [1].
    Source: solardaq's own rule.

    Haze takes 100 W/m² from the beam, and so 19 from the 500 on the ground:

    >>> two = np.ones(2)
    >>> prior = Irradiance(ghi=500 * two, dni=800 * two, dhi=60 * two)
    >>> print(beam_clarity(np.array([60, 120]), 60 * two, 700 * two, prior, zenith=56.63 * two).round(3))
    [   nan -0.039]
    """
    is_judged = (zenith < _HIGHEST_BEAM_ZENITH) & (duration <= LONGEST_BEAM_RECORD_S)
    index = np.divide(dni, prior.dni, out=np.full(len(dni), np.nan), where=is_judged)
    apart_s = np.maximum(duration, MINUTE_S)
    earlier = np.maximum(np.searchsorted(end, end - apart_s, side="right") - 1, 0)
    has_earlier = (end[earlier] <= end - apart_s) & (end[earlier] > end - 2 * apart_s)
    is_steady = has_earlier & (np.abs(index - index[earlier]) < _BEAM_CHANGE * np.sqrt(apart_s / MINUTE_S))
    rows = np.flatnonzero(is_steady & (index > _LEAST_BEAM) & (index < _MOST_BEAM))

    cos_zenith = np.cos(np.radians(zenith[rows]))
    effect = haze_effect(cos_zenith)
    gain = _LOST_SHARE * effect**_LOST_SHARE_POWER * (dni - prior.dni)[rows] * cos_zenith / prior.ghi[rows]
    sums = np.append(0, np.cumsum(gain / effect))
    first = np.searchsorted(end[rows], end[rows] - BEAM_MEAN_S, side="right")
    clarity = np.full(len(dni), np.nan)
    clarity[rows] = (sums[1:] - sums[first]) / (np.arange(1, len(rows) + 1) - first)
    return clarity
