"""Records: one row for each time, duration and bank of channels."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from sqlalchemy import Select, bindparam, delete, func, select, update

from daq.common.flags import FAULTS, Flag
from daq.common.series import Records, Table, row_keys
from daq.store import bulk, catalog
from daq.store.database import Transaction
from daq.store.schema import BANK_SIZE, RECORD_FIELDS, channels, origins, records, station
from daq.store.source import Source

_PER_CHUNK = 3000  # rows read at a time
_BULK = 500  # rows
_IS_CODE = [field in ("flags", "origin") for field in RECORD_FIELDS]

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


_intervals = select(
    func.group_concat(records.c.time * int(row_keys(np.array(1), np.array(0))) + records.c.duration)
).where(records.c.time > bindparam("start"), records.c.time <= bindparam("end"))


def _banks(stored: Iterable[catalog.StoredChannel]) -> dict[int, dict[int, str]]:
    """Channel names by bank and slot."""
    banks: dict[int, dict[int, str]] = defaultdict(dict)
    for channel in stored:
        bank, slot = divmod(channel.id - 1, BANK_SIZE)
        banks[bank][slot] = channel.name
    return banks


@lru_cache(maxsize=64)
def _upsert(slots: tuple[int, ...], given: tuple[tuple[int, str], ...], replace: bool) -> str:
    """`given` are the positions, among the slots' fields, of those that are not all NULL; each with "?" or a number."""
    names = [(f"{field}_{slot}", slot) for slot in slots for field in RECORD_FIELDS]
    takes = "excluded.flags_{} IS NOT NULL" if replace else "flags_{} IS NULL"
    merged = (f"{name} = CASE WHEN {takes.format(slot)} THEN excluded.{name} ELSE {name} END" for name, slot in names)
    return (
        f"INSERT INTO records (time, duration, bank, {', '.join(names[index][0] for index, _ in given)}) "
        f"VALUES (?, ?, ?, {', '.join(value for _, value in given)}) "
        f"ON CONFLICT (time, duration, bank) DO UPDATE SET {', '.join(merged)}"
    )


def add(tx: Transaction, new: Mapping[str, Records], replace: bool = False) -> None:
    """Store records by channel name. One that is already there is kept, unless it is to be replaced."""
    stored = [channel for name, channel in catalog.channels(tx).items() if name in new and len(new[name].time)]
    for bank, names in _banks(stored).items():
        keys = [new[name].keys for name in names.values()]
        rows = Table.of_rows(keys)
        tx.touch(rows.time)
        values = np.full((len(rows.time), len(names), len(RECORD_FIELDS)), np.nan)
        for index, (name, own_keys) in enumerate(zip(names.values(), keys, strict=True)):
            part = new[name]
            ids = {origin: tx.intern(origins, calibration=origin) if origin else np.nan for origin in set(part.origin)}
            origin = np.full(len(part.time), ids[part.origin[0]]) if len(ids) == 1 else list(map(ids.get, part.origin))
            fields = vars(part) | {"origin": origin}
            values[np.searchsorted(rows.keys, own_keys), index] = np.transpose([fields[key] for key in RECORD_FIELDS])
        cells = values.reshape(len(values), -1)
        is_given = ~np.isnan(cells).all(axis=0)
        # In bulk, flags and origins are mostly the same throughout, and literals are faster than binding them.
        is_same = (cells == cells[0]).all(axis=0) & np.tile(_IS_CODE, len(names)) & (len(cells) >= _BULK)
        given = tuple((n, f"{cells[0, n]:.0f}" if is_same[n] else "?") for n in np.flatnonzero(is_given).tolist())
        block = np.column_stack([rows.time, rows.duration, np.full(len(values), bank), cells[:, is_given & ~is_same]])
        tx.execute_many(_upsert(tuple(names), given, replace), map(np.ndarray.tolist, block))
        tx.connection.execute(_extend_longest, {"d": int(rows.duration.max())})
    extents = [
        {"channel": c.id, "first": int(new[c.name].time.min()), "last": int(new[c.name].time.max())} for c in stored
    ]
    if extents:
        tx.connection.execute(_extend_channel, extents)


def load(tx: Transaction, start: int, end: int, names: Collection[str] | None = None) -> dict[str, Records]:
    """The records stamped in (start, end] exactly as they are stored, to compare or revise them."""
    stored, found = catalog.channels(tx), {}
    for bank, slots in _banks(stored[name] for name in stored if names is None or name in names).items():
        query = _exact(tuple(slots))
        block = np.array(tx.rows(query, bank=bank, start=start, end=end), float).reshape(
            -1, len(query.selected_columns)
        )
        for index, name in enumerate(slots.values()):
            own = block[:, 2 + index * len(RECORD_FIELDS) :][:, : len(RECORD_FIELDS)]
            if (rows := ~np.isnan(own[:, 0])).any():
                fields: dict[str, Any] = dict(zip(RECORD_FIELDS, own[rows].T.copy(), strict=True))
                ids, inverse = np.unique(np.nan_to_num(fields["origin"]).astype(int), return_inverse=True)
                fields["origin"] = np.array([_origin(tx, number) for number in ids.tolist()], object)[inverse]
                fields["flags"] = fields["flags"].astype(np.int64)
                found[name] = Records(block[rows, 0].astype(np.int64), block[rows, 1].astype(np.int64), **fields)
    return found


@lru_cache(maxsize=64)
def _exact(slots: tuple[int, ...]) -> Select[Any]:
    cells = (records.c[f"{field}_{slot}"] for slot in slots for field in RECORD_FIELDS)
    return (
        select(records.c.time, records.c.duration, *cells)
        .where(
            records.c.bank == bindparam("bank"), records.c.time > bindparam("start"), records.c.time <= bindparam("end")
        )
        .order_by(records.c.time, records.c.duration)
    )


def _origin(tx: Transaction, number: int) -> str | None:
    if (key := ("origin", number)) not in tx.cache:
        tx.cache[key] = tx.scalar(select(origins.c.calibration).where(origins.c.id == number))
    origin: str | None = tx.cache[key]
    return origin


def remove(tx: Transaction, name: str, old: Records) -> None:
    bank, slot = divmod(catalog.channels(tx)[name].id - 1, BANK_SIZE)
    tx.touch(old.time)
    keys = np.column_stack([old.time, old.duration]).tolist()
    row = f"time = ? AND duration = ? AND bank = {bank}"
    tx.execute_many(f"UPDATE records SET {', '.join(f'{f}_{slot} = NULL' for f in RECORD_FIELDS)} WHERE {row}", keys)
    flags = ", ".join(f"flags_{slot}" for slot in range(BANK_SIZE))
    tx.execute_many(f"DELETE FROM records WHERE {row} AND coalesce({flags}) IS NULL", keys)


def drop_unfinished(tx: Transaction) -> set[tuple[int, int]]:
    """Remove the records that a stopping daemon left open, and return their times and durations."""
    later = records.c.time > (catalog.state(tx).recorded_until or 0)
    dropped = set()
    for slot in range(BANK_SIZE):
        unfinished = records.c[f"flags_{slot}"].bitwise_and(int(Flag.UNFINISHED)) != 0
        emptied = update(records).where(later, unfinished).values({f"{field}_{slot}": None for field in RECORD_FIELDS})
        if found := tx.rows(select(records.c.time, records.c.duration).where(later, unfinished)):
            dropped.update(found)
            tx.connection.execute(emptied)
    tx.touch([time for time, _ in dropped])
    empty = (records.c[f"flags_{slot}"].is_(None) for slot in range(BANK_SIZE))
    tx.connection.execute(delete(records).where(later, *empty))
    return dropped


def read(
    tx: Transaction,
    start: int,
    end: int,
    names: Collection[str] | None = None,
    fields: Sequence[str] = ("value",),
    covering: bool = False,
) -> Table:
    """The records stamped in (start, end]; with `covering`, also later ones that reach back into it.

    A rejected record reads as NaN, but for its flags and its "unchecked" value, which may be impossible.
    """
    stored = catalog.channels(tx)
    parts = [
        _part(bank, tuple((slot, name, stored[name].quantity) for slot, name in slots.items()), tuple(fields))
        for bank, slots in _banks(stored[name] for name in stored if names is None or name in names).items()
    ]
    return bulk.read(tx, records, parts, start, end, covering)


@lru_cache(maxsize=256)
def _part(bank: int, slots: tuple[tuple[int, str, str], ...], fields: tuple[str, ...]) -> bulk.Part:
    cells = {}
    for (slot, name, quantity), field in product(slots, fields):
        usable = f"CASE WHEN flags_{slot} & {int(Flag.REJECTED)} = 0 THEN {field}_{slot} END"
        if field == "unchecked":
            usable = f"CASE WHEN flags_{slot} & {int(Flag.MASKED | Flag.WRONG_UNIT) | FAULTS} = 0 THEN value_{slot} END"
            cells[name, field] = bulk.Cell(usable, scale=None)
        elif field == "covered":
            is_partial = f"covered_{slot} >= 0 AND flags_{slot} & {int(Flag.REJECTED)} = 0"
            usable = f"CASE WHEN {is_partial} THEN covered_{slot} END"
            cells[name, field] = bulk.Cell(usable, is_rare=True)
        elif field in ("flags", "count"):
            cells[name, field] = bulk.Cell(f"flags_{slot}" if field == "flags" else usable, scale=1)
        else:
            cells[name, field] = bulk.Cell(usable, scale=None) if quantity == "other" else bulk.Cell(usable)
    return f"bank = {bank} AND coalesce({', '.join(f'flags_{slot}' for slot, _, _ in slots)}, NULL) IS NOT NULL", cells


def intervals(tx: Transaction, start: int, end: int) -> Table:
    """The rows, without columns, of any channel's records stamped in (start, end]."""
    return Table.of_rows([np.fromstring(tx.scalar(_intervals, start=start, end=end) or "", np.int64, sep=",")])


def chunk_end(tx: Transaction, start: int, end: int, rows: int = _PER_CHUNK) -> int:
    """How far from `start` there are few enough records to read at once."""
    return int(min(tx.scalar(_nth_time, start=start, skip=rows) or end, end))


def first_after(tx: Transaction, time: int) -> int | None:
    found: int | None = tx.scalar(_nth_time, start=time, skip=0)
    return found


def chunks(database: Source, start: int, end: int) -> Iterator[tuple[int, int]]:
    """(start, end] in spans that hold few enough records to read at once."""
    while start < end:
        with database.reading() as tx:
            edge = chunk_end(tx, start, end)
        yield start, edge
        start = edge


def span(tx: Transaction, start: int, end: int) -> tuple[int, int] | None:
    """From where the first record stamped in (start, end] begins to where the last one ends."""
    inside = (records.c.time > start, records.c.time <= end)
    first = tx.scalar(select(records.c.time - records.c.duration).where(*inside).order_by(records.c.time).limit(1))
    return None if first is None else (first, tx.scalar(select(func.max(records.c.time)).where(*inside)))
