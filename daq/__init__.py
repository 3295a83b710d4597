"""Data acquisition for solar test stations.

The public Python API is the names below, which are imported when first used. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from daq import models
    from daq.api import open_station
    from daq.errors import DaqError
    from drivers.base import DeviceError, DeviceSettings, Driver, Fault, Sample
    from drivers.ports import PortDriver, PortSettings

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
_HOMES = {
    "open_station": "daq.api",
    "DaqError": "daq.errors",
    "PortDriver": "drivers.ports",
    "PortSettings": "drivers.ports",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'daq' has no attribute {name!r}")
    return (
        import_module("daq.models")
        if name == "models"
        else getattr(import_module(_HOMES.get(name, "drivers.base")), name)
    )
