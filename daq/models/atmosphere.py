"""The air that sunlight crosses."""

import numpy as np

from daq.common.arrays import Floats, Values


def relative_pressure(elevation: float) -> float:
    """Pressure over that at sea level, in the standard atmosphere. `elevation` is in metres."""
    return float((1 - elevation / 44331.514) ** (1 / 0.1902632))


def apparent_altitude(zenith: Values, elevation: float) -> Floats:
    """The sun's height with refraction (Sæmundsson), from its true zenith. Holds with the sun up."""
    height = np.maximum(np.subtract(90, zenith), 0)
    minutes = 1.02 / np.tan(np.radians(height + 10.3 / (height + 5.11)))
    return np.asarray(height + relative_pressure(elevation) * minutes / 60)


def air_mass(altitude: Values) -> Floats:
    """Kasten and Young's relative air mass, from the sun's apparent height."""
    return np.asarray(1 / (np.sin(np.radians(altitude)) + 0.50572 * np.add(altitude, 6.07995) ** -1.6364))


def precipitable_water(temp_air: Values, relative_humidity: Values) -> Floats:
    """The water in the air above, in cm, from °C and % at the ground (Gueymard 1994)."""
    kelvin = np.add(temp_air, 273.15)
    theta, hundreds = kelvin / 273.15, kelvin / 100
    scale_height = 0.4976 + 1.5265 * theta + np.exp(13.6897 * theta - 14.9188 * theta**3)  # km
    saturation = np.exp(22.330 - 49.140 / hundreds - 10.922 / hundreds**2 - 0.39015 * hundreds)  # hPa
    return np.asarray(np.maximum(0.2167 * scale_height * saturation * relative_humidity / kelvin, 0.1))


def usual_water(latitude: float, day: Values, elevation: float) -> Floats:
    """Precipitable water in cm, from a zonal mean of air temperature through the year. Good to a factor of two."""
    sine = np.sin(np.radians(latitude))
    season = np.sign(sine) * np.abs(sine) ** 1.5 * np.cos(2 * np.pi * np.subtract(day, 205) / 365)
    temperature = 27 - 28 * np.abs(sine) ** 2.2 + 12 * season
    return np.asarray(precipitable_water(temperature, 72) * np.exp(-elevation / 2000))
