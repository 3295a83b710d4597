"""The power check of ISO 24194: measured over estimated power, in hours of strong and steady sun."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from daq.collectors.base import NO_ANGLE_MODIFIER, Collector
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import HOUR_S, MINUTE_S
from daq.common.series import Table
from daq.models.plane import incidence
from daq.prediction.sky import Sky, sunny_hours
from daq.station.station import Station
from daq.store import derived, grid
from daq.store.database import Transaction

LEAST_HOURS = 20  # for a result that the standard accepts

_STEP = 300  # s
_STEPS_PER_HOUR = HOUR_S // _STEP

# What the standard asks of a valid hour.
_LEAST_COVERAGE = 0.9
_LEAST_RECORDS = 10
_LEAST_GLOBAL, _LEAST_BEAM = 800, 600  # W/m², for formula 1 and formula 2
_LEAST_AMBIENT = 5  # °C
_FASTEST_WARMING = 5 / HOUR_S  # K/s
_WIDEST_ANGLE = 80  # ° of incidence
_STRONGEST_WIND = 10  # m/s


def valid_hours(
    tx: Transaction, station: Station, collector: Collector, start: int, end: int, preloaded: Sequence[Table]
) -> Table:
    """Give measured and estimated power in the valid hours of (start, end], whose collector records are stored.

    Formula 2 is used where there is a `diffuse` channel.
    """
    start, end = sunny_hours(station, start, end)
    if start == end or not collector.power_check:
        return Table.of_rows([])
    edges = np.arange(start, end + 1, _STEP)
    hours = edges[::_STEPS_PER_HOUR]
    power = (collector.name, "power")
    fluid = (collector.name, "temperature")
    shaded = collector.power_check.shaded
    anemometer = station.first("wind_speed")
    wind = anemometer.name if anemometer else None
    keys: list[grid.Key] = [power, fluid, collector.irradiance, collector.ambient]
    keys += [name for name in (collector.diffuse_channel, shaded, wind) if name]
    steps = grid.aggregates(tx, edges, keys, preloaded=preloaded)
    mean = {key: _hourly_mean(series.mean, series.seconds) for key, series in steps.items()}

    sky = Sky(station, edges[1:], np.diff(edges))
    total = steps[collector.irradiance].mean
    diffuse = steps[collector.diffuse_channel].mean if collector.diffuse_channel else np.full(len(total), np.nan)
    on_plane = sky.measured_on(collector, total, diffuse)
    sun_seconds = np.where(np.isfinite(on_plane.irradiance), steps[collector.irradiance].seconds, 0)
    warming = _warming(tx, collector, hours, preloaded)
    excess = mean[fluid] - mean[collector.ambient]
    estimated = collector.area * collector.power_per_area(
        _hourly_mean(on_plane.effective, sun_seconds), excess, warming
    )

    valid = np.isfinite(estimated) & np.isfinite(mean[power])
    if collector.diffuse_channel and not station.has_stray_diffuse(collector):
        beam_only = dataclasses.replace(collector, iam=NO_ANGLE_MODIFIER, b0=0, kd=0)
        beam = _hourly_mean(sky.measured_on(beam_only, total, diffuse).effective, sun_seconds)
        valid &= (beam >= _LEAST_BEAM) & np.isfinite(mean[collector.diffuse_channel])
    else:
        valid &= _hourly_mean(on_plane.irradiance, sun_seconds) >= _LEAST_GLOBAL
    valid &= mean[collector.ambient] >= _LEAST_AMBIENT
    valid &= np.abs(warming) <= _FASTEST_WARMING
    valid &= (
        _by_hour(incidence(sky.zenith, sky.azimuth, collector.tilt, collector.azimuth)).max(axis=1) <= _WIDEST_ANGLE
    )
    if wind:
        valid[mean[wind] > _STRONGEST_WIND] = False
    if shaded:
        valid &= mean[shaded] == 0

    time = hours[1:][valid]
    columns = {(collector.name, "measured"): mean[power][valid], (collector.name, "estimated"): estimated[valid]}
    return Table(time, np.full(len(time), HOUR_S), columns)


def _by_hour(by_step: Floats) -> Floats:
    return by_step.reshape(-1, _STEPS_PER_HOUR)


def _hourly_mean(by_step: Floats, seconds: Floats) -> Floats:
    """Weigh the steps by the `seconds` that were measured of each. NaN for an hour with too few."""
    covered = _by_hour(seconds).sum(axis=1)
    integral = np.nansum(_by_hour(by_step * seconds), axis=1)
    return np.where(covered >= _LEAST_COVERAGE * HOUR_S, ratio(integral, covered), np.nan)


def _warming(tx: Transaction, collector: Collector, hours: Ints, preloaded: Sequence[Table]) -> Floats:
    """Give the fluid's rise in K/s, from each hour's first minute to its last. NaN for an hour with few records."""
    fluid = (collector.name, "temperature")
    edges = np.sort(np.concatenate([hours, hours[:-1] + MINUTE_S, hours[1:] - MINUTE_S]))
    first_minute, _, last_minute = grid.means(tx, edges, [fluid], 0, preloaded)[fluid].reshape(-1, 3).T
    ends = derived.read(tx, "records", [collector.name], int(hours[0]), int(hours[-1]), ["power"]).time
    count = np.diff(np.searchsorted(ends, hours, "right"))
    between_middles = HOUR_S - np.maximum(MINUTE_S, ratio(float(HOUR_S), count))
    return np.where(count >= _LEAST_RECORDS, ratio(last_minute - first_minute, between_middles), np.nan)


def power_check(tx: Transaction, station: Station, name: str, edges: Ints) -> dict[str, Floats]:
    """Give, between `edges`, the slope through the origin of measured on estimated power, with the safety factor.

    A type of collector that has no power check gives nothing.
    """
    factors = []  # each with the time after which it holds
    for since, _, version in station.versions():
        collector = version.collectors.get(name)
        if collector and collector.power_check:
            factors.append((since, collector.power_check.safety_factor))
    listed = station.collectors.get(name)
    if not factors and not (listed and listed.power_check):
        return {}
    hours = derived.read(tx, "hours", [name], int(edges[0]), int(edges[-1]))
    measured = hours.get(name, "measured")
    safety_factor = np.full(len(measured), np.nan)
    for since, factor in factors:
        safety_factor[hours.time > since] = factor
    estimated = hours.get(name, "estimated") * safety_factor
    period = np.searchsorted(edges, hours.time) - 1

    def by_period(amounts: Floats) -> Floats:
        return np.bincount(period, amounts, minlength=len(edges) - 1).astype(float)

    return {
        "power_check": ratio(by_period(measured * estimated), by_period(estimated**2)),
        "power_check_hours": by_period(np.ones(len(period))),
    }
