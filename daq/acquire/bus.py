"""Polls the devices of one port in turn, so that a failing one costs the others nothing."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable

from daq.acquire.device import PolledDevice, Report
from daq.common.clock import Clock
from daq.station.station import Station
from drivers.common.ports import PortDriver

_LEAST_PATIENCE = 0.03  # s


class Bus:
    """`scan` belongs to one thread. Others only set what it is to take up next."""

    def __init__(self, devices: list[PolledDevice], clock: Clock) -> None:
        self.devices, self._clock = devices, clock
        self._polled: list[PolledDevice] = []  # `devices`, once a scan has taken them up
        self._lap = 0
        self._lap_start = clock.now()
        self.polling: tuple[PolledDevice, float] | None = None  # since when, on the monotonic clock
        self.stopping = False
        self._take_up(devices)

    def start_lap(self, lap: int) -> None:
        """Begin with each device's next round time."""
        self._lap_start, self._lap = self._clock.now(), lap

    def next_slot(self, after: float) -> float:
        return min(device.slot(after) + device.interval for device in self.devices) / 1000

    def is_due(self, now: float) -> bool:
        return any(device.slot(now) != device.last_slot or device.has_more for device in self.devices)

    def scan(self, deliver: Callable[[list[Report]], None]) -> None:
        """Poll whatever is due. A sample is stamped with the round time at which its poll was due."""
        while not self.stopping:
            if self._polled is not self.devices:
                self._take_up(self.devices)
            reports: list[Report] = []
            for device in sorted(self._polled, key=lambda device: not device.is_answering):
                if device.lap != (lap := self._lap):
                    device.lap = lap
                    if abs(device.slot(self._lap_start) - device.last_slot) > device.interval:
                        device.last_slot = device.slot(self._lap_start)
                if (slot := device.slot(self._clock.now())) > device.last_slot or device.has_more:
                    self.polling = device, self._clock.monotonic()
                    reports += device.scan(slot, self._patience(device))
                    self.polling = None
            if not reports:
                return
            deliver(reports)

    def _take_up(self, devices: list[PolledDevice]) -> None:
        """The port stays open through an edit of the station file."""
        link = next((d.driver.link for d in (*self._polled, *devices) if isinstance(d.driver, PortDriver)), None)
        for device in (device for device in devices if device not in self._polled):
            if old := next((old for old in self._polled if old.name == device.name), None):
                device.take_over(old)
            else:
                device.lap = self._lap
            if isinstance(device.driver, PortDriver) and link:
                device.driver.link = link
        for old in self._polled:
            if old not in devices and not isinstance(old.driver, PortDriver):
                old.driver.close()
        self._polled = devices

    def _patience(self, device: PolledDevice) -> float:
        """A device that is not answering gets only the time that the others leave."""
        timeout = device.settings.timeout
        if len(self.devices) == 1 or device.deserves_patience:
            return timeout
        now = self._clock.now()
        others = [other for other in self.devices if other is not device and other.health.state != "offline"]
        spare = min(((other.slot(now) + other.interval) / 1000 - now for other in others), default=math.inf)
        return min(timeout, max(spare * 0.4, _LEAST_PATIENCE))

    def close(self) -> None:
        for device in self._polled:
            device.driver.close()


def devices_by_bus(station: Station, clock: Clock, idle_too: bool = False) -> dict[Hashable, list[PolledDevice]]:
    """With `idle_too`, also the devices that no channel uses."""
    groups = defaultdict(list)
    for device in station.devices.values():
        kind = PolledDevice
        if device.settings.keeps_records:
            from daq.acquire.loggers import PolledLogger  # the readers of tables load only where they are needed

            kind = PolledLogger
        if idle_too or station.channels_on(device.name):
            groups[device.bus].append(kind(station, device, clock))
    return groups
