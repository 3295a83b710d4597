"""Units as people spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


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
    ("Hz", "Hz", 1, "1/s"),
    ("MJ/m²", "MJ/m²", 1, "mjm-2 mj/m2/d mj/m2/day mj/m2d"),
    ("kJ/m²", "MJ/m²", 1e-3, "kjm-2"),
    ("J/m²", "MJ/m²", 1e-6, "jm-2"),
    ("J/cm²", "MJ/m²", 0.01, "jcm-2"),
    ("kWh/m²", "MJ/m²", 3.6, "kwhm-2 kwh/m2/d kwh/m2/day kw-hr/m2/day"),
    ("Wh/m²", "MJ/m²", 0.0036, "whm-2 wh/m2/d wh/m2/day"),
    ("cal/cm²", "MJ/m²", 0.04184, "ly langley langleys"),
    ("h", "h", 1, "hr hrs hour hours 時間"),
    ("minutes", "h", 1 / 60, "minute"),
    ("s", "h", 1 / 3600, "sec second seconds"),
    ("hPa", "hPa", 1, "mbar mb"),
    ("kPa", "hPa", 10, ""),
    ("Pa", "hPa", 0.01, ""),
    ("bar", "hPa", 1000, ""),
    ("W", "W", 1, "watt watts"),
    ("kW", "W", 1000, ""),
)
_OFFSETS = {"K": -273.15, "°F": -160 / 9}


def _key(spelling: str) -> str:
    # A sign that went through the wrong code page is still in its place.
    spelling = re.sub(r"^\s*(?:[^ -~]{1,3}|[?*])\s?(?=[CF]\s*$)", "°", spelling)
    spelling = re.sub(r"(?<=/m)(?:Â²|[ý?\ufffd])$", "2", spelling)
    plain = unicodedata.normalize("NFKC", spelling).lower()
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
    if power := re.fullmatch(r"(.{1,20}?)\s*[x×*]\s*10\^?(-?\d)", spelling.strip()):  # as in "Vx10^-5"
        return _parse(f"1e{power[2]} {power[1]}")._replace(symbol=spelling)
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
