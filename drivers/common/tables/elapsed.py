"""Stamps for a table that has no dates, from the start that the user gives."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

from drivers.common.tables import stamps
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.stamps import DAY_S, HOUR_S, MINUTE_S
from drivers.common.tables.time_columns import UNREADABLE, Cells, TimeColumns, names_time

_WORDS_BY_UNIT_S = {
    0.001: "ms msec millis millisecond milliseconds",
    1: "s sec secs second seconds sekunden",
    MINUTE_S: "min mins minute minutes minuten",
    HOUR_S: "h hr hrs hour hours stunden",
    DAY_S: "d day days",
}
_UNITS_S = {word: unit_s for unit_s, words in _WORDS_BY_UNIT_S.items() for word in words.split()}
_ELAPSED_TITLE = re.compile(r"(?i)elapsed|duration|millis|^t\s*[(\[/_]\s*(m?s|sec|min|h)\b")
_STOPWATCH = re.compile(r"(?P<hours>\d{1,5}):(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]?\d([.,]\d+)?)")
_LONGEST_S = 3660 * DAY_S


class Start(NamedTuple):
    """When a table's time began."""

    time: datetime
    is_date_only: bool


def parse_start(text: str, zone: tzinfo | None) -> Start:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if not time or not stamps.is_stamp(time.date().isoformat()):
        raise TableError(f"The start {text!r} is no date and time. Write it as 2026-06-21T10:00.")
    if not time.tzinfo:
        if not zone:
            raise TableError("Its start has no time zone.", Cure.GIVE_TIMEZONE)
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise TableError(f"The clocks of {zone} change at {text}. Add the start's offset, such as +02:00.")
    return Start(time, is_date_only=len(text) <= len(date.min.isoformat()))


def find_elapsed_column(
    titles: Sequence[str], rows: Sequence[Cells], among: Sequence[int], start: Start
) -> TimeColumns:
    """Find the column that counts from `start`. Each of the `titles` ends with its column's unit, if it has one."""
    cells = [cell.strip() for cell in rows[-1]]
    if any(stamps.is_stamp(cells[place]) and not cells[place].isdecimal() for place in among):
        raise TableError("It has dates of its own. Leave out --start, or name the elapsed time's column with --time.")
    named = [place for place in among if _ELAPSED_TITLE.search(titles[place])]
    named += [place for place in among if len(among) == 1 or names_time(titles[place]) or ":" in cells[place]]
    if not named:
        raise TableError("No column is called like an elapsed time. Name it with --time.")
    place = named[0]
    is_clock = ":" in cells[place]
    if is_clock and start.is_date_only and "mm:ss" not in titles[place].lower().replace("h:mm:ss", ""):
        day = start.time.date().isoformat()
        return TimeColumns((place,), lambda row: (day, row[place] or UNREADABLE))
    if is_clock and not _STOPWATCH.fullmatch(cells[place]):
        raise TableError(
            f"{cells[place]!r} may be hours or minutes. Write it as H:MM:SS. If it is a time of day, give --start "
            "only the date."
        )
    unit_s = 1 if is_clock else _unit_s(titles[place])
    start_utc = start.time.astimezone(UTC)

    def read(row: Cells) -> tuple[str, str]:
        amount = _amount(row[place].strip(), is_clock)
        if amount is None or amount * unit_s > _LONGEST_S:
            return row[place], UNREADABLE
        return stamps.split_stamp((start_utc + timedelta(seconds=amount * unit_s)).isoformat())

    return TimeColumns((place,), read, is_elapsed=True, stopwatch_start=start_utc.timestamp() if is_clock else None)


def _unit_s(title: str) -> float:
    units_s = {_UNITS_S[word] for word in re.findall(r"[^\W\d_]+", title.lower()) if word in _UNITS_S}
    if len(units_s) != 1:
        raise TableError('The elapsed time has no unit. Head its column "Time (s)", or with ms, min, h or d.')
    return units_s.pop()


def _amount(cell: str, is_clock: bool) -> float | None:
    cell = cell.replace(",", ".")
    if not is_clock:
        return float(cell) if re.fullmatch(r"(?i)\+?\d+(\.\d*)?(e[+-]?\d+)?", cell) else None
    match = _STOPWATCH.fullmatch(cell)
    return int(match["hours"]) * HOUR_S + int(match["minutes"]) * MINUTE_S + float(match["seconds"]) if match else None
