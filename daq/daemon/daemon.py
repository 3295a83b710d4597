"""The daemon: a thread for each bus polls, and the main thread does all the rest."""

import logging
import math
import queue
from collections.abc import Hashable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, Self

from daq.acquire.bus import Bus, devices_by_bus
from daq.acquire.device import PolledDevice
from daq.acquire.reports import Report
from daq.acquire.scheduler import PollScheduler
from daq.acquire.serials import SerialNumbers
from daq.alarms.board import AlarmBoard
from daq.common.clock import Clock
from daq.common.errors import DaqError, InputError
from daq.common.system import IS_WINDOWS, notify_systemd
from daq.daemon import last_good
from daq.daemon.edits import EditWatcher
from daq.daemon.supervisor import Supervisor
from daq.daemon.watchdog import Watchdog
from daq.jobs.runner import JobRunner
from daq.recording.clock_monitor import ClockMonitor
from daq.recording.writer import Writer
from daq.station.load import load_station
from daq.station.station import Station
from daq.store.database import StoreError
from daq.store.journal import Event
from daq.store.lock import daemon_lock

log = logging.getLogger("daq")

_IDLE_WAKE_S = 1.5
_WAIT_FOR_OTHER_BUSES_S = 0.02
_WAIT_FOR_JOBS_IN_SCAN_S = 600.0
# A job that takes longer is done again after the next start. Windows gives a closing program five seconds in all.
_WAIT_FOR_JOBS_AT_STOP_S = 0.5 if IS_WINDOWS else 5.0


class _Delivery(NamedTuple):
    bus: Bus
    reports: list[Report]


class Daemon:
    """Runs a station. Enter it to take the database and the ports, then `run` it, or `run_due` on a manual clock.

    The thread that calls `run` or `run_due` is the main thread, and owns it. The threads of the buses only put their
    reports into its inbox. `stop` and `reload` are safe from any thread, and from a signal handler.

    `mistake` is what is wrong with the station file, if `station` is its last good version.
    """

    def __init__(self, station: Station, clock: Clock, mistake: Exception | None = None) -> None:
        self._station = station
        self._mistake = mistake
        self._clock = clock
        self._resources = ExitStack()
        self._inbox: queue.SimpleQueue[_Delivery | None] = queue.SimpleQueue()  # None only wakes the main thread
        self._is_stopping = False
        self._edits = EditWatcher(station.file)
        self._serials = SerialNumbers()
        groups = devices_by_bus(station, clock, serials=self._serials)
        self._buses = {key: Bus(devices, clock) for key, devices in groups.items()}
        self._poll_scheduler: PollScheduler | None = None  # only `run` has one
        self._watchdog = Watchdog(self._buses.values())
        self._clock_monitor = ClockMonitor(clock)
        self._board = AlarmBoard(clock, self._add_event)
        jobs = JobRunner(station, clock)
        self._writer = Writer(
            station,
            self._devices(),
            clock,
            clock_monitor=self._clock_monitor,
            serials=self._serials,
            persistent=[self._board, jobs],
            on_damaged=partial(self._board.raise_alarm, "database-damaged"),
        )
        self._supervisor = Supervisor(station, clock, self._writer, self._board, jobs)

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            resources.enter_context(daemon_lock(self._station.database))
            resources.callback(self._close_buses)
            for bus in self._buses.values():
                bus.claim_serial_port()
            self._writer.start()
            resources.callback(self._writer.close)
            message = f"Station {self._station.site.name} started, recording to {self._station.database}."
            self._add_event(Event(self._clock.now(), "start", "", message))
            self._judge_station_file(self._mistake)
            if self._clock.is_synchronised() is False:
                log.warning("The computer's clock is not synchronised. Without a network, compare it with a watch.")
            self._clock_monitor.note_polling_start()
            self._start_clock_epoch()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._resources:
            self._take_reports(timeout_s=0)
            if event := self._clock_monitor.check():
                self._add_event(event)
            if event := self._clock_monitor.accept_unset_clock():
                self._add_event(event)
            self._add_event(Event(self._clock.now(), "stop", "", "Station stopped."))
            self._supervisor.wait_for_tasks(_WAIT_FOR_JOBS_AT_STOP_S)
            self._writer.finish()

    def run(self, seconds: float = math.inf) -> None:
        """Poll and record on the real clock, until `stop` is called or the time is up."""
        deadline = self._clock.monotonic() + seconds
        self._poll_scheduler = PollScheduler(self._clock, self._poll_bus)
        try:
            self._poll_scheduler.schedule(self._buses.values())
            self._watchdog.announce_ready(len(self._station.channels))
            has_more = True
            while not self._is_stopping:
                left_s = deadline - self._clock.monotonic()
                if left_s <= 0:
                    break
                self._take_reports(timeout_s=0 if has_more else min(left_s, _IDLE_WAKE_S))
                self._check_for_changes()
                has_more = self._work()
                self._watchdog.feed_if_all_reported()
        finally:
            notify_systemd("STOPPING=1")
            self._poll_scheduler.stop()

    def run_due(self) -> None:
        """Do all that is due at the clock's present time, jobs included. The calling thread polls."""
        self._check_for_changes()
        while True:
            for bus in self._buses.values():
                self._poll_bus(bus)
            self._take_reports(timeout_s=0)
            while self._work():
                pass
            self._supervisor.wait_for_tasks(_WAIT_FOR_JOBS_IN_SCAN_S)
            if not any(device.has_more for device in self._devices()):
                return

    def stop(self) -> None:
        """Have `run` return."""
        self._is_stopping = True
        self._inbox.put(None)

    def reload(self) -> None:
        """Have the station file loaded again."""
        self._edits.request_reload()
        self._inbox.put(None)

    def _devices(self) -> list[PolledDevice]:
        return [device for bus in self._buses.values() for device in bus.devices]

    def _add_event(self, event: Event) -> None:
        self._writer.add([event])

    def _poll_bus(self, bus: Bus) -> None:
        """Poll a bus into the inbox. Under `run`, the thread of that bus calls this."""
        bus.poll_due(lambda reports: self._inbox.put(_Delivery(bus, reports)))

    def _take_reports(self, timeout_s: float) -> None:
        """Take the first reports to come, and those of the other buses' same scan, which then share its commit."""
        while True:
            try:
                delivery = self._inbox.get(timeout=timeout_s)
            except queue.Empty:
                return
            if delivery:
                self._watchdog.note_report(delivery.bus)
                self._writer.add(delivery.reports)
            if delivery and self._is_another_bus_busy(delivery.bus):
                timeout_s = min(timeout_s, _WAIT_FOR_OTHER_BUSES_S)
            else:
                timeout_s = 0

    def _is_another_bus_busy(self, bus: Bus) -> bool:
        now = self._clock.now()
        return any(other.current_poll or other.is_due(now) for other in self._buses.values() if other is not bus)

    def _work(self) -> bool:
        """Do one step of writing, and review the alarms and jobs. Returns whether more is waiting."""
        has_more = self._writer.work()
        self._supervisor.review([device.health for device in self._devices()], self._clock_monitor.can_date_scans)
        return has_more or self._writer.has_urgent_commit

    def _check_for_changes(self) -> None:
        """Look for a step of the clock, a poll that hangs, and an edit of the station file."""
        if event := self._clock_monitor.check():
            self._add_event(event)
            self._start_clock_epoch()
        monotonic = self._clock.monotonic()
        self._writer.add(self._watchdog.report_hung_polls(monotonic))
        if self._writer.can_write and self._edits.take_edit(monotonic):
            self._load_edit()

    def _start_clock_epoch(self) -> None:
        for bus in self._buses.values():
            bus.start_clock_epoch(self._clock_monitor.clock_epoch)
        self._writer.start_clock_epoch()
        if self._poll_scheduler:
            self._poll_scheduler.schedule(self._buses.values())

    def _load_edit(self) -> None:
        """Go on by the edited station file, or raise an alarm and keep the old one."""
        try:
            station = load_station(self._station.file)
            if station.database != self._station.database:
                raise InputError("A new `database` takes a restart.")
            groups = self._devices_after_edit(station)
            self._writer.change_station(station, [device for devices in groups.values() for device in devices])
        except StoreError:
            self._edits.request_reload()
            return
        except Exception as error:  # also from another package's driver
            self._judge_station_file(error)
            return
        self._station = station
        self._judge_station_file(None)
        self._supervisor.change_station(station)
        self._change_buses(groups)

    def _judge_station_file(self, mistake: Exception | None) -> None:
        """Raise the alarm for a mistake, or keep a copy of a file that has none."""
        if mistake is None:
            self._board.clear("station-file", "")
            last_good.keep(self._station)
            return
        problem = " ".join(str(mistake).split()) if isinstance(mistake, DaqError) else repr(mistake)
        message = f"The edit is not used, and the old station file stays in force. {problem}"
        self._board.raise_or_replace("station-file", "", message)

    def _devices_after_edit(self, station: Station) -> dict[Hashable, list[PolledDevice]]:
        """Return the station's devices by bus. Those that the edit leaves as they were go on untouched."""
        running = {device.name: device for device in self._devices()}
        groups = devices_by_bus(station, self._clock, serials=self._serials)
        for devices in groups.values():
            for index, new in enumerate(devices):
                old = running.get(new.name)
                if old and old.definition == new.definition:
                    devices[index] = old
        return groups

    def _change_buses(self, groups: dict[Hashable, list[PolledDevice]]) -> None:
        """Poll these devices from now on. No port is closed that is still used."""
        unused = self._buses
        self._buses = {}
        for key, devices in groups.items():
            if key in unused:
                bus = unused.pop(key)
                bus.set_devices(devices)
            else:
                bus = Bus(devices, self._clock)
                bus.start_clock_epoch(self._clock_monitor.clock_epoch)
            self._buses[key] = bus
        self._watchdog.set_buses(self._buses.values())
        if self._poll_scheduler:
            self._poll_scheduler.schedule(self._buses.values())
            self._watchdog.announce_ready(len(self._station.channels))
        else:
            for bus in unused.values():
                bus.close()

    def _close_buses(self) -> None:
        if not self._poll_scheduler:  # else each thread closes its own
            for bus in self._buses.values():
                bus.close()
