"""Raw signals to readings: the one way in which anything is calibrated and flagged, live or imported."""

import json
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from daq.common.flags import Flag
from daq.common.quantities import TEMPERATURES
from daq.common.series import Readings, Records, Scans
from daq.pipeline.calibrate import Calibrator
from daq.pipeline.circuits import CircuitWatch
from daq.pipeline.quality import Checker
from daq.station.station import Station
from daq.store import catalog, journal, notes, records
from daq.store.database import Transaction


class Pipeline:
    """Give it consecutive spans of time: the step and flat-line checks carry on from one to the next."""

    def __init__(self, station: Station, tx: Transaction | None = None, start: int | None = None) -> None:
        """Without a transaction, the station file's calibrations hold for all time. The first span is after `start`."""
        self._station = station
        self.calibrator = Calibrator(station.channels, {})
        self._masks: dict[str, list[tuple[float, float]]] = {}
        self._checkers: dict[tuple[str, int], Checker] = {}
        self._doubts: list[tuple[float, float]] = []
        self._thermometers = [c.name for c in station.channels.values() if c.quantity in TEMPERATURES]
        self._watches: dict[tuple[str, bool], CircuitWatch] = {}
        self._suspected: set[str] = set()
        if tx:
            self.refresh(tx)
        if tx and start is not None:
            before = records.read(tx, start - 3600, start, self._thermometers, ["flags"])
            for (name, _), flags in before.columns.items():
                if (flags[np.isfinite(flags)][-1:].astype(int) & Flag.BROKEN_CIRCUIT).any():
                    self._suspected.add(name)

    def refresh(self, tx: Transaction) -> None:
        """Take in the calibrations and masks that are stored now."""
        self.calibrator.update(catalog.all_channels(tx, self._station), catalog.calibrations(tx))
        self._masks = notes.masks(tx)
        self._doubts = journal.clock_doubts(tx)

    def readings(self, scans: Iterable[Scans]) -> dict[str, Readings]:
        found = self.calibrator.readings(scans)
        for name, part in found.items():
            self._flag(name, part, averaged=False)
            for start, end in (
                span
                for span in self._doubts
                if span[0] * 1000 <= part.time_ms[-1] and span[1] * 1000 >= part.time_ms[0]
            ):
                part.flags[(part.time_ms >= start * 1000) & (part.time_ms <= end * 1000)] |= Flag.CLOCK_DOUBT
        self._watch_circuits(found, averaged=False)
        return found

    def records(self, rows: Iterable[Scans]) -> dict[str, Records]:
        """A logger's own records, each lasting its layout's interval."""
        made, found = {}, self.calibrator.readings(rows)
        self._watch_circuits(found, averaged=True)
        for name, part in found.items():
            self._flag(name, part, averaged=True)
            new = made[name] = Records.blank(part.time_ms // 1000, part.interval_ms // 1000)
            new.value = part.value
            new.flags = part.flags
            new.cold_junction = part.cold_junction
            new.origin = part.origin
            _keep_unconverted(new, part)
        return made

    def _watch_circuits(self, found: dict[str, Readings], averaged: bool) -> None:
        for name in (name for name in self._thermometers if name in found):
            if (name, averaged) not in self._watches:
                self._watches[name, averaged] = CircuitWatch(self._station, name, name in self._suspected)
            found[name].flags[self._watches[name, averaged].suspects(found)] |= Flag.BROKEN_CIRCUIT

    def _flag(self, name: str, part: Readings, averaged: bool) -> None:
        time, spacing = part.time_ms / 1000, part.interval_ms / 1000
        for start, end in self._masks.get(name, ()):
            if start < time[-1] and end >= time[0] - spacing.max():
                masked = (time > start) & (time - spacing < end if averaged else time <= end)
                part.flags[masked] |= Flag.MASKED | Flag.REJECTED
        if not averaged:
            part.flags = self._checker(name, 0).flags(time, spacing, part.value, part.flags)
            return
        # Hourly records may lie over minutes. Each is judged against its own kind.
        kinds = np.rint(np.log2(part.interval_ms)).astype(int)
        for kind in np.unique(kinds).tolist():
            rows = kinds == kind
            part.flags[rows] = self._checker(name, kind).flags(
                time[rows], spacing[rows], part.value[rows], part.flags[rows]
            )

    def _checker(self, name: str, kind: int) -> Checker:
        if (name, kind) not in self._checkers:
            self._checkers[name, kind] = Checker(self._station, self.calibrator.channels[name], averaged=kind > 0)
        return self._checkers[name, kind]


def _keep_unconverted(new: Records, part: Readings) -> None:
    """A record has no sample behind it, so it holds a signal that no calibration took, rejected, until one does."""
    unconverted = np.isnan(part.value) & ~np.isnan(part.raw) & (part.flags & Flag.COUNTER_BREAK == 0)
    by_origin = defaultdict(list)
    for row in np.flatnonzero(unconverted & part.origin.astype(bool)).tolist():
        by_origin[part.origin[row]].append(row)
    for origin, rows in by_origin.items():
        new.value[rows] = part.raw[rows]
        new.origin[rows] = json.dumps({"raw": json.loads(origin)["unit"]})
        new.flags[rows] |= Flag.REJECTED
