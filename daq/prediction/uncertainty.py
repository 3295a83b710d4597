"""95 % intervals of Q and efficiency, from the sensors' tolerances.

A tolerance is taken as the 95 % bound of a normal error that stays the same all day and all month.
"""

import math

import numpy as np

from daq.common.arrays import Floats, ratio
from daq.common.quantities import IRRADIANCES
from daq.station.channels import Channel
from daq.station.collectors import Collector, FlowCollector, StorageCollector
from daq.station.sensors import Thermocouple
from daq.station.station import Station

_THERMOCOUPLES = {"T": 1.0, "E": 1.7, "J": 2.2, "K": 2.2, "N": 2.2, "R": 1.5, "S": 1.5, "B": 4.0}  # K; ASTM E230
_PYRANOMETERS = {"A": 0.02, "B": 0.05, "C": 0.10}  # of a day's total; WMO's guide
_THERMOMETER = 0.5  # K
_FLOW_METER, _DECLARED_FLOW = 0.03, 0.10
_CAPACITY = 0.02  # of the tank's water, or of the fluid's density times its heat capacity
_TRANSPOSITION = 0.05
_SAME_SENSOR = 0.9  # correlation of one sensor's errors at sunrise and at the peak


def tolerance(channel: Channel) -> float:
    """In K for a temperature, else as a share."""
    if (stated := channel.stated_tolerance()) is not None:
        return stated
    if channel.quantity in IRRADIANCES:
        return _PYRANOMETERS[channel.sensor.radiometer_class if channel.sensor else "C"]
    if isinstance(channel.sensor, Thermocouple):
        return _THERMOCOUPLES[channel.sensor.kind]
    return _FLOW_METER if channel.quantity == "flow" else _THERMOMETER


def heat_uncertainty(station: Station, collector: Collector, heat: Floats, per_kelvin: Floats) -> Floats:
    """Half the interval, in MJ."""
    channels = station.channels
    share = _CAPACITY if collector.tolerance is None else collector.tolerance
    if isinstance(collector, StorageCollector):
        weights = np.array(collector.tank_weights or [1] * len(collector.tank))
        errors = weights / weights.sum() * [tolerance(channels[name]) for name in collector.tank]
        kelvins = math.hypot(*errors) * math.sqrt(2 * (1 - _SAME_SENSOR))
    else:
        assert isinstance(collector, FlowCollector)
        kelvins = math.hypot(tolerance(channels[collector.inlet]), tolerance(channels[collector.outlet]))
        if isinstance(collector.flow, str):
            share = math.hypot(share, tolerance(channels[collector.flow]))
        elif collector.tolerance is None:
            share = _DECLARED_FLOW
    return np.hypot(heat * share, per_kelvin * kelvins)


def efficiency_uncertainty(
    station: Station, collector: Collector, heat: Floats, per_kelvin: Floats, irradiation: Floats
) -> Floats:
    sensor = station.channels[collector.irradiance]
    share = math.hypot(tolerance(sensor), _TRANSPOSITION * (sensor.quantity == "ghi" and collector.tilt > 0))
    return ratio(np.hypot(heat_uncertainty(station, collector, heat, per_kelvin), heat * share), irradiation)
