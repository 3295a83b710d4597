"""A meter's running total, of energy or water, to what it rose by, through gaps, resets and false readings."""

import math
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats

_LONGEST_GAP = 600  # s, or …
_LONGEST_GAP_INTERVALS = 5  # … so many intervals; what was counted in a longer gap cannot be placed in time


class Bounds(NamedTuple):
    """How much a true total can rise, in the meter's own unit."""

    per_second: float
    step: float  # at once, however short the time, since a coarse meter moves in steps


class _Reading(NamedTuple):
    time: float = math.nan
    total: float = math.nan


class RunningTotal:
    """Follows one meter's totals, given in order of time. It books each rise once, and never books a fall."""

    def __init__(self) -> None:
        self._trusted = _Reading()
        self._doubted = _Reading()
        self._last_above_zero = _Reading()

    def rises(self, time: Floats, totals: Floats, intervals: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
        """Give what each total rose by, and in how many seconds. Both are NaN where it cannot be told."""
        rises = np.full(len(time), np.nan)
        seconds = np.full(len(time), np.nan)
        longest_gaps = np.maximum(_LONGEST_GAP, _LONGEST_GAP_INTERVALS * intervals)
        for row in np.flatnonzero(~np.isnan(totals)).tolist():
            now = _Reading(float(time[row]), float(totals[row]))
            if before := self._take(now, bounds, float(longest_gaps[row])):
                rises[row] = now.total - before.total
                seconds[row] = now.time - before.time
            if now.total > 0:
                self._last_above_zero = now
        return rises, seconds

    def _take(self, now: _Reading, bounds: Bounds, longest_gap: float) -> _Reading | None:
        """Trust or doubt a reading. If it is trusted, gives the one from which the meter has counted on to it."""
        if now.total == 0 and now.time - self._last_above_zero.time <= longest_gap:
            if math.isnan(self._doubted.total):  # a zero may be false, so it displaces no other reading
                self._doubted = now
            return None
        for before in (self._trusted, self._doubted):  # two that agree, and not with the past, are a reset
            if self._follows(before, now, bounds, longest_gap):
                self._trusted = now
                self._doubted = _Reading()
                return before
        self._doubted = now
        return None

    def _follows(self, before: _Reading, now: _Reading, bounds: Bounds, longest_gap: float) -> bool:
        seconds = now.time - before.time
        is_back_from_false_zero = before.total == 0 and now.total >= self._last_above_zero.total
        if is_back_from_false_zero or not 0 < seconds <= longest_gap:
            return False
        return 0 <= now.total - before.total <= bounds.step + bounds.per_second * seconds
