"""Puts a backup in the database's place."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import select

from daq.common.errors import DaqError, InputError
from daq.station.station import Station
from daq.store import copying, holdings, records, schema
from daq.store.backup import examine, move_aside, verified_copy
from daq.store.copying import Progress, no_progress
from daq.store.database import DamagedError, Database, StoreError
from daq.store.lock import daemon_is_running, daemon_lock, history_lock


class Restored(NamedTuple):
    """Says what a backup held, and what became of the file that it replaced."""

    name: str  # of the backup's station
    until: int | None  # the end of its records
    kept: Path | None
    lacking: list[str]  # the kinds of data of which the kept file has more


def restore(station: Station, file: Path, now: float, progress: Progress = no_progress) -> Restored:
    """Copy and verify `file`, and only then move the database aside and give the copy its name."""
    database = station.database.resolve()
    if not file.is_file():
        raise InputError(f"There is no file {file}. Name a backup that `daq backup` or the daemon has made.")
    if file.resolve() == database:
        raise InputError(f"{file} is the database itself. Name a backup.")
    if daemon_is_running(database):
        raise DaqError(f"The daemon is running on {database}. Stop it first, and then restore.")
    with daemon_lock(database), history_lock(database, wait=True):
        try:
            with _opened(file) as backup:
                return _replace(station, backup, now, progress)
        except DamagedError as error:
            raise InputError(
                f"{file} is damaged ({error.cause}). Choose another backup. Nothing has changed."
            ) from None


def _opened(file: Path) -> Database:
    try:
        return Database(file, read_only=True)
    except DamagedError:
        raise
    except StoreError as error:
        raise InputError(f"{file} cannot be restored, and nothing has changed. {error}") from None


def _replace(station: Station, backup: Database, now: float, progress: Progress) -> Restored:
    with backup.reading() as tx:
        name = tx.scalar(select(schema.station.c.name))
        span = records.span(tx, 0, int(now))
    if name is None:
        raise InputError(f"{backup.path} holds no station. Choose another backup. Nothing has changed.")
    database = station.database.resolve()
    event = (now, "restore", f"The database was restored from {backup.path.name}.")
    kept = None
    lacking = []
    with verified_copy(backup, database, database, progress, event) as part:
        if database.exists():
            with suppress(StoreError):
                Database(database, upgrade=False).close()  # which moves its log into it
            lacking = examine(database, lambda present: holdings.further_data(present, backup)) or []
            kept = move_aside(database, f"replaced-{station.calendar.local(now):%Y%m%dT%H%M%S}")
        copying.put_in_place(part, database)
    return Restored(name, span[1] if span else None, kept, lacking)
