"""Numbers and users' text on a terminal."""

from math import nan

import pytest

from daq.common.text import age, inert, number, printable


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(99.9, "99s"), (100, "1m"), (5999, "99m"), (6000, "1h"), (172799, "47h"), (172800, "2d"), (nan, "–")],
)
def test_an_age_takes_the_finest_unit_that_fits(seconds, text):
    assert age(seconds) == text


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [(-0.04, 1, "0.0"), (2.345678, 3, "2.346"), (2.3456789, None, "2.34568"), (1.5e7, 1, "1.5e+07"), (nan, 1, "–")],
)
def test_a_number_has_its_decimals(value, decimals, text):
    assert number(value, decimals) == text


def test_control_characters_do_not_reach_the_terminal():
    assert printable("dôme\x1b[2J\n") == "dôme?[2J\n"


@pytest.mark.parametrize("formula", ["=1+1", " +1", "-1", "@SUM(A1)"])
def test_a_spreadsheet_takes_no_text_for_a_formula(formula):
    assert inert(formula) == f"'{formula}"
