"""Finds the columns that hold a table's dates and times of day, and how to read them."""

import re
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

from drivers.common.tables import clock_numbers, stamps
from drivers.common.tables.clock_words import ZONE, hours_of_half
from drivers.common.tables.errors import TableError
from drivers.common.tables.stamps import DAY_MS, MS_PER_S

Cells = Sequence[str]

UNREADABLE = "?"  # in place of a time of day that should be there
_ROLE_NAMES = {
    "year": "year yr yyyy yy jahr année annee año ano",
    "month": "month mon mo mm monat mois mes",
    "doy": "doy jday julianday julian dayofyear yday yearday",
    "day": "day dy dd tag jour dia día",
    "hour": "hour hours hr hh h stunde heure hora he hourofday",
    "minute": "minute minutes min mn mi minuten minuto",
    "second": "second sec ss seconds",
    "clock": "time hhmm hhmmss hourminute hrmin hrmn timeofday clock zeit uhrzeit heure hora ora tijd tid čas czas "
    "utc gmt lst mst pst est cst hst akst",
}
_TIME_WORD = re.compile(r"(?i)time|date|datum|zeit|stamp|epoch|unix|fecha|heure|yyyy|doy|^ts$|年月|時刻|日時|日付")
_QUALIFIER = re.compile(rf"(?<![a-z])(?:{ZONE})(?![a-z])|local|decimal|ending|beginning|starting")  # as in "Hour UTC"
_ZONE_CELL = re.compile(rf"(?i)(?:{ZONE})|(?:utc|gmt)?[+-]\d\d:\d\d|(?:utc|gmt)[+-]\d+")
_HALF_TITLE = re.compile(r"(?i)(?<![a-z])a\.?m\W*p\.?m|meridiem")
_CLOCK_PARTS = ("hour", "minute", "second")


class TimeColumns(NamedTuple):
    """The columns that make up a row's stamp."""

    places: tuple[int, ...]
    read: Callable[[Cells], tuple[str, str]]  # a row's date, and its time of day or nothing
    marks: str | None = None  # "start" or "end" of its interval, where the table says which a stamp is
    doubt: str = ""  # a sentence, if they may be meant in another way
    omits_repeated_dates: bool = False  # so that `read` gives none for most rows
    is_elapsed: bool = False  # counted from a start that the user gives
    stopwatch_start: float | None = None  # the Unix time from which H:MM:SS is counted


class _ClockColumns(NamedTuple):
    places: tuple[int, ...]
    read: Callable[[Cells], str]
    doubt: str = ""


class _Count(NamedTuple):
    """A way to write a time as one number. It is known by the size of the numbers."""

    lowest: float
    highest: float
    unit_ms: float
    at_1970: int = 0
    resolution_ms: int = 1
    zone: str = "Z"


_UNIX_SECONDS = _Count(lowest=3e8, highest=4e9, unit_ms=MS_PER_S)
_UNIX_MILLISECONDS = _Count(lowest=3e11, highest=4e12, unit_ms=1)
_UNIX_MICROSECONDS = _Count(lowest=3e14, highest=4e15, unit_ms=1e-3)
_UNIX_NANOSECONDS = _Count(lowest=3e17, highest=4e18, unit_ms=1e-6)
_SPREADSHEET_DAYS = _Count(lowest=25569, highest=73000, unit_ms=DAY_MS, at_1970=25569, resolution_ms=MS_PER_S, zone="")


def names_time(title: str) -> bool:
    """Tell whether a title is that of a date, a time or a part of one."""
    return bool(_TIME_WORD.search(title)) or any(_has_role(title, role) for role in _ROLE_NAMES)


def _has_role(title: str, role: str) -> bool:
    name = re.sub(r"[(\[].*|_rtm$", "", title.lower())
    return any(re.sub(r"\W|_", "", text) in _ROLE_NAMES[role].split() for text in (name, _QUALIFIER.sub("", name)))


def find_time_columns(titles: Sequence[str], rows: Sequence[Cells], among: Sequence[int]) -> TimeColumns | None:
    """Find them by the cells of some `rows`, else by the `titles`. Only the places in `among` are considered."""
    return _Search(titles, rows, among).find()


def with_dates_repeated(time: TimeColumns) -> TimeColumns:
    """Give a row without a date that of the row before. The result serves one pass through a file."""
    last_date = ""
    last_ms = 0

    def read(row: Cells) -> tuple[str, str]:
        nonlocal last_date, last_ms
        date, text = time.read(row)
        clock = stamps.time_of_day(text)
        if date.strip():
            last_date, last_ms = date, 0
        if clock:
            if clock.ms < last_ms:
                raise TableError(
                    f"Its clock runs backwards to {text.strip()} after the date {last_date.strip()}. "
                    "Write the date in that row, or the afternoon as 13:00 and later."
                )
            last_ms = clock.ms
        return last_date, text

    return time._replace(read=read)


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
            follows_hour = self._roles.get("hour") == place - 1
            if follows_hour and titles[place].lower() in ("mm", "m"):
                self._roles["minute"] = place
        self._are_named = not isinstance(among, range)  # by the user

    def find(self) -> TimeColumns | None:
        found = self._by_titles_and_cells()
        if self._are_named and (not found or not set(self._among) <= set(found.places)):
            found = self._in_named_order() or found
        if not found:
            return None
        titles = " ".join(self._titles[place].lower() for place in found.places)
        if re.search(r"hour.?ending", titles) or stamps.is_period(self._rows[-1][found.places[0]]):
            return found._replace(marks="end")
        return found._replace(marks="start") if re.search(r"hour.?(beginning|starting)", titles) else found

    def _by_titles_and_cells(self) -> TimeColumns | None:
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
        return self._date_once_a_day()

    def _date_once_a_day(self) -> TimeColumns | None:
        for place in self._among:
            filled = [row[place] for row in self._rows if row[place].strip()]
            holds_dates = all(map(stamps.is_stamp, filled)) and (filled or names_time(self._titles[place]))
            if holds_dates and not any(map(str.isdecimal, filled)):
                found = self._date_in_one_column(place)
                if len(found.places) > 1:
                    return found
        return None

    def _in_named_order(self) -> TimeColumns | None:
        """Take the named columns for a date and then a time of day, each in one column or in parts."""
        places = list(self._among)
        first = places[0]
        if self._mostly(first, stamps.is_stamp):
            if any(_is_after_midnight(row[first]) for row in self._rows):
                return None
            readings = [(1, lambda row: stamps.split_stamp(row[first])[0])]
        elif len(places) > 2 and self._mostly(places[2], _is_year) and not self._mostly(first, _is_year):
            readings = [(3, lambda row: "/".join(_whole_number(row[place]) for place in places[:3]))]
        else:
            readings = [(count, _date_reader(places[:count])) for count in (3, 2) if count <= len(places)]
        candidates = [
            self._joined(places[:count], read_date, self._clock_of(places[count:], read_date))
            for count, read_date in readings
            if len(places) - count <= len(_CLOCK_PARTS) + 1
        ]
        return max(filter(self._can_read, candidates), key=self._merit, default=None)

    def _times_ms(self, time: TimeColumns) -> list[int | None]:
        times = []
        for date, text in map(time.read, self._rows):
            day = min(stamps.days_by_order(date).values(), default=None)
            clock = stamps.time_of_day(text or "0:00")
            times.append(day * DAY_MS + clock.ms if day is not None and clock else None)
        return times

    def _can_read(self, time: TimeColumns) -> bool:
        return self._times_ms(time).count(None) < len(self._rows) / 2

    def _merit(self, time: TimeColumns) -> tuple[int, int]:
        times = self._times_ms(time)
        return -times.count(None), clock_numbers.evenness(times)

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
        def read_date(row: Cells) -> str:
            return stamps.split_stamp(row[place])[0]

        clock = self._find_clock([place], read_date)
        if clock and not any(_is_after_midnight(row[place]) for row in self._rows):
            omits_dates = any(not row[place].strip() for row in self._rows)
            return self._joined([place], read_date, clock)._replace(omits_repeated_dates=omits_dates)
        own_clock = _ClockColumns((place,), lambda row: stamps.split_stamp(row[place])[1])
        if any(map(own_clock.read, self._rows)) and self._words_beside(own_clock.places, own_clock.read):
            return self._joined([], read_date, own_clock)
        return TimeColumns((place,), lambda row: stamps.split_stamp(row[place]))

    def _date_in_parts(self) -> TimeColumns:
        roles = self._roles
        if "month" in roles and "day" in roles:
            places = [roles["year"], roles["month"], roles["day"]]
        else:
            places = [roles["year"], roles["doy"] if "doy" in roles else roles["day"]]
        read_date = _date_reader(places)
        return self._joined(places, read_date, self._find_clock(places, read_date))

    def _joined(self, places: list[int], read_date: Callable[[Cells], str], clock: _ClockColumns | None) -> TimeColumns:
        if not clock:
            return TimeColumns(tuple(places), lambda row: (read_date(row), ""))
        words = self._words_beside(clock.places, clock.read)

        def read(row: Cells) -> tuple[str, str]:
            text = clock.read(row) or UNREADABLE
            for place in words:
                if not (_is_any_half(row[place]) and _is_past_12_hours(text)):
                    text += " " + (row[place].strip() or UNREADABLE)
            return read_date(row), text

        return TimeColumns((*places, *clock.places, *words), read, doubt=clock.doubt)

    def _words_beside(self, places: Sequence[int], read: Callable[[Cells], str]) -> list[int]:
        """Find the columns of AM or PM, and of the zone, that the time of day in `places` lacks."""
        words = []
        for place in range(len(self._titles)):
            if place in (places[0] - 1, places[-1] + 1) or _HALF_TITLE.search(self._titles[place]):
                is_titled = _HALF_TITLE.search(self._titles[place])
                if self._mostly(place, _is_any_half if is_titled else _is_half):
                    words = [place]
        following = places[-1] + (2 if places[-1] + 1 in words else 1)
        clocks = [stamps.time_of_day(read(row)) for row in self._rows]
        states_zone = any(clock and clock.offset_s is not None for clock in clocks)
        is_utc_by_title = re.search(r"(?i)utc|gmt", self._titles[places[0]])  # so a zone beside it is the site's
        if following < len(self._titles) and not states_zone and not is_utc_by_title:
            words += [following] if self._mostly(following, _ZONE_CELL.fullmatch) else []
        return words

    def _find_clock(self, date_places: list[int], read_date: Callable[[Cells], str]) -> _ClockColumns | None:
        """Find the time of day: in the column nearest to the date, the right one first, or else in parts."""
        date_place = max(date_places)
        free = [place for place in self._among if place not in date_places]
        for place in sorted(free, key=lambda place: (abs(place - date_place), -place)):
            title = self._titles[place]
            is_written_as_clock = self._mostly(place, _is_written_as_clock) and not self._mostly(place, stamps.is_stamp)
            if is_written_as_clock and (abs(place - date_place) == 1 or names_time(title)):
                return _ClockColumns((place,), itemgetter(place))
            if _has_role(title, "clock") and place != self._roles.get("hour"):
                clock = self._clock_as_number(place, read_date)
                if sum(bool(stamps.time_of_day(clock.read(row))) for row in self._rows) > len(self._rows) / 2:
                    return clock
        if self._roles.get("hour") not in free:
            return None
        return self._clock_of([self._roles[role] for role in _CLOCK_PARTS if self._roles.get(role) in free], read_date)

    def _clock_of(self, places: list[int], read_date: Callable[[Cells], str]) -> _ClockColumns | None:
        """Read one column as a whole time of day, or several as its parts."""
        places = [place for place in places if not self._mostly(place, _is_half)]
        if not places:
            return None
        if len(places) == 1:
            return self._clock_as_number(places[0], read_date)
        begins_with_hhmm = any(len(_whole_number(row[places[0]])) > 2 for row in self._rows)

        def read(row: Cells) -> str:
            first, *others = [_whole_number(row[place]) for place in places]
            if not first or not all(others):
                return UNREADABLE
            if begins_with_hhmm and first.isdecimal():  # and the seconds follow
                first = f"{first[:-2] or 0}:{first[-2:]}"
            return ":".join([first, *(field.zfill(2) for field in others)])

        return _ClockColumns(tuple(places), read)

    def _clock_as_number(self, place: int, read_date: Callable[[Cells], str]) -> _ClockColumns:
        title = self._titles[place]
        cells = [row[place] for row in self._rows]
        is_hour = _has_role(title, "hour") or bool(re.search(r"(?i)[(\[](h|hr|hours?)[)\]]", title))
        form, other = clock_numbers.settle_form(cells, list(map(read_date, self._rows)), title, is_hour)
        doubt = ""
        if other:
            doubt = (
                f"The times in column {place + 1}, such as {cells[-1]}, would be read as {form.meaning}, but may be "
                f"{other}. Write them as HH:MM, or call a column of whole hours Hour."
            )
        return _ClockColumns((place,), lambda row: form.read(row[place]), doubt)

    def _counted_time(self, place: int) -> TimeColumns | None:
        amounts = sorted(_amount(row[place]) for row in self._rows)
        median = amounts[len(amounts) // 2]
        for count in (_UNIX_SECONDS, _UNIX_MILLISECONDS, _UNIX_MICROSECONDS, _UNIX_NANOSECONDS, _SPREADSHEET_DAYS):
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
    is_no_number = re.search(r"[^\d.,]|\..*\.", cell)
    return bool(is_no_number) and not cell.startswith(("+", "-")) and stamps.time_of_day(cell) is not None


def _is_past_12_hours(text: str) -> bool:
    """Tell whether a time of day needs no AM or PM, because it has one, or is 13:00 or later."""
    return bool(stamps.time_of_day(text)) and not stamps.time_of_day(f"{text} PM")


def _is_any_half(cell: str) -> bool:
    return hours_of_half(cell) is not None


def _is_half(cell: str) -> bool:
    """Tell whether a cell is AM or PM. A lone letter or a country's code is more often a flag."""
    is_short_latin = re.fullmatch(r"(?i)[a-z]{1,2}", cell) and cell.lower() not in ("am", "pm")
    return not is_short_latin and _is_any_half(cell)


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", _whole_number(cell)))


def _date_reader(places: list[int]) -> Callable[[Cells], str]:
    """Read a year, a month and a day, or a year and a day of the year."""
    mark = "#" if len(places) == 2 else "-"  # as `stamps` knows them

    def read(row: Cells) -> str:
        year, *others = [_whole_number(row[place]) for place in places]
        return mark.join([stamps.with_century(year), *others])

    return read


def _amount(cell: str) -> float:
    """Read a count of seconds or days. Returns 0 for what is none."""
    if re.fullmatch(r"\d{1,19}([.,]\d*)?", cell.strip()):
        return float(cell.replace(",", "."))
    return 0


def _counted_column(place: int, count: _Count) -> TimeColumns:
    def read(row: Cells) -> tuple[str, str]:
        amount = _amount(row[place])
        if not count.lowest < amount < count.highest:
            return row[place], UNREADABLE
        ms = round((amount - count.at_1970) * count.unit_ms / count.resolution_ms) * count.resolution_ms
        return stamps.split_stamp(stamps.naive_datetime(ms).isoformat() + count.zone)

    return TimeColumns((place,), read)
