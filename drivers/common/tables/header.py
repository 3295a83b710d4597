"""Finds the rows that head a table's columns, and which of them holds the names and which the units.

`rows` are a file's first rows, and `sample` some of them that are surely data, all of one width.
"""

import re
from collections import Counter
from typing import NamedTuple

from drivers.common import units
from drivers.common.tables import numbers
from drivers.common.tables.cells import BLANKS, Kind, Row, begins_with_stamp, is_data, kind_of
from drivers.common.tables.formats import Format, is_toa5_title
from drivers.common.tables.time_columns import names_time

_SEARCHED_ROWS = 12  # above the data
_MOST_ROWS = 5  # of a header
_MOST_CELLS_SHORT = 2  # by which a header row may be narrower than the data


class Header(NamedTuple):
    """A header's rows by what they hold. All are as wide as the data."""

    names: Row
    units: Row
    further_names: list[Row]


def find_header(rows: list[Row], sample: list[Row]) -> tuple[int, list[Row]]:
    """Find where the data begins, and the rows above it that head its columns."""
    width = len(sample[0])
    first_sound = _first_sound_row(rows, sample)
    start = first_sound
    for index in reversed(range(first_sound)):  # rows of another width are data, too
        if _is_damaged_data(rows[index]):
            start = index
        elif any(rows[index]):
            break
    searched = range(max(start - _SEARCHED_ROWS, 0), start)[::-1]
    is_double_spaced = not any(map(any, rows[start + 1 : start + 2]))
    header: list[Row] = []
    for index in searched:
        row = rows[index]
        if not any(row):
            if is_double_spaced and header and _holds_units(header[0], stamp_place=0):
                continue  # the names are yet to come
            if any(names_time(cell) for below in header for cell in below):
                break  # the header is complete, and what is above the empty row is a title
        elif not header and _is_damaged_data(row):
            start = index
        elif is_data(row) and begins_with_stamp(row) and any(names_time(cell) for below in header for cell in below):
            break  # the last row of another table
        elif len(row) >= max(width - _MOST_CELLS_SHORT, 2) and len(header) < _MOST_ROWS:
            header.insert(0, row)
        elif header:
            break
    if not header:  # it may name only the first columns
        header = [rows[index] for index in searched if _is_short_header(rows[index])][:1]
    return start, header


def _is_short_header(row: Row) -> bool:
    is_all_words = all(kind_of(cell) in (Kind.TEXT, Kind.BLANK) and not cell.endswith(":") for cell in row)
    return len(row) > 1 and is_all_words and any(map(names_time, row))


def _first_sound_row(rows: list[Row], sample: list[Row]) -> int:
    """Find the first row that has numbers and times where the sample has."""
    usual = [_commonest_kind(cells) for cells in zip(*sample, strict=True)]
    filled = [place for place, kind in enumerate(usual) if kind in (Kind.NUMBER, Kind.TIME)]
    if filled:
        stamp_place = usual.index(Kind.TIME) if Kind.TIME in usual else filled[0]
        for index, row in enumerate(rows):
            if len(row) < len(usual) or kind_of(row[stamp_place]) != usual[stamp_place]:
                continue
            kinds = [kind_of(row[place]) for place in filled]
            if kinds[0] != Kind.TEXT and kinds.count(Kind.TEXT) < len(kinds) / 2:
                return index
    return rows.index(sample[0])


def _commonest_kind(cells: tuple[str, ...]) -> Kind:
    counts = Counter(map(kind_of, cells))
    return max(counts, key=lambda kind: counts[kind])


def _is_damaged_data(row: Row) -> bool:
    return begins_with_stamp(row) or (is_data(row) and numbers.is_number(row[0]))


def aligned(header_row: Row, data_row: Row, separator: str) -> Row:
    """Make a header row as wide as the data, with each title above its column."""
    width = len(data_row)
    row = titles_in(header_row, data_row, separator)
    return row[:width] + [""] * (width - len(row))


def titles_in(header_row: Row, data_row: Row, separator: str) -> Row:
    """List a header row's titles, with an empty one for each column that is known to lack its own."""
    width = len(data_row)
    row = header_row
    if separator == BLANKS:
        row = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row).lstrip("# "))  # a unit stays with its name
    if len(row) == width - 1 and kind_of(data_row[1]) == Kind.TIME:
        if separator == BLANKS:  # one title heads both the date and the time of day
            row = [row[0], "", *row[1:]]
        elif data_row[-1] and kind_of(data_row[0]) != Kind.TIME and names_time(row[0]):
            row = ["", *row]  # each row begins with its name, which has no title
    return row


def sort_header(header: list[Row], sample: list[Row], table_format: Format) -> Header:
    """Tell the row of names from that of the units and from any others."""
    empty = [""] * len(sample[0])
    if table_format == Format.TOA5:
        header = [row for row in header if not is_toa5_title(row)]
    if not header:
        return Header(names=empty, units=empty, further_names=[])
    kinds = [kind_of(cell) for cell in sample[-1]]
    stamp_place = kinds.index(Kind.TIME) if Kind.TIME in kinds else 0
    if table_format == Format.TOA5 and names_time(header[0][0]):
        names = header[0]
    else:
        names = max(header, key=lambda row: _merit_as_names(row, stamp_place))
    below = header[header.index(names) + 1 :]
    if table_format == Format.TOA5:
        return Header(names, units=below[0] if below else empty, further_names=[])
    for unit_row in below:
        if _holds_units(unit_row, stamp_place):
            return Header(names, unit_row, further_names=[row for row in below if row is not unit_row])
    return Header(names, units=empty, further_names=below)


def _holds_units(row: Row, stamp_place: int) -> bool:
    """Tell whether at least a third of a row's cells are units, or stand in brackets."""
    filled = [cell for place, cell in enumerate(row) if cell and place != stamp_place]
    stated = [cell for cell in filled if _is_unit(cell.strip("[]() ")) or cell.startswith(("[", "("))]
    return bool(stated) and len(stated) >= len(filled) / 3


def _is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit. A lone "L" or "J" is more often a name."""
    return units.is_known(cell) or units.looks_like_unit(cell) or (len(cell) > 1 and units.is_total(cell))


def _merit_as_names(row: Row, stamp_place: int) -> tuple[bool, bool, bool]:
    """Give the signs that a row holds the names, the weightiest first."""
    filled = [cell for cell in row if cell]
    is_full_and_varied = len(filled) > len(row) / 2 and len(set(filled)) > 1
    names_the_stamp = names_time(row[stamp_place]) and not row[stamp_place].endswith(":")
    return is_full_and_varied, not _holds_units(row, stamp_place), names_the_stamp
