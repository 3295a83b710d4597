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


def confirm(tx: Transaction, server_id: str, token: str, complete_at: float) -> None:
    """Enter that the server has taken this token, and with it all that was stored by `complete_at`."""
    has_token = update(publications).filter_by(server=server_id, next_token=token)
    tx.connection.execute(has_token.values(token=token, complete_at=complete_at))


def made_at(tx: Transaction) -> float | None:
    """Give the time of the first calibration, which a database shares with its backups and with no other."""
    time: float | None = tx.scalar(select(func.min(schema.calibrations.c.entered)))
    return time


def has_records_before(tx: Transaction, time: int) -> bool:
    return bool(tx.rows(select(schema.records.c.time).where(schema.records.c.time < time).limit(1)))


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


def changes(tx: Transaction) -> dict[int, tuple[int, int]]:
    """Give the number and the stamp of each hour's last change."""
    return {hour: (sequence, stamp) for hour, sequence, stamp in tx.rows(select(touched))}
