"""Polls the devices of one port in turn, so that a failing one costs the others nothing."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from daq.acquire.calibrate import JUNCTION_COLUMN
from daq.clock import Clock
from daq.series import Layout
from daq.station.station import Device, Station
from daq.store.journal import Event, Health
from daq.store.samples import Scan
from drivers import registry
from drivers.base import COLD_JUNCTION, DeviceError, Fault, Sample
from drivers.ports import PortDriver

log = logging.getLogger("daq")

Report = Scan | Event | Health

_OFFLINE_AFTER = 3  # failed polls in a row
_LONGEST_BACK_OFF = 4.0  # s
_LONGEST_SKIP = 120_000  # ms of missed scans that are stored one by one; the event log explains longer gaps
_LEAST_PATIENCE = 0.03  # s


class PolledDevice:
    def __init__(self, station: Station, device: Device, clock: Clock) -> None:
        self.name, self.settings, self._clock = device.name, device.settings, clock
        self.interval = round(device.interval * 1000)
        channels = station.channels_on(device.name)
        inputs = {channel.name: channel.input for channel in channels}
        if device.settings.has_cold_junction and any(c.uses_device_cold_junction for c in channels):
            inputs[JUNCTION_COLUMN] = COLD_JUNCTION
        self.driver = registry.find(device.driver)(device.settings, list(inputs.values()))
        self.layout = Layout(self.name, self.interval, tuple((name, "") for name in inputs))
        self.health = Health(self.name, "waiting", clock.now())
        self.last_slot = 0  # Unix ms
        self.lap = 0
        self._units: tuple[str, ...] = ()
        self._failures = 0  # in a row
        self._fault = Fault.SKIPPED
        self._retry_at = -math.inf

    @property
    def is_answering(self) -> bool:
        return self.health.state == "ok" and not self._failures

    @property
    def deserves_patience(self) -> bool:
        """Now and then a silent device gets its whole time-out, in case it is only slow."""
        return self.is_answering or self._failures % 64 == 10

    def slot(self, now: float) -> int:
        return int(now * 1000 + 1) // self.interval * self.interval

    def read(self, timeout: float) -> Scan:
        """One poll, not yet stamped. Raises `DeviceError`."""
        try:
            self.samples: Sequence[Sample] = self.driver.poll(timeout)
            values, units, faults, _ = zip(*self.samples, strict=True)
            if units != self._units:
                names = [name for name, _ in self.layout.columns]
                self.layout = self.layout._replace(columns=tuple(zip(names, units, strict=True)))
                self._units = units
            if not math.isfinite(sum(values)):
                pairs = zip(values, faults, strict=True)
                faults = tuple(fault or (0 if math.isfinite(value) else Fault.NO_VALUE) for value, fault in pairs)
                values = tuple(value if math.isfinite(value) else math.nan for value in values)
            return Scan(self.layout, 0, values, bytes(faults), self.lap)
        except DeviceError:
            raise
        except Exception as error:
            if self._fault != Fault.DRIVER_ERROR:
                log.exception("The driver of %s failed.", self.name)
            message = f"The driver failed with {error!r}. This is a bug in the software, not the device: report it."
            raise DeviceError(Fault.DRIVER_ERROR, message) from error

    def scan(self, slot: int, timeout: float) -> list[Report]:
        """The scan for `slot`, those missed before it, and any change of state."""
        missed = range(self.last_slot + self.interval, slot, self.interval)
        reports: list[Report] = list(map(self._missing, missed)) if slot - self.last_slot <= _LONGEST_SKIP else []
        self.last_slot = slot
        if self._clock.monotonic() < self._retry_at:
            return [*reports, self._missing(slot)]
        try:
            scan = self.read(timeout)._replace(time=slot)
        except DeviceError as error:
            return [*reports, *self._failed(error), self._missing(slot)]
        return [*reports, *self._answered(), scan]

    def _missing(self, time: int) -> Scan:
        width = len(self.layout.columns)
        return Scan(self.layout, time, (math.nan,) * width, bytes((self._fault,)) * width, self.lap)

    def _answered(self) -> list[Report]:
        self._failures, self._fault = 0, Fault.SKIPPED
        self.health = self.health._replace(polls=self.health.polls + 1, identity=self.driver.identity)
        if self.health.state == "ok":
            return []
        return self._enter("ok", "", f"Device {self.name} is online.")

    def _failed(self, error: DeviceError) -> list[Report]:
        changed_cause = error.fault != self._fault and Fault.BAD_REPLY not in (error.fault, self._fault)
        self._failures, self._fault = self._failures + 1, error.fault
        self.health = self.health._replace(polls=self.health.polls + 1, failures=self.health.failures + 1)
        if (excess := self._failures - _OFFLINE_AFTER) >= 0:
            self._retry_at = self._clock.monotonic() + min(0.25 * 2 ** min(excess, 8), _LONGEST_BACK_OFF)
        state = self.health.state
        if state == "waiting" or (state == "ok" and excess >= 0) or (state == "offline" and changed_cause):
            return self._enter("offline", str(error), f"Device {self.name} is offline. {error}")
        return []

    def _enter(self, state: str, message: str, news: str) -> list[Report]:
        now = self._clock.now()
        since = self.health.since if state == self.health.state else now
        self.health = self.health._replace(state=state, since=since, message=message)
        return [self.health, Event(now, f"device-{state}", self.name, news)]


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
                if (slot := device.slot(self._clock.now())) > device.last_slot:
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


def buses_of(station: Station, clock: Clock) -> list[Bus]:
    groups = defaultdict(list)
    for device in station.devices.values():
        if station.channels_on(device.name):
            groups[device.settings.bus].append(PolledDevice(station, device, clock))
    return [Bus(devices, clock) for devices in groups.values()]
