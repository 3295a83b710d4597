"""A finished file to rows in order of UTC time, with the checks that only all of its rows together allow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from drivers.common.tables import time_checks
from drivers.common.tables.arrays import Ints
from drivers.common.tables.columns import Column
from drivers.common.tables.elapsed import parse_start
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.formats import stated_site
from drivers.common.tables.known.recognition import translate
from drivers.common.tables.long_format import with_sensor_columns
from drivers.common.tables.reader import NO_DAY, ReadOptions, TableReader, TimedRows, Timing
from drivers.common.tables.shape import HEAD_LINES, shape_of
from drivers.common.tables.source import TextFile, open_source
from drivers.common.tables.spool import Spool
from drivers.common.tables.stamps import DAY_S
from drivers.common.tables.time_columns import with_dates_repeated
from drivers.common.tables.wall_clock import WallClock
from drivers.common.tables.workbook import Workbook

_MOST_HEAD_BLOCKS = 16
_MOST_STRAY_DATES = 3
_STRAY_AFTER_DAYS = 31
_CLOCK_RESET_DAYS = (0, 10957)  # 1970-01-01 and 2000-01-01, from which a clock counts that has not been set
_LONGEST_UNSET_DAYS = 27  # less than the January of a typical year
_LEAST_DAYS_AFTER_RESET = 730
_MOST_DAMAGED_SHARE = 0.05  # of the rows


class LoadedTable:
    """A file's sorted rows, and what was found in reading them."""

    def __init__(self, reader: TableReader, timing: Timing, spool: Spool) -> None:
        self._spool = spool
        self.timing = timing
        self.decimal = reader.decimal
        self.row_count = spool.sorted_rows
        self.coded_cells = reader.parser.coded_cells
        self.skipped = reader.parser.skipped
        self.odd_cells = reader.parser.odd_cells
        self.lines = reader.parser.lines
        self.late_titles = reader.parser.late_titles
        self.repeated_rows = 0  # among the windows that have been taken

    def windows(self) -> Iterator[TimedRows]:
        """Give all rows by rising time, a span after another. Of rows with one time, the first counts."""
        return map(self._without_repeats, self._spool.windows())

    def preview(self) -> Iterator[TimedRows]:
        """Give the rows as `windows` does, but with their repeats, and without counting anything."""
        return self._spool.windows()

    def _without_repeats(self, rows: TimedRows) -> TimedRows:
        is_first = np.diff(rows.time_ms, prepend=-np.inf) > 0
        kept = TimedRows(rows.line[is_first], rows.time_ms[is_first], rows.values[is_first])
        kept_index = np.cumsum(is_first) - 1
        for row in np.flatnonzero(~is_first).tolist():
            first_values = kept.values[kept_index[row]]
            values = rows.values[row]
            if (np.abs(first_values - values) > 0).any():  # a gap differs from nothing
                reason = f"it has the time of line {kept.line[kept_index[row]]}, but other values"
                self.skipped.add(int(rows.line[row]), reason)
            else:
                gaps = np.isnan(first_values)
                first_values[gaps] = values[gaps]
                self.repeated_rows += 1
        return kept


class TableFile:
    """A table in a finished file. Creating it reads the header, so that columns can be chosen for `load`."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._options = options
        self._opened = open_source(path, options.encoding, options.sheet)
        known = translate(path, self._opened, as_plain_table=bool(options.time_columns or options.sheet))
        self.source = known or self._opened
        self.stamps = known.stamps if known else None  # "start" or "end" of their intervals, where the format says
        self.interval = known.interval_s if known else None
        if known:
            self._options = replace(options, decimal=options.decimal or ".")
            self.shape, self.site = known.shape(), known.site
            return
        first_lines = chain.from_iterable(islice(self.source.blocks(), _MOST_HEAD_BLOCKS))
        start = parse_start(options.start, options.timezone) if options.start else None
        head = list(islice(first_lines, HEAD_LINES))
        self.shape = shape_of(head, options.time_columns, start)
        if self.shape.doubt and not options.insist:
            raise TableError(self.shape.doubt, Cure.INSIST)
        self.shape = with_sensor_columns(self.shape, head, (lines for _, lines in self._data_blocks()))
        self.site = stated_site(self.shape.format, self.shape.preamble)

    @property
    def is_cut_short(self) -> bool:
        """Tell whether its packing ended too soon, as far as it has been read."""
        return isinstance(self._opened, TextFile) and self._opened.is_cut_short

    def load(
        self,
        wanted: Sequence[Column],
        scratch: IO[bytes],
        now: float,
        zone_of_days: tzinfo,
        advance: Callable[[float], None] = lambda share: None,
    ) -> LoadedTable:
        """Read all rows into the temporary file `scratch`, and tell `advance` the share that is done.

        Dates without a time of day are days in `zone_of_days`, unless the file or the user names another zone.
        """
        shape = self.shape
        is_checked = not self._options.insist
        if is_checked and shape.time.doubt:
            raise TableError(shape.time.doubt, Cure.INSIST)
        if shape.time.omits_repeated_dates:
            shape = replace(shape, time=with_dates_repeated(shape.time))
        reader = TableReader(shape, wanted, self._options, sample=(lines for _, lines in self._data_blocks()))
        spool = Spool(scratch, len(wanted))
        for first_line, lines in self._data_blocks():
            reader.parser.is_in_last_line = isinstance(self.source, TextFile) and self.source.is_in_last_line
            spool.append(reader.parse(lines, first_line))
            advance(self.source.progress)
        if not reader.counts.rows:
            raise _no_rows_error(reader)
        reader.parser.check(self._options.insist)
        timing = reader.settle_timing(now, zone_of_days, is_workbook=isinstance(self.source, Workbook))
        timing = replace(timing, days=_without_stray_dates(timing.days, now), takes_date_only=_omits_midnight(reader))
        if not timing.zone and _many_lack_offsets(reader):
            raise TableError("Only some of its stamps say which time zone they are in.", Cure.GIVE_TIMEZONE)
        if is_checked and shape.time.is_elapsed:
            time_checks.check_one_run(spool.unsorted(), timing)
        elif is_checked and timing.has_clock:
            timing = replace(timing, days=_without_unset_clock(timing.days))
            time_checks.check_order(spool.unsorted(), timing)
        wall_clock = _settled_wall_clock(timing, spool)
        spool.sort(lambda rows: reader.place_in_time(rows, timing, wall_clock))
        if not spool.sorted_rows:
            raise TableError(f"None of its dates can be read {timing.date_order}.", Cure.CHECK_DATE_ORDER)
        if is_checked:
            time_checks.check_collisions(spool.windows(), timing.has_clock)
            if shape.time.stopwatch_start is not None:
                time_checks.check_stopwatch(next(spool.windows()).time_ms[0], shape.time.stopwatch_start)
        return LoadedTable(reader, timing, spool)

    def _data_blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Give the lines below the header in blocks, each after the number of its first line."""
        lines_before = 0
        for lines in self.source.blocks():
            header_lines = max(self.shape.start - lines_before, 0)
            data = lines[header_lines:]
            if any(data):
                yield lines_before + header_lines + 1, data
            lines_before += len(lines)


def _no_rows_error(reader: TableReader) -> TableError:
    examples = reader.parser.skipped.examples
    if not examples:
        return TableError("It has no sound row.", Cure.CHECK_COLUMNS)
    return TableError(f"It has no sound row: in line {examples[0].line}, {examples[0].reason}.", Cure.CHECK_COLUMNS)


def _without_stray_dates(days: Ints, now: float) -> Ints:
    """Take a few dates for damaged that lie far beyond all the others, and beyond today."""
    is_future = days > now / DAY_S + 1
    future = days[is_future]
    past = days[~is_future & (days != NO_DAY)]
    if len(past) and len(future) <= _MOST_STRAY_DATES and (future > past.max() + _STRAY_AFTER_DAYS).all():
        return np.where(is_future, NO_DAY, days)
    return days


def _without_unset_clock(days: Ints) -> Ints:
    """Take out the dates of a clock that had lost its time, if all the others are years later."""
    for reset in _CLOCK_RESET_DAYS:
        is_unset = (days >= reset - 1) & (days < reset + _LONGEST_UNSET_DAYS)  # west of UTC, it begins a day earlier
        others = days[~is_unset & (days != NO_DAY)]
        begins_at_reset = (days[is_unset] <= reset).any()
        if begins_at_reset and len(others) and others.min() > reset + _LEAST_DAYS_AFTER_RESET:
            days = np.where(is_unset, NO_DAY, days)
    return days


def _omits_midnight(reader: TableReader) -> bool:
    """Tell whether stamps without a time of day are too common to be damaged ones."""
    counts = reader.counts
    on_most_days = counts.date_only > len(reader.parser.dates) / 2
    return on_most_days or counts.date_only > _MOST_DAMAGED_SHARE * counts.rows


def _many_lack_offsets(reader: TableReader) -> bool:
    counts = reader.counts
    return counts.rows - counts.with_offset - counts.date_only > max(_MOST_DAMAGED_SHARE * counts.rows, 1)


def _settled_wall_clock(timing: Timing, spool: Spool) -> WallClock:
    wall_clock = timing.wall_clock()
    if wall_clock.has_changes and timing.has_clock:
        for rows in spool.unsorted():
            is_local = timing.is_sound(rows) & np.isnan(rows.offset_s)
            wall_clock.notice(rows.line[is_local], timing.local_ms(rows)[is_local])
        wall_clock.settle()
    return wall_clock
