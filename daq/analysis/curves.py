"""Series for plotting: a span of any length in a bounded number of points."""

import math
from collections.abc import Sequence

import numpy as np

from daq.common.aggregate import Aggregate
from daq.common.arrays import Floats, Ints
from daq.station.station import Station
from daq.store import catalog, grid, overview
from daq.store.database import Transaction
from daq.store.overview import Series

_POINTS = 1500
_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600)  # s; longer ones come from the hourly overview
_DAYS_BY_THE_HOUR = 70


def extent(tx: Transaction) -> tuple[int, int] | None:
    """From the first record's end to the last one's."""
    ends = [
        end for channel in catalog.channels(tx).values() for end in (channel.first_record, channel.last_record) if end
    ]
    return (min(ends), max(ends)) if ends else None


def curves(
    tx: Transaction, station: Station, keys: Sequence[Series], start: int, end: int, finest: int = 1
) -> tuple[Ints, dict[Series, Floats]]:
    """Edges, and the means between them. A step with under half of its time measured is NaN."""
    calendar = station.calendar
    if end - start <= 4 * 86400:
        least = max((end - start) / _POINTS, min(station.site.record_interval, 60), finest)
        step = next(size for size in _STEPS if size >= least)
        edges = np.arange(start // step * step, end + step, step)
        return edges, dict(zip(keys, grid.means(tx, edges, [grid.key_of(key) for key in keys]).values(), strict=True))
    if end - start <= _DAYS_BY_THE_HOUR * 86400:
        edges = np.arange(calendar.start_of(start, "hour"), end + 3600, 3600)
    else:
        days = calendar.spans(calendar.start_of(start, "day"), calendar.next_edge(end - 1, "day"), "day")
        midnights = [calendar.start_of(start, "day"), *(edge for _, edge in days)]
        edges = np.unique([*midnights[:: math.ceil(len(midnights) / _POINTS)], midnights[-1]])
    table = overview.read(tx, int(edges[0]), int(edges[-1]))
    found = {}
    for key in keys:
        (part := Aggregate(edges)).add(table, int(edges[0]), int(edges[-1]), *key)
        # A day's mean of half its hours would look like a change in the weather.
        found[key] = np.where(part.seconds >= 0.9 * np.diff(edges), part.mean, np.nan)
    return edges, found


def by_day_and_hour(tx: Transaction, station: Station, key: Series, start: int, end: int) -> tuple[list[str], Floats]:
    """Dates, and a row of them for each hour of the local clock."""
    calendar = station.calendar
    table = overview.read(tx, calendar.start_of(start, "day"), calendar.next_edge(end - 1, "day"))
    first, last = (np.datetime64(calendar.day_of(time), "D") for time in (start + 1, end))
    day, hour = np.divmod((table.start + calendar.offsets(table.start)) // 3600, 24)
    cells = np.full((24, int((last - first).astype(int)) + 1), np.nan)
    cells[hour, day - first.astype(int)] = table.get(*key)
    return np.arange(first, last + 1).astype(str).tolist(), cells
