"""A channel's `sensor`, and the conversion from a raw signal that follows from it."""

import dataclasses
import json
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, ClassVar, NamedTuple

from daq.common.quantities import IRRADIANCES, STORED_UNIT, TEMPERATURES
from daq.models import thermocouple
from drivers.common import schema, units
from drivers.common.schema import SettingsError
from drivers.common.units import Affine

_CLASS_BY_MODEL = {
    "A": r"[CS]MP?(10|11|12|21|22)|SR(20|22|25|30)|MS(80|802)|[CS]HP1",
    "B": r"[CS]MP?6|SR(11|12|15)|MS(60|402|410)",
}
_FASTEST_PULSES = 2000  # Hz
_PAIR = schema.list_of(schema.number(), 2)


class Conversion(NamedTuple):
    """Raw signal → `before` → a thermocouple's table, if there is one → `after` → stored unit."""

    before: Affine
    thermocouple: str = ""
    after: Affine = Affine()
    live_zero: tuple[float, float] | None = None  # raw signals outside mean a broken current loop
    fastest_count: float = 0  # Hz; if set, the raw signal is a counter, and its rate is what is converted

    def corrected(self, line: Affine) -> "Conversion":
        if self.thermocouple:
            return self._replace(after=self.after.then(line))
        return self._replace(before=self.before.then(line))


def _span(value: object) -> tuple[float, ...]:
    if (pair := _PAIR(value))[0] == pair[1]:
        raise SettingsError("must hold two different values.")
    return pair


def _cold_junction(value: object) -> str | float:
    return value if isinstance(value, str) else schema.number(-60, 150, "°C")(value)


@dataclass(frozen=True, kw_only=True)
class Sensor:
    TYPE: ClassVar[str]
    SIGNAL: ClassVar[str] = "mV"
    QUANTITIES: ClassVar[tuple[str, ...]] = tuple(STORED_UNIT)

    model: str = ""
    iso_class: Annotated[str | None, schema.choice("ABC")] = None

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        """From a signal in `unit`, which may be unknown (""). None if the sensor gives no such signal."""
        raise NotImplementedError

    @property
    def radiometer_class(self) -> str:
        model = re.sub(r"[\W_]", "", self.model).upper()
        known = (name for name, pattern in _CLASS_BY_MODEL.items() if re.search(pattern, model))
        return self.iso_class or next(known, "C")


@dataclass(frozen=True, kw_only=True)
class Pyranometer(Sensor):
    TYPE = "pyranometer"
    QUANTITIES = (*IRRADIANCES, "other")

    sensitivity: Annotated[float | None, schema.number(0.1, 10000, "µV per W/m²")] = None
    mv_per_ma: Annotated[float | None, schema.positive] = None  # of a 4-20 mA amplifier with a fixed gain

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        if not self.sensitivity:
            return None
        per_millivolt = Affine(1000 / self.sensitivity)
        if self.mv_per_ma and (to_current := units.conversion(unit or "mA", "mA")):
            return _current_loop(to_current, Affine(1, -4).then(Affine(self.mv_per_ma)).then(per_millivolt))
        to_millivolts = units.conversion(unit or "mV", "mV")
        return to_millivolts and Conversion(to_millivolts.then(per_millivolt))


@dataclass(frozen=True, kw_only=True)
class Thermocouple(Sensor):
    TYPE = "thermocouple"
    QUANTITIES = TEMPERATURES

    kind: Annotated[str, schema.choice(thermocouple.KINDS)]
    cold_junction: Annotated[str | float | None, _cold_junction] = None
    offset: Annotated[float, schema.number(-50, 50, "K")] = 0.0

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        # A signal of unknown unit is a voltage only if the user has said where its cold junction is.
        unit = unit or (stored if self.cold_junction is None else "mV")
        if to_millivolts := units.conversion(unit, "mV"):
            return Conversion(to_millivolts, self.kind, Affine(1, self.offset))
        to_celsius = units.conversion(unit, stored)
        return to_celsius and Conversion(to_celsius.then(Affine(1, self.offset)))


@dataclass(frozen=True, kw_only=True)
class CurrentLoop(Sensor):
    TYPE = "4-20mA"
    SIGNAL = "mA, or a voltage with `shunt`"

    range: Annotated[tuple[float, ...], _span]
    shunt: Annotated[float | None, schema.positive] = None  # Ω

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        to_current = units.conversion(unit or ("mV" if self.shunt else "mA"), "mA")
        if not to_current and self.shunt and (to_millivolts := units.conversion(unit or "mV", "mV")):
            to_current = to_millivolts.then(Affine(1 / self.shunt))
        return to_current and _current_loop(to_current, _through((4, 20), self.range))


@dataclass(frozen=True, kw_only=True)
class Linear(Sensor):
    TYPE = "linear"
    SIGNAL = "its `signal_unit`"

    gain: Annotated[float | None, schema.number()] = None
    offset: float = 0.0
    signal: Annotated[tuple[float, ...] | None, _span] = None
    range: Annotated[tuple[float, ...] | None, _span] = None
    signal_unit: str = ""

    def __post_init__(self) -> None:
        if (self.signal is None) != (self.range is None) or (self.signal and self.gain is not None):
            raise SettingsError("give either `signal` and `range`, or `gain` and `offset`.")
        if self.gain == 0:
            raise SettingsError("must not be 0.", "gain")

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        line = _through(self.signal, self.range) if self.signal and self.range else Affine(self.gain or 1)
        to_signal = units.conversion(unit, self.signal_unit) if unit and self.signal_unit else Affine()
        return to_signal and Conversion(to_signal.then(line).then(Affine(1, self.offset)))


@dataclass(frozen=True, kw_only=True)
class PulseMeter(Sensor):
    TYPE = "pulse"
    SIGNAL = "a running count, or Hz"
    QUANTITIES = ("flow",)

    pulses_per_litre: Annotated[float, schema.positive]
    max_flow: Annotated[float | None, schema.positive] = None  # L/min

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        per_hertz = Affine(60 / self.pulses_per_litre)
        if units.is_known(unit):
            to_hertz = units.conversion(unit, "Hz")
            return to_hertz and Conversion(to_hertz.then(per_hertz))
        return Conversion(per_hertz, fastest_count=self.max_flow / per_hertz.gain if self.max_flow else _FASTEST_PULSES)


def _through(signal: tuple[float, ...], values: tuple[float, ...]) -> Affine:
    gain = (values[1] - values[0]) / (signal[1] - signal[0])
    return Affine(gain, values[0] - gain * signal[0])


def _current_loop(to_current: Affine, to_value: Affine) -> Conversion:
    # NAMUR NE 43 keeps 3.6 mA and less, and 21 mA and more, for failures.
    return Conversion(to_current.then(to_value), live_zero=(3.6 / to_current.gain, 21 / to_current.gain))


SENSORS = {kind.TYPE: kind for kind in (Pyranometer, Thermocouple, CurrentLoop, Linear, PulseMeter)}


def parse_sensor(value: object) -> Sensor:
    kind, rest = schema.tag(value, "type", SENSORS)
    return schema.read(SENSORS[kind], rest)


@dataclass(frozen=True)
class Calibration:
    """All that turns a raw signal into a channel's value."""

    sensor: Sensor | None = None
    unit: str = ""  # of the source, where it does not say
    gain: float = 1.0  # this and the offset correct the result
    offset: float = 0.0

    def source_unit(self, stated: str) -> str:
        """A unit that the source states wins, if it is one that can be converted."""
        return stated if units.is_known(stated) else self.unit or stated

    def conversion(self, unit: str, stored: str) -> Conversion | None:
        unit = self.source_unit(unit)
        correction = Affine(self.gain, self.offset)
        if self.sensor and (conversion := self.sensor.conversion(unit, stored)):
            return conversion.corrected(correction)
        as_it_is = units.conversion(unit or stored, stored) if units.is_known(stored) else Affine()
        return as_it_is and Conversion(as_it_is.then(correction))

    def explain_mismatch(self, unit: str, stored: str) -> str:
        """Why `conversion` gave None, and the cure."""
        problem = f"the signal is in {schema.quoted(unit or self.unit)}, which does not give {stored}."
        if not units.is_known(unit or self.unit):
            valid = units.convertible_to(stored) + (units.convertible_to("mV") if self.sensor else [])
            cure = " Say which as the channel's `unit`." if unit else ""
            return f"{problem} {schema.suggest(unit or self.unit, valid)}{cure}"
        if isinstance(self.sensor, Pyranometer) and not self.sensor.sensitivity:
            return f"{problem} Add the `sensitivity` from the sensor's label, in µV per W/m²."
        if self.sensor:
            return f"{problem} A {self.sensor.TYPE} sensor needs {self.sensor.SIGNAL}: check the input and its range."
        return f"{problem} Add a `sensor` that converts it, or check the input and its range."

    def to_json(self) -> str:
        sensor = self.sensor and {"type": self.sensor.TYPE} | {
            field.name: value
            for field in dataclasses.fields(self.sensor)
            if (value := getattr(self.sensor, field.name)) != field.default
        }
        correction = {"gain": self.gain, "offset": self.offset} if (self.gain, self.offset) != (1, 0) else {}
        return json.dumps({"sensor": sensor, "unit": self.unit, **correction}, ensure_ascii=False)

    def __str__(self) -> str:
        stored = json.loads(self.to_json())
        sensor = stored.pop("sensor") or {}
        parts = [sensor.pop("type", "no sensor"), *(f"{key} {value}" for key, value in sensor.items())]
        parts += [f"from {self.unit}"] if self.unit else []
        return ", ".join(parts + ([f"then × {self.gain:g} {self.offset:+g}"] if "gain" in stored else []))

    @staticmethod
    @lru_cache(maxsize=1024)
    def from_json(text: str) -> "Calibration":
        stored = json.loads(text)
        sensor = stored["sensor"] and parse_sensor(stored["sensor"])
        return Calibration(sensor, stored["unit"], stored.get("gain", 1.0), stored.get("offset", 0.0))
