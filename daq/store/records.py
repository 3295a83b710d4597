"""Records: one row for each time, duration and bank of channels."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from sqlalchemy import Select, TextClause, bindparam, delete, func, select, text, update

from daq.common.arrays import Floats, Ints
from daq.common.flags import FAULTS, Flag
from daq.common.series import DURATION_BITS, Records, Table
from daq.store import bulk, catalog, hour_sums
from daq.store.banks import CODES, IN_SPAN, bank_and_slot, by_bank, holds_any, origin_ids, slot_columns, stored_channels
from daq.store.database import Transaction
from daq.store.schema import BANK_SIZE, RECORD_FIELDS, channels, records
from daq.store.source import Source

_ROWS_PER_CHUNK = 3000  # that are read at a time
_CELLS_PER_RECORD = 6  # for which such a chunk has room
_MOST_BANKS_PER_CHUNK = 16  # bounds the memory of a chunk that is made longer for a wide station
_RECORDS_IN_BULK = 80_000  # that are worked through at a time, of all channels together …
_FEWEST_CHANNELS = 5  # … which count as at least so many, …
_LEAST_RECORDS_EACH = 500  # … but never fewer than this of each
_LEAST_ROWS_FOR_LITERALS = 500  # from here on, a statement that is made for the occasion pays
_FARTHEST_S = 2**40  # from 1970; it stands for an open end of a span
_WILDEST = 1_000_000  # to which an unchecked value is cut, so that it can travel as a whole number
_STEADY = ("duration", *CODES)

_EXTEND_CHANNEL = (
    "UPDATE channels SET first_record = coalesce(min(first_record, ?), ?), "
    "last_record = coalesce(max(last_record, ?), ?) WHERE id = ?"
)
_EXTEND_LONGEST = "UPDATE station SET longest_record = ? WHERE longest_record < ?"
_nth_time = (
    select(records.c.time)
    .where(records.c.time > bindparam("start"), records.c.time <= bindparam("end"))
    .order_by(records.c.time)
    .offset(bindparam("skip"))
    .limit(1)
)
_row_key = records.c.time * 2**DURATION_BITS + records.c.duration  # as `row_keys` makes it
_joined_row_keys = select(func.group_concat(_row_key)).where(*IN_SPAN)

_Slots = tuple[tuple[int, bool], ...]  # those of a bank that are read, and whether their values may be of any size


# Writing


def add(tx: Transaction, new: Mapping[str, Records], replace: bool = False, annotated: Collection[str] = ()) -> None:
    """Store records by channel name. One that is already there is kept, unless it is to be replaced.

    The channels that are only `annotated` get flags that bear on no sum.
    """
    stored = [channel for channel in stored_channels(tx, new) if len(new[channel.name].time) > 0]
    if not stored:
        return
    for bank, slots in by_bank(stored).items():
        rows = _add_to_bank(tx, bank, {slot: new[channel.name] for slot, channel in slots.items()}, replace)
        if outdated := [hour_sums.of_channel(one.id) for one in slots.values() if one.name not in annotated]:
            hour_sums.forget(tx, rows.time, rows.duration, outdated)
    extents = []
    for channel in stored:
        time = new[channel.name].time
        first, last = int(time.min()), int(time.max())
        extents.append((first, first, last, last, channel.id))
    tx.execute_many(_EXTEND_CHANNEL, extents)


def _add_to_bank(tx: Transaction, bank: int, by_slot: Mapping[int, Records], replace: bool) -> Table:
    """Gives the rows that it has written."""
    rows = Table.of_rows([new.keys for new in by_slot.values()])
    # Binding values takes most of the time. So a column that is all NULL is left out, and in bulk one that is the
    # same throughout, as durations, flags and origins mostly are, is written into the statement.
    columns, values, bound = ["bank"], [str(bank)], []
    for name, cells in {"time": rows.time, "duration": rows.duration, **_slot_cells(tx, rows, by_slot)}.items():
        columns.append(name)
        if len(cells) >= _LEAST_ROWS_FOR_LITERALS and name.startswith(_STEADY) and (cells == cells[0]).all():
            values.append(f"{cells[0]:.0f}")
        else:
            values.append("?")
            bound.append(cells)

    tx.touch(rows.time)
    into = f"records ({', '.join(columns)})"
    tx.insert_array(into, ", ".join(values), np.column_stack(bound), _on_conflict(tuple(by_slot), replace))
    longest = int(rows.duration.max())
    tx.execute_many(_EXTEND_LONGEST, [(longest, longest)])
    return rows


def _slot_cells(tx: Transaction, rows: Table, by_slot: Mapping[int, Records]) -> dict[str, Floats]:
    """Give the columns of these slots in `rows`, but for the empty ones. NaN is NULL."""
    columns = {}
    for slot, new in by_slot.items():
        fields = vars(new) | {"origin": origin_ids(tx, new)}
        cells = np.array([fields[field] for field in RECORD_FIELDS], float)
        if not np.array_equal(new.keys, rows.keys):
            in_all_rows = np.full((len(RECORD_FIELDS), len(rows.time)), np.nan)
            in_all_rows[:, np.searchsorted(rows.keys, new.keys)] = cells
            cells = in_all_rows
        for place in np.flatnonzero(~np.isnan(cells).all(axis=1)).tolist():
            columns[f"{RECORD_FIELDS[place]}_{slot}"] = cells[place]
    return columns


@lru_cache(maxsize=64)
def _on_conflict(slots: tuple[int, ...], replace: bool) -> str:
    """Write SQL that fills these slots of a row that exists, and leaves its other slots alone."""
    assignments = []
    for slot in slots:
        takes_new = f"excluded.flags_{slot} IS NOT NULL" if replace else f"flags_{slot} IS NULL"
        for column in slot_columns([slot]):
            assignments.append(f"{column} = CASE WHEN {takes_new} THEN excluded.{column} ELSE {column} END")
    return f"ON CONFLICT (time, duration, bank) DO UPDATE SET {', '.join(assignments)}"


def remove(tx: Transaction, name: str, old: Records) -> None:
    """Remove these records of one channel."""
    bank, slot = bank_and_slot(catalog.channels(tx)[name])
    tx.touch(old.time)
    hour_sums.forget(tx, old.time, old.duration)
    keys = np.column_stack([old.time, old.duration]).tolist()
    is_this_row = f"time = ? AND duration = ? AND bank = {bank}"
    emptied = ", ".join(f"{column} = NULL" for column in slot_columns([slot]))
    tx.execute_many(f"UPDATE records SET {emptied} WHERE {is_this_row}", keys)
    tx.execute_many(f"DELETE FROM records WHERE {is_this_row} AND NOT {holds_any(range(BANK_SIZE))}", keys)


def find_extents(tx: Transaction) -> None:
    """Enter each channel's first and last record anew, after some have been removed."""
    for channel in catalog.channels(tx).values():
        if channel.first_record is None:
            continue
        bank, slot = bank_and_slot(channel)
        times = select(records.c.time).where(
            records.c.time.between(channel.first_record, channel.last_record),
            records.c.bank == bank,
            records.c[f"flags_{slot}"].is_not(None),
        )
        first = tx.scalar(times.order_by(records.c.time).limit(1))
        last = tx.scalar(times.order_by(records.c.time.desc()).limit(1)) if first is not None else None
        tx.connection.execute(update(channels).filter_by(id=channel.id).values(first_record=first, last_record=last))


def set_flag(
    tx: Transaction, name: str, flag: Flag, start: int, end: int, spans: Iterable[tuple[float, float]]
) -> None:
    """Of a channel's records stamped in (start, end], flag those in one of the (after, until] `spans`, and no other."""
    channel = catalog.channels(tx).get(name)
    if channel is None:
        return
    bank, slot = bank_and_slot(channel)
    rows = np.array(tx.rows(_select_flags(slot), bank=bank, start=start, end=end), np.int64).reshape(-1, 3)
    time, duration, old_flags = rows.T
    new_flags = old_flags & ~int(flag)
    for after, until in spans:
        new_flags[(time > after) & (time <= until)] |= int(flag)
    changed = new_flags != old_flags
    tx.touch(time[changed])
    if flag & Flag.REJECTED:
        hour_sums.forget(tx, time[changed], duration[changed])
    tx.execute_many(
        f"UPDATE records SET flags_{slot} = ? WHERE time = ? AND duration = ? AND bank = {bank}",
        np.column_stack([new_flags, time, duration])[changed].tolist(),
    )


@lru_cache(maxsize=BANK_SIZE)
def _select_flags(slot: int) -> Select[Any]:
    flags = records.c[f"flags_{slot}"]
    has_record = (records.c.bank == bindparam("bank"), flags.is_not(None))
    return select(records.c.time, records.c.duration, flags).where(*has_record, *IN_SPAN)


def drop_unfinished(tx: Transaction) -> set[tuple[int, int]]:
    """Remove the records that a stopping daemon left open, and return their times and durations."""
    is_open = records.c.time > (catalog.state(tx).recorded_until or 0)
    dropped = set()
    for slot in range(BANK_SIZE):
        is_unfinished = records.c[f"flags_{slot}"].bitwise_and(int(Flag.UNFINISHED)) != 0
        found = tx.rows(select(records.c.time, records.c.duration).where(is_open, is_unfinished))
        if found:
            dropped.update(found)
            emptied = dict.fromkeys(slot_columns([slot]), None)
            tx.connection.execute(update(records).where(is_open, is_unfinished).values(emptied))
    tx.touch([time for time, _ in dropped])
    hour_sums.forget(tx, *np.array(list(dropped), np.int64).reshape(-1, 2).T)
    slots_are_empty = [records.c[f"flags_{slot}"].is_(None) for slot in range(BANK_SIZE)]
    tx.connection.execute(delete(records).where(is_open, *slots_are_empty))
    return dropped


# Reading records to use them


def read(
    tx: Transaction,
    start: int,
    end: int,
    names: Collection[str] | None = None,
    fields: Sequence[str] = ("value",),
    covering: bool = False,
) -> Table:
    """Read the records stamped in (start, end]; with `covering`, also later ones that reach back into it.

    A rejected record reads as NaN, but for its flags and its "unchecked" value, which may be impossible.
    """
    alike: dict[_Slots, dict[int, list[tuple[str, str]]]] = defaultdict(dict)
    for bank, slots in by_bank(stored_channels(tx, names)).items():
        kinds = tuple((slot, channel.quantity == "other") for slot, channel in slots.items())
        alike[kinds][bank] = [(channel.name, field) for channel in slots.values() for field in fields]
    selections = [
        bulk.Selection(_cells(kinds, tuple(fields)), banks, "bank", holds_any(slot for slot, _ in kinds))
        for kinds, banks in alike.items()
    ]
    return bulk.read(tx, records, selections, start, end, covering)


@lru_cache(maxsize=256)
def _cells(kinds: _Slots, fields: tuple[str, ...]) -> tuple[bulk.Cell, ...]:
    return tuple(_cell(slot, has_any_size, field) for slot, has_any_size in kinds for field in fields)


def _cell(slot: int, has_any_size: bool, field: str) -> bulk.Cell:
    if field == "flags":
        return bulk.Cell(f"flags_{slot}", scale=1)
    if field == "unchecked":
        no_measurement = int(Flag.MASKED | Flag.WRONG_UNIT) | FAULTS
        value = f"value_{slot}"
        within = f"WHEN {value} > {_WILDEST} THEN {_WILDEST} WHEN {value} < -{_WILDEST} THEN -{_WILDEST} ELSE {value}"
        return bulk.Cell(f"CASE WHEN flags_{slot} & {no_measurement} != 0 THEN NULL {within} END")
    is_usable = f"flags_{slot} & {int(Flag.REJECTED)} = 0"
    if field == "covered":
        return bulk.Cell(f"CASE WHEN covered_{slot} >= 0 AND {is_usable} THEN covered_{slot} END", is_rare=True)
    usable = f"CASE WHEN {is_usable} THEN {field}_{slot} END"
    if field == "count":
        return bulk.Cell(usable, scale=1)
    if has_any_size:
        return bulk.Cell(usable, scale=None)
    return bulk.Cell(usable)


def extremes(tx: Transaction, edges: Ints, names: Collection[str]) -> dict[str, Floats]:
    """Give a row of each channel's lowest and one of its highest values, in the records stamped between `edges`."""
    found = {name: np.full((2, len(edges) - 1), np.nan) for name in names}
    for bank, slots in by_bank(stored_channels(tx, names)).items():
        query = _select_extremes(tuple(slots))
        rows = [tx.rows(query, bank=bank, start=start, end=end)[0] for start, end in pairwise(edges.tolist())]
        by_channel = np.array(rows, float).T.reshape(len(slots), 2, 2, -1)
        for channel, (lows, highs) in zip(slots.values(), by_channel, strict=True):
            found[channel.name] = np.array([np.fmin(*lows), np.fmax(*highs)])
    return found


@lru_cache(maxsize=64)
def _select_extremes(slots: tuple[int, ...]) -> TextClause:
    cells = []
    for slot in slots:
        for function, field in (("min", "value"), ("min", "minimum"), ("max", "value"), ("max", "maximum")):
            is_usable = f"{field}_{slot} IS NOT NULL AND flags_{slot} & {int(Flag.REJECTED)} = 0"
            cells.append(f"{function}({field}_{slot}) FILTER (WHERE {is_usable})")
    return text(f"SELECT {', '.join(cells)} FROM records WHERE time > :start AND time <= :end AND bank = :bank")


# Finding where records are


def intervals(tx: Transaction, start: int, end: int) -> Table:
    """Give the rows, without columns, of any channel's records stamped in (start, end]."""
    joined = tx.scalar(_joined_row_keys, start=start, end=end)
    return Table.of_rows([bulk.integers(joined or "")])


def chunk_end(tx: Transaction, start: int, end: int, rows: int = _ROWS_PER_CHUNK) -> int:
    """Find how far from `start`, and at most to `end`, there are few enough records to read at once."""
    limit = tx.scalar(_nth_time, start=start, end=end, skip=rows)
    return int(end if limit is None else limit)


def rows_at_once(fields: int) -> int:
    """Give the rows for a chunk of which so many `fields` of all channels are to be `read`."""
    return _ROWS_PER_CHUNK * max(_CELLS_PER_RECORD // fields, 2)


def wide_chunk_end(tx: Transaction, start: int, end: int) -> int:
    """Find a `chunk_end` that is as many records of each channel away in a wide station as in a narrow one.

    This suits reading a few fields or a few channels.
    """
    banks = len(by_bank(catalog.channels(tx).values()))
    return chunk_end(tx, start, end, rows=_ROWS_PER_CHUNK * min(max(banks, 1), _MOST_BANKS_PER_CHUNK))


def bulk_chunk_end(tx: Transaction, start: int, end: int, channels: int = 0) -> int:
    """Find a `chunk_end` for working through so many `channels`, or all, in which the work outweighs its overhead."""
    stored = catalog.channels(tx)
    each = max(_RECORDS_IN_BULK // max(channels or len(stored), _FEWEST_CHANNELS), _LEAST_RECORDS_EACH)
    return chunk_end(tx, start, end, rows=each * max(len(by_bank(stored.values())), 1))


def first_after(tx: Transaction, time: int) -> int | None:
    """Give the stamp of the first record after `time`, if there is one."""
    found: int | None = tx.scalar(_nth_time, start=time, end=_FARTHEST_S, skip=0)
    return found


def chunks(database: Source, start: int, end: int, fields: int = _CELLS_PER_RECORD) -> Iterator[tuple[int, int]]:
    """Cut (start, end] into spans that hold few enough records to read at once."""
    while start < end:
        with database.reading() as tx:
            edge = chunk_end(tx, start, end, rows_at_once(fields))
        yield start, edge
        start = edge


def span(tx: Transaction, start: float, end: float) -> tuple[int, int] | None:
    """Find where the first record stamped in (start, end] begins, and where the last one ends."""
    start, end = math.floor(max(start, -_FARTHEST_S)), math.floor(min(end, _FARTHEST_S))
    inside = (records.c.time > start, records.c.time <= end)
    first = tx.scalar(select(records.c.time - records.c.duration).where(*inside).order_by(records.c.time).limit(1))
    if first is None:
        return None
    return first, tx.scalar(select(func.max(records.c.time)).where(*inside))
