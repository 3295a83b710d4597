"""The part of the history that an analysis reads, and reading it in short transactions."""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S, MINUTE_S
from daq.common.errors import InputError
from daq.station.calendar import Calendar
from daq.station.station import Station
from daq.store import catalog, grid, records
from daq.store.database import Transaction
from daq.store.source import Source

_STEPS_AT_ONCE = 10_000
_OPEN_RECORD_S = HOUR_S  # by which the stamp of a record that is still being made may be ahead


def extent(tx: Transaction, now: float = math.inf) -> tuple[int, int] | None:
    """Find the ends of the first record and of the newest. Those after `now` count only if there are no others."""
    ends = [
        end for channel in catalog.channels(tx).values() for end in (channel.first_record, channel.last_record) if end
    ]
    if not ends:
        return None
    if max(ends) > now + _OPEN_RECORD_S and (so_far := records.span(tx, -math.inf, now + _OPEN_RECORD_S)):
        return min(ends), so_far[1]
    return min(ends), max(ends)


def horizon(start: float, end: float, now: float) -> float:
    """Give the time up to which records count: `now`, unless a span is asked for that names the future."""
    return max(end, now) if math.isfinite(end) or start >= now else now


def stored_days(database: Source, station: Station, name: str, start: float, end: float) -> tuple[int, int]:
    """Cut (start, end] to the days on which a channel has records, and widen it to whole minutes."""
    with database.reading() as tx:
        stored = catalog.channels(tx).get(name)
    if not stored or stored.first_record is None or stored.last_record is None:
        raise InputError(f"Channel {name} has no records yet. Collect some with `daq run` or `daq import`.")
    calendar = station.calendar
    first, last = whole_days(calendar, stored.first_record - 1, stored.last_record)
    if start >= last or end <= first:
        known = f"{calendar.day_of(stored.first_record)} to {calendar.day_of(stored.last_record)}"
        raise InputError(f"Channel {name} has no records in that span. It has them from {known}.")
    return math.floor(max(start, first) / MINUTE_S) * MINUTE_S, math.ceil(min(end, last) / MINUTE_S) * MINUTE_S


def whole_days(calendar: Calendar, start: float, end: float) -> tuple[int, int]:
    """Widen (start, end] to midnights."""
    return calendar.start_of(start, "day"), calendar.next_edge(end - 1, "day")


def to_midnights(calendar: Calendar, start: float, end: float) -> tuple[float, float]:
    """Do as `whole_days`, for a span that may be open at either end."""
    return (
        calendar.start_of(start, "day") if math.isfinite(start) else start,
        calendar.next_edge(end - 1, "day") if math.isfinite(end) else end,
    )


def chunks(tx: Transaction, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Cut (start, end] into spans whose records can be read at once."""
    while start < end:
        chunk_end = records.wide_chunk_end(tx, start, end)
        yield start, chunk_end
        start = chunk_end


def means(database: Source, edges: Ints, keys: Collection[grid.Key], least: float = 0.5) -> dict[grid.Key, Floats]:
    """Read `grid.means` over a span of any length, in short transactions."""
    step_count = len(edges) - 1
    pieces = []
    for first in range(0, step_count, _STEPS_AT_ONCE):
        with database.reading() as tx:
            pieces.append(grid.means(tx, edges[first : first + _STEPS_AT_ONCE + 1], keys, least))
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in keys}


def seconds_by_step(tx: Transaction, steps: Ints, seconds: Mapping[grid.Key, float]) -> dict[grid.Key, Floats]:
    """Say in which steps lie the `seconds` for which each series was measured. Only one with gaps has to be read."""
    length = steps[-1] - steps[0]
    found = {key: np.diff(steps) * (total / length) for key, total in seconds.items()}
    if with_gaps := [key for key, total in seconds.items() if 0 < total < length]:
        found |= {key: total.seconds for key, total in grid.aggregates(tx, steps, with_gaps).items()}
    return found
