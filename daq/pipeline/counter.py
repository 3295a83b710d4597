"""A running count of pulses to their rate, through wraps, resets and single false readings."""

import math

import numpy as np

from daq.common.arrays import Floats

_LONGEST_GAP = 60  # s, or five intervals; the mean over a longer gap is no reading of now


class Counter:
    """Give it one channel's counts in order of time. Where it cannot tell the rate, that is NaN."""

    def __init__(self) -> None:
        self._trusted = self._doubted = (math.nan, math.nan)  # time and count
        self._rate = 0.0

    def rates(self, time: Floats, counts: Floats, interval: float, fastest: float) -> Floats:
        rates = np.full(len(time), np.nan)
        longest = max(_LONGEST_GAP, 5 * interval)
        for row in np.flatnonzero(~np.isnan(counts)).tolist():
            reading = float(time[row]), float(counts[row])
            rate = self._since(self._trusted, reading, fastest, longest)
            if math.isnan(rate):  # two readings that agree with each other, and not with the past, are a reset
                rate = self._since(self._doubted, reading, fastest, longest)
            if math.isnan(rate):
                self._doubted = reading
            else:
                self._trusted, self._doubted = reading, (math.nan, math.nan)
                rates[row] = self._rate = rate
        return rates

    def _since(self, before: tuple[float, float], now: tuple[float, float], fastest: float, longest: float) -> float:
        seconds, pulses = now[0] - before[0], now[1] - before[1]
        if not 0 < seconds <= longest:
            return math.nan
        if pulses < 0:  # a wrap keeps about the pace that there was
            pulses += 2**16 if abs(before[1]) < 2**16 else 2**32
            fastest = min(fastest, 3 * self._rate + 64 / seconds)
        elif before[1] == 0 and pulses >= self._trusted[1] > 0:  # back from a false zero
            return math.nan
        return pulses / seconds if 0 <= pulses <= fastest * seconds else math.nan
