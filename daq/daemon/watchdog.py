"""Watches that the buses keep polling: for systemd, which restarts a daemon that is stuck, and for the event log."""

from collections.abc import Collection

from daq.acquire.bus import Bus, Poll
from daq.acquire.reports import Report
from daq.common.constants import MS_PER_S
from daq.common.system import notify_systemd, systemd_watchdog

_HUNG_AFTER_S = 10  # a poll hangs once it has taken this long …
_HUNG_AFTER_TIMEOUTS = 30  # … and so many of its device's time-outs besides
_US_PER_S = 1e6


class Watchdog:
    """Feeds systemd's watchdog only when every bus has reported, and names a poll that hangs.

    The main thread owns it.
    """

    def __init__(self, buses: Collection[Bus]) -> None:
        self._buses = list(buses)
        self._unheard = set(buses)  # since it was last fed
        self._hung: set[Poll] = set()  # which have been reported

    def set_buses(self, buses: Collection[Bus]) -> None:
        self._buses = list(buses)
        self._unheard &= set(buses)

    def announce_ready(self, channel_count: int) -> None:
        """Tell systemd that the station runs, and ask for more time if a bus is too slow for its watchdog."""
        lines = ["READY=1", f"STATUS=Recording {channel_count} channels"]
        paces_ms = [min(device.interval_ms for device in bus.devices) for bus in self._buses]
        two_scans_s = 2 * max(paces_ms, default=0) / MS_PER_S
        limit_s = systemd_watchdog()
        if limit_s and limit_s < two_scans_s:
            lines.append(f"WATCHDOG_USEC={int((two_scans_s + limit_s) * _US_PER_S)}")
        notify_systemd("\n".join(lines))

    def note_report(self, bus: Bus) -> None:
        self._unheard.discard(bus)

    def feed_if_all_reported(self) -> None:
        if not self._unheard:
            notify_systemd("WATCHDOG=1")
            self._unheard = set(self._buses)

    def report_hung_polls(self, monotonic: float) -> list[Report]:
        """Put offline each device whose poll does not return. Returns the reports of that, once for each poll."""
        polls = {poll for bus in self._buses if (poll := bus.current_poll)}
        self._hung &= polls
        reports = []
        for poll in polls - self._hung:
            seconds = monotonic - poll.since
            if seconds > _HUNG_AFTER_S + _HUNG_AFTER_TIMEOUTS * poll.device.settings.timeout:
                self._hung.add(poll)
                reports += poll.device.declare_hung(seconds)
        return reports
