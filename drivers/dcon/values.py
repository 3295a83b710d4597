"""Input ranges, and the three formats in which a module writes its readings."""

import re
from enum import IntEnum
from typing import NamedTuple

from drivers.common.base import Fault, Sample


class Format(IntEnum):
    ENGINEERING = 0
    PERCENT = 1
    HEX = 2


class Range(NamedTuple):
    low: float
    high: float
    unit: str
    thermocouple: str = ""


def _bipolar(limit: float, unit: str) -> Range:
    return Range(-limit, limit, unit)


ADAM_RANGES = {
    0x00: _bipolar(15, "mV"),
    0x01: _bipolar(50, "mV"),
    0x02: _bipolar(100, "mV"),
    0x03: _bipolar(500, "mV"),
    0x04: _bipolar(1, "V"),
    0x05: _bipolar(2.5, "V"),
    0x06: _bipolar(20, "mA"),
    0x07: Range(4, 20, "mA"),
    0x08: _bipolar(10, "V"),
    0x09: _bipolar(5, "V"),
    0x0A: _bipolar(1, "V"),
    0x0B: _bipolar(500, "mV"),
    0x0C: _bipolar(150, "mV"),
    0x0D: _bipolar(20, "mA"),
    0x0E: Range(0, 760, "°C", "J"),
    0x0F: Range(0, 1370, "°C", "K"),
    0x10: Range(-100, 400, "°C", "T"),
    0x11: Range(0, 1000, "°C", "E"),
    0x12: Range(500, 1750, "°C", "R"),
    0x13: Range(500, 1750, "°C", "S"),
    0x14: Range(500, 1800, "°C", "B"),
}
ICP_DAS_RANGES = ADAM_RANGES | {
    0x0E: Range(-210, 760, "°C", "J"),
    0x0F: Range(-270, 1372, "°C", "K"),
    0x10: Range(-270, 400, "°C", "T"),
    0x11: Range(-270, 1000, "°C", "E"),
    0x12: Range(0, 1768, "°C", "R"),
    0x13: Range(0, 1768, "°C", "S"),
    0x14: Range(0, 1820, "°C", "B"),
}

_OVER = (Fault.OPEN_INPUT, "The input is open or above its range. Check the sensor's wires.")
_UNDER = (Fault.OVERLOAD, "The input is below its range. Check the polarity; ADAM types J and K stop at 0 °C.")
_CODES = {"+9999": _OVER, "+9999.9": _OVER, "+888888": _OVER, "-0000": _UNDER, "-9999.9": _UNDER}
_FIELD = re.compile(r"[+-][^+\- ]*| {7}")  # a channel that is switched off is left blank
_NUMBER = re.compile(r"[+-](?=.{6}$)\d+\.\d+")


def split(data: str, form: Format) -> list[str] | None:
    """The fields of a data reply, or None if it is damaged.

    Fault codes are shorter than values and parse as numbers, so fields are cut at the signs and
    compared as text.
    """
    if form == Format.HEX:
        return re.findall("....", data) if re.fullmatch(r"(?:[0-9A-Fa-f]{4}| {4})+", data) else None
    fields = _FIELD.findall(data)
    sound = all(field in _CODES or field.isspace() or _NUMBER.fullmatch(field) for field in fields)
    return fields if fields and sound and "".join(fields) == data else None


def convert(field: str, form: Format, span: Range, adam: bool) -> Sample:
    if field.isspace():
        return Sample.missing(Fault.NO_VALUE, "The input is switched off in the module.", span.unit)
    code = _hex_code(field.upper(), span, adam) if form == Format.HEX else _CODES.get(field)
    if form == Format.PERCENT and field.endswith("999.99"):
        code = _OVER if field[0] == "+" else _UNDER
    if code:
        return Sample.missing(*code, span.unit)
    if form == Format.ENGINEERING:
        return Sample(float(field), span.unit)
    if span.low == 4:  # 4-20 mA is spread over the whole scale, without a sign
        share = float(field) / 100 if form == Format.PERCENT else int(field, 16) / 65535
        return Sample(4 + 16 * share, span.unit)
    if form == Format.PERCENT:
        return Sample(float(field) * span.high / 100, span.unit)
    counts = int.from_bytes(bytes.fromhex(field), signed=True)
    return Sample(counts * span.high / (32767 if counts > 0 else 32768), span.unit)


def _hex_code(field: str, span: Range, adam: bool) -> tuple[Fault, str] | None:
    if adam and span.thermocouple:
        return {"FFFF": _OVER, "0000": _UNDER}.get(field)
    return None if span.low == 4 else {"7FFF": _OVER, "8000": _UNDER}.get(field)
