"""What the thread of a bus hands to the daemon's main thread."""

from collections.abc import Callable
from typing import NamedTuple

from daq.common.series import Scans
from daq.store.journal import Event, Health
from daq.store.samples import Scan


class LoggerPage(NamedTuple):
    """Some of a logger's records, to be stored in one transaction with the cursor that comes after them."""

    device: str
    rows: list[Scans]
    cursor: str  # JSON
    acknowledge: Callable[[], None]  # to be called once they are committed


class Heartbeat:
    """Says that a poll has ended, so that a bus with nothing to store still shows the watchdog that it is alive."""


Report = Scan | LoggerPage | Event | Health | Heartbeat
