"""Instrument profiles: data files that name a device's inputs and say how it reports faults."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from drivers import schema
from drivers.modbus.registers import ADDRESS, FUNCTION, Block, Register
from drivers.ports import LineSettings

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
    function: Annotated[int, FUNCTION] = 3
    inputs: Annotated[tuple[str, ...], schema.list_of(schema.text)]
    bits: Annotated[dict[int, str], _numbered] = field(default_factory=dict)
    values: Annotated[dict[int, str], _numbered] = field(default_factory=dict)
    healthy: Annotated[int, ADDRESS] = 0
    clear_by_reading: Annotated[tuple[int, ...] | None, schema.list_of(ADDRESS, 2)] = None
    clear_by_coil: Annotated[int | None, ADDRESS] = None

    @property
    def block(self) -> Block:
        return Block(self.function, self.register, self.register + 1)

    def faults(self, word: int) -> list[str]:
        found = [meaning for bit, meaning in self.bits.items() if word >> bit & 1]
        return [*found, self.values[word]] if word in self.values else found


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
    inputs: Annotated[dict[str, Register], _inputs]
    status: Annotated[tuple[Status, ...], schema.list_of(schema.table(Status))] = ()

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
