"""Data acquisition for solar test stations.

The public Python API is `daq.models`, and the names below, which are imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from drivers.base import DeviceError, DeviceSettings, Driver, Fault, Sample
    from drivers.ports import PortDriver, PortSettings

__all__ = ["DeviceError", "DeviceSettings", "Driver", "Fault", "PortDriver", "PortSettings", "Sample"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'daq' has no attribute {name!r}")
    return getattr(import_module("drivers.ports" if name.startswith("Port") else "drivers.base"), name)
