"""Where the sun is, and what it sends to the top of the atmosphere."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Values
from daq.common.constants import DAY_S, HOUR_S, J_PER_MJ, SECONDS_PER_DEGREE
from daq.models.times import Dates, Times, day_of_year, unix_seconds

SOLAR_CONSTANT = 1361.0  # W/m²
AXIAL_TILT = 23.45  # °, and so the latitude of the tropics
YEAR_DAYS = 365

_J2000 = 946728000  # 2000-01-01 12:00 UTC, in Unix seconds
_PARALLAX = 6371.01 / 149597890  # the earth's radius in astronomical units
_DEGREES_PER_HOUR = 15
_HALF_DAY_HOURS = 12  # in which the earth turns by π


class SunPosition(NamedTuple):
    """The sun's place in the sky: its `zenith` angle from straight up, and its `azimuth` clockwise from north, in °."""

    zenith: Floats
    azimuth: Floats


class SolarHours(NamedTuple):
    """Where an instant lies in the sun's day."""

    since_noon: Floats  # h, negative in the morning
    noon_to_sunset: Floats  # h
    noon_zenith: Floats  # °


def sun_position(time: Times, latitude: float, longitude: float) -> SunPosition:
    """Compute the sun's true position, without refraction.

    time: numbers, datetimes or pandas times with a zone, or datetime64, which is UTC [Unix s, or a time].
    latitude: north of the equator [°].
    longitude: east of Greenwich [°].
    Returns: the zenith angle, and the azimuth clockwise from north; NaN for NaT [°].
    Raises: ValueError for a time without a zone, and for a number that cannot be Unix seconds.
    Source: the PSA ephemeris with its 2020 coefficients (Blanco, Milidonis and Bonanos).

    Giza at midsummer, for which NREL's SPA gives 6.631° and 186.11°:

    >>> sun = sun_position(np.datetime64("2026-06-21T10:00"), latitude=30.033, longitude=31.217)
    >>> print(f"{sun.zenith:.2f} {sun.azimuth:.1f}")
    6.63 186.1
    """
    seconds = unix_seconds(time)
    days = (seconds - _J2000) / DAY_S
    node = 2.267127827 - 9.300339267e-4 * days
    anomaly = 6.239468336 + 1.720200135e-2 * days
    ecliptic = (
        4.895036035
        + 1.720279602e-2 * days
        + 3.338320972e-2 * np.sin(anomaly)
        + 3.497596876e-4 * np.sin(2 * anomaly)
        - 1.544353226e-4
        - 8.689729360e-6 * np.sin(node)
    )
    obliquity = 4.090904909e-1 - 6.213605399e-9 * days + 4.418094944e-5 * np.cos(node)
    greenwich_hours = 6.697096103 + 6.570984737e-2 * days + seconds % DAY_S / HOUR_S
    sidereal = np.radians(_DEGREES_PER_HOUR * greenwich_hours + longitude)

    # The unit vector to the sun: in equatorial axes, turned to the local meridian, then to the horizon.
    sin_ecliptic = np.sin(ecliptic)
    sin_sidereal = np.sin(sidereal)
    cos_sidereal = np.cos(sidereal)
    x = np.cos(ecliptic)
    y = np.cos(obliquity) * sin_ecliptic
    z = np.sin(obliquity) * sin_ecliptic
    meridian = x * cos_sidereal + y * sin_sidereal
    east = y * cos_sidereal - x * sin_sidereal
    phi = np.radians(latitude)
    sin_latitude = np.sin(phi)
    cos_latitude = np.cos(phi)
    up = meridian * cos_latitude + z * sin_latitude
    north = z * cos_latitude - meridian * sin_latitude
    level = np.sqrt(east * east + north * north)
    zenith = np.arctan2(level, up) + _PARALLAX * level
    return SunPosition(np.degrees(zenith), np.degrees(np.arctan2(east, north)) % 360)


def mean_solar_seconds(time: Times, longitude: float) -> Floats:
    """Shift times to local mean solar time, in which each day starts at a multiple of `DAY_S`.

    time: as for `sun_position` [Unix s, or a time].
    longitude: east of Greenwich [°].
    Returns: the time since mean solar midnight of 1 January 1970 [s].
    Source: the definition of mean solar time, four minutes to a degree.

    >>> print(mean_solar_seconds(0, longitude=15))
    3600.0
    """
    return np.asarray(unix_seconds(time) + SECONDS_PER_DEGREE * longitude)


def solar_day_of_year(time: Times, longitude: float) -> Floats:
    """Give the day of the year by mean solar time, so that it never changes in daylight or with a time zone.

    time: as for `sun_position` [Unix s, or a time].
    longitude: east of Greenwich [°].
    Returns: the day of the year; NaN for NaT [1 to 366].
    Source: the Gregorian calendar, on mean solar time.

    It is already 1 February in Sydney:

    >>> print(solar_day_of_year(np.datetime64("2026-01-31T20:00"), longitude=151.2))
    32.0
    """
    return day_of_year(np.floor(mean_solar_seconds(time, longitude) / DAY_S).astype("datetime64[D]"))


def declination(day: Dates) -> Floats:
    """Compute the textbook declination of the sun, for daily models. `sun_position` is far closer.

    day: of the year [1 to 366, or a date].
    Returns: the sun's angle north of the equator [°].
    Source: Cooper's formula, in Duffie and Beckman (2006), Solar Engineering of Thermal Processes, 13-14.

    >>> print(f"{declination(np.datetime64('2026-06-21')):.2f}")
    23.45
    """
    return np.asarray(AXIAL_TILT * np.sin(2 * np.pi * (284 + day_of_year(day)) / YEAR_DAYS))


def extraterrestrial_normal(day: Dates, solar_constant: float = SOLAR_CONSTANT) -> Floats:
    """Compute the irradiance above the atmosphere, facing the sun.

    day: of the year [1 to 366, or a date].
    solar_constant: that irradiance at the earth's mean distance [W/m²].
    Returns: Ion, which other models take as `dni_extra` [W/m²].
    Source: the textbook form, Isc·(1 + 0.033·cos(360°·n/365)).

    At the turn of the year it is 3.3 % over the mean:

    >>> print(f"{extraterrestrial_normal(365, solar_constant=1000):.0f}")
    1033
    """
    return np.asarray(solar_constant * (1 + 0.033 * np.cos(2 * np.pi * day_of_year(day) / YEAR_DAYS)))


def _sunset_angle(phi: Floats, delta: Floats) -> Floats:
    """Give the hour angle of sunset from latitude and declination, all in radians."""
    return np.asarray(np.arccos(np.clip(-np.tan(phi) * np.tan(delta), -1, 1)))


def day_length(latitude: Values, day: Dates) -> Floats:
    """Compute the time from sunrise to sunset, for the sun's centre and without refraction.

    latitude: north of the equator [°].
    day: of the year [1 to 366, or a date].
    Returns: N, which is 24 in polar day and 0 in polar night [h].
    Source: the textbook form, 2·acos(−tan φ·tan δ)/15°.

    >>> print(f"{day_length(latitude=-20, day=246):.2f}")
    11.66
    """
    sunset = _sunset_angle(np.radians(latitude), np.radians(declination(day)))
    return sunset * (2 * _HALF_DAY_HOURS) / np.pi


def daily_extraterrestrial(latitude: Values, day: Dates, solar_constant: float = SOLAR_CONSTANT) -> Floats:
    """Compute a day's irradiation on a horizontal plane above the atmosphere.

    latitude: north of the equator [°].
    day: of the year [1 to 366, or a date].
    solar_constant: the irradiance at the earth's mean distance [W/m²].
    Returns: G0, which is 0 in polar night [MJ/m²].
    Source: the textbook integral of Ion·cos θz from sunrise to sunset.

    >>> print(f"{daily_extraterrestrial(latitude=-20, day=246, solar_constant=1367):.2f}")
    32.16
    """
    phi = np.radians(latitude)
    delta = np.radians(declination(day))
    sunset = _sunset_angle(phi, delta)
    shape = np.cos(phi) * np.cos(delta) * np.sin(sunset) + sunset * np.sin(phi) * np.sin(delta)
    return np.asarray(DAY_S / J_PER_MJ / np.pi * extraterrestrial_normal(day, solar_constant) * shape)


def solar_hours(sun: SunPosition, latitude: float) -> SolarHours:
    """Find the true solar time, and the shape of the day, from where the sun stands.

    sun: as `sun_position` gives it [°].
    latitude: north of the equator [°].
    Returns: the time since solar noon [h], that from noon to sunset [h], and the zenith at noon [°].
    Source: spherical trigonometry, from horizon axes to hour angle and declination.

    A sun that sets due west marks an equinox:

    >>> print(np.round(solar_hours(SunPosition(zenith=90, azimuth=270), latitude=30), 6))
    [ 6.  6. 30.]
    """
    zenith = np.radians(sun.zenith)
    azimuth = np.radians(sun.azimuth)
    phi = np.radians(latitude)
    up = np.cos(zenith)
    north = np.sin(zenith) * np.cos(azimuth)
    west = -np.sin(zenith) * np.sin(azimuth)
    delta = np.arcsin(np.clip(up * np.sin(phi) + north * np.cos(phi), -1, 1))
    hour_angle = np.arctan2(west, up * np.cos(phi) - north * np.sin(phi))
    return SolarHours(
        since_noon=hour_angle * _HALF_DAY_HOURS / np.pi,
        noon_to_sunset=_sunset_angle(phi, delta) * _HALF_DAY_HOURS / np.pi,
        noon_zenith=np.degrees(np.abs(phi - delta)),
    )


def zero_at_night(irradiance: Values, zenith: Values) -> Floats:
    """Set an irradiance to zero where the sun is down.

    irradiance: what it would be with the sun up [W/m²].
    zenith: the sun's true zenith angle [°].
    Returns: the irradiance under a zenith of 90°, and 0 from there on; NaN where either is NaN [W/m²].
    Source: the geometric horizon.

    >>> print(zero_at_night(1361, np.array([89, 90, np.nan])))
    [1361.    0.   nan]
    """
    step: Floats = np.heaviside(np.subtract(90, zenith), 0)
    return irradiance * step
