"""The jobs that look after the database: backups and verifying. Each runs in a thread."""

import re

from daq.jobs.copies import Copied
from daq.station.station import Station
from daq.store.backup import back_up
from daq.store.database import Database


def verify_database(station: Station) -> None:
    with Database(station.database) as database:
        database.verify()


def rotate_backups(station: Station, now: float) -> Copied:
    """Make a verified backup, and only then remove the oldest. Returns the new file."""
    assert station.backup
    folder = station.backup.folder
    folder.mkdir(exist_ok=True)  # but not its parents: they may be a disk that is not mounted
    stem = station.database.stem
    backup_name = re.compile(rf"\.?{re.escape(stem)}-\d{{8}}T\d{{6}}\.db(?P<unfinished>\.part.*)?")
    new = folder / f"{stem}-{station.calendar.local(now):%Y%m%dT%H%M%S}.db"

    older = []
    for file in sorted(folder.iterdir()):
        match = backup_name.fullmatch(file.name)
        if match and match["unfinished"]:
            file.unlink()
        elif match and file != new:
            older.append(file)
    back_up(station.database, new)
    surplus = max(len(older) + 1 - station.backup.keep, 0)
    for file in older[:surplus]:
        file.unlink()
    return Copied(new)
