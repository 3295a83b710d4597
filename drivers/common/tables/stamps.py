"""Dates and times of day as files write them. The order of day and month is settled later, from all of them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
DAY_MS = 86_400_000
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - wall-clock time
_MONTH_NAMES = (
    "jan jän ene gen, feb fév fev, mar mär mrz mrt, apr avr abr, may mai mei mag, jun juin giu, "
    "jul juil lug, aug aoû ago, sep set, oct okt ott out, nov, dec dez déc dic"
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_CLOCK = re.compile(
    r"(?i)(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,:](\d{1,9}))?)?)?\s*(?:([ap])\.? ?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?"
)
_CUT = re.compile(r"(?i)(.{6,32}?)(?:,? +(?:at |- )?|[T_])(\d{1,2}[:.h]\d\d.*|\d{1,2} ?[ap]m|\d{4}(?:\d\d)?Z?)")
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")


class TimeOfDay(NamedTuple):
    ms: int  # up to 24:00
    offset: int | None = None  # s east of UTC


def cut(cell: str) -> tuple[str, str]:
    """A date, and a time of day or nothing."""
    if cell[13:14] == ":" and cell[10] in " T" and cell[9] != " " and cell[0] != " ":
        return cell[:10], cell[11:]
    cell = cell.strip()
    if cell.isdecimal() and len(cell) in (10, 12, 14) and cell[:2] in ("19", "20"):
        return cell[:8], cell[8:].ljust(4, "0")
    if time_first := re.fullmatch(r"(?i)(\d\d?:[\d:]+(?: ?[ap]m)?),? +(\d.{5,})", cell):
        return time_first[2], time_first[1]
    match = _CUT.fullmatch(cell)
    if not match or (match[2].isdecimal() and not match[1].isdecimal()):  # as in "21 June 2026"
        return cell, ""
    return match[1], match[2]


@lru_cache(maxsize=2**16)
def time_of_day(text: str) -> TimeOfDay | None:
    text = unicodedata.normalize("NFKC", text).strip()
    if packed := re.fullmatch(r"(\d{1,2})(\d\d)(\d\d)(Z?)|(\d{0,2}?)(\d\d?)(Z?)", text):  # HHMMSS, or HHMM
        text = "{}:{}:{}{}".format(*packed.groups()) if packed[1] else f"{packed[5] or 0}:{packed[6]:0>2}{packed[7]}"
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[5]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[5].lower() == "p")
    ms = ((hour * 60 + minute) * 60 + second) * 1000 + round(float(f"0.{match[4] or 0}") * 1000)
    offset = int(match[7] + "1") * (int(match[8]) * 3600 + int(match[9] or 0) * 60) if match[7] else None
    if minute > 59 or second > 60 or ms > DAY_MS or abs(offset or 0) > 15 * 3600:
        return None
    return TimeOfDay(ms, 0 if match[6] and offset is None else offset)


def readings_of(text: str) -> dict[str, int]:
    """Days since 1970, for each of `ORDERS` in which the text is a date."""
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).strip().lower())
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|日", "", re.sub("[年月]", "/", text)).rstrip(".")
    if ordinal := re.fullmatch(r"(\d{4})(?:[-/ ](\d{3})|#(\d{1,3}))", text):
        first = _day(int(ordinal[1]), 1, 1)
        count = int(ordinal[2] or ordinal[3])
        in_year = first is not None and 0 < count <= 365 + (_day(int(ordinal[1]), 2, 29) is not None)
        return dict.fromkeys(ORDERS, first + count - 1) if first is not None and in_year else {}
    parts = re.split(r"[-/. ,]+", text + "-1" if is_month(text) else text)
    named = [index for index, part in enumerate(parts) if not part.isdecimal()]
    if len(parts) != 3 or len(named) > 1 or max(map(len, parts)) > 10:
        return {}
    orders: Sequence[str] = ("ymd",) if len(parts[0]) == 4 and not named else ORDERS
    if named:
        parts[named[0]] = str(_MONTHS.get(parts[named[0]][:4]) or _MONTHS.get(parts[named[0]][:3], 0))
        orders = {0: ("mdy",), 1: ("ymd" if len(parts[0]) == 4 else "dmy",)}.get(named[0], ())
    found = {}
    for order in orders:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        if len(year) in (2, 4) and (days := _day(century + int(year), int(month), int(day))) is not None:
            found[order] = days
    return dict.fromkeys(ORDERS, *found.values()) if found and len(orders) == 1 else found


def is_month(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}[-/]\d\d?", text.strip()))


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return (date(year, month, day) - _EPOCH.date()).days if 1900 <= year < 2200 else None
    except (ValueError, OverflowError):
        return None


def wall_clock(ms: float) -> datetime:
    return _EPOCH + timedelta(milliseconds=ms)


class TimeColumns(NamedTuple):
    columns: tuple[int, ...]
    read: Callable[[Sequence[str]], tuple[str, str]]  # a row's date, and its time of day or nothing
    utc_offset: int | None = None  # that the way of writing implies


_ROLES = {
    "year": "year yr yyyy yy jahr année annee año ano",
    "month": "month mon mo mm monat mois mes",
    "doy": "doy jday julianday julian dayofyear yday yearday",
    "day": "day dy dd tag jour dia día",
    "hour": "hour hr hh h stunde heure",
    "minute": "minute min mn mi minuten",
    "second": "second sec ss seconds",
    "clock": "time hhmm hourminute hrmin hrmn localtime zeit uhrzeit heure hora utc gmt lst mst pst est cst hst akst",
}
_TIME_WORD = re.compile(r"(?i)time|date|datum|zeit|stamp|epoch|unix|fecha|heure|yyyy|doy|^ts$|年月|時刻|日時|日付")


def names_time(name: str) -> bool:
    return bool(_TIME_WORD.search(name)) or any(_has_role(name, role) for role in _ROLES)


def _has_role(name: str, role: str) -> bool:
    return re.sub(r"\W|_|[(\[].*|_rtm$", "", name.lower()) in _ROLES[role].split()


def _mostly(rows: Sequence[Sequence[str]], index: int, test: Callable[[str], object]) -> bool:
    return sum(bool(test(row[index].strip())) for row in rows) * 2 > len(rows)


def is_stamp(cell: str) -> bool:
    day, clock = cut(cell)
    return bool(readings_of(day)) and (not clock or bool(time_of_day(clock)))


def find_time_columns(names: Sequence[str], rows: Sequence[Sequence[str]], among: Sequence[int]) -> TimeColumns | None:
    """By the cells of `rows`, else by the columns' names."""
    roles = {role: next((i for i in among if _has_role(names[i], role)), -1) for role in _ROLES}
    dated = [
        index
        for index in among
        if _mostly(rows, index, is_stamp)
        and (index == among[0] or names_time(names[index]) or not _mostly(rows, index, str.isdecimal))
    ]
    by_parts = roles["year"] >= 0 and max(roles["doy"], roles["day"]) >= 0
    if dated and not (by_parts and roles["year"] < dated[0]):
        first = dated[0]
        clock = _clock_reader(names, rows, [index for index in among if index != first], roles, beside=first)
        own = {cut(row[first])[1] for row in rows}
        if clock and all(not text or (time_of_day(text) or TimeOfDay(0)).ms == 0 for text in own):
            places, read_clock = clock
            return TimeColumns((first, *places), lambda row: (cut(row[first])[0], read_clock(row) or "?"))
        return TimeColumns((first,), lambda row: cut(row[first]))
    if by_parts:
        keys = (
            ("year", "month", "day")
            if min(roles["month"], roles["day"]) >= 0
            else ("year", "doy" if roles["doy"] >= 0 else "day")
        )
        columns = [roles[key] for key in keys]
        mark = "-" if len(keys) == 3 else "#"
        clock = _clock_reader(names, rows, [i for i in among if i not in columns], roles, beside=max(columns))

        def read(row: Sequence[str]) -> tuple[str, str]:
            year, *rest = (_whole(row[index]) for index in columns)
            year = ("20" if year < "70" else "19") + year if len(year) == 2 else year
            return mark.join([year, *rest]), (clock[1](row) or "?") if clock else ""

        return TimeColumns((*columns, *(clock[0] if clock else ())), read)
    return next(filter(None, (_counted(rows, i) for i in among if names_time(names[i]) or len(among) == 1)), None)


def _whole(cell: str) -> str:
    return re.sub(r"[.,]0*$", "", cell.strip())


def _clock_reader(
    names: Sequence[str], rows: Sequence[Sequence[str]], among: list[int], roles: dict[str, int], beside: int
) -> tuple[tuple[int, ...], Callable[[Sequence[str]], str]] | None:
    for index in sorted(among, key=lambda index: abs(index - beside - 0.1)):
        near = abs(index - beside) == 1
        written = _mostly(rows, index, lambda cell: re.search(r"(?i):|[ap]\.?m", cell) and time_of_day(cell))
        named = _has_role(names[index], "clock") and _mostly(rows, index, lambda cell: time_of_day(_whole(cell)))
        if (written and (near or names_time(names[index]))) or (named and index != roles["hour"]):
            return (index,), (lambda row: row[index]) if written else lambda row: _whole(row[index])  # noqa: B023
    parts = [roles[role] for role in ("hour", "minute", "second") if roles[role] in among]
    if roles["hour"] not in parts:
        return None
    if len(parts) == 1 and any(len(_whole(row[parts[0]])) > 2 for row in rows):  # an hour of 100 is 01:00
        return (parts[0],), lambda row: _whole(row[parts[0]])
    return tuple(parts), lambda row: ":".join([*(_whole(row[index]).rjust(2, "0") for index in parts), "00"][:3])


def _counted(rows: Sequence[Sequence[str]], index: int) -> TimeColumns | None:
    """Unix time, or a spreadsheet's count of days."""

    def amount(cell: str) -> float:
        return float(cell.replace(",", ".")) if re.fullmatch(r"\d{1,14}([.,]\d*)?", cell.strip()) else 0

    typical = sorted(amount(row[index]) for row in rows)[len(rows) // 2]
    counts = ((3e8, 4e9, 1000, 0), (3e11, 4e12, 1, 0), (25569, 73000, DAY_MS, 25569))
    low, high, ms_each, zero = next((kind for kind in counts if kind[0] < typical < kind[1]), (0, 0, 0, 0))

    def read(row: Sequence[str]) -> tuple[str, str]:
        if not low < (count := amount(row[index])) < high:
            return row[index], "?"
        return cut(wall_clock(round((count - zero) * ms_each, -3 if zero else 0)).isoformat())

    return TimeColumns((index,), read, None if zero else 0) if high else None
