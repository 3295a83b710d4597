"""`daq rename`: before the station file is edited it waits for that, and afterwards it joins the two histories."""

import os

from daq.common.errors import InputError
from daq.history.corrections import open_history
from daq.history.recompute import Recomputer
from daq.station.load import check_name
from daq.station.meaning import NAMED_TABLES
from daq.station.names import Rename
from daq.station.station import Station
from daq.store import catalog, loading, renames
from daq.store.database import Database, Transaction
from daq.store.lock import daemon_is_running
from drivers.common import schema


def rename(station: Station, old: str, new: str, now: float) -> bool:
    """Carry a history to a new name. Returns False if that waits, since the station file still has the old one."""
    check_name(new)
    if old == new:
        raise InputError("The two names are the same. Give the old one, and then the new one.")
    if not station.database.exists():
        raise InputError(f"There is no history yet in {station.database}. Just change the name in the station file.")
    with open_history(station, now) as database:
        with database.writing() as tx:
            wanted = _meant(tx, station, old, new)
            due = [one for one in wanted if old not in station.document.get(one.kind, {})]
            for one in due or wanted:
                if obstacle := renames.obstacle(tx, one):
                    raise InputError(obstacle)
                if due:
                    loading.carry_out(tx, station, one, now)
                else:
                    renames.wait(tx, one)
        Recomputer(database, station).finish()
    return bool(due)


def _meant(tx: Transaction, station: Station, old: str, new: str) -> list[Rename]:
    """Find what has the old name. That may be both a channel and a collector."""
    kinds = [kind for kind in NAMED_TABLES if renames.is_known(tx, kind, old)]
    if not kinds:
        known = [*catalog.channels(tx), *station.over().collectors]
        raise InputError(f"There is no history under the name {schema.quoted(old)}. {schema.suggest(old, known)}")
    possible = [kind for kind in kinds if not {old, new} <= set(station.document.get(kind, {}))]
    if not possible:
        raise InputError(f"The station file has both {old} and {new}. Remove {old} from it, or choose another name.")
    return [Rename(kind, old, new) for kind in possible]


def finish_waiting_renames(station: Station, now: float) -> None:
    """Load the station file if a rename waits for just this edit, and no daemon will see to it."""
    if station.server or not os.access(station.database, os.W_OK) or daemon_is_running(station.database):
        return
    with Database(station.database) as database, database.reading() as tx:
        is_due = any(one.is_made_in(station.document) for one in renames.waiting(tx))
    if is_due:
        with open_history(station, now) as database:
            Recomputer(database, station).finish()
