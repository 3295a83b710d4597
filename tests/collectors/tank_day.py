"""A heater's day that can be worked out by hand: six hours of even sun warm a mixed tank by 4 K each."""

import numpy as np

from tests.collectors.support import import_minutes
from tests.support import HEATER, export

MIDNIGHT = "2026-03-01T00:00+02:00"
MJ_PER_KELVIN = 360 * 4186e-6
Q = 24 * MJ_PER_KELVIN
PROBES = ("top", "middle", "bottom")
TANK = HEATER | {"tank": PROBES}
CHANNELS = dict.fromkeys((*PROBES, "hot", "mains"), "temperature") | {
    "air": "temp_air",
    "poa": {"quantity": "poa", "tilt": 30, "azimuth": 180},
    "tap": "flow",
    "element": "power",
    "relay": "other",
}
STEP = 5  # minutes
HOURS = (np.arange(1440 // STEP) + 0.5) * STEP / 60  # the records' middles


def during(first, last):
    return 1.0 * ((first < HOURS) & (last > HOURS))


def rise(first, last, kelvins):
    return np.interp(HOURS, [first, last], [0, kelvins])


def readings(tank):
    return dict.fromkeys(PROBES, tank) | {"air": 20 + 0 * HOURS, "poa": 470 * during(9, 15)}


WARMING = 20 + rise(9, 15, 24)


def import_days(values, **keys):
    """Import records from midnight on, and give the first day. A key that is None is left out."""
    heater = {key: value for key, value in (TANK | keys).items() if value is not None}
    minutes = STEP * len(values["air"])
    import_minutes(MIDNIGHT, minutes, CHANNELS, values, step=STEP, collectors={"c": heater})
    return export("--every", "day").iloc[0]


def basis(day):
    return day.c_q_basis.split()
