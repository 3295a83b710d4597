"""Opening the file, and transactions on it."""

import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from sqlalchemy import Connection, Executable, Table, create_engine, func, insert, select
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from daq.common.arrays import Ints
from daq.common.errors import DaqError, PassingError
from daq.store import migrations, schema
from daq.store.lock import daemon_is_running

_CURES = {
    "SQLITE_BUSY": "Another program holds it; close that, or try again.",
    "SQLITE_FULL": "Free some disk space.",
    "SQLITE_IOERR": "Check the disk and its free space.",
}
_SQLITE = sqlite.dialect(paramstyle="named")
_last_sequence = select(func.max(schema.touched.c.sequence))


class StoreError(DaqError):
    pass


class UnavailableError(StoreError, PassingError):
    """The file is held by another program, or the disk is full or failing."""


class DamagedError(StoreError):
    def __init__(self, subject: str, cause: object) -> None:
        super().__init__(
            f"{subject} is damaged ({cause}). Restore a backup, or start the daemon to go on in a new file."
        )
        self.cause = cause


@cache
def _insertion(table: Table, on_conflict: str) -> str:
    return f"INSERT OR {on_conflict} INTO {table.name} VALUES ({', '.join('?' * len(table.columns))})"


@lru_cache(maxsize=256)
def _compiled(statement: Any) -> tuple[str, dict[str, Any]]:
    compiled = statement.compile(dialect=_SQLITE)
    return compiled.string, compiled.params


class Transaction:
    """Code outside this package only hands it on."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._driver: Any = connection.connection.driver_connection
        self.cache: dict[Any, Any] = {}  # of rows that never change; kept until a rollback
        self.is_on_server = connection.dialect.name != "sqlite"
        self._touched: set[int] = set()

    def touch(self, times: Ints | Sequence[int]) -> None:
        """Rows with these times are being written or removed."""
        self._touched.update(((np.asarray(times, np.int64) - 1) // 3600).tolist())

    def enter_touched(self) -> None:
        if self._touched:
            last = self.scalar(_last_sequence) or 0
            stamp = int.from_bytes(os.urandom(7))
            rows = [(hour, last + number, stamp) for number, hour in enumerate(sorted(self._touched), 1)]
            self._touched.clear()
            self.insert_many(schema.touched, rows, on_conflict="REPLACE")

    def rows(self, statement: Executable, **parameters: Any) -> list[tuple[Any, ...]]:
        """Give `parameters` only with a statement that is kept: it is compiled once, and goes straight to SQLite."""
        if parameters and not self.is_on_server:
            sql, constants = _compiled(statement)
            return list(self._driver.execute(sql, constants | parameters))
        with self.connection.execute(statement, parameters) as result:
            return list(result.cursor.fetchall())

    def scalar(self, statement: Executable, **parameters: Any) -> Any:
        if parameters and not self.is_on_server:
            return next(iter(self.rows(statement, **parameters)), [None])[0]
        return self.connection.execute(statement, parameters).scalar()

    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        """Straight to the driver, which is several times faster. NaN becomes NULL."""
        self._driver.executemany(sql, rows)

    def insert_many(self, table: Table, rows: Iterable[Sequence[Any]], on_conflict: str = "ABORT") -> None:
        """Rows in the table's column order."""
        self._driver.executemany(_insertion(table, on_conflict), rows)

    def intern(self, table: Table, **values: Any) -> int:
        """The id of the row with these values, which is added if it is new."""
        key = (table.name, *values.values())
        if key not in self.cache:
            found = self.scalar(select(table.c.id).filter_by(**values))
            self.cache[key] = found or self.connection.execute(insert(table).values(values)).lastrowid
        return int(self.cache[key])


class Database:
    """One connection, for one thread at a time. Without `writable`, a missing file reads as empty."""

    def __init__(self, path: Path, writable: bool = False, timeout_s: float = 30) -> None:
        self.path = path
        self.exists = writable or path.exists()
        self._writable, self._timeout_s = writable, timeout_s
        with self._explained():
            engine = create_engine("sqlite://", creator=self._connect, poolclass=NullPool)
            self._connection = engine.connect()
        self._transaction = Transaction(self._connection)
        try:
            self._bring_up_to_date()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def verify(self) -> None:
        """Read the whole file. Raises `DamagedError`."""
        with self._explained():
            [verdict] = self._driver.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DamagedError(f"The database {self.path}", " ".join(verdict.replace("*", "").split()))

    def copy_to(self, file: Path, progress: Callable[[float], None]) -> None:
        """As it is at this moment, while others go on writing. The copy is one file, with no log beside it."""
        with self.reading(), closing(sqlite3.connect(file)) as copy:
            self._driver.execute("SELECT count(*) FROM sqlite_master").fetchone()  # begins the view
            self._driver.backup(copy, pages=4096, progress=lambda _, left, total: progress(1 - left / max(total, 1)))

    def reading(self) -> AbstractContextManager[Transaction]:
        """One consistent view. Keep it short: the write-ahead log grows while it lasts."""
        return self._begin("BEGIN")

    def writing(self) -> AbstractContextManager[Transaction]:
        return self._begin("BEGIN IMMEDIATE")

    @contextmanager
    def _begin(self, statement: str) -> Iterator[Transaction]:
        """On the driver itself: this runs for every scan, and SQLAlchemy's transactions would add nothing."""
        try:
            self._driver.execute(statement)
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
        try:
            yield
        except (DBAPIError, sqlite3.DatabaseError) as error:
            cause = getattr(error, "orig", error)
            if isinstance(cause, sqlite3.ProgrammingError | sqlite3.IntegrityError):
                raise
            kind = "_".join(getattr(cause, "sqlite_errorname", "").split("_")[:2])
            if kind in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise DamagedError(f"The database {self.path}", cause) from error
            cure = _CURES.get(kind, "Check that this user may read and write the file and its folder.")
            raise (UnavailableError if kind in _CURES else StoreError)(
                f"Cannot use the database {self.path}: {cause}. {cure}"
            ) from error

    def _connect(self) -> sqlite3.Connection:
        target = self.path.absolute().as_uri() if self.exists else ":memory:"
        if self.exists and not self._writable and not os.access(self.path.parent, os.W_OK):
            # SQLite cannot make its index file there, but with no log beside the file it needs none.
            target += "?mode=ro" if Path(f"{self.path}-wal").exists() else "?immutable=1"
        connection = sqlite3.connect(target, self._timeout_s, isolation_level=None, check_same_thread=False, uri=True)
        self._driver = connection
        try:
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA cache_size = -512")  # KiB; the system caches the file anyway
            connection.execute("PRAGMA journal_size_limit = 8388608")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def _bring_up_to_date(self) -> None:
        with self.reading() as transaction:
            version = self._version(transaction)
        if version == migrations.current_version():
            return
        if version and not self._writable and daemon_is_running(self.path):
            raise StoreError(f"An older version of the daemon is running on {self.path}. Restart it to upgrade.")
        with self._explained():
            self._driver.execute("PRAGMA journal_mode = WAL")
        with self.writing() as transaction:
            if (version := self._version(transaction)) < migrations.current_version():
                migrations.upgrade(self._connection, version)

    def _version(self, transaction: Transaction) -> int:
        application, version, tables = transaction.connection.exec_driver_sql(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).one()
        if tables and application != migrations.APPLICATION_ID:
            raise StoreError(f"{self.path} is another program's database. Point `database` at another file.")
        if version > migrations.current_version():
            raise StoreError(
                f"{self.path} has format {version}, and this solardaq knows formats up to "
                f"{migrations.current_version()}. Upgrade solardaq; the file was not changed."
            )
        return int(version)
