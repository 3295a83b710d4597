"""Levels in a series with one noisy value a day, and runs of rows."""

from itertools import pairwise

import numpy as np

from daq.common.arrays import Floats, Ints

_SIGMA_PER_MEDIAN_DIFFERENCE = 1.05  # of normal noise
_MEDIAN_OVER_MEAN_ERROR = 1.25  # of normal noise
_LEAST_FOR_SCATTER = 4  # values; with fewer, twice the least noise is assumed
_OUTLIER_SIGMAS = 20  # a value counts as no further from the mean
_COST_OF_A_CUT_SIGMAS = 4
_SEARCH_DAYS = 8  # on each side of a likely cut


def runs(rows: Ints, longest_gap: int) -> list[Ints]:
    """Split rising row numbers wherever one is more than `longest_gap` after the last."""
    if not len(rows):
        return []
    return np.split(rows, np.flatnonzero(np.diff(rows) > longest_gap) + 1)


def scatter(values: Floats, least: float) -> float:
    """Estimate the standard deviation from one day to the next, so that neither a step nor an odd day moves it."""
    if len(values) < _LEAST_FOR_SCATTER:
        return 2 * least
    return max(float(np.median(np.abs(np.diff(values)))) * _SIGMA_PER_MEDIAN_DIFFERENCE, least)


def error_of_median(noise: float, count: int) -> float:
    """Give the standard error of the median of `count` values whose standard deviation is `noise`."""
    return float(_MEDIAN_OVER_MEAN_ERROR * noise / np.sqrt(count))


def levels(values: Floats, noise: float, shortest: int = 2) -> list[slice]:
    """Cut a series into stretches, wherever its median clearly changes."""

    def stretches(first: int, stop: int) -> list[slice]:
        cuts = _best_cuts(values[first:stop], noise, shortest)
        if not cuts:
            return [slice(first, stop)]
        bounds = [first] + [first + cut for cut in cuts] + [stop]
        return [stretch for left, right in pairwise(bounds) for stretch in stretches(left, right)]

    return stretches(0, len(values)) if len(values) else []


def _best_cuts(values: Floats, noise: float, shortest: int) -> list[int]:
    """Find the one or two cuts that explain the most, or none if no cut is worth its cost."""
    allowed = range(shortest, len(values) - shortest + 1)
    if not allowed:
        return []
    # The cumulative sum of deviations turns where the level changes.
    limit = _OUTLIER_SIGMAS * noise
    cumulative = np.cumsum(np.clip(values - values.mean(), -limit, limit))
    turns = np.clip([cumulative.argmin() + 1, cumulative.argmax() + 1], allowed[0], allowed[-1])
    early, late = sorted(turns.tolist())
    trials = [[cut] for cut in allowed if min(abs(cut - early), abs(cut - late)) <= _SEARCH_DAYS]
    if late - early >= shortest:  # a stretch in the middle: summer time comes and goes
        trials.append([early, late])

    def gain(cuts: list[int]) -> float:
        left_over = sum(_deviation(stretch) for stretch in np.split(values, cuts))
        return _deviation(values) - left_over - _COST_OF_A_CUT_SIGMAS * noise * len(cuts)

    best = max(trials, key=gain)
    return best if gain(best) > 0 else []


def _deviation(values: Floats) -> float:
    return float(np.abs(values - np.median(values)).sum())
