"""Means of directions, which are those of their unit vectors."""

import numpy as np

from daq.common.arrays import Floats

FULL_TURN = 360  # °
_CANCELLED = 1e-6  # the length of a mean vector below which it points nowhere


def components(degrees: Floats) -> tuple[Floats, Floats]:
    """Give the parts to the east and to the north."""
    return np.sin(np.radians(degrees)), np.cos(np.radians(degrees))


def direction_of(east: Floats, north: Floats) -> Floats:
    """Give the direction of mean components, from 0 up to 360. It is NaN where they cancel out."""
    degrees = np.round(np.degrees(np.arctan2(east, north)), 9) % FULL_TURN
    return np.where(np.hypot(east, north) > _CANCELLED, degrees, np.nan)


def spread_of(east: Floats, north: Floats) -> Floats:
    """Give the standard deviation in degrees that goes with mean components, by Yamartino's estimate."""
    scatter = np.sqrt(np.clip(1 - east**2 - north**2, 0, 1))
    return np.asarray(np.degrees(np.arcsin(scatter) * (1 + (2 / np.sqrt(3) - 1) * scatter**3)))
