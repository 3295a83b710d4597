"""The part of the history that an analysis reads, and reading it in short transactions."""

import math
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.errors import InputError
from daq.station.station import Station
from daq.store import catalog, grid
from daq.store.source import Source

_STEPS_AT_ONCE = 10_000


def stored_days(database: Source, station: Station, name: str, start: float, end: float) -> tuple[int, int]:
    """(start, end], in whole minutes, cut to the days on which a channel has records."""
    with database.reading() as tx:
        stored = catalog.channels(tx).get(name)
    if not stored or stored.first_record is None or stored.last_record is None:
        raise InputError(f"Channel {name} has no records yet. Collect some with `daq run` or `daq import`.")
    calendar = station.calendar
    first = calendar.start_of(stored.first_record - 1, "day")
    last = calendar.next_edge(stored.last_record - 1, "day")
    if start >= last or end <= first:
        known = f"{calendar.day_of(stored.first_record)} to {calendar.day_of(stored.last_record)}"
        raise InputError(f"Channel {name} has no records in that span. It has them from {known}.")
    return math.floor(max(start, first) / 60) * 60, math.ceil(min(end, last) / 60) * 60


def midnights(station: Station, start: int, end: int) -> Ints:
    """The edges of the days in (start, end]."""
    return np.array([start, *(edge for _, edge in station.calendar.spans(start, end, "day"))])


def means(database: Source, edges: Ints, keys: Collection[grid.Key], least: float = 0.5) -> dict[grid.Key, Floats]:
    """`grid.means` over a span of any length."""
    parts = []
    for first, last in pairwise([*range(0, len(edges) - 1, _STEPS_AT_ONCE), len(edges) - 1]):
        with database.reading() as tx:
            parts.append(grid.means(tx, edges[first : last + 1], keys, least))
    return {key: np.concatenate([part[key] for part in parts]) for key in keys}
