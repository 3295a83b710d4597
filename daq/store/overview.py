"""Every series by the hour, so that a year is read as fast as a day."""

import json
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from sqlalchemy import select

from daq.common.arrays import Floats, Ints
from daq.common.series import Table
from daq.store import derived
from daq.store.database import Transaction
from daq.store.schema import overview, series_lists

Series = tuple[str, str]  # a name and a field, as in a `Table`


def replace(tx: Transaction, start: int, end: int, edges: Ints, means: Mapping[Series, Floats]) -> None:
    """In place of the hours stamped in (start, end]."""
    derived.erase(tx, overview, start, end)
    if means:
        number = tx.intern(series_lists, names=json.dumps(list(means)))
        block = np.column_stack(list(means.values()))
        with np.errstate(over="ignore"):
            hours = zip(edges[1:].tolist(), np.diff(edges).tolist(), block.astype("<f4"), strict=True)
        rows = [(time, length, number, row.tobytes()) for time, length, row in hours if not np.isnan(row).all()]
        tx.touch([row[0] for row in rows])
        tx.insert_many(overview, rows)


def read(tx: Transaction, start: int, end: int) -> Table:
    rows = tx.rows(select(overview).where(overview.c.time > start, overview.c.time <= end).order_by(overview.c.time))
    time, duration, numbers = (np.array([row[place] for row in rows], np.int64) for place in range(3))
    columns: dict[Series, Floats] = defaultdict(lambda: np.full(len(rows), np.nan))
    for number, names in tx.rows(select(series_lists).where(series_lists.c.id.in_(np.unique(numbers).tolist()))):
        own = np.flatnonzero(numbers == number)
        block = np.frombuffer(b"".join([rows[place][3] for place in own.tolist()]), "<f4").reshape(len(own), -1)
        for (name, field), column in zip(json.loads(names), block.T, strict=True):
            columns[name, field][own] = column
    return Table(time, duration, dict(columns))
