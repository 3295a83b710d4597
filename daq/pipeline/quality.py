"""Quality checks. They add flags, and change no value."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES, Limits
from daq.common.series import Records
from daq.models import limits, plane, sun
from daq.models.learning import adaptive
from daq.station.channels import Channel
from daq.station.station import Station

_HOUR = 3600
_DRY_AIR = 0.5  # cm of water
_BRIGHT_FOR = 900  # s
_GAP = 600  # s; no step or flat line is judged across a longer gap, or across three missed values


def _rule(channel: Channel) -> Limits:
    rule = channel.measurand.limits
    if channel.max_step:
        rule = replace(rule, step=channel.max_step, step_per_second=0)
    return replace(rule, stuck_after=channel.stuck_after or rule.stuck_after)


def memory(station: Station) -> int:
    """How many seconds of history the checks need."""
    spans = (_rule(channel).stuck_after for channel in station.channels.values())
    return int(max([_GAP, *filter(math.isfinite, spans)]))


class _Last(NamedTuple):
    time: float = math.nan
    value: float = math.nan
    flat_since: float = math.nan


class Checker:
    """Checks one channel's values in order of time, and remembers the last for the next call."""

    def __init__(self, station: Station, channel: Channel, averaged: bool = False) -> None:
        """`averaged` values each stand for the whole interval before their time."""
        self._station = station
        self._channel = channel
        self._rule = _rule(channel)
        self._averaged = averaged
        self._last = _Last()
        self._usual_at = math.inf  # when the morning was last no brighter than a clear one

    def flags(self, time: Floats, spacing: Floats, value: Floats, flags: Ints) -> Ints:
        """`flags` with ours added. `time` and the usual `spacing` are in seconds."""
        rule = self._rule
        impossible = (value < rule.lowest) | (value > rule.highest)
        resting = (value >= rule.rests_between[0]) & (value <= rule.rests_between[1])
        if self._channel.quantity in IRRADIANCES:
            judged_at = self._highest_sun(time, spacing) if self._averaged else time
            impossible, rare, dark = self._against_the_sun(judged_at, value)
            flags = flags | Flag.RARE * (rare & ~impossible)
            resting = resting | dark
        flags = flags | (Flag.IMPOSSIBLE | Flag.REJECTED) * impossible
        if self._channel.range:
            flags |= Flag.RANGE * ((value < self._channel.range[0]) | (value > self._channel.range[1]))
        good = np.flatnonzero(~np.isnan(value) & (flags & Flag.REJECTED == 0))
        if len(good) and self._channel.quantity == "ghi":
            middle = (time - spacing / 2 * self._averaged)[good]
            flags[good] |= Flag.BRIGHT_MORNING * (self._is_too_bright(middle, value[good]) & (spacing[good] <= _HOUR))
        if len(good):
            flags[good] |= self._against_the_past(time[good], spacing[good], value[good], resting[good])
        return flags

    def _is_too_bright(self, time: Floats, value: Floats) -> Bools:
        """Frost or dew on the dome gathers a low sun's light, and for longer than the edge of a cloud does."""
        site, bright = self._station.site, np.zeros(len(time), bool)
        if len(rows := np.flatnonzero((value > 60) & ((time + 240 * site.longitude) % 86400 < 43200))):
            zenith = sun.sun_position(time[rows], site.latitude, site.longitude).zenith
            extra = sun.extraterrestrial_normal(sun.solar_day_of_year(time[rows], site.longitude))
            brightest = adaptive(zenith, extra, site.elevation, _DRY_AIR).ghi
            bright[rows] = (zenith > 55) & (value[rows] > 1.15 * brightest + 15)
        usual_at = np.maximum.accumulate(np.where(bright, -math.inf, time))
        usual_at[np.isinf(usual_at)] = self._usual_at if time[0] - self._last.time <= _HOUR else time[0]
        self._usual_at = usual_at[-1]
        return np.asarray(time - usual_at >= _BRIGHT_FOR)

    def _highest_sun(self, end: Floats, duration: Floats) -> Floats:
        """The instant of each interval that is nearest to a mean solar noon."""
        noon = 43200 - 240 * self._station.site.longitude
        nearest = noon + 86400 * np.rint((end - duration / 2 - noon) / 86400)
        return np.asarray(np.clip(nearest, end - duration, end))

    def _against_the_sun(self, time: Floats, value: Floats) -> tuple[Bools, Bools, Bools]:
        site, channel = self._station.site, self._channel
        zenith, azimuth = sun.sun_position(time, site.latitude, site.longitude)
        day = sun.solar_day_of_year(time, site.longitude)
        extra = sun.extraterrestrial_normal(day, self._station.clear_sky.solar_constant)
        if channel.quantity.startswith("poa"):
            known = channel.tilt is not None and channel.azimuth is not None
            angle = plane.incidence(zenith, azimuth, channel.tilt or 0, channel.azimuth or 0) if known else 0
            possible, common = limits.upper_limits_on_plane(channel.quantity != "poa", zenith, angle, extra)
        else:
            possible, common = limits.upper_limits(channel.quantity, zenith, extra)
        lowest = limits.LOWEST_BY_CLASS[channel.radiometer_class]
        return (value <= lowest) | (value >= possible), (value <= lowest / 2) | (value >= common), zenith > 85

    def _against_the_past(self, time: Floats, spacing: Floats, value: Floats, resting: Bools) -> Ints:
        rule, last = self._rule, self._last
        elapsed = time - np.concatenate([[last.time], time[:-1]])
        change = np.abs(value - np.concatenate([[last.value], value[:-1]]))
        follows = (elapsed >= 0) & (elapsed <= np.maximum(_GAP, 3 * spacing))
        flat = follows & (change == 0) & ~resting
        since = np.fmax.accumulate(np.where(flat, np.nan, time))
        since[np.isnan(since)] = last.flat_since
        self._last = _Last(time[-1], value[-1], since[-1])
        step = follows & (change > rule.step + rule.step_per_second * elapsed)
        return np.asarray(Flag.STEP * step | Flag.STUCK * (time - since >= np.maximum(rule.stuck_after, 3 * spacing)))


def compare_components(station: Station, records: Mapping[str, Records]) -> None:
    """Flag global irradiance that disagrees with the station's beam and diffuse sensors."""
    of = {
        quantity: [part for name, part in records.items() if _measures(station, name, quantity)]
        for quantity in ("ghi", "dni", "dhi")
    }
    for ghi in of["ghi"] if of["dhi"] else ():
        site = station.site
        zenith = sun.sun_position(ghi.time - ghi.duration / 2, site.latitude, site.longitude).zenith
        dhi = _alongside(of["dhi"][0], ghi)
        failed = limits.fails_diffuse_ratio(ghi.value, dhi, zenith)
        if of["dni"]:
            failed |= limits.fails_closure(ghi.value, _alongside(of["dni"][0], ghi), dhi, zenith)
        ghi.flags |= Flag.INCONSISTENT * (failed & (ghi.duration <= 900))


def _measures(station: Station, name: str, quantity: str) -> bool:
    return name in station.channels and station.channels[name].quantity == quantity


def _alongside(other: Records, records: Records) -> Floats:
    value = np.full(len(records.time), np.nan)
    _, own, theirs = np.intersect1d(records.keys, other.keys, return_indices=True)
    value[own] = np.where(other.flags & Flag.REJECTED, np.nan, other.value)[theirs]
    return value
