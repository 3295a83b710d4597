"""Reads a span of a table that is keyed by time and duration, as arrays.

Python objects for each value would take most of an export's time. So SQLite joins each column into one text,
which numpy parses at once. SQLite prints integers far faster than floats, so physical values, whose size is
known, travel as whole billionths.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sqlalchemy

from daq.common.arrays import Floats, Ints
from daq.common.series import DURATION_BITS, Table
from daq.store.database import Transaction

_BILLIONTHS = 1e9
_NULL = -(2**63) + 1  # travels in place of a NULL, which joining would leave out


class Cell(NamedTuple):
    """Says how one column travels from the database: which SQL gives its values, and how they are made text."""

    expression: str
    scale: float | None = _BILLIONTHS  # what makes it a whole number; None for numbers of any size
    is_rare: bool = False  # nearly always NULL, so only the rows that have it are sent, each with its key

    def sql(self, place: str, on_server: bool) -> str:
        """Write the SQL that joins the column into one text. `place` is SQL that tells the rows apart."""
        if self.scale is None:
            return _joined(f"coalesce({self.expression}, 'NaN')", on_server)
        scaled = f"{self.expression} * {self.scale}"
        if on_server:  # PostgreSQL would round, and refuse what does not fit 64 bits
            whole = f"CAST(trunc(CASE WHEN abs({scaled}) < 9e18 THEN {scaled} END) AS BIGINT)"
        else:
            whole = f"CAST({scaled} AS INTEGER)"
        if self.is_rare:
            return _joined(f"CASE WHEN {self.expression} IS NOT NULL THEN {place} || ',' || {whole} END", on_server)
        return _joined(f"coalesce({whole}, {_NULL})", on_server)

    def fill(self, columns: Floats, text: str, rows: tuple[Ints, Ints], keys: Ints, parts: Ints) -> None:
        """Parse that text into `columns`, which are by `parts` and `keys`. `rows` index those that were read."""
        if self.scale is None:
            columns[rows] = np.fromstring(text, sep=",")
            return
        whole = integers(text)
        if self.is_rare:
            part, key, whole = whole.reshape(-1, 3).T
            rows = np.searchsorted(parts, part), np.searchsorted(keys, key)
        columns[rows] = np.where(whole == _NULL, np.nan, whole / self.scale)


class Selection(NamedTuple):
    """Says what one query reads, such as some banks of channels or some collectors.

    Each query walks through all the rows of its span, so the parts that have the same cells are read together.
    """

    cells: tuple[Cell, ...]
    names: Mapping[int, Sequence[tuple[str, str]]]  # by the number of each part: the series and field of each cell
    part: str = "0"  # SQL that gives a row's part, such as its bank
    condition: str = "1 = 1"  # SQL that chooses among the rows of those parts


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
    table: str,
    cells: tuple[Cell, ...],
    part: str,
    parts: tuple[int, ...],
    condition: str,
    covering: bool,
    on_server: bool,
) -> sqlalchemy.TextClause:
    key = f"(time * {2**DURATION_BITS} + duration)"  # as `row_keys` makes it
    columns = [_joined(key, on_server), _joined(part, on_server) if len(parts) > 1 else "NULL"]
    columns += [cell.sql(f"{part} || ',' || {key}", on_server) for cell in cells]
    if covering:
        until_end = "time <= :end + (SELECT longest_record FROM station) AND time - duration < :end"
    else:
        until_end = "time <= :end"
    is_wanted = f"{part} IN ({', '.join(map(str, parts))}) AND {condition}"
    return sqlalchemy.text(
        f"SELECT {', '.join(columns)} FROM {table} WHERE time > :start AND {until_end} AND {is_wanted}"
    )


def read(
    tx: Transaction, table: sqlalchemy.Table, selections: Sequence[Selection], start: int, end: int, covering: bool
) -> Table:
    """Read the rows stamped in (start, end]; with `covering`, also later ones that reach back into it."""
    answers = []
    for selection in selections:
        cells, names, part, condition = selection
        query = _query(table.name, cells, part, tuple(sorted(names)), condition, covering, tx.is_on_server)
        [(keys, parts, *texts)] = tx.rows(query, start=start, end=end)
        if keys:
            answers.append((integers(keys), parts, selection, texts))
    result = Table.of_rows([keys for keys, *_ in answers])
    for keys, part_of_rows, selection, texts in answers:
        parts = np.array(sorted(selection.names))
        places = np.searchsorted(parts, integers(part_of_rows)) if part_of_rows else np.zeros_like(keys)
        rows = places, np.searchsorted(result.keys, keys)
        columns = np.full((len(texts), len(parts), len(result.time)), np.nan)
        for cell, of_parts, text in zip(selection.cells, columns, texts, strict=True):
            if text:
                cell.fill(of_parts, text, rows, result.keys, parts)
        for place in np.flatnonzero(np.bincount(places)).tolist():  # a part without rows gets no columns
            result.columns.update(zip(selection.names[parts[place]], columns[:, place], strict=True))
    return result
