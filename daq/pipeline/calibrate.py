"""Raw signals to physical values, by the calibration that held at each sample's time."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.flags import Flag
from daq.common.series import ABSENT, FINAL, Readings, Scans
from daq.models import thermocouple
from daq.pipeline.counter import Counter
from daq.station.channels import Channel
from daq.station.sensors import Calibration, Conversion, Thermocouple
from daq.store.catalog import History
from drivers.common.base import Fault
from drivers.common.units import Affine

JUNCTION_COLUMN = ":cold junction"  # a device's own, under a name that no channel can have

_FLAG_OF_FAULT = np.array([Flag[fault.name] if fault else 0 for fault in Fault])


@lru_cache(maxsize=1024)
def _resolve(calibration: Calibration, unit: str, stored: str) -> tuple[Conversion | None, str | None]:
    """The conversion, and the origin that it gives a record."""
    if unit == FINAL:
        return Conversion(Affine()), None
    conversion = calibration.conversion(unit, stored)
    unit = "Hz" if conversion and conversion.fastest_count else calibration.source_unit(unit)
    return conversion, dataclasses.replace(calibration, unit=unit).to_json()


def invert(conversion: Conversion, value: Floats, cold_junction: Floats) -> Floats:
    """The raw signals that give these values."""
    if conversion.thermocouple:
        celsius = (value - conversion.after.offset) / conversion.after.gain
        value = thermocouple.millivolts(conversion.thermocouple, celsius, cold_junction)
    return (value - conversion.before.offset) / conversion.before.gain


def convert(conversion: Conversion, raw: Floats, cold_junction: Floats) -> tuple[Floats, Ints]:
    """Values, and the flags that the conversion itself raises."""
    with np.errstate(over="ignore", invalid="ignore"):
        value = raw * conversion.before.gain + conversion.before.offset
    flags = np.zeros(len(raw), np.int64)
    if conversion.thermocouple:
        value = thermocouple.temperature(conversion.thermocouple, value, cold_junction)
        value = value * conversion.after.gain + conversion.after.offset
        flags[np.isnan(cold_junction) & ~np.isnan(raw)] = Flag.NO_COLD_JUNCTION
    if conversion.live_zero:
        flags[raw <= conversion.live_zero[0]] = Flag.OPEN_INPUT | Flag.REJECTED
        flags[raw >= conversion.live_zero[1]] = Flag.OVERLOAD | Flag.REJECTED
    beyond = ~(np.abs(value) < 1e100)
    flags[beyond & ~np.isnan(raw) & (flags == 0)] = Flag.IMPOSSIBLE
    value[beyond] = np.nan
    return value, flags


def _present(part: Scans, index: int) -> Scans:
    rows = part.faults[:, index] != ABSENT
    return part if rows.all() else Scans(part.layout, part.time_ms[rows], part.values[rows], part.faults[rows])


class Calibrator:
    def __init__(self, channels: Mapping[str, Channel], histories: Mapping[str, History]) -> None:
        self._counters: dict[str, Counter] = defaultdict(Counter)
        self.update(channels, histories)

    def update(self, channels: Mapping[str, Channel], histories: Mapping[str, History]) -> None:
        self.channels = channels
        self._histories = {
            name: histories.get(name) or [(-math.inf, channel.calibration)] for name, channel in channels.items()
        }

    def readings(self, scans: Iterable[Scans]) -> dict[str, Readings]:
        sources = defaultdict(list)
        for part in scans:
            for index, (name, _) in enumerate(part.layout.columns):
                if name in self.channels:
                    sources[name].append((part, index))
        done: dict[str, Readings] = {}
        for name in sorted(sources, key=self._needs_another_channel):
            in_order = sorted(sources[name], key=lambda source: source[0].time_ms[0])
            parts = [self._column(name, _present(part, index), index, done) for part, index in in_order]
            done[name] = parts[0]
            if len(parts) > 1:
                joined = Readings.join(parts)
                done[name] = joined.select(np.argsort(joined.time_ms, kind="stable"))
        return {name: part for name, part in done.items() if len(part.time_ms)}

    def _needs_another_channel(self, name: str) -> bool:
        return any(isinstance(getattr(c.sensor, "cold_junction", None), str) for _, c in self._histories[name])

    def _column(self, name: str, part: Scans, index: int, done: Mapping[str, Readings]) -> Readings:
        raw, count = part.values[:, index], len(part.time_ms)
        flags = _FLAG_OF_FAULT[part.faults[:, index]]
        flags[(flags != 0) & ~np.isnan(raw)] |= Flag.REJECTED
        result = Readings(
            *(part.time_ms, np.full(count, part.layout.interval_ms), raw, np.full(count, np.nan), flags),
            *(np.full(count, np.nan), np.empty(count, object)),
        )
        history = self._histories[name]
        edges = [*np.searchsorted(part.time_ms, [start * 1000 for start, _ in history], side="right"), count]
        for (_, calibration), first, last in zip(history, edges, edges[1:], strict=False):
            if first == last:
                continue
            rows = slice(first, last)
            unit = part.layout.columns[index][1]
            stored = self.channels[name].stored_unit
            conversion, result.origin[rows] = _resolve(calibration, unit, stored)
            if not conversion:
                result.flags[rows] |= Flag.WRONG_UNIT * ~np.isnan(raw[rows])
                continue
            if conversion.thermocouple:
                result.cold_junction[rows] = self._cold_junction(calibration, part, done)[rows]
            signal = raw[rows]
            if conversion.fastest_count:
                counts = np.where(result.flags[rows], np.nan, signal)
                pace = part.layout.interval_ms / 1000, conversion.fastest_count
                signal = self._counters[name].rates(part.time_ms[rows] / 1000, counts, *pace)
                result.flags[rows] |= Flag.COUNTER_BREAK * (np.isnan(signal) & ~np.isnan(counts))
            result.value[rows], raised = convert(conversion, signal, result.cold_junction[rows])
            result.flags[rows] |= raised
        return result

    def _cold_junction(self, calibration: Calibration, part: Scans, done: Mapping[str, Readings]) -> Floats:
        assert isinstance(calibration.sensor, Thermocouple)
        source = calibration.sensor.cold_junction
        names = [name for name, _ in part.layout.columns]
        if isinstance(source, float):
            return np.full(len(part.time_ms), source)
        if source and source in done:
            return done[source].at(part.time_ms)
        if JUNCTION_COLUMN in names:
            index = names.index(JUNCTION_COLUMN)
            return np.where(part.faults[:, index] != 0, np.nan, part.values[:, index])
        return np.full(len(part.time_ms), np.nan)
