"""How the database's file is opened, and the log files that SQLite keeps beside it. Paths here have no links."""

import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.common.system import give_to, try_sole_use
from daq.common.whole_file import whole_file

LOG_SUFFIXES = ("-wal", "-shm", "-journal")
_EMPTY_LOG_BYTES = 32  # its header

_PRAGMAS = (
    "PRAGMA synchronous = FULL",  # a commit returns only when it is on the disk, so a power cut cannot undo it
    "PRAGMA cache_size = -512",  # KiB; the system caches the file anyway
    "PRAGMA journal_size_limit = 8388608",  # bytes, to which the write-ahead log shrinks again
)


class Access(NamedTuple):
    """One way to open the file."""

    uri: str
    is_read_only: bool = False
    state: tuple[int, ...] | None = None  # of a file that is read without locks, and so must not change meanwhile


NO_FILE = Access(":memory:")


def _log(file: Path) -> Path:
    return Path(f"{file}-wal")


def _index(file: Path) -> Path:
    return Path(f"{file}-shm")


def _is_shared(file: Path) -> bool:
    """Tell whether another program may have the file open. Each keeps both the log and its index beside it."""
    return _log(file).exists() and _index(file).exists()


def has_log(file: Path) -> bool:
    """Tell whether a log beside the file may hold some of its data."""
    try:
        return _log(file).stat().st_size > _EMPTY_LOG_BYTES
    except FileNotFoundError:
        return False


def may_write(file: Path) -> bool:
    return os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)


def _uri(file: Path) -> str:
    """Write a path as SQLite takes it. The server of a network share must be a part of the path, and not a host."""
    uri = file.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def usual(file: Path) -> Access:
    return Access(_uri(file))


def read_only(file: Path) -> Access:
    """Choose a way to read that makes no file: one would need room, and might be one that the daemon cannot write."""
    state = _state(file)
    if _is_shared(file):
        return Access(f"{_uri(file)}?mode=ro&readonly_shm=1", is_read_only=True)
    if has_log(file):  # a log that has lost its index, which SQLite then builds in memory
        no_locks = "win32-none" if os.name == "nt" else "unix-none"
        return Access(f"{_uri(file)}?mode=ro&vfs={no_locks}", is_read_only=True, state=state)
    return Access(f"{_uri(file)}?immutable=1", is_read_only=True, state=state)


def connect(access: Access, timeout_s: float = 0) -> sqlite3.Connection:
    driver = sqlite3.connect(access.uri, timeout=timeout_s, isolation_level=None, check_same_thread=False, uri=True)
    try:
        if access.state is not None:
            driver.execute("PRAGMA locking_mode = EXCLUSIVE")  # by which SQLite looks for no index of the log
        for pragma in _PRAGMAS:
            driver.execute(pragma)
    except sqlite3.Error:
        driver.close()
        raise
    return driver


def _state(file: Path) -> tuple[int, ...]:
    try:
        status = file.stat()
    except FileNotFoundError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def has_changed(file: Path, access: Access) -> bool:
    """Tell whether a file that is read without locks has been written since it was opened."""
    return access.state is not None and access.state != _state(file)


def is_stale(file: Path, access: Access) -> bool:
    """Tell whether a file that is read without locks must be opened again, since another program has come to it."""
    return access.state is not None and (_is_shared(file) or has_changed(file, access))


def share_logs(file: Path) -> None:
    """Give the logs the file's group. SQLite gives them its permissions, but the group of whoever opens it first."""
    with suppress(OSError):
        status = file.stat()
        for log in (_log(file), _index(file)):
            if log.stat().st_gid != status.st_gid:
                give_to(log, status.st_uid, status.st_gid)


def take_over_logs(file: Path) -> bool:
    """Replace the logs that another user has left, and this one cannot write. Returns False if they are in use."""
    foreign = [log for log in (_log(file), _index(file)) if log.exists() and not os.access(log, os.W_OK)]
    if not foreign or not may_write(file):
        return True
    with file.open("rb+") as held:
        if not try_sole_use(held):
            return False
        _index(file).unlink(missing_ok=True)
        if has_log(file):
            with _log(file).open("rb") as theirs, whole_file(_log(file)) as ours:
                shutil.copyfileobj(theirs, ours)
        else:
            _log(file).unlink(missing_ok=True)
    return True


def remove_logs(file: Path) -> None:
    for suffix in LOG_SUFFIXES:
        Path(f"{file}{suffix}").unlink(missing_ok=True)


def remove(file: Path) -> None:
    """Remove a database with its logs."""
    remove_logs(file)
    file.unlink(missing_ok=True)
