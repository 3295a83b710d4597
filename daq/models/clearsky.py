"""Irradiance under a cloudless sky."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.common.arrays import Floats, Values
from daq.models.atmosphere import air_mass, apparent_altitude, relative_pressure
from daq.models.sun import AXIAL_TILT, declination, zero_at_night
from daq.models.times import Dates

LINKE_TURBIDITY = 3.0
HOTTEL_HIGHEST = 2500  # m
CLIMATES = {  # Hottel's corrections r0, r1, rk
    "tropical": (0.95, 0.98, 1.02),
    "midlatitude-summer": (0.97, 0.99, 1.02),
    "midlatitude-winter": (1.03, 1.01, 1.00),
    "subarctic-summer": (0.99, 0.99, 1.01),
}

_SUBARCTIC_LATITUDE = 60  # °
_INEICHEN_HIGHEST = 4000  # m; above it the formula exceeds what reaches the atmosphere


class Irradiance(NamedTuple):
    """Sunlight in its parts, in W/m²: global horizontal `ghi`, direct normal `dni` and diffuse horizontal `dhi`."""

    ghi: Floats
    dni: Floats
    dhi: Floats


def hottel_climate(latitude: float, day: Dates) -> NDArray[np.str_]:
    """Choose Hottel's climate for a place and season. Summer is when the sun is over the site's hemisphere.

    latitude: north of the equator [°].
    day: of the year [1 to 366, or a date].
    Returns: a key of `CLIMATES` for each day [name].
    Source: solardaq's own rule, which parts the zones at the tropics and at 60°.

    >>> print(hottel_climate(latitude=-34, day=172))
    midlatitude-winter
    """
    summer = "subarctic-summer" if abs(latitude) >= _SUBARCTIC_LATITUDE else "midlatitude-summer"
    seasonal = np.where(declination(day) * latitude > 0, summer, "midlatitude-winter")
    return np.where(abs(latitude) < AXIAL_TILT, "tropical", seasonal)


def _hottel_corrections(climate: ArrayLike) -> Floats:
    """Look up r0, r1 and rk, each in the shape of `climate`."""
    matches = [np.asarray(climate) == name for name in CLIMATES]
    if not np.any(matches, axis=0).all():
        raise ValueError(f"Unknown climate {climate!r}. Choose from {', '.join(CLIMATES)}.")
    by_climate = np.array(list(CLIMATES.values()))
    return np.asarray(by_climate.T[:, np.argmax(matches, axis=0)])


def hottel(zenith: Values, dni_extra: Values, elevation: float, climate: ArrayLike) -> Irradiance:
    """Compute a clear sky by Hottel's model.

    zenith: the sun's true zenith angle [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    elevation: above sea level. The model holds to 2500 m, and is held there above [m].
    climate: "tropical", "midlatitude-summer", "midlatitude-winter" or "subarctic-summer", or an array of them [name].
    Returns: ghi, dni and dhi, all 0 with the sun down [W/m²].
    Source: Hottel's beam transmittance and Liu and Jordan's diffuse one, as in Taha, Estimation of hourly global
        solar radiation in Egypt using mathematical model, but with Hottel's signs.

    At 270 m, with cos θz = 0.8456, the beam transmittance is 0.6198:

    >>> print(f"{hottel(zenith=32.264, dni_extra=1000, elevation=270, climate='midlatitude-summer').dni:.1f}")
    619.8
    """
    r0, r1, rk = _hottel_corrections(climate)
    km = min(elevation, HOTTEL_HIGHEST) / 1000
    a0 = r0 * (0.4237 - 0.00821 * (6 - km) ** 2)
    a1 = r1 * (0.5055 + 0.00595 * (6.5 - km) ** 2)
    k = rk * (0.2711 + 0.01858 * (2.5 - km) ** 2)
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    transmittance = a0 + a1 * np.exp(-k / np.maximum(cos_zenith, 1e-3))
    above = zero_at_night(dni_extra, zenith)
    dni = above * transmittance
    dhi = above * (0.2710 - 0.2939 * transmittance) * cos_zenith
    return Irradiance(ghi=dni * cos_zenith + dhi, dni=dni, dhi=dhi)


def extraterrestrial(zenith: Values, dni_extra: Values) -> Irradiance:
    """Compute the irradiance that there would be with no atmosphere, Ion·cos θz.

    zenith: the sun's true zenith angle [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    Returns: ghi and dni, both 0 with the sun down, and a dhi of 0 [W/m²].
    Source: Elbatawi, Mohri and Namba, Solar energy required and predicted in Okayama and Giza.

    >>> print(f"{extraterrestrial(zenith=60, dni_extra=1361).ghi:.1f}")
    680.5
    """
    dni = np.asarray(zero_at_night(dni_extra, zenith))
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    return Irradiance(ghi=dni * cos_zenith, dni=dni, dhi=0 * dni)  # NaN stays NaN


def ineichen(
    zenith: Values, dni_extra: Values, elevation: float, linke_turbidity: Values = LINKE_TURBIDITY
) -> Irradiance:
    """Compute a clear sky by Ineichen and Perez's model.

    zenith: the sun's true zenith angle; refraction is added here [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    elevation: above sea level. Above 4000 m the model is held there, in thinner air [m].
    linke_turbidity: from 2 in very clean air to 7 in haze [1].
    Returns: ghi, dni and dhi, all 0 with the sun down [W/m²].
    Source: Ineichen and Perez (2002), Solar Energy 73, 151-157, as in pvlib.

    pvlib gives the same:

    >>> print(np.round(ineichen(zenith=30, dni_extra=1361, elevation=0, linke_turbidity=3)))
    [895. 914. 103.]
    """
    altitude = apparent_altitude(zenith, elevation)
    mass = air_mass(altitude) * relative_pressure(elevation)
    sine = np.sin(np.radians(altitude))
    metres = min(elevation, _INEICHEN_HIGHEST)
    turbidity = np.asarray(linke_turbidity)
    fh1 = np.exp(-metres / 8000)  # the share of the air that is above the site
    fh2 = np.exp(-metres / 1250)  # and of the haze
    above = zero_at_night(dni_extra, zenith)
    depth = (0.0387 + 3.92e-5 * metres) * mass * (fh1 + fh2 * (turbidity - 1))
    ghi = (0.868 + 5.09e-5 * metres) * above * sine * np.exp(-depth)
    beam = above * np.minimum((0.664 + 0.163 / fh1) * np.exp(-0.09 * mass * (turbidity - 1)), 1)
    largest_beam_share = np.minimum(1 - (0.1 - 0.2 * np.exp(-turbidity)) / (0.1 + 0.882 / fh1), 1)
    dni = np.minimum(beam, largest_beam_share * ghi / sine)
    return Irradiance(ghi=ghi, dni=dni, dhi=np.maximum(ghi - dni * sine, 0))
