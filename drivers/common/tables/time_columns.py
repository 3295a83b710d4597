"""Finds the columns that hold a table's dates and times of day, and how to read them."""

import re
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

from drivers.common.tables import stamps
from drivers.common.tables.stamps import DAY_MS, MS_PER_S

Cells = Sequence[str]

_UNREADABLE = "?"  # in place of a time of day that should be there
_ROLE_NAMES = {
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


class TimeColumns(NamedTuple):
    """The columns that make up a row's stamp."""

    places: tuple[int, ...]
    read: Callable[[Cells], tuple[str, str]]  # a row's date, and its time of day or nothing
    utc_offset_s: int | None = None  # that the way of writing implies


class _ClockColumns(NamedTuple):
    places: tuple[int, ...]
    read: Callable[[Cells], str]


class _Count(NamedTuple):
    """A way to write a time as one number. It is known by the size of the numbers."""

    lowest: float
    highest: float
    unit_ms: int
    at_1970: int = 0
    resolution_ms: int = 1
    utc_offset_s: int | None = 0


_UNIX_SECONDS = _Count(lowest=3e8, highest=4e9, unit_ms=MS_PER_S)
_UNIX_MILLISECONDS = _Count(lowest=3e11, highest=4e12, unit_ms=1)
_SPREADSHEET_DAYS = _Count(
    lowest=25569, highest=73000, unit_ms=DAY_MS, at_1970=25569, resolution_ms=MS_PER_S, utc_offset_s=None
)


def names_time(title: str) -> bool:
    """Tell whether a title is that of a date, a time or a part of one."""
    return bool(_TIME_WORD.search(title)) or any(_has_role(title, role) for role in _ROLE_NAMES)


def _has_role(title: str, role: str) -> bool:
    return re.sub(r"\W|_|[(\[].*|_rtm$", "", title.lower()) in _ROLE_NAMES[role].split()


def find_time_columns(titles: Sequence[str], rows: Sequence[Cells], among: Sequence[int]) -> TimeColumns | None:
    """Find them by the cells of some `rows`, else by the `titles`. Only the places in `among` are considered."""
    return _Search(titles, rows, among).find()


class _Search:
    def __init__(self, titles: Sequence[str], rows: Sequence[Cells], among: Sequence[int]) -> None:
        self._titles = titles
        self._rows = rows
        self._among = among
        self._roles: dict[str, int] = {}  # the first column that is named for each
        for place in among:
            for role in _ROLE_NAMES:
                if _has_role(titles[place], role):
                    self._roles.setdefault(role, place)

    def find(self) -> TimeColumns | None:
        dated = [place for place in self._among if self._holds_dates(place)]
        has_date_in_parts = "year" in self._roles and ("doy" in self._roles or "day" in self._roles)
        if has_date_in_parts and (not dated or self._roles["year"] < dated[0]):
            return self._date_in_parts()
        if dated:
            return self._date_in_one_column(dated[0])
        for place in self._among:
            if names_time(self._titles[place]) or len(self._among) == 1:
                counted = self._counted_time(place)
                if counted:
                    return counted
        return None

    def _mostly(self, place: int, test: Callable[[str], object]) -> bool:
        passing = [row for row in self._rows if test(row[place].strip())]
        return len(passing) > len(self._rows) / 2

    def _holds_dates(self, place: int) -> bool:
        if not self._mostly(place, stamps.is_stamp):
            return False
        if self._mostly(place, str.isdecimal):  # 20260621 could also be a counter
            return place == self._among[0] or names_time(self._titles[place])
        return True

    def _date_in_one_column(self, place: int) -> TimeColumns:
        clock = self._find_clock(date_places=[place])
        if not clock or any(_is_after_midnight(row[place]) for row in self._rows):
            return TimeColumns((place,), lambda row: stamps.split_stamp(row[place]))

        def read(row: Cells) -> tuple[str, str]:
            day, _ = stamps.split_stamp(row[place])
            return day, clock.read(row) or _UNREADABLE

        return TimeColumns((place, *clock.places), read)

    def _date_in_parts(self) -> TimeColumns:
        roles = self._roles
        if "month" in roles and "day" in roles:
            places = [roles["year"], roles["month"], roles["day"]]
            mark = "-"
        else:
            places = [roles["year"], roles["doy"] if "doy" in roles else roles["day"]]
            mark = "#"  # as `stamps` knows a day of the year

        def read_date(row: Cells) -> str:
            year, *others = [_whole_number(row[place]) for place in places]
            return mark.join([stamps.with_century(year), *others])

        clock = self._find_clock(date_places=places)
        if not clock:
            return TimeColumns(tuple(places), lambda row: (read_date(row), ""))
        return TimeColumns((*places, *clock.places), lambda row: (read_date(row), clock.read(row) or _UNREADABLE))

    def _find_clock(self, date_places: list[int]) -> _ClockColumns | None:
        """Find the time of day: in the column nearest to the date, the right one first, or else in parts."""
        date_place = max(date_places)
        free = [place for place in self._among if place not in date_places]
        for place in sorted(free, key=lambda place: (abs(place - date_place), -place)):
            title = self._titles[place]
            is_written_as_clock = self._mostly(place, _is_written_as_clock)
            if is_written_as_clock and (abs(place - date_place) == 1 or names_time(title)):
                return _ClockColumns((place,), itemgetter(place))
            is_named_clock = _has_role(title, "clock") and place != self._roles.get("hour")
            if is_named_clock and self._mostly(place, lambda cell: stamps.time_of_day(_whole_number(cell))):
                return _clock_as_number(place)
        return self._clock_in_parts(free)

    def _clock_in_parts(self, free: list[int]) -> _ClockColumns | None:
        if self._roles.get("hour") not in free:
            return None
        places = [self._roles[role] for role in ("hour", "minute", "second") if self._roles.get(role) in free]
        hours = [_whole_number(row[places[0]]) for row in self._rows]
        if len(places) == 1 and any(len(hour) > 2 for hour in hours):  # an hour of 100 is 01:00
            return _clock_as_number(places[0])

        def read(row: Cells) -> str:
            fields = [_whole_number(row[place]).rjust(2, "0") for place in places]
            if len(fields) < 3:
                fields.append("00")
            return ":".join(fields)

        return _ClockColumns(tuple(places), read)

    def _counted_time(self, place: int) -> TimeColumns | None:
        amounts = sorted(_amount(row[place]) for row in self._rows)
        median = amounts[len(amounts) // 2]
        for count in (_UNIX_SECONDS, _UNIX_MILLISECONDS, _SPREADSHEET_DAYS):
            if count.lowest < median < count.highest:
                return _counted_column(place, count)
        return None


def _whole_number(cell: str) -> str:
    """Drop the ".0" that a spreadsheet adds."""
    return re.sub(r"[.,]0*$", "", cell.strip())


def _is_after_midnight(cell: str) -> bool:
    """Tell whether a date has a time of day other than the 00:00 that a spreadsheet gives to every date."""
    _, text = stamps.split_stamp(cell)
    clock = stamps.time_of_day(text)
    return clock is not None and clock.ms > 0


def _is_written_as_clock(cell: str) -> bool:
    return bool(re.search(r"(?i):|[ap]\.?m", cell)) and stamps.time_of_day(cell) is not None


def _clock_as_number(place: int) -> _ClockColumns:
    return _ClockColumns((place,), lambda row: _whole_number(row[place]))


def _amount(cell: str) -> float:
    """Read a count of seconds or days. Returns 0 for what is none."""
    if re.fullmatch(r"\d{1,14}([.,]\d*)?", cell.strip()):
        return float(cell.replace(",", "."))
    return 0


def _counted_column(place: int, count: _Count) -> TimeColumns:
    def read(row: Cells) -> tuple[str, str]:
        amount = _amount(row[place])
        if not count.lowest < amount < count.highest:
            return row[place], _UNREADABLE
        ms = round((amount - count.at_1970) * count.unit_ms / count.resolution_ms) * count.resolution_ms
        return stamps.split_stamp(stamps.naive_datetime(ms).isoformat())

    return TimeColumns((place,), read, count.utc_offset_s)
