"""What the buses have reported and the database has not yet taken."""

import math
from array import array
from collections import deque

from daq.acquire.reports import LoggerPage, Report
from daq.common.constants import MS_PER_S
from daq.store.journal import Event, Health
from daq.store.samples import Scan

CAPACITY_BYTES = 32 * 2**20  # of scans: about a day of 16 channels at 1 Hz

_SCAN_BYTES = 250  # for a scan's objects, without its values
_VALUE_BYTES = 9  # a float and its fault code
_COMPACT_FROM = 100  # waiting scans; beyond these, values are kept as an array, which is smaller but slower
_MOST_EVENTS = 2000


class Backlog:
    """The reports that wait for the next commit. It is bounded: it drops the oldest scans, and counts them.

    The main thread owns it. The writer begins a new one after each commit.
    """

    def __init__(self) -> None:
        self.scans: deque[Scan] = deque()
        self.events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self.pages: list[LoggerPage] = []  # never dropped: a logger sends no more while some are waiting
        self.health_has_changed = False
        self.lost_scans = 0
        self.lost_from = math.inf
        self.lost_until = -math.inf
        self._bytes = 0

    @property
    def is_empty(self) -> bool:
        return not (self.scans or self.events or self.pages or self.health_has_changed)

    def add(self, report: Report) -> None:
        if isinstance(report, Scan):
            self._add_scan(report)
        elif isinstance(report, Event):
            self.events.append(report)
        elif isinstance(report, LoggerPage):
            self.pages.append(report)
        elif isinstance(report, Health):
            self.health_has_changed = True

    def _add_scan(self, scan: Scan) -> None:
        if len(self.scans) >= _COMPACT_FROM:
            scan = scan._replace(values=array("d", scan.values))
        self.scans.append(scan)
        self._bytes += _bytes_of(scan)
        while self._bytes > CAPACITY_BYTES:
            self._drop_oldest_scan()

    def _drop_oldest_scan(self) -> None:
        scan = self.scans.popleft()
        self._bytes -= _bytes_of(scan)
        self.lost_scans += 1
        self.lost_from = min(self.lost_from, scan.time_ms / MS_PER_S)
        self.lost_until = max(self.lost_until, scan.time_ms / MS_PER_S)


def _bytes_of(scan: Scan) -> int:
    return _SCAN_BYTES + _VALUE_BYTES * len(scan.values)
