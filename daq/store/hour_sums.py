"""What each series adds up to in each hour, so that days and months need not be added up from their records.

These sums only save time. Whatever writes a record, the sky or a collector's series calls `forget`, so a sum that
is here is right. A reader works out the others from the records.
"""

import json
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from sqlalchemy import bindparam, func, select, text

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S
from daq.store.database import Transaction
from daq.store.schema import hour_sums, sky, station, sum_lists

_STORED_TYPE = "<f8"
_HOURS_AT_ONCE = 200
OF_SKY = "sky "  # is in the name of each series that depends on the sky's
OF_COLLECTORS = "collector "
_REACHED = "time > ? AND time < ? AND time - duration < ?"

_find_table = text("SELECT count(*) FROM sqlite_master WHERE name = :name")
_hours_within = (
    select(hour_sums)
    .where(hour_sums.c.time > bindparam("start"), hour_sums.c.time <= bindparam("end"))
    .order_by(hour_sums.c.time)
    .limit(_HOURS_AT_ONCE)
)
_lists_reached = text(
    "SELECT DISTINCT series FROM hour_sums WHERE time > :start AND time < :beyond AND time - duration < :end"
)
_hour_without_sums = text(
    "SELECT time FROM overview WHERE time > :start AND time <= :end AND duration <= :longest "
    "AND NOT EXISTS (SELECT 1 FROM hour_sums WHERE hour_sums.time = overview.time) LIMIT 1"
)
_names = select(sum_lists.c.names).where(sum_lists.c.id == bindparam("list"))
_start_of_later_rows = select(func.min(sky.c.time - sky.c.duration)).where(
    sky.c.time > bindparam("end"), sky.c.time <= bindparam("end") + select(station.c.longest_record).scalar_subquery()
)

Spans = tuple[tuple[int, int], ...]  # each (start, end]


class Found(NamedTuple):
    """Holds what is stored of one series."""

    sums: Floats  # by kind of sum and period
    lacking: Spans  # the time that is not in them


def _are_kept(tx: Transaction) -> bool:
    """Tell whether the database has the table. A server does not, nor a file of format 1."""
    if tx.is_on_server or tx.is_outdated:
        return False
    if hour_sums.name not in tx.cache:
        tx.cache[hour_sums.name] = bool(tx.scalar(_find_table, name=hour_sums.name))
    return bool(tx.cache[hour_sums.name])


def are_complete(tx: Transaction, start: int, end: int) -> bool:
    """Tell whether each predicted hour in (start, end] has sums. Those that format 1 has left have none."""
    return _are_kept(tx) and tx.scalar(_hour_without_sums, start=start, end=end, longest=HOUR_S) is None


def of_channel(channel_id: int) -> str:
    """Give the words that are in the name of each series which depends on this channel."""
    return f"channel {channel_id} "


def forget(tx: Transaction, time: Ints, duration: Ints | int, words: Collection[str] | None = None) -> None:
    """Remove the hours from the first to the last that rows with these stamps and durations reach into.

    With `words`, only the series are taken out that have one of them in their names.
    """
    if len(time) == 0 or not _are_kept(tx):
        return
    start, end = int(np.min(time - duration)), int(np.max(time))
    if words is None:
        tx.execute_many(f"DELETE FROM hour_sums WHERE {_REACHED}", [(start, end + HOUR_S, end)])
        return
    for (list_id,) in tx.rows(_lists_reached, start=start, beyond=end + HOUR_S, end=end):
        sizes = {}
        for name, place in _places(tx, list_id).items():
            is_outdated = any(word in name for word in words)
            sizes[f"outdated {place.start}" if is_outdated else name] = place.stop - place.start
        without_them = tx.intern(sum_lists, names=json.dumps(sizes))
        sql = f"UPDATE hour_sums SET series = ? WHERE series = ? AND {_REACHED}"
        tx.execute_many(sql, [(without_them, list_id, start, end + HOUR_S, end)])


def store(tx: Transaction, edges: Ints, sums: Mapping[str, Floats]) -> None:
    """Keep the hours between `edges`. `sums` are by the name of their series, and then by kind of sum and hour."""
    if not sums or not _are_kept(tx):
        return
    list_id = tx.intern(sum_lists, names=json.dumps({name: len(kinds) for name, kinds in sums.items()}))
    by_hour = np.vstack(list(sums.values())).T.astype(_STORED_TYPE)
    # The caller may not have seen the derived rows that end later, but reach back into these hours.
    seen_until = tx.scalar(_start_of_later_rows, end=int(edges[-1]))
    rows = [
        (end, end - start, list_id, row.tobytes())
        for start, end, row in zip(edges[:-1].tolist(), edges[1:].tolist(), by_hour, strict=True)
        if end - start <= HOUR_S and (seen_until is None or end <= seen_until)
    ]
    forget(tx, edges[1:], np.diff(edges))  # also those of another time zone
    tx.insert_many(hour_sums, rows)


def read(tx: Transaction, edges: Ints, sizes: Mapping[str, int]) -> dict[str, Found]:
    """Add up the stored hours that lie within one of the periods between `edges`.

    `sizes` has the names of the series, each with its number of sums.
    """
    start, end = int(edges[0]), int(edges[-1])
    sums = {name: np.zeros((size, len(edges) - 1)) for name, size in sizes.items()}
    known: dict[str, list[Spans]] = {name: [] for name in sizes}
    position = start if sizes and np.diff(edges).max(initial=0) >= HOUR_S and _are_kept(tx) else end
    while position < end and (hours := tx.rows(_hours_within, start=position, end=end)):
        position = hours[-1][0]
        time, duration, list_ids = np.array([hour[:3] for hour in hours]).T
        period = np.asarray(np.searchsorted(edges, time)) - 1
        for list_id in set(list_ids.tolist()):
            rows = np.flatnonzero((list_ids == list_id) & (time - duration >= edges[period]))
            if len(rows) == 0:
                continue
            by_hour = np.frombuffer(b"".join([hours[row][-1] for row in rows.tolist()]), _STORED_TYPE)
            firsts = np.flatnonzero(np.diff(period[rows], prepend=-1))
            by_period = np.add.reduceat(by_hour.reshape(len(rows), -1), firsts).T
            periods = period[rows[firsts]]
            spans = _joined(time[rows] - duration[rows], time[rows])
            for name, place in _places(tx, list_id).items():
                if name in sums:
                    sums[name][:, periods] += by_period[place]
                    known[name].append(spans)
    return {name: Found(sums[name], _lacking(start, end, known[name])) for name in sizes}


def _places(tx: Transaction, list_id: int) -> dict[str, slice]:
    """Say where each series' sums lie in a row."""
    key = (sum_lists.name, list_id)
    if key not in tx.cache:
        sizes = json.loads(tx.scalar(_names, list=list_id))
        ends = np.cumsum(list(sizes.values())).tolist()
        tx.cache[key] = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
    places: dict[str, slice] = tx.cache[key]
    return places


def _joined(starts: Ints, ends: Ints) -> Spans:
    """Join the hours that follow one another."""
    is_break = starts[1:] != ends[:-1]
    return tuple(zip(starts[np.append(True, is_break)].tolist(), ends[np.append(is_break, True)].tolist(), strict=True))


def _lacking(start: int, end: int, known: list[Spans]) -> Spans:
    """Give the parts of (start, end] outside the `known` spans, which do not overlap."""
    lacking = []
    for first, last in [*sorted(span for spans in known for span in spans), (end, end)]:
        if first > start:
            lacking.append((start, first))
        start = last
    return tuple(lacking)
