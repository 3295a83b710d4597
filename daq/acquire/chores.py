"""Work that takes long or may fail, each in a thread of its own. Heavy work runs in a process of its own, too."""

import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from daq.common.errors import DaqError
from daq.station.station import Station
from daq.store.backup import back_up
from daq.store.database import Database


def start(work: Callable[[], Any]) -> Future[Any]:
    """Unlike an executor's, this thread does not keep the daemon from stopping."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="chore", daemon=True).start()
    return result


def apart(name: str, *arguments: object, timeout: float = 3600) -> Any:
    """Call a function of `daq.cli.chores` in a process whose libraries and memory end with it."""
    command = [sys.executable, "-P", "-m", "daq.cli.chores", name]
    try:
        done = subprocess.run(command, input=pickle.dumps(arguments), capture_output=True, timeout=timeout, check=False)
    except subprocess.TimeoutExpired:
        raise DaqError(f"It did not end within {timeout:.0f} s.") from None
    if done.returncode:
        raise DaqError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "It was killed.")
    return pickle.loads(done.stdout)


def verify(station: Station) -> None:
    with Database(station.database) as database:
        database.verify()


def rotate_backups(station: Station, now: float) -> str:
    """Make one, and only then remove the oldest."""
    assert station.backup
    folder, stem = station.backup.folder, station.database.stem
    folder.mkdir(exist_ok=True)  # but not its parents: they may be a disk that is not mounted
    own = re.compile(rf"\.?{re.escape(stem)}-\d{{8}}T\d{{6}}\.db(\.part.*)?")
    found = sorted(file for file in folder.iterdir() if own.fullmatch(file.name))
    for unfinished in (file for file in found if ".part" in file.name):
        unfinished.unlink()
    back_up(station.database, file := folder / f"{stem}-{station.calendar.local(now):%Y%m%dT%H%M%S}.db")
    older = [other for other in found if other.suffix == ".db" and other != file]
    for other in older[: max(len(older) + 1 - station.backup.keep, 0)]:
        other.unlink()
    return f"Backed up to {file}, and verified it."
