"""Lines to rows of numbers. A damaged line is left out, and noted by its number."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.common.tables import numbers, stamps
from drivers.common.tables.arrays import Bools, Floats, Ints
from drivers.common.tables.cells import Row, split
from drivers.common.tables.columns import Column
from drivers.common.tables.dates import Date
from drivers.common.tables.errors import TableError
from drivers.common.tables.formats import is_toa5_title
from drivers.common.tables.shape import Shape

NO_CLOCK = -1  # in place of a time of day
_DATE_ONLY = stamps.TimeOfDay(NO_CLOCK)
_MOST_EXAMPLES = 20
_MOST_DATES = 200_000
_LONGEST_STAMP = 40  # characters
_HEADER_ROWS = 4  # the last of the preamble


class SkippedLine(NamedTuple):
    """A line that was left out."""

    line: int  # from 1
    reason: str


@dataclass
class Skipped:
    """Counts the lines that were left out, and keeps the first of them."""

    count: int = 0
    examples: list[SkippedLine] = field(default_factory=list)

    def add(self, line: int, reason: str) -> None:
        self.count += 1
        if len(self.examples) < _MOST_EXAMPLES or line < self.examples[-1].line:
            self.examples = sorted([*self.examples, SkippedLine(line, reason)])[:_MOST_EXAMPLES]


class Rows(NamedTuple):
    """Rows whose stamps are still as the file has them."""

    line: Ints
    date: Ints  # an index into the parser's `dates`
    clock_ms: Ints  # into the day, or `NO_CLOCK`
    offset_s: Floats  # from UTC; NaN where the row states none
    values: Floats  # a column for each wanted one; NaN for no value


class RowParser:
    """Reads the stamps and the wanted columns of one block of lines after another, and collects their dates."""

    def __init__(self, shape: Shape, wanted: Sequence[Column], decimal: str, codes: Sequence[float]) -> None:
        """`codes` are further codes for no value, in all columns."""
        self._shape = shape
        self._wanted = wanted
        self._decimal = decimal
        self._codes = codes
        self._header = shape.preamble[-_HEADER_ROWS:]
        self._date_indexes: dict[str, int] = {}  # by text
        self.dates: list[Date] = []
        self.skipped = Skipped()
        self.odd_cells: Skipped | None = None  # if it is set, a cell that is no number costs only itself
        self.coded_cells = 0  # that held a code for no value, or were flagged as bad

    def parse(self, lines: list[str], first_line: int) -> Rows:
        width = self._shape.width
        read_stamp = self._shape.time.read
        rows = []
        row_stamps = []
        for line, row in enumerate(split(lines, self._shape.separator), first_line):
            if len(row) != width and not self._fit_to_width(row):
                self._skip(line, row, f"it has {len(row)} cells, not {width}")
                continue
            date_text, clock_text = read_stamp(row)
            date = self._date_indexes.get(date_text)
            if date is None:
                date = self._add_date(date_text)
            clock = stamps.time_of_day(clock_text) if clock_text else _DATE_ONLY
            if date is None or clock is None:
                stamp = f"{date_text} {clock_text}".strip()
                self._skip(line, row, f"{stamp[:_LONGEST_STAMP]!r} is no date and time")
                continue
            rows.append(row)
            row_stamps.append((line, date, clock.ms, clock.offset_s))
        line_numbers, dates, clocks_ms, offsets_s = np.array(row_stamps, float).reshape(-1, 4).T
        values, is_sound = self._read_values(rows, line_numbers)
        return Rows(
            line=line_numbers[is_sound].astype(np.int64),
            date=dates[is_sound].astype(np.int64),
            clock_ms=clocks_ms[is_sound].astype(np.int64),
            offset_s=offsets_s[is_sound],
            values=values[is_sound],
        )

    def collect_dates(self, lines: list[str]) -> None:
        """Collect the dates of lines whose values are not wanted."""
        for row in split(lines, self._shape.separator):
            if len(row) == self._shape.width or self._fit_to_width(row):
                date_text, _ = self._shape.time.read(row)
                if date_text not in self._date_indexes:
                    self._add_date(date_text)

    def _fit_to_width(self, row: Row) -> bool:
        """Tell whether a row of another width is sound, and if so give it the cell that it may lack.

        Empty cells at a row's end may come and go, but a row that ends among the named ones may be cut short.
        """
        width = self._shape.width
        if len(row) > width:
            header_width = max(map(len, self._header), default=0)
            return len(row) <= header_width or not "".join(row[width:]).strip()
        if len(row) == width - 1 and self._shape.ends_with_separator:
            row.append("")
            return True
        return False

    def _add_date(self, text: str) -> int | None:
        """Add a date to `dates`. Returns its index, or None if it is no date."""
        if len(text) >= _LONGEST_STAMP or len(self.dates) >= _MOST_DATES:
            return None
        days = stamps.days_by_order(text)
        if not days:
            return None
        self._date_indexes[text] = len(self.dates)
        self.dates.append(Date(text, days))
        return self._date_indexes[text]

    def _skip(self, line: int, row: Row, reason: str) -> None:
        """Note a line as skipped, unless it is empty or repeats the header, as files do that were joined."""
        cells = tuple(cell.strip() for cell in row)
        if not any(cells) or cells in self._shape.preamble or is_toa5_title(cells):
            return
        for header_row in self._header:
            if _is_header_like(cells, header_row):
                for column in self._wanted:
                    if _cell_at(cells, column.place) != _cell_at(header_row, column.place):
                        raise TableError(
                            f"Line {line} heads a table with other columns or units. Split the file there."
                        )
                return
        self.skipped.add(line, reason)

    def _read_values(self, rows: list[Row], line_numbers: Floats) -> tuple[Floats, Bools]:
        """Read the wanted columns. Returns their values, and which rows have no damaged cell among them."""
        values = np.empty((len(rows), len(self._wanted)))
        is_sound = np.ones(len(rows), bool)
        if not rows:
            return values, is_sound
        cells_by_place = list(zip(*rows, strict=False))
        for index, column in enumerate(self._wanted):
            cells = cells_by_place[column.place]
            if column.read:
                values[:, index] = [column.read(cell) for cell in cells]
                continue
            found = numbers.read_column(cells, self._decimal)
            for row in found.damaged:
                reason = f"{cells[row][:30]!r} in {column} is no number"
                if self.odd_cells is not None:
                    found.values[row] = np.nan
                    self.odd_cells.add(int(line_numbers[row]), reason)
                elif is_sound[row]:
                    is_sound[row] = False
                    self.skipped.add(int(line_numbers[row]), reason)
            is_coded = numbers.is_code(found.values, [*column.codes, *self._codes])
            if column.flag_place is not None:
                is_coded |= numbers.read_column(cells_by_place[column.flag_place], self._decimal).values == 1
            self.coded_cells += int(is_coded.sum())
            values[:, index] = np.where(is_coded, np.nan, found.values)
        return values, is_sound


def _is_header_like(cells: tuple[str, ...], header_row: tuple[str, ...]) -> bool:
    """Tell whether a row begins like this row of the header, and holds no number."""
    if len(cells) < 2 or len(header_row) < 2 or not header_row[0]:
        return False
    return cells[0] == header_row[0] and not any(map(numbers.is_number, cells))


def _cell_at(cells: tuple[str, ...], place: int) -> str | None:
    return cells[place] if place < len(cells) else None
