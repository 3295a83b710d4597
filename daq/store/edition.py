"""Tells a reader, in one quick query, whether what it has computed from the records still holds."""

from typing import NamedTuple

from sqlalchemy import func, select

from daq.store.database import Transaction
from daq.store.schema import events, station, touched


class Edition(NamedTuple):
    """Differs from an earlier one if anything has been stored since, but for samples and the state of the moment."""

    revision: int = 0  # of calibrations, masks, names and versions
    document: str | None = None  # the station file as it was last loaded
    last_event: int | None = None
    records_stamp: int | None = None  # new with each write of records or derived series, also after a restore


_described = select(station.c.revision, station.c.document, select(func.max(events.c.id)).scalar_subquery())
_last_stamp = select(touched.c.stamp).order_by(touched.c.sequence.desc()).limit(1)
_of_file = _described.add_columns(_last_stamp.scalar_subquery())
_of_server = _described.add_columns(select(func.sum(touched.c.stamp)).scalar_subquery())  # hours come in any order


def edition(tx: Transaction) -> Edition:
    rows = list(tx.each_row(_of_server if tx.is_on_server else _of_file))
    return Edition(*rows[0]) if rows else Edition()
