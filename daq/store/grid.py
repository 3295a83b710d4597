"""Stored series as means over periods that the caller chooses."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from sqlalchemy import select

from daq.common.aggregate import Aggregate, DirectionAggregate
from daq.common.arrays import Floats, Ints, median
from daq.common.quantities import DIRECTIONS
from daq.common.series import Table
from daq.store import catalog, derived, hour_sums, records, schema
from daq.store.database import Transaction

_STEPS = (60, 120, 180, 240, 300, 360, 600, 720, 900, 1200, 1800, 3600)  # s: the whole minutes that divide an hour
LONG_STEPS = (7200, 10800, 14400, 21600, 28800, 43200)  # s: the further whole hours that divide a day
_LEAST_STEP = 0.9  # of the records' duration, which may waver a little
_MANY_SERIES = 100
_LONGER = 3  # times
_ROWS_FOR_STEP = 200  # from which the usual duration is judged

_collectors = select(schema.collectors)

Key = str | tuple[str, str]  # a channel, or a derived series and its field


def key_of(series: tuple[str, str]) -> Key:
    """Give the key for a column of a `Table`."""
    name, field = series
    return name if field == "value" else series


def _column_of(key: Key) -> tuple[str, str]:
    return (key, "value") if isinstance(key, str) else key


def empty_aggregates(tx: Transaction, edges: Ints, keys: Collection[Key]) -> dict[Key, Aggregate]:
    """Give each series the kind of aggregate that suits it."""
    vanes = {name for name, channel in catalog.channels(tx).items() if channel.quantity in DIRECTIONS}
    return {key: DirectionAggregate(edges) if key in vanes else Aggregate(edges) for key in keys}


def aggregates(
    tx: Transaction, edges: Ints, keys: Collection[Key], fields: Sequence[str] = (), preloaded: Sequence[Table] = ()
) -> Mapping[Key, Aggregate]:
    """Add series up over the periods between `edges`.

    `fields` are what is to be read of the channels besides their values. A series that is in one of the tables
    `preloaded`, which cover the whole span, is taken from there. Otherwise whole hours come from their stored sums.
    """
    totals = empty_aggregates(tx, edges, keys)
    start, end = int(edges[0]), int(edges[-1])
    unread: dict[hour_sums.Spans, list[Key]] = defaultdict(list)  # by the spans that are to be read from the records
    summed = []
    for key, total in totals.items():
        if holder := holder_of(key, preloaded):
            total.add(holder, start, end, *_column_of(key))
        elif fields and isinstance(key, str):
            unread[((start, end),)].append(key)
        else:
            summed.append(key)

    label = labels(tx, summed) if summed else {}
    found = hour_sums.read(tx, edges, {label[key]: totals[key].SUMS for key in summed})
    for key in summed:
        totals[key].sums += found[label[key]].sums
        unread[found[label[key]].lacking].append(key)

    for spans, their_keys in unread.items():
        for start, end in spans:
            _add_records(tx, {key: totals[key] for key in their_keys}, start, end, fields)
    return totals


def _add_records(tx: Transaction, totals: Mapping[Key, Aggregate], start: int, end: int, fields: Sequence[str]) -> None:
    """Add (start, end] from the records. Each chunk takes time for each series, so many series get longer ones."""
    rows = records.rows_at_once(1 + len(fields)) * (_LONGER if len(totals) > _MANY_SERIES else 1)
    while start < end:
        chunk_end = records.chunk_end(tx, start, end, rows)
        for key, table in _read(tx, start, chunk_end, list(totals), fields):
            totals[key].add(table, start, chunk_end, *_column_of(key))
        start = chunk_end


def holder_of(key: Key, tables: Sequence[Table]) -> Table | None:
    """Find the first of these tables that has a series."""
    return next((table for table in tables if _column_of(key) in table.columns), None)


def labels(tx: Transaction, keys: Collection[Key]) -> dict[Key, str]:
    """Name series for `hour_sums`: by their numbers, which a rename does not change."""
    channels = catalog.channels(tx)
    collectors = {name: number for number, name in tx.rows(_collectors)}

    def label(key: Key) -> str:
        if isinstance(key, str):
            if key not in channels:
                return f"unknown {key}"
            kind = "direction" if channels[key].quantity in DIRECTIONS else "mean"
            return hour_sums.of_channel(channels[key].id) + kind
        name, field = key
        if name == derived.SKY:
            return hour_sums.OF_SKY + field
        if name not in collectors:
            return f"unknown {name} {field}"
        return f"{hour_sums.OF_COLLECTORS}{collectors[name]} {field}"

    return {key: label(key) for key in keys}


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
    return {key: total.mean_of_most(least) for key, total in totals.items()}


def usual_step(tx: Transaction, name: str, start: int, end: int, among: Sequence[int] = _STEPS) -> int | None:
    """Find the shortest step, in s, that holds one of a channel's first records in a span.

    By default it is `among` those that divide an hour. Gives None if the channel has no records there, or longer ones.
    """
    while start < end:
        chunk_end = records.chunk_end(tx, start, end, _ROWS_FOR_STEP)
        table = records.read(tx, start, chunk_end, [name])
        durations = table.duration[np.isfinite(table.get(name))]
        if len(durations) > 0:
            return step_for(durations, among)
        start = chunk_end
    return None


def step_for(durations: Ints, among: Sequence[int] = _STEPS) -> int | None:
    """Find the `usual_step` of records with these durations, of which there must be some."""
    shortest = _LEAST_STEP * median(durations[:_ROWS_FOR_STEP])
    return min((step for step in among if step >= shortest), default=None)
