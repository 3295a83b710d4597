"""Copies of the database, and what becomes of a damaged one."""

import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from daq.common.errors import DaqError
from daq.common.in_use import naming_if_in_use
from daq.station.calibration import Calibration
from daq.store import access, catalog, copying, holdings
from daq.store.copying import Progress, no_progress
from daq.store.database import DamagedError, Database, StoreError

T = TypeVar("T")


def back_up(source: Path, file: Path, progress: Progress = no_progress) -> Path | None:
    """Copy the database to `file`, which appears only when the copy is whole, verified and on the disk.

    A file of that name that may hold more is renamed. Returns its new name.
    """
    file = file.resolve()
    kept = None
    with Database(source, upgrade=False) as database, verified_copy(database, file, source, progress) as part:
        if file.exists() and file.stat().st_size > 0 and not may_go(file, database):
            kept = move_aside(file, "replaced")
        copying.put_in_place(part, file)
    return kept


@contextmanager
def verified_copy(
    source: Database,
    file: Path,
    owner: Path,
    progress: Progress = no_progress,
    event: tuple[float, str, str] | None = None,
) -> Iterator[Path]:
    """Give a hidden copy that is to become `file`. It belongs to whom the database `owner` belongs."""
    with ExitStack() as stack:
        try:
            part = stack.enter_context(copying.unfinished(file, owner))
            source.copy_to(part, progress)
            _verify(part, source)
            copying.mark_closed(part, event)
        except DamagedError:
            raise
        except (StoreError, OSError, sqlite3.OperationalError) as error:
            cause = error.strerror if isinstance(error, OSError) else error.__cause__ or error
            raise DaqError(f"Cannot write {file}: {cause}. Check its folder and the free space.") from error
        yield part


def _verify(copy: Path, source: Database) -> None:
    """Check a copy. If it is damaged, the error says whether its source is, or only the copy."""
    try:
        with Database(copy, read_only=True) as database:
            database.verify()
    except DamagedError:
        source.verify()
        raise DaqError(f"The copy in {copy.parent} came out damaged. Check that disk, or choose another.") from None


def examine(file: Path, question: Callable[[Database], T]) -> T | None:
    """Ask something of a copy, and leave it untouched. Gives None if it is damaged, newer or no database of ours."""
    try:
        with Database(file, read_only=True) as copy:
            return question(copy)
    except (StoreError, OSError, ValueError, zlib.error):
        return None


def may_go(file: Path, database: Database) -> bool:
    """Tell whether `file` is known to hold nothing that the database lacks."""
    return bool(examine(file, lambda copy: not holdings.holds_more(copy, database)))


def set_aside(path: Path, stamp: str) -> tuple[Path, dict[str, Calibration]]:
    """Rename a damaged database. Gives its new name, and the newest calibrations if they can still be read."""
    path = path.resolve()
    calibrations = _salvage_calibrations(path)
    return move_aside(path, f"damaged-{stamp}"), calibrations


def move_aside(path: Path, mark: str) -> Path:
    """Give a database and its logs a free name that has `mark` in it, and return that."""
    names = copying.numbered(path.with_name(f"{path.stem}.{mark}{path.suffix}"))
    new_path = next(name for name in names if not name.exists())
    with naming_if_in_use(path), ExitStack() as undo:  # all or none, since a log holds some of the data
        for suffix in (*access.LOG_SUFFIXES, ""):
            old = Path(f"{path}{suffix}")
            with suppress(FileNotFoundError):
                undo.callback(old.rename(f"{new_path}{suffix}").rename, old)
        undo.pop_all()
    return new_path


def _salvage_calibrations(path: Path) -> dict[str, Calibration]:
    newest = {}
    unreadable = suppress(StoreError, ValueError, LookupError, TypeError)
    with unreadable, Database(path, upgrade=False) as database, database.reading() as tx:
        for name, history in catalog.calibrations(tx).items():
            _, newest[name] = history[-1]
    return newest
