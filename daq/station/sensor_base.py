"""What every type of sensor must answer."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from daq.common.flags import Flag
from daq.common.quantities import QUANTITIES
from daq.station.conversion import Conversion
from drivers.common import schema
from drivers.common.base import DeviceSettings

LOWEST_CLASS = "C"  # of ISO 9060, which is assumed for an unknown radiometer

_CLASS_BY_MODEL = {
    "A": r"[CS]MP?(10|11|12|21|22)|SR(20|22|25|30)|MS(80|802)|[CS]HP1",
    "B": r"[CS]MP?6|SR(11|12|15)|MS(60|402|410)",
}


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What stands between a quantity and a device's input. A subclass's fields are its keys in the station file."""

    TYPE: ClassVar[str]
    SIGNAL: ClassVar[str] = "mV"  # what it gives, in words
    QUANTITIES: ClassVar[tuple[str, ...]] = tuple(QUANTITIES)  # that it can measure
    CONVERTED_BY_LOGGERS: ClassVar[bool] = False  # a logger's table usually holds its value, not its signal

    model: str = ""
    iso_class: Annotated[str | None, schema.choice("ABC")] = None

    def conversion(self, unit: str, stored_unit: str) -> Conversion | None:
        """Say how to convert a signal in `unit`, which is "" if unknown. None if the sensor gives no such signal."""
        raise NotImplementedError

    def cure_for_wrong_signal(self) -> str:
        """Tell the user what to do when `conversion` gives None."""
        return f"A {self.TYPE} sensor needs {self.SIGNAL}: check the input and its range."

    def why_not_for(self, quantity: str) -> str:
        """Tell the user why it cannot measure this quantity. Gives "" if it can."""
        if quantity in self.QUANTITIES:
            return ""
        return f'a {self.TYPE} does not measure "{quantity}". {schema.suggest("", self.QUANTITIES)}'

    def doubt(self) -> str:
        """End a sentence about its channel with what is unusual in its keys. Gives "" if nothing is."""
        return ""

    def explain(self, flags: Flag) -> str:
        """Say what these flags mean for this type of sensor, and what to check. Gives "" if it has nothing to add."""
        return ""

    def device_input(self, settings: DeviceSettings, source: Any) -> Any:
        """Give the input as the driver is to read it. Some devices must be told what is wired to them."""
        return source

    def with_sensitivity(self, sensitivity: float) -> "Sensor | None":
        """Give this sensor with another sensitivity, or None if it has no such figure."""
        return None

    @property
    def cold_junction_source(self) -> str | float | None:
        """The channel that measures its cold junction, or that temperature in °C."""
        return None

    @property
    def uses_device_cold_junction(self) -> bool:
        return False

    @property
    def tolerance(self) -> float | None:
        """Its tolerance, where the type says more than the quantity does: in K for a temperature, else as a share."""
        return None

    @property
    def gives_current(self) -> bool:
        return False

    @property
    def full_scale(self) -> float | None:
        """The most that it measures, where its keys say."""
        return None

    @property
    def radiometer_class(self) -> str:
        """Its ISO 9060 class, as stated or by its model."""
        if self.iso_class:
            return self.iso_class
        model = re.sub(r"[\W_]", "", self.model).upper()
        for iso_class, pattern in _CLASS_BY_MODEL.items():
            if re.search(pattern, model):
                return iso_class
        return LOWEST_CLASS
