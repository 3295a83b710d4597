"""Stored series as means over periods that the caller chooses."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from daq.common.aggregate import Aggregate, DirectionAggregate
from daq.common.arrays import Floats, Ints
from daq.common.quantities import DIRECTIONS
from daq.common.series import Table
from daq.store import catalog, derived, records
from daq.store.database import Transaction

_STEPS = (60, 120, 180, 240, 300, 360, 600, 720, 900, 1200, 1800, 3600)  # s: the whole minutes that divide an hour
_LEAST_STEP = 0.9  # of the records' duration, which may waver a little
_ROWS_FOR_STEP = 200  # from which the usual duration is judged

Key = str | tuple[str, str]  # a channel, or a derived series and its field


def key_of(series: tuple[str, str]) -> Key:
    """Give the key for a column of a `Table`."""
    name, field = series
    return name if field == "value" else series


def _column_of(key: Key) -> tuple[str, str]:
    return (key, "value") if isinstance(key, str) else key


def empty_aggregates(tx: Transaction, edges: Ints, keys: Collection[Key]) -> dict[Key, Aggregate]:
    """Give each series the kind of aggregate that suits it."""
    vanes = [name for name, channel in catalog.channels(tx).items() if channel.quantity in DIRECTIONS]
    return {key: DirectionAggregate(edges) if key in vanes else Aggregate(edges) for key in keys}


def aggregates(
    tx: Transaction, edges: Ints, keys: Collection[Key], fields: Sequence[str] = (), preloaded: Sequence[Table] = ()
) -> Mapping[Key, Aggregate]:
    """Add series up over the periods between `edges`.

    `fields` are what is to be read of the channels besides their values. A series that is in one of the tables
    `preloaded`, which cover the whole span, is taken from there.
    """
    totals = empty_aggregates(tx, edges, keys)
    start, end = int(edges[0]), int(edges[-1])
    unread = []
    for key, total in totals.items():
        column = _column_of(key)
        holders = [table for table in preloaded if column in table.columns]
        if holders:
            total.add(holders[0], start, end, *column)
        else:
            unread.append(key)
    while unread and start < end:
        chunk_end = records.wide_chunk_end(tx, start, end)
        for key, table in _read(tx, start, chunk_end, unread, fields):
            totals[key].add(table, start, chunk_end, *_column_of(key))
        start = chunk_end
    return totals


def _read(
    tx: Transaction, start: int, end: int, keys: Sequence[Key], channel_fields: Sequence[str]
) -> Iterator[tuple[Key, Table]]:
    """Give each key with a table that holds its records which cover (start, end]."""
    channels = [key for key in keys if isinstance(key, str)]
    table = records.read(tx, start, end, channels, ("value", "covered", *channel_fields), covering=True)
    for channel in channels:
        yield channel, table

    computed = [key for key in keys if isinstance(key, tuple)]
    of_sky = [(name, field) for name, field in computed if name == derived.SKY]
    of_collectors = [(name, field) for name, field in computed if name != derived.SKY]
    for kind, columns in (("sky", of_sky), ("records", of_collectors)):
        if not columns:
            continue
        names = {name for name, _ in columns}
        fields = sorted({field for _, field in columns})
        table = derived.read(tx, kind, names, start, end, fields, covering=True)
        for column in columns:
            yield column, table


def means(
    tx: Transaction, edges: Ints, keys: Collection[Key], least: float = 0.5, preloaded: Sequence[Table] = ()
) -> dict[Key, Floats]:
    """Average series over each period. A mean is NaN where no more than the share `least` was measured."""
    totals = aggregates(tx, edges, keys, preloaded=preloaded)
    least_seconds = least * np.diff(edges)
    return {key: np.where(total.seconds > least_seconds, total.mean, np.nan) for key, total in totals.items()}


def usual_step(tx: Transaction, name: str, start: int, end: int) -> int | None:
    """Find the shortest step, in s, that divides an hour and holds one of a channel's first records in a span.

    Gives None if the channel has no records there, or if they last longer than an hour.
    """
    while start < end:
        chunk_end = records.chunk_end(tx, start, end, _ROWS_FOR_STEP)
        table = records.read(tx, start, chunk_end, [name])
        durations = table.duration[np.isfinite(table.get(name))]
        if len(durations) > 0:
            shortest = _LEAST_STEP * np.median(durations)
            return min((step for step in _STEPS if step >= shortest), default=None)
        start = chunk_end
    return None
