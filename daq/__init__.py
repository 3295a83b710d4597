"""Data acquisition for solar test stations.

The public Python API is the names below, which are imported when first used. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from daq import models
    from daq.api import open_station
    from daq.common.errors import DaqError
    from drivers.common.base import DeviceError, DeviceSettings, Driver, Fault, Sample
    from drivers.common.ports import PortDriver, PortSettings

__all__ = [
    "DaqError",
    "DeviceError",
    "DeviceSettings",
    "Driver",
    "Fault",
    "PortDriver",
    "PortSettings",
    "Sample",
    "models",
    "open_station",
]
_NAMES_BY_MODULE = {
    "daq.api": ("open_station",),
    "daq.common.errors": ("DaqError",),
    "drivers.common.base": ("DeviceError", "DeviceSettings", "Driver", "Fault", "Sample"),
    "drivers.common.ports": ("PortDriver", "PortSettings"),
}


def __getattr__(name: str) -> object:
    if name == "models":
        return import_module("daq.models")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'daq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
