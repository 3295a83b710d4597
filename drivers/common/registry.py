"""Drivers by the name that a station file gives them. Each is imported when first asked for."""

from functools import cache
from pkgutil import resolve_name

from drivers.common.base import Driver
from drivers.common.schema import SettingsError

ENTRY_POINTS = "solardaq.drivers"

_BUILT_IN = {
    "campbell": "drivers.campbell.driver:CampbellDriver",
    "dcon": "drivers.dcon.driver:DconDriver",
    "file": "drivers.file:FileDriver",
    "iio": "drivers.iio:IioDriver",
    "modbus": "drivers.modbus.driver:ModbusDriver",
    "mqtt": "drivers.mqtt.driver:MqttDriver",
    "onewire": "drivers.onewire:OneWireDriver",
    "scpi": "drivers.scpi:ScpiDriver",
    "serial-line": "drivers.serial_line:SerialLineDriver",
    "vbus": "drivers.vbus.driver:VbusDriver",
}


@cache
def _installed() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINTS)}


def names(wanted: object = None) -> list[str]:
    """List the drivers. Other packages are searched, which is slow, only if the `wanted` one is not built in."""
    if isinstance(wanted, str) and wanted in _BUILT_IN:
        return list(_BUILT_IN)
    return list(_BUILT_IN | _installed())


def find(name: str) -> type[Driver]:
    """Import a driver's class. Raises `SettingsError` if its package is broken."""
    target = _BUILT_IN[name] if name in _BUILT_IN else _installed()[name]
    try:
        driver = resolve_name(target)
    except Exception as error:
        raise SettingsError(
            f"{target} cannot be loaded: {error!r}. Mend or reinstall its package.", "driver"
        ) from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise SettingsError(f"{target} is no subclass of daq.Driver. Mend its package's entry point.", "driver")
    return driver
