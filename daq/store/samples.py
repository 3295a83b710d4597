"""Raw samples: staged one row for each scan, then packed by device and hour."""

import json
import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import bindparam, delete, func, insert, select

from daq.common.arrays import Ints
from daq.common.series import ABSENT, Layout, Scans
from daq.store import blocks, catalog
from daq.store.database import Transaction
from daq.store.schema import layouts, sample_blocks, scans, undated_scans

HOUR_MS = 3_600_000

_staged = select(scans.c.layout, scans.c.time_ms, scans.c.data).where(
    scans.c.time_ms > bindparam("start"), scans.c.time_ms <= bindparam("end")
)
_packed = select(sample_blocks.c.layout, sample_blocks.c.data).where(
    sample_blocks.c.last_ms > bindparam("start"),
    sample_blocks.c.last_ms < bindparam("end") + HOUR_MS,
    sample_blocks.c.first_ms <= bindparam("end"),
)
_staged_of_layout = _staged.where(scans.c.layout == bindparam("layout")).order_by(scans.c.time_ms)
_newest_block = select(func.max(sample_blocks.c.last_ms)).where(sample_blocks.c.layout == bindparam("layout"))


class Scan(NamedTuple):
    layout: Layout
    time_ms: int
    values: Sequence[float]
    faults: bytes
    clock_epoch: int = 0


def _layout_id(tx: Transaction, layout: Layout) -> int:
    if layout not in tx.cache:
        columns = json.dumps(layout.columns, ensure_ascii=False)
        tx.cache[layout] = tx.intern(layouts, device=layout.device, interval_ms=layout.interval_ms, columns=columns)
    return int(tx.cache[layout])


def _layout(tx: Transaction, number: int) -> Layout:
    if (key := ("layout", number)) not in tx.cache:
        [(_, device, interval, columns)] = tx.rows(select(layouts).where(layouts.c.id == number))
        tx.cache[key] = Layout(device, interval, tuple(map(tuple, json.loads(columns))))
    layout: Layout = tx.cache[key]
    return layout


def stage(tx: Transaction, new: Iterable[Scan], undated: bool = False) -> None:
    rows = [
        (s.time_ms, _layout_id(tx, s.layout), s.clock_epoch, struct.pack(f"<{len(s.values)}d", *s.values) + s.faults)
        for s in new
    ]
    # A commit that failed late may be repeated.
    tx.insert_many(undated_scans if undated else scans, rows, on_conflict="IGNORE")


def date(tx: Transaction, lap: int, milliseconds: int) -> None:
    """Give a lap's undated scans their true times, which are this much later."""
    own, (time, *rest) = undated_scans.c.lap == lap, undated_scans.c
    moved = select(time + milliseconds, *rest).where(own)
    tx.connection.execute(insert(scans).prefix_with("OR IGNORE").from_select(list(scans.c), moved))
    tx.connection.execute(delete(undated_scans).where(own))


def read_undated(tx: Transaction, after: int) -> list[Scans]:
    """The next hour of the scans whose true times were never learnt, by the times that the clock gave."""
    table = undated_scans
    first = tx.scalar(select(func.min(table.c.time_ms)).where(table.c.time_ms > after)) or 0
    query = select(table.c.layout, table.c.time_ms, table.c.data).where(table.c.time_ms > after)
    return _by_layout(tx, tx.rows(query.where(table.c.time_ms <= first + HOUR_MS)))


def _by_layout(tx: Transaction, rows: Iterable[tuple[int, int, bytes]]) -> list[Scans]:
    by_layout = defaultdict(list)
    for row in rows:
        by_layout[row[0]].append(row)
    return [_from_rows(_layout(tx, number), own) for number, own in by_layout.items()]


def _from_rows(layout: Layout, rows: list[tuple[int, int, bytes]]) -> Scans:
    width = len(layout.columns)
    data = np.frombuffer(b"".join(row[2] for row in rows), [("values", "<f8", (width,)), ("faults", "u1", (width,))])
    return Scans(layout, np.array([row[1] for row in rows]), data["values"], data["faults"])


def read(tx: Transaction, start: int, end: int, device: str | None = None) -> list[Scans]:
    """The samples in (start, end], in Unix ms."""
    found = []
    for number, block in tx.rows(_packed, start=start, end=end):
        if device in (None, (layout := _layout(tx, number)).device):
            time, values, faults = blocks.unpack(block, len(layout.columns))
            inside = slice(*np.searchsorted(time, [start, end], side="right"))
            found.append(Scans(layout, time[inside], values[inside], faults[inside]))
    found += _by_layout(tx, tx.rows(_staged, start=start, end=end))
    return [part for part in found if len(part.time_ms) and device in (None, part.layout.device)]


def add_block(tx: Transaction, part: Scans) -> None:
    """`part` must lie within one UTC hour."""
    tx.connection.execute(
        insert(sample_blocks),
        {
            "layout": _layout_id(tx, part.layout),
            "first_ms": int(part.time_ms[0]),
            "last_ms": int(part.time_ms[-1]),
            "data": blocks.pack(part.time_ms, part.values, part.faults),
        },
    )
    if (part.time_ms % 1000).any():
        catalog.set_state(tx, has_fractions=True)


def remove(tx: Transaction, hour_end: int, times: Mapping[str, Ints]) -> None:
    """Take channels' samples out of one UTC hour, to make room for others."""
    start = hour_end - HOUR_MS
    parts = read(tx, start, hour_end)
    tx.connection.execute(delete(scans).where(scans.c.time_ms > start, scans.c.time_ms <= hour_end))
    tx.connection.execute(delete(sample_blocks).where(sample_blocks.c.last_ms.between(start + 1, hour_end)))
    for layout, time, old_values, old_faults in parts:
        values, faults = old_values.copy(), old_faults.copy()
        for index, (name, _) in enumerate(layout.columns):
            rows = np.isin(time, times.get(name, []))
            values[rows, index], faults[rows, index] = np.nan, ABSENT
        if (kept := (faults != ABSENT).any(axis=1)).any():
            add_block(tx, Scans(layout, time[kept], values[kept], faults[kept]))


def pack_oldest(tx: Transaction, until: int) -> bool:
    """Pack one device's oldest staged hour, if that is over by `until`. False when there is none."""
    oldest = tx.rows(select(scans.c.time_ms, scans.c.layout).order_by(scans.c.time_ms).limit(1))
    if not oldest or (end := -(-oldest[0][0] // HOUR_MS) * HOUR_MS) > until:
        return False
    number = oldest[0][1]
    rows = tx.rows(_staged_of_layout, layout=number, start=end - HOUR_MS, end=end)
    part = _from_rows(_layout(tx, number), rows)
    del rows
    add_block(tx, part)
    tx.connection.execute(delete(scans).where(scans.c.time_ms <= end, scans.c.layout == number))
    return True


def thin(tx: Transaction, before: int) -> bool:
    """Remove some of the blocks of the hours that are over by `before`. False when there is none."""
    before = before // HOUR_MS * HOUR_MS
    oldest = select(sample_blocks.c.id).where(sample_blocks.c.last_ms <= before).order_by(sample_blocks.c.last_ms)
    if not tx.connection.execute(delete(sample_blocks).where(sample_blocks.c.id.in_(oldest.limit(50)))).rowcount:
        return False
    catalog.set_state(tx, samples_from=max(before // 1000, catalog.state(tx).samples_from or 0))
    return True


def first_after(tx: Transaction, time: int) -> int | None:
    """A time after `time`, with no sample between the two. None if there are no more samples."""
    staged = tx.scalar(select(func.min(scans.c.time_ms)).where(scans.c.time_ms > time))
    next_end = select(func.min(sample_blocks.c.last_ms)).where(sample_blocks.c.last_ms > time).scalar_subquery()
    packed = tx.scalar(
        select(func.min(sample_blocks.c.first_ms)).where(sample_blocks.c.last_ms.between(next_end, next_end + HOUR_MS))
    )
    return min((max(found, time + 1) for found in (staged, packed) if found is not None), default=None)


def newest(tx: Transaction, device: str | None = None) -> int | None:
    """The time of the newest scan, of one device or of any."""
    own = [number for number, name in tx.rows(select(layouts.c.id, layouts.c.device)) if device in (None, name)]
    staged = tx.scalar(select(scans.c.time_ms).where(scans.c.layout.in_(own)).order_by(scans.c.time_ms.desc()).limit(1))
    packed = (tx.scalar(_newest_block, layout=number) for number in own)
    return max(filter(None, (staged, *packed)), default=None)


def has_fractions(tx: Transaction) -> bool:
    """Whether any samples may lie between whole seconds."""
    polled_so = tx.scalar(select(func.count()).where(layouts.c.interval_ms % 1000 != 0))
    return bool(polled_so or catalog.state(tx).has_fractions)
