"""Irradiance under a cloudless sky."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.common.arrays import Floats, Values
from daq.models.atmosphere import air_mass, apparent_altitude, relative_pressure
from daq.models.sun import declination

LINKE_TURBIDITY = 3.0
HOTTEL_HIGHEST = 2500  # m
CLIMATES = {  # Hottel's corrections r0, r1, rk
    "tropical": (0.95, 0.98, 1.02),
    "midlatitude-summer": (0.97, 0.99, 1.02),
    "midlatitude-winter": (1.03, 1.01, 1.00),
    "subarctic-summer": (0.99, 0.99, 1.01),
}


class Irradiance(NamedTuple):
    ghi: Floats
    dni: Floats
    dhi: Floats


def hottel_climate(latitude: float, day: Values) -> NDArray[np.str_]:
    """The climate for a latitude and day of the year. Summer is when the sun is over the site's hemisphere."""
    summer = "subarctic-summer" if abs(latitude) >= 60 else "midlatitude-summer"
    seasonal = np.where(declination(day) * latitude > 0, summer, "midlatitude-winter")
    return np.where(abs(latitude) < 23.45, "tropical", seasonal)


def hottel(zenith: Values, dni_extra: Values, elevation: float, climate: ArrayLike) -> Irradiance:
    """Hottel's beam transmittance with Liu and Jordan's diffuse one. All zero with the sun down.

    `elevation` is in metres; the model holds to 2500 m, and is held there above. `climate` is "tropical",
    "midlatitude-summer", "midlatitude-winter" or "subarctic-summer", or an array of them.
    """
    matches = [np.asarray(climate) == name for name in CLIMATES]
    if not np.any(matches, axis=0).all():
        raise ValueError(f"Unknown climate {climate!r}. Choose from {', '.join(CLIMATES)}.")
    r0, r1, rk = np.array(list(CLIMATES.values())).T[:, np.argmax(matches, axis=0)]
    km = min(elevation, HOTTEL_HIGHEST) / 1000
    a0 = r0 * (0.4237 - 0.00821 * (6 - km) ** 2)
    a1 = r1 * (0.5055 + 0.00595 * (6.5 - km) ** 2)
    k = rk * (0.2711 + 0.01858 * (2.5 - km) ** 2)
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    beam = a0 + a1 * np.exp(-k / np.maximum(cos_zenith, 1e-3))
    dni = dni_extra * beam * np.less(zenith, 90)
    dhi = dni_extra * (0.2710 - 0.2939 * beam) * cos_zenith * np.less(zenith, 90)
    return Irradiance(dni * cos_zenith + dhi, dni, dhi)


def extraterrestrial(zenith: Values, dni_extra: Values) -> Irradiance:
    """With no atmosphere: Elbatawi's curve, Ion·cos θz."""
    dni = np.asarray(np.multiply(dni_extra, np.less(zenith, 90)))
    return Irradiance(dni * np.maximum(np.cos(np.radians(zenith)), 0), dni, 0 * dni)


def ineichen(
    zenith: Values, dni_extra: Values, elevation: float, linke_turbidity: Values = LINKE_TURBIDITY
) -> Irradiance:
    """Ineichen and Perez (2002), from the true zenith. Turbidity runs from 2 in very clean air to 7 in haze.

    Above 4000 m the formula exceeds what reaches the atmosphere, so it is held there.
    """
    altitude = apparent_altitude(zenith, elevation)
    mass = air_mass(altitude) * relative_pressure(elevation)
    sine = np.sin(np.radians(altitude))
    metres = min(elevation, 4000)
    turbidity = np.asarray(linke_turbidity)
    thin, clean = np.exp(-metres / 8000), np.exp(-metres / 1250)
    above = np.multiply(dni_extra, np.less(zenith, 90))
    depth = (0.0387 + 3.92e-5 * metres) * mass * (thin + clean * (turbidity - 1))
    ghi = (0.868 + 5.09e-5 * metres) * above * sine * np.exp(-depth)
    beam = above * np.minimum((0.664 + 0.163 / thin) * np.exp(-0.09 * mass * (turbidity - 1)), 1)
    most_beam = np.minimum(1 - (0.1 - 0.2 * np.exp(-turbidity)) / (0.1 + 0.882 / thin), 1)
    dni = np.minimum(beam, most_beam * ghi / sine)
    return Irradiance(ghi, dni, np.maximum(ghi - dni * sine, 0))
