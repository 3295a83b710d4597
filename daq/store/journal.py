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


def add(tx: Transaction, event: Event) -> int:
    """Store and log an event, and return its number."""
    number = int(tx.connection.execute(insert(schema.events), event._asdict()).lastrowid)
    log.info(event.message)
    return number


def events(tx: Transaction, newest: int) -> list[Event]:
    query = select(*(schema.events.c[name] for name in Event._fields)).order_by(schema.events.c.id.desc())
    return [Event(*row) for row in reversed(tx.rows(query.limit(newest)))]


def set_health(tx: Transaction, devices: Iterable[Health]) -> None:
    tx.insert_many(schema.devices, devices, on_conflict="REPLACE")


def health(tx: Transaction) -> dict[str, Health]:
    return {row[0]: Health(*row) for row in tx.rows(select(schema.devices))}
