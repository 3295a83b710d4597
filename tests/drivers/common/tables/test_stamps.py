"""Dates and times of day, as files write them."""

from datetime import date

import pytest

from drivers.common.tables.stamps import days_by_order, time_of_day


def day_number(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("12:05 AM", 300),
        ("12:05 PM", 43500),
        ("1 p.m.", 46800),
        ("930", 34200),
        ("093015", 34215),
        ("0:00:01,25", 1.25),
    ],
)
def test_a_time_of_day(text, seconds):
    assert time_of_day(text).ms == seconds * 1000


@pytest.mark.parametrize(
    ("text", "offset_s"), [("10:00", None), ("10:00Z", 0), ("10:00-03:30", -12600), ("10:00+02", 7200)]
)
def test_the_offset_of_a_time_of_day(text, offset_s):
    assert time_of_day(text).offset_s == offset_s


@pytest.mark.parametrize("text", ["24:01", "10:60", "13:00 PM", "10:00+16:00", "noon"])
def test_what_is_no_time_of_day(text):
    assert time_of_day(text) is None


@pytest.mark.parametrize(
    "text", ["2024-07-21", "20240721", "21 juil. 2024", "Sunday, July 21st, 2024", "2024-203", "2024年7月21日"]
)
def test_a_date_that_shows_its_order(text):
    assert set(days_by_order(text).values()) == {day_number("2024-07-21")}


def test_a_date_that_does_not_show_its_order():
    assert days_by_order("03/04/05") == {
        "dmy": day_number("2005-04-03"),
        "mdy": day_number("2005-03-04"),
        "ymd": day_number("2003-04-05"),
    }


def test_a_year_of_two_digits_may_be_of_the_last_century():
    assert days_by_order("21.07.98") == {"dmy": day_number("1998-07-21")}


@pytest.mark.parametrize("text", ["2025-02-29", "2025-366", "21 Foo 2024", "1.5"])
def test_what_is_no_date(text):
    assert days_by_order(text) == {}
