"""What happened to the station, and how its devices are doing."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sqlalchemy import delete, func, insert, select, update

from daq.store import schema
from daq.store.database import Transaction


class Event(NamedTuple):
    time: float
    kind: str
    subject: str
    message: str
    until: float | None = None  # of a gap


class Alarm(NamedTuple):
    kind: str
    subject: str
    since: float
    message: str
    cleared: float | None = None
    notified: bool = False


class Health(NamedTuple):
    name: str
    state: str  # "waiting", "ok" or "offline"
    since: float
    message: str = ""
    identity: str = ""
    polls: int = 0
    failures: int = 0
    serial: str = ""
    clock_skew: float | None = None


def add(tx: Transaction, event: Event) -> None:
    tx.connection.execute(insert(schema.events), event._asdict())


def last_number(tx: Transaction) -> int:
    return int(tx.scalar(select(schema.events.c.id).order_by(schema.events.c.id.desc()).limit(1)) or 0)


def since(tx: Transaction, number: int) -> list[Event]:
    query = select(*(schema.events.c[name] for name in Event._fields)).where(schema.events.c.id > number)
    return [Event(*row) for row in tx.rows(query.order_by(schema.events.c.id))]


def redate(tx: Transaction, after: int, before: float, seconds: float) -> None:
    """Move the events that came `after` this number, and that a wrong clock stamped `before` this time."""
    table = schema.events
    tx.connection.execute(
        update(table).where(table.c.id > after, table.c.time <= before).values(time=table.c.time + seconds)
    )


def events(tx: Transaction, newest: int) -> list[Event]:
    query = select(*(schema.events.c[name] for name in Event._fields)).order_by(schema.events.c.id.desc())
    return [Event(*row) for row in reversed(tx.rows(query.limit(newest)))]


def events_between(tx: Transaction, start: float, end: float) -> list[Event]:
    table = schema.events
    query = select(*(table.c[name] for name in Event._fields)).where(
        func.coalesce(table.c.until, table.c.time) >= start, table.c.time <= end
    )
    return [Event(*row) for row in tx.rows(query.order_by(table.c.id))]


def cursors(tx: Transaction) -> dict[str, str]:
    return dict(tx.rows(select(schema.cursors)))


def set_cursor(tx: Transaction, device: str, position: str) -> None:
    tx.insert_many(schema.cursors, [(device, position)], on_conflict="REPLACE")


def set_health(tx: Transaction, devices: Iterable[Health]) -> None:
    tx.insert_many(schema.devices, devices, on_conflict="REPLACE")


def health(tx: Transaction) -> dict[str, Health]:
    return {row[0]: Health(*row) for row in tx.rows(select(schema.devices))}


def alarms(tx: Transaction) -> list[Alarm]:
    return [Alarm(*row) for row in tx.rows(select(schema.alarms).order_by(schema.alarms.c.since))]


def set_alarms(tx: Transaction, alarms: Iterable[Alarm]) -> None:
    tx.connection.execute(delete(schema.alarms))
    tx.insert_many(schema.alarms, alarms, on_conflict="REPLACE")


def chores(tx: Transaction) -> dict[str, float]:
    """When each was last done."""
    return dict(tx.rows(select(schema.chores)))


def set_chores(tx: Transaction, done: Mapping[str, float]) -> None:
    tx.insert_many(schema.chores, done.items(), on_conflict="REPLACE")


def clock_doubts(tx: Transaction) -> list[tuple[float, float]]:
    return [(start, until) for _, start, until in tx.rows(select(schema.clock_doubts))]


def doubt_clock(tx: Transaction, start: float, until: float) -> None:
    tx.connection.execute(insert(schema.clock_doubts), {"start": start, "until": until})


def publications(tx: Transaction) -> dict[str, float | None]:
    """When each server last had everything."""
    return dict(tx.rows(select(schema.publications.c.address, schema.publications.c.complete_at)))
