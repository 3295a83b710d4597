"""Lines to rows of numbers. A damaged line is left out, and noted by its number."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.common.tables import numbers, stamps
from drivers.common.tables.columns import Column
from drivers.common.tables.shape import Shape
from drivers.common.tables.source import TableError, split

NO_CLOCK = -1  # in place of a time of day
_EXAMPLES = 20
_MOST_DATES = 200_000
_DATE_ONLY = stamps.TimeOfDay(NO_CLOCK)


@dataclass
class Skipped:
    count: int = 0
    examples: list[tuple[int, str]] = field(default_factory=list)  # the first, by line number

    def add(self, line: int, why: str) -> None:
        self.count += 1
        if len(self.examples) < _EXAMPLES or line < self.examples[-1][0]:
            self.examples = sorted([*self.examples, (line, why)])[:_EXAMPLES]


class Rows(NamedTuple):
    line: NDArray[np.int64]
    date: NDArray[np.int64]  # an index into the parser's `dates`
    clock: NDArray[np.int64]  # ms into the day
    offset: NDArray[np.float64]  # s; NaN where the row states none
    values: NDArray[np.float64]  # NaN for no value


class RowParser:
    def __init__(
        self, shape: Shape, wanted: Sequence[Column], decimal: str, codes: Sequence[Sequence[float]] = ()
    ) -> None:
        """`codes` are further codes for no value, by column."""
        self._shape, self._wanted, self._decimal = shape, wanted, decimal
        self._codes = [(*shape.codes, *own) for own in codes or [()] * len(wanted)]
        self.dates: list[tuple[str, dict[str, int]]] = []  # each text, and its readings
        self._date_index: dict[str, int] = {}
        self.skipped = Skipped()
        self.voided = 0  # cells with a code for no value

    def parse(self, lines: list[str], first_line: int) -> Rows:
        width, read, index = self._shape.width, self._shape.time.read, self._date_index
        rows, found = [], []
        for line, row in enumerate(split(lines, self._shape.separator), first_line):
            if len(row) != width and not self._mend(row):
                self._skip(line, row, f"it has {len(row)} cells, not {width}")
                continue
            day, text = read(row)
            date = index[day] if day in index else self._enter(day)
            if date < 0 or not (clock := stamps.time_of_day(text) if text else _DATE_ONLY):
                self._skip(line, row, f"{f'{day} {text}'.strip()[:40]!r} is no date and time")
                continue
            rows.append(row)
            found.append((line, date, *clock))
        stamped = np.array(found, float).reshape(-1, 4)
        values, sound = self._numbers(rows, stamped[:, 0].astype(int).tolist())
        line_numbers, dates, clocks = stamped[sound, :3].astype(np.int64).T
        return Rows(line_numbers, dates, clocks, stamped[sound, 3], values[sound])

    def _mend(self, row: list[str]) -> bool:
        """Empty cells at a row's end may come and go, but a row that ends among the named ones may be cut short."""
        width = self._shape.width
        if len(row) > width:
            return len(row) <= max(map(len, self._shape.header[-4:]), default=0) or not "".join(row[width:]).strip()
        if len(row) == width - 1 and any(self._shape.names_row) and not self._shape.names_row[-1]:
            row.append("")
        return len(row) == width

    def _enter(self, text: str) -> int:
        readings = stamps.readings_of(text) if len(text) < 40 else {}
        if len(self._date_index) >= _MOST_DATES or not readings:
            return -1
        self._date_index[text] = len(self.dates)
        self.dates.append((text, readings))
        return len(self.dates) - 1

    def _skip(self, line: int, row: list[str], why: str) -> None:
        cells = tuple(cell.strip() for cell in row)
        if not "".join(cells) or cells in self._shape.header or cells[0].upper() == "TOA5":
            return
        # Files that were joined repeat their header. Under another one, the columns would be misread.
        for above in self._shape.header[-4:]:
            if (
                len(cells) > 1 < len(above)
                and above[0]
                and cells[0] == above[0]
                and not any(map(numbers.is_number, cells))
            ):
                if any(cells[c.place : c.place + 1] != above[c.place : c.place + 1] for c in self._wanted):
                    raise TableError(f"Line {line} heads a table with other columns or units. Split the file there.")
                return
        self.skipped.add(line, why)

    def _numbers(self, rows: list[list[str]], lines: list[int]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        values = np.empty((len(rows), len(self._wanted)))
        sound = np.ones(len(rows), bool)
        cells = list(zip(*rows, strict=False))
        for place, column in enumerate(self._wanted if rows else ()):
            if column.read:
                values[:, place] = list(map(column.read, cells[column.place]))
                continue
            own, damaged = numbers.column(cells[column.place], self._decimal)
            for row in compress(damaged, sound[damaged]):
                self.skipped.add(lines[row], f"{cells[column.place][row][:30]!r} in {column} is no number")
            sound[damaged] = False
            void = numbers.is_no_value(own, self._codes[place]) & ~np.isnan(own)
            if (flag := self._shape.flag_of(column)) is not None:
                void |= numbers.column(cells[flag], self._decimal)[0] == 1
            self.voided += int(void.sum())
            values[:, place] = np.where(void, np.nan, own)
        return values, sound
