"""A central PostgreSQL server: its tables, and reading one station from it by the queries that read a file.

Schema `daq` has the station's tables with a `station` column more. Schema `daq_station` shows them under their own
names, for the station that a connection has chosen.
"""

import dataclasses
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from sqlalchemy import Table, create_engine
from sqlalchemy.dialects import postgresql
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from daq.common.errors import InputError
from daq.common.extras import extra
from daq.station.load import described_station
from daq.station.station import Station
from daq.store import schema
from daq.store.database import StoreError, Transaction, UnavailableError
from daq.store.schema import BANK_SIZE

VERSION = 1
MONTHLY = (schema.records, schema.sky, schema.collector_records)  # by the length of their partitions
YEARLY = (schema.sky_days, schema.collector_hours, schema.collector_days, schema.overview)
WHOLE = (
    *(schema.station, schema.channels, schema.calibrations, schema.origins, schema.collectors, schema.series_lists),
    *(schema.notes, schema.devices, schema.alarms),
)
_PUBLISHED = (*MONTHLY, *YEARLY, *WHOLE, schema.events, schema.touched)
SCHEMA_LOCK = 0x53444151
_TIMEOUTS = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 120_000}
_FIELDS = ("value", "minimum", "maximum", "std", "count", "flags")


def address(url: str) -> str:
    """Fit for a log: without user, password and options."""
    return re.sub(r"(?s)://.*@", "://", url).partition("?")[0] if "://" in url else "the server"


@contextmanager
def explained(url: str) -> Iterator[None]:
    psycopg = extra("postgres", "psycopg")
    try:
        yield
    except (psycopg.Error, DBAPIError) as error:
        cause = getattr(error, "orig", error)
        message = " ".join(str(cause).split())
        for secret in re.findall(r"://[^:/]*:(.+)@", url) + re.findall(r"password=([^&]+)", url):
            for piece in filter(None, re.split("[@/:]", secret)):
                message = message.replace(piece, "…")
        if isinstance(cause, psycopg.OperationalError | psycopg.InterfaceError):
            cure = "Check that it runs, the URL, and the password in ~/.pgpass or PGPASSWORD."
            raise UnavailableError(f"Cannot use {address(url)}: {message} {cure}") from None
        raise StoreError(f"Cannot use {address(url)}: {message}. Check this user's rights there.") from None


def connect(url: str) -> Any:
    psycopg = extra("postgres", "psycopg")
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.Error:
        raise InputError("That is no PostgreSQL URL. Write it like postgresql://user@host:5432/database.") from None
    with explained(url):
        return psycopg.connect(**_TIMEOUTS | {"application_name": "solardaq"} | given, autocommit=True)


def _columns(table: Table) -> dict[str, str]:
    return {f'"{column.name}"': column.type.compile(postgresql.dialect()) for column in table.columns}  # type: ignore[no-untyped-call]


def _definitions() -> Iterator[str]:
    yield "CREATE SCHEMA daq; CREATE SCHEMA daq_station"
    yield f"CREATE TABLE daq.server AS SELECT CAST(gen_random_uuid() AS TEXT) AS id, {VERSION} AS version"
    yield (
        "CREATE TABLE daq.stations (id INTEGER GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name TEXT NOT NULL UNIQUE, "
        "token TEXT NOT NULL UNIQUE, cursor BIGINT NOT NULL DEFAULT 0, published TIMESTAMPTZ)"
    )
    for table in schema.metadata.tables.values():
        columns = _columns(table)
        if table not in _PUBLISHED:
            empty = ", ".join(f"CAST(NULL AS {kind}) AS {name}" for name, kind in columns.items())
            yield f"CREATE VIEW daq_station.{table.name} AS SELECT {empty} WHERE false"
            continue
        key = ", ".join(["station", *(f'"{column.name}"' for column in table.primary_key)])
        yield (
            f"CREATE TABLE daq.{table.name} (station INTEGER, {', '.join(map(' '.join, columns.items()))}, "
            f"PRIMARY KEY ({key}))" + " PARTITION BY RANGE (time)" * (table in (*MONTHLY, *YEARLY))
        )
        yield (
            f"CREATE VIEW daq_station.{table.name} AS SELECT {', '.join(columns)} FROM daq.{table.name} AS t "
            "WHERE t.station = CAST(current_setting('daq.station') AS INTEGER)"
        )
    yield "CREATE INDEX ON daq.records (station, to_timestamp(time))"  # for `readings`
    slots = ", ".join(f"({slot}, {', '.join(f'r.{field}_{slot}' for field in _FIELDS)})" for slot in range(BANK_SIZE))
    yield (
        "CREATE VIEW readings AS SELECT s.name AS station, to_timestamp(r.time) AS time, r.duration, "
        "c.name AS channel, "
        f"{', '.join(f'v.{field}' for field in _FIELDS)} FROM daq.stations AS s JOIN daq.records AS r ON r.station = "
        "s.id "
        f"CROSS JOIN LATERAL (VALUES {slots}) AS v (slot, "
        f"{', '.join(_FIELDS)}) JOIN daq.channels AS c ON c.station = s.id "
        f"AND c.id = r.bank * {BANK_SIZE} + v.slot + 1 WHERE v.flags IS NOT NULL"
    )


def identify(connection: Any, url: str, create: bool = False) -> str:
    """The server's own id, once its tables are known to be ours."""
    with connection.transaction():
        if create:
            connection.execute("SELECT pg_advisory_xact_lock(%s)", [SCHEMA_LOCK])
        if not connection.execute("SELECT FROM pg_tables WHERE schemaname = 'daq' AND tablename = 'server'").rowcount:
            if not create:
                raise InputError(f"Nothing has been published to {address(url)}. Run `daq publish` on a station first.")
            for definition in _definitions():
                connection.execute(definition)
        identity, version = connection.execute("SELECT id, version FROM daq.server").fetchone()
    if version > VERSION:
        raise StoreError(f"{address(url)} was set up by a newer solardaq. Upgrade this one; nothing was changed.")
    return str(identity)


def stations_on(url: str) -> dict[str, Station]:
    with explained(url), connect(url) as connection:
        identify(connection, url)
        query = (
            "SELECT s.id, s.name, "
            "d.document FROM daq.stations AS s JOIN daq.station AS d ON d.station = s.id ORDER BY 2"
        )
        return {
            name: dataclasses.replace(described_station(json.loads(document), name), server=(url, number))
            for number, name, document in connection.execute(query)
        }


class ServerReader:
    """As a `Database` that is only read."""

    exists = True

    def __init__(self, url: str, station: int) -> None:
        self._url, self._station = url, station
        with explained(url):
            driver = connect(url)
            driver.execute(f"SET search_path = daq_station; SET daq.station = {station:d}; SET jit = off")
            driver.autocommit = False
            engine = create_engine("postgresql+psycopg://", creator=lambda: driver, poolclass=NullPool)
            self._connection = engine.connect().execution_options(
                isolation_level="REPEATABLE READ", postgresql_readonly=True
            )
        self._transaction = Transaction(self._connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection.close()

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        with explained(self._url), self._connection.begin():
            yield self._transaction
