"""The maintenance log. A note may mask channels for its span."""

import json
from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import insert, select, update

from daq.store.database import Transaction
from daq.store.schema import notes


class Note(NamedTuple):
    """Holds one entry of the maintenance log."""

    id: int | None  # None until it is stored
    start: float
    until: float
    text: str
    masks: tuple[str, ...]  # the channels whose values it rejects
    entered: float
    lifted: float | None = None  # when its masks were taken off


def add(tx: Transaction, note: Note) -> int:
    """Store a note, and give its number."""
    row = note._asdict() | {"masks": json.dumps(note.masks, ensure_ascii=False)}
    return int(tx.connection.execute(insert(notes), row).lastrowid)


def read(tx: Transaction) -> list[Note]:
    found = []
    for row in tx.rows(select(notes).order_by(notes.c.start, notes.c.id)):
        fields = dict(zip(Note._fields, row, strict=True))
        fields["masks"] = tuple(json.loads(fields["masks"]))
        found.append(Note(**fields))
    return found


def lift(tx: Transaction, number: int, now: float) -> None:
    tx.connection.execute(update(notes).where(notes.c.id == number), {"lifted": now})


def masks(tx: Transaction) -> dict[str, list[tuple[float, float]]]:
    """Give the spans that are masked, by channel."""
    found = defaultdict(list)
    for note in read(tx):
        if note.lifted is None:
            for name in note.masks:
                found[name].append((note.start, note.until))
    return dict(found)
