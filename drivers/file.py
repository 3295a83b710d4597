"""Follows a TOA5 or CSV file that another program is writing. Its lines are read as `daq import` reads them."""

import codecs
import math
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, timezone, tzinfo
from glob import escape
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.loggers import Logger, LoggerSettings, Page, StampedRow, parse_offset
from drivers.common.tables import columns
from drivers.common.tables.bare_dates import period_s, stray_dates
from drivers.common.tables.columns import Column
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.limits import LONGEST_LINE
from drivers.common.tables.reader import ReadOptions, TableReader, TimedRows
from drivers.common.tables.rows import NO_CLOCK, RowParser, SkippedLine
from drivers.common.tables.shape import Shape, shape_of
from drivers.common.tables.source import BYTE_ORDER_MARK, guess_encoding
from drivers.common.tables.stamps import MS_PER_S, ORDERS

_CHECKSUM_BYTES = 4096  # before the cursor, by which a file is known again under any name
_ENCODING_BYTES = 4096  # that show the encoding
_HEAD_BYTES = 65536
_HEAD_LINES = 200
_LONGEST_HEADER_LINES = 7  # a file with no more lines may have no row yet
_TAIL_BYTES = 65536  # in which the newest row is looked for
_WIDEST_CHARACTER_BYTES = 4
_BELOW_ANY_HEADER = 2**30  # in place of a line's number that is not known
_END_OF_TIME = 1e10  # in place of the present Unix time, which a poll is not told


@dataclass(frozen=True, kw_only=True)
class FileSettings(LoggerSettings):
    """The keys of a device with `driver = "file"`."""

    path: Annotated[Path, schema.path]
    utc_offset: Annotated[timezone | None, parse_offset] = None
    date_order: Annotated[str | None, schema.choice(ORDERS)] = None
    decimal: Annotated[str | None, schema.choice(".,")] = None

    @property
    def bus(self) -> Hashable:
        return self.path


class _NoRowYetError(Exception):
    """There is no whole row to read yet."""


class _AgedFile(NamedTuple):
    modified: float
    path: Path


class _Period(NamedTuple):
    """The whole day or month for which a line stands."""

    line: int
    start: float
    duration: int


class _Table(NamedTuple):
    """What some lines of the file hold."""

    rows: list[StampedRow]
    skipped: list[SkippedLine]
    date_order: str | None
    zone: tzinfo = UTC
    odd_cells: Sequence[SkippedLine] = ()
    periods: Sequence[_Period] = ()  # of each row, if the file has dates alone


class FileDriver(Logger):
    """Collects the rows that are added to a file, and goes on with the next file when that one is rotated.

    The cursor holds the file's `name` and when it was `modified`, the `offset` and number of the next `line`, the
    checksum of the bytes before it as `mark`, and the `order` of the dates once they have shown it.
    """

    Settings = FileSettings

    def __init__(self, settings: FileSettings, inputs: Sequence[str]) -> None:
        super().__init__(settings, inputs)
        self._path = settings.path
        self._is_pattern = "*" in settings.path.name
        self._head: list[str] = []  # the first lines of the file that was last read
        self._shape: Shape | None = None  # as those show it

    def poll(self, timeout: float) -> Sequence[Sample]:
        with self._as_device_errors(), suppress(_NoRowYetError):
            files = self._named_files()
            newest = files[-1].path if files else self._path
            lines, first_line = _last_lines(newest)
            rows = self._read(newest, lines, first_line, Page({}), now=_END_OF_TIME).rows
            if rows:
                return rows[-1].samples
        return [Sample.missing(Fault.NO_VALUE, "The file has no whole row yet.")] * len(self.inputs)

    def collect(self, cursor: dict[str, Any], now: float, timeout: float) -> Page:
        with self._as_device_errors(), suppress(_NoRowYetError):
            return self._next_page(cursor, now)
        return Page(cursor)

    @contextmanager
    def _as_device_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            message = f"Cannot read {self._path}: {error.strerror}. Check `path`, and the program that writes it."
            raise DeviceError(Fault.NO_LINK, message) from error
        except TableError as error:
            raise DeviceError(Fault.BAD_REPLY, f"Cannot follow {self._path}. {_explain(error)}") from error

    def _next_page(self, cursor: dict[str, Any], now: float) -> Page:
        page = Page(dict(cursor))
        file = self._file_to_read(page)
        modified = file.stat().st_mtime
        lines, end = _whole_lines(file, page.cursor["offset"], LONGEST_LINE)
        if not lines:
            raise _NoRowYetError
        first_line = page.cursor["line"]
        table = self._read(file, lines, first_line, page, now)
        if running := [period for period in table.periods if period.start <= now < period.start + period.duration]:
            # Today's line, and all after it, wait until the day is over.
            lines, end = _whole_lines(file, page.cursor["offset"], LONGEST_LINE, running[0].line - first_line)
            if not lines:
                raise _NoRowYetError
            table = self._read(file, lines, first_line, page, now)
        for line, reason in table.skipped:
            page.events.append(("bad-record", f"Skipped line {line} of {file.name}: {reason}."))
        for line, reason in table.odd_cells:
            page.events.append(("bad-record", f"Skipped a value in line {line} of {file.name}: {reason}."))
        if table.periods:
            for row, period in zip(table.rows, table.periods, strict=True):
                page.add_rows([row], now, period.duration, table.zone)
        elif not page.add_rows(table.rows, now, self.settings.table_interval, table.zone):
            raise _NoRowYetError  # a second one will show the interval
        if not self.settings.date_order:
            page.cursor["order"] = table.date_order
        page.cursor.update(
            name=file.name, offset=end, line=first_line + len(lines), modified=modified, mark=_checksum(file, end)
        )
        page.more = file != self._path or file.stat().st_size > end
        return page

    def _file_to_read(self, page: Page) -> Path:
        """Choose the cursor's file until it is read to its end. Then move the cursor to the start of the next one."""
        cursor = page.cursor
        current = self._find_again(cursor)
        if current:
            is_still_written = current == self._path
            if is_still_written or _has_whole_line(current, cursor["offset"]):
                return current
        following = self._following_files(cursor, current)
        if not following:
            if not cursor:
                raise FileNotFoundError(0, "no file has such a name")
            raise _NoRowYetError
        if cursor:
            page.events.append(("file-rotated", f"Going on with the new file {following[0].name}."))
        cursor.update(offset=0, line=1)
        return following[0]

    def _find_again(self, cursor: dict[str, Any]) -> Path | None:
        """Find the cursor's file by its checksum, under its old name or any other in the folder."""
        if not cursor:
            return None
        under_old_name = self._path.with_name(cursor["name"])
        if _holds_cursor(under_old_name, cursor):
            return under_old_name
        for modified, file in self._files("*"):
            if modified >= cursor["modified"] and _holds_cursor(file, cursor):
                return file
        return None

    def _following_files(self, cursor: dict[str, Any], current: Path | None) -> list[Path]:
        """List the files that come after the cursor's: the oldest first, and the one that is being written last."""
        files = self._named_files()
        if cursor and not self._is_pattern:
            files += self._files(f"{escape(self._path.name)}.*")  # rotated, as to log.dat.1
        modified = cursor.get("modified", 0)
        if current:
            modified = max(modified, current.stat().st_mtime)
        following = []
        for file in sorted(files):
            is_newer = (file.modified, file.path.name) > (modified, cursor.get("name", ""))
            if file.path != current and file.path.suffix != ".gz" and (is_newer or file.path == self._path):
                following.append(file.path)
        if self._path in following:
            following.remove(self._path)
            following.append(self._path)
        return following

    def _named_files(self) -> list[_AgedFile]:
        """List the files that `path` names, the oldest first."""
        if self._is_pattern:
            return self._files(self._path.name)
        return [_AgedFile(self._path.stat().st_mtime, self._path)]

    def _files(self, pattern: str) -> list[_AgedFile]:
        """List the folder's files that match a pattern, the oldest first."""
        found = []
        for file in self._path.parent.glob(pattern):
            with suppress(OSError):  # it may be rotated away just now
                if file.is_file():
                    found.append(_AgedFile(file.stat().st_mtime, file))
        return sorted(found)

    def _shape_of(self, file: Path) -> Shape:
        """Work out a file's shape, unless its first lines are those that were last seen."""
        lines, _ = _whole_lines(file, 0, _HEAD_BYTES)
        head = lines[:_HEAD_LINES]
        if self._shape is None or head != self._head:
            try:
                self._shape = shape_of(head)
            except TableError:
                if len(head) <= _LONGEST_HEADER_LINES:
                    raise _NoRowYetError from None
                raise
            self._head = head
            self.identity = f"{self._shape.format} file"
        return self._shape

    def _read(self, file: Path, lines: list[str], first_line: int, before: Page, now: float) -> _Table:
        """Hand lines to the table reader. The file's first rows help it to settle the decimal mark and the dates."""
        shape = self._shape_of(file)
        known_order = before.cursor.get("order")
        first_rows = self._head[shape.start :]
        header_lines = max(shape.start + 1 - first_line, 0)
        new_rows = lines[header_lines:]
        found, refusals = self._find_inputs(shape)
        options = ReadOptions(
            timezone=self.settings.utc_offset,
            date_order=self.settings.date_order or known_order,
            decimal=self.settings.decimal,
        )
        reader = TableReader(shape, list(found.values()), options, sample=[first_rows + new_rows])
        odd_cells = reader.parser.odd_cells
        parsed = reader.parse(new_rows, first_line + header_lines)
        if not reader.counts.rows:
            return _Table(rows=[], skipped=reader.parser.skipped.examples, date_order=known_order)
        if not options.date_order:
            reader.parser.collect_dates(first_rows)
        timing = reader.settle_timing(now)
        timed = reader.place_in_time(parsed, timing, timing.wall_clock())
        zone = timing.zone or UTC
        periods: list[_Period] = []
        if not timing.has_clock and not _has_clock(shape, first_rows):
            local_ms = timing.local_ms(parsed)[timing.is_sound(parsed)]
            durations = [period_s(start_ms, timing.is_monthly) for start_ms in local_ms.tolist()]
            periods = list(map(_Period, timed.line.tolist(), (timed.time_ms / MS_PER_S).tolist(), durations))
            timed = timed._replace(time_ms=timed.time_ms + np.array(durations, int) * MS_PER_S)
        elif reader.counts.date_only:
            is_bare = parsed.clock_ms[timing.is_sound(parsed)] == NO_CLOCK
            is_stray = stray_dates(timed.time_ms, is_bare, before.last_time * MS_PER_S, before.interval_ms)
            for line in timed.line[is_stray].tolist():
                reader.parser.skipped.add(line, "its stamp has no time of day")
            timed = TimedRows._make(column[~is_stray] for column in timed)
        rows = []
        for time_ms, values in zip(timed.time_ms.tolist(), timed.values.tolist(), strict=True):
            samples = dict(zip(found, map(_sample, values, found.values()), strict=True)) | refusals
            rows.append(StampedRow(time_ms / MS_PER_S, [samples[name] for name in self.inputs]))
        return _Table(rows, reader.parser.skipped.examples, timing.date_order, zone, odd_cells.examples, periods)

    def _find_inputs(self, shape: Shape) -> tuple[dict[str, Column], dict[str, Sample]]:
        """Find each input's column. Returns those, and for the other inputs a sample that says why there is none."""
        found = {}
        refusals = {}
        for name in self.inputs:
            try:
                found[name] = columns.find(shape.columns, name)
            except TableError as error:
                refusals[name] = Sample.missing(Fault.REFUSED, _explain(error))
        return found, refusals


def _has_clock(shape: Shape, lines: list[str]) -> bool:
    """Tell whether any of these lines has a time of day."""
    rows = RowParser(shape, wanted=[], decimal=".", codes=()).parse(lines, first_line=1)
    return bool((rows.clock_ms != NO_CLOCK).any())


def _sample(value: float, column: Column) -> Sample:
    if math.isnan(value):
        return Sample.missing(Fault.NO_VALUE, unit=column.unit)
    return Sample(value, column.unit)


def _explain(error: TableError) -> str:
    """Word an error with its cure, in the keys of the station file."""
    match error.cure:
        case Cure.GIVE_DATE_ORDER:
            keys = " or ".join(f"date_order = {order}" for order in error.choices)
            return f"{error} Say so with {keys}."
        case Cure.GIVE_DECIMAL:
            keys = " or ".join(f"decimal = {mark}" for mark in error.choices)
            return f"{error} Say so with {keys}"
        case Cure.GIVE_TIMEZONE:
            return f"{error} Set `utc_offset`."
        case Cure.GIVE_TIME_COLUMNS:
            return f"{error} Have the logger write the date, too."
        case _:
            return str(error)


def _checksum(file: Path, offset: int) -> int | None:
    """Give the checksum of the bytes before `offset`, or None if the file ends sooner."""
    size = min(offset, _CHECKSUM_BYTES)
    with file.open("rb") as stream:
        stream.seek(offset - size)
        data = stream.read(size)
    return zlib.crc32(data) if len(data) == size else None


def _holds_cursor(file: Path, cursor: dict[str, Any]) -> bool:
    return file.is_file() and _checksum(file, cursor["offset"]) == cursor["mark"]


def _has_whole_line(file: Path, offset: int) -> bool:
    lines, _ = _whole_lines(file, offset, LONGEST_LINE)
    return bool(lines)


def _last_lines(file: Path) -> tuple[list[str], int]:
    """Read the whole lines at a file's end. Returns them, and the number of the first."""
    start = max(file.stat().st_size - _TAIL_BYTES, 0)
    start -= start % _WIDEST_CHARACTER_BYTES
    lines, _ = _whole_lines(file, start, _TAIL_BYTES + 2 * _WIDEST_CHARACTER_BYTES)
    if start == 0:
        return lines, 1
    return lines[1:], _BELOW_ANY_HEADER  # the first may lack its beginning


def _whole_lines(file: Path, offset: int, most_bytes: int, most_lines: int | None = None) -> tuple[list[str], int]:
    """Read the whole lines from `offset` on. Returns them, and the offset after them."""
    with file.open("rb") as stream:
        head = stream.read(_ENCODING_BYTES)
        stream.seek(offset)
        data = stream.read(most_bytes)
    encoding = guess_encoding(head)
    if encoding == "utf-16":  # only the file's start shows the byte order
        encoding = "utf-16-le" if head.startswith(codecs.BOM_UTF16_LE) else "utf-16-be"
    newline = "\n".encode(encoding.removesuffix("-sig"))
    if most_lines is not None:
        length = sum(len(line + newline) for line in data.split(newline)[:most_lines])
    elif newline in data:
        length = data.rfind(newline) + len(newline)
    elif len(data) == most_bytes:  # an endless line is passed over
        length = most_bytes
    else:
        length = 0
    text = data[:length].decode(encoding, "replace").replace(BYTE_ORDER_MARK, "").replace("\r", "")
    lines = text.removesuffix("\n").split("\n") if text else []
    return lines, offset + length
