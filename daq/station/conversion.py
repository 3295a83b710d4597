"""The arithmetic from a raw signal to a channel's value, and back."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from daq.common.arrays import Floats, Ints, Values
from daq.common.flags import Flag
from drivers.common.units import Affine

_LARGEST_VALUE = 1e100  # beyond it, sums and squares would overflow
_UNCHANGED = Affine()


class Curve(Protocol):
    """The part of a sensor's response that is no straight line."""

    NEEDS_COLD_JUNCTION: ClassVar[bool]

    def value(self, signal: Floats, cold_junction: Floats) -> Floats:
        """Give the value for each signal, or NaN outside the curve's range."""

    def signal(self, value: Values, cold_junction: Values) -> Floats:
        """Give the signal for each value."""

    def faults(self, signal: Floats) -> Ints:
        """Give the flag that says why a signal has no value, or 0 if the curve cannot tell."""


@dataclass(frozen=True)
class Conversion:
    """Takes a raw signal through `before`, then through a `curve` and `after` if it has one, to the stored unit."""

    before: Affine
    curve: Curve | None = None
    after: Affine = _UNCHANGED
    healthy_signals: tuple[float, float] | None = None  # at or below the first is an open input; the second, overload
    fastest_count: float = 0  # Hz; if set, the raw signal is a counter, and its rate is what is converted
    per_total: float = 0  # if set, the raw signal is a running total, and one a second is this rate before correction

    @property
    def needs_cold_junction(self) -> bool:
        return self.curve is not None and self.curve.NEEDS_COLD_JUNCTION

    def corrected(self, correction: Affine) -> "Conversion":
        """Give this conversion, followed by a gain and an offset."""
        if self.curve:
            return replace(self, after=self.after.then(correction))
        return replace(self, before=self.before.then(correction))

    def apply(self, raw: Floats, cold_junction: Floats) -> tuple[Floats, Ints]:
        """Convert raw signals. Returns their values, and the flags that the conversion itself raises."""
        with np.errstate(over="ignore", invalid="ignore"):
            value = raw * self.before.gain + self.before.offset
        flags = np.zeros(len(raw), np.int64)
        if self.curve:
            flags |= self.curve.faults(value)
            value = self.curve.value(value, cold_junction) * self.after.gain + self.after.offset

        has_signal = ~np.isnan(raw)
        if self.needs_cold_junction:
            flags[has_signal & np.isnan(cold_junction)] = Flag.NO_COLD_JUNCTION.value
        if self.healthy_signals:
            lowest, highest = self.healthy_signals
            flags[raw <= lowest] = Flag.OPEN_INPUT | Flag.REJECTED
            flags[raw >= highest] = Flag.OVERLOAD | Flag.REJECTED
        has_no_value = np.isnan(value) | (np.abs(value) >= _LARGEST_VALUE)
        flags[has_signal & has_no_value & (flags == 0)] = Flag.IMPOSSIBLE.value
        value[has_no_value] = np.nan
        return value, flags

    def invert(self, value: Values, cold_junction: Values) -> Floats:
        """Give the raw signals that `apply` would turn into these values."""
        if self.curve:
            value = self.curve.signal((value - self.after.offset) / self.after.gain, cold_junction)
        return np.asarray((value - self.before.offset) / self.before.gain)
