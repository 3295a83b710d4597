"""Up to when every device has reported, so that no record is closed before its last scan has come."""

from collections.abc import Sequence

from daq.acquire.device import PolledDevice
from daq.acquire.reports import LoggerPage, Report
from daq.common.constants import MS_PER_S
from daq.store.samples import Scan

_LONGEST_WAIT_S = 120.0  # for which records wait for a bus that is stuck
_JUST_BEFORE_S = 0.001


class Arrivals:
    """The time of the next scan or record that each device owes. The main thread owns it."""

    def __init__(self) -> None:
        self._next_due: dict[str, float] = {}

    def restart(self, devices: Sequence[PolledDevice], now: float) -> None:
        """Expect each sampled device's next slot. A logger is expected only once it has sent a record."""
        self._next_due = {device.name: device.next_slot(now) for device in devices if not device.settings.keeps_records}

    def keep_only(self, devices: Sequence[PolledDevice]) -> None:
        names = {device.name for device in devices}
        self._next_due = {name: time for name, time in self._next_due.items() if name in names}

    def note(self, report: Report) -> None:
        if isinstance(report, Scan):
            self._next_due[report.layout.device] = (report.time_ms + report.layout.interval_ms) / MS_PER_S
        elif isinstance(report, LoggerPage):
            for scans in report.rows:
                self._next_due[report.device] = (scans.time_ms[-1] + scans.layout.interval_ms) / MS_PER_S

    def complete_until(self, now: float) -> float:
        """Return the time up to which nothing more is waited for."""
        awaited = [time - _JUST_BEFORE_S for time in self._next_due.values() if time > now - _LONGEST_WAIT_S]
        return min([now, *awaited])
