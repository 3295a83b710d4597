"""The sensors `rtd` and `ntc`: from the signal to ohms, and from ohms to °C."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Protocol

import numpy as np

from daq.common.arrays import Floats, Ints, Values
from daq.common.flags import Flag
from daq.common.quantities import TEMPERATURES
from daq.station.conversion import Conversion
from daq.station.sensor_base import Sensor
from drivers.common import schema, units
from drivers.common.base import DeviceSettings
from drivers.common.units import Affine

_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12  # of IEC 60751; C counts only below 0 °C
_NEWTON_STEPS = 4
_ZERO_CELSIUS = 273.15  # K
_RATED_AT = 298.15  # K, at which a thermistor has its `r25`
_ROUNDING = 0.01  # K by which a table's value may lie beyond the end of the range
_RTD_TOLERANCES = {"AA": 0.27, "A": 0.35, "B": 0.8, "C": 1.6}  # K by IEC 60751 at 100 °C, and less below that
_USUAL_R0 = (100, 200, 500, 1000)  # Ω
_R0_SPREAD = 0.02  # by which a calibrated one may differ from those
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


@dataclass(frozen=True, kw_only=True)
class ResistanceThermometer(Sensor):
    """Read as a resistance, as a divider's voltage, or as a temperature where the device converts it."""

    SIGNAL = "ohms, or a voltage with `divider`"
    QUANTITIES = TEMPERATURES

    lead_resistance: Annotated[float, schema.number(0, 1000, "Ω")] = 0.0  # of both wires together
    divider: Annotated[Divider | None, schema.table(Divider)] = None
    offset: Annotated[float, schema.number(-50, 50, "K")] = 0.0

    @property
    def element(self) -> Element:
        raise NotImplementedError

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        unit = unit or ("V" if self.divider else "ohm")
        curve = ResistanceCurve(self.element, self.lead_resistance)
        correction = Affine(offset=self.offset)
        if to_ohms := units.conversion(unit, "ohm"):
            return Conversion(to_ohms, curve, correction)
        if self.divider and (to_volts := units.conversion(unit, "V")):
            return Conversion(to_volts, replace(curve, divider=self.divider), correction)
        if to_celsius := units.conversion(unit, stored_unit):
            if self.lead_resistance:
                return Conversion(to_celsius, replace(curve, has_converted=True), correction)
            return Conversion(to_celsius.then(correction))
        return None

    def explain(self, flags: Flag) -> str:
        cure = "Check its wires, its keys in the station file, and the channel's `unit`."
        if Flag.OPEN_INPUT in flags:
            return f"The resistance is too high for this sensor, so it seems to be open. {cure}"
        if Flag.SHORTED in flags:
            return f"The resistance is too low for this sensor, so it seems to be shorted. {cure}"
        return ""

    def cure_for_wrong_signal(self) -> str:
        return f"An {self.TYPE} sensor needs {self.SIGNAL}: check the input, its range and the channel's `unit`."

    def device_input(self, settings: DeviceSettings, source: Any) -> Any:
        return source if self.divider else settings.as_resistance(source)


@dataclass(frozen=True, kw_only=True)
class Rtd(ResistanceThermometer):
    """A platinum thermometer, such as a Pt100."""

    TYPE = "rtd"

    r0: Annotated[float, schema.number(10, 10000, "Ω")]  # at 0 °C
    tolerance_class: Annotated[str, schema.choice(_RTD_TOLERANCES)] = "B"

    @property
    def element(self) -> Element:
        return Platinum(self.r0)

    def doubt(self) -> str:
        if any(abs(self.r0 / usual - 1) < _R0_SPREAD for usual in _USUAL_R0):
            return ""
        return f"has `r0 = {self.r0:g}`. That is the resistance at 0 °C: 100 for a Pt100, and 1000 for a Pt1000."

    @property
    def tolerance(self) -> float:
        return _RTD_TOLERANCES[self.tolerance_class]


@dataclass(frozen=True, kw_only=True)
class Ntc(ResistanceThermometer):
    """A thermistor whose resistance falls as it warms."""

    TYPE = "ntc"

    r25: Annotated[float, schema.number(100, 10_000_000, "Ω")]
    beta: Annotated[float, schema.number(1000, 10000, "K")]

    @property
    def element(self) -> Element:
        return Thermistor(self.r25, self.beta)
