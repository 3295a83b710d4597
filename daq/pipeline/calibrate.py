"""Raw signals to physical values, by the calibration that held at each sample's time."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import MS_PER_S
from daq.common.directions import FULL_TURN
from daq.common.flags import Flag
from daq.common.series import ABSENT, FINAL, Readings, Scans
from daq.pipeline.counter import Counter
from daq.pipeline.running_total import Bounds, RunningTotal
from daq.station.calibration import Calibration
from daq.station.channels import Channel
from daq.station.conversion import Conversion
from daq.store.catalog import History
from drivers.common import units
from drivers.common.base import Fault
from drivers.common.units import Affine

JUNCTION_COLUMN = ":cold junction"  # a device's own, under a name that no channel can have

_FLAG_OF_FAULT = np.array([Flag[fault.name] if fault else 0 for fault in Fault])
_LEAST_CORRECTION, _MOST_CORRECTION = 0.5, 2  # a gain between these corrects a value; any other scales a raw signal
_LONGEST_STEP = 1.5  # intervals; a longer step between two totals holds a gap


class _Method(NamedTuple):
    """How one calibration treats signals in one unit."""

    conversion: Conversion | None  # None if the unit does not suit it
    origin: str | None  # the calibration and the signal's unit as JSON, which each record keeps
    signal_is_value: bool  # the source has done the converting, so it may write its quantity's codes for no value
    source_unit: str = ""
    correction: Affine = Affine()  # the calibration's gain and offset, which `conversion` holds too


class _Column(NamedTuple):
    """One channel's place in some scans."""

    scans: Scans
    place: int


# Running totals wait until all of a channel's scans are in order of time, since rows of unequal length come in groups.
_TimesOfTotals = dict[_Method, list[Ints]]


@lru_cache(maxsize=1024)
def _method(calibration: Calibration, stated_unit: str, stored_unit: str) -> _Method:
    if stated_unit == FINAL:
        return _Method(Conversion(Affine()), origin=None, signal_is_value=True)
    conversion = calibration.conversion(stated_unit, stored_unit)
    source_unit = unit = calibration.source_unit(stated_unit)
    if conversion and (conversion.fastest_count or conversion.per_total):
        # A record holds no count, but its rate. So that is the signal from which it is recalibrated.
        unit = stored_unit if conversion.per_total and units.is_total(unit) else "Hz"
    if unit or not conversion:
        signal_is_value = units.conversion(unit, stored_unit) is not None
    else:  # no unit is known, so a gain near 1 is taken as the sign of a value that is converted already
        signal_is_value = not conversion.curve and _LEAST_CORRECTION < conversion.before.gain < _MOST_CORRECTION
    origin = dataclasses.replace(calibration, unit=unit).to_json()
    return _Method(conversion, origin, signal_is_value, source_unit, Affine(calibration.gain, calibration.offset))


class Calibrator:
    """Turns scans into each channel's readings. Give it scans in order of time, since counters carry on."""

    def __init__(self, channels: Mapping[str, Channel], histories: Mapping[str, History]) -> None:
        self.channels: Mapping[str, Channel] = {}
        self._histories: dict[str, History] = {}
        self._counters: dict[str, Counter] = defaultdict(Counter)
        self._totals: dict[tuple[str, str], RunningTotal] = defaultdict(RunningTotal)  # by channel and unit
        self.update(channels, histories)

    def update(self, channels: Mapping[str, Channel], histories: Mapping[str, History]) -> None:
        """Take these dated calibrations from now on. A channel that has none keeps the station file's."""
        self.channels = channels
        self._histories = {
            name: histories.get(name) or [(-math.inf, channel.calibration)] for name, channel in channels.items()
        }

    def start_over(self) -> None:
        self._counters.clear()
        self._totals.clear()

    def readings(self, all_scans: Iterable[Scans]) -> dict[str, Readings]:
        """Calibrate every channel that has samples in these scans."""
        columns = defaultdict(list)
        for scans in all_scans:
            for place, (name, _) in enumerate(scans.layout.columns):
                if name in self.channels:
                    columns[name].append(_Column(scans, place))

        done: dict[str, Readings] = {}
        for name in sorted(columns, key=self._needs_another_channel):  # cold junctions first
            in_order = sorted(columns[name], key=lambda column: column.scans.time_ms[0])
            totals: _TimesOfTotals = defaultdict(list)
            done[name] = _joined([self._calibrate(name, _without_absent(column), done, totals) for column in in_order])
            for method, times_ms in totals.items():
                rows = np.flatnonzero(np.isin(done[name].time_ms, np.concatenate(times_ms)))
                self._convert_totals(name, method, done[name], rows)
        return {name: readings for name, readings in done.items() if len(readings.time_ms)}

    def _needs_another_channel(self, name: str) -> bool:
        return any(isinstance(calibration.cold_junction_source, str) for _, calibration in self._histories[name])

    def _calibrate(self, name: str, column: _Column, done: Mapping[str, Readings], totals: _TimesOfTotals) -> Readings:
        """Convert one column, but for its running totals, which are entered in `totals`."""
        scans, place = column
        _, stated_unit = scans.layout.columns[place]
        readings = _uncalibrated(column)
        history = self._histories[name]
        starts = scans.time_ms.searchsorted([since * MS_PER_S for since, _ in history], side="right").tolist()
        stops = [*starts[1:], len(scans.time_ms)]
        for (_, calibration), start, stop in zip(history, starts, stops, strict=True):
            if start == stop:
                continue
            method = _method(calibration, stated_unit, self.channels[name].stored_unit)
            rows = slice(start, stop)
            if method.conversion and method.conversion.needs_cold_junction:
                readings.cold_junction[rows] = _cold_junction(calibration, scans, done)[rows]
            if method.conversion and method.conversion.per_total:
                totals[method].append(readings.time_ms[rows])
            else:
                self._convert(name, method, readings, rows)
        return readings

    def _convert(self, name: str, method: _Method, readings: Readings, rows: slice) -> None:
        """Fill in the values, flags and origin of these rows."""
        signal = readings.raw[rows]
        flags = readings.flags[rows]  # a view, so changes go into `readings`
        readings.origin[rows] = method.origin
        if not method.conversion:
            flags[~np.isnan(signal)] |= Flag.WRONG_UNIT
            return

        quantity = self.channels[name].measurand
        if method.signal_is_value and quantity.no_value_codes:
            flags[quantity.is_no_value_code(signal)] |= Flag.NO_VALUE | Flag.REJECTED
        if method.conversion.fastest_count:
            counts = np.where(flags == 0, signal, np.nan)
            signal = self._counters[name].rates(
                readings.time_ms[rows] / MS_PER_S,
                counts,
                interval=readings.interval_ms[0] / MS_PER_S,
                fastest=method.conversion.fastest_count,
            )
            flags[np.isnan(signal) & ~np.isnan(counts)] |= Flag.COUNTER_BREAK
        readings.value[rows], raised = method.conversion.apply(signal, readings.cold_junction[rows])
        flags |= raised
        if quantity.is_direction:
            _turn_into_circle(self.channels[name], method.correction, readings.value[rows], flags)

    def _convert_totals(self, name: str, method: _Method, readings: Readings, rows: Ints) -> None:
        """Fill in these rows so that each value, times its interval, is what the meter counted since the last value."""
        conversion = method.conversion
        assert conversion
        totals = np.where(readings.flags[rows] == 0, readings.raw[rows], np.nan)
        intervals = readings.interval_ms[rows] / MS_PER_S
        rises, seconds = self._totals[name, method.source_unit].rises(
            readings.time_ms[rows] / MS_PER_S, totals, intervals, _bounds(self.channels[name], conversion.per_total)
        )
        readings.value[rows], flags = conversion.apply(rises / intervals, readings.cold_junction[rows])
        flags[np.isnan(rises) & ~np.isnan(totals)] |= Flag.COUNTER_BREAK
        flags[seconds > _LONGEST_STEP * intervals] |= Flag.COUNTER_BREAK  # it holds the rise of the gap too
        readings.flags[rows] |= flags
        readings.counted_ms[rows] = np.rint(np.nan_to_num(seconds) * MS_PER_S)
        readings.origin[rows] = method.origin


def _bounds(channel: Channel, per_total: float) -> Bounds:
    """Say how much the channel's meter can rise. It may always move by one of its own units."""
    limits = channel.measurand.limits
    fastest = channel.range[1] if channel.range else limits.fastest_total
    return Bounds(per_second=fastest / per_total, step=max(limits.coarsest_total / per_total, 1))


def _turn_into_circle(channel: Channel, correction: Affine, value: Floats, flags: Ints) -> None:
    """Wrap, in place, the directions that a correction or a formula has turned past north. A code is no direction."""
    if channel.formula:
        value %= FULL_TURN
    elif channel.sensor:
        value[(value > -FULL_TURN) & (value < 2 * FULL_TURN)] %= FULL_TURN
    else:
        limits = channel.measurand.limits
        # A gain below 1 may scale tenths of a degree, and one above 1 may stretch a full turn.
        unturned = (value - correction.offset) / math.copysign(max(abs(correction.gain), 1), correction.gain)
        is_code = (unturned < limits.lowest) | (unturned > limits.highest)  # such as -99 or 999
        flags[is_code] |= Flag.NO_VALUE | Flag.REJECTED
        value[:] = np.where(is_code, np.nan, value % FULL_TURN)


def _without_absent(column: _Column) -> _Column:
    scans, place = column
    present = scans.faults[:, place] != ABSENT
    if present.all():
        return column
    return _Column(Scans(scans.layout, scans.time_ms[present], scans.values[present], scans.faults[present]), place)


def _uncalibrated(column: _Column) -> Readings:
    """Make readings that have their raw signals and their device's faults, and no value yet."""
    scans, place = column
    raw = scans.values[:, place]
    flags = _FLAG_OF_FAULT[scans.faults[:, place]]
    flags[(flags != 0) & ~np.isnan(raw)] |= Flag.REJECTED.value
    return Readings(
        time_ms=scans.time_ms,
        interval_ms=np.full(len(raw), scans.layout.interval_ms),
        raw=raw,
        value=np.full(len(raw), np.nan),
        flags=flags,
        cold_junction=np.full(len(raw), np.nan),
        origin=np.empty(len(raw), object),
        counted_ms=np.zeros(len(raw), np.int64),
    )


def _cold_junction(calibration: Calibration, scans: Scans, done: Mapping[str, Readings]) -> Floats:
    """Give the cold junction's temperature at each scan: as stated, from a channel, or the device's own."""
    source = calibration.cold_junction_source
    if isinstance(source, float):
        return np.full(len(scans.time_ms), source)
    if source and source in done:
        return _measured_with(scans, done[source])
    names = [name for name, _ in scans.layout.columns]
    if JUNCTION_COLUMN in names:
        place = names.index(JUNCTION_COLUMN)
        return np.where(scans.faults[:, place] == Fault.NONE, scans.values[:, place], np.nan)
    return np.full(len(scans.time_ms), np.nan)


def _measured_with(scans: Scans, other: Readings) -> Floats:
    """Give another channel's value at each scan. Of records that end together, it is the one of the same length."""
    values = other.at(scans.time_ms)
    is_as_long = other.interval_ms == scans.layout.interval_ms
    if is_as_long.any() and not is_as_long.all():
        as_long = other.select(is_as_long)
        has_twin = np.isin(scans.time_ms, as_long.time_ms)
        values[has_twin] = as_long.at(scans.time_ms[has_twin])
    return values


def _joined(parts: list[Readings]) -> Readings:
    if len(parts) == 1:
        return parts[0]
    joined = Readings.join(parts)
    return joined.select(np.argsort(joined.time_ms, kind="stable"))
