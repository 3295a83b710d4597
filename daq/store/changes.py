"""Spans of the past that have changed. Each is entered with its cause, so no crash leaves the history half revised."""

from typing import Literal, NamedTuple

from sqlalchemy import insert, select, update

from daq.store.database import Transaction
from daq.store.schema import changes


class Change(NamedTuple):
    """Marks the span (start, until] as changed, and says how far what depends on it has been brought up to date."""

    id: int
    start: int
    until: int
    records_at: int  # the records are right up to here …
    derived_at: int  # … and the derived series up to here

    def is_as_entered(self, records_too: bool) -> bool:
        """Say whether it was entered with this `records_too`, and no work has been done on it since."""
        return self.derived_at == self.start and self.records_at == _records_at(self.start, self.until, records_too)


_is_pending = changes.c.pending == 1
_pending = select(*(changes.c[name] for name in Change._fields)).where(_is_pending)


def _records_at(start: int, until: int, records_too: bool) -> int:
    return start if records_too else until


def add(tx: Transaction, start: int, until: int, records_too: bool) -> None:
    """Enter (start, until] as changed. Without `records_too`, only the derived series must follow.

    A span that goes on from the last one joins it, unless work on that has begun.
    """
    newest = tx.rows(_pending.order_by(changes.c.id.desc()).limit(1))
    if newest:
        last = Change(*newest[0])
        if last.is_as_entered(records_too) and last.start <= start <= last.until <= until:
            longer = {"until": until, "records_at": _records_at(last.start, until, records_too)}
            tx.connection.execute(update(changes).where(changes.c.id == last.id), longer)
            return
    row = {
        "start": start,
        "until": until,
        "records_at": _records_at(start, until, records_too),
        "derived_at": start,
        "pending": 1,
    }
    tx.connection.execute(insert(changes), row)


def pending(tx: Transaction) -> list[Change]:
    return [Change(*row) for row in tx.rows(_pending)]


def advance(tx: Transaction, column: Literal["records_at", "derived_at"], time: int) -> None:
    """Enter that the records, or the derived series, are right up to `time`. A change that is through is closed."""
    tx.connection.execute(update(changes).where(_is_pending, changes.c[column] < time).values({column: time}))
    tx.connection.execute(update(changes).where(_is_pending, changes.c.derived_at >= changes.c.until).values(pending=0))


def extend(tx: Transaction, start: int, until: int) -> None:
    """Have the derived series follow in (start, until], unless a pending change will see to that."""
    for change in sorted(pending(tx), key=lambda change: change.derived_at):
        if change.derived_at <= start:
            start = max(start, change.until)
    if start < until:
        add(tx, start, until, records_too=False)
