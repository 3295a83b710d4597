"""The copy that is kept of a database before its format is upgraded, with which the older release can go on."""

import errno
import shutil
import sqlite3
from contextlib import closing
from itertools import takewhile
from pathlib import Path

from daq.common.system import notify_systemd
from daq.store import access, copying

_MORE_TIME_TO_START = "EXTEND_TIMEOUT_USEC=3600000000"  # an hour, for a large file on a slow card
_ROOM_TO_UPGRADE_BYTES = 2**20

# Whatever is recorded, imported or entered changes one of these.
_SUMMARY = """
SELECT (SELECT user_version FROM pragma_user_version),
    (SELECT count(*) || ' ' || total(time) FROM events),
    (SELECT count(*) || ' ' || total(stamp % 1000003) FROM touched),
    (SELECT count(*) || ' ' || total(time_ms % 1000003) FROM scans),
    (SELECT count(*) || ' ' || total(lifted) FROM notes),
    (SELECT count(*) FROM records), (SELECT count(*) FROM undated_scans), (SELECT count(*) FROM sample_blocks),
    (SELECT count(*) FROM calibrations), (SELECT count(*) FROM changes)
"""


def name_of(database: Path, version: int) -> Path:
    return database.with_name(f"{database.stem}.format-{version}{database.suffix}")


def keep(database: Path, version: int) -> Path:
    """Copy the database, unless an earlier attempt has, and return the copy. No file is overwritten.

    The caller holds the write lock, so that the copy lacks nothing. Raises `OSError` if it cannot be written.
    """
    file = name_of(database, version)
    with closing(sqlite3.connect(database, isolation_level=None)) as source:
        source.execute("BEGIN")
        for earlier in takewhile(Path.exists, copying.numbered(file)):
            if _is_whole_copy(earlier, source):
                return earlier
        notify_systemd(_MORE_TIME_TO_START)
        [size] = source.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
        with copying.unfinished(file, database) as part:
            if shutil.disk_usage(part).free < size + _ROOM_TO_UPGRADE_BYTES:
                raise OSError(errno.ENOSPC, "there is no room")
            copying.copy(source, part, copying.no_progress)
            copying.mark_closed(part)
            if not _is_whole_copy(part, source):
                _raise_if_damaged(source)
                raise OSError(errno.EIO, "it came out damaged")
            return copying.put_beside(part, copying.numbered(file))


def _is_whole_copy(file: Path, source: sqlite3.Connection) -> bool:
    summary = source.execute(_SUMMARY).fetchone()
    try:
        with closing(access.connect(access.read_only(file.resolve()))) as copy:
            return bool(copy.execute(_SUMMARY).fetchone() == summary and not copying.damage_in(copy))
    except sqlite3.DatabaseError:
        return False


def _raise_if_damaged(source: sqlite3.Connection) -> None:
    if damage := copying.damage_in(source):
        error = sqlite3.DatabaseError(damage)
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error
