"""ITS-90 thermocouples over arrays, by interpolation in the reference functions."""

from functools import cache

import numpy as np
import thermocouple_its90

from daq.common.arrays import Floats, Values

KINDS = ("B", "E", "J", "K", "N", "R", "S", "T")

_TABLE_STEP = 0.5  # K, at which interpolation costs under a millikelvin


@cache
def _table(kind: str) -> tuple[Floats, Floats]:
    """Tabulate a type over its range: temperatures in °C, and their voltages in mV against 0 °C."""
    couple = thermocouple_its90.get(kind)
    lowest, highest = couple.range
    celsius = np.arange(np.ceil(lowest), highest + _TABLE_STEP / 2, _TABLE_STEP)
    return celsius, np.array([couple.emf(degrees) for degrees in celsius.tolist()])


def millivolts(kind: str, celsius: Values, cold_junction: Values = 0) -> Floats:
    """Compute a thermocouple's voltage.

    kind: the type, one of `KINDS` [letter].
    celsius: the temperature of the measuring junction [°C].
    cold_junction: the temperature of the reference junction [°C].
    Returns: the voltage; NaN outside the type's range [mV].
    Source: the ITS-90 reference functions of NIST Monograph 175, by the thermocouple-its90 library.

    >>> print(f"{millivolts('K', celsius=100):.3f}")
    4.096
    """
    temperatures, emf = _table(kind)
    hot = np.interp(celsius, temperatures, emf, left=np.nan, right=np.nan)
    cold = np.interp(cold_junction, temperatures, emf, left=np.nan, right=np.nan)
    return np.asarray(hot - cold)


def temperature(kind: str, signal: Values, cold_junction: Values) -> Floats:
    """Compute a thermocouple's temperature from its voltage.

    kind: the type, one of `KINDS` [letter].
    signal: the measured voltage [mV].
    cold_junction: the temperature of the reference junction [°C].
    Returns: the temperature of the measuring junction; NaN outside the type's range [°C].
    Source: the ITS-90 reference functions of NIST Monograph 175, by the thermocouple-its90 library.

    NIST's table for type K has 4.096 mV at 100 °C, and 1.000 mV at 25 °C:

    >>> print(f"{temperature('K', signal=3.096, cold_junction=25):.1f}")
    100.0
    """
    temperatures, emf = _table(kind)
    rising = slice(int(np.argmin(emf)), None)  # type B falls below 21 °C
    total = signal + millivolts(kind, cold_junction)
    return np.asarray(np.interp(total, emf[rising], temperatures[rising], left=np.nan, right=np.nan))
