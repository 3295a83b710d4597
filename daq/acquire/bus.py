"""Polls the devices of one port in turn, so that a failing one costs the others nothing."""

import math
from collections import defaultdict
from collections.abc import Callable

from daq.acquire.device import PolledDevice, Report
from daq.clock import Clock
from daq.station.station import Station
from drivers.ports import PortDriver

_LEAST_PATIENCE = 0.03  # s


class Bus:
    def __init__(self, devices: list[PolledDevice], clock: Clock) -> None:
        self.devices, self._clock = devices, clock
        drivers = [device.driver for device in devices if isinstance(device.driver, PortDriver)]
        for driver in drivers:
            driver.link = drivers[0].link
        self.stopping = False

    def start_lap(self, lap: int) -> None:
        """Begin with each device's next round time."""
        for device in self.devices:
            device.lap, device.last_slot = lap, device.slot(self._clock.now())

    def next_slot(self, after: float) -> float:
        return min(device.slot(after) + device.interval for device in self.devices) / 1000

    def scan(self, deliver: Callable[[list[Report]], None]) -> None:
        """Poll whatever is due. A sample is stamped with the round time at which its poll was due."""
        while not self.stopping:
            reports: list[Report] = []
            for device in sorted(self.devices, key=lambda device: not device.is_answering):
                if (slot := device.slot(self._clock.now())) > device.last_slot or device.has_more:
                    reports += device.scan(slot, self._patience(device))
            if not reports:
                return
            deliver(reports)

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
        for device in self.devices:
            device.driver.close()


def buses_of(station: Station, clock: Clock, idle_too: bool = False) -> list[Bus]:
    """With `idle_too`, also the devices that no channel uses."""
    groups = defaultdict(list)
    for device in station.devices.values():
        kind = PolledDevice
        if device.settings.keeps_records:
            from daq.acquire.loggers import PolledLogger  # the readers of tables load only where they are needed

            kind = PolledLogger
        if idle_too or station.channels_on(device.name):
            groups[device.settings.bus].append(kind(station, device, clock))
    return [Bus(devices, clock) for devices in groups.values()]
