"""Keeps a failure in one kind of processing from stopping the others, and from going unnoticed."""

import logging
from collections.abc import Callable
from enum import StrEnum

from daq.common.clock import Clock
from daq.common.errors import DaqError
from daq.store.database import StoreError

log = logging.getLogger("daq")

_RETRY_AFTER_S = 60.0


class Work(StrEnum):
    """The kinds of processing, by the names that their alarms have."""

    RECORDING = "recording"
    COLLECTING = "collecting"
    PACKING = "packing"
    RECOMPUTING = "recomputing"
    THINNING = "thinning"


class Setbacks:
    """The kinds of processing that have failed, each of which pauses before its next try. The main thread owns it."""

    def __init__(self, clock: Clock) -> None:
        self.causes: dict[Work, str] = {}  # as sentences for the operator
        self._clock = clock
        self._retry_at: dict[Work, float] = {}  # on the monotonic clock

    def is_paused(self, work: Work) -> bool:
        return work in self._retry_at and self._clock.monotonic() < self._retry_at[work]

    def end_pauses(self) -> None:
        self._retry_at.clear()

    def attempt(self, work: Work, step: Callable[[], bool]) -> bool:
        """Do a step unless its work is paused, and return whether more is waiting. Raises only a `StoreError`."""
        if self.is_paused(work):
            return False
        try:
            has_more = step()
        except StoreError:
            raise
        except Exception as error:
            self.note_failure(work, error)
            return False
        if not has_more:
            self.note_success(work)
        return has_more

    def note_failure(self, work: Work, error: Exception) -> None:
        if isinstance(error, DaqError):
            cause = str(error)
        elif isinstance(error, OSError):
            cause = f"{error}. Check that the daemon's user may write there."
        else:
            cause = f"This is a bug ({type(error).__name__}): report it, with the daemon's log."
            if work not in self.causes:
                log.error("The daemon's %s failed.", work, exc_info=error)
        self.causes[work] = cause
        self._retry_at[work] = self._clock.monotonic() + _RETRY_AFTER_S

    def note_success(self, work: Work) -> None:
        self.causes.pop(work, None)
        self._retry_at.pop(work, None)
