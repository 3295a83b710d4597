"""Lines to cells, and what kind of thing a cell holds."""

import csv
import re
from collections import Counter
from enum import StrEnum, auto
from functools import lru_cache

from drivers.common.tables import numbers, stamps

Row = list[str]

BLANKS = " "  # as a separator: any run of them
_MOST_BREAKS_IN_A_CELL = 3
_LONGEST_VALUE = 60  # characters
_STAMP_WITHIN = 3  # first cells of a row


class Kind(StrEnum):
    """What a cell holds."""

    NUMBER = auto()
    TIME = auto()  # a date, a time of day, or both
    BLANK = auto()  # nothing, or a word for no value
    TEXT = auto()


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if len(cell) > _LONGEST_VALUE:
        return Kind.TEXT
    if numbers.is_number(cell):
        return Kind.NUMBER
    if numbers.is_blank(cell):
        return Kind.BLANK
    if stamps.is_stamp(cell) or stamps.time_of_day(cell):
        return Kind.TIME
    return Kind.NUMBER if numbers.split_unit(cell)[1] else Kind.TEXT


def holds_numbers(rows: list[Row], place: int) -> bool:
    """Tell whether a column holds numbers rather than text, or is empty."""
    kinds = Counter(kind_of(row[place]) for row in rows)
    return kinds[Kind.NUMBER] >= kinds[Kind.TEXT] + kinds[Kind.TIME]


def is_data(row: Row) -> bool:
    """Tell whether a row looks like measurements, and not like a title or header."""
    kinds = Counter(map(kind_of, row))
    return len(row) > 1 and kinds[Kind.NUMBER] > 0 and kinds[Kind.NUMBER] + kinds[Kind.TIME] > kinds[Kind.TEXT] / 2


def begins_with_stamp(row: Row) -> bool:
    return Kind.TIME in map(kind_of, row[:_STAMP_WITHIN])


def split(lines: list[str], separator: str) -> list[Row]:
    """Split lines into a row for each. A stray quote spoils only its own."""
    text = "".join(lines)
    if "\0" in text:  # after a power cut, the next row follows the NULs on their line
        lines = [line.rpartition("\0")[2] or line for line in lines]
    if separator == BLANKS:
        return [_split_at_blanks(line) for line in lines]
    if '"' not in text:
        return [line.split(separator) for line in lines]
    rows = _read_csv(lines, separator)
    if len(rows) == len(lines):
        return rows
    return _split_line_by_line(lines, separator)


def _split_at_blanks(line: str) -> Row:
    """Split at blanks, but not within quotes or before AM and PM."""
    if '"' not in line and "M" not in line:
        return line.split()
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [AP]M\b)?', line)]


def _read_csv(lines: list[str], separator: str) -> list[Row]:
    """Split lines with quoted cells. Returns no rows if they are beyond the `csv` module."""
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _split_line_by_line(lines: list[str], separator: str) -> list[Row]:
    """Split lines whose quotes do not all close. A row of several lines is followed by empty ones, to keep count."""
    rows: list[Row] = []
    while len(rows) < len(lines):
        first = len(rows)
        length = _lines_in_row(lines, first)
        joined = " ".join(lines[first : first + length])
        rows += _read_csv([joined], separator) or [["?"]]
        rows += [[] for _ in range(length - 1)]
    return rows


def _lines_in_row(lines: list[str], first: int) -> int:
    """Count the lines of the row that begins at `first`: a cell may hold line breaks, if its quote soon closes."""
    if _has_odd_quote(lines[first]):
        following = lines[first + 1 : first + 1 + _MOST_BREAKS_IN_A_CELL]
        for length, line in enumerate(following, 2):
            if _has_odd_quote(line):
                return length
    return 1


def _has_odd_quote(line: str) -> bool:
    return line.count('"') % 2 == 1
