"""Whether a copy holds anything that the database lacks.

Events, notes and changes are only ever added. So a copy whose rows of these are all in the database is an earlier
state of it, while a new, restored, cloned or foreign database has gone another way. What an earlier state holds
beyond the database was removed on purpose if `daq undo` or `keep_samples` accounts for it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Select, func, select

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import MINUTE_S, MS_PER_S
from daq.store import catalog, records, samples
from daq.store.database import Database, Transaction
from daq.store.schema import calibrations, changes, events, imports, notes, sample_blocks, scans, touched

_LAST_SAMPLES_MS = 5 * MINUTE_S * MS_PER_S  # that are compared value by value; records stand for the earlier ones
_NEWEST_ROWS = 1000  # of a table, that are compared; two histories that have parted do not meet again
_FARTHEST_S = 2**40  # from 1970

_Spans = list[tuple[float, float]]

_EVENTS = select(events.c.id, events.c.time, events.c.kind, events.c.message)
_NOTES = select(notes.c.id, notes.c.entered)
_CHANGES = select(changes.c.id, changes.c.start)
_CORRECTIONS = select(calibrations.c.entered).where(calibrations.c.source != catalog.FROM_FILE)


def position(copy: Database) -> tuple[int, int]:
    """Give numbers by which the earlier states of one database sort from old to new, whatever its clock said."""
    with copy.reading() as tx:
        return tx.scalar(select(func.max(events.c.id))) or 0, tx.scalar(select(func.max(touched.c.sequence))) or 0


def is_earlier_state(copy: Database, database: Database) -> bool:
    return all(_has_rows(database, copy, query) for query in (_EVENTS, _NOTES, _CHANGES))


def _has_rows(database: Database, copy: Database, query: Select[Any]) -> bool:
    number = query.selected_columns.id
    with copy.reading() as tx:
        wanted = tx.rows(query.order_by(number.desc()).limit(_NEWEST_ROWS))
    if not wanted:
        return True
    with database.reading() as tx:
        return set(wanted) <= set(tx.rows(query.where(number.between(wanted[-1][0], wanted[0][0]))))


def holds_more(copy: Database, database: Database) -> bool:
    """Tell whether anything would be lost with the copy, were it only an event."""
    return not is_earlier_state(copy, database) or bool(further_data(copy, database))


def further_data(copy: Database, database: Database) -> list[str]:
    """Name the kinds of data of which the copy holds some that the database lacks."""
    with copy.reading() as tx:
        corrections = set(tx.rows(_CORRECTIONS))
        imported_before = _imports(tx)
    with database.reading() as tx:
        corrections -= set(tx.rows(_CORRECTIONS))
        imported_since = _imports(tx) - imported_before
    replaced = [(start, until) for _, start, until, _ in imported_since]
    undone = [(start, until) for _, start, until, state in imported_since if state != "stored"]
    found = {
        "records": _has_further_records(copy, database, undone),
        "samples": _has_further_samples(copy, database, replaced),
        "notes": not _has_rows(database, copy, _NOTES),
        "calibrations": bool(corrections),
        "changes to the past": not _has_rows(database, copy, _CHANGES),
    }
    return [kind for kind, is_further in found.items() if is_further]


def _imports(tx: Transaction) -> set[tuple[int, float, float, str]]:
    if tx.is_outdated:
        return set()
    query = select(imports.c.id, imports.c.start, imports.c.until, imports.c.state)
    return set(tx.rows(query.where(imports.c.start.is_not(None))))


def _meet(starts: Floats | Ints, ends: Floats | Ints, spans: _Spans) -> Bools:
    """Tell for each interval whether it meets one of the spans."""
    found = np.zeros(len(ends), bool)
    for start, until in spans:
        found |= (ends >= start) & (starts <= until)
    return found


def _has_further_records(copy: Database, database: Database, undone: _Spans) -> bool:
    """Look for a record in whose time the database has none. One of another length may have replaced it."""
    for start, end in records.chunks(copy, -_FARTHEST_S, _FARTHEST_S):
        with copy.reading() as tx:
            theirs = records.intervals(tx, start, end)
        if len(theirs.time) == 0:
            continue
        starts = theirs.time - theirs.duration
        with database.reading() as tx:
            reach = catalog.state(tx).longest_record
            ours = records.intervals(tx, int(starts.min()), int(theirs.time.max()) + reach)
        begun_before_its_end = np.searchsorted(np.sort(ours.time - ours.duration), theirs.time, side="left")
        over_by_its_start = np.searchsorted(ours.time, starts, side="right")
        is_covered = begun_before_its_end > over_by_its_start
        if not (is_covered | _meet(starts, theirs.time, undone)).all():
            return True
    return False


def _has_further_samples(copy: Database, database: Database, replaced: _Spans) -> bool:
    """Compare the copy's last samples, in which a clone differs even if it has recorded at the same times."""
    with copy.reading() as tx:
        end = max(tx.scalar(select(func.max(time))) or 0 for time in (scans.c.time_ms, sample_blocks.c.last_ms))
        theirs = _timed_values(tx, end - _LAST_SAMPLES_MS, end)
    with database.reading() as tx:
        ours = _timed_values(tx, end - _LAST_SAMPLES_MS, end)
        thinned = (-_FARTHEST_S, catalog.state(tx).samples_from or -_FARTHEST_S)
    lacking_s = np.setdiff1d(theirs, ours).real / MS_PER_S
    return not _meet(lacking_s, lacking_s, [thinned, *replaced]).all()


def _timed_values(tx: Transaction, start_ms: int, end_ms: int) -> NDArray[np.complex128]:
    """Give each sample that has a value as one number: its time is the real part, and its value the imaginary."""
    found = [np.empty(0, complex)]
    for some in samples.read(tx, start_ms, end_ms):
        rows, columns = np.nonzero(np.isfinite(some.values))
        found.append(some.time_ms[rows] + 1j * some.values[rows, columns])
    return np.concatenate(found)
