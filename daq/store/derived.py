"""Series that are computed from the records: the sky and each collector, by record, hour and day."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import sqlalchemy
from sqlalchemy import Delete, Select, bindparam, delete, select

from daq.common.series import Table
from daq.store import bulk, schema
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
_collectors = select(schema.collectors)


def fields_of(kind: str) -> tuple[str, ...]:
    return tuple(str(column.name) for column in _TABLES[kind].columns if not column.primary_key)


@cache
def _erasers(table: sqlalchemy.Table) -> tuple[Select[Any], Delete]:
    within = table.c.time > bindparam("start"), table.c.time <= bindparam("end")
    return select(table.c.time).where(*within), delete(table).where(*within)


def erase(tx: Transaction, table: sqlalchemy.Table, start: int, end: int) -> None:
    finder, eraser = _erasers(table)
    if found := tx.rows(finder, start=start, end=end):
        tx.touch([time for (time,) in found])
        tx.connection.execute(eraser, {"start": start, "end": end})


def replace(tx: Transaction, kind: str, start: int, end: int, series: Mapping[str, Table]) -> None:
    """Put `series` in place of the rows of one of `KINDS` that are stamped in (start, end]."""
    table = _TABLES[kind]
    erase(tx, table, start, end)
    rows: list[tuple[Any, ...]] = []
    for name, part in series.items():
        owner = [] if name == SKY else [repeat(tx.intern(schema.collectors, name=name))]
        tx.touch(part.time)
        values = [part.get(name, field).tolist() for field in fields_of(kind)]
        rows += zip(part.time.tolist(), part.duration.tolist(), *owner, *values, strict=False)
    tx.insert_many(table, sorted(rows))


def drop(tx: Transaction, time: int, duration: int) -> None:
    for table in (schema.sky, schema.collector_records):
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
    """Series stamped in (start, end]; with `covering`, also later rows that reach back into it."""
    table = _TABLES[kind]
    stored = {name: number for number, name in tx.rows(_collectors)} if "collector" in table.c else {SKY: 0}
    parts = [
        (
            "1 = 1" if name == SKY else f"collector = {number}",
            {(name, field): bulk.Cell(field) for field in fields or fields_of(kind)},
        )
        for name, number in stored.items()
        if name in names
    ]
    return bulk.read(tx, table, parts, start, end, covering)
