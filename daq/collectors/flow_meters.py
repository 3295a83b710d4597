"""A collector's `flow` key: a volume, a mass, or a speed in a duct."""

from dataclasses import dataclass
from typing import Annotated

from daq.collectors.base import ChannelNames
from drivers.common import schema


@dataclass(frozen=True)
class MassMeter:
    """A channel that gives the flow in kg/s."""

    channel: str


@dataclass(frozen=True, kw_only=True)
class Duct:
    """A duct with an anemometer in it."""

    speed: str  # the channel, in m/s
    duct_area: Annotated[float, schema.number(1e-5, 20, "m²")]


Flow = str | float | MassMeter | Duct  # a plain channel or a constant is in L/min


def flow_parser(channels: ChannelNames) -> schema.Parser[Flow]:
    def parse(value: object) -> Flow:
        if isinstance(value, dict):
            return schema.read(Duct, value, {"speed": channels.measuring("wind_speed")})
        if not isinstance(value, str):
            return schema.positive(value)
        if channels.quantity_of(value) == "mass_flow":
            return MassMeter(value)
        if channels.quantity_of(value) == "wind_speed":
            raise schema.SettingsError(
                f'channel "{value}" measures a speed. Write {{ speed = "{value}", duct_area = 0.02 }}, '
                "with the duct's area in m²."
            )
        return channels.measuring("flow")(value)

    return parse
