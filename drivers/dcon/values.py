"""Input ranges, and the three formats in which a module writes its readings."""

import re
from enum import IntEnum
from typing import NamedTuple

from drivers.common.base import Fault, Sample


class Format(IntEnum):
    """Says how a module writes its readings. The numbers are the lowest two bits of its configuration."""

    ENGINEERING = 0
    PERCENT = 1
    HEX = 2


class Range(NamedTuple):
    """Describes what an input measures while it is set to one of the module's range codes."""

    low: float
    high: float
    unit: str
    thermocouple: str = ""  # its type, if the module itself converts to °C


def _bipolar(limit: float, unit: str) -> Range:
    return Range(-limit, limit, unit)


CURRENT_LOOP = Range(4, 20, "mA")  # the only range that is spread over the whole scale, without a sign

ADAM_RANGES = {
    0x00: _bipolar(15, "mV"),
    0x01: _bipolar(50, "mV"),
    0x02: _bipolar(100, "mV"),
    0x03: _bipolar(500, "mV"),
    0x04: _bipolar(1, "V"),
    0x05: _bipolar(2.5, "V"),
    0x06: _bipolar(20, "mA"),
    0x07: CURRENT_LOOP,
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


class _OutOfRange(NamedTuple):
    fault: Fault
    detail: str


_OVER = _OutOfRange(Fault.OPEN_INPUT, "The input is open or above its range. Check the sensor's wires.")
_UNDER = _OutOfRange(
    Fault.OVERLOAD, "The input is below its range. Check the polarity; ADAM types J and K stop at 0 °C."
)
_DECIMAL_CODES = {"+9999": _OVER, "+9999.9": _OVER, "+888888": _OVER, "-0000": _UNDER, "-9999.9": _UNDER}
_PERCENT_CODES = _DECIMAL_CODES | {"+999.99": _OVER, "-999.99": _UNDER}
_HEX_CODES = {"7FFF": _OVER, "8000": _UNDER}
_ADAM_THERMOCOUPLE_HEX_CODES = {"FFFF": _OVER, "0000": _UNDER}

# A channel that is switched off is left blank.
_DECIMAL_FIELD = re.compile(r"[+-][^+\- ]*| {7}")
_HEX_FIELD = re.compile(r"[0-9A-Fa-f]{4}| {4}")
_NUMBER = re.compile(r"[+-](?=.{6}$)\d+\.\d+")


def split(data: str, form: Format) -> list[str] | None:
    """Cut a data reply into its fields. Returns None if it is damaged.

    Fault codes are shorter than values and parse as numbers, so fields are cut at the signs and
    compared as text.
    """
    if form == Format.HEX:
        fields = _HEX_FIELD.findall(data)
    else:
        fields = _DECIMAL_FIELD.findall(data)
        if not all(field in _DECIMAL_CODES or field.isspace() or _NUMBER.fullmatch(field) for field in fields):
            return None
    if not fields or "".join(fields) != data:
        return None
    return fields


def convert(field: str, form: Format, span: Range, adam: bool) -> Sample:
    """Turn one field of a data reply into a sample. `adam` is false for a module of ICP DAS."""
    if field.isspace():
        return Sample.missing(Fault.NO_VALUE, "The input is switched off in the module.", span.unit)
    if code := _fault_code(field, form, span, adam):
        return Sample.missing(code.fault, code.detail, span.unit)
    if form == Format.ENGINEERING:
        return Sample(float(field), span.unit)
    if span == CURRENT_LOOP:
        share = float(field) / 100 if form == Format.PERCENT else int(field, 16) / 0xFFFF
        return Sample(span.low + (span.high - span.low) * share, span.unit)
    if form == Format.PERCENT:
        return Sample(float(field) * span.high / 100, span.unit)
    counts = int.from_bytes(bytes.fromhex(field), signed=True)
    full_scale = 0x7FFF if counts > 0 else 0x8000
    return Sample(counts * span.high / full_scale, span.unit)


def _fault_code(field: str, form: Format, span: Range, adam: bool) -> _OutOfRange | None:
    if form == Format.ENGINEERING:
        return _DECIMAL_CODES.get(field)
    if form == Format.PERCENT:
        return _PERCENT_CODES.get(field)
    if adam and span.thermocouple:
        return _ADAM_THERMOCOUPLE_HEX_CODES.get(field.upper())
    if span == CURRENT_LOOP:
        return None
    return _HEX_CODES.get(field.upper())
