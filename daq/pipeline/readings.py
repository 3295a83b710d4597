"""Raw signals to readings: the one way in which anything is calibrated and flagged, live or imported."""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from daq.common.arrays import Ints, distinct
from daq.common.constants import HOUR_S, MS_PER_S
from daq.common.flags import Flag
from daq.common.series import Readings, Records, Scans
from daq.pipeline.calibrate import JUNCTION_COLUMN, Calibrator
from daq.pipeline.circuits import CircuitWatch
from daq.pipeline.quality import Checker
from daq.station.station import Station, Version
from daq.store import catalog, journal, notes, records, versions
from daq.store.database import Transaction

if TYPE_CHECKING:
    from daq.pipeline.computed import SampleFormulas


class Pipeline:
    """Calibrates and flags scans. Give it consecutive spans of time: the step and flat-line checks carry on."""

    def __init__(self, station: Station, tx: Transaction | None = None, start: int | None = None) -> None:
        """Without a transaction, the station file holds for all time. The first span is after `start`."""
        self._station = station
        self._version = station  # that judges the present scans
        self._known_channels = station.channels
        self.calibrator = Calibrator(station.channels, {})
        self._masks: dict[str, list[tuple[float, float]]] = {}
        self._clock_doubts: list[tuple[float, float]] = []
        self._checkers: dict[tuple[str, int | None], Checker] = {}
        self._watches: dict[tuple[str, bool], CircuitWatch] = {}
        self._broken_at_start: set[str] = set()
        if tx:
            self.refresh(tx)
        if tx and start is not None:
            self._broken_at_start = _broken_circuits(tx, _thermometers(self._station.at(start)), start)

    @cached_property
    def _formulas(self) -> "SampleFormulas":
        from daq.pipeline.computed import SampleFormulas  # only for a station that has formulas

        return SampleFormulas()

    def refresh(self, tx: Transaction) -> None:
        """Take in the versions, calibrations, masks and doubts about the clock that are stored now."""
        self._station = versions.dated(tx, self._station)
        self._known_channels = catalog.all_channels(tx, self._station.over())
        self.calibrator.update(self._known_channels, catalog.calibrations(tx))
        self._masks = notes.masks(tx)
        self._clock_doubts = journal.clock_doubts(tx)

    def start_over(self) -> None:
        """Forget all earlier scans, so that the next may overlap them."""
        self.calibrator.start_over()
        self._checkers.clear()
        self._watches.clear()
        if self._version.formulas or self._station.past:
            self._formulas.start_over()

    def readings(self, scans: Iterable[Scans], only: Collection[str] | None = None) -> dict[str, Readings]:
        """Calibrate and flag samples, or those of `only` some channels, which must be all that they depend on."""
        if only is not None:
            scans = [one.of_columns({*only, JUNCTION_COLUMN}) for one in scans]
        return self._by_version(scans, self._flagged_samples)

    def is_direction(self, name: str) -> bool:
        return self.calibrator.channels[name].measurand.is_direction

    def logger_records(self, rows: Iterable[Scans]) -> dict[str, Records]:
        """Calibrate and flag a logger's own records, each of which lasts its layout's interval."""
        return {name: _as_records(readings) for name, readings in self._by_version(rows, self._flagged_means).items()}

    def _by_version(
        self, all_scans: Iterable[Scans], flagged: Callable[[Iterable[Scans]], dict[str, Readings]]
    ) -> dict[str, Readings]:
        """Have the scans `flagged`, each by the version of the station that it was measured with."""
        if not self._station.past:
            self._change_version(self._station)
            return flagged(all_scans)
        all_scans = [scans for scans in all_scans if len(scans.time_ms)]
        if not all_scans:
            return {}
        first_ms = min(scans.time_ms[0] for scans in all_scans)
        last_ms = max(scans.time_ms[-1] for scans in all_scans)
        parts = defaultdict(list)
        for version in self._station.versions((first_ms - 1) / MS_PER_S, last_ms / MS_PER_S):
            self._change_version(version.station)
            self.calibrator.channels = {**self._known_channels, **version.station.channels}
            for name, readings in flagged(_within(all_scans, version)).items():
                parts[name].append(readings)
        return {name: Readings.join(pieces) for name, pieces in parts.items()}

    def _change_version(self, new: Station) -> None:
        """Go on by another version. The checks of a channel that is as before keep what they remember."""
        old = self._version
        if new is old:
            return
        self._version = new
        self._checkers = {
            (name, size_class): checker
            for (name, size_class), checker in self._checkers.items()
            if new.site == old.site and new.channels.get(name) == old.channels.get(name)
        }

    def _flagged_samples(self, scans: Iterable[Scans]) -> dict[str, Readings]:
        by_channel = self._checked_samples(scans)
        self._watch_circuits(by_channel, averaged=False)
        for name, formula in self._version.formulas.items():
            by_channel |= self._checked_samples(self._formulas.scans(name, formula, by_channel))
        return by_channel

    def _checked_samples(self, scans: Iterable[Scans]) -> dict[str, Readings]:
        by_channel = self.calibrator.readings(scans)
        for name, readings in by_channel.items():
            self._apply_masks(name, readings, averaged=False)
            self._check(name, readings, slice(None), size_class=None)
            self._flag_clock_doubts(readings)
        return by_channel

    def _flagged_means(self, rows: Iterable[Scans]) -> dict[str, Readings]:
        by_channel = self.calibrator.readings(rows)
        self._watch_circuits(by_channel, averaged=True)
        for name, readings in by_channel.items():
            self._apply_masks(name, readings, averaged=True)
            # Hourly records may lie over minutes. Each is judged against those of about its own length.
            size_classes = np.rint(np.log2(readings.interval_ms)).astype(int)
            for size_class in distinct(size_classes).tolist():
                self._check(name, readings, np.flatnonzero(size_classes == size_class), size_class)
        return by_channel

    def _apply_masks(self, name: str, readings: Readings, averaged: bool) -> None:
        """Reject a sample that lies in a mask, and a mean that overlaps one."""
        for start, end in self._masks.get(name, ()):
            start_ms, end_ms = start * MS_PER_S, end * MS_PER_S
            if start_ms >= readings.time_ms[-1] or end_ms < readings.time_ms[0] - readings.interval_ms.max():
                continue
            if averaged:
                begins_before_end = readings.time_ms - readings.interval_ms < end_ms
            else:
                begins_before_end = readings.time_ms <= end_ms
            readings.flags[(readings.time_ms > start_ms) & begins_before_end] |= Flag.MASKED | Flag.REJECTED

    def _check(self, name: str, readings: Readings, rows: Ints | slice, size_class: int | None) -> None:
        """Add the quality checks' flags to these rows. Samples have no `size_class`."""
        if (name, size_class) not in self._checkers:
            channel = self.calibrator.channels[name]
            self._checkers[name, size_class] = Checker(self._version, channel, averaged=size_class is not None)
        readings.flags[rows] = self._checkers[name, size_class].flags(
            time=readings.time_ms[rows] / MS_PER_S,
            spacing=readings.interval_ms[rows] / MS_PER_S,
            value=readings.value[rows],
            flags=readings.flags[rows],
        )

    def _flag_clock_doubts(self, readings: Readings) -> None:
        time_ms = readings.time_ms
        for start, end in self._clock_doubts:
            start_ms, end_ms = start * MS_PER_S, end * MS_PER_S
            if start_ms <= time_ms[-1] and end_ms >= time_ms[0]:
                readings.flags[(time_ms >= start_ms) & (time_ms <= end_ms)] |= Flag.CLOCK_DOUBT

    def _watch_circuits(self, by_channel: Mapping[str, Readings], averaged: bool) -> None:
        for name in _thermometers(self._version):
            if name not in by_channel:
                continue
            if (name, averaged) not in self._watches:
                self._watches[name, averaged] = CircuitWatch(self._version, name, name in self._broken_at_start)
            by_channel[name].flags[self._watches[name, averaged].suspects(by_channel)] |= Flag.BROKEN_CIRCUIT.value


def _thermometers(station: Station) -> list[str]:
    return [
        name for name, channel in station.channels.items() if channel.measurand.is_temperature and not channel.formula
    ]


def _within(all_scans: Iterable[Scans], version: Version) -> Iterator[Scans]:
    for scans in all_scans:
        time = scans.time_ms / MS_PER_S
        rows = (time > version.start) & (time <= version.end)
        if rows.any():
            yield Scans(scans.layout, scans.time_ms[rows], scans.values[rows], scans.faults[rows])


def _broken_circuits(tx: Transaction, thermometers: list[str], time: int) -> set[str]:
    """Find the thermometers whose last record before `time` has a broken circuit."""
    last_hour = records.read(tx, time - HOUR_S, time, thermometers, ["flags"])
    broken = set()
    for (name, _), flags in last_hour.columns.items():
        recorded = flags[np.isfinite(flags)]
        if len(recorded) and int(recorded[-1]) & Flag.BROKEN_CIRCUIT:
            broken.add(name)
    return broken


def _as_records(readings: Readings) -> Records:
    made = Records.blank(readings.time_ms // MS_PER_S, readings.interval_ms // MS_PER_S)
    made.value = readings.value
    made.flags = readings.flags
    made.cold_junction = readings.cold_junction
    made.origin = readings.origin

    # A record has no sample behind it. So it keeps a signal that no calibration took, rejected, until one does.
    unconverted = np.isnan(readings.value) & ~np.isnan(readings.raw) & (readings.flags & Flag.COUNTER_BREAK == 0)
    rows_by_origin = defaultdict(list)
    for row in np.flatnonzero(unconverted).tolist():
        if readings.origin[row]:
            rows_by_origin[readings.origin[row]].append(row)
    for origin, rows in rows_by_origin.items():
        made.value[rows] = readings.raw[rows]
        made.origin[rows] = json.dumps({"raw": json.loads(origin)["unit"]})
        made.flags[rows] |= Flag.REJECTED
    return made
