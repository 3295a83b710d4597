"""Input ranges, and the four formats in which a module writes its readings."""

import re
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from drivers.common.base import Fault, Sample


class Format(IntEnum):
    """Says how a module writes its readings. The numbers are the lowest two bits of its configuration."""

    ENGINEERING = 0
    PERCENT = 1
    HEX = 2
    OHMS = 3  # only on the ranges of resistance thermometers


class Range(NamedTuple):
    """Describes what an input measures while it is set to one of the module's range codes."""

    low: float
    high: float
    unit: str
    thermocouple: str = ""  # its type, if the module itself converts to °C
    is_unsigned: bool = False  # in per cent and hex it is spread over the whole scale, from `low`
    has_known_scale: bool = True  # in per cent and hex


def _bipolar(limit: float, unit: str) -> Range:
    return Range(-limit, limit, unit)


def _unipolar(limit: float, unit: str) -> Range:
    return Range(0, limit, unit, has_known_scale=False)


CURRENT_LOOP = Range(4, 20, "mA", is_unsigned=True)
RTD_CODES = (*range(0x20, 0x30), *range(0x80, 0x84))
OHMS = Range(0, 4000, "ohm")  # what such a range gives in the format of that name

_SHARED_RANGES = {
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
}
ADAM_RANGES = _SHARED_RANGES | {
    0x0E: Range(0, 760, "°C", "J"),
    0x0F: Range(0, 1370, "°C", "K"),
    0x10: Range(-100, 400, "°C", "T"),
    0x11: Range(0, 1000, "°C", "E"),
    0x12: Range(500, 1750, "°C", "R"),
    0x13: Range(500, 1750, "°C", "S"),
    0x14: Range(500, 1800, "°C", "B"),
    0x15: _bipolar(15, "V"),
    # Resistance thermometers. The limits of each code differ between models, so these are the widest.
    **dict.fromkeys(range(0x20, 0x2E), Range(-200, 600, "°C", has_known_scale=False)),
    0x48: _unipolar(10, "V"),
    0x49: _unipolar(5, "V"),
    0x4A: _unipolar(1, "V"),
    0x4B: _unipolar(500, "mV"),
    0x4C: _unipolar(150, "mV"),
    0x4D: _unipolar(20, "mA"),
    0x55: _unipolar(15, "V"),
}
ICP_DAS_RANGES = _SHARED_RANGES | {
    0x0E: Range(-210, 760, "°C", "J"),
    0x0F: Range(-270, 1372, "°C", "K"),
    0x10: Range(-270, 400, "°C", "T"),
    0x11: Range(-270, 1000, "°C", "E"),
    0x12: Range(0, 1768, "°C", "R"),
    0x13: Range(0, 1768, "°C", "S"),
    0x14: Range(0, 1820, "°C", "B"),
    0x15: Range(-270, 1300, "°C", "N"),
    0x16: Range(0, 2320, "°C", "C"),
    0x17: Range(-200, 800, "°C", "L"),
    0x18: Range(-200, 100, "°C", "M"),
    0x19: Range(-200, 900, "°C", "L"),
    0x1A: Range(0, 20, "mA", is_unsigned=True),
    # Resistance thermometers.
    0x20: Range(-100, 100, "°C"),
    0x21: Range(0, 100, "°C"),
    0x22: Range(0, 200, "°C"),
    0x23: Range(0, 600, "°C"),
    0x24: Range(-100, 100, "°C"),
    0x25: Range(0, 100, "°C"),
    0x26: Range(0, 200, "°C"),
    0x27: Range(0, 600, "°C"),
    0x28: Range(-80, 100, "°C"),
    0x29: Range(0, 100, "°C"),
    0x2A: Range(-200, 600, "°C"),
    0x2B: Range(-20, 150, "°C"),
    0x2C: Range(0, 200, "°C"),
    0x2D: Range(-20, 150, "°C"),
    0x2E: Range(-200, 200, "°C"),
    0x2F: Range(-200, 200, "°C"),
    0x80: Range(-200, 600, "°C"),
    0x81: Range(-200, 600, "°C"),
    0x82: Range(-50, 150, "°C"),
    0x83: Range(-60, 180, "°C"),
}


class Maker(Enum):
    """Says whose range codes and fault codes a module uses."""

    ADVANTECH = auto()
    ICP_DAS = auto()
    UNKNOWN = auto()

    @classmethod
    def of(cls, name: str) -> "Maker":
        """Tell the maker by the module's name, which is its model unless a user has changed it."""
        if re.fullmatch(r"(ADAM-?)?4[01]1\d[A-Z]?\+?", name.strip()):
            return cls.ADVANTECH
        if re.fullmatch(r"([IM]-?)?70[0-3]\d[A-Z]{0,3}(-\w+)?", name.strip()):
            return cls.ICP_DAS
        return cls.UNKNOWN

    def range_of(self, code: int) -> Range | None:
        """Look a range code up. Where the makers differ and the name is unknown, ICP DAS, who allows renaming, wins."""
        if self == Maker.ADVANTECH:
            return ADAM_RANGES.get(code)
        if self == Maker.ICP_DAS:
            return ICP_DAS_RANGES.get(code)
        return ICP_DAS_RANGES.get(code) or ADAM_RANGES.get(code)


class _OutOfRange(NamedTuple):
    fault: Fault
    detail: str


_OVER = _OutOfRange(Fault.OPEN_INPUT, "The input is open or above its range. Check the sensor's wires.")
_UNDER = _OutOfRange(
    Fault.OVERLOAD,
    "The input is below its range. Check the polarity, or whether a Pt100 is shorted; ADAM types J and K stop at 0 °C.",
)
_DECIMAL_CODES = {"+9999": _OVER, "+9999.9": _OVER, "+888888": _OVER, "-0000": _UNDER, "-9999.9": _UNDER}
_PERCENT_CODES = _DECIMAL_CODES | {"+999.99": _OVER, "-999.99": _UNDER}
_HEX_CODES = {"7FFF": _OVER, "8000": _UNDER}
_ADAM_TEMPERATURE_HEX_CODES = {"FFFF": _OVER, "0000": _UNDER}
_AMBIGUOUS = _OutOfRange(
    Fault.OPEN_INPUT, "The reading may be a fault code. Check the sensor's wires; set the module to engineering units."
)

_ABSOLUTE_ZERO = -273.15  # °C
_HEADROOM = 1.2  # a temperature or a loop's current may be read up to so many times the end of its range

# Fields have a fixed width, but for the fault codes of a sign and four digits. An input that is off is left blank.
_DECIMAL_FIELD = re.compile(r"[+-]\d{4}(?=[+-]| {7}|$)|.{7}")
_HEX_FIELD = re.compile(".{4}")
_DECIMAL_NUMBER = re.compile(r"[+-](?=.{6}$)\d+\.\d+")
_HEX_NUMBER = re.compile("[0-9A-Fa-f]{4}")
_OUT_OF_STEP = re.compile(r".[+-]\d|\d[+-]")  # a field that holds the start of another


def split(data: str, form: Format) -> list[str] | None:
    """Cut a data reply into its fields, sound or not. Returns None if it is unsure which input each belongs to."""
    fields: list[str] = (_HEX_FIELD if form == Format.HEX else _DECIMAL_FIELD).findall(data)
    if not fields or "".join(fields) != data or any(map(_OUT_OF_STEP.search, fields)):
        return None
    return fields


def convert(field: str, form: Format, span: Range, maker: Maker) -> Sample:
    """Turn one field of a data reply into a sample."""
    if field.isspace():
        return Sample.missing(Fault.NO_VALUE, "The input is switched off in the module.", span.unit)
    if code := _fault_code(field.upper(), form, span, maker):
        return Sample.missing(code.fault, code.detail, span.unit)
    if form in (Format.PERCENT, Format.HEX) and not span.has_known_scale:
        detail = "The scale of this range is unknown in per cent and hex. Set the module to engineering units."
        return Sample.missing(Fault.REFUSED, detail, span.unit)
    no_reading = f'The module sends "{field}", which is no reading. Check the sensor and its wires.'
    if not (_HEX_NUMBER if form == Format.HEX else _DECIMAL_NUMBER).fullmatch(field):
        return Sample.missing(Fault.DEVICE_FAULT, no_reading, span.unit)
    value = _value(field, form, span)
    if span.unit == "°C":
        if not _ABSOLUTE_ZERO < value <= _HEADROOM * span.high:
            return Sample.missing(Fault.DEVICE_FAULT, no_reading, span.unit)
    elif abs(value) > span.high * (_HEADROOM if span.unit == "mA" and span.low >= 0 else 1):
        extent = f"±{span.high:g}" if span.low < 0 else f"{span.low:g} to {span.high:g}"
        detail = f"The signal is beyond the {extent} {span.unit} range. Choose a wider one."
        return Sample(value, span.unit, Fault.OVERLOAD, detail)
    return Sample(value, span.unit)


def _value(field: str, form: Format, span: Range) -> float:
    if form in (Format.ENGINEERING, Format.OHMS):
        return float(field)
    if span.is_unsigned:
        share = float(field) / 100 if form == Format.PERCENT else int(field, 16) / 0xFFFF
        return span.low + (span.high - span.low) * share
    reach = max(span.high, -span.low)
    if form == Format.PERCENT:
        return float(field) * reach / 100
    counts = int.from_bytes(bytes.fromhex(field), signed=True)
    return counts * reach / (0x7FFF if counts > 0 else 0x8000)


def _fault_code(field: str, form: Format, span: Range, maker: Maker) -> _OutOfRange | None:
    if form in (Format.ENGINEERING, Format.OHMS):
        return _DECIMAL_CODES.get(field)
    if form == Format.PERCENT:
        return _PERCENT_CODES.get(field)
    if span.is_unsigned:  # the scale ends where the range does, so a broken loop reads as 4 mA
        return _AMBIGUOUS if field == "FFFF" or (field == "0000" and span.low > 0) else None
    if span.unit == "°C" and field in _ADAM_TEMPERATURE_HEX_CODES:
        if maker == Maker.ADVANTECH:
            return _ADAM_TEMPERATURE_HEX_CODES[field]
        if maker == Maker.UNKNOWN:
            return _AMBIGUOUS
    return _HEX_CODES.get(field)
