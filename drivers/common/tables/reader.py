"""The reader of a table's lines, whether they come from a finished file or from one that is still being written."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from drivers.common.tables import numbers, stamps
from drivers.common.tables.arrays import Bools, Floats, Ints
from drivers.common.tables.bare_dates import stray_dates
from drivers.common.tables.cells import split
from drivers.common.tables.columns import Column
from drivers.common.tables.dates import settle_order
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.rows import NO_CLOCK, RowParser, Rows
from drivers.common.tables.shape import Shape
from drivers.common.tables.stamps import DAY_MS, DAY_S, MS_PER_S
from drivers.common.tables.wall_clock import WallClock

NO_DAY = -(10**6)  # in place of a date that cannot be read


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says of a file. The rest is worked out."""

    timezone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    insist: bool = False  # go on although it looks misread
    sheet: str | None = None
    time_columns: Sequence[str] = ()
    start: str | None = None  # from which a table without dates counts its time
    missing: Sequence[float] = ()  # further codes for no value


@dataclass
class StampCounts:
    """Counts the rows that have been parsed, by what their stamps hold."""

    rows: int = 0
    date_only: int = 0
    at_midnight: int = 0
    after_midnight: int = 0
    with_offset: int = 0

    def add(self, rows: Rows) -> None:
        self.rows += len(rows.line)
        self.date_only += int(np.count_nonzero(rows.clock_ms == NO_CLOCK))
        self.at_midnight += int(np.count_nonzero(rows.clock_ms == 0))
        self.after_midnight += int(np.count_nonzero(rows.clock_ms > 0))
        self.with_offset += int(np.count_nonzero(np.isfinite(rows.offset_s)))


@dataclass(frozen=True, kw_only=True)
class Timing:
    """What a table's stamps mean."""

    date_order: str  # "" if it makes no difference
    days: Ints  # since 1970, for each of the parser's dates; or `NO_DAY`
    zone: tzinfo | None  # of the rows that state no offset
    rows_state_offsets: bool  # most of them
    has_clock: bool  # the stamps have times of day
    is_monthly: bool  # the dates have no day
    takes_date_only: bool = True  # a date without a time of day is its midnight, even where that is out of step

    def wall_clock(self) -> WallClock:
        return WallClock(self.zone or UTC, self.days[self.days != NO_DAY])

    def local_ms(self, rows: Rows) -> Ints:
        return self.days[rows.date] * DAY_MS + np.where(rows.clock_ms == NO_CLOCK, 0, rows.clock_ms)

    def is_sound(self, rows: Rows) -> Bools:
        """Tell which rows have a stamp that can be placed in time."""
        is_sound: Bools = self.days[rows.date] != NO_DAY
        is_bare = rows.clock_ms == NO_CLOCK
        if not self.takes_date_only and is_bare.any():
            is_sound[is_sound] = ~stray_dates(self.local_ms(rows)[is_sound], is_bare[is_sound], 0, 0)
        if not self.zone:
            is_sound &= np.isfinite(rows.offset_s)
        return is_sound


class TimedRows(NamedTuple):
    """Rows that have been placed in time."""

    line: Ints
    time_ms: Ints  # Unix time
    values: Floats


class TableReader:
    """Reads a table's lines in three steps: `parse` them, `settle_timing` from all their stamps, `place_in_time`."""

    def __init__(
        self, shape: Shape, wanted: Sequence[Column], options: ReadOptions, sample: Iterable[list[str]]
    ) -> None:
        """`sample` gives blocks of data lines. They are read only until one shows the decimal mark."""
        self._shape = shape
        self._options = options
        self.decimal = options.decimal or numbers.settle_decimal_mark(map(self._value_cells, sample), shape.separator)
        self.parser = RowParser(shape, wanted, self.decimal, options.missing)
        self.counts = StampCounts()

    def _value_cells(self, lines: list[str]) -> Iterator[str]:
        places = [place for place in range(self._shape.width) if place not in self._shape.time.places]
        for row in split(lines, self._shape.separator):
            yield from (row[place] for place in places if place < len(row))

    def parse(self, lines: list[str], first_line: int) -> Rows:
        rows = self.parser.parse(lines, first_line)
        self.counts.add(rows)
        return rows

    def settle_timing(self, now: float, zone_of_days: tzinfo | None = None, is_workbook: bool = False) -> Timing:
        """Settle the zone and the order of the dates. `zone_of_days` serves a table that has no times of day."""
        counts = self.counts
        dates = self.parser.dates
        # A spreadsheet gives dates a time of midnight, and leaves it out of times that are.
        has_clock = counts.after_midnight > 0 or (counts.at_midnight > 0 and not is_workbook)
        rows_state_offsets = counts.with_offset > counts.rows / 2
        zone = self._stated_zone()
        if not zone and not rows_state_offsets:
            if has_clock or not zone_of_days:
                raise TableError("It does not say which time zone its clock was in.", Cure.GIVE_TIMEZONE)
            zone = zone_of_days
        title = " ".join(self._shape.columns[place].title for place in self._shape.time.places)
        order = self._options.date_order or settle_order(dates, title, has_clock, today=now / DAY_S)
        return Timing(
            date_order=order,
            days=np.array([date.days.get(order or "ymd", NO_DAY) for date in dates], np.int64),
            zone=zone,
            rows_state_offsets=rows_state_offsets,
            has_clock=has_clock,
            is_monthly=all(stamps.is_month(date.text) for date in dates),
        )

    def _stated_zone(self) -> tzinfo | None:
        """Give the user's zone, or else the header's."""
        if self._options.timezone:
            return self._options.timezone
        if self._shape.utc_offset_s is not None:
            return timezone(timedelta(seconds=self._shape.utc_offset_s))
        return None

    def place_in_time(self, rows: Rows, timing: Timing, wall_clock: WallClock) -> TimedRows:
        """Stamp rows in UTC. Those whose stamps do not fit the timing are left out, and noted as skipped."""
        is_sound = timing.is_sound(rows)
        for row in np.flatnonzero(~is_sound):
            date = self.parser.dates[rows.date[row]]
            self.parser.skipped.add(int(rows.line[row]), f"its stamp, on {date.text!r}, is unlike the others")
        local_ms = timing.local_ms(rows)
        by_zone = wall_clock.to_utc(rows.line, local_ms)
        by_offset = local_ms - rows.offset_s * MS_PER_S
        time_ms = np.where(np.isnan(rows.offset_s), by_zone, by_offset).astype(np.int64)
        return TimedRows(rows.line[is_sound], time_ms[is_sound], rows.values[is_sound])
