"""Finds and reads the station file, and checks what its tables say of each other."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from daq.common.errors import InputError
from daq.common.formats import DAY_COLUMNS
from daq.common.quantities import QUANTITIES, TEMPERATURES
from daq.station.channels import Channel
from daq.station.collectors import COLLECTORS, POWER_CHECK, POWERS, TOTALS, Collector
from daq.station.station import ClearSky, Device, Site, Station
from daq.station.upkeep import AlarmSettings, BackupSettings, ExportSettings
from drivers.common import registry, schema
from drivers.common.base import DeviceSettings
from drivers.common.schema import SettingsError, quoted

T = TypeVar("T")

_DEFAULT_FILES = (Path("station.toml"), Path("/etc/daq/station.toml"))
_TABLES = ("station", "clear_sky", "devices", "channels", "collectors", "alarms", "backup", "export")
_NAME = re.compile(r"\w([\w .()/%°-]{0,62}[\w)%])?")
_SECRET = re.compile("pass|secret|token|key|notify")
_EXPORT_COLUMNS = ("time", "solar_zenith", "ghi_clear", "ghi_clear_sum", *DAY_COLUMNS)


def find_station_file(given: Path | None = None) -> Path | None:
    if given or (given := Path(name) if (name := os.environ.get("DAQ_CONFIG")) else None):
        return given
    return next(filter(Path.exists, _DEFAULT_FILES), None)


def load_station(file: Path) -> Station:
    try:
        with schema.open_toml(file) as document:
            return _Reader(document).station(file.absolute())
    except SettingsError as error:
        count = len(error.problems)
        lines = "".join(f"\n  {line}" for line in str(error).splitlines())
        raise InputError(f"{file} has {count} problem{'s' * (count > 1)}:{lines}") from None


def described_station(document: dict[str, Any], name: str) -> Station:
    """A station that is read from a server, by its `Station.document`. It has no devices there."""
    tables: dict[str, Any] = {
        key: document[key] for key in ("station", "clear_sky", "channels", "collectors", "alarms") if key in document
    }
    tables["station"] |= {"name": name}
    for table in (tables["station"], tables.get("alarms", {}), *tables.get("channels", {}).values()):
        for key in ("database", "notify", "device", "input"):
            table.pop(key, None)
    try:
        return _Reader(tables).station(Path(name.replace("/", "_")))
    except SettingsError as error:
        raise InputError(
            f"Station {quoted(name)} was published by a newer solardaq: {error} Upgrade this one."
        ) from None


def _without_secrets(document: dict[str, Any]) -> dict[str, Any]:
    def cleaned(table: dict[str, Any]) -> dict[str, Any]:
        return {key: "(secret)" if _SECRET.search(key) else value for key, value in table.items()}

    devices = {name: cleaned(table) for name, table in document.get("devices", {}).items()}
    return document | {"devices": devices, "alarms": cleaned(document.get("alarms", {}))}


class _Reader:
    """References are checked against the names in the file, so that one mistake hides no other."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self._errors = SettingsError()
        self._settings: dict[str, DeviceSettings] = {}
        self._channels: dict[str, Any] = {}

    def station(self, file: Path) -> Station:
        self._check_tables()
        site, clear_sky = self._optional("station", Site), ClearSky()
        if isinstance(self._document.get("channels"), dict):
            self._channels = self._document["channels"]
        with self._errors.collect("clear_sky"):
            clear_sky = schema.read(ClearSky, self._document.get("clear_sky", {}), {"channel": self._channel_of("ghi")})
        interval = site.sample_interval if site else 1
        devices = self._each("devices", lambda name, table: self._device(name, table, interval))
        channels = self._each("channels", self._channel)
        collectors = self._each("collectors", self._collector)
        for collector in collectors.values():
            if (sensor := channels.get(collector.irradiance)) and sensor.quantity == "poa" and sensor.tilt is None:
                channels[sensor.name] = dataclasses.replace(sensor, tilt=collector.tilt, azimuth=collector.azimuth)
        self._check_addresses(devices.values())
        self._check_columns(collectors)
        alarms = self._optional("alarms", AlarmSettings)
        backup = self._optional("backup", BackupSettings)
        export = self._optional("export", ExportSettings)
        self._errors.raise_if_any()
        assert site
        return Station(
            file,
            site,
            clear_sky,
            devices,
            channels,
            collectors,
            alarms or AlarmSettings(),
            backup,
            export,
            _without_secrets(self._document),
        )

    def _optional(self, section: str, kind: type[T]) -> T | None:
        if section in self._document:
            with self._errors.collect(section):
                return schema.read(kind, self._document[section])
        return None

    def _check_tables(self) -> None:
        unknown = [key for key in self._document if key not in _TABLES]
        for key in unknown:
            self._errors.add(key, f"unknown table. {schema.suggest(key, _TABLES)}")
        if "station" not in [*self._document, *(schema.nearest(key, _TABLES) for key in unknown)]:
            self._errors.add("station", "the [station] table is missing. `daq init` writes a complete file.")

    def _each(self, section: str, read: Callable[[str, Any], T]) -> dict[str, T]:
        found = {}
        with self._errors.collect(section):
            for name, table in schema.mapping(self._document.get(section, {})).items():
                if not _NAME.fullmatch(name):
                    cure = "Use up to 64 letters, digits and underscores."
                    self._errors.add(f"{section}.{quoted(name)}", f"cannot be a name. {cure}")
                    continue
                with self._errors.collect(f"{section}.{name}"):
                    found[name] = read(name, table)
        return found

    def _device(self, name: str, table: object, default_interval: float) -> Device:
        driver, rest = schema.tag(table, "driver", registry.names(schema.mapping(table).get("driver")))
        try:
            settings = self._settings[name] = schema.read(registry.find(driver).Settings, rest)
        except SettingsError as error:
            if error.partial:
                self._settings[name] = error.partial
            raise
        return Device(name, driver, settings, settings.interval or default_interval)

    def _channel(self, name: str, table: object) -> Channel:
        settings = self._settings.get(str(schema.mapping(table).get("device")))
        devices = self._document.get("devices")
        parsers: dict[str, schema.Parser[Any]] = {
            "device": schema.choice(devices if isinstance(devices, dict) else (), "a device in this file")
        }
        if settings:
            parsers["input"] = settings.parse_input
        channel = schema.read(Channel, table, parsers, name=name)
        if isinstance(reference := channel.calibration.cold_junction_source, str):
            with self._errors.collect(f"channels.{name}.sensor.cold_junction"):
                self._check_cold_junction(name, reference)
        if settings and channel.sensor:
            channel = dataclasses.replace(channel, input=channel.sensor.device_input(settings, channel.input))
        if settings and (unit := settings.unit_of(channel.input)) is not None:
            conversion = channel.calibration.conversion(unit, channel.stored_unit)
            if not conversion:
                raise SettingsError(str(channel.calibration.mismatch(unit, channel.stored_unit)), "input")
            if conversion.needs_cold_junction and channel.uses_device_cold_junction and not settings.has_cold_junction:
                raise SettingsError(
                    "is missing, and the device has none. Name the channel that measures the terminals' "
                    "temperature, or give that in °C.",
                    "sensor.cold_junction",
                )
        return channel

    def _check_cold_junction(self, name: str, reference: str) -> None:
        self._channel_of(*TEMPERATURES)(reference)
        sensor = self._channels[reference].get("sensor") if isinstance(self._channels[reference], dict) else None
        if reference == name or (isinstance(sensor, dict) and isinstance(sensor.get("cold_junction"), str)):
            raise SettingsError(f'"{reference}" itself depends on a channel. Name one that does not.')

    def _quantity(self, channel: object) -> object:
        table = self._channels.get(str(channel))
        return table.get("quantity") if isinstance(table, dict) else None

    def _channel_of(self, *quantities: str) -> schema.Parser[str]:
        def parse(value: object) -> str:
            name = schema.choice(self._channels, "a channel in this file")(value)
            if (quantity := self._quantity(name)) in list(QUANTITIES) and quantity not in quantities:
                wanted = " or ".join(map(quoted, quantities))
                raise SettingsError(f'channel "{name}" measures "{quantity}". Name one that measures {wanted}.')
            return name

        return parse

    def _collector(self, name: str, table: object) -> Collector:
        kind, rest = schema.tag(table, "type", COLLECTORS)
        temperature = self._channel_of(*TEMPERATURES)
        flow = self._channel_of("flow")
        references: dict[str, schema.Parser[Any]] = {
            "ambient": temperature,
            "irradiance": self._channel_of("poa", "ghi"),
            "tank": lambda value: schema.list_of(temperature)([value] if isinstance(value, str) else value),
            "inlet": temperature,
            "outlet": temperature,
            "flow": lambda value: flow(value) if isinstance(value, str) else schema.positive(value),
            "shaded": self._channel_of("other"),
            "diffuse": self._channel_of("dhi" if self._quantity(rest.get("irradiance")) == "ghi" else "poa_diffuse"),
        }
        keys = schema.parsers_of(COLLECTORS[kind])
        parsers = {key: parser for key, parser in references.items() if key in keys}
        if "iam" in rest and "b0" in rest:
            self._errors.add(f"collectors.{name}.b0", "says the same as `iam`. Keep one of them.")
        return schema.read(COLLECTORS[kind], rest, parsers, name=name)

    def _check_addresses(self, devices: Iterable[Device]) -> None:
        taken: dict[object, Device] = {}
        for device in devices:
            place = (device.bus, device.driver, getattr(device.settings, "address", None))
            # One instrument may be listed twice, to poll some of its inputs less often.
            other = taken.setdefault(place, device)
            if other is not device and not device.settings.shares_port:
                self._errors.add(f"devices.{device.name}.port", f"is also that of {other.name}. Make them one device.")
            elif other is not device and other.interval == device.interval and place[2] is not None:
                self._errors.add(
                    f"devices.{device.name}.address",
                    f"is also that of {other.name} on the same port. Give each device its own.",
                )

    def _check_columns(self, collectors: Iterable[str]) -> None:
        suffixes = (*POWERS, *TOTALS, *POWER_CHECK)
        derived = {*_EXPORT_COLUMNS, *(f"{name}_{suffix}" for name in collectors for suffix in suffixes)}
        for name in derived & self._channels.keys():
            self._errors.add(f"channels.{name}", "is the name of a computed column in exports. Choose another.")
