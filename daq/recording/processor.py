"""All that follows from committed scans: records, packing, recomputing a changed past, and thinning."""

import math
from functools import cached_property

from daq.common.clock import Clock
from daq.common.constants import HOUR_S, MS_PER_S
from daq.history.recompute import Recomputer
from daq.recording.recorder import Recorder
from daq.recording.setbacks import Setbacks, Work
from daq.station.station import Station
from daq.store import changes, journal, samples
from daq.store.database import Database
from daq.store.latest import Latest, latest_records
from daq.store.lock import history_lock

_RECOMPUTE_STEPS_AT_STOP = 25  # the rest is left for the next start
_AHEAD_FROM_S = 10  # a scan that is dated so long after now is from a clock that was ahead
_LATEST_AFTER_RECORD_S = 5.0  # between two reads of the newest records, when there is a new one
_LATEST_WITHOUT_RECORD_S = 61.0  # when there is none: over a minute, so as not to come just before a minute's record


class ScanProcessor:
    """Works through the committed scans in short steps, so that the next commit never waits long.

    Records come first, and a failure of any other work does not stop them.

    The main thread owns it. It is made anew when the database, the station or the clock's epoch changes.
    """

    def __init__(self, database: Database, station: Station, clock: Clock, start: float, setbacks: Setbacks) -> None:
        self.latest: dict[str, Latest] | None = None  # each channel's newest record; None until it has caught up
        self.settled_until: int | None = None  # up to which all was done, at the last step; None if work is left
        self.has_met_records = False  # so that `latest` may not be what has just been measured
        self._database = database
        self._station = station
        self._clock = clock
        self._start = start
        self._setbacks = setbacks
        self._recomputer = Recomputer(database, station)
        self._past_may_have_changed = True
        self._packed_until = 0
        self._thinned_for = 0  # `_packed_until`, as it was at the last thinning
        self._idle_from = 0.0  # no record ends from here …
        self._idle_until = 0  # … until here, which spares most scans all further work
        self._latest_read_for = 0  # the recorder's `recorded_until`, as it was at that read
        self._latest_read_at = -math.inf  # on the monotonic clock

    @cached_property
    def _recorder(self) -> Recorder:
        """Make the recorder within its first step, where a failure is a setback like any other."""
        now = self._clock.now()
        with self._database.writing() as tx:
            journal.end_gaps(tx, now)
            samples.correct_samples_from(tx, int(now * MS_PER_S))
        return Recorder(self._database, self._station, self._start)

    def note_changed_past(self) -> None:
        self._past_may_have_changed = True

    def step(self, complete_until: float) -> bool:
        """Do the most urgent piece of work on the scans up to this time. Returns whether more is waiting."""
        if self._is_idle(complete_until):
            return False
        attempt = self._setbacks.attempt
        self.settled_until = None
        if attempt(Work.RECORDING, lambda: self._record(complete_until) or self._read_latest()):
            return True
        if Work.RECORDING in self._setbacks.causes:
            return False
        if attempt(Work.PACKING, self._pack) or attempt(Work.RECOMPUTING, self._recompute):
            return True
        if attempt(Work.THINNING, self._thin):
            return True
        self.settled_until = self._recorder.recorded_until
        return False

    def _is_idle(self, until: float) -> bool:
        """Tell whether all was done at the last step, and nothing has fallen due since. So it is after most scans."""
        if self.settled_until is None or self._past_may_have_changed or self._setbacks.causes:
            return False
        return self._idle_from <= until < self._idle_until and not self._is_latest_due()

    def finish(self) -> None:
        """Do what must not wait for the next start."""
        self._setbacks.end_pauses()
        attempt = self._setbacks.attempt
        attempt(Work.RECORDING, self._finish_record)
        if Work.RECORDING in self._setbacks.causes:
            return
        while attempt(Work.PACKING, self._pack):
            pass
        for _ in range(_RECOMPUTE_STEPS_AT_STOP):
            attempt(Work.RECOMPUTING, self._recompute)

    # Each of the following does one step of its work, if that is due, and returns whether more is waiting.

    def _finish_record(self) -> bool:
        self._recorder.finish(self._clock.now())
        return False

    def _record(self, until: float) -> bool:
        if not self._recorder.is_due(until):
            self._idle_from = until
            self._idle_until = self._station.calendar.ceil(math.floor(until) + 1, self._station.site.record_interval)
            return False
        self._recorder.advance(until)
        self.has_met_records = self._recorder.has_met_records
        return self._recorder.is_due(until)

    def _pack(self) -> bool:
        if not self._is_packing_due():
            return False
        until = self._recorder.recorded_until
        ahead_ms = int((self._clock.now() + _AHEAD_FROM_S) * MS_PER_S)
        with self._database.writing() as tx:
            if samples.pack_oldest(tx, until * MS_PER_S) or samples.pack_ahead(tx, ahead_ms):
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
        until_ms = self._packed_until * MS_PER_S
        with self._database.writing() as tx:
            # Hours without samples do not count, so a clock that leaps ahead makes nothing old.
            kept_from_ms = samples.start_of_newest_hours(tx, math.ceil(keep_s / HOUR_S), until_ms)
            if kept_from_ms is not None and not changes.pending(tx) and samples.thin(tx, kept_from_ms):
                return True
        self._thinned_for = self._packed_until
        return False

    def _is_latest_due(self) -> bool:
        has_new_record = self._recorder.recorded_until != self._latest_read_for
        pause_s = _LATEST_AFTER_RECORD_S if has_new_record else _LATEST_WITHOUT_RECORD_S
        return self._clock.monotonic() - self._latest_read_at >= pause_s

    def _read_latest(self) -> bool:
        if self._is_latest_due():
            until = self._recorder.recorded_until
            with self._database.reading() as tx:
                self.latest = latest_records(tx, self._station, max(self._clock.now(), until))
            self._latest_read_at = self._clock.monotonic()
            self._latest_read_for = until
        return False

    def _is_packing_due(self) -> bool:
        return self._recorder.recorded_until // HOUR_S != self._packed_until // HOUR_S
