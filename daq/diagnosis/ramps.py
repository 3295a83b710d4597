"""Steady falls in a series with one noisy value a day."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.diagnosis import trends

LEAST_DAYS = 6  # with a value, in a window
_WINDOW_OVERLAP = 3  # windows that share each day
_KNOTS = 32  # days of a window on which a ramp may start or end, at most
_LEAST_DAYS_OF_A_RAMP = 5  # with a value
_RAMPS_PER_WINDOW = 7  # so many of the shortest ramp would fill a window
_LONGEST_DAYS = 150  # before a known end
_ITERATIONS = 8
_OUTLIER_SIGMAS = 2  # a day that is so far off counts for less
_OUTLIER_SIGMAS_ABOVE_DIPS = 5
_COST_OF_A_DIP = 0.5  # of that of a day as far above the fit
_COST_OF_A_RECOVERY = 0.5  # added to the misfit
_FITTED_PARAMETERS = 3


class DailySeries(NamedTuple):
    """A value and its weight, for some days."""

    day: Floats  # numbers, rising
    values: Floats
    weights: Floats


class Ramp(NamedTuple):
    """A steady fall. After it the series returns to its level, or ends."""

    first: int  # places in the series
    last: int
    fall: float  # by the last
    certainty: float  # standard errors
    recovers: bool


def find(series: DailySeries, window_days: int, least_noise: float, has_dips: bool) -> Iterator[Ramp]:
    """Give the ramp that fits best in each window of days. A series that `has_dips` is followed along its top."""
    day = series.day
    latest_start = day[-1] - window_days + 1
    earliest_start = min(day[0] - window_days / 2, day[-1] - window_days)
    for start in np.arange(latest_start, earliest_start, -window_days / _WINDOW_OVERLAP):
        rows = np.flatnonzero((day >= start) & (day < start + window_days))
        if len(rows) < LEAST_DAYS:
            continue
        window = DailySeries(day[rows], series.values[rows], series.weights[rows])
        if ramp := _best_ramp(window, _candidates(window.day, window_days), least_noise, has_dips):
            yield ramp._replace(first=int(rows[ramp.first]), last=int(rows[ramp.last]))


def ending_at(series: DailySeries, last: int, least_noise: float, has_dips: bool) -> Ramp | None:
    """Give the ramp that fits best among those that end at a place in the series."""
    day = series.day
    rows = np.flatnonzero((day > day[last] - _LONGEST_DAYS) & (np.arange(len(day)) <= last + LEAST_DAYS))
    end = last - rows[0]
    candidates = np.array([(first, end) for first in range(end - _LEAST_DAYS_OF_A_RAMP + 2)], np.int64)
    window = DailySeries(day[rows], series.values[rows], series.weights[rows])
    ramp = _best_ramp(window, candidates, least_noise, has_dips)
    return ramp and ramp._replace(first=int(rows[ramp.first]), last=last)


def _candidates(day: Floats, window_days: int) -> Ints:
    """List the first and the last place of each ramp to try."""
    knots = np.unique(np.linspace(0, len(day) - 1, _KNOTS).round().astype(int))
    ends = knots[knots != len(day) - 2]  # a single day does not show a recovery
    pairs = [
        (first, last)
        for first in knots
        for last in ends
        if last - first + 1 >= _LEAST_DAYS_OF_A_RAMP and day[last] - day[first] >= window_days / _RAMPS_PER_WINDOW
    ]
    return np.array(pairs, np.int64)


def _best_ramp(series: DailySeries, candidates: Ints, least_noise: float, has_dips: bool) -> Ramp | None:
    """Fit all candidates at once by robust least squares. Arrays have a row for each."""
    day, values, day_weights = series
    if not len(candidates):
        return None
    first, last = candidates.T
    progress = (day - day[first, None]) / (day[last] - day[first])[:, None]
    shape = np.where(day <= day[last, None], np.maximum(progress, 0), 0)  # from 0 to 1 along the ramp
    noise = least_noise if has_dips else trends.scatter(values, least_noise)
    weights = np.broadcast_to(day_weights, shape.shape)
    for _ in range(_ITERATIONS):
        centred = shape - np.average(shape, axis=1, weights=weights, keepdims=True)
        spread = (weights * centred**2).sum(axis=1)
        slope = (weights * centred) @ values / spread
        mean = (weights @ values) / weights.sum(axis=1)
        residual = values - mean[:, None] - slope[:, None] * centred
        weights = day_weights / _outlier_penalty(residual, noise, has_dips)

    recovers = last < len(day) - 1
    misfit = _cost(residual, noise, has_dips) @ day_weights + np.where(recovers, _COST_OF_A_RECOVERY, 0)
    best = int(np.argmin(np.where(slope < 0, misfit, np.inf)))
    variance = np.average(residual[best] ** 2, weights=weights[best]) * len(day) / (len(day) - _FITTED_PARAMETERS)
    noise_left = max(least_noise, float(np.sqrt(variance)))
    return Ramp(
        first=int(first[best]),
        last=int(last[best]),
        fall=float(-slope[best]),
        certainty=float(-slope[best] * np.sqrt(spread[best]) / noise_left),
        recovers=bool(recovers[best]),
    )


def _outlier_penalty(residual: Floats, noise: float, has_dips: bool) -> Floats:
    """Give what each day's weight is divided by."""
    if not has_dips:
        return 1 + (residual / _OUTLIER_SIGMAS / noise) ** 2
    sigmas = np.where(residual > 0, _OUTLIER_SIGMAS_ABOVE_DIPS, _OUTLIER_SIGMAS)
    return np.asarray((1 + (residual / sigmas / noise) ** 2) ** 2)


def _cost(residual: Floats, noise: float, has_dips: bool) -> Floats:
    """Give what each day adds to the misfit."""
    cost = np.log1p((residual / (_OUTLIER_SIGMAS * noise)) ** 2)
    if has_dips:
        cost[residual < 0] *= _COST_OF_A_DIP
    return cost
