"""A `[channels.NAME]` table."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from daq.common.quantities import STORED_UNIT, TEMPERATURES
from daq.station.sensors import Calibration, Sensor, Thermocouple, parse_sensor
from daq.station.upkeep import Threshold
from drivers.common import schema
from drivers.common.schema import SettingsError

TILT = schema.number(0, 180, "degrees")
AZIMUTH = schema.number(0, 360, "degrees clockwise from north")


def _range(value: object) -> tuple[float, ...]:
    if (limits := schema.list_of(schema.number(), 2)(value))[0] >= limits[1]:
        raise SettingsError("must be [lowest, highest].")
    return limits


def percentage(value: object) -> float:
    """As a share."""
    if not (
        match := re.fullmatch(r"\s*(\d{1,2}(?:\.\d+)?)\s*%\s*", schema.text(value) if isinstance(value, str) else "")
    ):
        raise SettingsError('must be a percentage in quotes, like "2%".')
    return float(match[1]) / 100


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str
    quantity: Annotated[str, schema.choice(STORED_UNIT, "a quantity")]
    device: Annotated[str | None, schema.text] = None
    input: Annotated[Any, lambda value: value] = None
    unit: str = ""
    sensor: Annotated[Sensor | None, parse_sensor] = None
    tilt: Annotated[float | None, TILT] = None
    azimuth: Annotated[float | None, AZIMUTH] = None
    range: Annotated[tuple[float, ...] | None, _range] = None
    max_step: Annotated[float | None, schema.positive] = None
    stuck_after: Annotated[float | None, schema.duration(1, 86400)] = None
    alarm: Annotated[Threshold | None, schema.table(Threshold)] = None
    tolerance: Annotated[Any, lambda value: value] = None

    def __post_init__(self) -> None:
        errors = SettingsError()
        with errors.collect("tolerance"):
            self.stated_tolerance()
        if self.device is None and self.input is not None:
            errors.add("device", "is missing. An `input` belongs to a device.")
        if self.device is not None and self.input is None:
            errors.add("input", "is missing. Say which of the device's inputs this is.")
        if self.sensor and self.quantity not in self.sensor.QUANTITIES:
            cure = schema.suggest("", self.sensor.QUANTITIES)
            errors.add("quantity", f'a {self.sensor.TYPE} does not measure "{self.quantity}". {cure}')
        elif not self.calibration.conversion("", self.stored_unit):
            errors.add("unit", self.calibration.explain_mismatch("", self.stored_unit))
        errors.raise_if_any()

    def stated_tolerance(self) -> float | None:
        """In K for a temperature, else as a share of the reading."""
        parse = schema.number(0, 50, "K") if self.quantity in TEMPERATURES else percentage
        return None if self.tolerance is None else parse(self.tolerance)

    @property
    def plane(self) -> tuple[float, float] | None:
        """The tilt and azimuth of a sensor of global irradiance, if they are known."""
        if self.quantity == "poa" and self.tilt is not None and self.azimuth is not None:
            return self.tilt, self.azimuth
        return (0, 180) if self.quantity == "ghi" else None

    @property
    def stored_unit(self) -> str:
        return STORED_UNIT[self.quantity] or self.unit

    @property
    def calibration(self) -> Calibration:
        return Calibration(self.sensor, "" if self.quantity == "other" else self.unit)

    @property
    def uses_device_cold_junction(self) -> bool:
        return isinstance(self.sensor, Thermocouple) and self.sensor.cold_junction is None
