"""Each channel's newest record."""

from typing import NamedTuple

import numpy as np

from daq.station.station import Station
from daq.store import catalog, records
from daq.store.database import Transaction


class Latest(NamedTuple):
    time: float
    spacing: float
    value: float  # NaN if missing or rejected
    flags: int


def latest_records(tx: Transaction, station: Station) -> dict[str, Latest]:
    newest = {name: c.last_record for name, c in catalog.channels(tx).items() if name in station.channels}
    found = {}
    for time in filter(None, set(newest.values())):
        names = [name for name in newest if newest[name] == time]
        table = records.read(tx, time - 1, time, names, ("value", "flags"))
        for name in names:
            for row in np.flatnonzero(np.isfinite(flags := table.get(name, "flags")))[:1]:
                found[name] = Latest(time, float(table.duration[row]), float(table.get(name)[row]), int(flags[row]))
    return found
