"""All that follows from committed scans: records, packing, recomputing a changed past, and thinning."""

import logging
import math

from daq.common.clock import Clock
from daq.common.constants import HOUR_S, MS_PER_S
from daq.history.recompute import Recomputer
from daq.recording.recorder import Recorder
from daq.station.station import Station
from daq.store import changes, samples
from daq.store.database import Database, StoreError
from daq.store.latest import Latest, latest_records
from daq.store.lock import history_lock

log = logging.getLogger("daq")

_RECOMPUTE_STEPS_AT_STOP = 25  # the rest is left for the next start
_PAUSE_AFTER_BUG_S = 600.0
_LATEST_AFTER_RECORD_S = 5.0  # between two reads of the newest records, when there is a new one
_LATEST_WITHOUT_RECORD_S = 61.0  # when there is none: over a minute, so as not to come just before a minute's record


class ScanProcessor:
    """Works through the committed scans in short steps, so that the next commit never waits long.

    The main thread owns it. It is made anew when the database, the station or the clock's epoch changes.
    """

    def __init__(self, database: Database, station: Station, clock: Clock, start: float) -> None:
        self.latest: dict[str, Latest] | None = None  # each channel's newest record; None until it has caught up
        self._database = database
        self._station = station
        self._clock = clock
        self._recorder = Recorder(database, station, start)
        self._recomputer = Recomputer(database, station)
        self._past_may_have_changed = True
        self._packed_until = 0
        self._thinned_for = 0  # `_packed_until`, as it was at the last thinning
        self._idle_from = 0.0  # no record ends from here …
        self._idle_until = 0  # … until here, which spares most scans a look at the calendar
        self._latest_read_for = 0  # the recorder's `recorded_until`, as it was at that read
        self._latest_read_at = -math.inf  # on the monotonic clock
        self._paused_until: float | None = None  # on the monotonic clock, since a bug

    def note_changed_past(self) -> None:
        self._past_may_have_changed = True

    def step(self, complete_until: float) -> bool:
        """Do the most urgent piece of work on the scans up to this time. Returns whether more is waiting."""
        if self._paused_until is not None and self._clock.monotonic() < self._paused_until:
            return False
        try:
            if self._record(complete_until) or self._pack() or self._recompute() or self._thin():
                return True
            self._read_latest()
        except StoreError:
            raise
        except Exception:
            if self._paused_until is None:
                log.exception("Making records failed. This is a bug: report it. Samples are still being stored.")
            self._paused_until = self._clock.monotonic() + _PAUSE_AFTER_BUG_S
        return False

    def finish(self) -> None:
        """Do what must not wait for the next start."""
        self._recorder.finish(self._clock.now())
        while self._pack():
            pass
        for _ in range(_RECOMPUTE_STEPS_AT_STOP):
            self._recompute()

    # Each of the next four does one step of its work, if that is due, and returns whether more is waiting.

    def _record(self, until: float) -> bool:
        if self._idle_from <= until < self._idle_until:
            return False
        if not self._recorder.is_due(until):
            self._idle_from = until
            self._idle_until = self._station.calendar.ceil(math.floor(until) + 1, self._station.site.record_interval)
            return False
        self._recorder.advance(until)
        return self._recorder.is_due(until) or self._is_packing_due()

    def _pack(self) -> bool:
        if not self._is_packing_due():
            return False
        until = self._recorder.recorded_until
        with self._database.writing() as tx:
            if samples.pack_oldest(tx, until * MS_PER_S):
                return True
        self._packed_until = until
        self._past_may_have_changed = True  # once an hour, look for what an interrupted command has left
        return False

    def _recompute(self) -> bool:
        if not self._past_may_have_changed:
            return False
        with history_lock(self._database.path, wait=False) as is_ours:
            if not is_ours:
                return False
            self._past_may_have_changed = self._recomputer.work()
        return self._past_may_have_changed

    def _thin(self) -> bool:
        keep_s = self._station.site.keep_samples
        if not keep_s or self._thinned_for == self._packed_until:
            return False
        with self._database.writing() as tx:
            if not changes.pending(tx) and samples.thin(tx, int(self._packed_until - keep_s) * MS_PER_S):
                return True
        self._thinned_for = self._packed_until
        return False

    def _is_packing_due(self) -> bool:
        return self._recorder.recorded_until // HOUR_S != self._packed_until // HOUR_S

    def _read_latest(self) -> None:
        until = self._recorder.recorded_until
        pause_s = _LATEST_WITHOUT_RECORD_S if until == self._latest_read_for else _LATEST_AFTER_RECORD_S
        if self._clock.monotonic() - self._latest_read_at < pause_s:
            return
        with self._database.reading() as tx:
            self.latest = latest_records(tx, self._station)
        self._latest_read_at = self._clock.monotonic()
        self._latest_read_for = until
