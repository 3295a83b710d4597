"""Copies of the database, and what becomes of a damaged one."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from daq.common.errors import DaqError
from daq.station.calibration import Calibration
from daq.store import catalog
from daq.store.database import DamagedError, Database, StoreError

_SUFFIXES = ("-wal", "-shm", "-journal", "")


def back_up(source: Path, file: Path, progress: Callable[[float], None] = lambda _: None) -> None:
    """`file` appears only when the copy is whole, verified and on the disk."""
    unfinished = file.with_name(f".{file.name}.part")
    try:
        _remove(unfinished)
        with Database(source) as database:
            try:
                database.copy_to(unfinished, progress)
            except StoreError as error:
                if isinstance(error, DamagedError):
                    raise
                raise DaqError(
                    f"Cannot write {file}: {error.__cause__}. Check its folder and the free space."
                ) from None
        try:
            with Database(unfinished) as copy:
                copy.verify()
        except DamagedError:
            with Database(source) as database:
                database.verify()
            raise DaqError(f"The copy in {file.parent} came out damaged. Check that disk, or choose another.") from None
        with unfinished.open("rb+") as written:
            os.fsync(written.fileno())
        for suffix in _SUFFIXES[:-1]:  # an old file's log would be applied to the new one
            Path(f"{file}{suffix}").unlink(missing_ok=True)
        unfinished.replace(file)
    finally:
        _remove(unfinished)


def _remove(file: Path) -> None:
    for suffix in _SUFFIXES:
        Path(f"{file}{suffix}").unlink(missing_ok=True)


def set_aside(path: Path, stamp: str) -> tuple[Path, dict[str, Calibration]]:
    """Rename a damaged database. Gives its new name, and the newest calibrations if they can still be read."""
    path, calibrations = path.resolve(), {}
    with suppress(StoreError, ValueError, LookupError, TypeError), Database(path) as database, database.reading() as tx:
        calibrations = {name: history[-1][1] for name, history in catalog.calibrations(tx).items()}
    names = (path.with_name(f"{path.stem}.damaged-{stamp}{f'-{n}' * (n > 0)}{path.suffix}") for n in range(10_000))
    kept = next(name for name in names if not name.exists())
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept, calibrations
