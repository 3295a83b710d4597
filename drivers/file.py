"""Follows a TOA5 or CSV file that another program is writing."""

import codecs
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta, timezone
from glob import escape
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.loggers import Logger, LoggerSettings, Page, parse_offset
from drivers.common.tables import columns, numbers
from drivers.common.tables.columns import Column
from drivers.common.tables.dates import settle_order
from drivers.common.tables.rows import RowParser
from drivers.common.tables.shape import Shape, shape_of
from drivers.common.tables.source import LONGEST_LINE, TableError, guess_encoding, split
from drivers.common.tables.stamps import DAY_MS, ORDERS

_TAIL = 4096  # bytes before the cursor, by which a file is known again under any name
_HEAD = 65536  # bytes
_KEYS = {"--date-order ": "date_order = ", "--decimal ": "decimal = ", "Name them with --time, or have": "Have"}


@dataclass(frozen=True, kw_only=True)
class FileSettings(LoggerSettings):
    path: Annotated[Path, schema.path]
    utc_offset: Annotated[timezone | None, parse_offset] = None
    date_order: Annotated[str | None, schema.choice(ORDERS)] = None
    decimal: Annotated[str | None, schema.choice(".,")] = None

    @property
    def bus(self) -> Hashable:
        return self.path


class _NotYetError(Exception):
    """The file has no whole row."""


def _mark(file: Path, offset: int) -> int | None:
    with file.open("rb") as data:
        data.seek(max(offset - _TAIL, 0))
        tail = data.read(min(offset, _TAIL))
    return zlib.crc32(tail) if len(tail) == min(offset, _TAIL) else None


def _lines(file: Path, offset: int, size: int) -> tuple[list[str], int]:
    """The whole lines from `offset` on, and where they end."""
    with file.open("rb") as data:
        encoding = guess_encoding(head := data.read(_TAIL))
        data.seek(offset)
        block = data.read(size)
    if encoding == "utf-16":
        encoding += "-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be"
    newline = "\n".encode(encoding.removesuffix("-sig"))
    end = block.rfind(newline)
    end = end + len(newline) if end >= 0 else len(block) if len(block) == size else 0  # an endless line is dropped
    text = block[:end].decode(encoding, "replace").replace("\ufeff", "").replace("\r", "")
    return text.removesuffix("\n").split("\n") if text else [], offset + end


class FileDriver(Logger):
    Settings = FileSettings

    def __init__(self, settings: FileSettings, inputs: Sequence[str]) -> None:
        super().__init__(settings, inputs)
        self._path = settings.path
        self._head: list[str] = []

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            message = f"Cannot read {self._path}: {error.strerror}. Check `path`, and the program that writes it."
            raise DeviceError(Fault.NO_LINK, message) from error
        except TableError as error:
            message = f"Cannot follow {self._path}. {error}"
            for option, key in _KEYS.items():
                message = message.replace(option, key)
            raise DeviceError(Fault.BAD_REPLY, message) from error

    def _files(self, pattern: str) -> list[tuple[float, Path]]:
        """Oldest first."""
        found = []
        for file in self._path.parent.glob(pattern):
            with suppress(OSError):
                found += [(file.stat().st_mtime, file)] if file.is_file() else []
        return sorted(found)

    def _named(self) -> list[tuple[float, Path]]:
        return self._files(self._path.name) if "*" in self._path.name else [(self._path.stat().st_mtime, self._path)]

    def poll(self, timeout: float) -> Sequence[Sample]:
        with self._explained(), suppress(_NotYetError):
            file = (self._named() or [(self._path.stat().st_mtime, self._path)])[-1][1]
            start = max(file.stat().st_size - _HEAD, 0) // 4 * 4
            lines, _ = _lines(file, start, _HEAD + 8)
            if rows := self._parse(file, lines[bool(start) :], 2**30 if start else 1, Page({}), 1e10)[0]:
                return rows[-1][1]
        return [Sample.missing(Fault.NO_VALUE, "The file has no whole row yet.")] * len(self.inputs)

    def collect(self, cursor: dict[str, Any], now: float, timeout: float) -> Page:
        with self._explained(), suppress(_NotYetError):
            page = Page(dict(cursor))
            file = self._current(page)
            offset = page.cursor["offset"]
            line = page.cursor["line"]
            modified = file.stat().st_mtime
            lines, end = _lines(file, offset, LONGEST_LINE)
            if lines:
                rows, zone = self._parse(file, lines, line, page, now)
                if page.take(rows, now, self.settings.table_interval, zone):
                    place = {"name": file.name, "offset": end, "line": line + len(lines), "modified": modified}
                    page.cursor |= place | {"mark": _mark(file, end)}
                    page.more = file != self._path or file.stat().st_size > end
                    return page
        return Page(cursor)

    def _current(self, page: Page) -> Path:
        """The cursor's file until it is read to its end, wherever it has been moved. Then the next newer one."""
        cursor, own = page.cursor, None
        if cursor:
            is_cursors = lambda file: file.is_file() and _mark(file, cursor["offset"]) == cursor["mark"]  # noqa: E731
            own = next(filter(is_cursors, self._likely(cursor)), None)
            if own and (own == self._path or _lines(own, cursor["offset"], LONGEST_LINE)[0]):
                return own
        rotated = self._files(f"{escape(self._path.name)}.*") if cursor and "*" not in self._path.name else []
        since = max(cursor.get("modified", 0), own.stat().st_mtime if own else 0)
        newer = [
            file
            for time, file in sorted([*rotated, *self._named()])
            if file != own
            and file.suffix != ".gz"
            and (file == self._path or (time, file.name) > (since, cursor.get("name", "")))
        ]
        newer.sort(key=lambda file: file == self._path)
        if not newer:
            if not cursor:
                raise FileNotFoundError(0, "no file has such a name")
            raise _NotYetError
        if cursor:
            page.events.append(("file-rotated", f"Going on with the new file {newer[0].name}."))
        cursor |= {"offset": 0, "line": 1}
        return newer[0]

    def _likely(self, cursor: dict[str, Any]) -> Iterator[Path]:
        yield self._path.with_name(cursor["name"])
        yield from (file for time, file in self._files("*") if time >= cursor["modified"])

    def _parse(
        self, file: Path, lines: list[str], first_line: int, page: Page, now: float
    ) -> tuple[list[tuple[float, list[Sample]]], timezone]:
        shape = self._shape_of(file)
        found = [self._column(shape, name) for name in self.inputs]
        sample = self._head[shape.start :] + (body := lines[(skip := max(shape.start + 1 - first_line, 0)) :])
        cells = (
            cell for row in split(sample, shape.separator) for n, cell in enumerate(row) if n not in shape.time.columns
        )
        decimal = self.settings.decimal or numbers.decimal_mark([cells], shape.separator)
        parser = RowParser(shape, [column for column in found if isinstance(column, Column)], decimal)
        rows = parser.parse(body, first_line + skip)
        page.events += [
            ("bad-record", f"Skipped line {n} of {file.name}: {why}.") for n, why in parser.skipped.examples
        ]
        if not (order := self.settings.date_order or page.cursor.get("order")):
            parser.parse(self._head[shape.start :], 0)
            order = page.cursor["order"] = settle_order(parser.dates, "", True, now / 86400)
        zone = self.settings.utc_offset or (
            None if shape.utc_offset is None else timezone(timedelta(seconds=shape.utc_offset))
        )
        if not zone and np.isnan(rows.offset).any():
            raise TableError("It does not say which time zone its clock is in. Set `utc_offset`.")
        zone = zone or timezone(timedelta())
        days = np.array([readings.get(order or "ymd", np.nan) for _, readings in parser.dates], float)[rows.date]
        offset = np.nan_to_num(rows.offset, nan=zone.utcoffset(None).total_seconds())
        times = (days * DAY_MS + np.maximum(rows.clock, 0)) / 1000 - offset
        dated = [
            (time, values) for time, values in zip(times.tolist(), rows.values.tolist(), strict=True) if time == time
        ]
        return [(time, _samples(found, iter(values))) for time, values in dated], zone

    def _shape_of(self, file: Path) -> Shape:
        head = _lines(file, 0, _HEAD)[0][:200]
        if head != self._head or not head:
            try:
                self._shape = shape_of(head)
            except TableError:
                if len(head) < 8:
                    raise _NotYetError from None
                raise
            self._head, self.identity = head, f"{self._shape.kind} file"
        return self._shape

    @staticmethod
    def _column(shape: Shape, name: str) -> Column | Sample:
        try:
            return columns.find(shape.columns, name)
        except TableError as error:
            return Sample.missing(Fault.REFUSED, str(error))


def _samples(found: Sequence[Column | Sample], values: Iterator[float]) -> list[Sample]:
    def sample(value: float, unit: str) -> Sample:
        return Sample(value, unit) if value == value else Sample.missing(Fault.NO_VALUE, "", unit)

    return [sample(next(values), entry.unit) if isinstance(entry, Column) else entry for entry in found]
