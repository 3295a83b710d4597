"""Where the sun is, and what it sends to the top of the atmosphere."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Values
from daq.common.constants import DAY_S, SECONDS_PER_DEGREE

SOLAR_CONSTANT = 1361.0  # W/m²

_J2000 = 946728000  # 2000-01-01 12:00 UTC
_PARALLAX = 6371.01 / 149597890  # the earth's radius in astronomical units


class SunPosition(NamedTuple):
    zenith: Floats
    azimuth: Floats


def sun_position(time: Values, latitude: float, longitude: float) -> SunPosition:
    """The sun's true position, without refraction, at `time` in Unix seconds.

    The PSA ephemeris with its 2020 coefficients (Blanco, Milidonis and Bonanos).
    """
    seconds = np.asarray(time, dtype=float)
    days = (seconds - _J2000) / 86400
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
    sidereal = np.radians(15 * (6.697096103 + 6.570984737e-2 * days + seconds % 86400 / 3600) + longitude)

    # The unit vector to the sun: in equatorial axes, turned to the local meridian, then to the horizon.
    sin_ecliptic = np.sin(ecliptic)
    sin_sidereal = np.sin(sidereal)
    cos_sidereal = np.cos(sidereal)
    x = np.cos(ecliptic)
    y = np.cos(obliquity) * sin_ecliptic
    z = np.sin(obliquity) * sin_ecliptic
    meridian = x * cos_sidereal + y * sin_sidereal
    east = y * cos_sidereal - x * sin_sidereal
    sin_latitude = np.sin(np.radians(latitude))
    cos_latitude = np.cos(np.radians(latitude))
    up = meridian * cos_latitude + z * sin_latitude
    north = z * cos_latitude - meridian * sin_latitude
    level = np.sqrt(east * east + north * north)
    zenith = np.arctan2(level, up) + _PARALLAX * level
    return SunPosition(np.degrees(zenith), np.degrees(np.arctan2(east, north)) % 360)


def mean_solar_seconds(time: Values, longitude: float) -> Floats:
    """Shift Unix seconds to local mean solar time, in which each day starts at a multiple of `DAY_S`."""
    return np.asarray(np.asarray(time, dtype=float) + SECONDS_PER_DEGREE * longitude)


def solar_day_of_year(time: Values, longitude: float) -> Floats:
    """The day of the year by mean solar time, so that it never changes in daylight or with a time zone."""
    days = np.floor(mean_solar_seconds(time, longitude) / DAY_S).astype("datetime64[D]")
    return np.asarray((days - days.astype("datetime64[Y]")).astype(float) + 1)


def declination(day: Values) -> Floats:
    """Cooper's textbook declination, for daily models. `sun_position` is far closer."""
    return np.asarray(23.45 * np.sin(2 * np.pi * (284 + np.asarray(day)) / 365))


def extraterrestrial_normal(day: Values, solar_constant: float = SOLAR_CONSTANT) -> Floats:
    """Irradiance above the atmosphere, facing the sun, on a day of the year."""
    return np.asarray(solar_constant * (1 + 0.033 * np.cos(2 * np.pi * np.asarray(day) / 365)))


def _sunset_angle(latitude: Values, day: Values) -> Floats:
    cosine = -np.tan(np.radians(latitude)) * np.tan(np.radians(declination(day)))
    return np.asarray(np.arccos(np.clip(cosine, -1, 1)))


def day_length(latitude: Values, day: Values) -> Floats:
    """Hours from sunrise to sunset: 24 in polar day, 0 in polar night."""
    return _sunset_angle(latitude, day) * 24 / np.pi


def daily_extraterrestrial(latitude: Values, day: Values, solar_constant: float = SOLAR_CONSTANT) -> Floats:
    """G0: a day's irradiation on a horizontal plane above the atmosphere, in MJ/m²."""
    phi = np.radians(latitude)
    delta = np.radians(declination(day))
    sunset = _sunset_angle(latitude, day)
    shape = np.cos(phi) * np.cos(delta) * np.sin(sunset) + sunset * np.sin(phi) * np.sin(delta)
    return np.asarray(0.0864 / np.pi * extraterrestrial_normal(day, solar_constant) * shape)


def solar_hours(sun: SunPosition, latitude: float) -> tuple[Floats, Floats, Floats]:
    """The hours since solar noon, those from noon to sunset, and the zenith at noon."""
    zenith = np.radians(sun.zenith)
    azimuth = np.radians(sun.azimuth)
    phi = np.radians(latitude)
    up, north = np.cos(zenith), np.sin(zenith) * np.cos(azimuth)
    delta = np.arcsin(np.clip(up * np.sin(phi) + north * np.cos(phi), -1, 1))
    angle = np.arctan2(-np.sin(zenith) * np.sin(azimuth), up * np.cos(phi) - north * np.sin(phi))
    sunset = np.arccos(np.clip(-np.tan(phi) * np.tan(delta), -1, 1))
    return angle * 12 / np.pi, sunset * 12 / np.pi, np.degrees(np.abs(phi - delta))
