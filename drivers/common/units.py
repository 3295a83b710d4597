"""Units as people spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Affine(NamedTuple):
    """Converts a value along a straight line: value × gain + offset."""

    gain: float = 1.0
    offset: float = 0.0

    def then(self, other: "Affine") -> "Affine":
        """Join this conversion and the one that follows it."""
        return Affine(self.gain * other.gain, self.offset * other.gain + other.offset)

    def inverse(self) -> "Affine":
        return Affine(1 / self.gain, -self.offset / self.gain)


class Unit(NamedTuple):
    """Defines a unit by its conversion to a base unit. Units with the same base measure the same thing."""

    symbol: str
    base: str
    to_base: Affine
    spellings: str = ""  # the others, with spaces between them


UNITS = (
    Unit("W/m²", "W/m²", Affine(1), "wm-2 watt/m2 watts/m2 watts/meter2 w/meter2 w/sqm w/qm wm2"),
    Unit("kW/m²", "W/m²", Affine(1000), "kwm-2 kw/sqm kw/qm kwm2"),
    Unit("Btu/h/ft²", "W/m²", Affine(3.154590745), "btu/hr/ft2 btu/hft2 btu/hrft2 btu/ft2/h btu/ft2/hr btu/(hft2)"),
    Unit("MJ/m²/h", "W/m²", Affine(1e6 / 3600), "mjm-2h-1 mj/m2/hr mj/m2h"),
    Unit("mW/cm²", "W/m²", Affine(10)),
    Unit(
        "°C",
        "°C",
        Affine(1),
        "c degc celsius degreec degreesc degreecelsius degreescelsius oc celcius centigrade gradc",
    ),
    Unit("K", "°C", Affine(1, offset=-273.15), "kelvin degk °k"),
    Unit("°F", "°C", Affine(5 / 9, offset=-160 / 9), "f degf fahrenheit farenheit degreef degreesf degreesfahrenheit"),
    Unit("%", "%", Affine(1), "percent pct %rh rh% rh"),
    Unit("fraction", "%", Affine(100), "1 0-1"),
    Unit("m/s", "m/s", Affine(1), "ms-1 mps m/sec meters/second meter/second metres/second"),
    Unit("km/h", "m/s", Affine(1 / 3.6), "kmh kph kmh-1 km/hr"),
    Unit("mph", "m/s", Affine(0.44704), "miles/hour"),
    Unit("knots", "m/s", Affine(1852 / 3600), "kn kt knot"),
    Unit("L/min", "L/min", Affine(1), "lpm lmin-1 liters/minute litres/minute"),
    Unit("L/s", "L/min", Affine(60), "lps ls-1 l/sec"),
    Unit("L/h", "L/min", Affine(1 / 60), "lph lh-1 l/hr"),
    Unit("m³/h", "L/min", Affine(1000 / 60), "m3h-1 m3/hr"),
    Unit("m³/s", "L/min", Affine(60000), "m3s-1"),
    Unit("gpm", "L/min", Affine(3.785411784), "gal/min"),  # US gallons
    Unit("gph", "L/min", Affine(3.785411784 / 60), "gal/h gal/hr"),
    Unit("kg/s", "kg/s", Affine(1), "kgs-1 kg/sec"),
    Unit("kg/min", "kg/s", Affine(1 / 60), "kgmin-1"),
    Unit("kg/h", "kg/s", Affine(1 / 3600), "kgh-1 kg/hr"),
    Unit("g/s", "kg/s", Affine(0.001), "gs-1 g/sec"),
    Unit("lb/min", "kg/s", Affine(0.45359237 / 60)),
    Unit("lb/h", "kg/s", Affine(0.45359237 / 3600), "lb/hr"),
    Unit("mV", "mV", Affine(1), "millivolt millivolts mvolts mvdc"),
    Unit("V", "mV", Affine(1000), "volt volts vdc"),
    Unit("µV", "mV", Affine(0.001), "uv microvolt microvolts"),
    Unit("mA", "mA", Affine(1), "milliamp milliamps madc"),
    Unit("A", "mA", Affine(1000), "amp amps adc"),
    Unit("ohm", "ohm", Affine(1), "ohms Ω"),
    Unit("kohm", "ohm", Affine(1000), "kohms kΩ"),
    Unit("Hz", "Hz", Affine(1), "1/s"),
    Unit("MJ/m²", "MJ/m²", Affine(1), "mjm-2 mj/m2/d mj/m2/day mj/m2d"),
    Unit("kJ/m²", "MJ/m²", Affine(1e-3), "kjm-2"),
    Unit("J/m²", "MJ/m²", Affine(1e-6), "jm-2"),
    Unit("J/cm²", "MJ/m²", Affine(0.01), "jcm-2"),
    Unit("kWh/m²", "MJ/m²", Affine(3.6), "kwhm-2 kwh/m2/d kwh/m2/day kw-hr/m2/day"),
    Unit("Wh/m²", "MJ/m²", Affine(0.0036), "whm-2 wh/m2/d wh/m2/day"),
    Unit("cal/cm²", "MJ/m²", Affine(0.04184), "ly langley langleys"),
    Unit("h", "h", Affine(1), "hr hrs hour hours 時間"),
    Unit("minutes", "h", Affine(1 / 60), "minute"),
    Unit("s", "h", Affine(1 / 3600), "sec second seconds"),
    Unit("hPa", "hPa", Affine(1), "mbar mb"),
    Unit("kPa", "hPa", Affine(10)),
    Unit("Pa", "hPa", Affine(0.01)),
    Unit("bar", "hPa", Affine(1000)),
    Unit("W", "W", Affine(1), "watt watts"),
    Unit("kW", "W", Affine(1000)),
)

# A meter's running totals. Each conversion takes a rise of the total in one second to the rate that is its base.
# They stand apart from `UNITS`, since in most titles an "L" or a "J" is no unit.
_TOTALS = (
    Unit("Wh", "W", Affine(3600)),
    Unit("kWh", "W", Affine(3.6e6)),
    Unit("MWh", "W", Affine(3.6e9)),
    Unit("J", "W", Affine(1)),
    Unit("kJ", "W", Affine(1e3)),
    Unit("MJ", "W", Affine(1e6)),
    Unit("L", "L/min", Affine(60), "litre litres liter liters"),
    Unit("m³", "L/min", Affine(60_000)),
)
_MILLI = ("mWh", "mJ")  # which only their case tells from MWh and MJ

# A degree sign or a raised two that went through the wrong code page is still in its place.
_GARBLED_DEGREE_SIGN = re.compile(r"^\s*(?:[^ -~]{1,3}|[?*])\s?(?=[CF]\s*$)")
_GARBLED_SQUARE = re.compile(r"(?<=/m)(?:Â²|[ý?\ufffd])$")
_PUNCTUATION = re.compile(r"[\s^*·_{}]|(?<!\d)\.")

# By these a unit is recognised that has no conversion here: a word that is one alone, or a part of a compound one.
_LONE_WORDS = "lux lx klux klx fc btu psi inhg mmhg torr atm cfm fpm fps bft beaufort rankine reaumur"
_PART_WORDS = "w kw mw uw watt watts wh kwh j kj mj cal kcal ly mol umol µmol gal l ml kg lb ft cm km mi m sqm sqft"

_TIMES_POWER_OF_TEN = re.compile(r"(?P<unit>.{1,20}?)\s*[x×*]\s*10\^?(?P<exponent>-?\d)")  # as in "Vx10^-5"
_MULTIPLE = re.compile(r"\s*(?P<factor>\d*\.?\d+(?:e-?\d{1,2})?)\s*(?P<unit>\D.*)")  # as in "10 µV"


def _normalized(spelling: str) -> str:
    """Take out of a spelling what does not tell units apart, such as case, spaces and raised digits."""
    spelling = _GARBLED_DEGREE_SIGN.sub("°", spelling)
    spelling = _GARBLED_SQUARE.sub("2", spelling)
    plain = unicodedata.normalize("NFKC", spelling).lower()
    return _PUNCTUATION.sub("", plain.replace("−", "-").replace("μ", "u"))


def _by_spelling(units: tuple[Unit, ...]) -> dict[str, Unit]:
    return {_normalized(spelling): unit for unit in units for spelling in [unit.symbol, *unit.spellings.split()]}


_BY_SPELLING = _by_spelling(UNITS)
_TOTALS_BY_SPELLING = _by_spelling(_TOTALS)


def _parse(spelling: str, known: dict[str, Unit] = _BY_SPELLING) -> Unit:
    """Find a known unit, perhaps with a multiplier. Any other becomes a unit that converts only to itself."""
    if unit := known.get(_normalized(spelling)):
        return unit
    if power := _TIMES_POWER_OF_TEN.fullmatch(spelling.strip()):
        return _parse(f"1e{power['exponent']} {power['unit']}", known)._replace(symbol=spelling)
    if multiple := _MULTIPLE.fullmatch(spelling):
        factor = float(multiple["factor"])
        unit = known.get(_normalized(multiple["unit"]))
        if unit and factor > 0:
            return Unit(symbol=spelling, base=unit.base, to_base=Affine(factor).then(unit.to_base))
    return Unit(symbol=spelling, base=spelling, to_base=Affine())


@lru_cache(maxsize=1024)
def conversion(source: str, target: str) -> Affine | None:
    """Return the conversion from one unit to another, or None if they measure different things."""
    given = _parse(source)
    wanted = _parse(target)
    if given.base != wanted.base:
        return None
    if given.to_base == wanted.to_base:
        return Affine()  # exactly, without the rounding of there and back
    return given.to_base.then(wanted.to_base.inverse())


def is_known(spelling: str) -> bool:
    return _normalized(_parse(spelling).base) in _BY_SPELLING


def looks_like_unit(text: str) -> bool:
    """Tell whether a text is plainly meant as a unit, whether or not we know it."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-").strip()
    words = re.findall(r"[^\W\d_]+", plain)
    if re.fullmatch(r"(°|deg(rees?)? )\s?r\w*", plain) or (len(words) == 1 and plain in _LONE_WORDS.split()):
        return True
    is_compound = bool(re.search(r"/|[a-z]\^?-[123]\b| per ", plain)) and not plain[0].isdigit()
    is_date_pattern = bool({"d", "y"} <= {word[0] for word in words})
    return is_compound and not is_date_pattern and bool(words) and words[0] in f"{_LONE_WORDS} {_PART_WORDS}".split()


def is_total(spelling: str) -> bool:
    """Tell whether this is a unit in which a meter counts energy or water."""
    return _parse(spelling, _TOTALS_BY_SPELLING).base != spelling and not spelling.strip().endswith(_MILLI)


def to_rate(total: str, rate: str) -> Affine | None:
    """Return the conversion from a total's rise in one second to the unit `rate`, or None if it gives no such rate."""
    unit = _parse(total, _TOTALS_BY_SPELLING)
    if is_total(total) and unit.base == rate:
        return unit.to_base
    return None


def between_totals(source: str, target: str) -> Affine:
    """Return the conversion between two totals of one kind, such as Wh and kWh. Other units are left as they are."""
    given, wanted = _parse(source, _TOTALS_BY_SPELLING), _parse(target, _TOTALS_BY_SPELLING)
    if is_total(source) and is_total(target) and given.base == wanted.base:
        return Affine(given.to_base.gain / wanted.to_base.gain)
    return Affine()


def symbol(spelling: str) -> str:
    """Return the proper symbol of a known unit, and any other spelling as it is."""
    return _parse(spelling).symbol


def convertible_to(target: str) -> list[str]:
    """List the symbols of the units that measure the same thing as `target`."""
    return [unit.symbol for unit in UNITS if conversion(unit.symbol, target)]


def totals_of(rate: str) -> list[str]:
    """List the symbols of the running totals that give a rate in this unit."""
    return [unit.symbol for unit in _TOTALS if unit.base == rate]
