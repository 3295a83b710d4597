"""Readings to records."""

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.common.flags import Flag
from daq.common.series import Readings, Records


def summarise(readings: Readings, edges: Ints) -> Records:
    """A record for each interval between `edges` (Unix s) that has samples. They all lie within the edges.

    Rejected samples stay out. Where there are no others, the record is made of them, and is rejected too.
    """
    bounds = np.searchsorted(readings.time_ms, edges * 1000, side="right")
    sizes = np.diff(bounds)
    filled = sizes > 0
    first, sizes = bounds[:-1][filled], sizes[filled]
    duration = np.diff(edges)[filled]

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
    value = np.clip(mean(values), minimum, maximum)
    covered = np.add.reduceat(readings.interval_ms * used, first) / 1000
    partial = (count > 0) & (covered < duration / 2)
    flags = np.bitwise_or.reduceat(readings.flags, first) & ~int(Flag.REJECTED)
    return Records(
        time=edges[1:][filled],
        duration=duration,
        value=value,
        minimum=minimum,
        maximum=maximum,
        std=np.sqrt(mean((values - np.repeat(value, sizes)) ** 2)),
        count=count.astype(float),
        flags=flags | Flag.PARTIAL * partial | Flag.REJECTED * (~any_accepted & (count > 0)),
        covered=np.where(partial, covered, np.nan),
        cold_junction=mean(readings.cold_junction),
        origin=readings.origin[np.maximum(np.maximum.reduceat(np.arange(len(used)) * used, first), first)],
    )
