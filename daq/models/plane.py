"""From the horizontal to a tilted plane."""

import numpy as np

from daq.common.arrays import Floats, Values
from daq.models.clearsky import Irradiance

ALBEDO = 0.2


def incidence(zenith: Values, sun_azimuth: Values, tilt: Values, azimuth: Values) -> Floats:
    """The angle between the sun and a plane's normal. Above 90 the sun is behind the plane."""
    sun, slope = np.radians(zenith), np.radians(tilt)
    turn = np.cos(np.radians(np.subtract(sun_azimuth, azimuth)))
    cosine = np.cos(sun) * np.cos(slope) + np.sin(sun) * np.sin(slope) * turn
    return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def erbs(ghi: Values, zenith: Values, dni_extra: Values) -> Irradiance:
    """Split global irradiance by the Erbs correlation. Beyond a zenith of 87° all of it is diffuse."""
    total = np.asarray(ghi, dtype=float)
    cos_zenith = np.cos(np.radians(zenith))
    clearness = np.clip(total / (dni_extra * np.maximum(cos_zenith, 0.065)), 0, 1)
    middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    fraction = np.where(clearness <= 0.22, 1 - 0.09 * clearness, np.where(clearness <= 0.8, middle, 0.165))
    dhi = total * np.where(np.greater(zenith, 87), 1, fraction)
    return Irradiance(total, (total - dhi) / np.maximum(cos_zenith, 0.05), dhi)


def beam_on_plane(dni: Values, angle: Values) -> Floats:
    return np.asarray(dni * np.maximum(np.cos(np.radians(angle)), 0))


def liu_jordan(irradiance: Irradiance, angle: Values, tilt: Values, albedo: float = ALBEDO) -> Floats:
    """Global irradiance on a plane under an isotropic sky. `angle` is the angle of `incidence`."""
    sky_view = (1 + np.cos(np.radians(tilt))) / 2
    diffuse = irradiance.dhi * sky_view + irradiance.ghi * albedo * (1 - sky_view)
    return np.asarray(beam_on_plane(irradiance.dni, angle) + diffuse)
