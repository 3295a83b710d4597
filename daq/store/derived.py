"""Series that are computed from the records: the sky and each collector, by record, hour and day."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy
from sqlalchemy import Select, bindparam, delete, func, select

from daq.common.arrays import Ints
from daq.common.series import Table
from daq.store import bulk, hour_sums, schema
from daq.store.database import Transaction

SKY = ""  # the series name of the sky's columns

_TABLES = {
    "sky": schema.sky,
    "sky_days": schema.sky_days,
    "records": schema.collector_records,
    "hours": schema.collector_hours,
    "days": schema.collector_days,
}
KINDS = tuple(_TABLES)
_BY_RECORD = {schema.sky: hour_sums.OF_SKY, schema.collector_records: hour_sums.OF_COLLECTORS}
_ROUNDING = 2e-9  # of a value that has been read
_collectors = select(schema.collectors)


def fields_of(kind: str) -> tuple[str, ...]:
    """Name the values that a row of one of `KINDS` has."""
    return tuple(str(column.name) for column in _TABLES[kind].columns if not column.primary_key)


@cache
def _times_within(table: sqlalchemy.Table) -> Select[Any]:
    within = table.c.time > bindparam("start"), table.c.time <= bindparam("end")
    return select(func.group_concat(table.c.time), func.min(table.c.time - table.c.duration)).where(*within)


def _note_change(tx: Transaction, table: sqlalchemy.Table, time: Ints, reach_s: Ints) -> None:
    tx.touch(time)
    if table in _BY_RECORD:
        hour_sums.forget(tx, time, reach_s, [_BY_RECORD[table]])


def erase(tx: Transaction, table: sqlalchemy.Table, start: int, end: int) -> None:
    """Delete a table's rows that are stamped in (start, end]."""
    [(times, earliest)] = tx.rows(_times_within(table), start=start, end=end)
    if times:
        time = bulk.integers(times)
        _note_change(tx, table, time, time - earliest)
        tx.execute_many(f"DELETE FROM {table.name} WHERE time > ? AND time <= ?", [(start, end)])


def replace(tx: Transaction, kind: str, start: int, end: int, series: Mapping[str, Table]) -> None:
    """Put `series` in place of the rows of one of `KINDS` that are stamped in (start, end]."""
    table = _TABLES[kind]
    erase(tx, table, start, end)
    parts = [np.zeros((0, len(table.columns)))]
    for name, new in series.items():
        _note_change(tx, table, new.time, new.duration)
        keys = [new.time, new.duration]
        if name != SKY:
            keys.append(np.full(len(new.time), tx.intern(schema.collectors, name=name)))
        parts.append(np.column_stack([*keys, *(new.get(name, field) for field in fields_of(kind))]))
    rows = np.concatenate(parts)
    by_time = np.argsort(rows[:, 0], kind="stable")  # which fills the pages best
    tx.insert_array(table.name, ", ".join("?" * len(table.columns)), rows[by_time])


def is_stored(tx: Transaction, kind: str, start: int, end: int, name: str, new: Table) -> bool:
    """Tell whether a series' rows in (start, end] are those of `new`. That costs half as much as writing them."""
    old = read(tx, kind, [name], start, end)
    if not np.array_equal(old.keys, new.keys):
        return False
    return all(np.allclose(old.get(*key), new.get(*key), 0, _ROUNDING, equal_nan=True) for key in new.columns)


def drop(tx: Transaction, time: int, duration: int) -> None:
    """Delete what was derived from the records of one interval."""
    hour_sums.forget(tx, np.array([time]), duration)
    for table in _BY_RECORD:
        tx.connection.execute(delete(table).filter_by(time=time, duration=duration))


def read(
    tx: Transaction,
    kind: str,
    names: Collection[str],
    start: int,
    end: int,
    fields: Sequence[str] = (),
    covering: bool = False,
) -> Table:
    """Read series stamped in (start, end]; with `covering`, also later rows that reach back into it.

    Without `fields`, all the fields of that kind are read.
    """
    table = _TABLES[kind]
    has_collectors = "collector" in table.c
    stored = tx.each_row(_collectors) if has_collectors else [(0, SKY)]
    fields = fields or fields_of(kind)
    wanted = {number: [(name, field) for field in fields] for number, name in stored if name in names}
    cells = tuple(bulk.Cell(tx.column(table, field)) for field in fields)
    selections = [bulk.Selection(cells, wanted, "collector" if has_collectors else "0")] if wanted else []
    return bulk.read(tx, table, selections, start, end, covering)
