"""The BSRN (QCRad) limits and comparisons for measured irradiance."""

import numpy as np

from daq.common.arrays import Bools, Floats, Values

# Limit = factor · Sa · μ^power + margin: first what is physically possible, then what is extremely rare.
_UPPER = {
    "ghi": ((1.5, 1.2, 100), (1.2, 1.2, 50)),
    "dhi": ((0.95, 1.2, 50), (0.75, 1.2, 30)),
    "dni": ((1, 0, 0), (0.95, 0.2, 10)),
}
# Zero offsets A and B together, in W/m², by ISO 9060 class. BSRN's -4 suits only ventilated class A sensors.
LOWEST_BY_CLASS = {"A": -9.0, "B": -19.0, "C": -38.0}


def upper_limits(component: str, zenith: Values, dni_extra: Values) -> tuple[Floats, Floats]:
    """The highest possible and the highest common value of "ghi", "dhi" or "dni"."""
    mu = np.maximum(np.cos(np.radians(zenith)), 0)
    possible, common = (factor * dni_extra * mu**power + margin for factor, power, margin in _UPPER[component])
    return possible, common


def upper_limits_on_plane(diffuse: bool, zenith: Values, angle: Values, dni_extra: Values) -> tuple[Floats, Floats]:
    """BSRN has no limits for a tilted plane, so these are built from its horizontal ones.

    What is possible does not depend on the plane, so a tracker or a mistyped azimuth rejects nothing.
    """
    possible, common = upper_limits("ghi", zenith, dni_extra)
    if diffuse:  # a tilted plane also sees the ground and the bright sky around the sun
        return possible, common
    sun_up = np.less(zenith, 91)
    facing = upper_limits("ghi", np.where(sun_up, np.minimum(zenith, angle), 90), dni_extra)[1]
    return np.maximum(possible, upper_limits("dhi", zenith, dni_extra)[0] + dni_extra * sun_up), facing


def fails_closure(ghi: Floats, dni: Floats, dhi: Floats, zenith: Floats) -> Bools:
    """Where global irradiance disagrees with the sum of its parts. False where the test does not apply."""
    parts = dni * np.cos(np.radians(zenith)) + dhi
    tolerance = np.where(zenith < 75, 0.08, 0.15)
    return np.asarray((parts >= 50) & (zenith < 93) & (np.abs(ghi - parts) >= tolerance * parts))


def fails_diffuse_ratio(ghi: Floats, dhi: Floats, zenith: Floats) -> Bools:
    return np.asarray((ghi >= 50) & (zenith < 93) & (dhi >= np.where(zenith < 75, 1.05, 1.10) * ghi))
