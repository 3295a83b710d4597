"""Spans of the past that have changed. Each is entered with its cause, so no crash leaves the history half revised."""

from typing import NamedTuple

from sqlalchemy import insert, select, update

from daq.store.database import Transaction
from daq.store.schema import changes

_pending = select(*list(changes.c)[:-1]).where(changes.c.pending == 1)


class Change(NamedTuple):
    id: int
    start: int
    until: int
    records_at: int  # the records are right up to here …
    derived_at: int  # … and the derived series up to here


def add(tx: Transaction, start: int, until: int, records_too: bool) -> None:
    """A span that goes on from the last one, which is not yet begun, joins it."""
    newest = tx.rows(_pending.order_by(changes.c.id.desc()).limit(1))
    for old in (Change(*row) for row in newest):
        is_untouched = old.derived_at == old.start and old.records_at == (old.start if records_too else old.until)
        if is_untouched and old.start <= start <= old.until <= until:
            longer = {"until": until, "records_at": old.start if records_too else until}
            tx.connection.execute(update(changes).where(changes.c.id == old.id), longer)
            return
    row = {"start": start, "until": until, "records_at": start if records_too else until, "derived_at": start}
    tx.connection.execute(insert(changes), row | {"pending": 1})


def pending(tx: Transaction) -> list[Change]:
    return [Change(*row) for row in tx.rows(_pending)]


def advance(tx: Transaction, column: str, time: int) -> None:
    """Everything up to `time` has followed, in "records_at" or "derived_at"."""
    is_pending = changes.c.pending == 1
    tx.connection.execute(update(changes).where(is_pending, changes.c[column] < time).values({column: time}))
    tx.connection.execute(update(changes).where(is_pending, changes.c.derived_at >= changes.c.until).values(pending=0))


def extend(tx: Transaction, start: int, until: int) -> None:
    """Have the derived series follow in (start, until], unless a pending change will see to that."""
    for change in sorted(pending(tx), key=lambda change: change.derived_at):
        if change.derived_at <= start:
            start = max(start, change.until)
    if start < until:
        add(tx, start, until, records_too=False)
