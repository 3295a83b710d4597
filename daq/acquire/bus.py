"""Polls the devices of one port in turn, so that a failing one costs the others nothing."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

from daq.acquire.device import PolledDevice
from daq.acquire.gateway import Gateway
from daq.acquire.reports import Report
from daq.acquire.serials import SerialNumbers
from daq.common.clock import Clock
from daq.common.errors import DaqError
from daq.station.station import Station
from daq.store.journal import Event
from drivers.common.base import DeviceError
from drivers.common.ports import PortDriver
from drivers.common.serial_ports import PortBusyError

_SHORTEST_TIMEOUT_S = 0.03
_SILENT_SHARE = 0.4  # of the time until another device is due, which a silent one may use


class Poll(NamedTuple):
    """A poll that is under way."""

    device: PolledDevice
    since: float  # on the monotonic clock


class _ClockEpoch(NamedTuple):
    number: int
    start: float


class Bus:
    """The devices that share one port.

    One thread owns it, and calls `poll_due` and `close`. Other threads read `devices` and `current_poll`, and call
    `next_slot` and `is_due`, which change nothing. The main thread also calls `set_devices`, `start_clock_epoch` and
    `stop`. Each of those replaces one value, which the owner takes up between two polls.
    """

    def __init__(self, devices: list[PolledDevice], clock: Clock) -> None:
        self.devices = devices  # as the station file has them
        self.current_poll: Poll | None = None
        self.is_stopped = False
        self._clock = clock
        self._clock_epoch = _ClockEpoch(number=0, start=clock.now())
        self._polled: list[PolledDevice] = []  # `devices`, once the owner has taken them up
        self._gateway: Gateway | None = None  # once the port is seen to lead to one
        self._take_up(devices)

    @property
    def lessons(self) -> list[str]:
        """Say what has been learnt of the port itself."""
        return [Gateway.LESSON] if self._gateway else []

    def set_devices(self, devices: list[PolledDevice]) -> None:
        self.devices = devices

    def start_clock_epoch(self, number: int) -> None:
        """Have each device go on from its next slot. Call this at the start, and after the clock has stepped."""
        self._clock_epoch = _ClockEpoch(number, start=self._clock.now())

    def stop(self) -> None:
        self.is_stopped = True

    def next_slot(self, now: float) -> float:
        return min(device.next_slot(now) for device in self.devices)

    def is_due(self, now: float) -> bool:
        """Tell whether `poll_due` has something to do: a poll, or a step of the clock to take up."""
        return any(device.is_due(now) or device.is_ahead_of(now) for device in self.devices)

    def claim_serial_port(self) -> None:
        """Open the port before polling starts. A missing one may come later, but one that is in use is a mistake."""
        driver = self.devices[0].driver
        if not isinstance(driver, PortDriver) or driver.settings.port.scheme != "serial":
            return
        try:
            driver.link.open(driver.line, driver.settings.timeout)
        except PortBusyError as error:
            raise DaqError(str(error)) from error
        except DeviceError:
            pass

    def poll_due(self, deliver: Callable[[list[Report]], None]) -> None:
        """Poll until nothing is due. A sample is stamped with the slot in which its poll was due."""
        while not self.is_stopped:
            if self._polled is not self.devices:
                self._take_up(self.devices)
            reports: list[Report] = []
            answering_first = sorted(self._polled, key=lambda device: not device.is_answering)
            for device in answering_first:
                reports += self._poll_if_due(device)
            if not reports:
                return
            deliver(reports)

    def close(self) -> None:
        for device in self._polled:
            device.driver.close()

    def _poll_if_due(self, device: PolledDevice) -> list[Report]:
        epoch = self._clock_epoch
        device.resume_after_clock_step(epoch.number, epoch.start)
        now = self._clock.now()
        if not device.is_due(now):
            return []
        self.current_poll = Poll(device, since=self._clock.monotonic())
        if self._gateway and not device.is_answering:
            reports = self._gateway.poll_doubtful(device, self._polled, now)
        else:
            reports = device.poll_slot(now, self._timeout_s(device, now))
        self.current_poll = None
        if not self._gateway and not device.is_answering:
            reports += self._look_for_gateway(device)
        return reports

    def _look_for_gateway(self, device: PolledDevice) -> list[Report]:
        driver = device.driver
        if len(self._polled) == 1 or not isinstance(driver, PortDriver) or not driver.link.is_held_by_dead_units:
            return []
        if not all(isinstance(one.driver, PortDriver) and one.driver.has_gateways for one in self._polled):
            return []
        self._gateway = Gateway(self._clock)
        driver.link.close()  # so that it drops the requests that have queued up
        return [Event(self._clock.now(), "learnt", device.name, f"Port {driver.link.name}: {Gateway.LESSON}")]

    def _timeout_s(self, device: PolledDevice, now: float) -> float:
        """Return how long a poll may wait. A device that is not answering gets only time that the others leave."""
        timeout_s = device.settings.timeout
        if len(self.devices) == 1 or device.gets_full_timeout:
            return timeout_s
        others = [other for other in self.devices if other is not device and other.health.state != "offline"]
        spare_s = min((other.next_slot(now) - now for other in others), default=math.inf)
        return min(timeout_s, max(spare_s * _SILENT_SHARE, _SHORTEST_TIMEOUT_S))

    def _take_up(self, devices: list[PolledDevice]) -> None:
        """Change to the devices of an edited station file. The port stays open."""
        drivers = [device.driver for device in (*self._polled, *devices)]
        links = [driver.link for driver in drivers if isinstance(driver, PortDriver)]
        previous = {device.name: device for device in self._polled}
        for device in devices:
            if device in self._polled:
                continue
            if device.name in previous:
                device.take_over(previous[device.name])
            else:
                device.adopt_clock_epoch(self._clock_epoch.number)
            if isinstance(device.driver, PortDriver):
                device.driver.link = links[0]  # the earlier devices come first, so this is the one that is open
        for old in self._polled:
            if old not in devices and not isinstance(old.driver, PortDriver):
                old.driver.close()
        self._polled = devices


def devices_by_bus(
    station: Station, clock: Clock, idle_too: bool = False, serials: SerialNumbers | None = None
) -> dict[Hashable, list[PolledDevice]]:
    """Make the station's devices, grouped by port. With `idle_too`, also those that no channel uses."""
    if serials is None:
        serials = SerialNumbers()
    groups: dict[Hashable, list[PolledDevice]] = defaultdict(list)
    for device in station.devices.values():
        if not idle_too and not station.channels_on(device.name):
            continue
        if device.settings.keeps_records:
            from daq.acquire.loggers import PolledLogger  # the readers of tables load only where they are needed

            groups[device.bus].append(PolledLogger(station, device, clock, serials))
        else:
            groups[device.bus].append(PolledDevice(station, device, clock, serials))
    return groups
