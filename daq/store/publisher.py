"""Makes a server's copy of the station equal to its file, an hour at a time.

Each transaction there replaces some hours and enters their stamps, so any can be broken off or repeated.
"""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any, Self

import orjson
from sqlalchemy import Table, func, select, update

from daq.store import catalog, schema, server
from daq.store.database import Database, Transaction, UnavailableError
from daq.store.lock import publishing_lock
from daq.store.schema import events, publications, touched

_ROWS_AT_ONCE = 8000  # of records
_LONGEST_RUN = 24 * 14  # hours


class Publisher:
    """Enter it to connect. The server knows a station by a token that changes each time, so that a copy of the
    file, or another station of the same name, becomes a station of its own. `replace` takes the name over instead.
    """

    def __init__(self, file: Path, url: str, replace: bool = False) -> None:
        self._file, self._url, self._replace = file, url, replace
        self._sent: dict[str, list[tuple[Any, ...]]] = {}
        self._partitions: set[str] = set()
        self._cursor: int | None = None
        self.rows = 0

    def __enter__(self) -> Self:
        with server.explained(self._url), ExitStack() as stack:
            self._database = stack.enter_context(Database(self._file))
            with self._database.reading() as tx:
                if not catalog.document(tx):
                    raise UnavailableError(
                        f"There is nothing to publish: {self._file} has no data. Start with `daq run`."
                    )
            self._inode = self._file.stat().st_ino
            self._link = stack.enter_context(server.connect(self._url))
            self._server = server.identify(self._link, self._url, create=True)
            stack.enter_context(publishing_lock(self._database.path, self._server))
            self._sign_in()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._link.close()
        self._stack.close()

    @property
    def introduction(self) -> str:
        taken = ", since another has its name there. If that is this one's older self, --replace takes its place"
        return f'Publishing to {server.address(self._url)} as "{self.name}"{taken * (self.name != self.own_name)}.'

    def _sign_in(self) -> None:
        link, self._token = self._link, secrets.token_hex(16)
        with self._database.reading() as tx:
            known = tx.rows(select(publications).where(publications.c.server == self._server))
            self.own_name: str = tx.scalar(select(schema.station.c.name))
        with link.transaction():
            link.execute("SELECT pg_advisory_xact_lock(%s)", [server.SCHEMA_LOCK])
            others = {
                name: (number, token)
                for number, name, token in link.execute("SELECT id, name, token FROM daq.stations")
            }
            own = next((name for name, (_, token) in others.items() if known and token in known[0][2:4]), None)
            own = self.own_name if self._replace and self.own_name in others else own
            names = (self.own_name + f" ({n})" * (n > 1) for n in count(1))
            self.name = next(name for name in names if name == own or name not in others)
            with self._database.writing() as tx:  # before the server's commit, so that either token is known here
                row = (
                    self._server,
                    server.address(self._url),
                    others[own][1] if own else "",
                    self._token,
                    known[0][4] if known else None,
                )
                tx.insert_many(publications, [row], on_conflict="REPLACE")
            if own:
                self._number = others[own][0]
                link.execute(
                    "UPDATE daq.stations SET name = %s, token = %s WHERE id = %s",
                    [self.name, self._token, self._number],
                )
            else:
                query = "INSERT INTO daq.stations (name, token) VALUES (%s, %s) RETURNING id"
                [self._number] = link.execute(query, [self.name, self._token]).fetchone()

    def publish(self, now: float) -> Iterator[float]:
        """Send all that had changed when it began, giving the share done."""
        if not self._file.exists() or self._file.stat().st_ino != self._inode:
            raise UnavailableError(f"{self._file} has been replaced.")
        with server.explained(self._url):
            with self._database.reading() as tx:
                last = tx.scalar(select(func.max(touched.c.sequence))) or 0
                hours = self._stale_hours(tx)
            done = 0
            while True:
                with self._database.reading() as tx:
                    run = self._next_run(tx, hours[done : done + _LONGEST_RUN])
                    self._make_partitions(run)
                    done += len(run)
                    with self._link.transaction():
                        self._claim(last if done == len(hours) else None)
                        sent = self._send_lists(tx)
                        self._send_hours(tx, run)
                self._sent |= sent
                if done == len(hours):
                    break
                yield done / len(hours)
        self._cursor = last
        with self._database.writing() as tx:
            tx.connection.execute(
                update(publications).where(publications.c.server == self._server).values(complete_at=now)
            )

    def _stale_hours(self, tx: Transaction) -> list[int]:
        """At first by comparing every hour's stamp, since either side may have been restored; then by the cursor."""
        if self._cursor is not None:
            return sorted(hour for (hour,) in tx.rows(select(touched.c.hour).where(touched.c.sequence > self._cursor)))
        theirs = self._link.execute("SELECT hour, stamp FROM daq.touched WHERE station = %s", [self._number]).fetchall()
        return sorted({hour for hour, _ in set(theirs) ^ set(tx.rows(select(touched.c.hour, touched.c.stamp)))})

    def _next_run(self, tx: Transaction, hours: Sequence[int]) -> range:
        """Consecutive hours, with few enough records."""
        if not hours:
            return range(0)
        time = schema.records.c.time
        limit = tx.scalar(select(time).where(time > hours[0] * 3600).order_by(time).offset(_ROWS_AT_ONCE).limit(1))
        length = sum(hour == hours[0] + n and not (limit and hour * 3600 >= limit) for n, hour in enumerate(hours))
        return range(hours[0], hours[0] + length)

    def _claim(self, cursor: int | None) -> None:
        query = "UPDATE daq.stations SET published = now(), cursor = coalesce(%s, cursor) WHERE id = %s AND token = %s"
        if not self._link.execute(query, [cursor, self._number, self._token]).rowcount:
            raise UnavailableError(f"Another copy of this station has signed in to {server.address(self._url)}.")

    def _make_partitions(self, run: range) -> None:
        for moment in (
            datetime.fromtimestamp(time, UTC) for time in (run and (run[0] * 3600 + 1, run[-1] * 3600 + 3600))
        ):
            month = moment.year * 12 + moment.month - 1
            for tables, first, length in ((server.MONTHLY, month, 1), (server.YEARLY, month // 12 * 12, 12)):
                bounds = [datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in (first, first + length)]
                for table in tables:
                    self._make_partition(table, f"{table.name}_{bounds[0]:{'%Y_%m' if length == 1 else '%Y'}}", bounds)

    def _make_partition(self, table: Table, name: str, bounds: Sequence[datetime]) -> None:
        exists = "SELECT FROM pg_tables WHERE schemaname = 'daq' AND tablename = %s"
        if name not in self._partitions and not self._link.execute(exists, [name]).rowcount:
            with self._link.transaction():
                self._link.execute("SELECT pg_advisory_xact_lock(%s)", [server.SCHEMA_LOCK])
                if not self._link.execute(exists, [name]).rowcount:
                    first, last = (int(bound.timestamp()) for bound in bounds)
                    # Attaching, unlike creating in place, lets other stations go on.
                    self._link.execute(f"CREATE TABLE daq.{name} (LIKE daq.{table.name})")
                    self._link.execute(
                        f"ALTER TABLE daq.{table.name} ATTACH PARTITION daq.{name} FOR VALUES FROM ({first}) TO "
                        f"({last})"
                    )
        self._partitions.add(name)

    def _send_lists(self, tx: Transaction) -> dict[str, list[tuple[Any, ...]]]:
        found = {table.name: tx.rows(select(table)) for table in server.WHOLE}
        for table in (table for table in server.WHOLE if found[table.name] != self._sent.get(table.name)):
            self._put(table, "true", found[table.name])
        # Events are only added to, unless a clock was set or a backup restored.
        summary = select(
            func.count(), func.coalesce(func.max(events.c.id), 0), func.coalesce(func.sum(func.round(events.c.time)), 0)
        )
        found["events"] = tx.rows(summary)
        if found["events"] != self._sent.get("events"):
            query = (
                "SELECT count(*), coalesce(max(id), 0), coalesce(sum(floor(time + 0.5)), "
                "0) FROM daq.events WHERE station = %s"
            )
            theirs = self._link.execute(query, [self._number]).fetchone()
            kept = theirs[1] if tx.rows(summary.where(events.c.id <= theirs[1])) == [theirs] else 0
            self._put(events, f"id > {kept}", tx.rows(select(events).where(events.c.id > kept)))
        return found

    def _send_hours(self, tx: Transaction, run: range) -> None:
        if not run:
            return
        for table in (*server.MONTHLY, *server.YEARLY, touched):
            within = (
                f"hour BETWEEN {run[0]} AND {run[-1]}"
                if table is touched
                else f"time > {run[0] * 3600} AND time <= {run.stop * 3600}"
            )
            columns = "time, duration, series, '\\x' || hex(means)" if table is schema.overview else "*"
            rows = tx.connection.exec_driver_sql(
                f"SELECT {self._number}, {columns} FROM {table.name} WHERE {within}"
            ).cursor
            self._link.execute(
                f"DELETE FROM daq.{table.name} WHERE station = {self._number} AND {within}", prepare=False
            )
            if not (block := rows.fetchmany(500)):
                continue
            with self._link.cursor().copy(f"COPY daq.{table.name} FROM STDIN (FORMAT csv, NULL 'null')") as copy:
                while block:  # rows of numbers in JSON are all but CSV, and far faster to make
                    copy.write(orjson.dumps(block)[2:-2].replace(b"],[", b"\n").replace(b"\\\\", b"\\") + b"\n")
                    self.rows, block = self.rows + len(block), rows.fetchmany(500)

    def _put(self, table: Table, condition: str, rows: Sequence[tuple[Any, ...]]) -> None:
        self._link.execute(f"DELETE FROM daq.{table.name} WHERE {table.name}.station = {self._number} AND {condition}")
        with self._link.cursor().copy(f"COPY daq.{table.name} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(
                    [self._number, *(cell.replace("\0", "") if isinstance(cell, str) else cell for cell in row)]
                )
