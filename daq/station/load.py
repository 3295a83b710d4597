"""Finds and reads the station file, and checks what its tables say of each other."""

import dataclasses
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from daq.collectors.base import POWER_CHECK, POWERS, TOTALS, Collector, SiteAir
from daq.collectors.registry import COLLECTORS
from daq.common.errors import InputError
from daq.common.formats import DAY_COLUMNS
from daq.common.quantities import QUANTITIES, TEMPERATURES
from daq.station.channels import Channel, formulas_of
from daq.station.clear_sky import ClearSky
from daq.station.import_settings import ImportSettings
from daq.station.meaning import CHANNEL_KEYS_WITHOUT_MEANING, SITE_KEYS, Meaning
from daq.station.station import Device, Site, Station
from daq.station.upkeep import AlarmSettings, BackupSettings, ExportSettings
from drivers.common import registry, schema, secrecy
from drivers.common.base import DeviceSettings
from drivers.common.schema import SettingsError, quoted

T = TypeVar("T")

_DEFAULT_FILES = (Path("station.toml"), Path("/etc/daq/station.toml"))
_TABLES = ("station", "clear_sky", "devices", "channels", "collectors", "alarms", "backup", "export", "import")
_TABLES_ON_A_SERVER = ("station", "clear_sky", "channels", "collectors", "alarms")
_KEYS_OF_THE_STATIONS_PC = ("database", "notify", "device", "input")
_NAME = re.compile(r"\w([\w .()/%°-]{0,62}[\w)%])?")
_NO_NAME = "cannot be a name. Use up to 64 letters, digits and underscores."
_TABLES_WITH_SECRETS = ("devices", "alarms", "backup", "export")
EXPORT_COLUMNS = ("time", "solar_zenith", "ghi_clear", "ghi_clear_sum", *DAY_COLUMNS)


def find_station_file(given: Path | None = None) -> Path | None:
    """Take the `given` file, else the one that $DAQ_CONFIG names, else the first of the usual ones that exists."""
    if given:
        return given
    if name := os.environ.get("DAQ_CONFIG"):
        return Path(name)
    for file in _DEFAULT_FILES:
        if file.exists():
            return file
    return None


def load_station(file: Path, content: bytes | None = None) -> Station:
    """Read a station file, or this `content` in its place. Raises an `InputError` that lists all its mistakes."""
    try:
        with schema.open_toml(file, content) as document:
            return _Reader(document).station(file.absolute())
    except SettingsError as error:
        count = len(error.problems)
        heading = f"{file} has 1 problem:" if count == 1 else f"{file} has {count} problems:"
        raise InputError("\n  ".join([heading, *map(str, error.problems)])) from None


def check_name(name: str) -> None:
    """Refuse what no channel or collector can be called."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{quoted(name)} {_NO_NAME}")


def described_station(document: dict[str, Any], name: str) -> Station:
    """Make the station that a server describes, from its `Station.document`. It has no devices there."""
    tables = {key: document[key] for key in _TABLES_ON_A_SERVER if key in document}
    tables["station"] |= {"name": name}
    for table in (tables["station"], tables.get("alarms", {}), *tables.get("channels", {}).values()):
        for key in _KEYS_OF_THE_STATIONS_PC:
            table.pop(key, None)
    try:
        return _Reader(tables).station(Path(name.replace("/", "_")))
    except SettingsError as error:
        raise InputError(
            f"Station {quoted(name)} was published by a newer solardaq: {error} Upgrade solardaq on this computer."
        ) from None


def earlier_station(today: Station, meaning: Meaning) -> Station:
    """Make the station that an earlier version of its file described. How it acquires and keeps data is today's."""
    earlier = _station_meaning(json.dumps(meaning))
    site = dataclasses.replace(today.site, **{key: getattr(earlier.site, key) for key in SITE_KEYS})
    channels = dict(earlier.channels)
    for name in channels.keys() & today.channels.keys():
        as_today = {key: getattr(today.channels[name], key) for key in CHANNEL_KEYS_WITHOUT_MEANING}
        channels[name] = dataclasses.replace(channels[name], **as_today)
    return dataclasses.replace(
        today,
        site=site,
        clear_sky=earlier.clear_sky,
        channels=channels,
        collectors=earlier.collectors,
        document=meaning,
    )


@lru_cache(maxsize=256)
def _station_meaning(text: str) -> Station:
    return described_station(json.loads(text), "earlier")


def _without_secrets(document: dict[str, Any]) -> dict[str, Any]:
    """Hide the secrets in the tables that can hold any. The others must stay whole, since they are read again."""
    hidden = {key: secrecy.without_secrets(document[key]) for key in _TABLES_WITH_SECRETS if key in document}
    return document | {"devices": {}, "alarms": {}} | hidden


def _tables_in(document: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Give a section's tables by name, or none if it is missing or no table itself."""
    tables = document.get(section)
    return tables if isinstance(tables, dict) else {}


class _ChannelTables:
    """The channels as the file has them, sound or not, so that a mistake in one hides none in what names it."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.tables = _tables_in(document, "channels")

    def quantity_of(self, name: object) -> object:
        return _tables_in(self.tables, str(name)).get("quantity")

    def measuring(self, *quantities: str) -> schema.Parser[str]:
        def parse(value: object) -> str:
            name = schema.choice(self.tables, "a channel in this file")(value)
            quantity = self.quantity_of(name)
            if isinstance(quantity, str) and quantity in QUANTITIES and quantity not in quantities:
                wanted = " or ".join(map(quoted, quantities))
                raise SettingsError(f'channel "{name}" measures "{quantity}". Name one that measures {wanted}.')
            return name

        return parse

    def check_cold_junction(self, name: str, reference: str) -> None:
        self.measuring(*TEMPERATURES)(reference)
        its_sensor = _tables_in(_tables_in(self.tables, reference), "sensor")
        is_computed = "formula" in _tables_in(self.tables, reference)
        if reference == name or is_computed or isinstance(its_sensor.get("cold_junction"), str):
            raise SettingsError(f'"{reference}" itself depends on a channel. Name a channel that depends on no other.')


class _Reader:
    """Reads every table of a station file, and collects all the mistakes before it raises them."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self._errors = SettingsError()
        self._device_settings: dict[str, DeviceSettings] = {}  # also of devices with a mistake, as far as they go
        self._channel_tables = _ChannelTables(document)

    def station(self, file: Path) -> Station:
        self._check_tables()
        site = self._optional("station", Site)
        clear_sky = self._optional("clear_sky", ClearSky, {"channel": self._channel_tables.measuring("ghi")})
        interval = site.sample_interval if site else 1
        devices = self._each("devices", lambda name, table: self._device(name, table, interval))
        channels = self._each("channels", self._channel)
        collectors = self._each("collectors", self._collector)
        self._check_addresses(devices.values())
        with self._errors.collect("channels"):
            formulas_of(channels)
        self._check_columns(collectors)
        alarms = self._optional("alarms", AlarmSettings)
        backup = self._optional("backup", BackupSettings)
        export = self._optional("export", ExportSettings)
        importing = self._optional("import", ImportSettings)
        self._errors.raise_if_any()
        assert site
        first = {channel.quantity: name for name, channel in reversed(channels.items())}
        air = SiteAir(site.elevation, first.get("pressure"), first.get("relative_humidity"))
        collectors = {name: collector.at_site(air) for name, collector in collectors.items()}
        return Station(
            file=file,
            site=site,
            clear_sky=clear_sky or ClearSky(),
            devices=devices,
            channels=_with_steady_ducts(_with_collector_planes(channels, collectors.values()), collectors.values()),
            collectors=collectors,
            alarms=alarms or AlarmSettings(),
            backup=backup,
            export=export,
            importing=importing or ImportSettings(),
            document=_without_secrets(self._document),
        )

    def _optional(
        self, section: str, kind: type[T], parsers: Mapping[str, schema.Parser[Any]] | None = None
    ) -> T | None:
        if section in self._document:
            with self._errors.collect(section):
                return schema.read(kind, self._document[section], parsers)
        return None

    def _check_tables(self) -> None:
        meant = set(self._document)
        for key in self._document:
            if key not in _TABLES:
                self._errors.add(key, f"unknown table. {schema.suggest(key, _TABLES)}")
                meant.add(schema.nearest(key, _TABLES) or key)
        if "station" not in meant:
            self._errors.add("station", "the [station] table is missing. `daq init` writes a complete file.")

    def _each(self, section: str, read: Callable[[str, Any], T]) -> dict[str, T]:
        found = {}
        with self._errors.collect(section):
            for name, table in schema.mapping(self._document.get(section, {})).items():
                if not _NAME.fullmatch(name):
                    self._errors.add(f"{section}.{quoted(name)}", _NO_NAME)
                    continue
                with self._errors.collect(f"{section}.{name}"):
                    found[name] = read(name, table)
        return found

    def _device(self, name: str, table: object, default_interval: float) -> Device:
        driver, keys = schema.tag(table, "driver", registry.names(schema.mapping(table).get("driver")))
        try:
            settings = schema.read(registry.find(driver).Settings, keys)
        except SettingsError as error:
            if error.partial:
                self._device_settings[name] = error.partial
            raise
        self._device_settings[name] = settings
        return Device(name, driver, settings, settings.interval or default_interval)

    def _channel(self, name: str, table: object) -> Channel:
        settings = self._device_settings.get(str(schema.mapping(table).get("device")))
        parsers: dict[str, schema.Parser[Any]] = {
            "device": schema.choice(_tables_in(self._document, "devices"), "a device in this file")
        }
        if settings:
            parsers["input"] = settings.parse_input
        channel = schema.read(Channel, table, parsers, name=name)
        for source in channel.formula.inputs if channel.formula else ():
            with self._errors.collect(f"channels.{name}.formula"):
                self._channel_tables.measuring(*QUANTITIES)(source)
        cold_junction = channel.calibration.cold_junction_source
        if isinstance(cold_junction, str):
            with self._errors.collect(f"channels.{name}.sensor.cold_junction"):
                self._channel_tables.check_cold_junction(name, cold_junction)
        if settings and channel.sensor:
            channel = dataclasses.replace(channel, input=channel.sensor.device_input(settings, channel.input))
        if settings:
            _check_signal(channel, settings)
        return channel

    def _collector(self, name: str, table: object) -> Collector:
        type_name, keys = schema.tag(table, "type", COLLECTORS)
        kind = COLLECTORS[type_name]
        if "iam" in keys and "b0" in keys:
            self._errors.add(f"collectors.{name}.b0", "says the same as `iam`. Keep one of them.")
        collector = schema.read(kind, keys, kind.channel_parsers(self._channel_tables, keys), name=name)
        for channel in collector.channels:  # also those whose keys its type has no parser for
            self._channel_tables.measuring(*QUANTITIES)(channel)
        return collector

    def _check_addresses(self, devices: Iterable[Device]) -> None:
        taken: dict[object, Device] = {}
        for device in devices:
            address = getattr(device.settings, "address", None)
            other = taken.setdefault((device.bus, device.driver, address), device)
            if other is device:
                continue
            if not device.settings.shares_port:
                self._errors.add(
                    f"devices.{device.name}.port",
                    f"is also that of {other.name}. Describe them as one device in the station file.",
                )
            # One instrument may be listed twice, to poll some of its inputs less often.
            elif address is not None and other.interval == device.interval:
                self._errors.add(
                    f"devices.{device.name}.address",
                    f"is also that of {other.name} on the same port. Give each device its own address.",
                )

    def _check_columns(self, collectors: Iterable[str]) -> None:
        computed = set(EXPORT_COLUMNS)
        for name in collectors:
            computed.update(f"{name}_{column}" for column in POWERS + TOTALS + POWER_CHECK)
        for name in self._channel_tables.tables:
            if name in computed:
                self._errors.add(f"channels.{name}", "is the name of a computed column in exports. Choose another.")


def _check_signal(channel: Channel, settings: DeviceSettings) -> None:
    """Check that the input's signal gives the channel's unit, where that is known before any poll."""
    unit = settings.unit_of(channel.input)
    if unit is None:
        return
    conversion = channel.calibration.conversion(unit, channel.stored_unit)
    if not conversion:
        raise SettingsError(str(channel.calibration.mismatch(unit, channel.stored_unit)), "input")
    if conversion.needs_cold_junction and channel.uses_device_cold_junction and not settings.has_cold_junction:
        raise SettingsError(
            "is missing, and the device has none. Name the channel that measures the terminals' "
            "temperature, or give that in °C.",
            "sensor.cold_junction",
        )


def _with_steady_ducts(channels: Mapping[str, Channel], collectors: Iterable[Collector]) -> dict[str, Channel]:
    """Let the speed in a duct stand still, as a fan's does and the wind's does not."""
    completed = dict(channels)
    for name in (collector.duct_anemometer for collector in collectors):
        if name and completed[name].stuck_after is None:
            completed[name] = dataclasses.replace(completed[name], stuck_after=math.inf)
    return completed


def _with_collector_planes(channels: Mapping[str, Channel], collectors: Iterable[Collector]) -> dict[str, Channel]:
    """Give a `poa` channel that states no tilt the plane of the first collector that uses it."""
    completed = dict(channels)
    for collector in collectors:
        pyranometer = completed[collector.irradiance]
        if pyranometer.quantity == "poa" and pyranometer.tilt is None:
            azimuth = collector.azimuth if pyranometer.azimuth is None else pyranometer.azimuth
            completed[pyranometer.name] = dataclasses.replace(pyranometer, tilt=collector.tilt, azimuth=azimuth)
    return completed
