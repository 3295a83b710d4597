"""Levels and ramps in a series with one noisy value a day."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats

_KNOTS = 32


def scatter(values: Floats, least: float) -> float:
    """The standard deviation from one day to the next, which neither a step nor an odd day moves."""
    return max(float(np.median(np.abs(np.diff(values)))) * 1.05, least) if len(values) > 3 else 2 * least


def levels(values: Floats, noise: float, shortest: int = 2) -> list[slice]:
    """Cuts the series where its median clearly changes."""

    def cost(part: Floats) -> float:
        return float(np.abs(part - np.median(part)).sum())

    def cut(first: int, last: int) -> list[slice]:
        whole = values[first:last]
        places = np.arange(first + shortest, last - shortest + 1)
        if not len(places):
            return [slice(first, last)]
        # A stretch in the middle, too: summer time comes and goes.
        signs = np.cumsum(np.clip(whole - whole.mean(), -20 * noise, 20 * noise))
        ends = sorted(int(np.clip(first + end + 1, places[0], places[-1])) for end in (signs.argmin(), signs.argmax()))
        near = {int(place) for end in ends for place in places[np.abs(places - end) <= 8]}
        trials = [(place,) for place in sorted(near)] + [tuple(ends)] * (ends[1] - ends[0] >= shortest)
        gains = [
            cost(whole) - sum(map(cost, np.split(whole, np.subtract(cuts, first)))) - 4 * noise * len(cuts)
            for cuts in trials
        ]
        if max(gains) <= 0:
            return [slice(first, last)]
        bounds = [first, *trials[int(np.argmax(gains))], last]
        return [part for a, b in pairwise(bounds) for part in cut(a, b)]

    return cut(0, len(values)) if len(values) else []


class Ramp(NamedTuple):
    first: int  # places in the series
    last: int
    fall: float  # by the last
    certainty: float  # standard errors
    recovers: bool


def ramps(day: Floats, values: Floats, weights: Floats, window: int, least_noise: float, dips: bool) -> Iterator[Ramp]:
    """In each window of days, the steady fall that fits best. After it the series returns to its level, or ends.

    A series with `dips` is followed along its upper edge.
    """
    for start in np.arange(day[-1] - window + 1, min(day[0] - window / 2, day[-1] - window), -window / 3):
        rows = np.flatnonzero((day >= start) & (day < start + window))
        if len(rows) >= 6 and (ramp := _best_ramp(day[rows], values[rows], weights[rows], least_noise, window, dips)):
            yield ramp._replace(first=int(rows[ramp.first]), last=int(rows[ramp.last]))


def _best_ramp(
    day: Floats, values: Floats, weights: Floats, least_noise: float, window: int, dips: bool
) -> Ramp | None:
    knots = np.unique(np.linspace(0, len(day) - 1, _KNOTS).round().astype(int))
    pairs = [(a, b) for a in knots for b in knots if b - a >= 4 and day[b] - day[a] >= window / 7 and b != len(day) - 2]
    if not pairs:
        return None
    first, last = np.transpose(pairs)
    shape = np.clip((day - day[first, None]) / (day[last] - day[first])[:, None], 0, None) * (day <= day[last, None])
    trust = np.broadcast_to(weights, shape.shape)
    noise = least_noise if dips else scatter(values, least_noise)
    for _ in range(8):  # odd days count for less
        centred = shape - np.average(shape, 1, trust, keepdims=True)
        spread = (trust * centred**2).sum(axis=1)
        slope = (trust * centred) @ values / spread
        residual = values - ((trust @ values) / trust.sum(axis=1))[:, None] - slope[:, None] * centred
        odd = (residual / np.where(dips & (residual > 0), 5, 2) / noise) ** 2
        trust = weights / (1 + odd) ** (1 + dips)
    misfit = np.log1p((residual / (2 * noise)) ** 2) * np.where(dips & (residual < 0), 0.5, 1) @ weights + 0.5 * (
        last < len(day) - 1
    )
    best = int(np.argmin(np.where(slope < 0, misfit, np.inf)))
    noise = max(
        least_noise, float(np.sqrt(np.average(residual[best] ** 2, weights=trust[best]) * len(day) / (len(day) - 3)))
    )
    certainty = float(-slope[best] * np.sqrt(spread[best]) / noise)
    return Ramp(int(first[best]), int(last[best]), float(-slope[best]), certainty, bool(last[best] < len(day) - 1))
