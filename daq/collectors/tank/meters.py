"""A heater's `draw` and `backup` keys, and the heat that their meters show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from daq.collectors.account import Batch
from daq.collectors.base import ChannelNames
from daq.common.arrays import Bools, Floats, Values
from daq.common.constants import J_PER_MJ, MINUTE_S
from daq.common.quantities import TEMPERATURES
from daq.models.fluids import water_with_glycol
from drivers.common import schema
from drivers.common.schema import SettingsError

_USUAL_TAP_RISE = 35  # K of hot water over cold
_DECLARED_COLD_TOLERANCE = 3  # K by which the mains differ from a constant
_DECLARED_POWER_TOLERANCE = 0.06  # an element's power follows the square of the mains' voltage
_MEANS_TOLERANCE = 0.25  # of drawn heat, where flow and temperatures are known only as means over …
_LONGEST_EXACT_MEAN = 2 * MINUTE_S  # … more than this
_COOLEST_MIX = 45  # °C to which a mixing valve may temper hot water
_LEAST_OF_TEMPERED = 0.6  # of the heat at that temperature, which a sound meter shows
_LEAST_OF_TOP = 0.9  # of the heat at the tank's top, which means over long records must show to be believed
_NEGLIGIBLE = 0.5 * J_PER_MJ
_RELAY_ON = 0.5  # and above, of a relay's samples


@dataclass(frozen=True, kw_only=True)
class DrawMeter:
    """The channels that measure the water drawn off: its flow, and its temperature as it leaves and enters."""

    flow: str
    hot: str
    cold: Annotated[str | float, schema.number()]  # a channel, or °C

    def __post_init__(self) -> None:
        if self.hot == self.cold:
            raise SettingsError("is the same channel as `hot`. Name the mains' channel, or give its °C.", "cold")

    @classmethod
    def parser(cls, channels: ChannelNames) -> schema.Parser["DrawMeter"]:
        def cold(value: object) -> str | float:
            if isinstance(value, str):
                return channels.measuring(*TEMPERATURES)(value)
            return schema.number(0, 60, "°C")(value)

        parsers: dict[str, schema.Parser[Any]] = {
            "flow": channels.measuring("flow"),
            "hot": channels.measuring(*TEMPERATURES),
            "cold": cold,
        }
        return lambda value: schema.read(cls, value, parsers)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for name in (self.flow, self.hot, self.cold) if isinstance(name, str))

    def power(self, batch: Batch) -> Floats:
        """Give the heat drawn off in W, by record."""

        def drawn(flow: Floats, hot: Floats, cold: Values) -> Floats:
            # Meters usually sit in the cold pipe. With no flow, the temperatures do not matter.
            return np.where(flow == 0, 0, water_with_glycol().power(flow, cold, hot, at_meter=cold))

        return batch.mean_of(drawn, self.flow, self.hot, self.cold)

    def tolerance(self, batch: Batch, uncertainty_of: Callable[[str], float]) -> Floats:
        """Give the share by which each record's `power` may be wrong."""
        cold = uncertainty_of(self.cold) if isinstance(self.cold, str) else _DECLARED_COLD_TOLERANCE
        sensors = math.hypot(uncertainty_of(self.flow), math.hypot(uncertainty_of(self.hot), cold) / _USUAL_TAP_RISE)
        return np.where(self.is_coarse(batch), math.hypot(sensors, _MEANS_TOLERANCE), sensors)

    def is_coarse(self, batch: Batch) -> Bools:
        """Tell which records are only means over much more than a draw's time."""
        return ~batch.has_samples(self.flow) & (batch.duration > _LONGEST_EXACT_MEAN)


class DrawCheck:
    """Compares a day's metered draws with the same water at the temperature of the tank's top."""

    def __init__(self) -> None:
        self._reversed = 0.0  # J of draws whose hot water was the colder
        self._lacking = 0.0  # J by which the meter showed less than the least that is plausible
        self._lacking_in_means = 0.0

    def add(self, meter: DrawMeter, batch: Batch, drawn: Floats, top: Floats) -> None:
        """Take in a batch, with the meter's W and the hottest probe's °C."""
        flow, cold = batch.values(meter.flow), batch.values(meter.cold)
        water = water_with_glycol()
        at_top = water.power(flow, cold, top, at_meter=cold)
        tempered = water.power(flow, cold, np.minimum(top, _COOLEST_MIX), at_meter=cold)
        is_coarse = meter.is_coarse(batch)
        self._reversed -= np.nansum(drawn * batch.seconds)
        self._lacking += np.nansum(((_LEAST_OF_TEMPERED * tempered - drawn) * batch.seconds)[~is_coarse])
        self._lacking_in_means += np.nansum(((_LEAST_OF_TOP * at_top - drawn) * batch.seconds)[is_coarse])

    @property
    def is_meter_wrong(self) -> bool:
        return max(self._reversed, self._lacking) > _NEGLIGIBLE

    @property
    def are_means_low(self) -> bool:
        """Whether the means of the hot water are low, as they are if its pipe cools between draws."""
        return self._lacking_in_means > _NEGLIGIBLE


@dataclass(frozen=True, kw_only=True)
class _RelayKeys:
    on: str
    power: Annotated[float, schema.positive]


@dataclass(frozen=True)
class Backup:
    """The channel that shows an electric element's work: its power, or a relay that is 1 while it is on."""

    channel: str
    rated_power: float | None = None  # W, with a relay

    @classmethod
    def parser(cls, channels: ChannelNames) -> schema.Parser["Backup"]:
        def parse(value: object) -> "Backup":
            if isinstance(value, str):
                return cls(channels.measuring("power")(value))
            if not isinstance(value, dict):
                raise SettingsError('must name a `power` channel, or be like { on = "relay", power = 2000 }.')
            relay = schema.read(_RelayKeys, value, {"on": channels.measuring("other")})
            return cls(relay.on, relay.power)

        return parse

    def power(self, batch: Batch) -> Floats:
        """Give the element's heat in W, by record."""
        if self.rated_power is None:
            return batch.values(self.channel)

        def share_on(relay: Floats) -> Floats:
            return np.where(np.isnan(relay), np.nan, relay >= _RELAY_ON)

        # A mean without its samples is the share of the time itself. One that cannot be a share says nothing.
        mean = batch.values(self.channel)
        from_means = np.where((mean >= 0) & (mean <= 1), mean, np.nan)
        share = np.where(batch.has_samples(self.channel), batch.mean_of(share_on, self.channel), from_means)
        return self.rated_power * share

    def tolerance(self, uncertainty_of: Callable[[str], float]) -> float:
        return uncertainty_of(self.channel) if self.rated_power is None else _DECLARED_POWER_TOLERANCE
