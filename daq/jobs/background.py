"""Runs work that takes long or may fail in a thread, so that the daemon never waits for it."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from typing import Any, NamedTuple

from daq.common.clock import Clock
from daq.common.constants import HOUR_S

_LONGEST_RETRY_S = HOUR_S


class Outcome(NamedTuple):
    """How one run of a background task ended."""

    task: str
    started: float
    result: Any  # None after an error
    error: BaseException | None
    earlier_failures: int  # in a row


class _Run(NamedTuple):
    started: float
    future: futures.Future[Any]


class BackgroundTask:
    """One kind of work, of which one run goes at a time. After each failure it pauses twice as long, up to an hour.

    The main thread owns it. A run's thread is handed values that nobody changes, and answers through a future.
    """

    def __init__(self, name: str, clock: Clock, first_retry_s: float = _LONGEST_RETRY_S) -> None:
        self.name = name
        self._clock = clock
        self._first_retry_s = first_retry_s
        self._run: _Run | None = None
        self._failures = 0  # in a row
        self._retry_s = first_retry_s  # the pause after the next failure
        self._retry_at = -math.inf  # on the monotonic clock

    @property
    def is_ready(self) -> bool:
        """Tell whether it is neither running nor pausing after a failure."""
        return self._run is None and self._clock.monotonic() >= self._retry_at

    @property
    def future(self) -> futures.Future[Any] | None:
        return self._run.future if self._run else None

    def start(self, work: Callable[[], Any]) -> None:
        self._run = _Run(self._clock.now(), _run_in_thread(work))

    def take_outcome(self) -> Outcome | None:
        """Return the outcome of a run that has ended, once."""
        run = self._run
        if run is None or not run.future.done():
            return None
        self._run = None
        error = run.future.exception()
        result = None if error else run.future.result()
        outcome = Outcome(self.name, run.started, result=result, error=error, earlier_failures=self._failures)
        if error:
            self._failures += 1
            self._retry_at = self._clock.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        else:
            self.forget_failures()
        return outcome

    def forget_failures(self) -> None:
        self._failures = 0
        self._retry_s = self._first_retry_s
        self._retry_at = -math.inf


def wait_for(tasks: Iterable[BackgroundTask], timeout_s: float) -> None:
    """Wait until none of these is running, or the time is up."""
    futures.wait([task.future for task in tasks if task.future], timeout_s)


def _run_in_thread(work: Callable[[], Any]) -> futures.Future[Any]:
    """Start `work` in a thread which, unlike an executor's, does not keep the daemon from stopping."""
    future: futures.Future[Any] = futures.Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="job", daemon=True).start()
    return future
