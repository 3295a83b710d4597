"""Readings to records."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from daq.common import directions
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import MS_PER_S
from daq.common.flags import Flag
from daq.common.series import Readings, Records

_MOST_JOINED = 2000  # samples of several channels that are summarised at once; more would only cost memory


class _Intervals(NamedTuple):
    """Those that have samples."""

    end: Ints
    duration: Ints
    size: Ints  # how many samples


def _intervals(time_ms: Ints, edges: Ints) -> _Intervals:
    sizes = np.diff(np.searchsorted(time_ms, edges * MS_PER_S, side="right"))
    has_samples = sizes > 0
    return _Intervals(edges[1:][has_samples], np.diff(edges)[has_samples], sizes[has_samples])


def summarise(readings: Readings, edges: Ints, is_direction: bool = False) -> Records:
    """Make a record for each interval between `edges` (Unix s) that has samples. They must all lie within the edges.

    Rejected samples stay out. Where there are no others, the record is made of them, and is rejected too.
    """
    return _summarise(readings, _intervals(readings.time_ms, edges), is_direction)


def summarise_all(
    by_channel: Mapping[str, Readings], edges: Ints, is_direction: Callable[[str], bool]
) -> dict[str, Records]:
    """Summarise each channel. Those that were sampled together are done together, which is faster for few samples."""
    alike: dict[tuple[bytes, bool], list[str]] = defaultdict(list)
    for name, readings in by_channel.items():
        alike[readings.time_ms.tobytes(), is_direction(name)].append(name)
    made = {}
    for (_, are_directions), names in alike.items():
        time_ms = by_channel[names[0]].time_ms
        intervals = _intervals(time_ms, edges)
        count = len(intervals.end)
        together = max(_MOST_JOINED // len(time_ms), 1)
        for first in range(0, len(names), together):
            group = names[first : first + together]
            repeated = _Intervals(*(np.tile(column, len(group)) for column in intervals))
            joined = _summarise(Readings.join([by_channel[name] for name in group]), repeated, are_directions)
            for place, name in enumerate(group):
                made[name] = joined.select(slice(place * count, (place + 1) * count))
    return {name: made[name] for name in by_channel}


def _summarise(readings: Readings, intervals: _Intervals, is_direction: bool) -> Records:
    end, duration, sizes = intervals
    first = np.cumsum(sizes) - sizes  # each record's first sample, as `reduceat` takes it
    known = ~np.isnan(readings.value)
    accepted = known & (readings.flags & Flag.REJECTED == 0)
    any_accepted = np.logical_or.reduceat(accepted, first)
    used = np.where(np.repeat(any_accepted, sizes), accepted, known)
    count = np.add.reduceat(used, first, dtype=np.int64)

    def mean(values: Floats) -> Floats:
        return ratio(np.add.reduceat(np.where(used, values, 0), first), count.astype(float))

    values = np.where(used, readings.value, np.nan)
    minimum = np.fmin.reduceat(values, first)
    maximum = np.fmax.reduceat(values, first)
    value = np.clip(mean(values), minimum, maximum)  # rounding must not take it outside
    std = np.sqrt(mean((values - np.repeat(value, sizes)) ** 2))
    if is_direction:
        east, north = map(mean, directions.components(values))
        value, std = directions.direction_of(east, north), directions.spread_of(east, north)
    is_counted = used & (readings.counted_ms > 0)
    sampled_ms = np.where(is_counted, readings.counted_ms, readings.interval_ms)
    covered = np.add.reduceat(np.where(used, sampled_ms, 0), first) / MS_PER_S
    is_partial = (count > 0) & (covered < duration / 2)
    states_coverage = is_partial
    if is_counted.any():  # a meter's record, times the time that it covers, is exactly what the meter counted
        is_of_meter = np.logical_or.reduceat(is_counted, first)
        rise = np.add.reduceat(np.where(used, values * readings.interval_ms, 0), first) / MS_PER_S
        value = np.where(is_of_meter, ratio(rise, np.minimum(covered, duration)), value)
        minimum = np.minimum(minimum, value)
        maximum = np.maximum(maximum, value)
        states_coverage = is_partial | (is_of_meter & (covered < duration))

    flags = np.bitwise_or.reduceat(readings.flags, first) & ~int(Flag.REJECTED)
    flags[is_partial] |= Flag.PARTIAL
    flags[~any_accepted & (count > 0)] |= Flag.REJECTED
    last_used = np.maximum.reduceat(np.where(used, np.arange(len(used)), 0), first)
    return Records(
        time=end,
        duration=duration,
        value=value,
        minimum=minimum,
        maximum=maximum,
        std=std,
        count=count.astype(float),
        flags=flags,
        covered=np.where(states_coverage, covered, np.nan),
        cold_junction=mean(readings.cold_junction),
        origin=readings.origin[np.maximum(last_used, first)],
    )
