"""The station as a whole."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from daq.models.clearsky import CLIMATES, HOTTEL_HIGHEST, LINKE_TURBIDITY
from daq.models.day_curve import OPTICAL_THICKNESS
from daq.models.plane import ALBEDO
from daq.models.sun import SOLAR_CONSTANT
from daq.station.calendar import Calendar, parse_zone
from daq.station.channels import Channel
from daq.station.collectors import Collector
from daq.station.upkeep import AlarmSettings, BackupSettings, ExportSettings
from drivers.common import schema
from drivers.common.base import POLL_INTERVAL, DeviceSettings
from drivers.common.schema import SettingsError, spell_duration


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
    keep_samples: Annotated[float | None, schema.duration(2 * 86400)] = None


@dataclass(frozen=True, kw_only=True)
class ClearSky:
    model: Annotated[str, schema.choice(("adaptive", "hottel", "el-adawi", "ineichen"), "a clear-sky model")] = (
        "adaptive"
    )
    channel: Annotated[str | None, schema.text] = None
    linke_turbidity: Annotated[float, schema.number(1, 10)] = LINKE_TURBIDITY
    optical_thickness: Annotated[float, schema.number(0, 5)] = OPTICAL_THICKNESS
    clear_day_index: Annotated[float, schema.number(0, 1.5)] = 0.85
    sunshine_threshold: Annotated[tuple[float, ...] | None, schema.list_of(schema.number(-1, 1), 2)] = None
    climate: Annotated[str | None, schema.choice(CLIMATES, "a climate")] = None
    solar_constant: Annotated[float, schema.number(1300, 1420, "W/m²")] = SOLAR_CONSTANT


@dataclass(frozen=True)
class Device:
    name: str
    driver: str
    settings: DeviceSettings
    interval: float

    @property
    def bus(self) -> Hashable:
        return self.settings.bus or self.name


@dataclass(frozen=True)
class Station:
    file: Path
    site: Site
    clear_sky: ClearSky
    devices: Mapping[str, Device]
    channels: Mapping[str, Channel]
    collectors: Mapping[str, Collector]
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    backup: BackupSettings | None = None
    export: ExportSettings | None = None
    document: Mapping[str, Any] = field(default_factory=dict)  # all that the file says, but for secrets
    server: tuple[str, int] | None = field(default=None, repr=False)  # its URL and our number there, if read from one

    @property
    def database(self) -> Path:
        return self.site.database or self.file.with_suffix(".db")

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.site.timezone)

    def channels_on(self, device: str) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.device == device]

    def first(self, *quantities: str) -> Channel | None:
        """The first channel of the first of these quantities that the station measures."""
        return next((c for kind in quantities for c in self.channels.values() if c.quantity == kind), None)

    @cached_property
    def pyranometer(self) -> Channel | None:
        """The channel that stands for the sky: a horizontal one, or else one whose plane is known."""
        if self.clear_sky.channel:
            return self.channels[self.clear_sky.channel]
        return self.first("ghi") or next((c for c in self.channels.values() if c.plane), None)

    def model_warning(self) -> str | None:
        if self.site.elevation > HOTTEL_HIGHEST and self.clear_sky.model == "hottel":
            return f"Hottel's clear sky holds up to {HOTTEL_HIGHEST} m, so it is computed for that height."
        return None

    def warnings(self) -> list[str]:
        """What is allowed, but probably not what the user wants or knows."""
        site = self.site
        found = list(filter(None, [self.model_warning()]))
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
