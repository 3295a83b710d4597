"""The air that sunlight crosses."""

import numpy as np

from daq.common.arrays import Floats, Values
from daq.models.sun import YEAR_DAYS
from daq.models.times import Dates, day_of_year

_ZERO_CELSIUS = 273.15  # K
_ARC_MINUTES_PER_DEGREE = 60
_LEAST_WATER = 0.1  # cm

_WARMEST_DAY = 205  # of the year, in the north
_USUAL_HUMIDITY = 72  # %
_WATER_SCALE_HEIGHT = 2000  # m


def relative_pressure(elevation: float) -> float:
    """Compute the air's pressure in the standard atmosphere, over that at sea level.

    elevation: above sea level [m].
    Returns: the ratio of the pressures [1].
    Source: Portland State Aerospace Society (2004), A quick derivation relating altitude to air pressure.

    >>> print(f"{1013.25 * relative_pressure(1000):.0f} hPa")
    899 hPa
    """
    return float((1 - elevation / 44331.514) ** (1 / 0.1902632))


def apparent_altitude(zenith: Values, elevation: float) -> Floats:
    """Compute the sun's height with refraction, in air of 10 °C. A sun that is down counts as on the horizon.

    zenith: the sun's true zenith angle [°].
    elevation: above sea level [m].
    Returns: the height above the horizon at which the sun is seen [°].
    Source: Sæmundsson's formula, as in NREL's SPA.

    Refraction lifts the setting sun by about half a degree:

    >>> print(f"{apparent_altitude(zenith=90, elevation=0):.2f}")
    0.48
    """
    height = np.maximum(np.subtract(90, zenith), 0)
    arc_minutes = 1.02 / np.tan(np.radians(height + 10.3 / (height + 5.11)))
    return np.asarray(height + relative_pressure(elevation) * arc_minutes / _ARC_MINUTES_PER_DEGREE)


def air_mass(altitude: Values) -> Floats:
    """Compute the relative optical air mass.

    altitude: the sun's apparent height above the horizon [°].
    Returns: the path through the air, over that from straight above [1].
    Source: Kasten and Young (1989), Applied Optics 28, 4735-4738.

    >>> print(air_mass(np.array([90, 30, 0])).round(2))
    [ 1.    1.99 37.92]
    """
    return np.asarray(1 / (np.sin(np.radians(altitude)) + 0.50572 * np.add(altitude, 6.07995) ** -1.6364))


def precipitable_water(temp_air: Values, relative_humidity: Values) -> Floats:
    """Estimate the water in the air above, from the air at the ground.

    temp_air: the air's temperature [°C].
    relative_humidity: of that air [%].
    Returns: the depth of that water if it all fell, and at least 0.1 [cm].
    Source: Gueymard (1994), Solar Energy 53(1), 57-71.

    >>> print(f"{precipitable_water(temp_air=20, relative_humidity=50):.2f}")
    1.87
    """
    kelvin = np.add(temp_air, _ZERO_CELSIUS)
    theta = kelvin / _ZERO_CELSIUS
    hundreds = kelvin / 100
    scale_height = 0.4976 + 1.5265 * theta + np.exp(13.6897 * theta - 14.9188 * theta**3)  # km
    saturation = np.exp(22.330 - 49.140 / hundreds - 10.922 / hundreds**2 - 0.39015 * hundreds)  # hPa
    return np.asarray(np.maximum(0.2167 * scale_height * saturation * relative_humidity / kelvin, _LEAST_WATER))


def usual_water(latitude: float, day: Dates, elevation: float) -> Floats:
    """Estimate the precipitable water where the air is not measured. It is good to a factor of two.

    latitude: north of the equator [°].
    day: of the year [1 to 366, or a date].
    elevation: above sea level [m].
    Returns: the precipitable water [cm].
    Source: solardaq's own zonal mean of air temperature through the year, put into `precipitable_water`.

    On the equator the air is taken as 27 °C and 72 % all year:

    >>> print(f"{usual_water(latitude=0, day=100, elevation=0):.2f} {precipitable_water(27, 72):.2f}")
    4.05 4.05
    """
    sine = np.sin(np.radians(latitude))
    summer = np.cos(2 * np.pi * (day_of_year(day) - _WARMEST_DAY) / YEAR_DAYS)
    season = np.sign(sine) * np.abs(sine) ** 1.5 * summer
    temperature = 27 - 28 * np.abs(sine) ** 2.2 + 12 * season
    return np.asarray(precipitable_water(temperature, _USUAL_HUMIDITY) * np.exp(-elevation / _WATER_SCALE_HEIGHT))
