"""A `[channels.NAME]` table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from daq.common.constants import DAY_S
from daq.common.keys import AZIMUTH, TILT, percentage
from daq.common.quantities import QUANTITIES, Quantity
from daq.station.calibration import Calibration
from daq.station.sensor_base import LOWEST_CLASS, Sensor
from daq.station.sensors import parse_sensor
from daq.station.upkeep import Threshold
from drivers.common import schema
from drivers.common.schema import SettingsError

if TYPE_CHECKING:
    from daq.station.formula import Formula

_RADIOMETER_TOLERANCES = {"A": 0.02, "B": 0.05, "C": 0.10}  # of a day's total, by ISO 9060 class; WMO's guide
_HORIZONTAL = (0, 180)


def _range(value: object) -> tuple[float, ...]:
    lowest, highest = schema.list_of(schema.number(), 2)(value)
    if lowest >= highest:
        raise SettingsError("must be [lowest, highest].")
    return lowest, highest


def _column(value: object) -> str | int:
    return schema.integer(1)(value) if isinstance(value, int) else schema.text(value)


def _formula(value: object) -> object:
    from daq.station.formula import parse_formula  # only for a station that has one

    return parse_formula(value)


def _checked_later(value: object) -> object:
    return value


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A named quantity of the station: where its signal comes from, and what turns that into a value."""

    name: str
    quantity: Annotated[str, schema.choice(QUANTITIES, "a quantity")]
    label: str = ""  # for people
    column: Annotated[str | int | None, _column] = None  # in the files that are imported
    column_unit: str = ""  # of that column, whatever its file states
    device: Annotated[str | None, schema.text] = None
    input: Annotated[Any, _checked_later] = None  # by the device's driver
    formula: Annotated[Any, _formula] = None  # a `Formula`
    unit: str = ""
    sensor: Annotated[Sensor | None, parse_sensor] = None
    tilt: Annotated[float | None, TILT] = None
    azimuth: Annotated[float | None, AZIMUTH] = None
    range: Annotated[tuple[float, ...] | None, _range] = None
    max_step: Annotated[float | None, schema.positive] = None
    stuck_after: Annotated[float | None, schema.duration(1, DAY_S)] = None
    alarm: Annotated[Threshold | None, schema.table(Threshold)] = None
    tolerance: Annotated[Any, _checked_later] = None  # its form depends on the quantity

    def __post_init__(self) -> None:
        errors = SettingsError()
        with errors.collect("tolerance"):
            self._stated_tolerance()
        if self.formula and (self.device is not None or self.column is not None):
            errors.add("formula", "is for a channel that has no `device` and no `column`. Remove one of them.")
        if self.device is None and self.input is not None:
            errors.add("device", "is missing. An `input` belongs to a device.")
        if self.device is not None and self.input is None:
            errors.add("input", "is missing. Say which of the device's inputs this is.")
        if self.sensor and (problem := self.sensor.why_not_for(self.quantity)):
            errors.add("quantity", problem)
        elif not self.calibration.conversion("", self.stored_unit):
            errors.add("unit", str(self.calibration.mismatch("", self.stored_unit)))
        errors.raise_if_any()

    def _stated_tolerance(self) -> float | None:
        if self.tolerance is None:
            return None
        if self.measurand.is_temperature:
            return schema.number(0, 50, "K")(self.tolerance)
        return percentage(self.tolerance)

    @property
    def measurand(self) -> Quantity:
        """The definition of the quantity that it measures."""
        return QUANTITIES[self.quantity]

    @property
    def stored_unit(self) -> str:
        return self.measurand.unit or self.unit

    @property
    def calibration(self) -> Calibration:
        """The calibration that the station file gives it."""
        if not self.measurand.unit:  # then `unit` is that of the value, and says nothing of the signal
            return Calibration(self.sensor)
        return Calibration(self.sensor, self.unit)

    @property
    def uncertainty(self) -> float:
        """Its `tolerance`, or else the usual one for its sensor: in K for a temperature, else as a share."""
        stated = self._stated_tolerance()
        if stated is not None:
            return stated
        if self.measurand.is_irradiance:
            return _RADIOMETER_TOLERANCES[self.radiometer_class]
        if self.sensor and self.sensor.tolerance is not None:
            return self.sensor.tolerance
        return self.measurand.tolerance

    @property
    def radiometer_class(self) -> str:
        return self.sensor.radiometer_class if self.sensor else LOWEST_CLASS

    @property
    def plane(self) -> tuple[float, float] | None:
        """The tilt and azimuth of a sensor of global irradiance, if they are known."""
        if self.quantity == "ghi":
            return _HORIZONTAL
        if self.quantity == "poa" and self.tilt is not None and self.azimuth is not None:
            return self.tilt, self.azimuth
        return None

    @property
    def uses_device_cold_junction(self) -> bool:
        return self.sensor is not None and self.sensor.uses_device_cold_junction


def formulas_of(channels: Mapping[str, Channel]) -> "dict[str, Formula]":
    """Give the formulas of the computed channels, each after those that it needs. Refuses a cycle."""
    found = {name: channel.formula for name, channel in channels.items() if channel.formula}
    if not found:
        return {}
    from daq.station.formula import in_order

    return {name: found[name] for name in in_order(found)}
