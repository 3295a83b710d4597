"""A channel's `sensor`. All that the product knows of a type of sensor is its one class here."""

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from daq.common.arrays import Floats, Ints, Values
from daq.common.constants import MINUTE_S
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES, QUANTITIES, TEMPERATURES
from daq.models import thermocouple
from daq.station.conversion import Conversion
from daq.station.resistance import Divider, Element, Platinum, ResistanceCurve, Thermistor
from drivers.common import schema, units
from drivers.common.base import DeviceSettings
from drivers.common.schema import SettingsError
from drivers.common.units import Affine

LOWEST_CLASS = "C"  # of ISO 9060, which is assumed for an unknown radiometer

_CLASS_BY_MODEL = {
    "A": r"[CS]MP?(10|11|12|21|22)|SR(20|22|25|30)|MS(80|802)|[CS]HP1",
    "B": r"[CS]MP?6|SR(11|12|15)|MS(60|402|410)",
}
_THERMOPILES = r"^(KIPP\w*|HUKSEFLUX|EKO)?(CMP?|CHP|SR|LP0|MS)\d"  # by model
_THERMOPILE_SENSITIVITY = (4, 35)  # µV per W/m²
_ANY_SENSITIVITY = (1, 5000)  # with photodiodes and amplified sensors
_THERMOCOUPLE_TOLERANCES = {"T": 1.0, "E": 1.7, "J": 2.2, "K": 2.2, "N": 2.2, "R": 1.5, "S": 1.5, "B": 4.0}  # ASTM E230
_RTD_TOLERANCES = {"AA": 0.27, "A": 0.35, "B": 0.8, "C": 1.6}  # K by IEC 60751 at 100 °C, and less below that
_USUAL_R0 = (100, 200, 500, 1000)  # Ω
_R0_SPREAD = 0.02  # by which a calibrated one may differ from those
_LOOP_ZERO, _LOOP_FULL = 4, 20  # mA
_LOOP_OPEN, _LOOP_OVERLOAD = 3.6, 21  # mA; NAMUR NE 43 keeps these, and all beyond them, for failures
_MICROVOLTS_PER_MV = 1000
_JOULES_PER_KWH = 3.6e6
_FASTEST_PULSES = 2000  # Hz


def _span(value: object) -> tuple[float, ...]:
    first, second = schema.list_of(schema.number(), 2)(value)
    if first == second:
        raise SettingsError("must hold two different values.")
    return first, second


def _cold_junction(value: object) -> str | float:
    if isinstance(value, str):
        return value
    return schema.number(-60, 150, "°C")(value)


def _line_through(signals: tuple[float, ...], values: tuple[float, ...]) -> Affine:
    gain = (values[1] - values[0]) / (signals[1] - signals[0])
    return Affine(gain, values[0] - gain * signals[0])


def _current_loop(to_milliamps: Affine, to_value: Affine) -> Conversion:
    healthy = (_LOOP_OPEN / to_milliamps.gain, _LOOP_OVERLOAD / to_milliamps.gain)
    return Conversion(to_milliamps.then(to_value), healthy_signals=healthy)


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What stands between a quantity and a device's input. A subclass's fields are its keys in the station file."""

    TYPE: ClassVar[str]
    SIGNAL: ClassVar[str] = "mV"  # what it gives, in words
    QUANTITIES: ClassVar[tuple[str, ...]] = tuple(QUANTITIES)  # that it can measure
    CONVERTED_BY_LOGGERS: ClassVar[bool] = False  # a logger's table usually holds its value, not its signal

    model: str = ""
    iso_class: Annotated[str | None, schema.choice("ABC")] = None

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        """Say how to convert a signal in `unit`, which is "" if unknown. None if the sensor gives no such signal."""
        raise NotImplementedError

    def cure_for_wrong_signal(self) -> str:
        """Tell the user what to do when `conversion` gives None."""
        return f"A {self.TYPE} sensor needs {self.SIGNAL}: check the input and its range."

    def why_not_for(self, quantity: str) -> str:
        """Tell the user why it cannot measure this quantity. Gives "" if it can."""
        if quantity in self.QUANTITIES:
            return ""
        return f'a {self.TYPE} does not measure "{quantity}". {schema.suggest("", self.QUANTITIES)}'

    def doubt(self) -> str:
        """End a sentence about its channel with what is unusual in its keys. Gives "" if nothing is."""
        return ""

    def explain(self, flags: Flag) -> str:
        """Say what these flags mean for this type of sensor, and what to check. Gives "" if it has nothing to add."""
        return ""

    def device_input(self, settings: DeviceSettings, source: Any) -> Any:
        """Give the input as the driver is to read it. Some devices must be told what is wired to them."""
        return source

    def with_sensitivity(self, sensitivity: float) -> "Sensor | None":
        """Give this sensor with another sensitivity, or None if it has no such figure."""
        return None

    @property
    def cold_junction_source(self) -> str | float | None:
        """The channel that measures its cold junction, or that temperature in °C."""
        return None

    @property
    def uses_device_cold_junction(self) -> bool:
        return False

    @property
    def tolerance(self) -> float | None:
        """Its tolerance, where the type says more than the quantity does: in K for a temperature, else as a share."""
        return None

    @property
    def gives_current(self) -> bool:
        return False

    @property
    def full_scale(self) -> float | None:
        """The most that it measures, where its keys say."""
        return None

    @property
    def radiometer_class(self) -> str:
        """Its ISO 9060 class, as stated or by its model."""
        if self.iso_class:
            return self.iso_class
        model = re.sub(r"[\W_]", "", self.model).upper()
        for iso_class, pattern in _CLASS_BY_MODEL.items():
            if re.search(pattern, model):
                return iso_class
        return LOWEST_CLASS


@dataclass(frozen=True, kw_only=True)
class Pyranometer(Sensor):
    """A thermopile that gives microvolts, perhaps through a 4-20 mA amplifier."""

    TYPE = "pyranometer"
    QUANTITIES = (*IRRADIANCES, "other")

    sensitivity: Annotated[float | None, schema.number(0.1, 10000, "µV per W/m²")] = None
    mv_per_ma: Annotated[float | None, schema.positive] = None  # of an amplifier with a fixed gain

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        if not self.sensitivity:
            return None
        from_millivolts = Affine(_MICROVOLTS_PER_MV / self.sensitivity)
        to_milliamps = units.conversion(unit or "mA", "mA")
        if self.mv_per_ma and to_milliamps:
            amplifier_input = Affine(offset=-_LOOP_ZERO).then(Affine(self.mv_per_ma))
            return _current_loop(to_milliamps, amplifier_input.then(from_millivolts))
        to_millivolts = units.conversion(unit or "mV", "mV")
        if to_millivolts is None:
            return None
        return Conversion(to_millivolts.then(from_millivolts))

    def doubt(self) -> str:
        is_thermopile = re.search(_THERMOPILES, re.sub(r"[\W_]", "", self.model).upper())
        lowest, highest = _THERMOPILE_SENSITIVITY if is_thermopile else _ANY_SENSITIVITY
        if not self.sensitivity or lowest <= self.sensitivity <= highest:
            return ""
        return (
            f"has `sensitivity = {self.sensitivity:g}`, where {lowest} to {highest} µV per W/m² are usual. "
            f"If its label gives W/m² per mV, write {_MICROVOLTS_PER_MV / self.sensitivity:.4g}."
        )

    def cure_for_wrong_signal(self) -> str:
        if not self.sensitivity:
            return "Add the `sensitivity` from the sensor's label, in µV per W/m²."
        return super().cure_for_wrong_signal()

    def with_sensitivity(self, sensitivity: float) -> Sensor:
        return replace(self, sensitivity=sensitivity)

    @property
    def gives_current(self) -> bool:
        return self.mv_per_ma is not None


@dataclass(frozen=True)
class _ThermocoupleTable:
    """Millivolts to °C, by ITS-90."""

    NEEDS_COLD_JUNCTION: ClassVar[bool] = True

    kind: str

    def value(self, signal: Floats, cold_junction: Floats) -> Floats:
        return thermocouple.temperature(self.kind, signal, cold_junction)

    def signal(self, value: Values, cold_junction: Values) -> Floats:
        return thermocouple.millivolts(self.kind, value, cold_junction)

    def faults(self, signal: Floats) -> Ints:
        return np.zeros(len(signal), np.int64)


@dataclass(frozen=True, kw_only=True)
class Thermocouple(Sensor):
    """A thermocouple, read as a voltage, or as a temperature where the device converts it."""

    TYPE = "thermocouple"
    QUANTITIES = TEMPERATURES
    CONVERTED_BY_LOGGERS = True

    kind: Annotated[str, schema.choice(thermocouple.KINDS)]
    cold_junction: Annotated[str | float | None, _cold_junction] = None
    offset: Annotated[float, schema.number(-50, 50, "K")] = 0.0

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        if not unit:  # the signal is a voltage only if the user has said where its cold junction is
            unit = stored_unit if self.cold_junction is None else "mV"
        correction = Affine(offset=self.offset)
        if to_millivolts := units.conversion(unit, "mV"):
            return Conversion(to_millivolts, _ThermocoupleTable(self.kind), correction)
        if to_celsius := units.conversion(unit, stored_unit):
            return Conversion(to_celsius.then(correction))
        return None

    def device_input(self, settings: DeviceSettings, source: Any) -> Any:
        if self.uses_device_cold_junction:
            return settings.as_thermocouple(source, self.kind)
        return source

    @property
    def cold_junction_source(self) -> str | float | None:
        return self.cold_junction

    @property
    def uses_device_cold_junction(self) -> bool:
        return self.cold_junction is None

    @property
    def tolerance(self) -> float:
        return _THERMOCOUPLE_TOLERANCES[self.kind]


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


@dataclass(frozen=True, kw_only=True)
class CurrentLoop(Sensor):
    """A transmitter that spreads its `range` over 4 to 20 mA."""

    TYPE = "4-20mA"
    SIGNAL = "mA, or a voltage with `shunt`"

    range: Annotated[tuple[float, ...], _span]
    shunt: Annotated[float | None, schema.positive] = None  # Ω

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        if not unit:
            unit = "mV" if self.shunt else "mA"
        to_value = _line_through((_LOOP_ZERO, _LOOP_FULL), self.range)
        if to_milliamps := units.conversion(unit, "mA"):
            return _current_loop(to_milliamps, to_value)
        to_millivolts = units.conversion(unit, "mV")
        if self.shunt and to_millivolts:
            return _current_loop(to_millivolts.then(Affine(1 / self.shunt)), to_value)
        return None

    @property
    def gives_current(self) -> bool:
        return self.shunt is None

    @property
    def full_scale(self) -> float:
        return max(self.range)


@dataclass(frozen=True, kw_only=True)
class Linear(Sensor):
    """Any sensor whose value is a straight line of its signal."""

    TYPE = "linear"
    SIGNAL = "its `signal_unit`"

    gain: Annotated[float | None, schema.number()] = None
    offset: float = 0.0
    signal: Annotated[tuple[float, ...] | None, _span] = None
    range: Annotated[tuple[float, ...] | None, _span] = None
    signal_unit: str = ""

    def __post_init__(self) -> None:
        lacks_its_pair = (self.signal is None) != (self.range is None)
        has_both_forms = self.signal is not None and self.gain is not None
        if lacks_its_pair or has_both_forms:
            raise SettingsError("give either `signal` and `range`, or `gain` and `offset`.")
        if self.gain == 0:
            raise SettingsError("must not be 0.", "gain")

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        to_signal = units.conversion(unit, self.signal_unit) if unit and self.signal_unit else Affine()
        if to_signal is None:
            return None
        line = _line_through(self.signal, self.range) if self.signal and self.range else Affine(self.gain or 1)
        return Conversion(to_signal.then(line).then(Affine(offset=self.offset)))

    @property
    def full_scale(self) -> float | None:
        return max(self.range) if self.range else None


@dataclass(frozen=True, kw_only=True)
class PulseMeter(Sensor):
    """A flow meter or an S0 energy meter that gives pulses, read as their frequency or as a running count."""

    TYPE = "pulse"
    SIGNAL = "a running count, or Hz"
    QUANTITIES = ("flow", "power")

    pulses_per_litre: Annotated[float | None, schema.positive] = None
    max_flow: Annotated[float | None, schema.positive] = None  # L/min
    pulses_per_kwh: Annotated[float | None, schema.positive] = None

    def __post_init__(self) -> None:
        if (self.pulses_per_litre is None) == (self.pulses_per_kwh is None):
            raise SettingsError("give either `pulses_per_litre` for a flow, or `pulses_per_kwh` for a power.")
        if self.pulses_per_kwh and self.max_flow:
            raise SettingsError("is for a flow meter. Give the highest power in the channel's `range`.", "max_flow")

    def why_not_for(self, quantity: str) -> str:
        key, measured = ("pulses_per_kwh", "power") if self.pulses_per_kwh else ("pulses_per_litre", "flow")
        if quantity in self.QUANTITIES and quantity != measured:
            return f'a meter with `{key}` measures "{measured}". Change the quantity, or that key.'
        return super().why_not_for(quantity)

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        if to_hertz := units.conversion(unit, "Hz"):
            return Conversion(to_hertz.then(self._from_hertz))
        if units.is_known(unit):
            return None
        if self.pulses_per_kwh:
            return None if units.is_total(unit) else Conversion(self._from_hertz, per_total=self._from_hertz.gain)
        fastest = self.max_flow / self._from_hertz.gain if self.max_flow else _FASTEST_PULSES
        return Conversion(self._from_hertz, fastest_count=fastest)

    @property
    def _from_hertz(self) -> Affine:
        if self.pulses_per_kwh:
            return Affine(_JOULES_PER_KWH / self.pulses_per_kwh)
        assert self.pulses_per_litre
        return Affine(MINUTE_S / self.pulses_per_litre)


SENSORS = {kind.TYPE: kind for kind in (Pyranometer, Thermocouple, Rtd, Ntc, CurrentLoop, Linear, PulseMeter)}


def parse_sensor(value: object) -> Sensor:
    kind, keys = schema.tag(value, "type", SENSORS)
    return schema.read(SENSORS[kind], keys)
