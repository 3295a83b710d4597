"""Solar physics: arrays in, arrays out, with no I/O, clock or configuration.

Angles are in degrees, azimuths clockwise from north, and irradiance in W/m². NaN in gives NaN out.

A `time` is Unix seconds, numpy's datetime64 (UTC), or a datetime, Timestamp, Series or DatetimeIndex with a time zone.
A `day` is the day of the year, or a date or time of those kinds, which counts by the date that it shows. NaT gives NaN.
"""

from daq.models.atmosphere import precipitable_water
from daq.models.clearsky import Irradiance, extraterrestrial, hottel, ineichen
from daq.models.clouds import clear_minutes, is_sunny
from daq.models.collector import collector_power, solar_fraction, stored_heat, tank_temperature
from daq.models.daily import DAILY_PRESETS, daily_irradiation
from daq.models.day_curve import el_adawi, el_adawi_peak
from daq.models.learning import adaptive
from daq.models.plane import erbs, incidence, liu_jordan
from daq.models.statistics import error_statistics
from daq.models.sun import (
    SunPosition,
    daily_extraterrestrial,
    day_length,
    declination,
    extraterrestrial_normal,
    solar_day_of_year,
    sun_position,
)

__all__ = [
    "DAILY_PRESETS",
    "Irradiance",
    "SunPosition",
    "adaptive",
    "clear_minutes",
    "collector_power",
    "daily_extraterrestrial",
    "daily_irradiation",
    "day_length",
    "declination",
    "el_adawi",
    "el_adawi_peak",
    "erbs",
    "error_statistics",
    "extraterrestrial",
    "extraterrestrial_normal",
    "hottel",
    "incidence",
    "ineichen",
    "is_sunny",
    "liu_jordan",
    "precipitable_water",
    "solar_day_of_year",
    "solar_fraction",
    "stored_heat",
    "sun_position",
    "tank_temperature",
]
