"""The station as a whole."""

import math
from bisect import bisect_left
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from daq.collectors.base import Collector
from daq.common.constants import DAY_S, HOUR_S, SECONDS_PER_DEGREE
from daq.models.clearsky import HOTTEL_HIGHEST
from daq.models.plane import ALBEDO, incidence
from daq.station.calendar import Calendar, parse_zone
from daq.station.channels import Channel, formulas_of
from daq.station.clear_sky import ClearSky
from daq.station.doubts import channel_doubts, collector_doubts
from daq.station.import_settings import ImportSettings
from daq.station.upkeep import AlarmSettings, BackupSettings, ExportSettings
from drivers.common import schema
from drivers.common.base import POLL_INTERVAL, DeviceSettings
from drivers.common.schema import SettingsError, spell_duration

if TYPE_CHECKING:
    from daq.station.formula import Formula


_NEW_YEAR = 1767225600  # 2026-01-01, on which the zone's offset is compared with the longitude
_LARGEST_NOON_OFFSET = 4  # h
_SAME_PLANE = 0.01  # ° between two normals


def _record_interval(value: object) -> int:
    seconds = schema.duration(1, HOUR_S)(value)
    if not seconds.is_integer() or HOUR_S % seconds:
        divisors = [size for size in range(1, HOUR_S + 1) if HOUR_S % size == 0]
        nearest = min(divisors, key=lambda size: abs(size - seconds))
        raise SettingsError(f'must be whole seconds that divide an hour. Did you mean "{spell_duration(nearest)}"?')
    return int(seconds)


@dataclass(frozen=True, kw_only=True)
class Site:
    """The `[station]` table: where the station is, and how often it samples and records."""

    name: str
    latitude: Annotated[float, schema.number(-90, 90, "degrees, positive north")]
    longitude: Annotated[float, schema.number(-180, 180, "degrees, positive east")]
    elevation: Annotated[float, schema.number(-500, 9000, "m")] = 0.0
    timezone: Annotated[tzinfo, parse_zone]
    database: Annotated[Path | None, schema.path] = None
    albedo: Annotated[float, schema.number(0, 1)] = ALBEDO
    sample_interval: Annotated[float, POLL_INTERVAL] = 1.0
    record_interval: Annotated[int, _record_interval] = 60
    commit_interval: Annotated[float, schema.duration(0, HOUR_S)] = 0.0
    keep_samples: Annotated[float | None, schema.duration(2 * DAY_S)] = None


@dataclass(frozen=True)
class Device:
    """One instrument or logger, with the settings of its driver."""

    name: str
    driver: str
    settings: DeviceSettings
    interval: float

    @property
    def bus(self) -> Hashable:
        return self.settings.bus or self.name


class Version(NamedTuple):
    """The station as it was for the data that is stamped in (start, end]."""

    start: float
    end: float
    station: "Station"


@dataclass(frozen=True)
class Station:
    """All that a station file says, checked and typed.

    Once `daq.store.versions.dated` has given it its past, `at`, `versions` and `over` say what held at other times.
    """

    file: Path
    site: Site
    clear_sky: ClearSky
    devices: Mapping[str, Device]
    channels: Mapping[str, Channel]
    collectors: Mapping[str, Collector]
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    backup: BackupSettings | None = None
    export: ExportSettings | None = None
    importing: ImportSettings = field(default_factory=ImportSettings)
    document: Mapping[str, Any] = field(default_factory=dict)  # all that the file says, but for secrets
    server: tuple[str, int] | None = field(default=None, repr=False)  # its URL and our number there, if read from one
    past: tuple[tuple[float, "Station"], ...] = field(default=(), repr=False)  # each with the time after which it holds
    dated_calendar: Calendar | None = None

    @property
    def database(self) -> Path:
        return self.site.database or self.file.with_suffix(".db")

    @cached_property
    def calendar(self) -> Calendar:
        return self.dated_calendar or Calendar(self.site.timezone)

    @cached_property
    def formulas(self) -> "dict[str, Formula]":
        """The computed channels, each after those that it needs."""
        return formulas_of(self.channels)

    def with_past(self, past: Sequence[tuple[float, "Station"]]) -> "Station":
        """Give this station with these versions, by rising time. All of them share one calendar."""
        calendar = Calendar.of_zones([(since, version.site.timezone) for since, version in past])
        versions = tuple((since, replace(version, dated_calendar=calendar)) for since, version in past)
        return replace(self, past=versions, dated_calendar=calendar)

    def at(self, time: float) -> "Station":
        """Give the version by which data that is stamped `time` is judged."""
        if not self.past:
            return self
        later = bisect_left(self.past, time, key=lambda entry: entry[0])
        return self.past[max(later - 1, 0)][1]

    def versions(
        self, start: float = -math.inf, end: float = math.inf, key: Callable[["Station"], object] | None = None
    ) -> list[Version]:
        """Cut (start, end] where the station has changed. Neighbours with an equal `key` are joined, as the later."""
        if not self.past or start >= end:
            return [Version(start, end, self.at(end))]
        ends = [since for since, _ in self.past[1:]] + [math.inf]
        found: list[Version] = []
        for (since, station), until in zip(self.past, ends, strict=True):
            if until <= start or since >= end:
                continue
            first = max(since, start)
            if found and key and key(found[-1].station) == key(station):
                first = found.pop().start
            found.append(Version(first, min(until, end), station))
        return found

    def over(self, start: float = -math.inf, end: float = math.inf) -> "Station":
        """Give today's channels and collectors, then any others that (start, end] had. Each is as it last was in it.

        This is for listing and labelling them. Data is judged by `at` or `versions`.
        """
        if not self.past:
            return self
        channels, collectors = dict(self.channels), dict(self.collectors)
        for version in self.versions(start, end):
            channels |= version.station.channels
            collectors |= version.station.collectors
        last = self.at(end)
        return replace(self, site=last.site, clear_sky=last.clear_sky, channels=channels, collectors=collectors)

    def channels_on(self, device: str) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.device == device]

    def first(self, *quantities: str) -> Channel | None:
        """Find the first channel of the first of these quantities that the station measures. A duct is not the wind."""
        in_ducts = [collector.duct_anemometer for collector in self.collectors.values()]
        for quantity in quantities:
            for channel in self.channels.values():
                if channel.quantity == quantity and channel.name not in in_ducts:
                    return channel
        return None

    @cached_property
    def pyranometer(self) -> Channel | None:
        """The channel that stands for the sky: a horizontal one, or else one whose plane is known."""
        if self.clear_sky.channel:
            return self.channels[self.clear_sky.channel]
        if horizontal := self.first("ghi"):
            return horizontal
        for channel in self.channels.values():
            if channel.plane:
                return channel
        return None

    def sensor_plane(self, collector: Collector) -> tuple[float, float]:
        """Give the tilt and azimuth of a collector's pyranometer. What that leaves unsaid is its first collector's."""
        sensor = self.channels[collector.irradiance]
        if sensor.plane:
            return sensor.plane
        first = next((one for one in self.collectors.values() if one.irradiance == sensor.name), collector)
        return _plane_of(sensor, first.tilt, first.azimuth)

    def is_transposed(self, collector: Collector) -> bool:
        """Tell whether the sun on a collector is computed from a sensor in another plane."""
        return _planes_differ(self.sensor_plane(collector), (collector.tilt, collector.azimuth))

    def has_stray_diffuse(self, collector: Collector) -> bool:
        """Tell whether a collector's `diffuse` sensor states another plane than that of its `poa` sensor."""
        if not collector.diffuse_channel or self.channels[collector.irradiance].quantity != "poa":
            return False
        plane = self.sensor_plane(collector)
        return _planes_differ(plane, _plane_of(self.channels[collector.diffuse_channel], *plane))

    def model_warning(self) -> str | None:
        if self.site.elevation > HOTTEL_HIGHEST and self.clear_sky.model == "hottel":
            return f"Hottel's clear sky is valid only up to {HOTTEL_HIGHEST} m, so it is computed for that height."
        return None

    def column_warnings(self) -> list[str]:
        """Name the computed columns that exports leave out, because a channel has their name."""
        columns = [f"{name}_{field}" for name, collector in self.collectors.items() for field in collector.day_columns]
        return [
            f"Channel {column} takes the place of the computed column of that name in exports by day and month. "
            "Give the channel another name to get both."
            for column in columns
            if column in self.channels
        ]

    def warnings(self) -> list[str]:
        """List what is allowed, but is probably not what the user wants or knows."""
        site = self.site
        found = self.column_warnings()
        if warning := self.model_warning():
            found.append(warning)
        zone_ahead_of_sun = (self.calendar.offset(_NEW_YEAR) - SECONDS_PER_DEGREE * site.longitude) / HOUR_S
        hours_off = (zone_ahead_of_sun + 12) % 24 - 12
        if abs(hours_off) > _LARGEST_NOON_OFFSET:
            found.append(
                f"Noon in time zone {site.timezone} is {abs(hours_off):.0f} hours from noon at longitude "
                f"{site.longitude:g}. Check both: west is negative, and days are cut at the zone's midnight."
            )
        for device in self.devices.values():
            if not self.channels_on(device.name):
                found.append(f"No channel uses device {device.name}, so it is not polled.")
            elif device.interval > site.record_interval and not device.settings.keeps_records:
                found.append(
                    f"Device {device.name} is polled less often than records are made, so most of its records "
                    "will be empty and its totals incomplete. Lower its `interval`, or raise `record_interval`."
                )
        for collector in self.collectors.values():
            found += self._plane_warnings(collector)
            found += collector_doubts(collector, site.latitude)
        return [*found, *channel_doubts(self.channels, site.latitude)]

    def _plane_warnings(self, collector: Collector) -> list[str]:
        found = []
        sensor = self.channels[collector.irradiance]
        if sensor.quantity == "poa" and self.is_transposed(collector):
            tilt, azimuth = self.sensor_plane(collector)
            found.append(
                f"Channel {sensor.name} is taken to have tilt {tilt:g} and azimuth {azimuth:g}, but collector "
                f"{collector.name} has {collector.tilt:g} and {collector.azimuth:g}. Its readings are transposed, "
                "which is less exact, and gives nothing while the sun misses the sensor. If it lies in another "
                "plane than that, set its `tilt` and `azimuth`."
            )
        if self.has_stray_diffuse(collector):
            found.append(
                f"Channel {collector.diffuse_channel} is not in the plane of {sensor.name}, so collector "
                f"{collector.name} does not use it. If they are in one plane, give them the same `tilt` and `azimuth`."
            )
        return found


def _plane_of(sensor: Channel, tilt: float, azimuth: float) -> tuple[float, float]:
    """Give a sensor's tilt and azimuth, with these in place of what it does not state."""
    return tilt if sensor.tilt is None else sensor.tilt, azimuth if sensor.azimuth is None else sensor.azimuth


def _planes_differ(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one != other and bool(incidence(*one, *other) > _SAME_PLANE)
