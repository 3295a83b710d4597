"""Copies of the database, and what becomes of a damaged one."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from daq.common.errors import DaqError
from daq.station.calibration import Calibration
from daq.store import catalog
from daq.store.database import DamagedError, Database, StoreError

_LOG_SUFFIXES = ("-wal", "-shm", "-journal")  # of the files that SQLite keeps beside a database


def back_up(source: Path, file: Path, progress: Callable[[float], None] = lambda _: None) -> None:
    """Copy the database to `file`, which appears only when the copy is whole, verified and on the disk."""
    unfinished = file.with_name(f".{file.name}.part")
    try:
        _remove(unfinished)
        with Database(source) as database:
            try:
                database.copy_to(unfinished, progress)
            except DamagedError:
                raise
            except StoreError as error:
                raise DaqError(
                    f"Cannot write {file}: {error.__cause__}. Check its folder and the free space."
                ) from None
        _verify(unfinished, source)
        with unfinished.open("rb+") as written:
            os.fsync(written.fileno())
        _remove_logs(file)  # an old file's log would be applied to the new one
        unfinished.replace(file)
    finally:
        _remove(unfinished)


def _verify(copy: Path, source: Path) -> None:
    """Check a copy. If it is damaged, the error says whether its source is, or only the copy."""
    try:
        with Database(copy) as database:
            database.verify()
    except DamagedError:
        with Database(source) as database:
            database.verify()
        raise DaqError(f"The copy in {copy.parent} came out damaged. Check that disk, or choose another.") from None


def _remove_logs(file: Path) -> None:
    for suffix in _LOG_SUFFIXES:
        Path(f"{file}{suffix}").unlink(missing_ok=True)


def _remove(file: Path) -> None:
    _remove_logs(file)
    file.unlink(missing_ok=True)


def set_aside(path: Path, stamp: str) -> tuple[Path, dict[str, Calibration]]:
    """Rename a damaged database. Gives its new name, and the newest calibrations if they can still be read."""
    path = path.resolve()
    calibrations = _salvage_calibrations(path)
    new_path = path.with_name(f"{path.stem}.damaged-{stamp}{path.suffix}")
    number = 0
    while new_path.exists():
        number += 1
        new_path = path.with_name(f"{path.stem}.damaged-{stamp}-{number}{path.suffix}")
    for suffix in (*_LOG_SUFFIXES, ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{new_path}{suffix}")
    return new_path, calibrations


def _salvage_calibrations(path: Path) -> dict[str, Calibration]:
    newest = {}
    with suppress(StoreError, ValueError, LookupError, TypeError), Database(path) as database, database.reading() as tx:
        for name, history in catalog.calibrations(tx).items():
            _, newest[name] = history[-1]
    return newest
