"""Repeats a publisher's work until it is stopped, and outlasts outages."""

import logging
import math
import threading
import time
from collections.abc import Callable

from daq.common.errors import PassingError

log = logging.getLogger("daq")

_FIRST_RETRY_S = 0.5  # after a failure; the pause doubles with each further one
_LONGEST_RETRY_S = 30


class Repeater:
    """Runs a step `once`, or again and again with a pause of `every` seconds, for `seconds` or until it is stopped."""

    def __init__(self, once: bool, every: float, seconds: float = math.inf) -> None:
        self.once = once
        self.every = every
        self._deadline = time.monotonic() + seconds
        self._stopped = threading.Event()

    def stop(self) -> None:
        """End the repeating. This may be called from a signal handler or another thread."""
        self._stopped.set()

    @property
    def is_over(self) -> bool:
        return self._stopped.is_set() or time.monotonic() >= self._deadline

    def run(self, step: Callable[[], None]) -> None:
        """Run `step`. Unless that is only `once`, an outage is logged as it begins and ends, and is outlasted."""
        if self.once:
            step()
            return
        is_failing = False
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                step()
            except PassingError as error:
                if not is_failing:
                    log.warning("%s It is tried again, and the station is not affected.", error)
                is_failing = True
                pause_s = retry_s
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
            else:
                if is_failing:
                    log.info("Publishing works again.")
                is_failing = False
                pause_s = self.every
                retry_s = _FIRST_RETRY_S
            self.pause(pause_s)
            if self.is_over:
                return

    def pause(self, seconds: float) -> None:
        """Wait so long, or until the repeating is over."""
        seconds_left = max(self._deadline - time.monotonic(), 0)
        self._stopped.wait(min(seconds, seconds_left))
