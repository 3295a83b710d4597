"""The one source of time. Everything that needs it is handed a clock."""

import time
from typing import Protocol

from daq.common.system import clock_is_synchronised

SOFTWARE_DATE = 1735689600  # 2025-01-01; a computer that says it is earlier has not had its clock set


class Clock(Protocol):
    earliest: float  # before which its time cannot be true

    def is_synchronised(self) -> bool | None:
        """None if that is not known."""

    def now(self) -> float:
        """Unix seconds. May step."""

    def monotonic(self) -> float:
        """Seconds since some fixed moment. Never steps."""


class SystemClock:
    """The computer's clock, shifted by `offset` seconds."""

    def __init__(self, offset: float = 0) -> None:
        self.offset, self.earliest = offset, float(SOFTWARE_DATE)

    def is_synchronised(self) -> bool | None:
        return clock_is_synchronised()

    def now(self) -> float:
        return time.time() + self.offset

    def monotonic(self) -> float:
        return time.monotonic()


class ManualClock:
    """Moves only when told to, for replays and tests."""

    def __init__(self, now: float) -> None:
        self._now, self._steps = now, 0.0
        self.earliest, self.synchronised = 0.0, False

    def is_synchronised(self) -> bool | None:
        return self.synchronised

    def now(self) -> float:
        return self._now

    def monotonic(self) -> float:
        return self._now - self._steps

    def advance(self, seconds: float) -> None:
        self._now = round(self._now + seconds, 6)

    def step(self, seconds: float) -> None:
        """Set the clock, with no time passing."""
        self._now += seconds
        self._steps += seconds


def offset_from_system(clock: Clock) -> float:
    return clock.offset if isinstance(clock, SystemClock) else round(clock.now() - time.time(), 3)
