"""Register maps: what a value's words mean, and the fewest requests that fetch them."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from drivers.common import schema

FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
ADDRESS = schema.integer(0, 65535)
FUNCTION = schema.choice((3, 4))

_NO_VALUE = {"int16": (-0x8000,), "int32": (-0x80000000,)}
_WIDEST_GAP = 16  # registers; reading this many unused ones takes about as long as another request
_DIVISORS = {0.1: 10, 0.01: 100, 0.001: 1000}


@dataclass(frozen=True, kw_only=True)
class Register:
    """One value in a device's registers: (raw × scale + offset) in `unit`."""

    register: Annotated[int, ADDRESS]
    type: Annotated[str, schema.choice(FORMATS)]
    function: Annotated[int, FUNCTION] = 3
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
        if self.register + self.width > 65536:
            raise schema.SettingsError("leaves no room for a second word.", "register")

    @property
    def width(self) -> int:
        return 1 if self.type.endswith("16") else 2

    @property
    def block(self) -> "Block":
        """The registers that must come in one request: a value and its scale may change together."""
        ends = [self.register, self.register + self.width - 1]
        if self.decimals_register is not None:
            ends.append(self.decimals_register)
        return Block(self.function, min(ends), max(ends) + 1)

    @property
    def range_block(self) -> "Block | None":
        return None if self.range_register is None else Block(3, self.range_register, self.range_register + 1)

    def is_missing(self, raw: float) -> bool:
        codes = _NO_VALUE.get(self.type, ()) if self.missing is None else self.missing
        return raw in codes or not math.isfinite(raw)

    def scaled(self, raw: float, decimals: int = 0) -> float:
        if self.scale == 1 and not self.offset and not decimals:
            return raw
        if not self.offset and not decimals and (divisor := _DIVISORS.get(self.scale)) and raw % 1 == 0:
            return raw / divisor
        return float(f"{raw * self.scale / 10.0**decimals + self.offset:.12g}")  # 253 × 0.1 is 25.3


def decode(words: Sequence[int], kind: str, order: str) -> float:
    if order == "ABCD" and len(words) == 1:  # most are
        return float(words[0] - 65536 if kind == "int16" and words[0] > 32767 else words[0])
    if order in ("CDAB", "DCBA"):
        words = words[::-1]
    data = struct.pack(f"{'<' if order in ('BADC', 'DCBA') else '>'}{len(words)}H", *words)
    value: float = struct.unpack(FORMATS[kind], data)[0]
    if kind == "float32" and abs(value) < 1e38:
        short = float(f"{value:.7g}")  # 812.3 was meant, not 812.2999878
        if struct.pack(">f", short) == data:
            return short
    return float(value)


class Block(NamedTuple):
    function: int
    start: int
    stop: int

    def holds(self, other: "Block") -> bool:
        return self.function == other.function and self.start <= other.start and other.stop <= self.stop


def plan(needed: Iterable[Block], limit: int, gap: int = _WIDEST_GAP) -> list[Block]:
    """Merge blocks up to `gap` registers apart into requests of at most `limit` registers."""
    requests: list[Block] = []
    for block in sorted(set(needed)):
        if requests and (last := requests[-1]).function == block.function:
            stop = max(last.stop, block.stop)
            if last.holds(block) or (block.start - last.stop <= gap and stop - last.start <= limit):
                requests[-1] = last._replace(stop=stop)
                continue
        requests.append(block)
    return requests
