"""What happened to the station, and how its devices are doing."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from sqlalchemy import delete, func, insert, select, update

from daq.store import schema
from daq.store.database import Transaction
from daq.store.source import Source

_EVENTS_AT_ONCE = 1000


class Event(NamedTuple):
    """Holds one line of the station's log, as `daq events` lists it."""

    time: float
    kind: str
    subject: str
    message: str
    until: float | None = None  # of a gap


class Alarm(NamedTuple):
    """Describes an alarm that is in force, or that has cleared and whose end is still to be sent."""

    kind: str
    subject: str
    since: float
    message: str
    cleared: float | None = None
    notified: bool = False  # its beginning has been sent


class Health(NamedTuple):
    """Says how one device is doing."""

    name: str
    state: str  # "waiting", "ok" or "offline"
    since: float
    message: str = ""
    identity: str = ""
    polls: int = 0
    failures: int = 0
    serial: str = ""
    clock_skew: float | None = None  # s by which a logger's clock is ahead


_events = select(*(schema.events.c[name] for name in Event._fields))
_health = select(schema.devices)
_alarms = select(schema.alarms).order_by(schema.alarms.c.since)
_publications = select(schema.publications.c.address, schema.publications.c.complete_at)


def add(tx: Transaction, event: Event) -> None:
    tx.connection.execute(insert(schema.events), event._asdict())


def last_number(tx: Transaction) -> int:
    """Give the number of the newest event, or 0 if there is none."""
    return int(tx.scalar(select(func.max(schema.events.c.id))) or 0)


def since(tx: Transaction, number: int) -> list[Event]:
    """Give the events that were added after the one with this number."""
    query = _events.where(schema.events.c.id > number).order_by(schema.events.c.id)
    return [Event(*row) for row in tx.rows(query)]


def redate(tx: Transaction, after: int, before: float, seconds: float) -> None:
    """Move the events that came `after` this number, and that a wrong clock stamped `before` this time."""
    table = schema.events
    tx.connection.execute(
        update(table).where(table.c.id > after, table.c.time <= before).values(time=table.c.time + seconds)
    )


def end_gaps(tx: Transaction, now: float) -> None:
    """Have the gaps end now that a clock which was ahead has made reach into the future."""
    table = schema.events
    is_open = table.c.kind.in_(("gap", "clock-step")) & (table.c.time <= now) & (table.c.until > now)
    tx.connection.execute(update(table).where(is_open).values(until=now))


def events(tx: Transaction, newest: int) -> list[Event]:
    """Give so many of the newest events, the oldest of them first."""
    query = _events.order_by(schema.events.c.id.desc()).limit(newest)
    return [Event(*row) for row in reversed(tx.rows(query))]


def events_between(
    tx: Transaction, start: float, end: float, kinds: Collection[str] = (), after: int = 0, most: int | None = None
) -> dict[int, Event]:
    """Give, by number, the events from `start` to `end`, and the gaps that reach into that span.

    They may be limited to some `kinds`, and to the first `most` that come `after` the one with that number.
    """
    table = schema.events
    event_end = func.coalesce(table.c.until, table.c.time)
    has_begun = table.c.time + 0 <= end  # the sum keeps SQLite from the index of times, after which it would sort
    query = _events.add_columns(table.c.id).where(table.c.id > after, event_end >= start, has_begun)
    if kinds:
        query = query.where(table.c.kind.in_(kinds))
    return {row[-1]: Event(*row[:-1]) for row in tx.rows(query.order_by(table.c.id).limit(most))}


def pages(source: Source, start: float, end: float, kinds: Collection[str] = ()) -> Iterator[list[Event]]:
    """Give `events_between` a few at a time. No transaction stays open while the caller deals with them."""
    number = 0
    while True:
        with source.reading() as tx:
            page = events_between(tx, start, end, kinds, after=number, most=_EVENTS_AT_ONCE)
        if not page:
            return
        number = max(page)
        yield list(page.values())


def cursors(tx: Transaction) -> dict[str, str]:
    """Give, by device, how far its logger's memory has been collected."""
    return dict(tx.rows(select(schema.cursors)))


def set_cursor(tx: Transaction, device: str, position: str) -> None:
    tx.insert_many(schema.cursors, [(device, position)], on_conflict="REPLACE")


def set_health(tx: Transaction, devices: Iterable[Health]) -> None:
    tx.insert_many(schema.devices, devices, on_conflict="REPLACE")


def health(tx: Transaction) -> dict[str, Health]:
    devices = [Health(*row) for row in tx.each_row(_health)]
    return {device.name: device for device in devices}


def alarms(tx: Transaction) -> list[Alarm]:
    return [Alarm(*row) for row in tx.each_row(_alarms)]


def set_alarms(tx: Transaction, alarms: Iterable[Alarm]) -> None:
    tx.connection.execute(delete(schema.alarms))
    tx.insert_many(schema.alarms, alarms, on_conflict="REPLACE")


def job_runs(tx: Transaction) -> dict[str, float]:
    """Give the time at which each scheduled job was last done."""
    return dict(tx.rows(select(schema.chores)))


def set_job_runs(tx: Transaction, done: Mapping[str, float]) -> None:
    tx.insert_many(schema.chores, done.items(), on_conflict="REPLACE")


def clock_doubts(tx: Transaction) -> list[tuple[float, float]]:
    """Give the spans in which the computer's clock may have been wrong."""
    return [(start, until) for _, start, until in tx.rows(select(schema.clock_doubts))]


def doubt_clock(tx: Transaction, start: float, until: float) -> None:
    tx.connection.execute(insert(schema.clock_doubts), {"start": start, "until": until})


def publications(tx: Transaction) -> dict[str, float | None]:
    """Give, by its address, the time at which each server last had everything."""
    return dict(tx.each_row(_publications))
