"""Units as people spell them, and the quantities that a channel can be."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

IRRADIANCES = ("ghi", "dni", "dhi", "poa", "poa_diffuse")
TEMPERATURES = ("temp_air", "temperature")
STORED_UNIT = {
    **dict.fromkeys(IRRADIANCES, "W/m²"),
    **dict.fromkeys(TEMPERATURES, "°C"),
    "relative_humidity": "%",
    "wind_speed": "m/s",
    "flow": "L/min",
    "other": "",
}


class Affine(NamedTuple):
    gain: float = 1.0
    offset: float = 0.0

    def then(self, other: "Affine") -> "Affine":
        return Affine(self.gain * other.gain, self.offset * other.gain + other.offset)

    def inverse(self) -> "Affine":
        return Affine(1 / self.gain, -self.offset / self.gain)


class _Unit(NamedTuple):
    symbol: str
    base: str
    to_base: Affine


# Symbol, base unit, factor, other spellings.
_TABLE = (
    ("W/m²", "W/m²", 1, "wm-2 watt/m2 watts/m2 watts/meter2 w/meter2 w/sqm w/qm wm2"),
    ("kW/m²", "W/m²", 1000, "kwm-2"),
    ("mW/cm²", "W/m²", 10, ""),
    ("°C", "°C", 1, "c degc celsius degreec degreesc degreecelsius degreescelsius oc"),
    ("K", "°C", 1, "kelvin degk °k"),
    ("°F", "°C", 5 / 9, "f degf fahrenheit degreesf"),
    ("%", "%", 1, "percent pct %rh rh% rh"),
    ("fraction", "%", 100, "1 0-1"),
    ("m/s", "m/s", 1, "ms-1 mps m/sec meters/second meter/second metres/second"),
    ("km/h", "m/s", 1 / 3.6, "kmh kph kmh-1 km/hr"),
    ("mph", "m/s", 0.44704, "miles/hour"),
    ("knots", "m/s", 1852 / 3600, "kn kt knot"),
    ("L/min", "L/min", 1, "lpm lmin-1 liters/minute litres/minute"),
    ("L/s", "L/min", 60, "lps ls-1 l/sec"),
    ("L/h", "L/min", 1 / 60, "lph lh-1 l/hr"),
    ("m³/h", "L/min", 1000 / 60, "m3h-1 m3/hr"),
    ("m³/s", "L/min", 60000, "m3s-1"),
    ("gpm", "L/min", 3.785411784, "gal/min"),
    ("mV", "mV", 1, "millivolt millivolts mvolts mvdc"),
    ("V", "mV", 1000, "volt volts vdc"),
    ("µV", "mV", 0.001, "uv microvolt microvolts"),
    ("mA", "mA", 1, "milliamp milliamps madc"),
    ("A", "mA", 1000, "amp amps adc"),
)
_OFFSETS = {"K": -273.15, "°F": -160 / 9}


def _key(spelling: str) -> str:
    plain = unicodedata.normalize("NFKC", spelling.replace("º", "°").replace("˚", "°")).lower()
    return re.sub(r"[\s^*·_{}]|(?<!\d)\.", "", plain.replace("−", "-").replace("μ", "u"))


_UNITS = {
    _key(spelling): _Unit(symbol, base, Affine(factor, _OFFSETS.get(symbol, 0)))
    for symbol, base, factor, others in _TABLE
    for spelling in (symbol, *others.split())
}


def _parse(spelling: str) -> _Unit:
    """A known unit, perhaps with a multiplier as in "10 µV". Any other converts only to itself."""
    if unit := _UNITS.get(_key(spelling)):
        return unit
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d{1,2})?)\s*(\D.*)", spelling)
    if match and float(match[1]) > 0 and (unit := _UNITS.get(_key(match[2]))):
        return _Unit(spelling, unit.base, Affine(float(match[1])).then(unit.to_base))
    return _Unit(spelling, spelling, Affine())


@lru_cache(maxsize=1024)
def conversion(source: str, target: str) -> Affine | None:
    """From one unit to another, or None if they measure different things."""
    given, wanted = _parse(source), _parse(target)
    if given.base != wanted.base:
        return None
    return Affine() if given.to_base == wanted.to_base else given.to_base.then(wanted.to_base.inverse())


def is_known(spelling: str) -> bool:
    return _key(_parse(spelling).base) in _UNITS


def symbol(spelling: str) -> str:
    return _parse(spelling).symbol


def convertible_to(target: str) -> list[str]:
    return [name for name, *_ in _TABLE if conversion(name, target)]
