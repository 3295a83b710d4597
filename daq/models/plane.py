"""From the horizontal to a tilted plane."""

import numpy as np

from daq.common.arrays import Floats, Values, ratio
from daq.models.clearsky import Irradiance

ALBEDO = 0.2

_HIGHEST_BEAM_ZENITH = 87  # °
_LOWEST_COS_ZENITH = 0.065  # in the clearness index, as in pvlib
_HIGHEST_CLEARNESS = 1.2  # at the bright edge of a cloud
_HALVINGS = 24  # of the range of global irradiance, which leave 0.0001 W/m²


def incidence(zenith: Values, sun_azimuth: Values, tilt: Values, azimuth: Values) -> Floats:
    """Compute the angle between the sun and a plane's normal.

    zenith: the sun's zenith angle [°].
    sun_azimuth: the sun's bearing, clockwise from north [°].
    tilt: of the plane, from horizontal [°].
    azimuth: the bearing that the plane faces, clockwise from north [°].
    Returns: the angle of incidence. Above 90 the sun is behind the plane [°].
    Source: the spherical law of cosines.

    >>> print(f"{incidence(zenith=50, sun_azimuth=180, tilt=30, azimuth=180):.1f}")
    20.0
    """
    theta = np.radians(zenith)
    beta = np.radians(tilt)
    turn = np.cos(np.radians(np.subtract(sun_azimuth, azimuth)))
    cosine = np.cos(theta) * np.cos(beta) + np.sin(theta) * np.sin(beta) * turn
    return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def erbs(ghi: Values, zenith: Values, dni_extra: Values) -> Irradiance:
    """Split global irradiance into beam and diffuse. Beyond a zenith of 87° all of it is diffuse.

    ghi: global horizontal irradiance [W/m²].
    zenith: the sun's true zenith angle [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    Returns: ghi as given, dni and dhi [W/m²].
    Source: Erbs, Klein and Duffie (1982), Solar Energy 28(4), 293-302, equation 1, as in pvlib.

    Under the clearest skies, 16.5 % is diffuse:

    >>> print(np.round(erbs(ghi=600, zenith=60, dni_extra=1361)))
    [ 600. 1002.   99.]
    """
    total = np.asarray(ghi, dtype=float)
    cos_zenith = np.cos(np.radians(zenith))
    clearness = np.clip(total / (dni_extra * np.maximum(cos_zenith, _LOWEST_COS_ZENITH)), 0, 1)
    diffuse_share = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    diffuse_share = np.where(clearness <= 0.22, 1 - 0.09 * clearness, diffuse_share)
    diffuse_share = np.where(clearness > 0.8, 0.165, diffuse_share)
    diffuse_share = np.where(np.greater(zenith, _HIGHEST_BEAM_ZENITH), 1, diffuse_share)
    dhi = total * diffuse_share
    dni = (total - dhi) / np.maximum(cos_zenith, 0.05)  # the floor acts only beyond 87°, where there is no beam
    return Irradiance(ghi=total, dni=dni, dhi=dhi)


def beam_on_plane(dni: Values, angle: Values) -> Floats:
    """Project the beam onto a plane.

    dni: direct normal irradiance [W/m²].
    angle: of incidence [°].
    Returns: the beam irradiance on the plane, which is 0 with the sun behind it [W/m²].
    Source: the cosine law.

    >>> print(beam_on_plane(dni=800, angle=np.array([60, 120])).round())
    [400.   0.]
    """
    return np.asarray(dni * np.maximum(np.cos(np.radians(angle)), 0))


def liu_jordan(irradiance: Irradiance, angle: Values, tilt: Values, albedo: float = ALBEDO) -> Floats:
    """Compute the global irradiance on a tilted plane under an isotropic sky.

    irradiance: ghi, dni and dhi [W/m²].
    angle: of incidence, from `incidence` [°].
    tilt: of the plane, from horizontal [°].
    albedo: the share of the light that the ground reflects [0 to 1].
    Returns: the beam, the sky's diffuse light and the ground's reflection together [W/m²].
    Source: Liu and Jordan (1963), Solar Energy 7(2), 53-74.

    A wall gets half of the sky and half of the ground, 350 + 50 + 200:

    >>> print(f"{liu_jordan(Irradiance(ghi=800, dni=700, dhi=100), angle=60, tilt=90, albedo=0.5):.0f}")
    600
    """
    view = sky_view(tilt)
    diffuse = irradiance.dhi * view + irradiance.ghi * albedo * (1 - view)
    return np.asarray(beam_on_plane(irradiance.dni, angle) + diffuse)


def sky_from_global(
    poa: Values, angle: Values, tilt: Values, zenith: Values, dni_extra: Values, albedo: float = ALBEDO
) -> Irradiance:
    """Find the sky that gives a global irradiance on a tilted plane. With the sun grazing it, several may.

    poa: global irradiance on the plane, from 0 up [W/m²].
    angle: of incidence, from `incidence` [°].
    tilt: of the plane, from horizontal [°].
    zenith: the sun's true zenith angle [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    albedo: the share of the light that the ground reflects [0 to 1].
    Returns: ghi, dni and dhi. If no sky is bright enough they are NaN, or beyond a zenith of 87° the highest [W/m²].
    Source: `erbs` and `liu_jordan`, solved for ghi by bisection.

    >>> print(np.round(sky_from_global(poa=1109, angle=0, tilt=60, zenith=60, dni_extra=1361)))
    [ 601. 1004.   99.]
    """

    def on_plane(ghi: Floats) -> Floats:
        return liu_jordan(erbs(ghi, zenith, dni_extra), angle, tilt, albedo)

    high = _HIGHEST_CLEARNESS * dni_extra * np.maximum(np.cos(np.radians(zenith)), _LOWEST_COS_ZENITH)
    low = np.zeros_like(high)
    is_too_bright = (poa > on_plane(high)) & np.less_equal(zenith, _HIGHEST_BEAM_ZENITH)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_too_dull = on_plane(middle) < poa
        low = np.where(is_too_dull, middle, low)
        high = np.where(is_too_dull, high, middle)
    return erbs(np.where(is_too_bright | np.isnan(poa), np.nan, low), zenith, dni_extra)


def sky_from_parts(
    beam: Values, diffuse: Values, angle: Values, tilt: Values, zenith: Values, albedo: float = ALBEDO
) -> Irradiance:
    """Find the sky that gives a beam and a diffuse irradiance on a tilted plane.

    beam: on the plane [W/m²].
    diffuse: on the plane, from the sky and the ground [W/m²].
    angle: of incidence, from `incidence` [°].
    tilt: of the plane, from horizontal [°].
    zenith: the sun's true zenith angle [°].
    albedo: the share of the light that the ground reflects [0 to 1].
    Returns: ghi, dni and dhi, which are NaN with the sun behind the plane [W/m²].
    Source: `liu_jordan`, solved for dni and dhi.

    >>> print(np.round(sky_from_parts(beam=350, diffuse=162.5, angle=60, tilt=90, zenith=60, albedo=0.5)))
    [450. 700. 100.]
    """
    dni = ratio(np.asarray(beam, dtype=float), beam_on_plane(1, angle))
    level_beam = beam_on_plane(dni, zenith)
    from_ground = albedo * (1 - sky_view(tilt))
    dhi = np.maximum(ratio(diffuse - level_beam * from_ground, sky_view(tilt) + from_ground), 0)
    return Irradiance(ghi=level_beam + dhi, dni=dni, dhi=dhi)


def sky_view(tilt: Values) -> Floats:
    """Compute the share of an isotropic sky that a plane sees.

    tilt: of the plane, from horizontal [°].
    Returns: the share. The rest of its view is ground [0 to 1].
    Source: Liu and Jordan (1963), Solar Energy 7(2), 53-74.

    >>> print(f"{sky_view(tilt=60):.2f}")
    0.75
    """
    return np.asarray((1 + np.cos(np.radians(tilt))) / 2)
