"""Every unit against a value that follows from its definition (SI brochure; NIST SP 811, appendix B)."""

import pytest
from pytest import approx

from drivers.common import units

# By symbol: so many of the unit, and the same in another unit.
CHECK_VALUES = {
    "W/m²": (1361, 1.361, "kW/m²"),
    "kW/m²": (0.8, 800, "W/m²"),
    "Btu/h/ft²": (1, 1055.05585262 / 3600 / 0.3048**2, "W/m²"),
    "MJ/m²/h": (3.6, 1000, "W/m²"),
    "gph": (60, 3.785411784, "L/min"),
    "mW/cm²": (100, 1000, "W/m²"),  # one sun
    "°C": (100, 212, "°F"),
    "K": (273.16, 0.01, "°C"),  # the triple point of water
    "°F": (-40, -40, "°C"),
    "%": (45, 0.45, "fraction"),
    "fraction": (0.4, 40, "%"),
    "m/s": (25, 90, "km/h"),
    "km/h": (36, 10, "m/s"),
    "mph": (60, 96.56064, "km/h"),  # a mile is 1609.344 m
    "knots": (10, 18.52, "km/h"),
    "L/min": (30, 0.5, "L/s"),
    "L/s": (2, 120, "L/min"),
    "L/h": (300, 5, "L/min"),
    "m³/h": (6, 100, "L/min"),
    "m³/s": (0.001, 1, "L/s"),
    "gpm": (1, 6.309020e-5, "m³/s"),  # the US gallon; the imperial one gives 7.576817e-5
    "kg/s": (1, 3600, "kg/h"),
    "kg/min": (3, 0.05, "kg/s"),
    "kg/h": (180, 0.05, "kg/s"),
    "g/s": (50, 0.05, "kg/s"),
    "lb/min": (1, 0.45359237, "kg/min"),
    "lb/h": (1, 0.45359237, "kg/h"),
    "mV": (14.2, 0.0142, "V"),
    "V": (2.5, 2500, "mV"),
    "µV": (1500, 1.5, "mV"),
    "mA": (4, 0.004, "A"),
    "A": (0.02, 20, "mA"),
    "ohm": (4700, 4.7, "kohm"),
    "kohm": (10, 10_000, "ohm"),
    "Hz": (50, 50, "1/s"),
    "MJ/m²": (18, 5, "kWh/m²"),
    "kJ/m²": (2500, 2.5, "MJ/m²"),
    "J/m²": (3600, 1, "Wh/m²"),
    "J/cm²": (1, 10_000, "J/m²"),
    "kWh/m²": (1, 3.6e6, "J/m²"),
    "Wh/m²": (500, 1.8, "MJ/m²"),
    "cal/cm²": (1, 41_840, "J/m²"),  # the langley, of thermochemical calories
    "h": (1.5, 90, "minutes"),
    "minutes": (2, 120, "s"),
    "s": (1800, 0.5, "h"),
    "hPa": (1013.25, 101_325, "Pa"),  # the standard atmosphere
    "kPa": (101.325, 1013.25, "hPa"),
    "Pa": (100_000, 1, "bar"),
    "bar": (1.01325, 1013.25, "hPa"),
    "W": (2000, 2, "kW"),
    "kW": (1.5, 1500, "W"),
}


def converted(value, source, target):
    gain, offset = units.conversion(source, target)
    return value * gain + offset


@pytest.mark.parametrize("symbol", [unit.symbol for unit in units.UNITS])
def test_each_unit_meets_its_check_value(symbol):
    assert symbol in CHECK_VALUES, "Give the new unit a check value from a published definition."
    value, expected, target = CHECK_VALUES[symbol]
    assert converted(value, symbol, target) == approx(expected, rel=1e-6)


@pytest.mark.parametrize("symbol", CHECK_VALUES)
def test_a_check_value_is_of_a_known_unit_and_in_another(symbol):
    _, _, target = CHECK_VALUES[symbol]
    assert units.is_known(symbol)
    assert target != symbol


@pytest.mark.parametrize("unit", units.UNITS, ids=lambda unit: unit.symbol)
def test_no_spelling_is_taken_by_another_unit(unit):
    assert {units.symbol(spelling) for spelling in [unit.symbol, *unit.spellings.split()]} == {unit.symbol}


@pytest.mark.parametrize(
    ("spelling", "symbol"),
    [
        ("W m-2", "W/m²"),
        ("W/m^2", "W/m²"),
        ("W/mÂ²", "W/m²"),
        ("Deg C", "°C"),
        ("Â°F", "°F"),
        ("?C", "°C"),
        ("gal/min", "gpm"),
        ("Langleys", "cal/cm²"),
        ("mbar", "hPa"),
    ],
)
def test_spellings_lead_to_the_symbol(spelling, symbol):
    assert units.symbol(spelling) == symbol


@pytest.mark.parametrize(
    ("value", "spelling", "expected", "target"),
    [(150, "10 µV", 1.5, "mV"), (1420, "Vx10^-5", 14.2, "mV"), (2931.5, "0.1 K", 20, "°C")],
)
def test_a_unit_may_have_a_multiplier(value, spelling, expected, target):
    assert converted(value, spelling, target) == approx(expected)


@pytest.mark.parametrize(("source", "target"), [("mV", "mA"), ("W", "W/m²"), ("furlongs", "m/s"), ("0 mV", "mV")])
def test_units_of_different_things_do_not_convert(source, target):
    assert units.conversion(source, target) is None


def test_an_unknown_unit_converts_to_itself():
    assert converted(7, "furlongs", "furlongs") == 7
