"""Raw samples: staged one row for each scan, then packed by device and hour. Times are Unix ms."""

import json
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import bindparam, delete, func, insert, select

from daq.common.arrays import Ints
from daq.common.constants import HOUR_MS, MS_PER_S
from daq.common.series import ABSENT, Layout, Scans
from daq.store import blocks, catalog
from daq.store.database import Transaction
from daq.store.schema import layouts, sample_blocks, scans, undated_scans

_BLOCKS_THINNED_AT_ONCE = 50
_SAMPLES_AT_ONCE = 120_000
_MOST_HOURS_AT_ONCE = 48
END_OF_TIME_MS = 2**60

_StagedRow = tuple[int, int, bytes]  # the layout's id, the time and the data

_staged = select(scans.c.layout, scans.c.time_ms, scans.c.data).where(
    scans.c.time_ms > bindparam("start"), scans.c.time_ms <= bindparam("end")
)
_packed = select(sample_blocks.c.layout, sample_blocks.c.data).where(
    sample_blocks.c.last_ms > bindparam("start"),
    sample_blocks.c.last_ms < bindparam("end") + HOUR_MS,
    sample_blocks.c.first_ms <= bindparam("end"),
)
_first_staged = _staged.with_only_columns(func.min(scans.c.time_ms))
_packed_layouts = _packed.with_only_columns(sample_blocks.c.layout).distinct()
_staged_of_layout = _staged.where(scans.c.layout == bindparam("layout")).order_by(scans.c.time_ms)
_layouts_of_device = select(layouts.c.id).where(  # or of all, for None
    layouts.c.device == func.coalesce(bindparam("device", type_=layouts.c.device.type), layouts.c.device)
)
_newest_staged = (
    select(scans.c.time_ms)
    .where(scans.c.layout.in_(_layouts_of_device), scans.c.time_ms <= bindparam("until"))
    .order_by(scans.c.time_ms.desc())
    .limit(1)
)
_numbered_layout = select(layouts).where(layouts.c.id == bindparam("layout"))
_newest_block = select(func.max(sample_blocks.c.last_ms)).where(
    sample_blocks.c.layout == bindparam("layout"), sample_blocks.c.last_ms <= bindparam("until")
)


class Scan(NamedTuple):
    """Holds one poll of one device: a value and a fault for each column of the layout."""

    layout: Layout
    time_ms: int
    values: Sequence[float]
    faults: bytes
    clock_epoch: int = 0  # a new one begins at each start and clock step, so that no two scans have the same key


def end_of_hour(time_ms: int) -> int:
    """Give the end of the UTC hour that holds this time. A time on the hour ends the hour before."""
    return (time_ms + HOUR_MS - 1) // HOUR_MS * HOUR_MS


def layout_number(tx: Transaction, layout: Layout) -> int:
    if layout not in tx.cache:
        columns = json.dumps(layout.columns, ensure_ascii=False)
        tx.cache[layout] = tx.intern(layouts, device=layout.device, interval_ms=layout.interval_ms, columns=columns)
    return int(tx.cache[layout])


def numbered_layout(tx: Transaction, layout_id: int) -> Layout:
    key = ("layout", layout_id)
    if key not in tx.cache:
        [(_, device, interval_ms, text)] = tx.rows(_numbered_layout, layout=layout_id)
        columns = tuple((name, unit) for name, unit in json.loads(text))
        tx.cache[key] = Layout(device, interval_ms, columns)
    layout: Layout = tx.cache[key]
    return layout


def stage(tx: Transaction, new: Iterable[Scan], undated: bool = False) -> None:
    """Store scans, one row each. `undated` ones were stamped by a clock that is not yet set, and wait for `date`."""
    rows = []
    for scan in new:
        data = struct.pack(f"<{len(scan.values)}d", *scan.values) + scan.faults
        rows.append((scan.time_ms, layout_number(tx, scan.layout), scan.clock_epoch, data))
    # A commit that failed late may be repeated.
    tx.insert_many(undated_scans if undated else scans, rows, on_conflict="IGNORE")


def date(tx: Transaction, clock_epoch: int, shift_ms: int) -> None:
    """Give the undated scans of a clock epoch their true times, which are `shift_ms` later."""
    undated = undated_scans.c
    in_epoch = undated.lap == clock_epoch
    shifted = select(undated.time_ms + shift_ms, undated.layout, undated.lap, undated.data).where(in_epoch)
    tx.connection.execute(insert(scans).prefix_with("OR IGNORE").from_select(list(scans.c), shifted))
    tx.connection.execute(delete(undated_scans).where(in_epoch))


def read_undated(tx: Transaction, after: int, until: int = END_OF_TIME_MS) -> list[Scans]:
    """Read the next hour of the scans whose true times were never learnt, by the times that the clock gave."""
    undated = undated_scans.c
    first_ms = tx.scalar(select(func.min(undated.time_ms)).where(undated.time_ms > after))
    if first_ms is None:
        return []
    query = select(undated.layout, undated.time_ms, undated.data)
    return _by_layout(tx, tx.rows(query.where(undated.time_ms.between(first_ms, min(first_ms + HOUR_MS, until)))))


def _by_layout(tx: Transaction, rows: Iterable[_StagedRow]) -> list[Scans]:
    grouped = defaultdict(list)
    for row in rows:
        layout_id, _, _ = row
        grouped[layout_id].append(row)
    return [_from_rows(numbered_layout(tx, layout_id), group) for layout_id, group in grouped.items()]


def _from_rows(layout: Layout, rows: Iterable[_StagedRow]) -> Scans:
    """Undo what `stage` did to the scans of one layout."""
    times_ms = array("q")
    all_data = bytearray()
    for _, time_ms, data in rows:
        times_ms.append(time_ms)
        all_data += data
    width = len(layout.columns)
    unpacked = np.frombuffer(all_data, [("values", "<f8", (width,)), ("faults", "u1", (width,))])
    return Scans(layout, np.array(times_ms, np.int64), unpacked["values"], unpacked["faults"])


def read(tx: Transaction, start: int, end: int, device: str | None = None) -> list[Scans]:
    """Read the samples in (start, end], packed and staged, of one device or of all."""
    found = []
    for layout_id, block in tx.rows(_packed, start=start, end=end):
        layout = numbered_layout(tx, layout_id)
        if device is None or layout.device == device:
            time_ms, values, faults = blocks.unpack(block, len(layout.columns))
            first, last = np.searchsorted(time_ms, [start, end], side="right")
            if first < last:  # copied, so that a part does not keep the whole hour in memory
                rows = slice(first, last)
                found.append(Scans(layout, np.copy(time_ms[rows]), np.copy(values[rows]), np.copy(faults[rows])))
    for staged in _by_layout(tx, tx.rows(_staged, start=start, end=end)):
        if device is None or staged.layout.device == device:
            found.append(staged)
    return found


def chunk_end(tx: Transaction, start: int, end: int) -> int:
    """Find how far from `start`, and at most to `end`, there are few enough samples to work through at once."""
    end = min(end, start + _MOST_HOURS_AT_ONCE * HOUR_MS)
    first_staged = tx.scalar(_first_staged, start=start, end=end)
    in_use = [numbered_layout(tx, layout_id) for (layout_id,) in tx.rows(_packed_layouts, start=start, end=end)]
    per_ms = sum(len(layout.columns) / layout.interval_ms for layout in in_use)
    if per_ms:
        end = min(end, start + int(_SAMPLES_AT_ONCE / per_ms))
    return int(end if first_staged is None else min(end, first_staged))


def add_block(tx: Transaction, new: Scans) -> None:
    """Store scans that lie within one UTC hour as one block."""
    row = {
        "layout": layout_number(tx, new.layout),
        "first_ms": int(new.time_ms[0]),
        "last_ms": int(new.time_ms[-1]),
        "data": blocks.pack(new.time_ms, new.values, new.faults),
    }
    tx.connection.execute(insert(sample_blocks), row)
    if (new.time_ms % MS_PER_S != 0).any():
        catalog.set_state(tx, has_fractions=True)


def without_empty_rows(some: Scans) -> Scans:
    """Leave out the scans in which every column is `ABSENT`."""
    kept = (some.faults != ABSENT).any(axis=1)
    return Scans(some.layout, some.time_ms[kept], some.values[kept], some.faults[kept])


def remove(tx: Transaction, hour_end: int, times: Mapping[str, Ints]) -> None:
    """Take channels' samples at these times out of one UTC hour, to make room for others."""
    start = hour_end - HOUR_MS
    whole_hour = read(tx, start, hour_end)
    tx.connection.execute(delete(scans).where(scans.c.time_ms > start, scans.c.time_ms <= hour_end))
    tx.connection.execute(delete(sample_blocks).where(sample_blocks.c.last_ms.between(start + 1, hour_end)))
    for old in whole_hour:
        values = old.values.copy()
        faults = old.faults.copy()
        for column, (name, _) in enumerate(old.layout.columns):
            rows = np.isin(old.time_ms, times.get(name, []))
            values[rows, column] = np.nan
            faults[rows, column] = ABSENT
        rest = without_empty_rows(Scans(old.layout, old.time_ms, values, faults))
        if len(rest.time_ms) > 0:
            add_block(tx, rest)


def pack_oldest(tx: Transaction, until: int) -> bool:
    """Pack one device's oldest staged hour, if that is over by `until`. Returns whether there was one."""
    oldest = tx.rows(select(scans.c.time_ms, scans.c.layout).order_by(scans.c.time_ms).limit(1))
    if not oldest:
        return False
    [(time_ms, layout_id)] = oldest
    end = end_of_hour(time_ms)
    if end > until:
        return False
    _pack(tx, layout_id, end - HOUR_MS, end)
    return True


def pack_ahead(tx: Transaction, now: int) -> bool:
    """Pack one device's hour of the staged scans that are dated after `now`. Returns whether there was one.

    What is staged then comes from the present clock, also when that reaches those times.
    """
    newest = tx.rows(select(scans.c.time_ms, scans.c.layout).order_by(scans.c.time_ms.desc()).limit(1))
    if not newest or newest[0][0] <= now:
        return False
    [(time_ms, layout_id)] = newest
    end = end_of_hour(time_ms)
    _pack(tx, layout_id, max(end - HOUR_MS, now), end)
    return True


def _pack(tx: Transaction, layout_id: int, start: int, end: int) -> None:
    rows = tx.each_row(_staged_of_layout, layout=layout_id, start=start, end=end)
    add_block(tx, _from_rows(numbered_layout(tx, layout_id), rows))
    tx.connection.execute(delete(scans).where(scans.c.time_ms.between(start + 1, end), scans.c.layout == layout_id))


def start_of_newest_hours(tx: Transaction, count: int, until: int) -> int | None:
    """Go back from `until` over so many hours that have packed samples. Gives None if there are not as many."""
    hour = (sample_blocks.c.last_ms - 1) // HOUR_MS
    hours = select(hour).where(sample_blocks.c.last_ms <= until).distinct().order_by(hour.desc())
    first = tx.scalar(hours.offset(count - 1).limit(1))
    return None if first is None else int(first) * HOUR_MS


def packed_ms_after(tx: Transaction, time: int) -> int:
    """Give for how long the busiest layout has been sampled after `time`, without the gaps between its blocks."""
    lengths = select(func.sum(sample_blocks.c.last_ms - sample_blocks.c.first_ms)).group_by(sample_blocks.c.layout)
    return max((int(length) for (length,) in tx.rows(lengths.where(sample_blocks.c.first_ms > time))), default=0)


def thin(tx: Transaction, before: int) -> bool:
    """Remove some of the blocks of the hours that are over by `before`. Returns whether there were any."""
    whole_hours_end = before // HOUR_MS * HOUR_MS
    oldest = (
        select(sample_blocks.c.id)
        .where(sample_blocks.c.last_ms <= whole_hours_end)
        .order_by(sample_blocks.c.last_ms)
        .limit(_BLOCKS_THINNED_AT_ONCE)
    )
    removed = tx.connection.execute(delete(sample_blocks).where(sample_blocks.c.id.in_(oldest))).rowcount
    if not removed:
        return False
    catalog.set_state(tx, samples_from=max(whole_hours_end // MS_PER_S, catalog.state(tx).samples_from or 0))
    return True


def correct_samples_from(tx: Transaction, now: int) -> None:
    """Move the bound of thinning back to the oldest sample, if a clock that was ahead has left it after `now`."""
    if (catalog.state(tx).samples_from or 0) * MS_PER_S > now:
        oldest = min(first_after(tx, -END_OF_TIME_MS) or now, now)
        catalog.set_state(tx, samples_from=(end_of_hour(oldest) - HOUR_MS) // MS_PER_S)


def oldest_staged(tx: Transaction) -> int | None:
    """Give the time of the oldest scan that a daemon has stored and not yet packed."""
    found: int | None = tx.scalar(select(func.min(scans.c.time_ms)))
    return found


def first_after(tx: Transaction, time: int) -> int | None:
    """Give a time after `time`, with no sample between the two. Gives None if there are no more samples.

    No block is unpacked, so inside a block the answer is simply the next millisecond.
    """
    staged = tx.scalar(select(func.min(scans.c.time_ms)).where(scans.c.time_ms > time))
    # The block that begins first ends within an hour of the block that ends first.
    next_end = select(func.min(sample_blocks.c.last_ms)).where(sample_blocks.c.last_ms > time).scalar_subquery()
    packed = tx.scalar(
        select(func.min(sample_blocks.c.first_ms)).where(sample_blocks.c.last_ms.between(next_end, next_end + HOUR_MS))
    )
    found = [first for first in (staged, packed) if first is not None]
    if not found:
        return None
    return int(max(min(found), time + 1))


def newest(tx: Transaction, device: str | None = None, until: int = END_OF_TIME_MS) -> int | None:
    """Give the time of the newest scan, of one device or of any. A block that reaches beyond `until` does not count."""
    layout_ids = [layout_id for (layout_id,) in tx.rows(_layouts_of_device, device=device)]
    times = [tx.scalar(_newest_staged, device=device, until=until)]
    times += [tx.scalar(_newest_block, layout=layout_id, until=until) for layout_id in layout_ids]
    return max((time for time in times if time is not None), default=None)


def has_fractions(tx: Transaction) -> bool:
    """Say whether any samples may lie between whole seconds."""
    layouts_with_fractions = tx.scalar(select(func.count()).where(layouts.c.interval_ms % MS_PER_S != 0))
    return bool(layouts_with_fractions or catalog.state(tx).has_fractions)
