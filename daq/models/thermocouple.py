"""ITS-90 thermocouples over arrays, by interpolation in the reference functions."""

from functools import cache

import numpy as np
import thermocouple_its90

from daq.common.arrays import Floats, Values

KINDS = ("B", "E", "J", "K", "N", "R", "S", "T")


@cache
def _table(kind: str) -> tuple[Floats, Floats]:
    couple = thermocouple_its90.get(kind)
    celsius = np.arange(np.ceil(couple.range[0]), couple.range[1] + 0.25, 0.5)
    return celsius, np.array([couple.emf(degrees) for degrees in celsius.tolist()])


def millivolts(kind: str, celsius: Values, cold_junction: Values = 0) -> Floats:
    hot, cold = (np.interp(t, *_table(kind), left=np.nan, right=np.nan) for t in (celsius, cold_junction))
    return np.asarray(hot - cold)


def temperature(kind: str, signal: Values, cold_junction: Values) -> Floats:
    """°C from mV and the cold junction's °C. NaN outside the type's range."""
    celsius, emf = _table(kind)
    rising = slice(int(np.argmin(emf)), None)  # type B falls below 21 °C
    total = signal + millivolts(kind, cold_junction)
    return np.asarray(np.interp(total, emf[rising], celsius[rising], left=np.nan, right=np.nan))
