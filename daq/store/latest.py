"""Each channel's newest record."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from daq.station.station import Station
from daq.store import catalog, records
from daq.store.database import Transaction


class Latest(NamedTuple):
    """Holds the newest value of a channel."""

    time: float
    spacing: float  # s from one value to the next
    value: float  # NaN if missing or rejected
    flags: int


def latest_records(tx: Transaction, station: Station) -> dict[str, Latest]:
    """Give the newest record of each of the station file's channels that has one."""
    names_by_time = defaultdict(list)
    for name, channel in catalog.channels(tx).items():
        if name in station.channels and channel.last_record is not None:
            names_by_time[channel.last_record].append(name)
    found = {}
    for time, names in names_by_time.items():
        table = records.read(tx, time - 1, time, names, ("value", "flags"))
        for name in names:
            flags = table.get(name, "flags")
            rows = np.flatnonzero(np.isfinite(flags))
            if len(rows) > 0:
                shortest = rows[0]
                found[name] = Latest(
                    time=time,
                    spacing=float(table.duration[shortest]),
                    value=float(table.get(name)[shortest]),
                    flags=int(flags[shortest]),
                )
    return found
