"""A channel's `sensor`. All that the product knows of a type of sensor is its one class here."""

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from daq.common.arrays import Floats, Ints, Values
from daq.common.constants import MINUTE_S
from daq.common.quantities import IRRADIANCES, TEMPERATURES
from daq.models import thermocouple
from daq.station.conversion import Conversion
from daq.station.sensor_base import Sensor
from drivers.common import schema, units
from drivers.common.base import DeviceSettings
from drivers.common.schema import SettingsError
from drivers.common.units import Affine

_THERMOPILES = r"^(KIPP\w*|HUKSEFLUX|EKO)?(CMP?|CHP|SR|LP0|MS)\d"  # by model
_THERMOPILE_SENSITIVITY = (4, 35)  # µV per W/m²
_ANY_SENSITIVITY = (1, 5000)  # with photodiodes and amplified sensors
_THERMOCOUPLE_TOLERANCES = {"T": 1.0, "E": 1.7, "J": 2.2, "K": 2.2, "N": 2.2, "R": 1.5, "S": 1.5, "B": 4.0}  # ASTM E230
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


SENSORS = {kind.TYPE: kind for kind in (Pyranometer, Thermocouple, CurrentLoop, Linear, PulseMeter)}
SENSOR_TYPES = (*SENSORS, "rtd", "ntc")


def sensor_class(sensor_type: str) -> type[Sensor]:
    if sensor_type in SENSORS:
        return SENSORS[sensor_type]
    from daq.station.resistance import Ntc, Rtd  # only for a station that has one

    return Rtd if sensor_type == Rtd.TYPE else Ntc


def parse_sensor(value: object) -> Sensor:
    sensor_type, keys = schema.tag(value, "type", SENSOR_TYPES)
    return schema.read(sensor_class(sensor_type), keys)
