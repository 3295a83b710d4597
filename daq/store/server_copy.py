"""Writes one station's rows to a PostgreSQL server. `daq.publish.postgres` decides which, and when."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Table, func, select

from daq.common.constants import HOUR_S
from daq.store import migrations, schema, server
from daq.store.database import Transaction, UnavailableError
from daq.store.schema import events, touched

_ROWS_PER_WRITE = 500

_Rows = list[tuple[Any, ...]]

# Events are only added to, unless a clock was set or a backup restored. These three numbers show which it is.
_events_summary = select(
    func.count(), func.coalesce(func.max(events.c.id), 0), func.coalesce(func.sum(func.round(events.c.time)), 0)
)
_EVENTS_SUMMARY_ON_SERVER = """
    SELECT count(*), coalesce(max(id), 0), coalesce(sum(floor(time + 0.5)), 0) FROM daq.events WHERE station = %s
"""


class Entry(NamedTuple):
    """Holds one station's line in the server's list of stations."""

    id: int
    name: str
    token: str


@contextmanager
def listed_stations(connection: Any) -> Iterator[list[Entry]]:
    """Give the server's stations, in a transaction in which no other publisher can add or rename one."""
    with connection.transaction():
        server.lock_schema(connection)
        yield [Entry(*row) for row in connection.execute("SELECT id, name, token FROM daq.stations")]


def add_station(connection: Any, name: str, token: str) -> Entry:
    query = "INSERT INTO daq.stations (name, token) VALUES (%s, %s) RETURNING id"
    [station_id] = connection.execute(query, [name, token]).fetchone()
    return Entry(station_id, name, token)


def update_station(connection: Any, entry: Entry) -> None:
    query = "UPDATE daq.stations SET name = %s, token = %s WHERE id = %s"
    connection.execute(query, [entry.name, entry.token, entry.id])


class ServerCopy:
    """Writes to the server's copy of one station, over a connection from `server.connect`."""

    def __init__(self, connection: Any, url: str, entry: Entry) -> None:
        self._connection = connection
        self._url = url
        self.entry = entry
        self.rows_sent = 0  # of the tables that are sent by the hour
        self._last_sent: dict[str, _Rows] = {}  # by table; of the events, only their summary
        self._known_partitions: set[str] = set()

    def stamps(self) -> dict[int, int]:
        """Give the stamp that each hour had when it was sent."""
        query = "SELECT hour, stamp FROM daq.touched WHERE station = %s"
        return dict(self._connection.execute(query, [self.entry.id]).fetchall())

    def send(self, tx: Transaction, hours: range, complete_to: int | None) -> None:
        """Make these hours, the small tables and the events equal to those that `tx` sees, in one transaction.

        `complete_to` is the number of the last change that the server then has, or None if more hours are to come.
        """
        lacking = migrations.DATED_STATION if tx.is_outdated else ()
        small_tables = {table.name: [] if table in lacking else tx.rows(select(table)) for table in server.WHOLE}
        events_summary = tx.rows(_events_summary)
        if hours:
            self._make_partitions(hours)
        with self._connection.transaction():
            self._mark_published(complete_to)
            for table in server.WHOLE:
                if small_tables[table.name] != self._last_sent.get(table.name):
                    self._replace_rows(table, "true", small_tables[table.name])
            if events_summary != self._last_sent.get(events.name):
                self._send_events(tx)
            if hours:
                self._send_hours(tx, hours)
        self._last_sent = small_tables | {events.name: events_summary}

    def _mark_published(self, complete_to: int | None) -> None:
        """Enter the time, and so make sure that the station's token is still this connection's."""
        query = "UPDATE daq.stations SET published = now(), cursor = coalesce(%s, cursor) WHERE id = %s AND token = %s"
        if not self._connection.execute(query, [complete_to, self.entry.id, self.entry.token]).rowcount:
            raise UnavailableError(f"Another copy of this station has signed in to {server.address(self._url)}.")

    def _send_events(self, tx: Transaction) -> None:
        """Send the new events if the server's are the same as ours so far, and else all of them."""
        on_server = self._connection.execute(_EVENTS_SUMMARY_ON_SERVER, [self.entry.id]).fetchone()
        _, last_id, _ = on_server
        [in_file] = tx.rows(_events_summary.where(events.c.id <= last_id))
        last_kept = last_id if in_file == on_server else 0
        self._replace_rows(events, f"id > {last_kept}", tx.rows(select(events).where(events.c.id > last_kept)))

    def _replace_rows(self, table: Table, condition: str, rows: Sequence[tuple[Any, ...]]) -> None:
        self._delete(table, condition)
        with self._connection.cursor().copy(f"COPY daq.{table.name} FROM STDIN") as copy:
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
        with self._connection.cursor().copy(f"COPY daq.{table.name} FROM STDIN (FORMAT csv, NULL 'null')") as copy:
            while rows:
                copy.write(_as_csv(rows))
                self.rows_sent += len(rows)
                rows = cursor.fetchmany(_ROWS_PER_WRITE)

    def _make_partitions(self, hours: range) -> None:
        """Make sure that the server has partitions for these hours, which are too few to hold a whole month."""
        for time in (hours.start * HOUR_S + 1, hours.stop * HOUR_S):
            moment = datetime.fromtimestamp(time, UTC)
            year = datetime(moment.year, 1, 1, tzinfo=UTC)
            next_year = year.replace(year=year.year + 1)
            month = year.replace(month=moment.month)
            next_month = next_year if month.month == 12 else month.replace(month=month.month + 1)
            for table in server.MONTHLY:
                self._make_partition(table, f"{table.name}_{month:%Y_%m}", month, next_month)
            for table in server.YEARLY:
                self._make_partition(table, f"{table.name}_{year:%Y}", year, next_year)

    def _make_partition(self, table: Table, name: str, start: datetime, end: datetime) -> None:
        if name not in self._known_partitions and not server.has_table(self._connection, name):
            with self._connection.transaction():
                server.lock_schema(self._connection)
                if not server.has_table(self._connection, name):  # another station may have been first
                    # Attaching, unlike creating in place, lets other stations go on.
                    self._connection.execute(f"CREATE TABLE daq.{name} (LIKE daq.{table.name})")
                    self._connection.execute(
                        f"ALTER TABLE daq.{table.name} ATTACH PARTITION daq.{name} "
                        f"FOR VALUES FROM ({int(start.timestamp())}) TO ({int(end.timestamp())})"
                    )
        self._known_partitions.add(name)


def _as_csv(rows: Sequence[Sequence[Any]]) -> bytes:
    """Write rows of numbers as CSV, by way of JSON, which is all but the same and far faster to make."""
    lines = orjson.dumps(rows).removeprefix(b"[[").removesuffix(b"]]").replace(b"],[", b"\n")
    return lines.replace(b"\\\\", b"\\") + b"\n"  # JSON has doubled the backslash that begins a binary value
