"""El-Adawi's curve of a clear day, and its peak from a two-stream atmosphere."""

import numpy as np

from daq.common.arrays import Floats, Values, ratio

OPTICAL_THICKNESS = 0.64


def el_adawi(hour: Values, sunrise: Values, sunset: Values, peak: Values) -> Floats:
    """Global irradiance at `hour` on a day with this `peak`. Zero outside the day, whose ends are in the same unit."""
    from_noon = np.subtract(hour, np.add(sunrise, sunset) / 2)
    inside = np.subtract(sunset, hour) * np.subtract(hour, sunrise)
    return np.asarray(peak * np.where(inside <= 0, 0, np.exp(-ratio(from_noon**2, inside))))


def el_adawi_peak(
    noon_zenith: Values,
    dni_extra: Values,
    optical_thickness: Values = OPTICAL_THICKNESS,
    scattering: float = 0.5,
    reflectivity: float = 0.4,
) -> Floats:
    """Global irradiance at noon. `scattering` is the share of extinction, and `reflectivity` the ground's."""
    mu = np.maximum(np.cos(np.radians(noon_zenith)), 1e-6)
    a = (2 - scattering) / (2 * mu)
    b = scattering
    c = 2 - scattering
    d = scattering / (2 * mu)
    spread = np.sqrt((c + a) ** 2 - 4 * b * d)
    rising, falling = (c - a + spread) / 2, (c - a - spread) / 2
    up = rising + a - b * reflectivity
    down = falling + a - b * reflectivity
    share = mu * spread * np.exp(falling * optical_thickness) / (up - down * np.exp(-spread * optical_thickness))
    return np.asarray(share * dni_extra * np.less(noon_zenith, 90))
