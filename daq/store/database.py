"""Opening the file, and transactions on it."""

import logging
import math
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from sqlalchemy import Connection, Engine, Executable, Table, create_engine, func, insert, select
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from daq.common.arrays import Floats, Ints, distinct
from daq.common.constants import HOUR_S
from daq.common.errors import DaqError, PassingError
from daq.common.owner import make_file, shared_mode
from daq.store import access, copying, migrations, schema, upgrade_copy
from daq.store.lock import daemon_is_running

log = logging.getLogger("daq")

_BYTES_PER_MB = 1e6
_SMALL_CACHE_KIB = 128
_MOST_PARAMETERS = 999  # of a statement, in any SQLite
_STAMP_BYTES = 7  # so that a stamp fits a signed 64-bit integer

_DAMAGE = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
_CURES = {  # of the errors that may pass
    sqlite3.SQLITE_BUSY: "Another program holds it; close that, or try again.",
    sqlite3.SQLITE_FULL: "Free some disk space.",
    sqlite3.SQLITE_IOERR: "Check the disk and its free space.",
}
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)  # for the log or its index
_PRIMARY_CODE = 0xFF  # the part of SQLite's error code that says what kind of error it is

_new_driver: ContextVar[sqlite3.Connection] = ContextVar("new_driver")  # that this thread is handing to the engine
_SQLITE = sqlite.dialect(paramstyle="named")
_last_sequence = select(func.coalesce(func.max(schema.touched.c.sequence), 0))


class StoreError(DaqError):
    """Reports that the database cannot be used."""


class UnavailableError(StoreError, PassingError):
    """Reports a failure that may pass: another program holds the file, the disk is full, or the server is away."""


class DamagedError(StoreError):
    """Reports that what is stored can no longer be read. `cause` says what was found."""

    def __init__(self, subject: str, cause: object) -> None:
        super().__init__(
            f"{subject} is damaged ({cause}). Restore a backup, or start the daemon to go on in a new file."
        )
        self.cause = cause


def _code_of(error: object) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & _PRIMARY_CODE


@cache
def _insertion(table: Table, on_conflict: str) -> str:
    placeholders = ", ".join("?" for _ in table.columns)
    return f"INSERT OR {on_conflict} INTO {table.name} VALUES ({placeholders})"


@lru_cache(maxsize=256)
def _compiled(statement: Any) -> tuple[str, dict[str, Any]]:
    compiled = statement.compile(dialect=_SQLITE)
    return compiled.string, compiled.params


@cache
def _engine() -> Engine:
    """Give the one engine of all connections, which so share the statements that it has compiled."""
    return create_engine("sqlite://", creator=lambda: _new_driver.get(), poolclass=NullPool)


def _connection_through(driver: sqlite3.Connection) -> Connection:
    token = _new_driver.set(driver)
    try:
        return _engine().connect()
    finally:
        _new_driver.reset(token)


class Transaction:
    """Runs statements in one transaction, on a file or a server. Code outside this package only hands it on."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._driver: Any = connection.connection.driver_connection
        self.cache: dict[Any, Any] = {}  # of rows that seldom change; kept until a rollback or a foreign commit
        self.is_on_server = connection.dialect.name != "sqlite"
        self.version = migrations.current_version()  # of the format; a reader may have to take an older one as it is
        self._touched_hours: set[int] = set()

    @property
    def is_outdated(self) -> bool:
        return self.version < migrations.current_version()

    def column(self, table: Table, name: str) -> str:
        """Write the SQL that reads a column which an older format may lack."""
        return migrations.column_in(self.version, table.name, name)

    def touch(self, times: Ints | Sequence[int]) -> None:
        """Note that rows with these times are being written or removed, so that their hours are published again."""
        hours = (np.asarray(times, np.int64) - 1) // HOUR_S  # a row stamped on the hour belongs to the hour before
        self._touched_hours.update(distinct(hours).tolist())

    def enter_touched(self) -> None:
        """Write the hours that were noted to the table `touched`. This is the last thing before a commit."""
        if not self._touched_hours:
            return
        [(last_sequence,)] = self.each_row(_last_sequence)
        stamp = int.from_bytes(os.urandom(_STAMP_BYTES))
        numbered = enumerate(sorted(self._touched_hours), start=last_sequence + 1)
        rows = [(hour, sequence, stamp) for sequence, hour in numbered]
        self._touched_hours.clear()
        self.insert_many(schema.touched, rows, on_conflict="REPLACE")

    def rows(self, statement: Executable, **parameters: Any) -> list[tuple[Any, ...]]:
        """Run a query and give all its rows.

        A statement with `parameters` goes by `each_row`, so keep it and use it again.
        """
        if parameters and not self.is_on_server:
            return list(self.each_row(statement, **parameters))
        with self.connection.execute(statement, parameters) as result:
            return list(result.cursor.fetchall())

    def each_row(self, statement: Executable, **parameters: Any) -> Iterable[tuple[Any, ...]]:
        """Run a query that is kept and used again, so is compiled only once. Take all its rows, as they come."""
        if self.is_on_server:
            return self.rows(statement, **parameters)
        sql, constants = _compiled(statement)
        cursor: sqlite3.Cursor = self._driver.execute(sql, constants | parameters)
        return cursor

    def scalar(self, statement: Executable, **parameters: Any) -> Any:
        """Run a query for one value, as `rows` does. Gives None if it finds no row."""
        rows = self.rows(statement, **parameters)
        return rows[0][0] if rows else None

    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        """Run `sql` for each row, straight on the driver, which is several times faster. NaN becomes NULL."""
        self._driver.executemany(sql, rows)

    def insert_many(self, table: Table, rows: Iterable[Sequence[Any]], on_conflict: str = "ABORT") -> None:
        """Insert rows whose values are in the order of the table's columns."""
        self._driver.executemany(_insertion(table, on_conflict), rows)

    def insert_array(self, into: str, row: str, cells: Floats, on_conflict: str = "") -> None:
        """Run `INSERT INTO into VALUES (row) on_conflict` for each row of `cells`, which fill the "?" of `row`.

        A statement takes many rows, which halves the time.
        """
        width = cells.shape[1]
        together = _MOST_PARAMETERS // width
        left_over = len(cells) % together
        for rows, part in ((1, cells[:left_over]), (together, cells[left_over:])):
            if len(part):
                sql = f"INSERT INTO {into} VALUES {', '.join([f'({row})'] * rows)} {on_conflict}"
                self._driver.executemany(sql, map(np.ndarray.tolist, part.reshape(-1, rows * width)))

    def intern(self, table: Table, **values: Any) -> int:
        """Give the id of the row with these values, which is added if it is new."""
        key = (table.name, *values.values())
        if key not in self.cache:
            row_id = self.scalar(select(table.c.id).filter_by(**values))
            if row_id is None:
                row_id = self.connection.execute(insert(table).values(values)).lastrowid
            self.cache[key] = row_id
        return int(self.cache[key])


class Database:
    """Holds one connection to the file, for one thread at a time.

    Without `writable`, a missing file reads as empty, and an older one that cannot be upgraded now is read as it is.
    Without `upgrade` it always is. With `read_only`, nothing at all is written, in the file or beside it.
    """

    def __init__(
        self, path: Path, writable: bool = False, timeout_s: float = 30, upgrade: bool = True, read_only: bool = False
    ) -> None:
        self.path = path
        self.exists = writable or path.exists()
        self._file = path.resolve()
        self._writable = writable
        self._timeout_s = timeout_s
        self._upgrade = upgrade
        self._read_only = read_only
        self._lacks_room = False
        if writable:
            self._prepare_to_write()
        self._connect()
        try:
            self._bring_up_to_date()
        except BaseException:
            self.close()
            raise

    def _prepare_to_write(self) -> None:
        try:
            if not self._file.exists():
                is_for_others = not daemon_is_running(self._file)  # who will run the daemon is not known
                make_file(self._file, self._file, shared_mode(self._file.parent) if is_for_others else None)
        except OSError:
            return  # SQLite meets the same failure, and that is explained
        try:
            if not access.take_over_logs(self._file):
                raise UnavailableError(f"Another user's program has {self.path} open, and keeps this one out. End it.")
        except OSError as error:
            raise UnavailableError(
                f"Another user has left {self._file}-wal or -shm, which cannot be replaced: {error.strerror}. "
                "Give both to the database's owner with `sudo chown`."
            ) from error

    def _connect(self) -> None:
        if not self.exists:
            self._access = access.NO_FILE
        elif self._writable or (not self._read_only and access.may_write(self._file)):
            self._access = access.usual(self._file)
        else:
            self._access = access.read_only(self._file)
        with self._explained():
            try:
                driver = access.connect(self._access, self._timeout_s)
            except sqlite3.OperationalError as error:
                if self._writable or _code_of(error) not in _NO_ROOM:
                    raise
                self._lacks_room = not self._access.is_read_only
                self._access = access.read_only(self._file)
                driver = access.connect(self._access, self._timeout_s)
            self._connection = _connection_through(driver)
        if not self._access.is_read_only:
            access.share_logs(self._file)
        self._driver = driver
        self._data_version = 0  # changes when another connection has committed
        self._transaction = Transaction(self._connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def save_memory(self) -> None:
        """Keep few pages, and no query but those of `each_row`. This suits the daemon's small transactions."""
        self._connection.execution_options(compiled_cache=None)
        with self._explained():
            self._driver.execute(f"PRAGMA cache_size = -{_SMALL_CACHE_KIB}")

    def verify(self) -> None:
        """Read the whole file. Raises `DamagedError`."""
        with self.reading():
            damage = copying.damage_in(self._driver)
        if damage:
            raise DamagedError(f"The database {self.path}", damage)

    def copy_to(self, file: Path, progress: copying.Progress) -> None:
        """Copy the database as it is now, while others go on writing. The copy has no log beside it."""
        with self.reading():
            copying.copy(self._driver, file, progress)

    def reading(self) -> AbstractContextManager[Transaction]:
        """Begin one consistent view. Keep it short: the write-ahead log grows while it lasts."""
        if self._access.state is None:
            return self._begin("BEGIN")
        return self._reading_without_locks()

    @contextmanager
    def _reading_without_locks(self) -> Iterator[Transaction]:
        """Read a file that no other program had open, and see to it that none has come to write it."""
        if access.is_stale(self._file, self._access):
            self.close()
            self._connect()
            self._transaction.version = self._version()
        try:
            with self._begin("BEGIN") as transaction:
                yield transaction
        finally:
            if access.has_changed(self._file, self._access):  # what was read may be wrong, or seem damaged
                raise UnavailableError(f"The database {self.path} was written while it was read. Try again.")

    def writing(self) -> AbstractContextManager[Transaction]:
        """Begin a transaction that is committed at the end of the block, or rolled back on an error."""
        if self._lacks_room:
            raise UnavailableError(f"Cannot write the database {self.path}. {_CURES[sqlite3.SQLITE_IOERR]}")
        return self._begin("BEGIN IMMEDIATE")

    @contextmanager
    def _begin(self, statement: str) -> Iterator[Transaction]:
        """Run a transaction on the driver itself: there is one for every scan, and SQLAlchemy's would add nothing."""
        try:
            self._driver.execute(statement)
            [data_version] = self._driver.execute("PRAGMA data_version").fetchone()
            if data_version != self._data_version:  # a channel or collector may have been renamed
                self._data_version = data_version
                self._transaction.cache.clear()
            if self._transaction.is_outdated:  # another program may upgrade the file at any time
                self._transaction.version = self._version()
            yield self._transaction
            self._transaction.enter_touched()
            self._driver.commit()
        except BaseException:
            self._transaction.cache.clear()
            with self._explained():
                self._driver.rollback()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn SQLite's errors into ones that a user can act on. Those that mean a bug of ours pass unchanged."""
        try:
            yield
        except (DBAPIError, sqlite3.DatabaseError) as error:
            cause = getattr(error, "orig", error)
            if isinstance(cause, sqlite3.ProgrammingError | sqlite3.IntegrityError):
                raise
            code = _code_of(cause)
            if code in _DAMAGE:
                raise DamagedError(f"The database {self.path}", cause) from error
            failure = f"Cannot use the database {self.path}: {cause}."
            if code in _CURES:
                raise UnavailableError(f"{failure} {_CURES[code]}") from error
            raise StoreError(f"{failure} Check that this user may read and write the file and its folder.") from error

    def _bring_up_to_date(self) -> None:
        with self.reading():
            version = self._version()
        if version == migrations.current_version():
            return
        if version == 0 and self._access.is_read_only:  # a file with no tables reads as a missing one does
            self.close()
            self.exists = self._lacks_room = False
            self._connect()
        if version == 0 or self._writable:
            self._migrate()
            return
        self._transaction.version = version
        if self._may_upgrade():
            with suppress(UnavailableError):
                self._migrate()

    def _may_upgrade(self) -> bool:
        """Tell whether a reader may upgrade the file. An older daemon could not write to it afterwards."""
        return self._upgrade and not self._access.is_read_only and not daemon_is_running(self.path)

    def _migrate(self) -> None:
        with self._explained():
            self._driver.execute("PRAGMA journal_mode = WAL")
        kept = None
        with self.writing():
            access.share_logs(self._file)
            version = self._version()  # again, since another program may have been first
            if 0 < version < migrations.current_version():
                kept = self._keep_copy(version)
            if version < migrations.current_version():
                migrations.upgrade(self._connection, version)
        self._transaction.version = migrations.current_version()
        if kept:
            log.warning("Upgraded the format of %s. The file as it was is kept as %s.", self.path, kept)

    def _keep_copy(self, version: int) -> Path:
        try:
            return upgrade_copy.keep(self._file, version)
        except OSError as error:
            file = upgrade_copy.name_of(self._file, version)
            size_mb = math.ceil(self._file.stat().st_size / _BYTES_PER_MB) + 1
            raise UnavailableError(
                f"The format of {self.path} is not upgraded, since no copy of it can be kept: {error.strerror}. "
                f"Free {size_mb} MB, or run `daq backup` to another disk and make {file} a link to that backup."
            ) from error

    def _version(self) -> int:
        """Give the version of the format, which is 0 for a new file. Refuses a foreign file, and a newer one."""
        application, version, tables = self._driver.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != migrations.APPLICATION_ID:
            raise StoreError(f"{self.path} is another program's database. Point `database` at another file.")
        if version > migrations.current_version():
            raise StoreError(
                f"{self.path} has format {version}, and this solardaq knows formats up to "
                f"{migrations.current_version()}. Upgrade solardaq; the file was not changed."
            )
        return int(version)


def refuse_older_daemon(path: Path) -> None:
    """Make sure that opening the file for writing will not upgrade it under a daemon that knows only its old format."""
    if not daemon_is_running(path):
        return
    with Database(path, upgrade=False) as database, database.reading() as tx:
        if tx.is_outdated:
            raise StoreError(f"An older version of the daemon is running on {path}. Restart it to upgrade.")
