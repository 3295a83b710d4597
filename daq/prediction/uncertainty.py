"""95 % intervals of Q and efficiency, from the sensors' tolerances and the doubt of what was estimated.

A tolerance is taken as the 95 % bound of a normal error that stays the same all day and all month.
"""

import math

import numpy as np

from daq.collectors.base import Collector
from daq.common.arrays import Floats, ratio
from daq.station.station import Station

_TRANSPOSITION = 0.05  # of irradiance that is measured in one plane, and computed for another


def heat_uncertainty(station: Station, collector: Collector, heat: Floats, per_kelvin: Floats, doubt: Floats) -> Floats:
    """Give half the interval of `heat`, in MJ.

    `per_kelvin` is by how much an error of 1 K would move it, and `doubt` is half the interval of what was estimated.
    """
    errors = collector.heat_errors(lambda name: station.channels[name].uncertainty)
    return np.hypot(np.hypot(heat * errors.share, per_kelvin * errors.kelvins), doubt)


def efficiency_uncertainty(
    station: Station, collector: Collector, heat: Floats, per_kelvin: Floats, doubt: Floats, irradiation: Floats
) -> Floats:
    """Give half the interval of `heat` over `irradiation`."""
    pyranometer = station.channels[collector.irradiance]
    sun_share = pyranometer.uncertainty
    if station.is_transposed(collector):
        sun_share = math.hypot(sun_share, _TRANSPOSITION)
    return ratio(np.hypot(heat_uncertainty(station, collector, heat, per_kelvin, doubt), heat * sun_share), irradiation)
