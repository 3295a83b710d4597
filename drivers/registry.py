"""Drivers by the name that a station file gives them. Each is imported when first asked for."""

from importlib import import_module

from drivers.base import Driver

_BUILT_IN = {"dcon": "drivers.dcon.driver:DconDriver", "modbus": "drivers.modbus.driver:ModbusDriver"}


def names() -> list[str]:
    return list(_BUILT_IN)


def find(name: str) -> type[Driver]:
    module, _, attribute = _BUILT_IN[name].partition(":")
    driver: type[Driver] = getattr(import_module(module), attribute)
    return driver
