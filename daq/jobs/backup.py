"""The jobs that look after the database: backups and verifying. Each runs in a thread."""

import re
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from daq.common.in_use import FileInUseError, naming_if_in_use
from daq.common.owner import make_folder
from daq.jobs.copies import Copied, listed
from daq.station.station import Station
from daq.store import access, copying, holdings
from daq.store.backup import examine, may_go, verified_copy
from daq.store.database import Database


def verify_database(station: Station) -> None:
    with Database(station.database) as database:
        database.verify()


def rotate_backups(station: Station, now: float) -> Copied:
    """Make a verified backup, and only then remove the oldest of those that hold nothing more than it does."""
    assert station.backup
    folder = station.backup.folder
    make_folder(folder, station.database)  # but not its parents: they may be a disk that is not mounted
    stem = station.database.stem
    any_backup = rf"{re.escape(stem)}-\d{{8}}T\d{{6}}\.db"
    copying.remove_unfinished(folder, any_backup, station.database)

    def name_at(time: float) -> Path:
        return folder / f"{stem}-{station.calendar.local(time):%Y%m%dT%H%M%S}.db"

    with Database(station.database) as database, verified_copy(database, name_at(now), station.database) as part:
        new = copying.put_beside(part, map(name_at, count(now)))
    older = [file for file in sorted(folder.iterdir()) if re.fullmatch(any_backup, file.name) and file != new]
    fuller = _remove_oldest(older, new, keep=station.backup.keep - 1)
    if not fuller:
        return Copied(new)
    warning = (
        f"Backups in {folder} hold data that the database lacks, or cannot be read: {listed(fuller)}. They are kept. "
        "Bring one back with `daq restore`, or move them away. If they are another station's, give each its own folder."
    )
    return Copied(new, warning)


def _remove_oldest(older: list[Path], new: Path, keep: int) -> list[Path]:
    """Remove all but `keep` of the earlier states of the `new` backup. Returns the files that hold more than it."""
    with Database(new, read_only=True) as newest:
        positions = {file: examine(file, partial(_position_before, newest)) for file in older}
        own = [file for _, file in sorted((position, file) for file, position in positions.items() if position)]
        fuller = [file for file in older if file not in own and file.exists()]
        for file in own[: max(len(own) - keep, 0)]:
            if may_go(file, newest):
                with suppress(FileInUseError), naming_if_in_use(file):  # it goes after a later backup
                    access.remove(file)
            else:
                fuller.append(file)
    return sorted(fuller)


def _position_before(newest: Database, copy: Database) -> tuple[int, int] | None:
    """Place a backup in the database's history, if it is a part of that. Its name may be from a wrong clock."""
    return holdings.position(copy) if holdings.is_earlier_state(copy, newest) else None
