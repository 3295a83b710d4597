"""Reads a span of a table that is keyed by time and duration, as arrays.

Python objects for each value would take most of an export's time. So SQLite joins each column into one text,
which numpy parses at once. SQLite prints integers far faster than floats, so physical values, whose size is
known, travel as whole billionths.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sqlalchemy

from daq.common.arrays import Floats, Ints
from daq.common.series import Table, row_keys
from daq.store.database import Transaction

_BILLIONTHS = 1e9
_NULL = -(2**63) + 1  # travels in place of a NULL, which joining would leave out


class Cell(NamedTuple):
    """Says how one column travels from the database: which SQL gives its values, and how they are made text."""

    expression: str
    scale: float | None = _BILLIONTHS  # what makes it a whole number; None for numbers of any size
    is_rare: bool = False  # nearly always NULL, so only the rows that have it are sent, each with its key

    def sql(self, on_server: bool) -> str:
        """Write the SQL that joins the column into one text."""
        if self.scale is None:
            return _joined(f"coalesce({self.expression}, 'NaN')", on_server)
        scaled = f"{self.expression} * {self.scale}"
        if on_server:  # PostgreSQL would round, and refuse what does not fit 64 bits
            whole = f"CAST(trunc(CASE WHEN abs({scaled}) < 9e18 THEN {scaled} END) AS BIGINT)"
        else:
            whole = f"CAST({scaled} AS INTEGER)"
        if self.is_rare:
            keyed = f"CASE WHEN {self.expression} IS NOT NULL THEN time || ',' || duration || ',' || {whole} END"
            return _joined(keyed, on_server)
        return _joined(f"coalesce({whole}, {_NULL})", on_server)

    def fill(self, column: Floats, keys: Ints, rows: Ints, text: str | None) -> None:
        """Parse that text into `column`. `keys` are those of all its rows, and `rows` are the ones that were read."""
        if not text:
            return
        if self.scale is None:
            column[rows] = np.fromstring(text, sep=",")
            return
        whole = integers(text)
        if self.is_rare:
            time, duration, whole = whole.reshape(-1, 3).T
            rows = np.searchsorted(keys, row_keys(time, duration))
        column[rows] = np.where(whole == _NULL, np.nan, whole / self.scale)


class Selection(NamedTuple):
    """Says what one query reads, such as one bank of channels or one collector."""

    condition: str  # SQL that chooses the rows
    cells: dict[tuple[str, str], Cell]  # by series and field


def as_read(values: Floats) -> Floats:
    """Give physical values with just the digits that they have when they are read back."""
    return np.asarray(np.trunc(values * _BILLIONTHS) / _BILLIONTHS)


def integers(text: str) -> Ints:
    """Parse whole numbers that are joined by commas."""
    return np.fromstring(text, np.int64, sep=",")


def _joined(expression: str, on_server: bool) -> str:
    if on_server:
        return f"string_agg(CAST({expression} AS TEXT), ',')"
    return f"group_concat({expression})"


@lru_cache(maxsize=256)
def _query(
    table: str, cells: tuple[Cell, ...], condition: str, covering: bool, on_server: bool
) -> sqlalchemy.TextClause:
    columns = [_joined("time", on_server), _joined("duration", on_server)]
    columns += [cell.sql(on_server) for cell in cells]
    if covering:
        until_end = "time <= :end + (SELECT longest_record FROM station) AND time - duration < :end"
    else:
        until_end = "time <= :end"
    return sqlalchemy.text(
        f"SELECT {', '.join(columns)} FROM {table} WHERE time > :start AND {until_end} AND {condition}"
    )


def read(
    tx: Transaction, table: sqlalchemy.Table, selections: Sequence[Selection], start: int, end: int, covering: bool
) -> Table:
    """Read the rows stamped in (start, end]; with `covering`, also later ones that reach back into it."""
    answers = []
    for condition, cells in selections:
        query = _query(table.name, tuple(cells.values()), condition, covering, tx.is_on_server)
        [(times, durations, *texts)] = tx.rows(query, start=start, end=end)
        if times:
            answers.append((row_keys(integers(times), integers(durations)), cells, texts))
    result = Table.of_rows([keys for keys, _, _ in answers])
    for keys, cells, texts in answers:
        rows = np.searchsorted(result.keys, keys)
        columns = np.full((len(cells), len(result.time)), np.nan)
        for (name, cell), column, text in zip(cells.items(), columns, texts, strict=True):
            cell.fill(column, result.keys, rows, text)
            result.columns[name] = column
    return result
