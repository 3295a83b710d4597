"""Register maps: what a value's words mean, and the fewest requests that fetch them."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

from drivers.common import schema, units

# The function codes of Modbus that are used here.
READ_COILS = 1
READ_DISCRETE_INPUTS = 2
READ_HOLDING_REGISTERS = 3
READ_INPUT_REGISTERS = 4
WRITE_COIL = 5
REGISTER_FUNCTIONS = (READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS)

LAST_REGISTER = 0xFFFF
MOST_REGISTERS = 125  # in one request
RTU_ADDRESSES = range(1, 248)  # of devices

FORMATS = {  # by type, for `struct`
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "int64": ">q",
    "uint64": ">Q",
    "float64": ">d",
}
WIDTHS = {kind: struct.calcsize(form) // 2 for kind, form in FORMATS.items()}  # in registers
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
ADDRESS = schema.integer(0, LAST_REGISTER)
FUNCTION = schema.choice(REGISTER_FUNCTIONS)

_LOW_WORD_FIRST = ("CDAB", "DCBA")
_LOW_BYTE_FIRST = ("BADC", "DCBA")
_NO_VALUE = {"int16": (-0x8000,), "int32": (-0x80000000,), "int64": (-(2.0**63),), "uint64": (2.0**64,)}
_FULL = {"int16": 0x7FFF, "uint16": 0xFFFF, "int32": 0x7FFFFFFF, "uint32": 0xFFFFFFFF}
_LARGEST_ROUNDED_FLOAT32 = 1e38  # rounding a larger one could take it beyond its type
WIDEST_GAP = 16  # registers; reading this many unused ones takes about as long as another request
_DIVISORS = {0.1: 10, 0.01: 100, 0.001: 1000}  # by scale


class Block(NamedTuple):
    """Names neighbouring registers that one function reads: from `start` up to, but without, `stop`."""

    function: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def holds(self, other: "Block") -> bool:
        return self.function == other.function and self.start <= other.start and other.stop <= self.stop


@dataclass(frozen=True, kw_only=True)
class Register:
    """Describes one value in a device's registers: (raw × scale + offset) in `unit`."""

    register: Annotated[int, ADDRESS]
    type: Annotated[str, schema.choice(FORMATS)]
    function: Annotated[int, FUNCTION] = READ_HOLDING_REGISTERS
    order: Annotated[str, schema.choice(ORDERS)] = "ABCD"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    missing: Annotated[tuple[float, ...] | None, schema.list_of(schema.number())] = None
    decimals_register: Annotated[int | None, ADDRESS] = None
    range_register: Annotated[int | None, ADDRESS] = None  # holds a code among the profile's `ranges`

    def __post_init__(self) -> None:
        if self.scale == 0:
            raise schema.SettingsError("must not be 0.", "scale")
        if self.register + self.width - 1 > LAST_REGISTER:
            raise schema.SettingsError(f"leaves no room for the {self.width} words of its type.", "register")

    @property
    def width(self) -> int:
        return WIDTHS[self.type]

    @property
    def block(self) -> Block:
        """The registers that must come in one request: a value and its scale may change together."""
        ends = [self.register, self.register + self.width - 1]
        if self.decimals_register is not None:
            ends.append(self.decimals_register)
        return Block(self.function, min(ends), max(ends) + 1)

    @property
    def range_block(self) -> Block | None:
        if self.range_register is None:
            return None
        return Block(READ_HOLDING_REGISTERS, self.range_register, self.range_register + 1)

    @cached_property
    def _open_code(self) -> int | None:
        is_resistance = units.conversion(self.unit, "ohm") is not None
        return _FULL.get(self.type) if is_resistance and self.missing is None else None

    @cached_property
    def _missing_codes(self) -> frozenset[float | None]:
        codes = _NO_VALUE.get(self.type, ()) if self.missing is None else self.missing
        return frozenset([*codes, self._open_code])

    def is_missing(self, raw: float) -> bool:
        return raw in self._missing_codes or not math.isfinite(raw)

    def is_open(self, raw: float) -> bool:
        """Tell whether a resistance fills its register. An open sensor's does, and could pass for a temperature."""
        return raw == self._open_code

    def scaled(self, raw: float, decimals: int = 0) -> float:
        """Apply the scale and offset, without the rounding error that would make 253 × 0.1 other than 25.3."""
        if not self.offset and not decimals:  # most values, and quicker than the way through text
            if self.scale == 1:
                return raw
            divisor = _DIVISORS.get(self.scale)
            if divisor and raw % 1 == 0:
                return raw / divisor
        digits = 15 if self.type.endswith("64") else 12
        return float(f"{raw * self.scale / 10.0**decimals + self.offset:.{digits}g}")


def decode(words: Sequence[int], kind: str, order: str) -> float:
    """Read registers as one number of the type `kind`, whose bytes came in this `order`."""
    if order == "ABCD" and len(words) == 1:  # most values, and quicker than `struct`
        word = words[0]
        if kind == "int16" and word >= 0x8000:
            word -= 0x10000
        return float(word)
    if order in _LOW_WORD_FIRST:
        words = words[::-1]
    byte_order = "<" if order in _LOW_BYTE_FIRST else ">"
    data = struct.pack(f"{byte_order}{len(words)}H", *words)
    [value] = struct.unpack(FORMATS[kind], data)
    if kind == "float32" and abs(value) < _LARGEST_ROUNDED_FLOAT32:
        rounded = float(f"{value:.7g}")  # 812.3 was meant, not 812.2999878
        if struct.pack(">f", rounded) == data:
            return rounded
    return float(value)


def plan(needed: Iterable[Block], limit: int, gap: int = WIDEST_GAP) -> list[Block]:
    """Merge blocks up to `gap` registers apart into requests of at most `limit` registers."""
    requests: list[Block] = []
    for block in sorted(set(needed)):
        if requests and requests[-1].function == block.function:
            last = requests[-1]
            merged = last._replace(stop=max(last.stop, block.stop))
            is_near = block.start - last.stop <= gap
            if last.holds(block) or (is_near and merged.size <= limit):
                requests[-1] = merged
                continue
        requests.append(block)
    return requests
