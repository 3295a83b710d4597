"""A broken thermocouple circuit that reads a believable value: exactly zero, or what the input before it reads."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from daq.collectors.base import Collector
from daq.common.arrays import Bools, Floats
from daq.common.constants import MS_PER_S
from daq.common.series import Readings
from daq.station.station import Station

_JUMP = 5  # K from one reading to the next …
_JUMP_PER_SECOND = 0.02  # … and this much more for each second between them …
_LARGEST_JUMP = 15  # … up to this
_ZERO_SIGNAL = 1e-9
_ZERO_CELSIUS = 0.05  # K within which a reading is 0 °C
_ALIKE = 0.002  # of a floating input's signal and its neighbour's


def neighbour_of(station: Station, name: str) -> str | None:
    """Find the channel that its device measures just before it."""
    device = station.channels[name].device
    channels = station.channels_on(device) if device else []
    if all(isinstance(channel.input, int) for channel in channels):
        channels.sort(key=lambda channel: channel.input)
    for before, channel in pairwise(channels):
        if channel.name == name:
            return before.name
    return None


def _collector_piped_to(station: Station, name: str) -> Collector | None:
    for collector in station.collectors.values():
        if name in collector.pipe_sensors:
            return collector
    return None


class CircuitWatch:
    """Watches one thermometer for a broken circuit.

    It suspects one from a jump to such a value, for as long as that lasts, so a tank that freezes is not suspected.
    """

    def __init__(self, station: Station, name: str, is_suspected: bool) -> None:
        self._name = name
        self._neighbour = neighbour_of(station, name)
        self._loop = _collector_piped_to(station, name)
        self._last_time = math.nan
        self._last_value = math.nan
        self._is_suspected = is_suspected

    def suspects(self, readings: Mapping[str, Readings]) -> Bools:
        """Say which of the thermometer's readings are suspected."""
        thermometer = readings[self._name]
        suspected = np.zeros(len(thermometer.value), bool)
        rows = np.flatnonzero(np.isfinite(thermometer.value))
        if not len(rows):
            return suspected
        time = thermometer.time_ms[rows] / MS_PER_S
        value = thermometer.value[rows]
        reads_zero = (np.abs(thermometer.raw[rows]) < _ZERO_SIGNAL) | (np.abs(value) < _ZERO_CELSIUS)
        is_odd = reads_zero | self._follows_neighbour(readings)[rows]
        if is_odd.any():
            suspected[rows] = self._odd_since_a_jump(time, value, is_odd)
        self._last_time = time[-1]
        self._last_value = value[-1]
        self._is_suspected = bool(suspected[rows[-1]])
        return suspected

    def _follows_neighbour(self, readings: Mapping[str, Readings]) -> Bools:
        thermometer = readings[self._name]
        neighbour = readings.get(self._neighbour or "")
        if neighbour is None or len(neighbour.raw) != len(thermometer.raw):
            return np.zeros(len(thermometer.raw), bool)
        follows: Bools = np.abs(thermometer.raw - neighbour.raw) <= _ALIKE * np.abs(thermometer.raw)
        if self._loop and follows.any():  # when a pump stops, its pipes may well jump to their neighbours' temperature
            follows &= self._loop.is_pumping(readings, thermometer.time_ms)
        return follows

    def _odd_since_a_jump(self, time: Floats, value: Floats, is_odd: Bools) -> Bools:
        elapsed = np.abs(np.diff(time, prepend=self._last_time))
        allowed = np.minimum(_JUMP + _JUMP_PER_SECOND * elapsed, _LARGEST_JUMP)
        jumps = is_odd & (np.abs(np.diff(value, prepend=self._last_value)) > allowed)
        if is_odd[0] and self._is_suspected:
            jumps[0] = True
        place = np.arange(len(time))
        last_jump = np.maximum.accumulate(np.where(jumps, place, -1))
        last_ordinary = np.maximum.accumulate(np.where(is_odd, -1, place))
        return np.asarray(last_jump > last_ordinary)
