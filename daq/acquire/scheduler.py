"""Runs each bus on its slots, in a thread of its own."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Collection, Iterable
from datetime import UTC, datetime

from apscheduler.executors.base import BaseExecutor
from apscheduler.job import Job
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from daq.acquire.bus import Bus
from daq.common.clock import Clock, offset_from_system
from daq.common.system import IS_WINDOWS

logging.getLogger("apscheduler").setLevel(logging.ERROR)  # missed scans are stored, with their reason

_STOP_TIMEOUT_S = 1.5 if IS_WINDOWS else 5.0  # for polls in flight; Windows gives a closing program 5 s in all
_IDLE_WAKE_S = 60.0  # of a station without devices
_CATCH_UP_WAKE_S = 0.05  # while a logger is behind


class _BusThread(threading.Thread):
    """Scans one bus each time it is woken. One that hangs does not keep the process from ending."""

    def __init__(self, bus: Bus, scan: Callable[[Bus], None]) -> None:
        super().__init__(name="bus", daemon=True)
        self.bus = bus
        self._scan = scan
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()

    def wake(self) -> None:
        if self._wakes.empty():
            self._wakes.put(None)

    def run(self) -> None:
        while not self.bus.is_stopped:
            self._wakes.get()
            self._scan(self.bus)
        self.bus.close()


class _DirectExecutor(BaseExecutor):  # type: ignore[misc]
    """Calls a job in the scheduler's own thread, without the events and log lines that cost more than a wake does."""

    def submit_job(self, job: Job, run_times: list[datetime]) -> None:
        self._do_submit_job(job, run_times)

    def _do_submit_job(self, job: Job, run_times: list[datetime]) -> None:
        job.func()


class _SlotTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires at each bus's next slot. That is worked out afresh, so errors do not add up and missed ones never burst."""

    def __init__(self, buses: list[Bus], clock: Clock) -> None:
        self._devices = [device for bus in buses for device in bus.devices]
        self._clock = clock

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        offset = offset_from_system(self._clock)  # APScheduler itself reads only the system's clock
        station_now = now.timestamp() + offset
        due = math.inf if self._devices else station_now + _IDLE_WAKE_S
        for device in self._devices:
            due = min(due, device.next_slot(station_now), station_now + _CATCH_UP_WAKE_S if device.is_behind else due)
        return datetime.fromtimestamp(due - offset, UTC)


class PollScheduler:
    """Keeps a thread for each bus, and wakes it when a poll is due.

    The main thread owns it. APScheduler's thread runs only `_wake_due`, on a list that is replaced and never changed.
    """

    def __init__(self, clock: Clock, scan: Callable[[Bus], None]) -> None:
        self._clock = clock
        self._scan = scan
        self._threads: list[_BusThread] = []
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": _DirectExecutor()})
        trigger = _SlotTrigger([], clock)
        self._job = self._scheduler.add_job(self._wake_due, trigger)
        self._scheduler.start()

    def schedule(self, buses: Iterable[Bus]) -> None:
        """Poll these buses from now on. Call it also after a step of the clock, which APScheduler would wait out."""
        unused = {thread.bus: thread for thread in self._threads}
        threads = []
        for bus in buses:
            thread = unused.pop(bus, None)
            if thread is None:
                thread = _BusThread(bus, self._scan)
                thread.start()
            threads.append(thread)
        self._threads = threads
        _stop(unused.values(), timeout_s=0)
        self._job.reschedule(_SlotTrigger([thread.bus for thread in threads], self._clock))
        self._wake_due()  # the slot that has just begun must not be lost to the rescheduling

    def stop(self) -> None:
        self._scheduler.shutdown()
        _stop(self._threads, _STOP_TIMEOUT_S)

    def _wake_due(self) -> None:
        now = self._clock.now()
        for thread in self._threads:
            if thread.bus.is_due(now):
                thread.wake()


def _stop(threads: Collection[_BusThread], timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    for thread in threads:
        thread.bus.stop()
        thread.wake()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
