"""Readings to records."""

import numpy as np

from daq.common import directions
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import MS_PER_S
from daq.common.flags import Flag
from daq.common.series import Readings, Records


def summarise(readings: Readings, edges: Ints, is_direction: bool = False) -> Records:
    """Make a record for each interval between `edges` (Unix s) that has samples. They must all lie within the edges.

    Rejected samples stay out. Where there are no others, the record is made of them, and is rejected too.
    """
    bounds = np.searchsorted(readings.time_ms, edges * MS_PER_S, side="right")
    has_samples = np.diff(bounds) > 0
    first = bounds[:-1][has_samples]  # each record's first sample, as `reduceat` takes it
    sizes = np.diff(bounds)[has_samples]
    duration = np.diff(edges)[has_samples]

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
        time=edges[1:][has_samples],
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
