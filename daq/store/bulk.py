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

_NULL = -(2**63) + 1


def _joined(expression: str, on_server: bool) -> str:
    return f"string_agg(CAST({expression} AS TEXT), ',')" if on_server else f"group_concat({expression})"


class Cell(NamedTuple):
    expression: str
    scale: float | None = 1e9  # None for numbers of any size
    is_rare: bool = False  # nearly always NULL, so only the rows that have it are sent, each with its key

    def joined(self, on_server: bool) -> str:
        if self.scale is None:
            return _joined(f"coalesce({self.expression}, 'NaN')", on_server)
        scaled = f"{self.expression} * {self.scale}"
        whole = f"CAST({scaled} AS INTEGER)"
        if on_server:
            whole = f"CAST(trunc(CASE WHEN abs({scaled}) < 9e18 THEN {scaled} END) AS BIGINT)"
        if self.is_rare:
            keyed = f"CASE WHEN {self.expression} IS NOT NULL THEN time || ',' || duration || ',' || {whole} END"
            return _joined(keyed, on_server)
        return _joined(f"coalesce({whole}, {_NULL})", on_server)

    def fill(self, column: Floats, keys: Ints, rows: Ints, text: str | None) -> None:
        """`keys` are the column's, and `rows` those of its rows that were read."""
        if not text:
            return
        if self.scale is None:
            column[rows] = np.fromstring(text, sep=",")
            return
        whole = np.fromstring(text, np.int64, sep=",")
        if self.is_rare:
            rows, whole = np.searchsorted(keys, row_keys(whole[::3], whole[1::3])), whole[2::3]
        column[rows] = np.where(whole == _NULL, np.nan, whole / self.scale)


Part = tuple[str, dict[tuple[str, str], Cell]]  # a condition on the rows, and a cell for each series and field


@lru_cache(maxsize=256)
def _query(
    table: str, cells: tuple[Cell, ...], condition: str, covering: bool, on_server: bool
) -> sqlalchemy.TextClause:
    reaching_back = "time <= :end + (SELECT longest_record FROM station) AND time - duration < :end"
    columns = [_joined("time", on_server), _joined("duration", on_server), *(cell.joined(on_server) for cell in cells)]
    return sqlalchemy.text(
        f"SELECT {', '.join(columns)} FROM {table} "
        f"WHERE time > :start AND {reaching_back if covering else 'time <= :end'} AND {condition}"
    )


def read(
    tx: Transaction, table: sqlalchemy.Table, parts: Sequence[Part], start: int, end: int, covering: bool
) -> Table:
    """The rows stamped in (start, end]; with `covering`, also later ones that reach back into it."""
    found = []
    for condition, cells in parts:
        [texts] = tx.rows(
            _query(table.name, tuple(cells.values()), condition, covering, tx.is_on_server), start=start, end=end
        )
        if texts[0]:
            found.append((row_keys(*(np.fromstring(text, np.int64, sep=",") for text in texts[:2])), cells, texts[2:]))
    result = Table.of_rows([keys for keys, _, _ in found])
    for keys, cells, texts in found:
        grid = np.full((len(cells), len(result.time)), np.nan)
        rows = np.searchsorted(result.keys, keys)
        for cell, column, text in zip(cells.values(), grid, texts, strict=True):
            cell.fill(column, result.keys, rows, text)
        result.columns.update(zip(cells, grid, strict=True))
    return result
