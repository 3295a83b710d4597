"""95 % intervals of Q and efficiency, from the sensors' tolerances.

A tolerance is taken as the 95 % bound of a normal error that stays the same all day and all month.
"""

import math

import numpy as np

from daq.common.arrays import Floats, ratio
from daq.station.collectors import Collector, FlowCollector, StorageCollector
from daq.station.station import Station

_DECLARED_FLOW = 0.10
_CAPACITY = 0.02  # of the tank's water, or of the fluid's density times its heat capacity
_TRANSPOSITION = 0.05
_SAME_SENSOR = 0.9  # correlation of one sensor's errors at sunrise and at the peak


def heat_uncertainty(station: Station, collector: Collector, heat: Floats, per_kelvin: Floats) -> Floats:
    """Half the interval, in MJ."""
    channels = station.channels
    share = _CAPACITY if collector.tolerance is None else collector.tolerance
    if isinstance(collector, StorageCollector):
        weights = np.array(collector.tank_weights or [1] * len(collector.tank))
        errors = weights / weights.sum() * [channels[name].uncertainty for name in collector.tank]
        kelvins = math.hypot(*errors) * math.sqrt(2 * (1 - _SAME_SENSOR))
    else:
        assert isinstance(collector, FlowCollector)
        kelvins = math.hypot(channels[collector.inlet].uncertainty, channels[collector.outlet].uncertainty)
        if isinstance(collector.flow, str):
            share = math.hypot(share, channels[collector.flow].uncertainty)
        elif collector.tolerance is None:
            share = _DECLARED_FLOW
    return np.hypot(heat * share, per_kelvin * kelvins)


def efficiency_uncertainty(
    station: Station, collector: Collector, heat: Floats, per_kelvin: Floats, irradiation: Floats
) -> Floats:
    sensor = station.channels[collector.irradiance]
    share = math.hypot(sensor.uncertainty, _TRANSPOSITION * (sensor.quantity == "ghi" and collector.tilt > 0))
    return ratio(np.hypot(heat_uncertainty(station, collector, heat, per_kelvin), heat * share), irradiation)
