"""A heater whose tank follows a list of temperatures."""

import math

from tests.daemon.support import LIVE, NOON
from tests.support import HEATER, HEATER_CHANNELS, Bench, at


def by_minute(*values):
    """A signal with one value for each minute after noon. The last one stays."""

    def signal(now):
        minute = math.ceil((now - at(NOON)) / 60)
        return values[min(minute, len(values)) - 1]

    return signal


def tank_at(*temperatures, alarm=None, **tables):
    channels = dict(HEATER_CHANNELS)
    if alarm:
        channels["tank"] = {"quantity": "temperature", "alarm": alarm}
    signals = {"poa": 0, "air": 20, "tank": by_minute(*temperatures)}
    return Bench(NOON, channels, signals, LIVE, collectors={"roof": HEATER}, **tables)
