"""The daemon: a thread for each bus polls, and the calling thread writes."""

import math
import queue
from contextlib import ExitStack, suppress
from typing import Self

from daq.acquire.bus import Bus, buses_of
from daq.acquire.device import Report
from daq.acquire.scheduler import Scheduler
from daq.acquire.writer import Writer
from daq.clock import Clock, SystemClock
from daq.errors import DaqError
from daq.station.station import Station
from daq.store import catalog, journal
from daq.store.database import Database
from daq.store.journal import Event
from daq.store.lock import daemon_lock
from daq.system import notify_systemd, systemd_watchdog
from drivers.base import DeviceError
from drivers.links import PortBusyError
from drivers.ports import PortDriver

DATABASE_PATIENCE = 5.0  # s for which a write waits for another program, before it is put off
_CLOCK_STEP = 0.5  # s; a smaller correction needs no rescheduling
_IDLE_WAKE = 1.5  # s


class Daemon:
    """Enter it to take the database and the ports, then `run` it, or `scan` on a manual clock."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self._station, self._clock = station, clock
        self._buses = buses_of(station, clock)
        self._inbox: queue.SimpleQueue[tuple[Bus | None, list[Report]]] = queue.SimpleQueue()
        self._not_heard = set(self._buses)  # since the watchdog was last fed
        self._stopping = False

    def __enter__(self) -> Self:
        station, clock = self._station, self._clock
        with ExitStack() as resources:
            resources.enter_context(daemon_lock(station.database))
            for bus in self._buses:
                resources.callback(bus.close)
                _claim_serial_port(bus)
            database = resources.enter_context(Database(station.database, writable=True, patience=DATABASE_PATIENCE))
            devices = [device for bus in self._buses for device in bus.devices]
            with database.writing() as tx:
                catalog.register(tx, station, clock.now())
                catalog.set_state(tx, clock_offset=clock.offset if isinstance(clock, SystemClock) else 0)
                journal.set_health(tx, [device.health for device in devices])
                for device in devices:
                    device.resume(journal.cursors(tx).get(device.name, "{}"))
                message = f"Station {station.site.name} started, recording to {station.database}."
                self._lap = journal.add(tx, Event(clock.now(), "start", "", message))
            self._writer = Writer(database, station, devices, clock)
            self._start_lap()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._resources:
            self._collect(0)
            self._writer.add([Event(self._clock.now(), "stop", "", "Station stopped.")])
            self._writer.finish()

    def run(self, seconds: float = math.inf) -> None:
        scheduler = Scheduler(self._buses, self._clock, self._scan_bus)
        deadline = self._clock.monotonic() + seconds
        scheduler.start()
        self._announce()
        try:
            busy = True
            while not self._stopping and (left := deadline - self._clock.monotonic()) > 0:
                self._collect(0 if busy else min(left, _IDLE_WAKE))
                if self._notice_clock_step():
                    scheduler.reschedule()
                busy = self._writer.work()
                if not self._not_heard:
                    notify_systemd("WATCHDOG=1")
                    self._not_heard = set(self._buses)
        finally:
            notify_systemd("STOPPING=1")
            for bus in self._buses:
                bus.stopping = True
            scheduler.stop()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._stopping = True
        self._inbox.put((None, []))

    def scan(self) -> None:
        """Do all that is due at the clock's present time, in this thread."""
        self._notice_clock_step()
        while True:
            for bus in self._buses:
                self._scan_bus(bus)
            self._collect(0)
            while self._writer.work():
                pass
            if not any(device.has_more for bus in self._buses for device in bus.devices):
                return

    def _scan_bus(self, bus: Bus) -> None:
        bus.scan(lambda reports: self._inbox.put((bus, reports)))

    def _collect(self, wait: float) -> None:
        with suppress(queue.Empty):
            while True:
                bus, reports = self._inbox.get(timeout=wait)
                self._not_heard -= {bus}
                self._writer.add(reports)
                wait = 0

    def _start_lap(self) -> None:
        self._skew = self._clock.now() - self._clock.monotonic()
        for bus in self._buses:
            bus.start_lap(self._lap)
        self._writer.start_lap()

    def _notice_clock_step(self) -> bool:
        skew, before = self._clock.now() - self._clock.monotonic(), self._skew
        self._skew = skew
        if abs(skew - before) < _CLOCK_STEP:
            return False
        message = f"The clock stepped {'forward' if skew > before else 'back'} by {abs(skew - before):.1f} s."
        self._writer.add([Event(self._clock.now(), "clock-step", "", message)])
        self._lap += 1  # as the event's number will, so no later start repeats it
        self._start_lap()
        return True

    def _announce(self) -> None:
        lines = ["READY=1", f"STATUS=Recording {len(self._station.channels)} channels"]
        slowest = max((min(d.interval for d in bus.devices) / 1000 for bus in self._buses), default=0)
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
