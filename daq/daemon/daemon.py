"""The daemon: a thread for each bus polls, and the calling thread writes."""

import logging
import math
import queue
from contextlib import ExitStack, suppress
from typing import Self

from daq.acquire.bus import Bus, devices_by_bus
from daq.acquire.device import PolledDevice, Report
from daq.acquire.scheduler import Scheduler
from daq.acquire.timekeeper import Timekeeper
from daq.acquire.writer import Writer
from daq.common.clock import Clock
from daq.common.errors import DaqError, InputError
from daq.common.system import notify_systemd, systemd_watchdog
from daq.daemon.edits import Edits
from daq.station.load import load_station
from daq.station.station import Station
from daq.store.database import StoreError
from daq.store.journal import Event
from daq.store.lock import daemon_lock
from drivers.common.base import DeviceError
from drivers.common.links import PortBusyError
from drivers.common.ports import PortDriver

log = logging.getLogger("daq")

_IDLE_WAKE = 1.5  # s
_GATHERING = 0.02  # s
_HANGS_AFTER = 10, 30  # s, and as many of the device's time-outs


class Daemon:
    """Enter it to take the database and the ports, then `run` it, or `scan` on a manual clock."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self._station, self._clock = station, clock
        self._edits = Edits(station.file)
        self._buses = {key: Bus(devices, clock) for key, devices in devices_by_bus(station, clock).items()}
        self._inbox: queue.SimpleQueue[tuple[Bus | None, list[Report]]] = queue.SimpleQueue()
        self._not_heard = set(self._buses.values())  # since the watchdog was last fed
        self._hanging: set[tuple[PolledDevice, float]] = set()
        self._scheduler: Scheduler | None = None
        self._stopping = False

    @property
    def _devices(self) -> list[PolledDevice]:
        return [device for bus in self._buses.values() for device in bus.devices]

    def __enter__(self) -> Self:
        station, clock = self._station, self._clock
        with ExitStack() as resources:
            resources.enter_context(daemon_lock(station.database))
            resources.callback(self._close_buses)
            for bus in self._buses.values():
                _claim_serial_port(bus)
            self._time = Timekeeper(clock)
            self._writer = Writer(station, self._devices, clock, self._time)
            self._writer.start()
            resources.callback(self._writer.close)
            self._tell("start", f"Station {station.site.name} started, recording to {station.database}.")
            self._writer.upkeep.alarms.clear("station-file", "")
            if clock.is_synchronised() is False:
                log.warning("The computer's clock is not synchronised. Without a network, compare it with a watch.")
            self._time.started = clock.now() if self._time.is_trusted else self._time.started
            self._start_lap()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._resources:
            self._collect(0)
            self._writer.add([*self._time.look(), *self._time.give_in()])
            self._tell("stop", "Station stopped.")
            self._writer.finish()

    def run(self, seconds: float = math.inf) -> None:
        deadline = self._clock.monotonic() + seconds
        self._scheduler = Scheduler(self._clock, self._scan_bus)
        try:
            self._scheduler.run(self._buses.values())
            self._announce()
            busy = True
            while not self._stopping and (left := deadline - self._clock.monotonic()) > 0:
                self._collect(0 if busy else min(left, _IDLE_WAKE))
                self._look_around()
                busy = self._writer.work()
                if not self._not_heard:
                    notify_systemd("WATCHDOG=1")
                    self._not_heard = set(self._buses.values())
        finally:
            notify_systemd("STOPPING=1")
            self._scheduler.stop()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._stopping = True
        self._inbox.put((None, []))

    def reload(self) -> None:
        """As safe as `stop`."""
        self._edits.ask()
        self._inbox.put((None, []))

    def scan(self) -> None:
        """Do all that is due at the clock's present time, chores included, in this thread."""
        self._look_around()
        while True:
            for bus in self._buses.values():
                self._scan_bus(bus)
            self._collect(0)
            while self._writer.work():
                pass
            self._writer.upkeep.wait(600)
            if not any(device.has_more for device in self._devices):
                return

    def _scan_bus(self, bus: Bus) -> None:
        bus.scan(lambda reports: self._inbox.put((bus, reports)))

    def _collect(self, wait: float) -> None:
        """Take the first reports to come, and those of the other buses' same scan, which then share its commit."""
        with suppress(queue.Empty):
            while True:
                bus, reports = self._inbox.get(timeout=wait)
                self._not_heard -= {bus}
                self._writer.add(reports)
                now = self._clock.now()
                is_more = any(other.polling or other.is_due(now) for other in self._buses.values() if other is not bus)
                wait = min(wait, _GATHERING) * is_more

    def _tell(self, kind: str, message: str) -> None:
        self._writer.add([Event(self._clock.now(), kind, "", message)])

    def _look_around(self) -> None:
        if news := self._time.look():
            self._writer.add(news)
            self._start_lap()
        now = self._clock.monotonic()
        polls = {bus.polling for bus in self._buses.values()} - {None}
        self._hanging &= polls
        for device, since in filter(None, polls - self._hanging):
            if now - since > _HANGS_AFTER[0] + _HANGS_AFTER[1] * device.settings.timeout:
                self._hanging.add((device, since))
                self._writer.add(device.hangs(now - since))
        if self._writer.can_write and self._edits.is_ready(now):
            self._take_edit()

    def _start_lap(self) -> None:
        for bus in self._buses.values():
            bus.start_lap(self._time.lap)
        self._writer.start_lap()
        if self._scheduler:
            self._scheduler.run(self._buses.values())

    def _take_edit(self) -> None:
        """Devices that the edit leaves as they were go on untouched, and no port is closed that is still used."""
        try:
            station = load_station(self._station.file)
            if station.database != self._station.database:
                raise InputError("A new `database` takes a restart.")
            known = {device.name: device for device in self._devices}
            groups = {
                key: [
                    known[new.name] if new.name in known and known[new.name].recipe == new.recipe else new
                    for new in devices
                ]
                for key, devices in devices_by_bus(station, self._clock).items()
            }
            self._writer.change_station(station, [device for devices in groups.values() for device in devices])
        except StoreError:
            self._edits.ask()
            return
        except Exception as error:  # also from another package's driver
            problem = " ".join(str(error).split()) if isinstance(error, DaqError) else repr(error)
            self._writer.upkeep.alarms.clear("station-file", "")
            self._writer.upkeep.alarms.sound(
                "station-file", "", f"The edit is not used, and the old station file stays in force. {problem}"
            )
            return
        self._writer.upkeep.alarms.clear("station-file", "")
        old, self._station, self._buses = self._buses, station, {}
        for key, devices in groups.items():
            if not (bus := old.pop(key, None)):
                (bus := Bus(devices, self._clock)).start_lap(self._time.lap)
            bus.devices, self._buses[key] = devices, bus
        self._not_heard &= set(self._buses.values())
        if self._scheduler:
            self._scheduler.run(self._buses.values())
            self._announce()
        for bus in () if self._scheduler else old.values():
            bus.close()

    def _close_buses(self) -> None:
        for bus in () if self._scheduler else self._buses.values():  # a thread closes its own
            bus.close()

    def _announce(self) -> None:
        lines = ["READY=1", f"STATUS=Recording {len(self._station.channels)} channels"]
        slowest = max((min(d.interval for d in bus.devices) / 1000 for bus in self._buses.values()), default=0)
        if (watchdog := systemd_watchdog()) and watchdog < 2 * slowest:
            lines.append(f"WATCHDOG_USEC={int((2 * slowest + watchdog) * 1e6)}")
        notify_systemd("\n".join(lines))


def _claim_serial_port(bus: Bus) -> None:
    """A port that is missing may come later. One that another program holds is a mistake."""
    driver = bus.devices[0].driver
    if isinstance(driver, PortDriver) and driver.settings.port.scheme == "serial":
        try:
            driver.link.open(driver.line, driver.settings.timeout)
        except PortBusyError as error:
            raise DaqError(str(error)) from error
        except DeviceError:
            pass
