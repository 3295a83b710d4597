"""What a station's own file knows about publishing: the servers that it has been sent to, and the hours that changed.

An hour is a number: hour n holds the rows stamped in (n * 3600, (n + 1) * 3600].
"""

from typing import NamedTuple

from sqlalchemy import func, select, update

from daq.store import schema
from daq.store.database import Transaction
from daq.store.schema import publications, touched


class Publication(NamedTuple):
    """Says how one server knows this station. `schema.publications` explains each field."""

    server: str
    address: str
    token: str
    next_token: str
    complete_at: float | None


def find(tx: Transaction, server_id: str) -> Publication | None:
    rows = tx.rows(select(publications).where(publications.c.server == server_id))
    return Publication(*rows[0]) if rows else None


def save(tx: Transaction, publication: Publication) -> None:
    tx.insert_many(publications, [publication], on_conflict="REPLACE")


def mark_complete(tx: Transaction, server_id: str, now: float) -> None:
    """Enter that the server has all that was stored by `now`."""
    tx.connection.execute(update(publications).where(publications.c.server == server_id).values(complete_at=now))


def station_name(tx: Transaction) -> str | None:
    """Give the name under which the station's data was stored, or None if the file has no station yet."""
    name: str | None = tx.scalar(select(schema.station.c.name))
    return name


def last_sequence(tx: Transaction) -> int:
    """Give the number of the latest change to any hour."""
    return int(tx.scalar(select(func.max(touched.c.sequence))) or 0)


def hours_changed_after(tx: Transaction, sequence: int) -> list[int]:
    return sorted(hour for (hour,) in tx.rows(select(touched.c.hour).where(touched.c.sequence > sequence)))


def stamps(tx: Transaction) -> dict[int, int]:
    """Give each hour's stamp, which is a random number that is drawn again whenever the hour changes."""
    return dict(tx.rows(select(touched.c.hour, touched.c.stamp)))
