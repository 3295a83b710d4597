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

_STORED_TYPE = "<f4"


def replace(tx: Transaction, start: int, end: int, edges: Ints, means: Mapping[Series, Floats]) -> None:
    """Put the means of the hours between `edges` in place of the hours stamped in (start, end]."""
    derived.erase(tx, overview, start, end)
    if not means:
        return
    list_id = tx.intern(series_lists, names=json.dumps(list(means)))
    with np.errstate(over="ignore"):
        means_by_hour = np.column_stack(list(means.values())).astype(_STORED_TYPE)
    has_values = ~np.isnan(means_by_hour).all(axis=1)
    times = edges[1:][has_values].tolist()
    durations = np.diff(edges)[has_values].tolist()
    hours = zip(times, durations, means_by_hour[has_values], strict=True)
    tx.touch(times)
    tx.insert_many(overview, [(time, duration, list_id, row.tobytes()) for time, duration, row in hours])


def read(tx: Transaction, start: int, end: int) -> Table:
    """Read the hours stamped in (start, end], with all the series that any of them has."""
    hours = tx.rows(select(overview).where(overview.c.time > start, overview.c.time <= end).order_by(overview.c.time))
    if not hours:
        return Table.of_rows([])
    times, durations, list_ids, packed_means = zip(*hours, strict=True)
    columns: dict[Series, Floats] = defaultdict(lambda: np.full(len(hours), np.nan))
    for list_id, names in tx.rows(select(series_lists).where(series_lists.c.id.in_(sorted(set(list_ids))))):
        rows = np.flatnonzero(np.array(list_ids) == list_id)
        packed = b"".join([packed_means[row] for row in rows.tolist()])
        means_by_hour = np.frombuffer(packed, _STORED_TYPE).reshape(len(rows), -1)
        for (name, field), column in zip(json.loads(names), means_by_hour.T, strict=True):
            columns[name, field][rows] = np.fmax(columns[name, field][rows], column)  # a rename may repeat a name
    return Table(np.array(times, np.int64), np.array(durations, np.int64), dict(columns))
