"""Whether the computer's clock can be believed, and what follows when it steps.

The time between two steps is a lap. Scans of a lap whose clock is plainly wrong are stored undated, and get their
times when the clock is set.
"""

import math
import random
from dataclasses import dataclass

from daq.common.clock import Clock
from daq.history.recompute import mark_changed
from daq.station.station import Station
from daq.store import catalog, journal, samples
from daq.store.database import Transaction
from daq.store.journal import Event
from daq.store.samples import Scan

_STEP = 0.5  # s; a smaller correction needs no new lap
_DOUBTFUL_STEP = 5  # s
_LONGEST_DOUBT = 86400  # s before a step that are flagged
_PATIENCE = 3600  # s for which a clock that is behind the stored data is given the chance to be set


@dataclass
class _Lap:
    number: int
    start: float
    skew: float  # of the clock from the monotonic one
    until: float = math.inf


class Timekeeper:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lap = self._new_lap()
        self._undated: list[_Lap] = []
        self._doubts: list[tuple[float, float, bool]] = []  # and whether records are to be flagged that exist already
        self._was_synchronised = clock.is_synchronised()
        self._events_from = 0
        self._distrusted_at = math.inf
        self.started = self.recording_from = self._lap.start

    def _new_lap(self) -> _Lap:
        now = self._clock.now()
        return _Lap(random.SystemRandom().getrandbits(31), now, now - self._clock.monotonic())

    @property
    def lap(self) -> int:
        return self._lap.number

    @property
    def is_trusted(self) -> bool:
        return self._distrusted_at == math.inf

    def begin(self, newest: float | None, events_from: int) -> None:
        """Judge the clock by the `newest` time that the database has recorded."""
        now, self._events_from = self._clock.now(), events_from
        is_behind = newest is not None and now < newest - 2 and not self._clock.is_synchronised()
        if self.is_trusted and (now < self._clock.earliest or is_behind):
            self._distrust()

    def _distrust(self) -> None:
        self._undated.append(self._lap)
        self._distrusted_at = self._clock.monotonic()

    def is_undated(self, scan: Scan) -> bool:
        return any(scan.clock_epoch == lap.number and scan.time_ms <= lap.until * 1000 for lap in self._undated)

    def look(self) -> list[Event]:
        """News of the clock, with which a new lap has begun."""
        clock, old = self._clock, self._lap
        now, monotonic = clock.now(), clock.monotonic()
        if abs(clock.now() - now) > _STEP / 4:  # this thread was held up between the two
            return []
        step, old.skew = now - monotonic - old.skew, now - monotonic
        if abs(step) < _STEP:
            return self._look_at_a_steady_clock(now, monotonic)
        old.skew = old.skew - step
        old.until = now - step + 0.002
        self._lap = self._new_lap()
        if now < clock.earliest:
            self._distrust()
        elif not self.is_trusted:
            self._distrusted_at = math.inf
        elif abs(step) >= _DOUBTFUL_STEP:
            if not self._was_synchronised:
                self._doubts.append((max(old.start, old.until - _LONGEST_DOUBT), old.until, step > 0))
            elif step < 0:  # these times now come twice
                self._doubts.append((now, old.until, False))
        self.recording_from = now
        self._was_synchronised = clock.is_synchronised()
        message = f"The clock stepped {'forward' if step > 0 else 'back'} by {abs(step):.1f} s."
        is_gap = step > 0 and old not in self._undated
        return [Event(now - step if is_gap else now, "clock-step", "", message, now if is_gap else None)]

    def _look_at_a_steady_clock(self, now: float, monotonic: float) -> list[Event]:
        if not self._was_synchronised and monotonic % 60 < 2:
            self._was_synchronised = self._clock.is_synchronised()
        if self.is_trusted or now < self._clock.earliest:
            return []
        if monotonic < self._distrusted_at + _PATIENCE and not self._was_synchronised:
            return []
        return self.give_in()

    def give_in(self) -> list[Event]:
        """Take a clock that is only behind the stored data at its word."""
        if self.is_trusted or (now := self._clock.now()) < self._clock.earliest:
            return []
        self._doubts.append((self._lap.start, now, False))
        self._lap.until = now + 0.002
        self._lap = self._new_lap()
        self._distrusted_at = math.inf
        return [
            Event(
                now,
                "clock-unset",
                "",
                "The clock has not been set. Its time is used, and the scans so far are flagged.",
            )
        ]

    @property
    def is_settled(self) -> bool:
        return not (self.is_trusted and (self._undated or self._doubts))

    def settle(self, tx: Transaction, station: Station) -> None:
        """Date what was held, and enter the doubts. Call `settled` when that is committed."""
        for lap in self._undated:
            shift = round(self._lap.skew - lap.skew)
            samples.date(tx, lap.number, shift * 1000)
            if shift > 0:
                journal.redate(tx, self._events_from, lap.until, shift)
            self.recording_from = min(self.recording_from, lap.start + shift)
            self.started = lap.start + shift if self.started == lap.start else self.started
        for start, until, revises in self._doubts:
            journal.doubt_clock(tx, start, until)
            if revises:
                mark_changed(tx, station, start, until)
        catalog.revise(tx)

    def settled(self, events_from: int) -> None:
        self._undated, self._doubts, self._events_from = [], [], events_from
