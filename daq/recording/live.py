"""Each channel's value from the last scans in memory, by which alarms are judged while there are no true records."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from daq.acquire.reports import LoggerPage, Report
from daq.common.clock import Clock
from daq.common.constants import MS_PER_S
from daq.common.flags import Flag
from daq.common.series import Readings, Scans
from daq.pipeline.calibrate import Calibrator
from daq.pipeline.readings import Pipeline
from daq.station.station import Station
from daq.store.database import Database
from daq.store.latest import Latest
from daq.store.samples import Scan

_SCANS_KEPT = 3  # of each device, so that one that fails hides no value
_READ_EVERY_S = 5.0
_LASTING_FLAGS = Flag.STUCK | Flag.BROKEN_CIRCUIT  # which so few scans cannot show


class LiveValues:
    """The last scans of each device, and the last records of each logger. The main thread owns it."""

    def __init__(self, clock: Clock) -> None:
        self.earliest = 0.0  # scans that a wrong clock dates before this are calibrated as if they were taken then
        self._clock = clock
        self._scans: dict[str, deque[Scan]] = defaultdict(lambda: deque(maxlen=_SCANS_KEPT))
        self._rows: dict[str, list[Scans]] = {}
        self._values: dict[str, Latest] = {}
        self._read_at = -math.inf  # on the monotonic clock

    def note(self, report: Report) -> None:
        if isinstance(report, Scan):
            self._scans[report.layout.device].append(report)
        elif isinstance(report, LoggerPage) and report.rows:
            self._rows[report.device] = report.rows

    def forget(self) -> None:
        """Drop the scans, whose times no longer fit the clock."""
        self._scans.clear()

    def read(self, station: Station, database: Database | None, records: Mapping[str, Latest]) -> dict[str, Latest]:
        """Return the values, which are the same object for some seconds. `records` are the last that were made."""
        if self._values and self._clock.monotonic() < self._read_at + _READ_EVERY_S:
            return self._values
        self._read_at = self._clock.monotonic()
        self._values = {}
        shift_ms = max(round((self.earliest - self._clock.now()) * MS_PER_S), 0)
        for name, readings in _calibrated(station, database, self._all_scans(shift_ms)).items():
            usable = np.flatnonzero(np.isfinite(readings.usable))
            last = usable[-1] if len(usable) else -1
            lasting = records[name].flags & _LASTING_FLAGS if name in records else 0
            self._values[name] = Latest(
                time=float(readings.time_ms[last] - shift_ms) / MS_PER_S,
                spacing=float(readings.interval_ms[last]) / MS_PER_S,
                value=float(readings.usable[last]),
                flags=int(readings.flags[last]) | int(lasting),
            )
        return self._values

    def _all_scans(self, shift_ms: int) -> list[Scans]:
        found = [rows for pages in self._rows.values() for rows in pages]
        for scans in self._scans.values():
            for scan in scans:
                faults = np.array([list(scan.faults)], np.uint8)
                found.append(Scans(scan.layout, np.array([scan.time_ms]), np.array([scan.values], float), faults))
        return [Scans(one.layout, one.time_ms + shift_ms, one.values, one.faults) for one in found]


def _calibrated(station: Station, database: Database | None, scans: list[Scans]) -> dict[str, Readings]:
    """Calibrate and check as well as can be done. What has stopped the records may stop this too, and has its alarm."""
    if database:
        with suppress(Exception), database.reading() as tx:
            return Pipeline(station, tx).readings(scans)
    with suppress(Exception):
        return Calibrator(station.channels, {}).readings(scans)
    return {}
