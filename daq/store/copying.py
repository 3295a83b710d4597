"""Writing a copy of the database, which gets its name only when it is whole, verified and on the disk."""

import os
import platform
import re
import sqlite3
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from daq.common.in_use import naming_if_in_use, replace
from daq.common.owner import make_file, mode_of
from daq.store import access

Progress = Callable[[float], None]  # is told the share that is done, from 0 to 1

IS_A_COPY = "is a copy"  # the name of a memo, which the daemon clears

_PAGES_PER_STEP = 4096  # between two reports of progress
_RANDOM_BYTES = 4


def no_progress(_share: float) -> None:
    """Take a report of progress that nobody watches."""


def _maker(database: Path) -> str:
    """Give a mark that tells this station's unfinished copies from those of others in the same folder."""
    return f"{zlib.crc32(os.fsencode(f'{platform.node()} {database.resolve()}')):08x}"


def remove_unfinished(folder: Path, names: str, database: Path) -> None:
    """Remove what a kill has left of this database's copies whose names match the pattern `names`."""
    logs = "|".join(access.LOG_SUFFIXES)
    leftover = re.compile(rf"\.(?:{names})\.part(-{_maker(database)}-[0-9a-f]+)?({logs})?")
    with suppress(PermissionError):  # a folder that may be written but not listed, or another user's file
        for file in folder.iterdir():
            if leftover.fullmatch(file.name):
                file.unlink(missing_ok=True)


@contextmanager
def unfinished(file: Path, database: Path) -> Iterator[Path]:
    """Give a hidden, empty file beside `file`, with the database's owner and permissions. It is removed at the end."""
    remove_unfinished(file.parent, re.escape(file.name), database)
    part = file.with_name(f".{file.name}.part-{_maker(database)}-{os.urandom(_RANDOM_BYTES).hex()}")
    mode = mode_of(database)
    try:
        make_file(part, database, None if mode is None else mode | stat.S_IRUSR | stat.S_IWUSR)
        yield part
    finally:
        with suppress(OSError):
            access.remove(part)


@contextmanager
def _opened(part: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(part, isolation_level=None)) as connection:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # needs no shared memory, which network disks lack
        yield connection


def copy(source: sqlite3.Connection, part: Path, progress: Progress) -> None:
    """Copy what `source` sees in its open transaction."""

    def report(_status: int, pages_left: int, pages: int) -> None:
        progress(1 - pages_left / max(pages, 1))

    source.execute("SELECT count(*) FROM sqlite_master").fetchone()  # begins the view
    with _opened(part) as target:
        source.backup(target, pages=_PAGES_PER_STEP, progress=report)


def mark_closed(part: Path, event: tuple[float, str, str] | None = None) -> None:
    """Note in a copy that it is one, and not a file whose daemon was cut off. `event` is a time, kind and message."""
    with _opened(part) as connection:
        connection.execute("UPDATE station SET is_open = 0 WHERE is_open")
        if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'memos'").fetchone():
            connection.execute("INSERT OR REPLACE INTO memos VALUES (?, 'yes')", (IS_A_COPY,))
        if event:
            connection.execute("INSERT INTO events (time, kind, subject, message) VALUES (?, ?, '', ?)", event)
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # closing would do it too, but hide a failure


def damage_in(connection: sqlite3.Connection) -> str:
    """Read a whole database, and say what is wrong with it. Gives "" if nothing is."""
    [verdict] = connection.execute("PRAGMA quick_check(1)").fetchone()
    return "" if verdict == "ok" else " ".join(verdict.replace("*", "").split())


def numbered(file: Path) -> Iterator[Path]:
    """Give this name, and then others like it without end."""
    yield file
    for number in count(1):
        yield file.with_name(f"{file.stem}-{number}{file.suffix}")


def _flush(part: Path) -> None:
    with part.open("rb+") as written:
        os.fsync(written.fileno())


def flush_folder(folder: Path) -> None:
    """Have new names reach the disk before anything is removed, where the system can do that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def put_in_place(part: Path, file: Path) -> None:
    """Give a finished copy its name, in place of any file that has it."""
    _flush(part)
    with naming_if_in_use(file):
        access.remove_logs(file)  # an old file's log would be applied to the new one
    replace(part, file)
    flush_folder(file.parent)


def put_beside(part: Path, names: Iterator[Path]) -> Path:
    """Give a finished copy the first of these names that is free, and return it."""
    _flush(part)
    while True:
        file = next(names)
        if os.path.lexists(file):
            continue
        access.remove_logs(file)
        try:
            file.hardlink_to(part)  # unlike renaming, this fails if another station has just taken the name
        except FileExistsError:
            continue
        except OSError:  # FAT has no links
            part.rename(file)
        flush_folder(file.parent)
        return file
