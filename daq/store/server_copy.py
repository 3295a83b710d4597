"""Writes one station's rows to a PostgreSQL server. `daq.publish.postgres` decides which, and when."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Table, func, select

from daq.common.constants import HOUR_S
from daq.store import migrations, schema, server
from daq.store.database import Transaction, UnavailableError
from daq.store.schema import events, touched
from daq.store.server_kept import Kept, of_the_database

_ROWS_PER_WRITE = 500

_PASSING = (schema.station.name, schema.devices.name, schema.alarms.name)  # tables that hold no history

_Rows = list[tuple[Any, ...]]

# Events are only added to, unless a clock was set or a backup restored. These three numbers show which it is.
_EVENTS_AT_ONCE = 5000
_events_summary = select(
    func.count(), func.coalesce(func.max(events.c.id), 0), func.coalesce(func.sum(func.round(events.c.time)), 0)
)
_EVENTS_SUMMARY_ON_SERVER = """
    SELECT count(*), coalesce(max(id), 0), coalesce(sum(floor(time + 0.5)), 0)
    FROM daq.events WHERE station = %s AND id > 0
"""


class Entry(NamedTuple):
    """Holds one station's line in the server's list of stations."""

    id: int
    name: str
    token: str
    place: str | None  # of the database that last signed in; see `daq.publish.sign_in`
    role: str | None = None  # its own, if it has one
    is_unused: bool = False  # `daq roles` has listed it, and no database has signed in


@contextmanager
def listed_stations(connection: Any) -> Iterator[list[Entry]]:
    """Give the server's stations, in a transaction in which no other publisher can add or rename one."""
    query = "SELECT id, name, token, place, role, place IS NULL AND published IS NULL FROM daq.stations ORDER BY id"
    with connection.transaction():
        server.lock_schema(connection)
        yield [Entry(*row) for row in connection.execute(query)]


def add_station(connection: Any, name: str, token: str, place: str | None) -> Entry:
    query = "INSERT INTO daq.stations (name, token, place) VALUES (%s, %s, %s) RETURNING id"
    [station_id] = connection.execute(query, [name, token, place]).fetchone()
    return Entry(station_id, name, token, place)


def update_station(connection: Any, url: str, entry: Entry, old_token: str) -> None:
    """Change a station's line, and hold it for this transaction. Fails if another has changed its token."""
    query = "UPDATE daq.stations SET name = %s, token = %s, place = %s WHERE id = %s AND token = %s"
    if not connection.execute(query, [entry.name, entry.token, entry.place, entry.id, old_token]).rowcount:
        raise _displaced(url)


def _displaced(url: str) -> UnavailableError:
    return UnavailableError(f"Another copy of this station has signed in to {server.address(url)}.")


def changes(connection: Any, entry: Entry) -> dict[int, tuple[int, int]]:
    """Give the number and the stamp that each hour's last change had when it was sent."""
    rows = connection.execute("SELECT hour, sequence, stamp FROM daq.touched WHERE station = %s", [entry.id])
    return {hour: (sequence, stamp) for hour, sequence, stamp in rows}


def origin_and_end(connection: Any, entry: Entry) -> tuple[float | None, int | None]:
    """Give the times of a station's first calibration, as `publications.made_at` does, and of its last record."""
    query = """
        SELECT (SELECT min(entered) FROM daq.calibrations WHERE station = %(id)s AND id > 0),
            (SELECT max(last_record) FROM daq.channels WHERE station = %(id)s)"""
    made, last_record = connection.execute(query, {"id": entry.id}).fetchone()
    return made, last_record


class ServerCopy:
    """Writes to the server's copy of one station, over a connection from `server.connect`."""

    def __init__(self, connection: Any, url: str, entry: Entry) -> None:
        self._connection = connection
        self._url = url
        self.entry = entry
        self.rows_sent = 0  # of the tables that are sent by the hour
        self._last_sent: dict[str, _Rows] = {}  # by table; of the events, only their summary
        self._known_months: set[str] = set()
        kept = Kept(connection, entry.id)
        self._kept = kept if kept.exists() else None
        self._is_owner = server.is_owner(connection)
        if not self._is_owner:
            with connection.transaction():
                for table in server.PUBLISHED:
                    connection.execute(f"CREATE TEMP TABLE {table.name} (LIKE daq.{table.name})")

    @property
    def holds_more(self) -> bool:
        return self._kept is not None

    def stamps(self) -> dict[int, int]:
        """Give the stamp that each hour had when it was sent."""
        query = "SELECT hour, stamp FROM daq.touched WHERE station = %s"
        return dict(self._connection.execute(query, [self.entry.id]).fetchall())

    @contextmanager
    def sending(self, hours: range, complete_to: int | None) -> Iterator[None]:
        """Begin the transaction in which these hours are sent, if the station's token is still this connection's.

        `complete_to` is the number of the last change that the server then has, or None if more hours are to come.
        """
        if hours:
            self._make_partitions(hours)
        query = "UPDATE daq.stations SET published = now(), cursor = coalesce(%s, cursor) WHERE id = %s AND token = %s"
        with self._connection.transaction():
            if not self._connection.execute(query, [complete_to, self.entry.id, self.entry.token]).rowcount:
                raise _displaced(self._url)
            yield

    def send(self, tx: Transaction, hours: range) -> bool:
        """Make these hours, the small tables and the events equal to those that `tx` sees, but for what is kept.

        Returns whether any history was sent.
        """
        lacking = migrations.DATED_STATION if tx.is_outdated else ()
        found = {table.name: [] if table in lacking else tx.rows(select(table)) for table in server.WHOLE}
        found[events.name] = tx.rows(_events_summary)
        changed = {name for name, rows in found.items() if rows != self._last_sent.get(name)}
        replaced = [table for table in server.WHOLE if table.name in changed]
        if self._kept:
            for table in replaced:
                self._kept.before_small_table(table, found[table.name])
        for table in replaced:
            self._replace_rows(table, of_the_database(table), found[table.name])
        if self._kept:
            self._kept.after_small_tables(tx, replaced)
        if events.name in changed:
            self._send_events(tx)
        if hours:
            self._send_hours(tx, hours)
            if self._kept:
                self._kept.lay_over(hours)
        self._last_sent = found
        return bool(hours or changed.difference(_PASSING))

    def set_token(self, token: str) -> None:
        old_token = self.entry.token
        self.entry = self.entry._replace(token=token)
        update_station(self._connection, self._url, self.entry, old_token)

    @contextmanager
    def _copying(self, table: Table, options: str = "") -> Iterator[Any]:
        """Begin a COPY. Row-level security allows none, so a station's own role goes by way of a temporary table."""
        target = f"daq.{table.name}" if self._is_owner else f"pg_temp.{table.name}"
        with self._connection.cursor().copy(f"COPY {target} FROM STDIN {options}") as copy:
            yield copy
        if not self._is_owner:
            self._connection.execute(f"INSERT INTO daq.{table.name} SELECT * FROM {target}; TRUNCATE {target}")

    def _send_events(self, tx: Transaction) -> None:
        """Send the new events if the server's are the same as ours so far, and else all of them."""
        on_server = self._connection.execute(_EVENTS_SUMMARY_ON_SERVER, [self.entry.id]).fetchone()
        _, last_id, _ = on_server
        [in_file] = tx.rows(_events_summary.where(events.c.id <= last_id))
        last_kept = last_id if in_file == on_server else 0
        self._replace_rows(events, f"id > {last_kept}", _events_after(tx, last_kept))

    def _replace_rows(self, table: Table, condition: str, rows: Iterable[tuple[Any, ...]]) -> None:
        self._delete(table, condition)
        with self._copying(table) as copy:
            for row in rows:
                # PostgreSQL cannot store a NUL in a text.
                cells = [cell.replace("\0", "") if isinstance(cell, str) else cell for cell in row]
                copy.write_row([self.entry.id, *cells])

    def _delete(self, table: Table, condition: str) -> None:
        query = f"DELETE FROM daq.{table.name} AS t WHERE t.station = {self.entry.id} AND {condition}"
        self._connection.execute(query, prepare=False)

    def _send_hours(self, tx: Transaction, hours: range) -> None:
        for table in server.PARTITIONED:
            self._replace_numbers(tx, table, f"time > {hours.start * HOUR_S} AND time <= {hours.stop * HOUR_S}")
        self._replace_numbers(tx, touched, f"hour >= {hours.start} AND hour < {hours.stop}")

    def _replace_numbers(self, tx: Transaction, table: Table, condition: str) -> None:
        """Stream rows that hold no text from the file to the server, in place of those that meet the condition."""
        if table is schema.overview:
            columns = "time, duration, series, '\\x' || hex(means)"
        else:
            columns = ", ".join(tx.column(table, column.name) for column in table.columns)
        query = f"SELECT {self.entry.id}, {columns} FROM {table.name} WHERE {condition}"
        cursor = tx.connection.exec_driver_sql(query).cursor
        self._delete(table, condition)
        rows = cursor.fetchmany(_ROWS_PER_WRITE)
        if not rows:
            return
        with self._copying(table, "(FORMAT csv, NULL 'null')") as copy:
            while rows:
                copy.write(_as_csv(rows))
                self.rows_sent += len(rows)
                rows = cursor.fetchmany(_ROWS_PER_WRITE)

    def _make_partitions(self, hours: range) -> None:
        """Make sure that the server has partitions for these hours, which are too few to hold a whole month."""
        for time in (hours.start * HOUR_S + 1, hours.stop * HOUR_S):
            month = f"{datetime.fromtimestamp(time, UTC):%Y_%m}"
            if month not in self._known_months:
                self._connection.execute("SELECT daq.add_partitions(%s)", [time])
            self._known_months.add(month)


def _as_csv(rows: Sequence[Sequence[Any]]) -> bytes:
    """Write rows of numbers as CSV, by way of JSON, which is all but the same and far faster to make."""
    lines = orjson.dumps(rows).removeprefix(b"[[").removesuffix(b"]]").replace(b"],[", b"\n")
    return lines.replace(b"\\\\", b"\\") + b"\n"  # JSON has doubled the backslash that begins a binary value


def _events_after(tx: Transaction, number: int) -> Iterator[tuple[Any, ...]]:
    while rows := tx.rows(select(events).where(events.c.id > number).order_by(events.c.id).limit(_EVENTS_AT_ONCE)):
        yield from rows
        number = rows[-1][0]
