"""Dates and times of day as files write them. The order of day and month is settled later, from all of them."""

import calendar
import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from drivers.common.tables.clock_words import HALF, HOURS_BY_ZONE, ZONE, hours_of_half

MS_PER_S = 1000
MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400
DAY_MS = DAY_S * MS_PER_S
LARGEST_OFFSET_S = 15 * HOUR_S  # from UTC

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - wall-clock time
_YEARS = range(1900, 2200)
_MONTH_NAMES = (
    "jan jän ene gen, feb fév fev, mar mär mrz mrt, apr avr abr, may mai mei mag, jun juin giu, "
    "jul juil lug, aug aoû ago, sep set, oct okt ott out, nov, dec dez déc dic"
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_LONGEST_DATE_FIELD = 10  # characters

_CLOCK = re.compile(
    rf"(?i)(?:(?P<half_before>{HALF})\s*(?=\d\d?:))?(?P<hour>\d\d?)"
    r"(?:[:.h](?P<minute>\d\d|(?<=:)\d)(?:[:.](?P<second>\d\d|(?<=:)\d)(?:[.,:](?P<fraction>\d{1,9}))?)?)?"
    rf"\s*(?P<half>{HALF})?"
    rf"\s*(?P<zone>{ZONE})?\s*(?:(?P<sign>[+-])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?"
)
_HHMMSS = re.compile(rf"(?i)(?P<hour>\d{{1,2}})(?P<minute>\d\d)(?P<second>\d\d)(?P<zone> ?(?:{ZONE})|[+-]\d{{4}}|)")
_HHMM = re.compile(rf"(?i)(?P<hour>\d{{0,2}}?)(?P<minute>\d\d?)(?P<zone> ?(?:{ZONE})|[+-]\d{{4}}| ?[ap]m|)")
_WITH_UNITS = re.compile(r"(\d\d?) ?[h時时点시] ?(\d\d?) ?(?:min|[m分분])(?: ?(\d\d?) ?[s秒초])?")
_WITH_DASHES = re.compile(r"(\d\d?)[-_](\d\d)[-_](\d\d)")
_NAME_AFTER_OFFSET = re.compile(r"(?i)(?<=[+-]\d\d)(:?\d\d)(?: [a-z]{3,5}| ?\([a-z ]+\)|\[[\w/]+\])$")
_DIRECTION_MARKS = re.compile("[\u200e\u200f\u061c]")

_PLAIN_STAMP = re.compile(r"(?P<date>[\d/.-]{6,10}) (?P<clock>\d\d?:\d.*)")
_CLOCK_THEN_DATE = re.compile(rf"(?i)(?P<clock>\d\d?:[\d:]+(?: ?(?:{HALF}))?),? +(?P<date>\d.{{5,}})")
_DATE_THEN_CLOCK = re.compile(
    r"(?i)(?P<date>.{6,32}?)(?:,? +(?:at |um |à |- )?|[T_]|(?<=日))"
    rf"(?P<clock>(?:(?:{HALF}) ?)?\d\d?(?:[:時时点시] ?\d|[.h]\d\d).*|\d\d? ?[ap]m|\d\d[-_]\d\d[-_]\d\d"
    rf"|\d{{4}}(?:\d\d)?(?: ?(?:{ZONE})|[+-]\d{{4}})?)"
)
_JOINED_FORMS = tuple(
    re.compile(form)
    for form in (
        r"(?P<date>\d{8})[:-]?(?P<clock>\d\d:\d\d(?::\d\d)?|(?<=[:-])\d{4}(?:\d\d)?)",  # 20260621:1200, 2026062112:00
        r"(?P<date>[\w/.-]{5,7}\d{4}|\d{4}[/.-]\d\d[/.-]\d\d)[:,-](?P<clock>\d\d?:\d\d.*|\d\d-\d\d-\d\d)",
    )
)
_CLOCK_WITHIN_DATE = re.compile(r"(?P<date>\D{3,20} \d\d?) (?P<clock>\d\d?:\d\d.*) (?P<year>\d{4})")  # as C's ctime
_DATE_AND_HOUR = re.compile(r"(?P<date>\d{4}-\d\d-\d\d)[T ](?P<hour>\d\d)")
_PERIOD = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[^/]+/(?P<end>\d{4}-\d\d-\d\d[T ].+)")
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_YEAR_AND_DAY = re.compile(r"(?P<year>\d{4})(?:[-/ ](?P<padded_day>\d{3})|#(?P<day>\d{1,3}))")


class TimeOfDay(NamedTuple):
    """What a clock showed, and its offset if the stamp states one."""

    ms: int  # up to 24:00
    offset_s: int | None = None  # east of UTC


def split_stamp(cell: str) -> tuple[str, str]:
    """Split a stamp into its date and its time of day, which may be empty. A period gives its end."""
    is_like_iso = cell[13:14] == ":" and cell[10] in " T" and cell[9] != " " and cell[0] != " " and cell[11].isdecimal()
    if is_like_iso and cell[0].isdecimal():  # 2026-06-21 12:00
        if "/" in cell and (period := _PERIOD.fullmatch(cell)):
            return split_stamp(period["end"])
        return cell[:10], cell[11:]
    cell = (cell if cell.isascii() else _plain(cell)).strip()
    if cell.isdecimal() and len(cell) in (10, 12, 14) and cell[:2] in ("19", "20"):  # 202606211200
        return cell[:8], cell[8:].ljust(4, "0")
    if match := _PLAIN_STAMP.fullmatch(cell):  # for speed
        return match["date"], match["clock"]
    if match := _CLOCK_THEN_DATE.fullmatch(cell):
        return match["date"], match["clock"]
    if match := _CLOCK_WITHIN_DATE.fullmatch(cell):
        return f"{match['date']} {match['year']}", match["clock"]
    if match := _DATE_AND_HOUR.fullmatch(cell):
        return match["date"], f"{match['hour']}:00"
    for form in _JOINED_FORMS:
        if match := form.fullmatch(cell):
            return match["date"], match["clock"]
    match = _DATE_THEN_CLOCK.fullmatch(cell)
    if not match:
        return cell, ""
    if match["clock"].isdecimal() and not days_by_order(match["date"]):  # the year of "21 June 2026"
        return cell, ""
    return match["date"], match["clock"]


def is_period(cell: str) -> bool:
    return bool(_PERIOD.fullmatch(cell.strip()))


def _plain(text: str) -> str:
    return _DIRECTION_MARKS.sub("", unicodedata.normalize("NFKC", text))


@lru_cache(maxsize=2**16)
def time_of_day(text: str) -> TimeOfDay | None:
    """Read a time of day. Returns None if the text is none."""
    match = _CLOCK.fullmatch(_with_colons(_NAME_AFTER_OFFSET.sub(r"\1", _plain(text).strip())))
    if not match:
        return None
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = int(match["second"] or 0)
    is_range = match["sign"] and not match["minute"]  # such as 10-11
    if minute > 59 or second > 60 or is_range:
        return None
    if half := match["half"] or match["half_before"]:
        may_be_a_unit = ":" not in match[0] and not re.fullmatch(r"(?i)[ap]\.? ?m\.?", half) and not match["second"]
        hours_before = hours_of_half(half)
        if hour > 12 or may_be_a_unit or hours_before is None:
            return None
        hour = hour % 12 + hours_before
    ms = (hour * HOUR_S + minute * MINUTE_S + second) * MS_PER_S
    if match["fraction"]:
        ms += round(float(f"0.{match['fraction']}") * MS_PER_S)
    offset_s = _offset_s(match)
    if ms > DAY_MS or abs(offset_s or 0) > LARGEST_OFFSET_S:
        return None
    return TimeOfDay(ms, offset_s)


def _with_colons(text: str) -> str:
    if ":" in text:
        return text
    if match := _WITH_UNITS.search(text) or _WITH_DASHES.fullmatch(text):
        return text.replace(match[0], ":".join(match.groups("00")))
    if match := _HHMMSS.fullmatch(text):
        return f"{match['hour']}:{match['minute']}:{match['second']}{match['zone']}"
    match = _HHMM.fullmatch(text)
    if match and (match["hour"] or match["zone"] in ("", "Z")):  # "10 PM" and "10 UTC" are hours
        return f"{match['hour'] or 0}:{match['minute']:0>2}{match['zone']}"
    return text


def _offset_s(clock: re.Match[str]) -> int | None:
    if not clock["sign"]:
        hours = HOURS_BY_ZONE.get((clock["zone"] or "").lower())
        return None if hours is None else round(hours * HOUR_S)
    size = int(clock["offset_hours"]) * HOUR_S + int(clock["offset_minutes"] or 0) * MINUTE_S
    return size if clock["sign"] == "+" else -size


def days_by_order(text: str) -> dict[str, int]:
    """Read a date as days since 1970, in each of the `ORDERS` in which it is one.

    A date that shows its order itself, such as 2026-06-21 or 21 June 2026, is that day in all of them.
    """
    text = _tidy_date(text)
    if match := _YEAR_AND_DAY.fullmatch(text):
        return _in_all_orders(_day_of_year(int(match["year"]), int(match["padded_day"] or match["day"])))
    if is_month(text):
        text += "-1"
    fields = re.split(r"[-/. ,]+", text)
    if len(fields) != 3 or max(map(len, fields)) > _LONGEST_DATE_FIELD:
        return {}
    first, second, third = fields
    begins_with_year = len(first) == 4
    if not third.isdecimal():
        return {}
    if first.isdecimal() and second.isdecimal():
        if begins_with_year:
            return _in_all_orders(_read_fields(fields, "ymd"))
        days = {order: _read_fields(fields, order) for order in ORDERS}
        return {order: day for order, day in days.items() if day is not None}
    if first.isdecimal():
        order = "ymd" if begins_with_year else "dmy"
        return _in_all_orders(_read_fields([first, _month_number(second), third], order))
    if second.isdecimal():
        return _in_all_orders(_read_fields([_month_number(first), second, third], "mdy"))
    return {}


def _tidy_date(text: str) -> str:
    """Drop the weekday and endings as in 21st, and put marks between the fields of 20260621 and 2026年6月21日."""
    text = _WEEKDAY.sub("", _plain(text).strip().lower())
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return "-".join(compact.groups())
    if compact := re.fullmatch(r"(\d\d?)([a-z]{3})(\d\d|\d{4})", text):
        return "-".join(compact.groups())
    text = re.sub(r"[年月년월]| del? ", "/", text)
    return re.sub(r"(?<=\d)(st|nd|rd|th)\b|[日일]", "", text).rstrip(".,")


def _in_all_orders(day: int | None) -> dict[str, int]:
    return {} if day is None else dict.fromkeys(ORDERS, day)


def _month_number(name: str) -> str:
    """Give a month's number, or "0" for what is no month. French June and July differ only in their fourth letter."""
    return str(_MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0))


def _read_fields(fields: list[str], order: str) -> int | None:
    by_letter = dict(zip(order, fields, strict=True))
    year = with_century(by_letter["y"])
    if len(year) != 4:
        return None
    return _day(int(year), int(by_letter["m"]), int(by_letter["d"]))


def with_century(year: str) -> str:
    """Complete a year of two digits, which is one from 1970 to 2069."""
    if len(year) != 2 or not year.isdecimal():
        return year
    return f"20{year}" if int(year) < 70 else f"19{year}"


def _day_of_year(year: int, number: int) -> int | None:
    new_year = _day(year, 1, 1)
    length = 366 if calendar.isleap(year) else 365
    if new_year is None or not 1 <= number <= length:
        return None
    return new_year + number - 1


def _day(year: int, month: int, day: int) -> int | None:
    if year not in _YEARS:
        return None
    try:
        return (date(year, month, day) - _EPOCH.date()).days
    except (ValueError, OverflowError):
        return None


def is_month(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}[-/]\d\d?", text.strip()))


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, with or without a time of day."""
    day, clock = split_stamp(cell)
    if not days_by_order(day):
        return False
    return not clock or time_of_day(clock) is not None


def naive_datetime(ms: float) -> datetime:
    """Turn milliseconds since 1970 on any clock into what that clock shows."""
    return _EPOCH + timedelta(milliseconds=ms)
