"""The maintenance log. A note may mask channels for its span."""

import json
from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import insert, select, update

from daq.store.database import Transaction
from daq.store.schema import notes


class Note(NamedTuple):
    id: int | None
    start: float
    until: float
    text: str
    masks: tuple[str, ...]
    entered: float
    lifted: float | None = None


def add(tx: Transaction, note: Note) -> int:
    row = note._asdict() | {"masks": json.dumps(note.masks, ensure_ascii=False)}
    return int(tx.connection.execute(insert(notes), row).lastrowid)


def read(tx: Transaction) -> list[Note]:
    rows = tx.rows(select(notes).order_by(notes.c.start, notes.c.id))
    return [Note(*row)._replace(masks=tuple(json.loads(row[4]))) for row in rows]


def lift(tx: Transaction, number: int, now: float) -> None:
    tx.connection.execute(update(notes).where(notes.c.id == number), {"lifted": now})


def masks(tx: Transaction) -> dict[str, list[tuple[float, float]]]:
    """The spans in force, by channel."""
    found = defaultdict(list)
    for note in read(tx):
        for name in note.masks if note.lifted is None else ():
            found[name].append((note.start, note.until))
    return dict(found)
