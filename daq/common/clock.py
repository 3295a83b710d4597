"""The one source of time. Everything that needs it is handed a clock."""

import time
from typing import Protocol

from daq.common.system import clock_is_synchronised

SOFTWARE_DATE = 1735689600  # 2025-01-01; a computer that says it is earlier has not had its clock set


class Clock(Protocol):
    """Tells the time: the computer's in a running station, and a chosen one in replays and tests."""

    earliest: float  # before which its time cannot be true

    def is_synchronised(self) -> bool | None:
        """Say whether NTP or the like steers the clock. Gives None if that is not known."""

    def now(self) -> float:
        """Give the time in Unix seconds. It steps when the clock is set."""

    def monotonic(self) -> float:
        """Give the seconds since some fixed moment. They never step."""


class SystemClock:
    """Tells the computer's time, shifted by `offset` seconds."""

    def __init__(self, offset: float = 0) -> None:
        self.offset = offset
        self.earliest = float(SOFTWARE_DATE)

    def is_synchronised(self) -> bool | None:
        return clock_is_synchronised()

    def now(self) -> float:
        return time.time() + self.offset

    def monotonic(self) -> float:
        return time.monotonic()


class ManualClock:
    """Moves only when told to, for replays and tests."""

    def __init__(self, now: float) -> None:
        self._now = now
        self._steps = 0.0  # the sum of all steps, which the monotonic time leaves out
        self.earliest = 0.0
        self.synchronised = False

    def is_synchronised(self) -> bool | None:
        return self.synchronised

    def now(self) -> float:
        return self._now

    def monotonic(self) -> float:
        return self._now - self._steps

    def advance(self, seconds: float) -> None:
        """Let time pass. It is kept to whole microseconds, so that many small advances add up exactly."""
        self._now = round(self._now + seconds, 6)

    def step(self, seconds: float) -> None:
        """Set the clock, with no time passing."""
        self._now += seconds
        self._steps += seconds


def offset_from_system(clock: Clock) -> float:
    """Give the seconds by which `clock` is ahead of the computer's."""
    if isinstance(clock, SystemClock):
        return clock.offset
    return round(clock.now() - time.time(), 3)
