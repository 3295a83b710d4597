"""Each channel's newest record. One that is dated after now is not yet the newest."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from daq.common.constants import DAY_S, MINUTE_S
from daq.station.station import Station
from daq.store import catalog, records
from daq.store.database import Transaction

_LOOKS_BACK_S = (2 * MINUTE_S, 120 * MINUTE_S, 7 * DAY_S)  # in turn, for a channel that has records in the future


class Latest(NamedTuple):
    """Holds the newest value of a channel."""

    time: float
    spacing: float  # s from one value to the next
    value: float  # NaN if missing or rejected
    flags: int


def latest_records(tx: Transaction, station: Station, now: float) -> dict[str, Latest]:
    """Give the newest record of each of the station file's channels that has one."""
    names_by_end = defaultdict(list)
    for name, stored in catalog.channels(tx).items():
        if name in station.channels and stored.last_record is not None:
            names_by_end[min(stored.last_record, _end_of_present(station, name, now))].append(name)
    found: dict[str, Latest] = {}
    for end, names in names_by_end.items():
        for span_s in (1, *_LOOKS_BACK_S):
            if missing := [name for name in names if name not in found]:
                found |= _last_in(tx, missing, end - span_s, end)
    return found


def _end_of_present(station: Station, name: str, now: float) -> int:
    """Give the latest stamp that a channel's live record can have. A logger's clock may be somewhat ahead."""
    device = station.devices.get(station.channels[name].device or "")
    return math.floor(now + (device.settings.furthest_ahead_s if device else 0))


def _last_in(tx: Transaction, names: list[str], start: int, end: int) -> dict[str, Latest]:
    table = records.read(tx, start, end, names, ("value", "flags"))
    found = {}
    for name in names:
        flags = table.get(name, "flags")
        rows = np.flatnonzero(np.isfinite(flags))
        if len(rows) > 0:
            shortest = rows[np.argmax(table.time[rows])]  # the first of those that end last
            found[name] = Latest(
                time=int(table.time[shortest]),
                spacing=float(table.duration[shortest]),
                value=float(table.get(name)[shortest]),
                flags=int(flags[shortest]),
            )
    return found
