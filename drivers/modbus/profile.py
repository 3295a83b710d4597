"""Instrument profiles: data files that name a device's inputs and say how it reports faults."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated

from drivers.common import schema
from drivers.common.ports import LineSettings
from drivers.modbus.registers import (
    ADDRESS,
    FUNCTION,
    MOST_REGISTERS,
    READ_COILS,
    READ_HOLDING_REGISTERS,
    READ_INPUT_REGISTERS,
    Block,
    Register,
)

_FOLDER = Path(__file__).with_name("profiles")
MAX_REGISTERS = schema.integer(1, MOST_REGISTERS)


def _numbered(value: object) -> dict[int, str]:
    entries = schema.mapping(value)
    if not all(key.isdecimal() for key in entries):
        raise schema.SettingsError("must have whole numbers as its keys.")
    return {int(key): schema.text(entry) for key, entry in entries.items()}


@dataclass(frozen=True, kw_only=True)
class Status:
    """Describes a register whose bits or values void some of the inputs."""

    register: Annotated[int, ADDRESS]
    function: Annotated[int, schema.integer(READ_COILS, READ_INPUT_REGISTERS)] = READ_HOLDING_REGISTERS
    inputs: Annotated[tuple[str, ...], schema.list_of(schema.text)]
    bits: Annotated[dict[int, str], _numbered] = field(default_factory=dict)
    values: Annotated[dict[int, str], _numbered] = field(default_factory=dict)
    enables: bool = False  # it has a bit for each of the inputs, from the lowest, which is set while that is on
    enabling_bit: Annotated[int | None, schema.integer(0, 15)] = None  # the same, for all its inputs
    healthy: Annotated[int, ADDRESS] = 0  # what a simulator serves
    clear_by_reading: Annotated[tuple[int, ...] | None, schema.list_of(ADDRESS, 2)] = None  # first and last bit
    clear_by_coil: Annotated[int | None, ADDRESS] = None
    each: bool = False  # the inputs have one register each, counting up
    optional: bool = False  # not every model has it
    open_input: bool = False  # its faults mean a broken wire, not a broken device

    @cached_property
    def block(self) -> Block:
        return Block(self.function, self.register, self.register + 1)

    def faults(self, word: int) -> list[str]:
        """Name the faults that the register reports while it holds `word`."""
        faults = [meaning for bit, meaning in self.bits.items() if (word >> bit) & 1]
        if self.enabling_bit is not None and not (word >> self.enabling_bit) & 1:
            faults.append("this input is switched off")
        if word in self.values:
            faults.append(self.values[word])
        return faults


@dataclass(frozen=True, kw_only=True)
class InputRange:
    """Says what an input's counts mean while it is set to this range."""

    scale: float
    offset: float = 0.0
    unit: str
    missing: Annotated[tuple[float, ...] | None, schema.list_of(schema.number())] = None

    def applied_to(self, register: Register) -> Register:
        return replace(register, scale=self.scale, offset=self.offset, unit=self.unit, missing=self.missing)


@dataclass(frozen=True, kw_only=True)
class IdentityRegister:
    """Lets `daq scan` know the instrument: surely by one of its `values`, or perhaps by a value `between` two."""

    register: Annotated[int, ADDRESS]
    function: Annotated[int, FUNCTION] = READ_HOLDING_REGISTERS
    values: Annotated[tuple[int, ...], schema.list_of(ADDRESS)] = ()
    between: Annotated[tuple[int, ...], schema.list_of(ADDRESS, 2)] = (0, 0xFFFF)

    def fits(self, word: int) -> bool:
        if self.values:
            return word in self.values
        lowest, highest = self.between
        return lowest <= word <= highest


def _ranges(value: object) -> dict[int, InputRange]:
    errors = schema.SettingsError()
    ranges = {}
    for code, entry in schema.mapping(value).items():
        with errors.collect(code):
            if not re.fullmatch(r"0x[0-9A-Fa-f]{1,4}|0|[1-9]\d{0,4}", code):
                raise schema.SettingsError("is no range code. Write it like 14 or 0x0E.")
            ranges[int(code, 0)] = schema.read(InputRange, entry)
    errors.raise_if_any()
    return ranges


def _statuses(value: object) -> tuple[Status, ...]:
    """Read the [[status]] tables. One with `each` or `enables` becomes one status for each of its inputs."""
    statuses = []
    for status in schema.list_of(schema.table(Status))(value):
        if status.each:
            for register, name in enumerate(status.inputs, status.register):
                statuses.append(replace(status, register=register, inputs=(name,)))
        elif status.enables:
            for bit, name in enumerate(status.inputs):
                statuses.append(replace(status, enabling_bit=bit, inputs=(name,)))
        else:
            statuses.append(status)
    return tuple(statuses)


def _inputs(value: object) -> dict[str, Register]:
    errors = schema.SettingsError()
    inputs = {}
    for name, entry in schema.mapping(value).items():
        with errors.collect(name):
            inputs[name] = schema.read(Register, entry)
    errors.raise_if_any()
    return inputs


def _block(value: object) -> Block:
    function, first, last = schema.list_of(ADDRESS, 3)(value)
    if not 0 <= last - first < MOST_REGISTERS:
        raise schema.SettingsError(
            f"must be [function, first register, last register], {MOST_REGISTERS} registers at most."
        )
    return Block(FUNCTION(function), first, last + 1)


@dataclass(frozen=True, kw_only=True)
class Profile(LineSettings):
    """Describes one model of instrument: its factory's serial settings, its inputs and its status registers."""

    title: str
    max_registers: Annotated[int, MAX_REGISTERS] = MOST_REGISTERS
    read_together: Annotated[tuple[Block, ...], schema.list_of(_block)] = ()
    serial: Annotated[Block | None, _block] = None
    inputs: Annotated[dict[str, Register], _inputs]
    ranges: Annotated[dict[int, InputRange], _ranges] = field(default_factory=dict)
    common_range_register: Annotated[int | None, ADDRESS] = None  # of models that have none for each input
    status: Annotated[tuple[Status, ...], _statuses] = ()
    identify: Annotated[tuple[IdentityRegister, ...], schema.list_of(schema.table(IdentityRegister))] = ()

    def __post_init__(self) -> None:
        for status in self.status:
            for name in status.inputs:
                if name not in self.inputs:
                    raise schema.SettingsError(f"{name!r} is no input. {schema.suggest(name, self.inputs)}", "status")


def built_in() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def load(value: object) -> Profile:
    """Read a built-in profile by its name, or a user's by its path."""
    if schema.text(value).endswith(".toml"):
        file = schema.path(value)
    else:
        file = _FOLDER / f"{schema.choice(built_in(), 'a known profile')(value)}.toml"
    with schema.open_toml(file) as document:
        return schema.read(Profile, document)
