"""Instrument profiles: data files that name a device's inputs and say how it reports faults."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from drivers.common import schema
from drivers.common.ports import LineSettings
from drivers.modbus.registers import ADDRESS, FUNCTION, Block, Register

_FOLDER = Path(__file__).with_name("profiles")
MAX_REGISTERS = schema.integer(1, 125)


def _numbered(value: object) -> dict[int, str]:
    entries = schema.mapping(value)
    if not all(key.isdecimal() for key in entries):
        raise schema.SettingsError("must have whole numbers as its keys.")
    return {int(key): schema.text(entry) for key, entry in entries.items()}


@dataclass(frozen=True, kw_only=True)
class Status:
    """A register whose bits or values void some of the inputs."""

    register: Annotated[int, ADDRESS]
    function: Annotated[int, schema.integer(1, 4)] = 3
    inputs: Annotated[tuple[str, ...], schema.list_of(schema.text)]
    bits: Annotated[dict[int, str], _numbered] = field(default_factory=dict)
    values: Annotated[dict[int, str], _numbered] = field(default_factory=dict)
    healthy: Annotated[int, ADDRESS] = 0
    clear_by_reading: Annotated[tuple[int, ...] | None, schema.list_of(ADDRESS, 2)] = None
    clear_by_coil: Annotated[int | None, ADDRESS] = None
    each: bool = False  # the inputs have one register each, counting up
    optional: bool = False  # not every model has it
    open_input: bool = False

    @property
    def block(self) -> Block:
        return Block(self.function, self.register, self.register + 1)

    def faults(self, word: int) -> list[str]:
        found = [meaning for bit, meaning in self.bits.items() if word >> bit & 1]
        return [*found, self.values[word]] if word in self.values else found


@dataclass(frozen=True, kw_only=True)
class InputRange:
    """What an input's counts mean while it is set to this range."""

    scale: float
    offset: float = 0.0
    unit: str
    missing: Annotated[tuple[float, ...] | None, schema.list_of(schema.number())] = None

    def of(self, register: Register) -> Register:
        return replace(register, **vars(self))


@dataclass(frozen=True, kw_only=True)
class Sign:
    """A register by which `daq scan` knows the instrument: surely by its `values`, or perhaps by a plausible one."""

    register: Annotated[int, ADDRESS]
    function: Annotated[int, FUNCTION] = 3
    values: Annotated[tuple[int, ...], schema.list_of(ADDRESS)] = ()
    between: Annotated[tuple[int, ...], schema.list_of(ADDRESS, 2)] = (0, 65535)

    def fits(self, word: int) -> bool:
        return word in self.values if self.values else self.between[0] <= word <= self.between[1]


def _ranges(value: object) -> dict[int, InputRange]:
    errors, ranges = schema.SettingsError(), {}
    for code, entry in schema.mapping(value).items():
        with errors.collect(code):
            if not re.fullmatch(r"0x[0-9A-Fa-f]{1,4}|0|[1-9]\d{0,4}", code):
                raise schema.SettingsError("is no range code. Write it like 14 or 0x0E.")
            ranges[int(code, 0)] = schema.read(InputRange, entry)
    errors.raise_if_any()
    return ranges


def _statuses(value: object) -> tuple[Status, ...]:
    found: list[Status] = []
    for status in schema.list_of(schema.table(Status))(value):
        apart = (replace(status, register=status.register + n, inputs=(name,)) for n, name in enumerate(status.inputs))
        found += apart if status.each else [status]
    return tuple(found)


def _inputs(value: object) -> dict[str, Register]:
    errors, inputs = schema.SettingsError(), {}
    for name, entry in schema.mapping(value).items():
        with errors.collect(name):
            inputs[name] = schema.read(Register, entry)
    errors.raise_if_any()
    return inputs


def _block(value: object) -> Block:
    function, first, last = schema.list_of(ADDRESS, 3)(value)
    if not 0 <= last - first < 125:
        raise schema.SettingsError("must be [function, first register, last register], 125 registers at most.")
    return Block(FUNCTION(function), first, last + 1)


@dataclass(frozen=True, kw_only=True)
class Profile(LineSettings):
    title: str
    max_registers: Annotated[int, MAX_REGISTERS] = 125
    read_together: Annotated[tuple[Block, ...], schema.list_of(_block)] = ()
    serial: Annotated[Block | None, _block] = None
    inputs: Annotated[dict[str, Register], _inputs]
    ranges: Annotated[dict[int, InputRange], _ranges] = field(default_factory=dict)
    status: Annotated[tuple[Status, ...], _statuses] = ()
    identify: Annotated[tuple[Sign, ...], schema.list_of(schema.table(Sign))] = ()

    def __post_init__(self) -> None:
        for name in (name for status in self.status for name in status.inputs if name not in self.inputs):
            raise schema.SettingsError(f"{name!r} is no input. {schema.suggest(name, self.inputs)}", "status")


def built_in() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def load(value: object) -> Profile:
    """A built-in profile by its name, or a user's by its path."""
    if schema.text(value).endswith(".toml"):
        file = schema.path(value)
    else:
        file = _FOLDER / f"{schema.choice(built_in(), 'a known profile')(value)}.toml"
    with schema.open_toml(file) as document:
        return schema.read(Profile, document)
