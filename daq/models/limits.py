"""The BSRN (QCRad) limits and comparisons for measured irradiance."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Values


class UpperLimits(NamedTuple):
    """The highest irradiance that is physically `possible`, and the highest that is `common`, in W/m²."""

    possible: Floats
    common: Floats


class _Limit(NamedTuple):
    """A limit of factor · Sa · μ^power + margin."""

    factor: float
    power: float
    margin: float  # W/m²

    def at(self, cos_zenith: Floats, dni_extra: Values) -> Floats:
        return self.factor * dni_extra * cos_zenith**self.power + self.margin


_POSSIBLE = {
    "ghi": _Limit(factor=1.5, power=1.2, margin=100),
    "dhi": _Limit(factor=0.95, power=1.2, margin=50),
    "dni": _Limit(factor=1, power=0, margin=0),
}
_COMMON = {
    "ghi": _Limit(factor=1.2, power=1.2, margin=50),
    "dhi": _Limit(factor=0.75, power=1.2, margin=30),
    "dni": _Limit(factor=0.95, power=0.2, margin=10),
}
# Zero offsets A and B together, in W/m², by ISO 9060 class. BSRN's -4 suits only ventilated class A sensors.
LOWEST_BY_CLASS = {"A": -9.0, "B": -19.0, "C": -38.0}

_SUNSET_ZENITH = 91  # °, with refraction and the sun's radius

# Where the comparisons apply, and from where they allow more.
_LEAST_IRRADIANCE = 50  # W/m²
_HIGHEST_ZENITH = 93  # °
_LOW_SUN_ZENITH = 75  # °


def upper_limits(component: str, zenith: Values, dni_extra: Values) -> UpperLimits:
    """Compute the highest values that a measurement on the horizontal, or facing the sun, may have.

    component: "ghi", "dhi" or "dni" [name].
    zenith: the sun's zenith angle [°].
    dni_extra: Sa, the irradiance above the atmosphere, facing the sun [W/m²].
    Returns: the highest possible value, and that above which values are extremely rare [W/m²].
    Source: BSRN's QCRad limits, as in pvanalytics 0.2.2.

    Under an overhead sun they are 1.5·Sa + 100 and 1.2·Sa + 50:

    >>> print(np.round(upper_limits("ghi", zenith=0, dni_extra=1400)))
    [2200. 1730.]
    """
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    return UpperLimits(_POSSIBLE[component].at(cos_zenith, dni_extra), _COMMON[component].at(cos_zenith, dni_extra))


def upper_limits_on_plane(diffuse: bool, zenith: Values, angle: Values, dni_extra: Values) -> UpperLimits:
    """Compute the highest values that a measurement on a tilted plane may have.

    What is possible does not depend on the plane, so a tracker or a mistyped azimuth rejects nothing.

    diffuse: whether only the diffuse part is measured [bool].
    zenith: the sun's zenith angle [°].
    angle: of incidence on the plane [°].
    dni_extra: Sa, the irradiance above the atmosphere, facing the sun [W/m²].
    Returns: the highest possible value, and that above which values are extremely rare [W/m²].
    Source: solardaq's own, built from `upper_limits`, because BSRN has none for a tilted plane.

    Facing a sun on the horizon, they are Sa + 50 and 1.2·Sa + 50:

    >>> print(np.round(upper_limits_on_plane(diffuse=False, zenith=90, angle=0, dni_extra=1400)))
    [1450. 1730.]
    """
    horizontal = upper_limits("ghi", zenith, dni_extra)
    if diffuse:  # a tilted plane also sees the ground and the bright sky around the sun
        return horizontal
    sun_is_up = np.less(zenith, _SUNSET_ZENITH)
    full_beam = np.where(sun_is_up, dni_extra, 0)
    beam_and_diffuse = upper_limits("dhi", zenith, dni_extra).possible + full_beam
    smaller_angle = np.where(sun_is_up, np.minimum(zenith, angle), 90)
    return UpperLimits(
        possible=np.maximum(horizontal.possible, beam_and_diffuse),
        common=upper_limits("ghi", smaller_angle, dni_extra).common,
    )


def fails_closure(ghi: Floats, dni: Floats, dhi: Floats, zenith: Floats) -> Bools:
    """Find where global irradiance differs from the sum of its parts by 8 %, or by 15 % from a zenith of 75°.

    ghi: global horizontal irradiance [W/m²].
    dni: direct normal irradiance [W/m²].
    dhi: diffuse horizontal irradiance [W/m²].
    zenith: the sun's zenith angle [°].
    Returns: whether each fails; False where the sum is under 50 W/m², from a zenith of 93°, and for NaN [bool].
    Source: BSRN's QCRad comparisons, as in pvanalytics 0.2.2.

    >>> print(fails_closure(ghi=np.array([530, 550]), dni=800, dhi=100, zenith=60))
    [False  True]
    """
    total = dni * np.cos(np.radians(zenith)) + dhi
    applies = (total >= _LEAST_IRRADIANCE) & (zenith < _HIGHEST_ZENITH)
    tolerance = np.where(zenith < _LOW_SUN_ZENITH, 0.08, 0.15)
    return np.asarray(applies & (np.abs(ghi - total) >= tolerance * total))


def fails_diffuse_ratio(ghi: Floats, dhi: Floats, zenith: Floats) -> Bools:
    """Find where diffuse irradiance exceeds global by 5 %, or by 10 % from a zenith of 75°.

    ghi: global horizontal irradiance [W/m²].
    dhi: diffuse horizontal irradiance [W/m²].
    zenith: the sun's zenith angle [°].
    Returns: whether each fails; False where ghi is under 50 W/m², from a zenith of 93°, and for NaN [bool].
    Source: BSRN's QCRad comparisons, as in pvanalytics 0.2.2.

    >>> print(fails_diffuse_ratio(ghi=200, dhi=np.array([208, 212]), zenith=60))
    [False  True]
    """
    applies = (ghi >= _LEAST_IRRADIANCE) & (zenith < _HIGHEST_ZENITH)
    highest_ratio = np.where(zenith < _LOW_SUN_ZENITH, 1.05, 1.10)
    return np.asarray(applies & (dhi >= highest_ratio * ghi))
