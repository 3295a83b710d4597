"""One device: its polls, its state of health, and backing off while it is silent."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from daq.common.clock import Clock
from daq.common.series import Layout, Scans
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.station.station import Device, Station
from daq.store.journal import Event, Health
from daq.store.samples import Scan
from drivers.common import registry
from drivers.common.base import COLD_JUNCTION, DeviceError, Fault, Sample

log = logging.getLogger("daq")


class Collected(NamedTuple):
    """A logger's own records, to be stored together with its cursor."""

    device: str
    rows: list[Scans]
    position: str
    stored: Callable[[], None]  # to be called when they are


class Tick:
    """A poll is over, with nothing else to say."""


Report = Scan | Collected | Event | Health | Tick

_OFFLINE_AFTER = 3  # failed polls in a row
_LONGEST_BACK_OFF = 4.0  # s
_LONGEST_SKIP = 120_000  # ms of missed scans that are stored one by one; the event log explains longer gaps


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
        self.recipe = (device, tuple(inputs.items()))  # while it stays the same, so does this object
        self.serials: dict[str, str] = {}  # of all the station's devices, by name, as they were last seen
        self.last_slot = self.slot(clock.now())  # Unix ms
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

    is_behind = False  # a logger holds more than has been collected

    @property
    def has_more(self) -> bool:
        """To be polled again at once."""
        return False

    def resume(self, position: str | None) -> None:
        """Go on from where the database says that collecting stopped. None: wait until it can say."""

    def take_over(self, old: "PolledDevice") -> None:
        """From the same device, as an earlier station file had it."""
        self.last_slot = self.slot(old.last_slot / 1000)
        self.lap = old.lap
        self.health = old.health

    def slot(self, now: float) -> int:
        return int(now * 1000 + 1) // self.interval * self.interval

    def read(self, timeout: float) -> Scan:
        """One poll, not yet stamped. Raises `DeviceError`."""
        with self._bugs_reported():
            self.samples: Sequence[Sample] = self.driver.poll(timeout)
            self._check_serial()
            if len(self.samples) != len(self.layout.columns):
                raise ValueError(f"{len(self.samples)} samples for {len(self.layout.columns)} inputs")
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

    def _check_serial(self) -> None:
        found, wanted = self.driver.serial, self.settings.serial
        if not found or found == (wanted or self.serials.get(self.name, found)):
            return
        owner = next(
            (name for name, serial in list(self.serials.items()) if serial == found and name != self.name), None
        )
        if wanted or owner:
            whose = f"which belongs to {owner}" if owner else f"not {wanted}"
            raise DeviceError(
                Fault.DEVICE_FAULT,
                f"The instrument that answers is {found}, {whose}. If adapters have swapped, name their ports by "
                f'/dev/serial/by-id or by-path. If it is the right one, set serial = "{found}" for this device.',
            )

    @contextmanager
    def _bugs_reported(self) -> Iterator[None]:
        try:
            yield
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
        reports: list[Report] = []
        if slot - self.last_slot <= _LONGEST_SKIP:
            reports += map(self._missing, missed)
        elif missed:
            message = f"{len(missed)} scans of {self.name} were missed: its port or the computer stood still."
            reports.append(Event(missed[0] / 1000, "gap", self.name, message, missed[-1] / 1000))
        self.last_slot = slot
        if self._clock.monotonic() < self._retry_at:
            return [*reports, self._missing(slot)]
        try:
            scan = self.read(timeout)._replace(time_ms=slot)
        except DeviceError as error:
            return [*reports, *self._failed(error), self._missing(slot)]
        return [*reports, *self._answered(), scan]

    def _missing(self, time: int) -> Scan:
        width = len(self.layout.columns)
        return Scan(self.layout, time, (math.nan,) * width, bytes((self._fault,)) * width, self.lap)

    def _answered(self) -> list[Report]:
        self._failures, self._fault = 0, Fault.SKIPPED
        self.health = self.health._replace(polls=self.health.polls + 1, identity=self.driver.identity)
        reports: list[Report] = []
        if (serial := self.driver.serial) and serial != self.serials.get(self.name):
            if old := self.serials.get(self.name):
                message = f"Device {self.name} is now the instrument {serial}, not {old}. Check its calibration."
                reports.append(Event(self._clock.now(), "instrument", self.name, message))
            self.serials[self.name] = serial
        if self.health.state == "ok":
            return reports
        return [*reports, *self._enter("ok", "", f"Device {self.name} is online.")]

    def hangs(self, seconds: float) -> list[Report]:
        """Said from another thread, while a poll does not return."""
        message = f"Its poll has held up its port for {seconds:.0f} s. Restart the daemon, and report it."
        return self._enter("offline", message, f"Device {self.name} hangs. {message}")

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
