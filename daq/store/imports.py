"""The list of imports, and what each did, so that it can be taken out again."""

import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import delete, insert, select, update

from daq.common.arrays import Floats, Ints
from daq.store.database import Transaction
from daq.store.schema import import_parts, imports

Kind = Literal["records", "samples"]
State = Literal["stored", "undoing", "undone"]

_LISTS = 5  # of keys in a part, before its replaced rows


class Entry(NamedTuple):
    """Holds one line of the list."""

    number: int
    entered: float
    file: str
    start: float
    until: float
    state: State


@dataclass
class Part:
    """Says what an import did to one channel in a short span. A key is a record's row key, or a sample's time in ms."""

    channel: int  # its id
    kind: Kind
    taken: Ints  # the keys that it stored …
    blank: Ints  # … and those of them that had no value
    known: Ints  # those that were stored already, with the same value
    replaced: Ints  # those that it removed or overwrote, and for each of them …
    replaced_by: Ints  # … the key that took its place, and …
    replaced_rows: Floats  # … all that is needed to bring it back
    id: int | None = None
    number: int | None = None  # of its import


def add(tx: Transaction, file: str, start: float, until: float, now: float) -> int:
    """Enter an import, and give its number."""
    row = {"entered": now, "file": file, "start": start, "until": until, "state": "stored"}
    return int(tx.connection.execute(insert(imports), row).lastrowid)


def change(tx: Transaction, number: int, **values: float | State) -> None:
    tx.connection.execute(update(imports).where(imports.c.id == number), values)


def entries(tx: Transaction, state: State | None = None) -> list[Entry]:
    """List the imports, or those in one state, oldest first."""
    if tx.is_outdated:
        return []
    query = select(imports).order_by(imports.c.id)
    return [Entry(*row) for row in tx.rows(query.filter_by(state=state) if state else query)]


def part_ids(tx: Transaction, number: int, most: int | None = None) -> list[int]:
    """List an import's parts, newest first."""
    query = select(import_parts.c.id).filter_by(number=number).order_by(import_parts.c.id.desc()).limit(most)
    return [part_id for (part_id,) in tx.rows(query)]


def read_part(tx: Transaction, part_id: int) -> Part:
    [row] = tx.rows(select(import_parts).filter_by(id=part_id))
    return _unpacked(*row)


def later_parts(tx: Transaction, part: Part) -> list[Part]:
    """Give the parts of later imports that may have met what this one stored, oldest first."""
    if not len(part.taken):
        return []
    table = import_parts.c
    query = select(import_parts).filter_by(channel=part.channel, kind=part.kind).where(table.number > part.number)
    overlapping = query.where(table.first <= int(part.taken.max()), table.last >= int(part.taken.min()))
    return [_unpacked(*row) for row in tx.rows(overlapping.order_by(table.id))]


def save_part(tx: Transaction, part: Part) -> None:
    """Store a new part, or one that was read and changed. One that says nothing is not kept."""
    keys = np.concatenate([part.taken, part.known, part.replaced])
    if len(keys):
        row = (part.id, part.number, part.channel, part.kind, int(keys.min()), int(keys.max()), _packed(part))
        tx.insert_many(import_parts, [row], on_conflict="REPLACE")


def delete_part(tx: Transaction, part: Part) -> None:
    tx.connection.execute(delete(import_parts).filter_by(id=part.id))


def _packed(part: Part) -> bytes:
    lists = [_runs(keys) for keys in (part.taken, part.blank, part.known, part.replaced, part.replaced_by)]
    sizes = np.array([len(runs) for runs in lists])
    numbers = np.concatenate([sizes, *lists]).astype("<i8")
    return zlib.compress(numbers.tobytes() + part.replaced_rows.astype("<f8").tobytes())


def _unpacked(part_id: int, number: int, channel: int, kind: Kind, _first: int, _last: int, data: bytes) -> Part:
    numbers = np.frombuffer(zlib.decompress(data), "<i8")
    sizes = numbers[:_LISTS]
    *lists, cells = np.split(numbers[_LISTS:], np.cumsum(sizes))
    taken, blank, known, replaced, replaced_by = map(_from_runs, lists)
    rows = cells.view("<f8").reshape(len(replaced), len(cells) // max(len(replaced), 1))
    return Part(channel, kind, taken, blank, known, replaced, replaced_by, rows, part_id, number)


def _runs(keys: Ints) -> Ints:
    """Write keys as the steps between them, then how often each is repeated. Evenly spaced keys take four numbers."""
    if len(keys) == 0:
        return keys
    steps = np.diff(keys, prepend=0)
    starts = np.flatnonzero(np.diff(steps, prepend=steps[:1] - 1))
    return np.concatenate([steps[starts], np.diff(starts, append=len(steps))])


def _from_runs(runs: Ints) -> Ints:
    steps, counts = np.split(runs, 2)
    return np.cumsum(np.repeat(steps, counts))
