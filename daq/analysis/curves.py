"""Series for plotting: a span of any length in a bounded number of points."""

import math
from collections.abc import Sequence

import numpy as np

from daq.analysis import span
from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.station.station import Station
from daq.store import grid, overview
from daq.store.database import Transaction
from daq.store.overview import Series

_POINTS = 1500
_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600)  # s; longer ones come from the hourly overview
_MOST_DAYS_FROM_RECORDS = 4
_MOST_DAYS_BY_THE_HOUR = 70
_LEAST_COVERAGE = 0.9  # of an hour or a day; a mean of half a day's hours would look like a change in the weather
_HOURS_PER_DAY = DAY_S // HOUR_S


def curves(
    tx: Transaction, station: Station, keys: Sequence[Series], start: int, end: int, finest: int = 1
) -> tuple[Ints, dict[Series, Floats]]:
    """Choose edges, and read the means between them. A step of which too little was measured is NaN."""
    if end - start <= _MOST_DAYS_FROM_RECORDS * DAY_S:
        least = max((end - start) / _POINTS, min(station.site.record_interval, MINUTE_S), finest)
        step = min(size for size in _STEPS if size >= least)
        edges = np.arange(start // step * step, end + step, step)
        means = grid.means(tx, edges, [grid.key_of(key) for key in keys])
        return edges, dict(zip(keys, means.values(), strict=True))
    edges = _hours_or_days(station, start, end)
    first = int(edges[0])
    last = int(edges[-1])
    table = overview.read(tx, first, last)
    found = {}
    aggregates = grid.empty_aggregates(tx, edges, [grid.key_of(key) for key in keys])
    for key in keys:
        aggregate = aggregates[grid.key_of(key)]
        aggregate.add(table, first, last, *key)
        found[key] = np.where(aggregate.seconds >= _LEAST_COVERAGE * np.diff(edges), aggregate.mean, np.nan)
    return edges, found


def _hours_or_days(station: Station, start: int, end: int) -> Ints:
    calendar = station.calendar
    if end - start <= _MOST_DAYS_BY_THE_HOUR * DAY_S:
        return np.arange(calendar.start_of(start, "hour"), end + HOUR_S, HOUR_S)
    midnights = calendar.edges(*span.whole_days(calendar, start, end), "day")
    days_per_point = math.ceil(len(midnights) / _POINTS)
    return np.union1d(midnights[::days_per_point], midnights[-1:])


def by_day_and_hour(tx: Transaction, station: Station, key: Series, start: int, end: int) -> tuple[list[str], Floats]:
    """List the dates, and read a table with a column for each and a row for each hour of the local clock."""
    calendar = station.calendar
    table = overview.read(tx, *span.whole_days(calendar, start, end))
    first = np.datetime64(calendar.day_of(start + 1), "D")
    last = np.datetime64(calendar.day_of(end), "D")
    dates = np.arange(first, last + np.timedelta64(1, "D"))
    day, hour = np.divmod((table.start + calendar.offsets(table.start)) // HOUR_S, _HOURS_PER_DAY)
    cells = np.full((_HOURS_PER_DAY, len(dates)), np.nan)
    cells[hour, day - first.astype(int)] = table.get(*key)
    return dates.astype(str).tolist(), cells
