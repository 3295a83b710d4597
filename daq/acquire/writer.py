"""Commits what the buses report. While the database cannot be written, reports wait in a bounded buffer."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Sequence

from daq.acquire.device import Collected, PolledDevice, Report, Tick
from daq.acquire.history import Mender
from daq.acquire.intake import Intake
from daq.acquire.recorder import Recorder
from daq.clock import Clock
from daq.station.station import Station
from daq.store import journal, samples
from daq.store.database import Database, StoreError
from daq.store.journal import Event, Health
from daq.store.lock import history_lock
from daq.store.samples import Scan

log = logging.getLogger("daq")

_BUFFERED_VALUES = 500_000  # eight hours of 16 channels at 1 Hz
_RETRY_AFTER = 1.0  # s
_HEALTH_EVERY = 10.0  # s
_STEPS_BEFORE_STOPPING = 25
_LONGEST_WAIT = 120.0  # s for which records wait for a bus that is stuck


class Writer:
    def __init__(self, database: Database, station: Station, devices: Sequence[PolledDevice], clock: Clock) -> None:
        self._database, self._station, self._devices, self._clock = database, station, devices, clock
        widest = max((len(device.layout.columns) for device in devices), default=1)
        self._waiting: deque[Report] = deque(maxlen=_BUFFERED_VALUES // (widest + 8))
        self._commit_at = self._health_at = -math.inf
        self._failure: StoreError | None = None
        self._lost = 0
        self._packed_until = 0
        self._pages: list[Collected] = []  # never dropped: a logger sends no more while some are waiting
        self._intake, self._mender = Intake(station), Mender(database, station)
        self._past_has_changed = True
        self._next_record: dict[str, float] = {}  # by logger

    def start_lap(self) -> None:
        """Call at the start, and after the clock has stepped."""
        now = self._clock.now()
        self._recorder: Recorder | None = None
        self._lap_start = now
        self._next_scan = {
            device.name: device.last_slot + device.interval
            for device in self._devices
            if not device.settings.keeps_records
        }

    def add(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if isinstance(report, Collected):
                self._pages.append(report)
                for part in report.rows:
                    self._next_record[report.device] = (part.time[-1] + part.layout.interval) / 1000
            if isinstance(report, Collected | Tick):
                continue
            self._lost += len(self._waiting) == self._waiting.maxlen
            self._waiting.append(report)
            if isinstance(report, Scan):
                self._next_scan[report.layout.device] = report.time + report.layout.interval

    def work(self) -> bool:
        """Commit, then do one piece of whatever else is due. True if more is waiting."""
        if self._clock.monotonic() < self._commit_at and (self._failure or len(self._pages) < 4):
            return False
        try:
            self._commit()
            more = self._record() or self._pack() or self._mend()
        except StoreError as error:
            if not self._failure:
                log.error("%s Polling goes on, and scans are kept in memory until it can be written.", error)
            self._failure, self._commit_at = error, self._clock.monotonic() + _RETRY_AFTER
            return False
        if self._failure:
            message = f"The database can be written again; {self._lost} scans were lost. {self._failure}"
            self._failure, self._lost = None, 0
            self.add([Event(self._clock.now(), "storage", "", message)])
        if not more and self._station.site.commit_interval:
            self._commit_at = self._clock.monotonic() + self._station.site.commit_interval - 0.05
        return more

    def finish(self) -> None:
        self._health_at = -math.inf
        try:
            self._commit()
        except StoreError as error:
            raise StoreError(f"{error} The last {len(self._waiting) + self._lost} scans are lost.") from error
        self._the_recorder().finish(self._clock.now())
        while self._pack():
            pass
        for _ in range(_STEPS_BEFORE_STOPPING):  # the rest is left for the next start
            self._mend()

    def _commit(self) -> None:
        now = self._clock.monotonic()
        if not (self._waiting or self._pages or now >= self._health_at):
            return
        with self._database.writing() as tx:
            for page in self._pages:
                self._past_has_changed |= self._intake.store(tx, page, self._clock.now())
            samples.stage(tx, (report for report in self._waiting if isinstance(report, Scan)))
            for report in self._waiting:
                if isinstance(report, Event):
                    journal.add(tx, report)
            if now >= self._health_at or any(isinstance(report, Health) for report in self._waiting):
                journal.set_health(tx, [device.health for device in self._devices])
                self._health_at = now + _HEALTH_EVERY
        self._waiting.clear()
        while self._pages:
            self._pages.pop().stored()

    def _the_recorder(self) -> Recorder:
        self._recorder = self._recorder or Recorder(self._database, self._station, self._lap_start)
        return self._recorder

    def _record(self) -> bool:
        now = self._clock.now()
        expected = [time for time in self._next_record.values() if time > now - _LONGEST_WAIT]
        all_in = min([math.inf, *expected, *(time / 1000 for time in self._next_scan.values())]) - 0.001
        until, recorder = min(now, max(all_in, now - _LONGEST_WAIT)), self._the_recorder()
        if not recorder.is_due(until):
            return False
        recorder.advance(until)
        return recorder.is_due(until) or self._pack_is_due()

    def _pack_is_due(self) -> bool:
        return self._the_recorder().recorded_until // 3600 != self._packed_until // 3600

    def _pack(self) -> bool:
        if not self._pack_is_due():
            return False
        until = self._the_recorder().recorded_until
        with self._database.writing() as tx:
            if samples.pack_oldest(tx, until * 1000):
                return True
        self._packed_until = until
        self._past_has_changed = True  # perhaps, by a command that was interrupted
        return False

    def _mend(self) -> bool:
        if not self._past_has_changed:
            return False
        with history_lock(self._database.path, wait=False) as is_ours:
            self._past_has_changed = not is_ours or self._mender.work()
        return is_ours and self._past_has_changed
