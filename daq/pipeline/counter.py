"""A running count of pulses to their rate, through wraps, resets and single false readings."""

import math
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats

_LONGEST_GAP = 60  # s, or …
_LONGEST_GAP_INTERVALS = 5  # … so many intervals; the mean over a longer gap is no reading of now
_WRAP_SPEED_UP, _WRAP_PULSES = 3, 64  # a wrap keeps about the pace that there was: this factor, and so many pulses more


class _Count(NamedTuple):
    time: float = math.nan
    pulses: float = math.nan


class Counter:
    """Turns one channel's counts, given in order of time, into their rate."""

    def __init__(self) -> None:
        self._trusted = _Count()
        self._doubted = _Count()
        self._rate = 0.0

    def rates(self, time: Floats, counts: Floats, interval: float, fastest: float) -> Floats:
        """Give the rate in Hz up to each count, or NaN where it cannot be told. No true rate exceeds `fastest`."""
        rates = np.full(len(time), np.nan)
        longest_gap = max(_LONGEST_GAP, _LONGEST_GAP_INTERVALS * interval)
        for row in np.flatnonzero(~np.isnan(counts)).tolist():
            count = _Count(float(time[row]), float(counts[row]))
            rate = self._rate_between(self._trusted, count, fastest, longest_gap)
            if math.isnan(rate):  # two counts that agree with each other, and not with the past, are a reset
                rate = self._rate_between(self._doubted, count, fastest, longest_gap)
            if math.isnan(rate):
                self._doubted = count
            else:
                self._trusted = count
                self._doubted = _Count()
                rates[row] = self._rate = rate
        return rates

    def _rate_between(self, before: _Count, now: _Count, fastest: float, longest_gap: float) -> float:
        seconds = now.time - before.time
        pulses = now.pulses - before.pulses
        if not 0 < seconds <= longest_gap:
            return math.nan
        if pulses < 0:
            pulses += 2**16 if abs(before.pulses) < 2**16 else 2**32
            fastest = min(fastest, _WRAP_SPEED_UP * self._rate + _WRAP_PULSES / seconds)
        elif before.pulses == 0 and pulses >= self._trusted.pulses > 0:  # back from a false zero
            return math.nan
        if not 0 <= pulses <= fastest * seconds:
            return math.nan
        return pulses / seconds
