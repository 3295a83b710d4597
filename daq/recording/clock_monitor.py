"""Whether the computer's clock can be believed, and what follows when it steps.

The time between two steps is a clock epoch. Scans of an epoch whose clock is plainly wrong are stored undated, and get
their times when the clock is set.
"""

import math
import random
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from daq.common.clock import Clock
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S, MS_PER_S
from daq.history.recompute import mark_changed
from daq.station.station import Station
from daq.store import catalog, journal, samples
from daq.store.database import Transaction
from daq.store.journal import Event
from daq.store.samples import Scan

_SMALLEST_STEP_S = 0.5  # a smaller correction begins no new epoch
_LONGEST_READING_S = _SMALLEST_STEP_S / 4  # of both clocks; a slower one could pass for a step
_DOUBTFUL_STEP_S = 5
_LONGEST_DOUBT_S = DAY_S  # before a step, that is flagged
_WAIT_FOR_SETTING_S = HOUR_S  # for which a clock that is behind the stored data is given the chance to be set
_BEHIND_TOLERANCE_S = 2
_END_MARGIN_S = 0.002  # keeps in its epoch a scan whose poll began a little before its slot
_ASK_SYNCHRONISED_S = 2  # the system is asked only in these first seconds of each minute
_EPOCH_NUMBER_BITS = 31  # a random number, so that it differs from those that earlier runs have stored


class ClockState(Enum):
    """What the daemon makes of the clock.

    any        → UNTRUSTED   it is earlier than the software, or at opening behind the last run and not synchronised
    UNTRUSTED  → CORRECTING  it steps to a possible time; or, if it is only behind, it is found to be synchronised,
                             an hour passes or the daemon stops
    TRUSTED    → CORRECTING  it steps by 5 s or more: back, or without having been synchronised
    CORRECTING → TRUSTED     the corrections are committed
    """

    TRUSTED = auto()
    UNTRUSTED = auto()  # scans are stored undated, no record is made, and loggers and jobs wait
    CORRECTING = auto()  # believed, but stored scans are still to be dated or flagged


@dataclass
class _Epoch:
    number: int
    start: float
    offset: float  # of the clock from the monotonic one
    end: float = math.inf


class _Doubt(NamedTuple):
    """A span whose scans are to be flagged `clock-doubt`."""

    start: float
    end: float
    has_records: bool  # which exist already, and must be made again


class ClockMonitor:
    """Watches the clock for steps, and holds its `ClockState`. The main thread owns it."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._epoch = self._new_epoch()
        self._untrusted_since: float | None = None  # on the monotonic clock
        self._undated_epochs: list[_Epoch] = []
        self._doubts: list[_Doubt] = []
        self._was_synchronised = clock.is_synchronised()
        self._last_dated_event = 0  # its number; later ones may bear a wrong time
        self.polling_start = self._epoch.start  # of this run of the daemon
        self.recording_start = self._epoch.start  # from which records are to be made

    @property
    def state(self) -> ClockState:
        if self._untrusted_since is not None:
            return ClockState.UNTRUSTED
        if self._undated_epochs or self._doubts:
            return ClockState.CORRECTING
        return ClockState.TRUSTED

    @property
    def can_date_scans(self) -> bool:
        return self.state is not ClockState.UNTRUSTED

    @property
    def is_synchronised(self) -> bool:
        return bool(self._was_synchronised)

    @property
    def clock_epoch(self) -> int:
        return self._epoch.number

    def is_undated(self, scan: Scan) -> bool:
        for epoch in self._undated_epochs:
            if scan.clock_epoch == epoch.number and scan.time_ms <= epoch.end * MS_PER_S:
                return True
        return False

    def compare_with_database(self, last_run_end: float | None, last_event: int) -> None:
        """Judge the clock by the end of the last run in a database that has just been opened."""
        self._last_dated_event = last_event
        now = self._clock.now()
        is_behind = last_run_end is not None and now < last_run_end - _BEHIND_TOLERANCE_S
        is_wrong = now < self._clock.earliest or (is_behind and not self._clock.is_synchronised())
        if is_wrong and self.can_date_scans:
            self._distrust()

    def note_polling_start(self) -> None:
        if self.can_date_scans:  # else `store_corrections` dates the start
            self.polling_start = self._clock.now()

    def check(self) -> Event | None:
        """Look at the clock. Returns an event if a new epoch has begun."""
        now = self._clock.now()
        monotonic = self._clock.monotonic()
        if abs(self._clock.now() - now) > _LONGEST_READING_S:  # this thread was held up between the two
            return None
        step = now - monotonic - self._epoch.offset
        if abs(step) >= _SMALLEST_STEP_S:
            return self._note_step(now, step)

        self._epoch.offset = now - monotonic
        if not self._was_synchronised and monotonic % MINUTE_S < _ASK_SYNCHRONISED_S:
            self._was_synchronised = self._clock.is_synchronised()
        if self._untrusted_since is None:
            return None
        if self._was_synchronised or monotonic >= self._untrusted_since + _WAIT_FOR_SETTING_S:
            return self.accept_unset_clock()
        return None

    def accept_unset_clock(self) -> Event | None:
        """Believe a clock that is only behind the stored data. Returns an event if a new epoch has begun."""
        now = self._clock.now()
        if self.can_date_scans or now < self._clock.earliest:
            return None
        self._doubts.append(_Doubt(self._epoch.start, now, has_records=False))
        self._end_epoch(now)
        self._untrusted_since = None
        message = "The clock has not been set. Its time is used, and the scans so far are flagged."
        return Event(now, "clock-unset", "", message)

    def store_corrections(self, tx: Transaction, station: Station) -> None:
        """Date the undated scans, and enter the doubts. Call `corrections_committed` after the commit."""
        for epoch in self._undated_epochs:
            shift = round(self._epoch.offset - epoch.offset)
            samples.date(tx, epoch.number, shift * MS_PER_S)
            if shift > 0:
                journal.redate(tx, self._last_dated_event, epoch.end, shift)
            self.recording_start = min(self.recording_start, epoch.start + shift)
            if self.polling_start == epoch.start:
                self.polling_start += shift
        for doubt in self._doubts:
            journal.doubt_clock(tx, doubt.start, doubt.end)
            if doubt.has_records:
                mark_changed(tx, station, doubt.start, doubt.end)
        catalog.revise(tx)

    def corrections_committed(self, last_event: int) -> None:
        self._undated_epochs = []
        self._doubts = []
        self._last_dated_event = last_event

    def _new_epoch(self) -> _Epoch:
        now = self._clock.now()
        offset = now - self._clock.monotonic()
        return _Epoch(number=random.SystemRandom().getrandbits(_EPOCH_NUMBER_BITS), start=now, offset=offset)

    def _end_epoch(self, end: float) -> None:
        self._epoch.end = end + _END_MARGIN_S
        self._epoch = self._new_epoch()

    def _distrust(self) -> None:
        self._undated_epochs.append(self._epoch)
        self._untrusted_since = self._clock.monotonic()

    def _note_step(self, now: float, step: float) -> Event:
        old = self._epoch
        self._end_epoch(now - step)
        if now < self._clock.earliest:
            self._distrust()
        elif not self.can_date_scans:
            self._untrusted_since = None
        elif abs(step) >= _DOUBTFUL_STEP_S:
            self._doubt_before_step(old, now, step)
        self.recording_start = now
        self._was_synchronised = self._clock.is_synchronised()

        direction = "forward" if step > 0 else "back"
        message = f"The clock stepped {direction} by {abs(step):.1f} s."
        leaves_gap = step > 0 and old not in self._undated_epochs
        if leaves_gap:
            return Event(now - step, "clock-step", "", message, until=now)
        return Event(now, "clock-step", "", message)

    def _doubt_before_step(self, old: _Epoch, now: float, step: float) -> None:
        if not self._was_synchronised:
            start = max(old.start, old.end - _LONGEST_DOUBT_S)
            self._doubts.append(_Doubt(start, old.end, has_records=step > 0))
        elif step < 0:  # these times now come twice
            self._doubts.append(_Doubt(now, old.end, has_records=False))
