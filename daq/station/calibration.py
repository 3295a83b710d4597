"""A channel's calibration: its sensor, the unit of its source, and a correction. The database keeps it as JSON."""

import dataclasses
import json
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from daq.station.conversion import Conversion
from daq.station.sensor_base import Sensor
from daq.station.sensors import parse_sensor
from drivers.common import schema, units
from drivers.common.units import Affine

_SIGNAL_UNITS = ("", "mV", "mA", "Hz", "ohm")  # one of each kind


class Mismatch(NamedTuple):
    """Why a signal does not give a channel's unit. Each part is a sentence."""

    problem: str
    cure: str

    def __str__(self) -> str:
        return f"{self.problem} {self.cure}"


@dataclass(frozen=True)
class Calibration:
    """All that turns a raw signal into a channel's value."""

    sensor: Sensor | None = None
    unit: str = ""  # of the source, where it does not say
    gain: float = 1.0  # this and the offset correct the result
    offset: float = 0.0

    @property
    def cold_junction_source(self) -> str | float | None:
        """The channel that measures the sensor's cold junction, or that temperature in °C."""
        return self.sensor.cold_junction_source if self.sensor else None

    @property
    def _has_correction(self) -> bool:
        return self.gain != 1 or self.offset != 0

    def source_unit(self, stated: str) -> str:
        """Give the signal's unit. One that the source has `stated` wins, if it can be converted."""
        if units.is_known(stated) or (units.is_total(stated) and units.is_total(self.unit)):
            return stated
        return self.unit or stated

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        """Say how to convert a signal in `unit`, or give None if it does not lead to `stored_unit`."""
        unit = self.source_unit(unit)
        correction = Affine(self.gain, self.offset)
        by_sensor = self.sensor.conversion(unit, stored_unit) if self.sensor else None
        if by_sensor:
            return by_sensor.corrected(correction)
        if stored_unit == "°":
            return Conversion(_to_degrees(unit).then(correction))
        if not units.is_known(stored_unit):
            return Conversion(units.between_totals(unit, stored_unit).then(correction))
        if to_stored_unit := units.conversion(unit or stored_unit, stored_unit):  # the source gives the value itself
            return Conversion(to_stored_unit.then(correction))
        if to_rate := units.to_rate(unit, stored_unit):
            return Conversion(to_rate.then(correction), per_total=to_rate.gain)
        return None

    def converts_like(self, other: "Calibration", stored_unit: str) -> bool:
        """Tell whether the two give the same values for every signal, so that they differ only in labels."""
        return self.cold_junction_source == other.cold_junction_source and all(
            self.conversion(unit, stored_unit) == other.conversion(unit, stored_unit)
            for unit in (*_SIGNAL_UNITS, self.unit, other.unit, stored_unit)
        )

    def mismatch(self, unit: str, stored_unit: str) -> Mismatch:
        """Explain why `conversion` gave None."""
        signal_unit = unit or self.unit
        problem = f"the signal is in {schema.quoted(signal_unit)}, which does not give {stored_unit}."
        if not units.is_known(signal_unit):
            valid = units.convertible_to(stored_unit) + units.totals_of(stored_unit)
            if self.sensor:
                valid += units.convertible_to("mV")
            cure = schema.suggest(signal_unit, valid)
            if unit:
                cure += " Write the signal's unit as the channel's `unit`."
        elif self.sensor:
            cure = self.sensor.cure_for_wrong_signal()
        else:
            cure = "Add a `sensor` that converts it, or check the input and its range."
        return Mismatch(problem, cure)

    def __str__(self) -> str:
        words = ["no sensor"]
        if self.sensor:
            words = [self.sensor.TYPE]
            words += [f"{key} {value}" for key, value in _stated_keys(self.sensor).items()]
        if self.unit:
            words.append(f"from {self.unit}")
        if self._has_correction:
            words.append(f"then × {self.gain:g} {self.offset:+g}")
        return ", ".join(words)

    def to_json(self) -> str:
        stored: dict[str, Any] = {"sensor": None, "unit": self.unit}
        if self.sensor:
            stored["sensor"] = {"type": self.sensor.TYPE} | _stated_keys(self.sensor)
        if self._has_correction:
            stored |= {"gain": self.gain, "offset": self.offset}
        return json.dumps(stored, ensure_ascii=False)

    @staticmethod
    @lru_cache(maxsize=1024)
    def from_json(text: str) -> "Calibration":
        stored = json.loads(text)
        return Calibration(
            sensor=parse_sensor(stored["sensor"]) if stored["sensor"] else None,
            unit=stored["unit"],
            gain=stored.get("gain", 1.0),
            offset=stored.get("offset", 0.0),
        )


def _stated_keys(sensor: Any) -> dict[str, Any]:
    """Give the sensor's keys that differ from their defaults, as the station file has them."""
    keys: dict[str, Any] = {}
    for field in dataclasses.fields(sensor):
        value = getattr(sensor, field.name)
        if dataclasses.is_dataclass(value):
            keys[field.name] = _stated_keys(value)
        elif value != field.default:
            keys[field.name] = list(value) if isinstance(value, tuple) else value
    return keys


def _to_degrees(unit: str) -> Affine:
    """Convert an angle in radians, or in a multiple such as "0.1 °". Anything else is taken as degrees."""
    if unit.strip().lower() in ("rad", "radian", "radians"):
        return Affine(math.degrees(1))
    multiple = re.fullmatch(r"\s*(\d*\.?\d+)\s*(?:°|deg\w*)\s*", unit)
    return Affine(float(multiple[1]) or 1) if multiple else Affine()
