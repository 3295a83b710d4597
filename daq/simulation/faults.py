"""Faults that a user can put into a simulated station, to see what the console will show."""

import math
from collections.abc import Sequence

from daq.common.errors import InputError
from daq.common.quantities import IRRADIANCES
from daq.models import sun
from daq.simulation.instruments import World
from daq.station.channels import Channel
from daq.station.station import Device, Station
from drivers.common import schema
from drivers.simulators.faults import WIRE_FAULTS

DEVICE_FAULTS = WIRE_FAULTS | {
    "deaf": "the devices on its port hear nothing for 25 ms after each reply",
    "unplugged": "the adapter or gateway is gone for 15 s of every 30",
    "rescale": "an SMP changes its scale factor every second",
}
VALUE_FAULTS = {
    "open": "the sensor's circuit is open, and the device says so",
    "zero": "a broken thermocouple reads 0 °C",
    "floating": "an open input follows the one before it",
    "frozen": "the value stays as it was",
    "unsigned": "the value is 65536 counts too high, as a negative one is when read as unsigned",
    "ice": "frost on the dome adds a half to the morning",
    "glitch": "a pulse counter reads zero now and then",
}
_THERMOMETER_FAULTS = ("zero", "floating", "open")
_ICE_GAIN, _ICE_MELTS_AT = 1.5, 55  # the second is a zenith
_UNSIGNED_EXCESS = 6553.6  # 65536 counts of a tenth


def parse_faults(station: Station, texts: Sequence[str]) -> list[tuple[str, str]]:
    """Read each KIND or KIND:TARGET, as a kind and the device or channel that has it."""
    known = DEVICE_FAULTS | VALUE_FAULTS
    found = []
    for text in texts:
        kind, _, target = text.partition(":")
        if kind not in known:
            kinds = "".join(f"\n  {name:10} {meaning}" for name, meaning in known.items())
            raise InputError(f"There is no fault {schema.quoted(kind)}. Choose from:{kinds}")
        possible = _possible_targets(station, kind)
        if possible and not target:
            target = _usual_target(station, kind) or possible[0]
        if target not in possible:
            cure = schema.suggest(target, possible) if possible else "This station has nothing that could."
            raise InputError(f"{schema.quoted(target)} cannot have the fault {kind}. {cure}")
        found.append((kind, target))
    return found


def _possible_targets(station: Station, kind: str) -> list[str]:
    if kind == "rescale":
        return [name for name, device in station.devices.items() if _is_smp(device)]
    if kind in DEVICE_FAULTS:
        return list(station.devices)
    polled = [channel for channel in station.channels.values() if channel.device]
    if kind == "glitch":
        return [channel.name for channel in polled if _counts_pulses(channel)]
    return [channel.name for channel in polled]


def _usual_target(station: Station, kind: str) -> str | None:
    """Choose the channel on which a fault of values shows best."""
    if kind in DEVICE_FAULTS or kind == "glitch":
        return None
    quantities = ("temperature", "temp_air") if kind in _THERMOMETER_FAULTS else IRRADIANCES
    polled = [channel for channel in station.channels.values() if channel.device]
    suited = [channel.name for quantity in quantities for channel in polled if channel.quantity == quantity]
    if not suited:
        return None
    return suited[-1] if kind == "floating" else suited[0]  # a floating input needs one before it


def _is_smp(device: Device) -> bool:
    profile = getattr(device.settings, "profile", None)
    return profile is not None and "SMP" in profile.title


def _counts_pulses(channel: Channel) -> bool:
    conversion = channel.sensor.conversion("", channel.stored_unit) if channel.sensor else None
    return conversion is not None and conversion.fastest_count > 0


class FaultyWorld:
    """Wraps a world, so that some of its channels go wrong from `start` on."""

    def __init__(self, station: Station, world: World, faults: Sequence[tuple[str, str]], start: float) -> None:
        self._station = station
        self._world = world
        self._start = start
        self._kinds = {target: kind for kind, target in faults if kind in VALUE_FAULTS}
        self._frozen: dict[str, float] = {}

    def __call__(self, channel: str, time: float) -> float:
        value = self._world(channel, time)
        kind = self._kinds.get(channel)
        if kind == "ice":
            zenith, azimuth = sun.sun_position(time, self._station.site.latitude, self._station.site.longitude)
            is_early = azimuth < 180 and zenith > _ICE_MELTS_AT
            return value * _ICE_GAIN if is_early else value
        if time < self._start:
            return value
        if kind == "open":
            return math.nan
        if kind == "zero":
            return 0.0
        if kind == "unsigned":
            return value + _UNSIGNED_EXCESS
        if kind == "frozen":
            return self._frozen.setdefault(channel, value)
        if kind == "floating":
            names = [other.name for other in self._station.channels_on(self._station.channels[channel].device or "")]
            return self._world(names[names.index(channel) - 1], time)
        return value
