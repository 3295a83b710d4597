"""A copy of the last station file that the daemon ran by, with which a service goes on after a mistake."""

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

from daq.common.errors import DaqError
from daq.common.owner import make_file
from daq.station.load import load_station
from daq.station.station import Station

_PRIVATE = 0o600  # the file may hold passwords
_DATABASE_KEY = re.compile(r"""^\s*database\s*=\s*["']?([^"'\r\n#]+)""", re.MULTILINE)


def _name(file: Path) -> str:
    """Name the copy so that stations can share a folder."""
    return f".{file.name}.last-good-{zlib.crc32(os.fsencode(file.resolve())):08x}"


def keep(station: Station) -> None:
    """Copy the station file beside itself and beside the database, as far as those folders can be written."""
    try:
        content = station.file.read_bytes()
        if load_station(station.file, content).document != station.document:
            return  # it has been edited again
    except (OSError, DaqError):
        return
    for folder in {station.file.resolve().parent, station.database.resolve().parent}:
        copy = folder / _name(station.file)
        with suppress(OSError):
            if copy.read_bytes() == content:
                continue
        with suppress(OSError):
            _write_privately(copy, content, station.database)


def _write_privately(copy: Path, content: bytes, database: Path) -> None:
    unfinished = copy.with_name(f"{copy.name}.part")
    unfinished.unlink(missing_ok=True)
    make_file(unfinished, database, _PRIVATE)
    with unfinished.open("wb") as out:
        out.write(content)
        out.flush()
        os.fsync(out.fileno())
    unfinished.replace(copy)


def find(file: Path) -> Station | None:
    """Give the station as this file last described it to a daemon, if that is known."""
    copies = []
    for folder in _folders(file):
        with suppress(OSError):
            copy = folder / _name(file)
            copies.append((copy.stat().st_mtime_ns, copy.read_bytes()))
    for _, content in sorted(copies, reverse=True):
        with suppress(DaqError):
            return load_station(file, content)
    return None


def _folders(file: Path) -> list[Path]:
    """List where the database may be, although the file cannot be read. The service starts in that folder."""
    databases = [file.with_suffix(".db")]
    with suppress(OSError, RuntimeError, ValueError):
        for named in _DATABASE_KEY.findall(file.read_text("utf-8", errors="replace")):
            databases.append((file.parent / Path(named.strip()).expanduser()).resolve())
    return [file.resolve().parent, Path(), *(database.resolve().parent for database in databases)]
