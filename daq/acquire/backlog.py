"""What the buses have reported and the database has not yet taken. It is bounded, and counts what it drops."""

import math
from array import array
from collections import deque
from collections.abc import Iterable

from daq.acquire.device import Collected, Report
from daq.store.journal import Event, Health
from daq.store.samples import Scan

CAPACITY = 32 * 2**20  # bytes of scans: about a day of 16 channels at 1 Hz

_EVENTS = 2000


def _size(scan: Scan) -> int:
    return 250 + 9 * len(scan.values)


class Backlog:
    def __init__(self) -> None:
        self.scans: deque[Scan] = deque()
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self.pages: list[Collected] = []  # never dropped: a logger sends no more while some are waiting
        self.health_has_changed = False
        self.lost, self.lost_from, self.lost_until = 0, math.inf, -math.inf
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self.scans or self.events or self.pages or self.health_has_changed)

    def add(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if isinstance(report, Scan):
                self.scans.append(report._replace(values=array("d", report.values)) if len(self.scans) > 99 else report)
                self._bytes += _size(report)
            elif isinstance(report, Event):
                self.events.append(report)
            elif isinstance(report, Collected):
                self.pages.append(report)
            self.health_has_changed |= isinstance(report, Health)
        while self._bytes > CAPACITY:
            self._bytes -= _size(oldest := self.scans.popleft())
            self.lost, time = self.lost + 1, oldest.time_ms / 1000
            self.lost_from = min(self.lost_from, time)
            self.lost_until = max(self.lost_until, time)

    def clear(self) -> None:
        """All of it has been committed."""
        for page in self.pages:
            page.stored()
        self.__init__()  # type: ignore[misc]
