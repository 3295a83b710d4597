"""A first look at a logger's file: which columns hold numbers, how large they are, and how the rows are timed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from functools import lru_cache
from itertools import chain, islice
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats
from daq.common.constants import MS_PER_S
from drivers.common.tables import numbers
from drivers.common.tables.cells import Kind, Row, kind_of, split
from drivers.common.tables.columns import Column, find
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.reader import Timing
from drivers.common.tables.whole_file import TableFile

_FIRST_ROWS = 300  # that tell the columns of numbers from those of text
_MOST_CELLS = 2_000_000  # that are kept
_OFFSET_IN_A_STAMP = re.compile(r":\d\d(?:[.,]\d+)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)$")


class SurveyedColumn(NamedTuple):
    """A column of numbers."""

    column: Column
    values: Floats  # from all over the file, without gaps
    legend: str  # what a line above the table says of it


@dataclass(frozen=True)
class Survey:
    """What a file shows of itself."""

    file: TableFile
    columns: list[SurveyedColumn]
    timing: Timing
    step: float  # s from one row to the next, as a rule
    span: float  # s from the first row to the last
    offset_in_stamps: str | None  # of the first row


def survey(file: TableFile, now: float, mapped: Sequence[str]) -> Survey:
    """Read all rows. Raises a `TableError` where an import would.

    Of a table with a row for each sensor, it reads only the `mapped` sensors, if there are any.
    """
    shape = file.shape
    lines = islice(chain.from_iterable(file.source.blocks()), shape.start, shape.start + _FIRST_ROWS)
    first_rows = [[cell.strip() for cell in row] for row in split(list(lines), shape.separator)]
    taken = {*shape.time.places, *(place for one in shape.columns for place in (one.flag_place, one.unit_place))}
    wanted = [column for column in shape.columns if column.place not in taken and _is_numeric(column, first_rows)]
    chosen = [find(shape.columns, name) for name in mapped]
    if any(column.sensor for column in chosen):
        wanted = [column for column in wanted if not column.sensor or column in chosen]
    if not wanted:
        raise TableError("It has no column of numbers beside the time.", Cure.CHECK_COLUMNS)
    with TemporaryFile() as scratch:
        table = file.load([_lenient(column, first_rows) for column in wanted], scratch, now, UTC)
        stride = table.row_count * len(wanted) // _MOST_CELLS + 1
        windows = [(rows.time_ms, rows.values[::stride].copy()) for rows in table.windows()]
    times = np.concatenate([time_ms for time_ms, _ in windows]) / MS_PER_S
    by_column = np.concatenate([values for _, values in windows]).T
    return Survey(
        file=file,
        columns=[
            SurveyedColumn(column, values[np.isfinite(values)], _legend(column, file))
            for column, values in zip(wanted, by_column, strict=True)
        ],
        timing=table.timing,
        step=float(np.median(np.diff(times))) if len(times) > 1 else 0,
        span=float(times[-1] - times[0]),
        offset_in_stamps=_first_offset(first_rows) if table.timing.rows_state_offsets else None,
    )


def _is_numeric(column: Column, rows: list[Row]) -> bool:
    if column.mixes:  # each of its sensors has a further column
        return False
    kinds = [kind_of(row[column.place]) for row in rows if column.place < len(row)]
    return bool(column.read) or kinds.count(Kind.NUMBER) >= kinds.count(Kind.TEXT) + kinds.count(Kind.TIME)


def _lenient(column: Column, rows: list[Row]) -> Column:
    """Let a column that begins empty turn out to hold text, as a logger's column of events does."""
    is_empty = all(not row[column.place] for row in rows if column.place < len(row))
    return column._replace(read=_number_in) if is_empty and not column.read and not column.sensor else column


@lru_cache(maxsize=1024)
def _number_in(cell: str) -> float:
    values = numbers.read_column([cell], ".").values
    return math.nan if numbers.is_code(values, ())[0] else float(values[0])


def _legend(column: Column, file: TableFile) -> str:
    """Find a line such as "Q = Globale straling / Global radiation", and give its last language."""
    for cells in file.shape.preamble:
        found = re.match(rf"[#\s]*{re.escape(column.title)}\s*[=:]\s+(.+)", ", ".join(cells))
        if column.title and found:
            return found[1].rpartition(" / ")[2].strip()
    return ""


def _first_offset(rows: list[Row]) -> str | None:
    for cell in chain.from_iterable(rows):
        if found := _OFFSET_IN_A_STAMP.search(cell):
            return "UTC" if found[1] == "Z" else found[1]
    return None
