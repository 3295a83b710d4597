"""What happened to the station, and how its devices are doing."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import insert, select

from daq.store import schema
from daq.store.database import Transaction

log = logging.getLogger("daq")


class Event(NamedTuple):
    time: float
    kind: str
    subject: str
    message: str


class Health(NamedTuple):
    name: str
    state: str  # "waiting", "ok" or "offline"
    since: float
    message: str = ""
    identity: str = ""
    polls: int = 0
    failures: int = 0
    clock_skew: float | None = None


def add(tx: Transaction, event: Event) -> int:
    """Store and log an event, and return its number."""
    number = int(tx.connection.execute(insert(schema.events), event._asdict()).lastrowid)
    log.info(event.message)
    return number


def events(tx: Transaction, newest: int) -> list[Event]:
    query = select(*(schema.events.c[name] for name in Event._fields)).order_by(schema.events.c.id.desc())
    return [Event(*row) for row in reversed(tx.rows(query.limit(newest)))]


def events_between(tx: Transaction, start: float, end: float) -> list[Event]:
    table = schema.events
    query = select(*(table.c[name] for name in Event._fields)).where(table.c.time >= start, table.c.time <= end)
    return [Event(*row) for row in tx.rows(query.order_by(table.c.id))]


def cursors(tx: Transaction) -> dict[str, str]:
    return dict(tx.rows(select(schema.cursors)))


def set_cursor(tx: Transaction, device: str, position: str) -> None:
    tx.insert_many(schema.cursors, [(device, position)], on_conflict="REPLACE")


def set_health(tx: Transaction, devices: Iterable[Health]) -> None:
    tx.insert_many(schema.devices, devices, on_conflict="REPLACE")


def health(tx: Transaction) -> dict[str, Health]:
    return {row[0]: Health(*row) for row in tx.rows(select(schema.devices))}
