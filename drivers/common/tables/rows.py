"""Lines to rows of numbers. A damaged line is left out, and noted by its number."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from drivers.common import schema, units
from drivers.common.tables import numbers, stamps
from drivers.common.tables.arrays import Floats, Ints
from drivers.common.tables.cells import BLANKS, Row, is_data, split
from drivers.common.tables.columns import Column, column_of
from drivers.common.tables.dates import Date
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.formats import is_toa5_title
from drivers.common.tables.shape import Shape
from drivers.common.tables.time_columns import names_time
from drivers.common.tables.widths import LEAST_HABIT

NO_CLOCK = -1  # in place of a time of day
_DATE_ONLY = stamps.TimeOfDay(NO_CLOCK)
_MOST_EXAMPLES = 20
_MOST_DATES = 200_000
_LONGEST_STAMP = 40  # characters
_HEADER_ROWS = 4  # the last of the preamble
_RECENT_ROWS = 20  # with which a last line is compared
_MOST_MISFITS = 0.2  # share of the rows that may have another width than the header
_LONGEST_MISFIT = 20  # rows that follow each other with such a width
_ONE_SCAN_MS = 1000  # within which the rows of several sensors or schedules are one reading
_COMPARED_STAMPS = 500  # of each sensor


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


@dataclass
class LineCounts:
    """Counts a file's lines, and those among them that are neither rows nor damaged."""

    total: int = 0
    header: int = 0  # with the title above it, and with its repeats
    blank: int = 0
    of_other_sensors: int = 0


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
        self.odd_cells = Skipped()  # that are no number, and cost only themselves
        self.coded_cells = 0  # that held a code for no value, or were flagged as bad
        self.lines = LineCounts(total=shape.start, header=shape.start)
        self.late_titles: dict[str, int] = {}  # of columns that the shape lacks, with the line that adds each
        self.is_in_last_line = False  # which has no line end, and so may not be whole
        self._width = shape.width
        self._widths = {shape.width, *shape.short_widths}  # of sound rows, since the last header
        self._misfits = Skipped()
        self._misfit_run = self._longest_misfit_run = 0
        self._recent: list[Row] = []
        self._columns_with_numbers: set[int] = set()
        self._first_odd_cells: dict[int, SkippedLine] = {}  # by the column's place
        self._sensors = {column.sensor for column in wanted}
        self._has_turns = bool(shape.sensor_places or shape.short_widths)
        self._scan = (0, NO_CLOCK)  # the date and clock of the first row of a reading
        self._in_scan: set[object] = set()
        self._stamps_by_sensor = defaultdict[tuple[str, ...], set[tuple[int, int]]](set)

    def parse(self, lines: list[str], first_line: int) -> Rows:
        width = self._width
        self.lines.blank += max(first_line - 1 - self.lines.total, 0)
        self.lines.total = first_line - 1 + len(lines)
        read_stamp = self._shape.time.read
        rows = []
        row_stamps: list[float | None] = []
        for line, row in enumerate(split(lines, self._shape.separator), first_line):
            length = len(row)
            if (length != width or width not in self._widths) and not self._fit_to_width(row):
                self._skip_misfit(line, row)
                continue
            date_text, clock_text = read_stamp(row)
            date = self._date_indexes.get(date_text)
            if date is None:
                date = self._add_date(date_text)
            clock = stamps.time_of_day(clock_text) if clock_text else _DATE_ONLY
            if date is None or clock is None:
                stamp = f"{date_text} {clock_text}".strip()
                self._skip(line, row[:length], f"{stamp[:_LONGEST_STAMP]!r} is no date and time")
                continue
            self._misfit_run = 0
            if self.is_in_last_line and self._is_cut(row, length):
                self.skipped.add(line, "it has no line end, and its last number looks cut short")
                continue
            if self._has_turns:
                sensor = self._sensor_of(row)
                if sensor not in self._sensors and () not in self._sensors:
                    self.lines.of_other_sensors += 1
                    continue
                clock = clock._replace(ms=self._clock_of_scan(date, clock.ms, sensor, length))
            rows.append(row)
            row_stamps += (line, date, clock.ms, clock.offset_s)
        line_numbers, dates, clocks_ms, offsets_s = np.fromiter(row_stamps, float).reshape(-1, 4).T
        self._recent = [*self._recent, *rows[-_RECENT_ROWS:]][-_RECENT_ROWS:]
        return Rows(
            line=line_numbers.astype(np.int64),
            date=dates.astype(np.int64),
            clock_ms=clocks_ms.astype(np.int64),
            offset_s=offsets_s,
            values=self._read_values(rows, line_numbers),
        )

    def check(self, insist: bool) -> None:
        """Refuse a finished file whose rows, taken together, show that it is misread."""
        for place, (line, reason) in self._first_odd_cells.items():
            if place not in self._columns_with_numbers and not (insist and self._columns_with_numbers):
                raise TableError(f"A column has no number: in line {line}, {reason}.", Cure.CHECK_COLUMNS)
        if insist:
            return
        misfits = self._misfits
        rows = self.lines.total - self.lines.header - self.lines.blank
        are_many = misfits.count >= LEAST_HABIT and misfits.count > _MOST_MISFITS * rows
        if are_many or self._longest_misfit_run >= _LONGEST_MISFIT:
            line, reason = misfits.examples[0]
            raise TableError(
                f"{misfits.count} rows have another number of cells than the rest, and would be left out: in line "
                f"{line}, {reason}. Give each row all its cells, or split the file where its columns change.",
                Cure.INSIST,
            )
        for (one, its_stamps), (other, others) in combinations(self._stamps_by_sensor.items(), 2):
            if len(its_stamps & others) < min(len(its_stamps), len(others)) / 2:
                names = " and ".join(schema.quoted(" ".join(sensor)) for sensor in (one, other))
                raise TableError(
                    f"The sensors {names} were read at different times, so their rows last differently. Import one "
                    "at a time, each with its own --map."
                )

    def _sensor_of(self, row: Row) -> tuple[str, ...]:
        return tuple(row[place].strip() for place in self._shape.sensor_places)

    def _clock_of_scan(self, date: int, clock_ms: int, sensor: tuple[str, ...], length: int) -> int:
        """Give the rows that sensors or schedules write within a moment of each other the time of the first."""
        scan_date, scan_ms = self._scan
        if date != scan_date or not 0 <= clock_ms - scan_ms < _ONE_SCAN_MS or (sensor, length) in self._in_scan:
            self._in_scan = set()
        if not self._in_scan:
            self._scan = (date, clock_ms)
        self._in_scan.add((sensor, length))
        if sensor and sensor in self._sensors and len(self._stamps_by_sensor[sensor]) < _COMPARED_STAMPS:
            self._stamps_by_sensor[sensor].add(self._scan)
        return self._scan[1]

    def _is_cut(self, row: Row, length: int) -> bool:
        """Tell whether a row ends within a wanted number."""
        place = length - 1
        if place not in map(_place_of_cells, self._wanted):
            return False
        earlier = [above[place] for above in self._recent if self._sensor_of(above) == self._sensor_of(row)]
        return numbers.may_be_cut(row[place], earlier, self._decimal)

    def collect_dates(self, lines: list[str]) -> None:
        """Collect the dates of lines whose values are not wanted."""
        for row in split(lines, self._shape.separator):
            if len(row) == self._shape.width or self._fit_to_width(row):
                date_text, _ = self._shape.time.read(row)
                if date_text not in self._date_indexes:
                    self._add_date(date_text)

    def _fit_to_width(self, row: Row) -> bool:
        """Tell whether a row of another width is sound, and if so give it the cells that it may lack.

        Empty cells at a row's end may come and go, but a row that ends among the named ones may be cut short.
        """
        width = self._width
        if len(row) not in self._widths:
            header_width = max(map(len, self._header), default=0)
            longest = max(self._widths)
            if len(row) < longest or (len(row) > header_width and "".join(row[longest:]).strip()):
                return False
        row += [""] * (width - len(row))
        return True

    def _skip_misfit(self, line: int, row: Row) -> None:
        reason = f"it has {len(row)} cells, not {max(self._widths)}"
        if is_data(row):
            self._misfits.add(line, reason)
            self._misfit_run += 1
            self._longest_misfit_run = max(self._longest_misfit_run, self._misfit_run)
        self._skip(line, row, reason)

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
        if not any(cells):
            self.lines.blank += 1
            return
        like = [header_row for header_row in self._header if _is_header_like(cells, header_row)]
        if like:
            self._follow_header(line, cells, max(like, key=lambda above: len(set(above) & set(cells))))
        if like or cells in self._shape.preamble or is_toa5_title(cells):
            self.lines.header += 1
        elif self._heads_other_table(cells):
            raise _other_table_error(line)
        else:
            self.skipped.add(line, reason)

    def _heads_other_table(self, cells: tuple[str, ...]) -> bool:
        """Tell whether a row holds the titles of the time and of other columns, in another order."""
        titles = {column.title for column in self._shape.columns if column.title}
        return len(titles & set(cells)) > 1 and any(map(names_time, cells)) and not any(map(numbers.is_number, cells))

    def _follow_header(self, line: int, cells: tuple[str, ...], header_row: tuple[str, ...]) -> None:
        """Go on below a further header, which may add or drop columns at its end but must move no wanted one."""
        shape = self._shape
        is_names = shape.columns[shape.time.places[0]].title in header_row
        for place in [*map(_place_of_cells, self._wanted), *shape.time.places]:
            column = shape.columns[place]
            if place >= len(cells):
                has_moved = bool(column.title) and column.title in cells
            elif place < len(header_row):
                has_moved = cells[place] != header_row[place]
            else:
                has_moved = is_names and column_of(place, [cells[place]]).title != column.title
            if has_moved:
                raise _other_table_error(line)
        if not is_names or shape.separator == BLANKS:
            return
        if len(cells) != len(header_row):
            self._widths = {len(cells)}
            titles = {column.title for column in shape.columns}
            for title in cells[len(header_row) :]:
                if title and column_of(0, [title]).title not in titles:
                    self.late_titles.setdefault(title, line)
        else:
            self._widths = {shape.width, *shape.short_widths}

    def _read_values(self, rows: list[Row], line_numbers: Floats) -> Floats:
        values = np.full((len(rows), len(self._wanted)), np.nan)
        if not rows:
            return values
        cells_by_place = list(zip(*rows, strict=False))
        sensors = [self._sensor_of(row) for row in rows] if self._shape.sensor_places else []
        for index, column in enumerate(self._wanted):
            cells: Sequence[str] = cells_by_place[_place_of_cells(column)]
            if column.sensor:
                cells = [cell if sensor == column.sensor else "" for cell, sensor in zip(cells, sensors, strict=True)]
            if column.read:
                values[:, index] = [column.read(cell) for cell in cells]
            elif not column.mixes:
                values[:, index] = self._read_numbers(column, cells, cells_by_place, line_numbers)
        return values

    def _read_numbers(
        self, column: Column, cells: Sequence[str], cells_by_place: list[tuple[str, ...]], line_numbers: Floats
    ) -> Floats:
        """Read a column in its unit. A cell in another unit is converted."""
        values, odd = numbers.read_column(cells, self._decimal)
        row_units = {}
        if column.unit_place is not None:
            stated = enumerate(cells_by_place[column.unit_place])
            row_units = {row: unit.strip() for row, unit in stated if not numbers.is_blank(unit)}
        if odd:
            bare, cell_units = zip(*(numbers.split_unit(cells[row]) for row in odd), strict=True)
            values[odd], still_odd = numbers.read_column(bare, self._decimal)
            row_units |= {row: unit for row, unit in zip(odd, cell_units, strict=True) if unit}
            odd = [odd[index] for index in still_odd]
        for row in odd:
            self._note_odd(column, int(line_numbers[row]), f"{cells[row][:30]!r} in {column} is no number")
        is_coded = numbers.is_code(values, [*column.codes, *self._codes])
        if column.flag_place is not None:
            is_coded |= numbers.read_column(cells_by_place[column.flag_place], self._decimal).values == 1
        self.coded_cells += int(is_coded.sum())
        values[is_coded] = np.nan
        for row, unit in row_units.items():
            if unit == column.unit or np.isnan(values[row]):
                continue
            if conversion := units.conversion(unit, column.unit):
                values[row] = values[row] * conversion.gain + conversion.offset
            else:
                values[row] = np.nan
                self._note_odd(column, int(line_numbers[row]), f"{column} is in {unit[:30]!r}, unlike the other rows")
        if not np.isnan(values).all():
            self._columns_with_numbers.add(column.place)
        return values

    def _note_odd(self, column: Column, line: int, reason: str) -> None:
        self.odd_cells.add(line, reason)
        self._first_odd_cells.setdefault(column.place, SkippedLine(line, reason))


def _place_of_cells(column: Column) -> int:
    return column.place if column.sensor_value_place is None else column.sensor_value_place


def _other_table_error(line: int) -> TableError:
    return TableError(f"Line {line} heads a table with other columns or units. Split the file there.")


def _is_header_like(cells: tuple[str, ...], header_row: tuple[str, ...]) -> bool:
    """Tell whether a row begins like this row of the header, and holds no number."""
    if len(cells) < 2 or len(header_row) < 2 or not header_row[0]:
        return False
    return cells[0] == header_row[0] and not any(map(numbers.is_number, cells))
