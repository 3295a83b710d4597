"""A whole file to rows in order of UTC time. They wait in a temporary file, so memory does not grow with the table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.common.tables import numbers, stamps
from drivers.common.tables.columns import Column
from drivers.common.tables.dates import NO_DAY, Ints, WallClock, settle_order
from drivers.common.tables.rows import NO_CLOCK, RowParser
from drivers.common.tables.shape import HEAD_LINES, shape_of
from drivers.common.tables.source import Source, TableError, split
from drivers.common.tables.stamps import DAY_MS

_LINE, _TIME, _CLOCK, _OFFSET, _VALUES = range(5)  # columns of the temporary file; _TIME is first the date's index
_STRIDE = 64  # rows between entries of the index
_WINDOW = 160_000  # values


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says of a file. The rest is worked out."""

    timezone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_columns: Sequence[str] = ()
    missing: Sequence[float] = ()


class Window(NamedTuple):
    time: Ints  # Unix ms, rising
    values: NDArray[np.float64]


class _Run(NamedTuple):
    position: int
    rows: int
    marks: NDArray[np.float64]  # every `_STRIDE`th time, and the last


class TableReader:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._options = options
        self.source = Source(path, options.encoding, options.sheet)
        self.shape = shape_of(self.source.head(HEAD_LINES), options.time_columns)
        self.rows = self.repeated = 0
        self.zone: tzinfo | None = None  # None where each row states its offset

    def _blocks(self) -> Iterator[tuple[int, list[str]]]:
        count = 0
        for lines in self.source.blocks():
            if any(body := lines[(skip := max(self.shape.start - count, 0)) :]):
                yield count + skip + 1, body
            count += len(lines)

    def load(
        self, spool: IO[bytes], wanted: Sequence[Column], codes: Sequence[Sequence[float]], now: float, home: tzinfo
    ) -> Iterator[float]:
        """Read it all, giving the share done. Dates without a time of day are days in the zone `home`."""
        others = [index not in self.shape.time.columns for index in range(self.shape.width)]
        cells = (
            (
                cell
                for row in split(lines, self.shape.separator)
                for cell, other in zip(row, others, strict=False)
                if other
            )
            for _, lines in self._blocks()
        )
        self.decimal = self._options.decimal or numbers.decimal_mark(cells, self.shape.separator)
        self.parser = RowParser(self.shape, wanted, self.decimal, [(*own, *self._options.missing) for own in codes])
        self._spool, self._width = spool, _VALUES + len(wanted)
        self._runs: list[_Run] = []
        clocks, stated = Counter[int](), 0
        for first_line, lines in self._blocks():
            rows = self.parser.parse(lines, first_line)
            if len(rows.line):
                self._runs.append(_Run(spool.tell(), len(rows.line), np.empty(0)))
                spool.write(np.column_stack(rows).tobytes())
            clocks.update(dict(zip(*np.unique(np.sign(rows.clock), return_counts=True), strict=True)))
            stated += int(np.isfinite(rows.offset).sum())
            yield self.source.progress
        if not clocks:
            why = next((f": in line {line}, {why}" for line, why in self.parser.skipped.examples), "")
            raise TableError(f"It has no sound row{why}. Check the mapped columns, or name the time's with --time.")
        # A spreadsheet gives dates a time of midnight, and leaves it out of times that are.
        self.has_clock = bool(clocks[1] or (clocks[0] and not self.source.is_workbook))
        self.is_monthly = all(stamps.is_month(text) for text, _ in self.parser.dates)
        self._lone_dates = clocks[NO_CLOCK] * 2 > len(self.parser.dates) or clocks[NO_CLOCK] * 20 > clocks.total()
        self._choose_zone(stated * 2 > clocks.total(), home)
        self._sort(self._days(now / 86400))

    def _choose_zone(self, rows_state_it: bool, home: tzinfo) -> None:
        offset = self.shape.utc_offset
        self._fallback = self._options.timezone or (None if offset is None else timezone(timedelta(seconds=offset)))
        if not rows_state_it:
            self.zone = self._fallback = self._fallback or (None if self.has_clock else home)
            if not self.zone:
                raise TableError(
                    "It does not say which time zone its clock was in. Give that with --timezone, as a fixed offset "
                    "such as +02:00, or as a name such as Africa/Cairo if the clock followed summer time."
                )

    def _days(self, today: float) -> Ints:
        dates = self.parser.dates
        hint = " ".join(self.shape.columns[i].title for i in self.shape.time.columns)
        self.order = self._options.date_order or settle_order(dates, hint, self.has_clock, today)
        days = np.array([readings.get(self.order or "ymd", NO_DAY) for _, readings in dates])
        # A date far beyond all the others, and beyond today, is a damaged one.
        past = days[(days != NO_DAY) & (days <= today + 1)]
        if len(past) and len(future := days[days > today + 1]) <= 3 and (future > past.max() + 31).all():
            days[days > today + 1] = NO_DAY
        return days

    def _read(self, run: _Run, first: int = 0, last: int | None = None) -> NDArray[np.float64]:
        self._spool.seek(run.position + first * self._width * 8)
        count = min(run.rows, run.rows if last is None else last) - first
        return np.frombuffer(self._spool.read(count * self._width * 8)).reshape(-1, self._width)

    def _dated(self, run: _Run, days: Ints) -> tuple[NDArray[np.float64], Ints, Ints, NDArray[np.bool_]]:
        block = self._read(run).copy()
        day = days[block[:, _TIME].astype(int)]
        clock = block[:, _CLOCK].astype(np.int64)
        sound = (day != NO_DAY) & ((clock != NO_CLOCK) | self._lone_dates)
        sound &= np.isfinite(block[:, _OFFSET]) | bool(self._fallback)
        return block, block[:, _LINE].astype(np.int64), day * DAY_MS + np.maximum(clock, 0), sound

    def _sort(self, days: Ints) -> None:
        """Stamp each run in UTC, and sort it in place."""
        wall = WallClock(self._fallback or timezone(timedelta()), days[days != NO_DAY])
        for run in self._runs if wall.has_changes and self.has_clock else ():
            block, line, local, sound = self._dated(run, days)
            rows = sound & np.isnan(block[:, _OFFSET])
            wall.notice(line[rows], local[rows])
        wall.settle()
        for number, run in enumerate(self._runs):
            block, line, local, sound = self._dated(run, days)
            for row in np.flatnonzero(~sound):
                text = self.parser.dates[int(block[row, _TIME])][0]
                self.parser.skipped.add(int(line[row]), f"its stamp, on {text!r}, is unlike the others")
            offset = block[:, _OFFSET]
            block[:, _TIME] = np.where(np.isnan(offset), wall.to_utc(line, local), local - offset * 1000)
            block = block[sound][np.argsort(block[sound, _TIME], kind="stable")]
            self._spool.seek(run.position)
            self._spool.write(block.tobytes())
            self._runs[number] = _Run(run.position, len(block), np.append(block[::_STRIDE, _TIME], block[-1:, _TIME]))
        self._runs = [run for run in self._runs if run.rows]
        self.rows = sum(run.rows for run in self._runs)
        if not self.rows:
            raise TableError(f"None of its dates can be read {self.order}. Check --date-order.")

    def windows(self) -> Iterator[Window]:
        """All rows, a span of time after another. Of rows with one time, the first counts."""
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        step = max(_WINDOW // self._width // _STRIDE, 1)
        start = -np.inf
        for end in chain(np.unique(marks[step::step]).tolist(), [np.inf]):
            parts = [np.empty((0, self._width))]
            for run in (run for run in self._runs if run.marks[0] < end and run.marks[-1] >= start):
                first, last = np.searchsorted(run.marks[:-1], [start, end])
                block = self._read(run, max(first - 1, 0) * _STRIDE, last * _STRIDE)
                parts.append(block[(block[:, _TIME] >= start) & (block[:, _TIME] < end)])
            if len(block := np.concatenate(parts)):
                yield self._without_repeats(block[np.argsort(block[:, _TIME], kind="stable")])
            start = end

    def _without_repeats(self, block: NDArray[np.float64]) -> Window:
        is_new = np.diff(block[:, _TIME], prepend=-np.inf) > 0
        owner, kept = np.cumsum(is_new) - 1, block[is_new]
        for row in np.flatnonzero(~is_new).tolist():
            first, again = kept[owner[row], _VALUES:], block[row, _VALUES:]
            if (np.abs(first - again) > 0).any():
                why = f"it has the time of line {kept[owner[row], _LINE]:.0f}, but other values"
                self.parser.skipped.add(int(block[row, _LINE]), why)
            else:
                first[np.isnan(first)] = again[np.isnan(first)]
                self.repeated += 1
        return Window(kept[:, _TIME].astype(np.int64), kept[:, _VALUES:])
