"""Faults that a user can put into a simulated station, to see what the console will show."""

import math
from collections.abc import Sequence

from daq.common.errors import InputError
from daq.common.quantities import IRRADIANCES, TEMPERATURES
from daq.models import sun
from daq.simulation.instruments import World
from daq.station.station import Station
from drivers.common import schema
from drivers.simulators.faults import WIRE_FAULTS

DEVICE_FAULTS = WIRE_FAULTS | {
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
_PREFERRED = {
    "zero": TEMPERATURES[::-1],
    "floating": TEMPERATURES[::-1],
    "open": TEMPERATURES[::-1],
    "glitch": ("flow",),
}


def parse_faults(station: Station, texts: Sequence[str]) -> list[tuple[str, str]]:
    """KIND or KIND:TARGET, as kinds and the devices or channels that have them."""
    found = []
    for kind, _, target in (text.partition(":") for text in texts):
        if kind not in DEVICE_FAULTS | VALUE_FAULTS:
            kinds = "".join(f"\n  {name:10} {meaning}" for name, meaning in (DEVICE_FAULTS | VALUE_FAULTS).items())
            raise InputError(f"There is no fault {schema.quoted(kind)}. Choose from:{kinds}")
        polled = [channel for channel in station.channels.values() if channel.device]
        suited = [c.name for quantity in _PREFERRED.get(kind, IRRADIANCES) for c in polled if c.quantity == quantity]
        names = list(station.devices) if kind in DEVICE_FAULTS else [channel.name for channel in polled]
        if kind == "rescale":
            names = [
                n for n in names if "SMP" in getattr(getattr(station.devices[n].settings, "profile", None), "title", "")
            ]
        if kind == "glitch":
            names = [name for name in suited if getattr(station.channels[name].sensor, "TYPE", "") == "pulse"]
        usual = (
            names if kind in DEVICE_FAULTS or kind == "glitch" else suited[:: -1 if kind == "floating" else 1] or names
        )
        if (target := target or next(iter(usual), "")) not in names:
            cure = schema.suggest(target, names) if names else "This station has nothing that could."
            raise InputError(f"{schema.quoted(target)} cannot have the fault {kind}. {cure}")
        found.append((kind, target))
    return found


class FaultyWorld:
    """A world whose channels go wrong from `start` on."""

    def __init__(self, station: Station, world: World, faults: Sequence[tuple[str, str]], start: float) -> None:
        self._station, self._world, self._start = station, world, start
        self._kinds = {target: kind for kind, target in faults if kind in VALUE_FAULTS}
        self._frozen: dict[str, float] = {}

    def __call__(self, channel: str, time: float) -> float:
        value, kind = self._world(channel, time), self._kinds.get(channel)
        if kind == "ice":
            site = self._station.site
            zenith, azimuth = sun.sun_position(time, site.latitude, site.longitude)
            return value * (1.5 if azimuth < 180 and zenith > 55 else 1)
        if time < self._start:
            return value
        if kind == "frozen":
            return self._frozen.setdefault(channel, value)
        if kind == "floating":
            names = [other.name for other in self._station.channels_on(self._station.channels[channel].device or "")]
            return self._world(names[names.index(channel) - 1], time)
        return {"open": math.nan, "zero": 0.0, "unsigned": value + 6553.6}.get(kind or "", value)
