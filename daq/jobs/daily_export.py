"""The job that writes a file for each day. It runs in a process of its own.

The database notes a digest of each file that it writes, and replaces no other. So a new, restored or foreign
database never overwrites a fuller file.
"""

import hashlib
import json
import os
from datetime import timedelta
from pathlib import Path

from daq.common.formats import EXTENSIONS
from daq.common.in_use import FileInUseError, naming_if_in_use, replace
from daq.common.owner import make_folder
from daq.common.whole_file import whole_file
from daq.jobs.copies import Copied, listed
from daq.station.station import Station
from daq.store import memos, records, versions
from daq.store.copying import numbered
from daq.store.database import Database

_DAY = timedelta(days=1)
_DIGESTS = "daily files"  # the name of a memo
_DIGESTS_KEPT = 64
_SAME_SIZE = 0.99  # a workbook or NetCDF file of the same rows differs by a few bytes


def export_days(station: Station, last_run: float | None, now: float) -> Copied:
    """Write each day that has ended since the last run, and the day before them again, for a logger's late records.

    A file that is in use fails the job, so that it is tried again, but only after the other days are written.
    """
    assert station.export
    folder = station.export.folder
    extension = EXTENSIONS[station.export.format][0]
    make_folder(folder, station.database)
    written = None
    spared = []
    in_use = None
    with Database(station.database) as database:
        with database.reading() as tx:
            calendar = versions.dated(tx, station).calendar
        day = calendar.day_of(now if last_run is None else min(last_run, now)) - _DAY
        while calendar.midnight(day + _DAY) <= now:
            start, end = calendar.day_span(day)
            with database.reading() as tx:
                has_records = bool(records.span(tx, start, end))
            if has_records:
                file = folder / f"{station.database.stem}-{day}{extension}"
                was_exported = last_run is not None and last_run >= end
                try:
                    written = _export_day(database, station, (start, end), file, was_exported)
                except FileInUseError as error:
                    in_use = error
                else:
                    if written != file:
                        spared.append(file)
            day += _DAY
    if in_use:
        raise in_use
    if not spared:
        return Copied(written)
    warning = (
        f"Daily files in {folder} were not written from this database, and may hold more: {listed(spared)}. "
        "They are kept, and the new ones have a number after the date. "
        "If they are another station's, give each its own folder."
    )
    return Copied(written, warning)


def _export_day(database: Database, station: Station, span: tuple[int, int], file: Path, was_exported: bool) -> Path:
    """Write a day to `file`, or to a name like it if that file is not ours. Returns the name."""
    from daq.exchange import writing
    from daq.exchange.export import Export

    settings = station.export
    assert settings
    with database.reading() as tx:
        noted: list[str] = json.loads(memos.get(tx, _DIGESTS) or "[]")
    new = file.with_name(f".{file.name}.{os.getpid()}.new")
    try:
        with whole_file(new) as out:
            writing.write(Export(database, station, settings.every, *span, stats=settings.stats), settings.format, out)
        digest = _digest(new)
        ours = {*noted, digest}
        # A version that noted no digests has written the last file before an upgrade.
        if not noted and was_exported and file.exists() and new.stat().st_size >= _SAME_SIZE * file.stat().st_size:
            ours.add(_digest(file))
        target = next(name for name in numbered(file) if not name.exists() or _digest(name) in ours)
        old = _digest(target) if target.exists() else None
        others = [other for other in noted if other not in (old, digest)]
        _note(database, [*others, *filter(None, [old]), digest])
        if old != digest:
            replace(new, target.resolve())
        _note(database, [*others, digest])
    except FileInUseError:
        _note(database, noted)  # or hourly tries would crowd out the digest of the file that is in use
        raise
    finally:
        new.unlink(missing_ok=True)
    return target


def _note(database: Database, digests: list[str]) -> None:
    with database.writing() as tx:
        memos.put(tx, _DIGESTS, json.dumps(digests[-_DIGESTS_KEPT:]))


def _digest(file: Path) -> str:
    with naming_if_in_use(file), file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
