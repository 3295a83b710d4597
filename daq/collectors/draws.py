"""Tells water being drawn off from a tank's ordinary cooling and its sensors' noise."""

import math

from daq.common.constants import HOUR_S

_SLOWEST = 1 / HOUR_S  # K/s beyond the collector's own losses; a slower fall is no draw
_SMALLEST = 0.3  # K
_LEAST_DEVIATIONS = 9  # of the noise, and …
_LEAST_DIGITS = 1.5  # … of the sensor's resolution, for a fall to be a draw
_PAUSE = 120  # s without a new low, after which a draw is over
_SMOOTHING = 15  # s
_NOISE_MEMORY = 30  # records
_MEAN_BEND = 1.95  # of white noise, in standard deviations


class DrawDetector:
    """Follows the fall below the last high that cooling cannot explain."""

    def __init__(self) -> None:
        self._high = math.nan  # the temperature at the last high
        self._floor = math.nan  # the least that cooling could have left of it
        self._expected = 0.0  # the change that the model expected since
        self._drawing_until = -math.inf
        self._settled_at = -math.inf
        self._smooth = math.nan
        self._last = math.nan
        self._last_change = math.nan
        self._noise = 0.15  # K, as a standard deviation
        self._resolution = 1.0  # K

    def step(self, time: float, seconds: float, temperature: float, cooling: float, expected: float) -> float:
        """Give the kelvins that a draw took since the last call, `seconds` ago.

        `cooling` is the collector's loss in K/s, and `expected` the change that the model gives, in K.
        """
        weight = -math.expm1(-seconds / _SMOOTHING)
        self._smooth += weight * (temperature - self._smooth)
        if math.isnan(self._smooth):
            self._smooth = temperature
            self._settled_at = time + 3 * _SMOOTHING
        self._floor -= (cooling + _SLOWEST) * seconds
        self._expected += expected
        fall = self._floor - self._smooth if time > self._settled_at else 0

        is_drawing = time <= self._drawing_until
        smoothed_noise = self._noise * math.sqrt(weight / (2 - weight))
        least_fall = max(_SMALLEST, _LEAST_DEVIATIONS * smoothed_noise, _LEAST_DIGITS * self._resolution)
        drawn = 0.0
        if fall > least_fall or (is_drawing and fall > 0):
            drawn = max(self._high + self._expected - self._smooth, 0)
            self._drawing_until = time + max(_PAUSE, seconds)
        if drawn or not (fall > 0 or is_drawing):
            self._high = self._floor = self._smooth
            self._expected = 0
        self._learn_noise(temperature)
        return drawn

    def _learn_noise(self, temperature: float) -> None:
        change = temperature - self._last
        if abs(change) > 1e-6:
            self._resolution = min(self._resolution, abs(change))
        deviation = abs(change - self._last_change) / _MEAN_BEND
        if math.isfinite(deviation):
            largest = 3 * self._noise + 0.02  # so that a draw does not pass for noise
            self._noise += (min(deviation, largest) - self._noise) / _NOISE_MEMORY
        self._last = temperature
        self._last_change = change
