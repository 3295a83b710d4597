"""The power check of ISO 24194: measured over estimated power, in hours of strong and steady sun."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.common.series import Table
from daq.models.collector import collector_power
from daq.models.plane import incidence
from daq.prediction.sky import Sky, sunny_hours
from daq.station.collectors import FlowCollector
from daq.station.station import Station
from daq.store import derived, grid
from daq.store.database import Transaction

LEAST_HOURS = 20  # for a result that the standard accepts

_STEP = 300  # s
_PER_HOUR = 3600 // _STEP
_LEAST_COVERAGE = 0.9


def valid_hours(
    tx: Transaction, station: Station, loop: FlowCollector, start: int, end: int, preloaded: Sequence[Table]
) -> Table:
    """Of the whole hours in (start, end], whose collector records are stored. Formula 2 needs a `diffuse` channel."""
    start, end = sunny_hours(station, start, end)
    edges = np.arange(start, end + 1, _STEP)
    wind = station.first("wind_speed")
    if start == end:
        return Table.of_rows([])
    power, fluid = (loop.name, "power"), (loop.name, "temperature")
    optional = filter(None, (loop.diffuse, loop.shaded, wind.name if wind else None))
    parts = grid.aggregates(tx, edges, [power, fluid, loop.irradiance, loop.ambient, *optional], preloaded=preloaded)

    def by_hour(values: Floats) -> Floats:
        return values.reshape(-1, _PER_HOUR)

    def hourly(values: Floats, key: grid.Key) -> Floats:
        seconds = by_hour(parts[key].seconds).sum(axis=1)
        total = np.nansum(by_hour(values * parts[key].seconds), axis=1)
        return np.where(seconds >= _LEAST_COVERAGE * 3600, ratio(total, seconds), np.nan)

    mean = {key: hourly(part.mean, key) for key, part in parts.items()}
    sky = Sky(station, edges[1:], np.diff(edges))
    total = parts[loop.irradiance].mean
    diffuse = parts[loop.diffuse].mean if loop.diffuse else np.full(len(total), np.nan)
    irradiance, effective = (hourly(part, loop.irradiance) for part in sky.measured_on(loop, total, diffuse))
    beam_only = dataclasses.replace(loop, iam=(1.0,) * 9, b0=0, kd=0)
    beam = hourly(sky.measured_on(beam_only, total, diffuse).effective, loop.irradiance)
    warming = _warming(tx, loop, edges[::_PER_HOUR], preloaded)
    estimated = loop.area * collector_power(
        effective,
        0,
        mean[fluid] - mean[loop.ambient],
        eta0=loop.eta0,
        a1=loop.a1,
        a2=loop.a2,
        a5=loop.a5,
        warming=warming,
    )
    valid = (
        np.isfinite(estimated + mean[power])
        & ((beam >= 600) & np.isfinite(mean[loop.diffuse]) if loop.diffuse else irradiance >= 800)
        & (mean[loop.ambient] >= 5)
        & (np.abs(warming) <= 5 / 3600)
        & (by_hour(incidence(sky.zenith, sky.azimuth, loop.tilt, loop.azimuth)).max(axis=1) <= 80)
        & (~(mean[wind.name] > 10) if wind else True)
        & (mean[loop.shaded] == 0 if loop.shaded else True)
    )
    time = edges[_PER_HOUR::_PER_HOUR][valid]
    columns = {(loop.name, "measured"): mean[power][valid], (loop.name, "estimated"): estimated[valid]}
    return Table(time, np.full(len(time), 3600), columns)


def _warming(tx: Transaction, loop: FlowCollector, hours: Ints, preloaded: Sequence[Table]) -> Floats:
    """K/s, from each hour's first minute to its last. NaN unless the hour has ten records."""
    edges = np.sort(np.concatenate([hours, hours[:-1] + 60, hours[1:] - 60]))
    temperature = grid.means(tx, edges, [(loop.name, "temperature")], 0, preloaded)[loop.name, "temperature"]
    count = np.diff(
        np.searchsorted(
            derived.read(tx, "records", [loop.name], int(hours[0]), int(hours[-1]), ["power"]).time, hours, "right"
        )
    )
    return np.where(
        count >= 10, (temperature[2::3] - temperature[::3]) / np.minimum(3540, 3600 - ratio(3600.0, count)), np.nan
    )


def power_check(tx: Transaction, loop: FlowCollector, edges: Ints) -> dict[str, Floats]:
    """Between `edges`: the slope through the origin of measured on estimated power, with the safety factor."""
    hours = derived.read(tx, "hours", [loop.name], int(edges[0]), int(edges[-1]))
    measured = hours.get(loop.name, "measured")
    estimated = hours.get(loop.name, "estimated") * loop.safety_factor
    period = np.searchsorted(edges, hours.time) - 1
    product, square, count = (
        np.bincount(period, weights, len(edges) - 1).astype(float)
        for weights in (measured * estimated, estimated**2, None)
    )
    return {"power_check": ratio(product, square), "power_check_hours": count}
