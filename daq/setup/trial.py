"""A short run of one bus as the daemon polls it, which shows whether its devices will lose scans."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field

from daq.acquire.bus import Bus
from daq.acquire.device import PolledDevice
from daq.acquire.reports import Report
from daq.common.clock import Clock
from daq.common.constants import MS_PER_S
from daq.store.samples import Scan
from drivers.common.base import Fault
from drivers.common.ports import PortDriver
from drivers.serial_line import SerialLineDriver

_PATIENCE_S = 6.0  # for which a bus may lose scans while it learns what its devices need
_NETWORK_PATIENCE_S = 12.0  # some devices ignore a new connection for 5 s, and the retries are up to 4 s apart

_LOSSES = frozenset({Fault.NO_LINK, Fault.NO_REPLY, Fault.BAD_REPLY, Fault.SKIPPED, Fault.DRIVER_ERROR})
_ENOUGH_SCANS = 10  # in a row, of each device
_FEWEST_SCANS = 3  # which are enough on a slow bus …
_HURRIED_PROOF_S = 3.0  # … if they take so long, …
_PATIENT_PROOF_S = 10.0  # … or so long after a loss
_HURRIED_PAUSE_S = 0.1  # the longest wait for a slot, until something is lost
_PATIENT_PAUSE_S = 2.0  # and from then on
_BOARD_PAUSE_S = 10.0  # a board may print no more often than it is polled
_LEAD_S = 0.01  # by which a leap ends before its slot
_SHORTEST_LEAP = 2  # intervals of the fastest device


class SkippingClock:
    """Runs with another clock, but can skip time in which nothing is due."""

    def __init__(self, clock: Clock) -> None:
        self.earliest = clock.earliest
        self._clock = clock
        self._skipped_s = 0.0

    def is_synchronised(self) -> bool | None:
        return self._clock.is_synchronised()

    def now(self) -> float:
        return self._clock.now() + self._skipped_s

    def monotonic(self) -> float:
        return self._clock.monotonic() + self._skipped_s

    def skip(self, seconds: float) -> None:
        self._skipped_s += seconds


@dataclass
class Tally:
    """What became of one device's scans."""

    scans: int = 0
    losses: Counter[Fault] = field(default_factory=Counter)
    in_a_row: int = 0  # whole scans since the last loss
    has_worked: bool = False  # since the bus last learnt something, or changed its pace
    has_relapsed: bool = False  # it has lost a scan which no start and no lesson explains
    last_answer: Scan | None = None

    @property
    def will_lose(self) -> bool:
        return self.has_relapsed or not self.in_a_row

    def add(self, loss: Fault | None) -> None:
        self.scans += 1
        if loss is None:
            self.in_a_row += 1
            self.has_worked = True
        else:
            self.losses[loss] += 1
            self.in_a_row = 0
            self.has_relapsed |= self.has_worked

    def forgive(self) -> None:
        self.has_worked = self.has_relapsed = False


class Trial:
    """Polls devices that share a port in their own slots, until they have all kept many scans or one keeps losing.

    Only the idle time between the slots is cut short, so each poll has just the time that it has in the daemon.
    The devices must have been made with `clock`.
    """

    def __init__(self, devices: list[PolledDevice], clock: SkippingClock) -> None:
        self.tallies = {device.name: Tally() for device in devices}
        self.is_overrun = False  # the bus never caught up with its slots
        self._devices = devices
        self._clock = clock
        self._bus = Bus(devices, clock)
        self._lessons = self._present_lessons()
        self._has_lost = False
        self._rounds_since_idle = 0
        self._started_at = self._whole_since = self._idle_at = time.monotonic()

    def run(self) -> None:
        # The slots that have gone by since the devices were made are none of the trial's.
        self._clock.skip(_SHORTEST_LEAP * max(device.interval_ms for device in self._devices) / MS_PER_S + 1)
        self._leap_to_common_slot()
        rounds = 0
        while not self._bus.is_stopped and not self._is_proven():
            if rounds > 1 and self._can_leap():
                self._leap_to_common_slot()
                rounds = 0
            self._await_slot()
            self._idle_at = time.monotonic()
            self._rounds_since_idle = 0
            self._bus.poll_due(self._take)
            rounds += 1

    @property
    def port_lessons(self) -> list[str]:
        return self._bus.lessons

    @property
    def _patience_s(self) -> float:
        driver = self._devices[0].driver
        is_on_network = isinstance(driver, PortDriver) and not driver.settings.port.is_serial
        return _NETWORK_PATIENCE_S if is_on_network else _PATIENCE_S

    def _present_lessons(self) -> list[list[str]]:
        return [self.port_lessons, *(list(device.driver.lessons) for device in self._devices)]

    def _is_proven(self) -> bool:
        in_a_row = min(tally.in_a_row for tally in self.tallies.values())
        proof_s = _PATIENT_PROOF_S if self._has_lost else _HURRIED_PROOF_S
        has_lasted = time.monotonic() - self._whole_since >= proof_s
        return in_a_row >= (_FEWEST_SCANS if has_lasted else _ENOUGH_SCANS)

    def _until_common_slot_s(self) -> float:
        """Give the time until all devices are due at once, which is when the bus has most to do."""
        period_s = math.lcm(*(device.interval_ms for device in self._devices)) / MS_PER_S
        return period_s - self._clock.now() % period_s

    def _can_leap(self) -> bool:
        fastest_s = min(device.interval_ms for device in self._devices) / MS_PER_S
        return self._until_common_slot_s() > _SHORTEST_LEAP * fastest_s

    def _leap_to_common_slot(self) -> None:
        """Pass over the slots of fast devices, so that a slow one need not be waited for."""
        self._clock.skip(max(self._until_common_slot_s() - _LEAD_S, 0))
        for device in self._devices:
            device.resume_after_clock_step(1, self._clock.now())
            device.adopt_clock_epoch(0)  # which is the bus's

    def _await_slot(self) -> None:
        longest_s = _HURRIED_PAUSE_S
        if self._has_lost:
            has_board = any(isinstance(device.driver, SerialLineDriver) for device in self._devices)
            longest_s = _BOARD_PAUSE_S if has_board else _PATIENT_PAUSE_S
        now = self._clock.now()
        if self._bus.is_due(now):
            return
        idle_s = self._bus.next_slot(now) - now
        time.sleep(min(idle_s, longest_s))
        self._clock.skip(max(idle_s - longest_s, 0))

    def _take(self, reports: list[Report]) -> None:
        """Count the scans of one round, and stop the bus if there is no more hope."""
        losses = [self._count(report) for report in reports if isinstance(report, Scan)]
        now = time.monotonic()
        lessons = self._present_lessons()
        is_first_loss = any(losses) and not self._has_lost  # which may come from the hurry
        if lessons != self._lessons or is_first_loss:
            self._lessons = lessons
            for tally in self.tallies.values():
                tally.forgive()
        if any(losses):
            self._has_lost = True
            self._whole_since = now
        has_had_chances = max(tally.scans for tally in self.tallies.values()) > _FEWEST_SCANS
        if any(losses) and not is_first_loss and has_had_chances and now - self._started_at > self._patience_s:
            for name in filter(None, losses):
                self.tallies[name].has_relapsed = True
            self._bus.stop()
        self._rounds_since_idle += 1
        if self._rounds_since_idle > _ENOUGH_SCANS and now - self._idle_at > self._patience_s:
            self.is_overrun = True
            self._bus.stop()

    def _count(self, scan: Scan) -> str | None:
        """Add a scan to its device's tally. Returns the device's name if any of it was lost on the way."""
        device = next(device for device in self._devices if device.name == scan.layout.device)
        tally = self.tallies[device.name]
        faults = [Fault(fault) for fault in scan.faults if fault in _LOSSES or not device.is_answering]
        loss = faults[0] if faults else None
        tally.add(loss)
        if device.is_answering:
            tally.last_answer = scan  # the scans that it missed come before the one that it answered
        return None if loss is None else device.name
