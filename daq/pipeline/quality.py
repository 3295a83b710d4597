"""Quality checks. They add flags, and change no value."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from daq.common.arrays import Bools, Floats, Ints, Values
from daq.common.constants import DAY_S, HOUR_S
from daq.common.flags import Flag
from daq.common.quantities import Limits
from daq.common.series import Records
from daq.models import limits, plane, sun
from daq.models.learning import adaptive
from daq.station.channels import Channel
from daq.station.station import Station, Version

_GAP = 600  # s, or …
_GAP_VALUES = 3  # … so many intervals, across which no step or flat line is judged
_DARK = 85  # zenith beyond which irradiance may well stay the same
_LONGEST_COMPARED = 900  # s; longer records of the three components are not compared

# A morning that is brighter than a clear, dry one can be.
_DRY_AIR = 0.5  # cm of water
_LOW_SUN = 55  # zenith
_DAYLIGHT = 60  # W/m²
_BRIGHTER_BY, _BRIGHTER_MARGIN = 1.15, 15  # a factor, and W/m²
_BRIGHT_FOR = 900  # s


def _limits_of(channel: Channel) -> Limits:
    """Give its quantity's limits, with what the channel's own keys change."""
    found = channel.measurand.limits
    if channel.max_step:
        found = replace(found, step=channel.max_step, step_per_second=0)
    if channel.stuck_after:
        found = replace(found, stuck_after=channel.stuck_after)
    return found


def memory(station: Station) -> int:
    """Say how many seconds of history the checks need."""
    spans = [_limits_of(channel).stuck_after for channel in station.over().channels.values()]
    return int(max([_GAP, *filter(math.isfinite, spans)]))


@lru_cache(maxsize=1)
def _sun_at(times: bytes, latitude: float, longitude: float, solar_constant: float) -> tuple[sun.SunPosition, Floats]:
    """Give the sun's position and its irradiance above the air. A device's radiometers all ask for the same times."""
    time = np.frombuffer(times)
    dni_extra = sun.extraterrestrial_normal(sun.solar_day_of_year(time, longitude), solar_constant)
    return sun.sun_position(time, latitude, longitude), dni_extra


class Checker:
    """Checks one channel's values in order of time, and remembers the last for the next call."""

    def __init__(self, station: Station, channel: Channel, averaged: bool = False) -> None:
        """`averaged` values each stand for the whole interval before their time."""
        self._station = station
        self._channel = channel
        self._limits = _limits_of(channel)
        self._averaged = averaged
        self._last_time = math.nan
        self._last_value = math.nan
        self._flat_since = math.nan
        self._usual_at = math.inf  # when the morning was last no brighter than a clear one

    def flags(self, time: Floats, spacing: Floats, value: Floats, flags: Ints) -> Ints:
        """Give `flags` with those of the checks added. `time` and the usual `spacing` are in seconds."""
        flags = flags.copy()
        impossible = (value < self._limits.lowest) | (value > self._limits.highest)
        rests_from, rests_to = self._limits.rests_between
        resting = (value >= rests_from) & (value <= rests_to)
        if self._channel.measurand.is_irradiance:
            judged_at = self._highest_sun(time, spacing) if self._averaged else time
            impossible, rare, dark = self._against_the_sun(judged_at, value)
            flags[rare & ~impossible] |= Flag.RARE
            resting |= dark
        flags[impossible] |= Flag.IMPOSSIBLE.value | Flag.REJECTED.value
        if self._channel.range:
            lowest, highest = self._channel.range
            flags[(value < lowest) | (value > highest)] |= Flag.RANGE

        good = np.flatnonzero(~np.isnan(value) & (flags & Flag.REJECTED.value == 0))
        if not len(good):
            return flags
        time, spacing, value = time[good], spacing[good], value[good]
        if self._channel.quantity == "ghi":
            middle = time - spacing / 2 if self._averaged else time
            flags[good[self._is_too_bright(middle, value) & (spacing <= HOUR_S)]] |= Flag.BRIGHT_MORNING
        steps, stuck = self._against_the_past(time, spacing, value, resting[good])
        flags[good[steps]] |= Flag.STEP.value
        flags[good[stuck]] |= Flag.STUCK.value
        return flags

    def _is_too_bright(self, time: Floats, value: Floats) -> Bools:
        """Find frost or dew on the dome, which gathers a low sun's light for longer than a cloud's edge does."""
        site = self._station.site
        is_morning = sun.mean_solar_seconds(time, site.longitude) % DAY_S < DAY_S / 2
        rows = np.flatnonzero(is_morning & (value > _DAYLIGHT))
        bright = np.zeros(len(time), bool)
        if len(rows):
            zenith = sun.sun_position(time[rows], site.latitude, site.longitude).zenith
            dni_extra = sun.extraterrestrial_normal(sun.solar_day_of_year(time[rows], site.longitude))
            brightest = adaptive(zenith, dni_extra, site.elevation, _DRY_AIR).ghi
            bright[rows] = (zenith > _LOW_SUN) & (value[rows] > _BRIGHTER_BY * brightest + _BRIGHTER_MARGIN)

        usual_at = np.maximum.accumulate(np.where(bright, -math.inf, time))
        carries_on = time[0] - self._last_time <= HOUR_S
        usual_at[np.isinf(usual_at)] = self._usual_at if carries_on else time[0]
        self._usual_at = usual_at[-1]
        return np.asarray(time - usual_at >= _BRIGHT_FOR)

    def _highest_sun(self, end: Floats, duration: Floats) -> Floats:
        """Find the instant of each interval that is nearest to a mean solar noon."""
        middle = end - duration / 2
        since_noon = sun.mean_solar_seconds(middle, self._station.site.longitude) % DAY_S - DAY_S / 2
        return np.asarray(np.clip(middle - since_noon, end - duration, end))

    def _against_the_sun(self, time: Floats, value: Floats) -> tuple[Bools, Bools, Bools]:
        """Say which irradiances are impossible, which are rare, and which were measured in the dark."""
        site, channel = self._station.site, self._channel
        solar_constant = self._station.clear_sky.solar_constant
        (zenith, azimuth), dni_extra = _sun_at(
            time.astype(float).tobytes(), site.latitude, site.longitude, solar_constant
        )
        if channel.quantity in ("poa", "poa_diffuse"):
            angle: Values = 0  # an unknown plane may face the sun
            if channel.tilt is not None and channel.azimuth is not None:
                angle = plane.incidence(zenith, azimuth, channel.tilt, channel.azimuth)
            possible, common = limits.upper_limits_on_plane(channel.quantity == "poa_diffuse", zenith, angle, dni_extra)
        else:
            possible, common = limits.upper_limits(channel.quantity, zenith, dni_extra)
        lowest = limits.LOWEST_BY_CLASS[channel.radiometer_class]
        impossible = (value <= lowest) | (value >= possible)
        rare = (value <= lowest / 2) | (value >= common)
        return impossible, rare, zenith > _DARK

    def _against_the_past(self, time: Floats, spacing: Floats, value: Floats, resting: Bools) -> tuple[Bools, Bools]:
        """Say which values have made too large a step, and which have stayed the same for too long."""
        elapsed = time - np.concatenate(([self._last_time], time[:-1]))
        change = np.abs(value - np.concatenate(([self._last_value], value[:-1])))
        follows = (elapsed >= 0) & (elapsed <= np.maximum(_GAP, _GAP_VALUES * spacing))
        steps = follows & (change > self._limits.step + self._limits.step_per_second * elapsed)

        is_flat = follows & (change == 0) & ~resting
        flat_since = np.fmax.accumulate(np.where(is_flat, np.nan, time))
        flat_since[np.isnan(flat_since)] = self._flat_since
        stuck = time - flat_since >= np.maximum(self._limits.stuck_after, _GAP_VALUES * spacing)

        self._last_time = time[-1]
        self._last_value = value[-1]
        self._flat_since = flat_since[-1]
        return steps, stuck


def compare_components(station: Station, records: Mapping[str, Records]) -> None:
    """Flag global irradiance that disagrees with the station's beam and diffuse sensors."""
    times = [one.time for one in records.values() if len(one.time)]
    if times:
        for version in station.versions(min(time[0] for time in times) - 1, max(time[-1] for time in times)):
            _compare_components(version, records)


def _compare_components(version: Version, records: Mapping[str, Records]) -> None:
    station = version.station

    def records_of(quantity: str) -> list[Records]:
        names = [name for name in records if name in station.channels]
        return [records[name] for name in names if station.channels[name].quantity == quantity]

    diffuse = records_of("dhi")
    if not diffuse:
        return
    beam = records_of("dni")
    for ghi in records_of("ghi"):
        dhi = _alongside(diffuse[0], ghi)
        dni = _alongside(beam[0], ghi) if beam else np.full(len(dhi), np.nan)
        is_lit = (ghi.value > 0) | (dhi > 0) | (dni > 0)
        middle = (ghi.time - ghi.duration / 2)[is_lit]
        zenith = np.full(len(dhi), np.nan)
        zenith[is_lit] = sun.sun_position(middle, station.site.latitude, station.site.longitude).zenith
        failed = limits.fails_diffuse_ratio(ghi.value, dhi, zenith) | limits.fails_closure(ghi.value, dni, dhi, zenith)
        failed &= (ghi.time > version.start) & (ghi.time <= version.end)
        ghi.flags[failed & (ghi.duration <= _LONGEST_COMPARED)] |= Flag.INCONSISTENT


def _alongside(other: Records, records: Records) -> Floats:
    """Give the usable values of `other` in the rows of `records`."""
    usable = np.where(other.flags & Flag.REJECTED, np.nan, other.value)
    if np.array_equal(records.keys, other.keys):
        return usable
    values = np.full(len(records.time), np.nan)
    _, rows, other_rows = np.intersect1d(records.keys, other.keys, return_indices=True)
    values[rows] = usable[other_rows]
    return values
