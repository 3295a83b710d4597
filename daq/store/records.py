"""Records: one row for each time, duration and channel."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
import orjson
from sqlalchemy import TextClause, bindparam, delete, func, select, text, update

from daq.arrays import Floats
from daq.flags import Flag
from daq.series import Records, Table
from daq.store import catalog
from daq.store.database import Database, Transaction
from daq.store.schema import channels, origins, records, station

_PER_CHUNK = 60_000  # values read at a time
_SCALE = 10**9

_extend_channel = (
    update(channels)
    .where(channels.c.id == bindparam("channel"))
    .values(
        first_record=func.min(func.coalesce(channels.c.first_record, bindparam("first")), bindparam("first")),
        last_record=func.max(func.coalesce(channels.c.last_record, bindparam("last")), bindparam("last")),
    )
)
_extend_longest = update(station).where(station.c.longest_record < bindparam("d")).values(longest_record=bindparam("d"))
_nth_time = (
    select(records.c.time)
    .where(records.c.time > bindparam("start"))
    .order_by(records.c.time)
    .offset(bindparam("skip"))
    .limit(1)
)


def add(tx: Transaction, new: Mapping[str, Records]) -> None:
    """Store records by channel name. One that is already there is kept."""
    stored = catalog.channels(tx)
    rows: list[tuple[Any, ...]] = []
    extents = []
    for name, part in new.items():
        if not len(part.time):
            continue
        number, time = stored[name].id, part.time.tolist()
        origin = {key: key and tx.intern(origins, calibration=key) for key in set(part.origin)}
        rows += zip(
            *(time, part.duration.tolist(), repeat(number), part.flags.tolist()),
            *(getattr(part, field).tolist() for field in ("value", "covered", "minimum", "maximum", "std", "count")),
            *(map(origin.get, part.origin), part.cold_junction.tolist()),
            strict=False,
        )
        extents.append({"channel": number, "first": min(time), "last": max(time)})
    if rows:
        rows.sort(key=lambda row: row[:3])  # in key order the pages fill up
        tx.insert_many(records, rows, on_conflict="IGNORE")
        tx.connection.execute(_extend_channel, extents)
        tx.connection.execute(_extend_longest, {"d": max(row[1] for row in rows)})


def drop_unfinished(tx: Transaction) -> set[tuple[int, int]]:
    """Remove the records that a stopping daemon left open, and return their times and durations."""
    after = catalog.state(tx).recorded_until or 0
    unfinished = (records.c.time > after, records.c.flags.bitwise_and(int(Flag.UNFINISHED)) != 0)
    dropped = set(tx.rows(select(records.c.time, records.c.duration).where(*unfinished)))
    tx.connection.execute(delete(records).where(*unfinished))
    return dropped


@cache
def _reader(fields: tuple[str, ...], covering: bool, only: tuple[int, ...] | None) -> TextClause:
    """One result row for each time, with each field's values joined as text.

    That is several times faster than a Python tuple for each value. SQLite prints integers far faster than
    floats, so all but very large and very small values travel as whole billionths.
    """

    def joined(field: str) -> str:
        if field == "flags":
            return "group_concat(flags)"
        return f"""group_concat(CASE
            WHEN flags & {int(Flag.REJECTED)} OR {field} IS NULL THEN 'null'
            WHEN {field} BETWEEN 0.1 AND 1e9 OR {field} BETWEEN -1e9 AND -0.1 OR {field} = 0
                THEN CAST({field} * {_SCALE} AS INTEGER)
            ELSE {field} * {_SCALE} END)"""

    span = "time <= :end + :longest AND time - duration < :end" if covering else "time <= :end"
    wanted = "" if only is None else f"AND channel IN ({', '.join(map(str, only))})"
    return text(
        f"SELECT time, duration, count(*), group_concat(channel), {', '.join(map(joined, fields))} FROM records "
        f"WHERE time > :start AND {span} {wanted} GROUP BY time, duration ORDER BY time, duration"
    )


def read(
    tx: Transaction,
    start: int,
    end: int,
    names: Collection[str] | None = None,
    fields: Sequence[str] = ("value",),
    covering: bool = False,
) -> Table:
    """The records stamped in (start, end]; with `covering`, also later ones that reach back into it.

    Rejected values read as NaN.
    """
    stored = catalog.channels(tx)
    ids = {name: channel.id for name, channel in stored.items() if names is None or name in names}
    only = None if len(ids) == len(stored) else tuple(ids.values())
    reach = {"longest": catalog.state(tx).longest_record} if covering else {}
    rows = tx.rows(_reader(tuple(fields), covering, only), start=start, end=end, **reach)
    if not rows:
        return Table(np.zeros(0, np.int64), np.zeros(0, np.int64), {})
    time, duration, counts, numbers, *texts = zip(*rows, strict=True)
    place = np.zeros(max(ids.values()) + 1, np.intp)
    place[list(ids.values())] = np.arange(len(ids))
    cells = place[np.fromstring(",".join(numbers), np.intp, sep=",")], np.repeat(np.arange(len(rows)), counts)
    columns: dict[tuple[str, str], Floats] = {}
    for field, joined in zip(fields, texts, strict=True):
        grid = np.full((len(ids), len(rows)), np.nan)
        grid[cells] = np.array(orjson.loads(f"[{','.join(joined)}]"), float) / (1 if field == "flags" else _SCALE)
        columns |= {(name, field): column for name, column in zip(ids, grid, strict=True)}
    return Table(np.array(time), np.array(duration), columns)


def chunks(database: Database, start: int, end: int) -> Iterator[tuple[int, int]]:
    """(start, end] in spans that hold few enough records to read at once."""
    while start < end:
        with database.reading() as tx:
            edge = min(tx.scalar(_nth_time, start=start, skip=_PER_CHUNK) or end, end)
        yield start, edge
        start = edge


def span(tx: Transaction, start: int, end: int) -> tuple[int, int] | None:
    """From where the first record stamped in (start, end] begins to where the last one ends."""
    inside = (records.c.time > start, records.c.time <= end)
    first = tx.scalar(select(records.c.time - records.c.duration).where(*inside).order_by(records.c.time).limit(1))
    return None if first is None else (first, tx.scalar(select(func.max(records.c.time)).where(*inside)))
