"""Locks that let one program at a time do a job on a database. A lock dies with its process, so none goes stale."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from daq.common.errors import DaqError
from daq.common.owner import make_file, make_folder
from daq.common.system import try_lock, try_sole_use

# `daq status` holds the daemon's lock for an instant when it looks, so a starting daemon tries several times.
_DAEMON_TRIES = 10
_DAEMON_PAUSE_S = 0.02
_HISTORY_PAUSE_S = 0.1
_SERVER_ID_LENGTH = 8  # characters of it, in the name of a lock file
_MODE = 0o644  # whoever may read a file may lock it


def _lock_file(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")


def _open(lock: Path, database: Path) -> BinaryIO:
    """Open a lock file, whichever user has made it."""
    try:
        make_folder(database.parent, database, parents=True)
        make_file(lock, database, _MODE)
        for mode in ("rb+", "rb"):  # a network disk locks only what is open for writing
            with suppress(PermissionError):
                return lock.open(mode)
        if lock == _lock_file(database) and _is_in_use(database):
            raise DaqError(f"Another user's daemon may be running on {database}. Stop it, or remove {lock}.")
        lock.unlink()  # an older release has made it for another user alone
        make_file(lock, database, _MODE)
        return lock.open("rb+")
    except OSError as error:
        raise DaqError(
            f"Cannot write to {lock.parent}: {error.strerror}. Run as a user who may, or change `database`."
        ) from error


def _is_in_use(database: Path) -> bool:
    try:
        with database.open("rb+") as file:
            return not try_sole_use(file)
    except FileNotFoundError:
        return False


@contextmanager
def daemon_lock(database: Path) -> Iterator[None]:
    """Hold the lock that makes this the only daemon on the database."""
    with _open(_lock_file(database), database) as file:
        for _ in range(_DAEMON_TRIES):
            if try_lock(file):
                break
            time.sleep(_DAEMON_PAUSE_S)
        else:
            raise DaqError(
                f"Another daemon is already running on {database}. Stop it first, or watch it with `daq status`."
            )
        yield


def daemon_is_running(database: Path) -> bool:
    try:
        with _lock_file(database).open("rb") as file:
            return not try_lock(file, shared=True)
    except OSError:
        return False


@contextmanager
def history_lock(database: Path, wait: bool) -> Iterator[bool]:
    """Try for the lock that lets one program at a time revise the past. Gives whether this one holds it."""
    with _open(Path(f"{database.resolve()}.history.lock"), database) as file:
        held = try_lock(file)
        while wait and not held:
            time.sleep(_HISTORY_PAUSE_S)
            held = try_lock(file)
        yield held


@contextmanager
def publishing_lock(database: Path, server: str) -> Iterator[None]:
    """Hold the lock that makes this the only publisher to the server with this id."""
    with _open(Path(f"{database.resolve()}.{server[:_SERVER_ID_LENGTH]}.lock"), database) as file:
        if not try_lock(file):
            raise DaqError("Another `daq publish` is already sending this station to that server. Let it do the work.")
        yield
