"""The clear sky in the plane of each irradiance sensor. Only the horizontal one is stored."""

import math

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.prediction.air import AirReader
from daq.prediction.sky import Sky
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store.database import Transaction
from daq.store.derived import SKY

_LONGEST_STEP_S = 15 * MINUTE_S  # for which the sky of its middle may stand
_AT_ONCE_S = 31 * DAY_S  # whose records are in memory together
_HOURLY_AFTER_S = 2 * 366 * DAY_S  # a longer span goes by the hour, to save memory


def short_steps(edges: Ints) -> Ints:
    """Cut the periods between `edges` into steps that are short enough for `by_step`."""
    if np.diff(edges).max() <= _LONGEST_STEP_S:
        return edges
    step_s = HOUR_S if edges[-1] - edges[0] > _HOURLY_AFTER_S else _LONGEST_STEP_S
    return np.union1d(np.arange(edges[0], edges[-1], step_s), edges)


def by_step(tx: Transaction, station: Station, steps: Ints, now: float) -> dict[str, Floats]:
    """Give what each irradiance channel would read, or NaN where that is not known. `SKY` is the horizontal.

    For the future, the air stays as it is now.
    """
    middles = (steps[:-1] + steps[1:]) // 2
    found = {SKY: np.full(len(middles), np.nan)}
    for start, end, version in station.versions(int(steps[0]), int(steps[-1])):
        rows = np.flatnonzero((middles > start) & (middles <= end))
        if not len(rows):
            continue
        reader = AirReader(version)
        batch = (middles[rows] - middles[rows[0]]) // _AT_ONCE_S
        for inside in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
            air = reader.read(tx, np.minimum(steps[1:][inside], math.ceil(now)))
            sky = Sky(version, middles[inside], np.zeros_like(middles[inside]), air)
            found[SKY][inside] = sky.ghi_clear
            for name, channel in version.channels.items():
                if channel.measurand.is_irradiance:
                    found.setdefault(name, np.full(len(middles), np.nan))[inside] = _clear_for(sky, version, channel)
    return found


def means(tx: Transaction, station: Station, edges: Ints, now: float) -> dict[str, Floats]:
    """Average `by_step` over the periods between `edges`."""
    steps = short_steps(edges)
    first_steps = np.searchsorted(steps, edges[:-1])
    return {
        name: np.add.reduceat(values * np.diff(steps), first_steps) / np.diff(edges)
        for name, values in by_step(tx, station, steps, now).items()
    }


def _clear_for(sky: Sky, station: Station, channel: Channel) -> Floats:
    """A `poa` channel that states no plane lies in that of the collector which uses it."""
    if channel.quantity == "poa" and not channel.plane:
        planes = {station.sensor_plane(one) for one in station.collectors.values() if one.irradiance == channel.name}
        if len(planes) == 1:
            return sky.clear_on(*planes.pop())
    return sky.clear_for(channel)
