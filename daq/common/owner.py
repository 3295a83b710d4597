"""Making files and folders that the daemon's user can use, whoever runs the command."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from daq.common.system import ROOT, give_to

_USUAL_MODE = 0o666  # of a new file, less what the user's umask takes away
_SHARED_BY_GROUP = stat.S_IRGRP | stat.S_IWGRP
_SHARED_BY_ALL = stat.S_IROTH | stat.S_IWOTH


def owner_of(database: Path) -> tuple[int, int]:
    """Give the user and group that a station's files belong to: the database's, or if those are root, its folder's."""
    database = database.resolve()
    folder = next((parent for parent in database.parents if parent.exists()), database)  # a drive may be missing
    found = [path.stat() for path in (database, folder) if path.exists()]
    user = next((status.st_uid for status in found if status.st_uid != ROOT), ROOT)
    group = next((status.st_gid for status in found if status.st_gid != ROOT), ROOT)
    return user, group


def mode_of(database: Path) -> int | None:
    """Give the database's permissions, or None if there is no such file."""
    try:
        return stat.S_IMODE(database.stat().st_mode)
    except FileNotFoundError:
        return None


def shared_mode(folder: Path) -> int | None:
    """Give the permissions by which all who may replace a file in this folder may write it. None if only its owner."""
    mode = folder.stat().st_mode
    if mode & stat.S_ISVTX or not mode & stat.S_IWGRP:
        return None
    for_others = _SHARED_BY_ALL if mode & stat.S_IWOTH else mode & stat.S_IROTH
    return stat.S_IRUSR | stat.S_IWUSR | _SHARED_BY_GROUP | for_others


def make_file(file: Path, database: Path, mode: int | None = None) -> None:
    """Make an empty file for the owner of the database, unless there is one."""
    user, group = owner_of(database)
    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode or _USUAL_MODE)
    except FileExistsError:
        return
    try:
        give_to(descriptor, user, group, mode)
    finally:
        os.close(descriptor)


def make_folder(folder: Path, database: Path, parents: bool = False) -> None:
    """Make a folder for the owner of the database, unless there is one."""
    if folder.is_dir():
        return
    if parents and folder.parent != folder:
        make_folder(folder.parent, database, parents=True)
    user, group = owner_of(database)
    with suppress(FileExistsError):
        folder.mkdir()
        give_to(folder, user, group)
