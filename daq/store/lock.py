"""One daemon for each database. The lock dies with its process, so it never goes stale."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.common.errors import DaqError
from daq.common.system import try_lock


def _lock_file(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")


@contextmanager
def daemon_lock(database: Path) -> Iterator[None]:
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        file = _lock_file(database).open("ab")
    except OSError as error:
        raise DaqError(
            f"Cannot write to {database.parent}: {error.strerror}. Run as a user who may, or change `database`."
        ) from error
    with file:
        for _ in range(10):  # `daq status` holds the lock for an instant when it looks
            if try_lock(file):
                break
            time.sleep(0.02)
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
    """One program at a time revises the past. Gives whether that is this one."""
    with Path(f"{database.resolve()}.history.lock").open("ab") as file:
        while not (held := try_lock(file)) and wait:
            time.sleep(0.1)
        yield held


@contextmanager
def publishing_lock(database: Path, server: str) -> Iterator[None]:
    with Path(f"{database.resolve()}.{server[:8]}.lock").open("ab") as file:
        if not try_lock(file):
            raise DaqError("Another `daq publish` is already sending this station to that server. Let it do the work.")
        yield
