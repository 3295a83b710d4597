"""Where a value stands in a packet, and the models whose values have names."""

import struct
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, NamedTuple

from drivers.common import schema, units
from drivers.common.base import Fault, Sample
from drivers.vbus.packets import MOST_DATA

LAYOUTS = {
    "int8": struct.Struct("<b"),
    "uint8": struct.Struct("<B"),
    "int16": struct.Struct("<h"),
    "uint16": struct.Struct("<H"),
    "int32": struct.Struct("<i"),
    "uint32": struct.Struct("<I"),
    "thousands": struct.Struct("<3H"),  # ones, thousands and millions
}
OPEN_SENSOR = 8888
UNUSED_INPUT = 9999

_CODES = {  # that an int16 holds in place of a value
    OPEN_SENSOR: (Fault.OPEN_INPUT, "The sensor is open, or not connected. Check its wires."),
    -OPEN_SENSOR: (Fault.DEVICE_FAULT, "The sensor is shorted. Check its wires."),
    UNUSED_INPUT: (Fault.NO_VALUE, "The controller does not use this input. Check `input`, and the controller's menu."),
}
_DECIMALS = 9  # so that 653 × 0.1 is 65.3


def _unit(value: object) -> str:
    return units.symbol(schema.text(value))


@dataclass(frozen=True, kw_only=True)
class Field:
    """Describes one value in the packets of one source."""

    source: Annotated[int, schema.integer(0, 0x7F7F)]
    byte: Annotated[int, schema.integer(0, MOST_DATA - 1)]
    type: Annotated[str, schema.choice(LAYOUTS)] = "int16"
    scale: Annotated[float, schema.positive] = 1.0
    unit: Annotated[str, _unit] = ""
    missing: Annotated[tuple[int, ...], schema.list_of(schema.integer())] = ()

    @property
    def end(self) -> int:
        return self.byte + LAYOUTS[self.type].size

    def count(self, data: bytes) -> int:
        """Return the number that the packet holds, before it is scaled."""
        parts = LAYOUTS[self.type].unpack_from(data, self.byte)
        return int(sum(part * 1000**place for place, part in enumerate(parts)))

    def read(self, data: bytes) -> Sample:
        if self.end > len(data):
            detail = f"The packet from 0x{self.source:04X} has only {len(data)} bytes, so it lacks this. Check `input`."
            return Sample.missing(Fault.REFUSED, detail, self.unit)
        count = self.count(data)
        if self.type == "int16" and count in _CODES:
            return Sample.missing(*_CODES[count], self.unit)
        if count in self.missing:
            detail = f"The controller sends {count}, which stands for no value. Check the sensor."
            return Sample.missing(Fault.NO_VALUE, detail, self.unit)
        return Sample(round(float(count * self.scale), _DECIMALS), self.unit)


class Model(NamedTuple):
    """Names the values of one type of controller."""

    title: str
    inputs: Mapping[str, Field]

    @property
    def sources(self) -> set[int]:
        return {field.source for field in self.inputs.values()}


@cache
def models() -> list[Model]:
    """Read the files in `models/`."""
    found = []
    parsers = schema.parsers_of(Field)  # once, since `schema.read` would take long for so many fields
    for file in sorted(Path(__file__).with_name("models").glob("*.toml")):
        document = tomllib.loads(file.read_text("utf-8"))
        inputs = {
            name: Field(**{key: parsers[key](value) for key, value in table.items()})
            for name, table in document["inputs"].items()
        }
        found.append(Model(document["title"], inputs))
    return found


@cache
def fields_by_name() -> dict[str, list[Field]]:
    """Give each name's field in every model that has it. A name has the same unit in all of them."""
    found: dict[str, list[Field]] = {}
    for model in models():
        for name, field in model.inputs.items():
            found.setdefault(name, []).append(field)
    return found
