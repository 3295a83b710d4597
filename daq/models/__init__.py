"""Solar physics: arrays in, arrays out, with no I/O, clock or configuration.

Angles are in degrees, azimuths clockwise from north, irradiance in W/m², and instants in Unix seconds.
NaN in gives NaN out.
"""

from daq.models.clearsky import Irradiance, hottel
from daq.models.collector import collector_power, solar_fraction, stored_heat, tank_temperature
from daq.models.plane import erbs, incidence, liu_jordan
from daq.models.sun import (
    SunPosition,
    daily_extraterrestrial,
    day_length,
    declination,
    extraterrestrial_normal,
    sun_position,
)

__all__ = [
    "Irradiance",
    "SunPosition",
    "collector_power",
    "daily_extraterrestrial",
    "day_length",
    "declination",
    "erbs",
    "extraterrestrial_normal",
    "hottel",
    "incidence",
    "liu_jordan",
    "solar_fraction",
    "stored_heat",
    "sun_position",
    "tank_temperature",
]
