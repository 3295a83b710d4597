"""A broken thermocouple circuit that reads a believable value: exactly zero, or what the input before it reads."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.series import Readings
from daq.station.collectors import FlowCollector
from daq.station.station import Station

_JUMP, _JUMP_RATE, _LARGEST_JUMP = 5, 0.02, 15  # K; K more for each second between readings; K
_ALIKE = 0.002  # of a floating input's signal and its neighbour's


def _neighbour_of(station: Station, name: str) -> str:
    """The channel that its device measures just before it, if any."""
    device = station.channels[name].device
    others = station.channels_on(device) if device else []
    if all(isinstance(other.input, int) for other in others):
        others.sort(key=lambda other: other.input)
    return next((before.name for before, other in pairwise(others) if other.name == name), "")


class CircuitWatch:
    """Suspects from a jump to such a value for as long as it lasts, so a tank that freezes is not suspected."""

    def __init__(self, station: Station, name: str, is_suspected: bool) -> None:
        self._name, self._neighbour = name, _neighbour_of(station, name)
        loops = (loop for loop in station.collectors.values() if isinstance(loop, FlowCollector))
        self._loop = next((loop for loop in loops if name in (loop.inlet, loop.outlet)), None)
        self._time, self._value, self._is_suspected = math.nan, math.nan, is_suspected

    def _is_pumping(self, readings: Mapping[str, Readings], time: Ints) -> Bools | bool:
        """When a pump stops, its pipes may well jump to their neighbours' temperature."""
        if not (loop := self._loop):
            return True
        return isinstance(loop.flow, str) and loop.flow in readings and readings[loop.flow].at(time) > loop.least_flow

    def suspects(self, readings: Mapping[str, Readings]) -> Bools:
        own = readings[self._name]
        neighbour = readings.get(self._neighbour)
        found = np.zeros(len(own.time_ms), bool)
        rows = np.flatnonzero(np.isfinite(own.value))
        if not len(rows):
            return found
        time = own.time_ms[rows] / 1000
        value = own.value[rows]
        raw = own.raw[rows]
        is_odd = (np.abs(raw) < 1e-9) | (np.abs(value) < 0.05)
        if neighbour is not None and len(neighbour.time_ms) == len(own.time_ms):
            follows = np.abs(raw - neighbour.raw[rows]) <= _ALIKE * np.abs(raw)
            is_odd |= follows.any() and follows & self._is_pumping(readings, own.time_ms[rows])
        if is_odd.any():
            found[rows] = self._since_a_jump(time, value, is_odd)
        self._time = time[-1]
        self._value = value[-1]
        self._is_suspected = bool(found[rows[-1]])
        return found

    def _since_a_jump(self, time: Floats, value: Floats, is_odd: Bools) -> Bools:
        allowed = np.minimum(_JUMP + _JUMP_RATE * np.abs(np.diff(time, prepend=self._time)), _LARGEST_JUMP)
        begins = is_odd & (np.abs(np.diff(value, prepend=self._value)) > allowed)
        begins[0] |= is_odd[0] and self._is_suspected
        place = np.arange(1, len(time) + 1)
        return np.asarray(np.maximum.accumulate(place * begins) > np.maximum.accumulate(place * ~is_odd))
