"""Resistance thermometers: from the signal to ohms, and from ohms to °C."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Protocol

import numpy as np

from daq.common.arrays import Floats, Ints, Values
from daq.common.flags import Flag
from drivers.common import schema

_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12  # of IEC 60751; C counts only below 0 °C
_NEWTON_STEPS = 4
_ZERO_CELSIUS = 273.15  # K
_RATED_AT = 298.15  # K, at which a thermistor has its `r25`
_ROUNDING = 0.01  # K by which a table's value may lie beyond the end of the range
_OPEN_SHARE = 0.98  # of a divider's supply, which is seldom known better. With more across it, a sensor is open


class Element(Protocol):
    """A resistor that changes with its temperature."""

    LIMITS: ClassVar[tuple[float, float]]  # °C; a resistance beyond them is a fault in the wires

    def ohms(self, celsius: Values) -> Floats: ...

    def celsius(self, ohms: Floats) -> Floats: ...


@dataclass(frozen=True)
class Platinum:
    """A Pt100, Pt500 or Pt1000, by IEC 60751."""

    LIMITS: ClassVar[tuple[float, float]] = (-200 - _ROUNDING, 850 + _ROUNDING)

    r0: float

    def ohms(self, celsius: Values) -> Floats:
        t = np.asarray(celsius, float)
        return np.asarray(self.r0 * (1 + _A * t + _B * t**2 + _C * (t - 100) * np.minimum(t, 0) ** 3))

    def celsius(self, ohms: Floats) -> Floats:
        t = (-_A + np.sqrt(_A**2 - 4 * _B * (1 - ohms / self.r0))) / (2 * _B)  # exact from 0 °C up
        if np.any(t < 0):
            for _ in range(_NEWTON_STEPS):
                slope = self.r0 * (_A + 2 * _B * t + _C * (4 * t - 300) * np.minimum(t, 0) ** 2)
                t = np.where(t < 0, t - (self.ohms(t) - ohms) / slope, t)
        return np.asarray(t)


@dataclass(frozen=True)
class Thermistor:
    """An NTC thermistor, by its resistance at 25 °C and its β."""

    LIMITS: ClassVar[tuple[float, float]] = (-55, 250)

    r25: float
    beta: float

    def ohms(self, celsius: Values) -> Floats:
        return np.asarray(self.r25 * np.exp(self.beta * (1 / (np.asarray(celsius) + _ZERO_CELSIUS) - 1 / _RATED_AT)))

    def celsius(self, ohms: Floats) -> Floats:
        return np.asarray(1 / (1 / _RATED_AT + np.log(ohms / self.r25) / self.beta) - _ZERO_CELSIUS)


@dataclass(frozen=True, kw_only=True)
class Divider:
    """A fixed resistor in series with the sensor. The signal is the voltage from their joint to ground."""

    supply: Annotated[float, schema.number(0.1, 50, "V")]
    resistor: Annotated[float, schema.positive]  # Ω
    sensor_to: Annotated[str, schema.choice(("ground", "supply"))] = "ground"

    def ohms(self, volts: Floats) -> Floats:
        share = volts / self.supply if self.sensor_to == "ground" else 1 - volts / self.supply
        is_open = share >= _OPEN_SHARE
        return np.where(is_open, np.inf, self.resistor * share / (1 - np.minimum(share, _OPEN_SHARE)))

    def volts(self, ohms: Floats) -> Floats:
        return self.supply * (ohms if self.sensor_to == "ground" else self.resistor) / (ohms + self.resistor)


@dataclass(frozen=True)
class ResistanceCurve:
    """Takes ohms to °C. It takes volts if it has a `divider`, and °C if the device `has_converted` with the leads."""

    NEEDS_COLD_JUNCTION: ClassVar[bool] = False

    element: Element
    lead_resistance: float
    divider: Divider | None = None
    has_converted: bool = False

    def value(self, signal: Floats, cold_junction: Floats) -> Floats:
        return self.element.celsius(np.where(self.faults(signal), np.nan, self._ohms(signal)))

    def signal(self, value: Values, cold_junction: Values) -> Floats:
        ohms = self.element.ohms(value) + self.lead_resistance
        if self.has_converted:
            return self.element.celsius(ohms)
        return self.divider.volts(ohms) if self.divider else ohms

    def faults(self, signal: Floats) -> Ints:
        least, most = sorted(self.element.ohms(np.array(self.element.LIMITS)))
        ohms = self._ohms(signal)
        return np.select([ohms < least, ohms > most], [int(Flag.SHORTED), int(Flag.OPEN_INPUT)], 0)

    def _ohms(self, signal: Floats) -> Floats:
        """Give the resistance of the element alone."""
        if self.has_converted:
            coldest, hottest = self.element.LIMITS
            within = np.where((signal < coldest) | (signal > hottest), np.nan, signal)
            return self.element.ohms(within) - self.lead_resistance
        return (self.divider.ohms(signal) if self.divider else signal) - self.lead_resistance
