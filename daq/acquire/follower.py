"""All that follows from committed scans, a short piece at a time: records, packing, mending and thinning."""

import logging
import math
from collections.abc import Iterable

from daq.acquire.recorder import Recorder
from daq.common.clock import Clock
from daq.history.recompute import Recomputer
from daq.station.station import Station
from daq.store import changes, samples
from daq.store.database import Database, StoreError
from daq.store.latest import Latest, latest_records
from daq.store.lock import history_lock

log = logging.getLogger("daq")

_STEPS_BEFORE_STOPPING = 25
_LONGEST_WAIT = 120.0  # s for which records wait for a bus that is stuck
_AFTER_A_BUG = 600.0  # s
_LATEST_EVERY = 5.0  # s at most, and …
_LATEST_AT_LEAST = 60.0


class Follower:
    def __init__(self, database: Database, station: Station, clock: Clock, start: float) -> None:
        self._database, self._station, self._clock = database, station, clock
        self._recorder = Recorder(database, station, start)
        self._recomputer = Recomputer(database, station)
        self._packed_until = self._thinned_at = 0
        self._resume_at = self._latest_at = -math.inf
        self._latest_until = 0
        self._idle = (0.0, 0)  # a span in which no record ends
        self.past_has_changed = True
        self.latest: dict[str, Latest] | None = None  # each channel's newest record

    def work(self, next_due: Iterable[float]) -> bool:
        """`next_due` are the times of each device's next scan. True if more is waiting."""
        if self._clock.monotonic() < self._resume_at:
            return False
        try:
            return self._record(next_due) or self._pack() or self._mend() or self._thin() or self._read_latest()
        except StoreError:
            raise
        except Exception:
            if self._resume_at == -math.inf:
                log.exception("Making records failed. This is a bug: report it. Samples are still being stored.")
            self._resume_at = self._clock.monotonic() + _AFTER_A_BUG
            return False

    def finish(self) -> None:
        self._recorder.finish(self._clock.now())
        while self._pack():
            pass
        for _ in range(_STEPS_BEFORE_STOPPING):  # the rest is left for the next start
            self._mend()

    def _record(self, next_due: Iterable[float]) -> bool:
        now = self._clock.now()
        until = min([now + 0.001, *(time for time in next_due if time > now - _LONGEST_WAIT)]) - 0.001
        if self._idle[0] <= until < self._idle[1]:
            return False
        if not self._recorder.is_due(until):
            self._idle = until, self._station.calendar.ceil(math.floor(until) + 1, self._station.site.record_interval)
            return False
        self._recorder.advance(until)
        return self._recorder.is_due(until) or self._pack_is_due()

    def _pack_is_due(self) -> bool:
        return self._recorder.recorded_until // 3600 != self._packed_until // 3600

    def _pack(self) -> bool:
        if not self._pack_is_due():
            return False
        until = self._recorder.recorded_until
        with self._database.writing() as tx:
            if samples.pack_oldest(tx, until * 1000):
                return True
        self._packed_until = until
        self.past_has_changed = True  # perhaps, by a command that was interrupted
        return False

    def _mend(self) -> bool:
        if not self.past_has_changed:
            return False
        with history_lock(self._database.path, wait=False) as is_ours:
            self.past_has_changed = not is_ours or self._recomputer.work()
        return is_ours and self.past_has_changed

    def _thin(self) -> bool:
        if not (keep := self._station.site.keep_samples) or self._thinned_at == self._packed_until:
            return False
        with self._database.writing() as tx:
            if not changes.pending(tx) and samples.thin(tx, int(self._packed_until - keep) * 1000):
                return True
        self._thinned_at = self._packed_until
        return False

    def _read_latest(self) -> bool:
        waited = self._clock.monotonic() - self._latest_at
        until = self._recorder.recorded_until
        if waited >= (_LATEST_EVERY if until != self._latest_until else _LATEST_AT_LEAST + 1):
            with self._database.reading() as tx:
                self.latest = latest_records(tx, self._station)
            self._latest_at = self._clock.monotonic()
            self._latest_until = until
        return False
