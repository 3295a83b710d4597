"""The station as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Annotated

from daq.models.clearsky import CLIMATES, HOTTEL_HIGHEST
from daq.models.plane import ALBEDO
from daq.models.sun import SOLAR_CONSTANT
from daq.station.calendar import Calendar, parse_zone
from daq.station.channels import Channel
from daq.station.collectors import Collector
from drivers import schema
from drivers.base import POLL_INTERVAL, DeviceSettings
from drivers.schema import SettingsError, spell_duration


def _record_interval(value: object) -> int:
    seconds = schema.duration(1, 3600)(value)
    if not seconds.is_integer() or 3600 % seconds:
        best = min((n for n in range(1, 3601) if 3600 % n == 0), key=lambda n: abs(n - seconds))
        raise SettingsError(f'must be whole seconds that divide an hour. Did you mean "{spell_duration(best)}"?')
    return int(seconds)


@dataclass(frozen=True, kw_only=True)
class Site:
    """The `[station]` table."""

    name: str
    latitude: Annotated[float, schema.number(-90, 90, "degrees, positive north")]
    longitude: Annotated[float, schema.number(-180, 180, "degrees, positive east")]
    elevation: Annotated[float, schema.number(-500, 9000, "m")] = 0.0
    timezone: Annotated[tzinfo, parse_zone]
    database: Annotated[Path | None, schema.path] = None
    albedo: Annotated[float, schema.number(0, 1)] = ALBEDO
    sample_interval: Annotated[float, POLL_INTERVAL] = 1.0
    record_interval: Annotated[int, _record_interval] = 60
    commit_interval: Annotated[float, schema.duration(0, 3600)] = 0.0


@dataclass(frozen=True, kw_only=True)
class ClearSky:
    model: Annotated[str, schema.choice(("hottel",), "a clear-sky model")] = "hottel"
    climate: Annotated[str | None, schema.choice(CLIMATES, "a climate")] = None
    solar_constant: Annotated[float, schema.number(1300, 1420, "W/m²")] = SOLAR_CONSTANT


@dataclass(frozen=True)
class Device:
    name: str
    driver: str
    settings: DeviceSettings
    interval: float


@dataclass(frozen=True)
class Station:
    file: Path
    site: Site
    clear_sky: ClearSky
    devices: Mapping[str, Device]
    channels: Mapping[str, Channel]
    collectors: Mapping[str, Collector]

    @property
    def database(self) -> Path:
        return self.site.database or self.file.with_suffix(".db")

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.site.timezone)

    def channels_on(self, device: str) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.device == device]

    def warnings(self) -> list[str]:
        """What is allowed, but probably not what the user wants or knows."""
        site, found = self.site, []
        if site.elevation > HOTTEL_HIGHEST and self.clear_sky.model == "hottel":
            found.append(f"Hottel's clear sky holds up to {HOTTEL_HIGHEST} m, so it is computed for that height.")
        hours_off = (self.calendar.offset(1767225600) / 3600 - site.longitude / 15 + 12) % 24 - 12
        if abs(hours_off) > 4:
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
        return found
