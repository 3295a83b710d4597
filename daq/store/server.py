"""A central PostgreSQL server: its tables, and reading one station from it by the queries that read a file.

Schema `daq` has the station's tables with a `station` column more. Schema `daq_station` shows them under their own
names, for the station that a connection has chosen.
"""

import dataclasses
import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self
from urllib.parse import unquote

from sqlalchemy import Table, create_engine
from sqlalchemy.dialects import postgresql
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from daq.common.errors import InputError
from daq.common.extras import extra
from daq.station.load import described_station
from daq.station.station import Station
from daq.store import migrations, schema
from daq.store.database import StoreError, Transaction, UnavailableError
from daq.store.schema import BANK_SIZE, READINGS_FIELDS

log = logging.getLogger("daq")

VERSION = 2  # of the format, as in a file
MONTHLY = (schema.records, schema.sky, schema.collector_records)  # by the length of their partitions
YEARLY = (schema.sky_days, schema.collector_hours, schema.collector_days, schema.overview)
PARTITIONED = MONTHLY + YEARLY  # these are sent by the hour
WHOLE = (  # these are small, and are sent whole when they change
    schema.station,
    schema.channels,
    schema.calibrations,
    schema.versions,
    schema.origins,
    schema.collectors,
    schema.series_lists,
    schema.notes,
    schema.devices,
    schema.alarms,
)
PUBLISHED = (*PARTITIONED, *WHOLE, schema.events, schema.touched)

_SCHEMA_LOCK = 0x53444151  # "SDAQ"
_MOST_MONTHS = 360  # for which one station's role may add partitions; thousands would slow every query
_VERSION_QUERY = "SELECT version FROM daq.server"
_DEFAULT_OPTIONS = {  # of libpq, which the URL may set otherwise
    "application_name": "solardaq",
    "connect_timeout": 10,  # s
    "keepalives_idle": 30,  # s
    "keepalives_interval": 10,  # s
    "tcp_user_timeout": 120_000,  # ms
}


def address(url: str) -> str:
    """Make a URL fit for a log, by leaving out its user, password and options."""
    if "://" not in url:
        return "the server"
    without_secret_options = re.sub(r"(?s)[?&]\w*password=.*", "", url)
    without_user = re.sub(r"(?s)://.*@", "://", without_secret_options)
    without_options, _, _ = without_user.partition("?")
    return re.sub(r":(?!//|\d+(?:[/,]|$))[^/\]]*(?=/|$)", "", without_options)  # a "port" may be a password


def _without_password(message: str, url: str) -> str:
    """Blank out the URL's password. libpq may have cut a malformed one into pieces, so each piece is looked for."""
    passwords = re.findall(r"(?s)://[^:/]*:(.+)@", url) + re.findall(r"password=([^&]+)", url)
    passwords += re.findall(r"://[^:/@\[]*:(?!\d+(?:[/,?]|$))([^/@]+)(?:/|$)", url)  # the host was forgotten
    pieces = {
        piece for password in passwords for piece in re.findall(r"[^@/:?&=,\s]+", f"{password} {unquote(password)}")
    }
    for piece in sorted(pieces, key=len, reverse=True):
        message = message.replace(piece, "…")
    return message


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn the server's errors into ones that a user can act on, and that hold no password."""
    psycopg = extra("postgres", "psycopg")
    try:
        yield
    except (psycopg.Error, DBAPIError) as error:
        cause = getattr(error, "orig", error)
        message = _without_password(" ".join(str(cause).split()), url)
        if isinstance(cause, psycopg.errors.RaiseException):  # by our own function, which names the cure
            raise StoreError(f"Cannot use {address(url)}: {cause.diag.message_primary}") from None
        if isinstance(cause, psycopg.OperationalError | psycopg.InterfaceError):
            cure = "Check that it runs, the URL, and the password in ~/.pgpass or PGPASSWORD."
            raise UnavailableError(f"Cannot use {address(url)}: {message} {cure}") from None
        raise StoreError(f"Cannot use {address(url)}: {message}. Check this user's rights there.") from None


def connect(url: str) -> Any:
    """Open a psycopg connection on which each statement commits by itself."""
    psycopg = extra("postgres", "psycopg")
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        raise InputError("That is no PostgreSQL URL. Write it like postgresql://user@host:5432/database.") from None
    with explained(url):
        options = _DEFAULT_OPTIONS | given
        return psycopg.connect(**options, autocommit=True)


def lock_schema(connection: Any) -> None:
    """Wait until no other program is changing the tables or the list of stations. The lock lasts the transaction."""
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_SCHEMA_LOCK])


def has_table(connection: Any, name: str) -> bool:
    query = "SELECT FROM pg_tables WHERE schemaname = 'daq' AND tablename = %s"
    return bool(connection.execute(query, [name]).rowcount)


def is_owner(connection: Any) -> bool:
    """Tell whether this role has the rights of the tables' owner."""
    query = (
        "SELECT FROM pg_tables WHERE schemaname = 'daq' AND tablename = 'server' AND pg_has_role(tableowner, 'USAGE')"
    )
    return bool(connection.execute(query).rowcount)


def _definitions() -> Iterator[str]:
    """Give the statements that set up a new server."""
    yield "CREATE SCHEMA daq; CREATE SCHEMA daq_station"
    yield f"CREATE TABLE daq.server AS SELECT CAST(gen_random_uuid() AS TEXT) AS id, {VERSION} AS version"
    yield """
        CREATE TABLE daq.stations (
            id INTEGER GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            name TEXT NOT NULL UNIQUE,
            token TEXT NOT NULL UNIQUE,
            cursor BIGINT NOT NULL DEFAULT 0,
            published TIMESTAMPTZ
        )"""
    for table in schema.metadata.tables.values():
        yield from _table_and_view(table)
    yield "CREATE INDEX ON daq.records (station, to_timestamp(time))"  # for `readings`
    yield _readings_view()
    yield from _since_format_2()


def _since_format_2() -> Iterator[str]:
    yield "ALTER TABLE daq.stations ADD place TEXT, ADD role TEXT UNIQUE, ADD months_added INTEGER NOT NULL DEFAULT 0"
    yield _partition_function()
    yield "REVOKE ALL ON FUNCTION daq.add_partitions FROM PUBLIC"


def _partition_function() -> str:
    """Define the function that adds the partitions for a time, with the owner's rights, whichever role calls it."""
    spans = [f"('{table.name}', 'month', 'YYYY_MM')" for table in MONTHLY]
    spans += [f"('{table.name}', 'year', 'YYYY')" for table in YEARLY]
    return f"""
        CREATE FUNCTION daq.add_partitions(moment BIGINT) RETURNS void LANGUAGE plpgsql
        SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
        DECLARE parent TEXT; span TEXT; pattern TEXT; child TEXT; start TIMESTAMPTZ; added INTEGER;
        BEGIN
            PERFORM pg_advisory_xact_lock({_SCHEMA_LOCK});
            FOR parent, span, pattern IN VALUES {", ".join(spans)} LOOP
                start := date_trunc(span, to_timestamp(moment));
                child := parent || '_' || to_char(start, pattern);
                CONTINUE WHEN EXISTS (SELECT FROM pg_tables WHERE schemaname = 'daq' AND tablename = child);
                IF extract(year FROM start) NOT BETWEEN 1 AND 9999 THEN
                    RAISE 'There can be no partition for %. Take out the data of that time.', start;
                END IF;
                IF parent = 'records' THEN
                    UPDATE daq.stations SET months_added = months_added + 1 WHERE role = session_user
                    RETURNING months_added INTO added;
                    IF added > {_MOST_MONTHS} THEN
                        RAISE 'This role has added {_MOST_MONTHS} months. Run `daq roles` for it again to allow more.';
                    END IF;
                END IF;
                -- Attaching, unlike creating in place, lets other stations go on.
                EXECUTE format('CREATE TABLE daq.%I (LIKE daq.%I)', child, parent);
                EXECUTE format(
                    'ALTER TABLE daq.%I ATTACH PARTITION daq.%I FOR VALUES FROM (%s) TO (%s)', parent, child,
                    CAST(extract(epoch FROM start) AS BIGINT),
                    CAST(extract(epoch FROM start + CAST('1 ' || span AS INTERVAL)) AS BIGINT));
            END LOOP;
        END $$"""


def _table_and_view(table: Table) -> Iterator[str]:
    if table in PUBLISHED:
        yield _table_of_all_stations(table)
        yield _view_of_one_station(table)
    else:
        yield _empty_view(table)


def _upgrade() -> Iterator[str]:
    """Give the statements that take a server from format 1 to 2. A table hands its new columns to its partitions."""
    for name, columns in migrations.ADDED_COLUMNS.items():
        yield f"ALTER TABLE daq.{name} " + ", ".join(f"ADD COLUMN {column} FLOAT" for column in columns)
        yield _view_of_one_station(schema.metadata.tables[name])
    for table in migrations.ADDED_TABLES:
        yield from _table_and_view(table)
    yield from _since_format_2()
    yield f"UPDATE daq.server SET version = {VERSION}"


def _column_types(table: Table) -> dict[str, str]:
    """Give each column's type in PostgreSQL, by its quoted name."""
    dialect = postgresql.dialect()  # type: ignore[no-untyped-call]
    return {f'"{column.name}"': column.type.compile(dialect) for column in table.columns}


def _table_of_all_stations(table: Table) -> str:
    columns = ", ".join(f"{name} {kind}" for name, kind in _column_types(table).items())
    key = ["station"] + [f'"{column.name}"' for column in table.primary_key]
    definition = f"CREATE TABLE daq.{table.name} (station INTEGER, {columns}, PRIMARY KEY ({', '.join(key)}))"
    if table in PARTITIONED:
        definition += " PARTITION BY RANGE (time)"
    return definition


def _view_of_one_station(table: Table) -> str:
    return f"""
        CREATE OR REPLACE VIEW daq_station.{table.name} AS
        SELECT {", ".join(_column_types(table))} FROM daq.{table.name} AS t
        WHERE t.station = CAST(current_setting('daq.station') AS INTEGER)"""


def _empty_view(table: Table) -> str:
    """Stand in for a table that is not published, so that a query on it finds nothing."""
    columns = ", ".join(f"CAST(NULL AS {kind}) AS {name}" for name, kind in _column_types(table).items())
    return f"CREATE VIEW daq_station.{table.name} AS SELECT {columns} WHERE false"


def _readings_view() -> str:
    slots = []
    for slot in range(BANK_SIZE):
        cells = ", ".join(f"r.{field}_{slot}" for field in READINGS_FIELDS)
        slots.append(f"({slot}, {cells})")
    fields = ", ".join(f"v.{field}" for field in READINGS_FIELDS)
    return f"""
        CREATE VIEW readings AS
        SELECT s.name AS station, to_timestamp(r.time) AS time, r.duration, c.name AS channel, {fields}
        FROM daq.stations AS s
        JOIN daq.records AS r ON r.station = s.id
        CROSS JOIN LATERAL (VALUES {", ".join(slots)}) AS v (slot, {", ".join(READINGS_FIELDS)})
        JOIN daq.channels AS c ON c.station = s.id AND c.id = r.bank * {BANK_SIZE} + v.slot + 1
        WHERE v.flags IS NOT NULL"""


def identify(connection: Any, url: str, create: bool = False) -> str:
    """Give the server's own id, once its tables are known to be ours.

    With `create`, a new server is set up, and an older one is upgraded.
    """
    with connection.transaction():
        if create:
            lock_schema(connection)
        if not has_table(connection, "server"):
            if not create:
                raise InputError(f"Nothing has been published to {address(url)}. Run `daq publish` on a station first.")
            for definition in _definitions():
                connection.execute(definition)
        identity, version = connection.execute("SELECT id, version FROM daq.server").fetchone()
        if create and version < VERSION:
            if not is_owner(connection):
                raise StoreError(
                    f"{address(url)} has an older format, and this role may not upgrade it. "
                    "Have its owner run `daq roles URL` with this solardaq."
                )
            for statement in _upgrade():
                connection.execute(statement)
    if version > VERSION:
        raise StoreError(f"{address(url)} was set up by a newer solardaq. Upgrade this one; nothing was changed.")
    return str(identity)


def stations_on(url: str) -> dict[str, Station]:
    """Give the server's stations by name, as their last station files describe them."""
    query = """
        SELECT s.id, s.name, d.document FROM daq.stations AS s JOIN daq.station AS d ON d.station = s.id
        ORDER BY s.name"""
    stations = {}
    problems = []
    with explained(url), connect(url) as connection:
        identify(connection, url)
        for station_id, name, document in connection.execute(query):
            try:
                station = described_station(json.loads(document), name)
            except InputError as error:
                problems.append(str(error))
            except (ValueError, TypeError, LookupError, AttributeError):
                problems.append(f'The station file of "{name}" on the server is damaged. Publish that station again.')
            else:
                stations[name] = dataclasses.replace(station, server=(url, station_id))
    if problems and not stations:
        raise InputError(problems[0])
    for problem in problems:  # one station must not keep the others from being read
        log.warning("%s It is left out.", problem)
    return stations


class ServerReader:
    """Reads one station from a server, as a `Database` reads it from its file."""

    exists = True

    def __init__(self, url: str, station_id: int) -> None:
        self._url = url
        with explained(url):
            driver = connect(url)
            driver.execute(f"SET search_path = daq_station; SET daq.station = {station_id:d}; SET jit = off")
            [version] = driver.execute(_VERSION_QUERY).fetchone()
            driver.autocommit = False
            engine = create_engine("postgresql+psycopg://", creator=lambda: driver, poolclass=NullPool)
            self._connection = engine.connect().execution_options(
                isolation_level="REPEATABLE READ", postgresql_readonly=True
            )
        self._transaction = Transaction(self._connection)
        self._transaction.version = version

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection.close()

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        with explained(self._url), self._connection.begin():
            if self._transaction.is_outdated:  # a publisher may upgrade the server at any time
                self._transaction.version = self._connection.exec_driver_sql(_VERSION_QUERY).scalar_one()
            yield self._transaction
