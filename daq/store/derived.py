"""Series that are computed from the records: the sky, and each collector by record and by day."""

from collections.abc import Mapping
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy
from sqlalchemy import Delete, Select, bindparam, delete, select

from daq.series import Table
from daq.store import schema
from daq.store.database import Transaction

SKY = ""  # the series name of the sky's columns

_TABLES = {"sky": schema.sky, "records": schema.collector_records, "days": schema.collector_days}
_LONGEST = select(schema.station.c.longest_record).scalar_subquery()


def _fields(table: sqlalchemy.Table) -> tuple[str, ...]:
    return tuple(column.name for column in table.columns if not column.primary_key)


@cache
def _eraser(table: sqlalchemy.Table) -> Delete:
    return delete(table).where(table.c.time > bindparam("start"), table.c.time <= bindparam("end"))


def _insert(tx: Transaction, table: sqlalchemy.Table, name: str, series: Table) -> None:
    owner = [] if table is schema.sky else [repeat(tx.intern(schema.collectors, name=name))]
    values = [series.get(name, field).tolist() for field in _fields(table)]
    rows = zip(series.time.tolist(), series.duration.tolist(), *owner, *values, strict=False)
    tx.insert_many(table, rows, on_conflict="REPLACE")


def replace(tx: Transaction, kind: str, start: int, end: int, series: Mapping[str, Table]) -> None:
    """Put `series` in place of the "sky", "records" or "days" stamped in (start, end]."""
    tx.connection.execute(_eraser(_TABLES[kind]), {"start": start, "end": end})
    for name, table in series.items():
        _insert(tx, _TABLES[kind], name, table)


def drop(tx: Transaction, time: int, duration: int) -> None:
    for table in (schema.sky, schema.collector_records):
        tx.connection.execute(delete(table).filter_by(time=time, duration=duration))


@cache
def _reader(table: sqlalchemy.Table, fields: tuple[str, ...], covering: bool) -> Select[Any]:
    end = bindparam("end", type_=sqlalchemy.Integer)
    query = select(table.c.time, table.c.duration, *(table.c[field] for field in fields))
    if covering:
        query = query.where(table.c.time <= end + _LONGEST, table.c.time - table.c.duration < end)
    else:
        query = query.where(table.c.time <= end)
    if table is not schema.sky:
        named = select(schema.collectors.c.id).where(schema.collectors.c.name == bindparam("name"))
        query = query.where(table.c.collector == named.scalar_subquery())
    return query.where(table.c.time > bindparam("start")).order_by(table.c.time, table.c.duration)


def read(
    tx: Transaction, kind: str, name: str, start: int, end: int, fields: tuple[str, ...] = (), covering: bool = False
) -> Table:
    """One series stamped in (start, end]; with `covering`, also later rows that reach back into it."""
    fields = fields or _fields(_TABLES[kind])
    rows = tx.rows(_reader(_TABLES[kind], fields, covering), name=name, start=start, end=end)
    time, duration, *values = np.array(rows, float).reshape(-1, 2 + len(fields)).T
    columns = {(name, field): column for field, column in zip(fields, values, strict=True)}
    return Table(time.astype(np.int64), duration.astype(np.int64), columns)
