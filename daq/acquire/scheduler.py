"""Runs each bus on its round times, in a thread of its own."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from daq.acquire.bus import Bus
from daq.common.clock import Clock, offset_from_system

logging.getLogger("apscheduler").setLevel(logging.ERROR)  # missed scans are stored, with their reason

_STOPPING = 5.0  # s for which polls in flight are waited for


class _Worker(threading.Thread):
    """One that hangs does not keep the process from ending."""

    def __init__(self, bus: Bus, scan: Callable[[Bus], None]) -> None:
        super().__init__(name="bus", daemon=True)
        self.bus, self._scan = bus, scan
        self._calls: queue.SimpleQueue[None] = queue.SimpleQueue()
        self.start()

    def wake(self) -> None:
        if self._calls.empty():
            self._calls.put(None)

    def run(self) -> None:
        while not self.bus.stopping:
            self._calls.get()
            self._scan(self.bus)
        self.bus.close()


class _RoundTimes(BaseTrigger):  # type: ignore[misc]
    """Each time is worked out afresh from the clock, so errors do not add up and missed ones never burst."""

    def __init__(self, buses: list[Bus], clock: Clock) -> None:
        self._buses, self._clock = buses, clock

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        offset = offset_from_system(self._clock)  # APScheduler itself reads only the system's clock
        slot = min(
            (bus.next_slot(now.timestamp() + offset) for bus in self._buses), default=now.timestamp() + offset + 60
        )
        due = datetime.fromtimestamp(slot - offset, UTC)
        is_behind = any(device.is_behind for bus in self._buses for device in bus.devices)
        return min(due, now + timedelta(seconds=0.05)) if is_behind else due


class Scheduler:
    def __init__(self, clock: Clock, scan: Callable[[Bus], None]) -> None:
        self._clock, self._scan = clock, scan
        self._workers: list[_Worker] = []
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        self._job = self._scheduler.add_job(self._wake, _RoundTimes([], clock), misfire_grace_time=None, coalesce=True)
        self._scheduler.start()

    def run(self, buses: Iterable[Bus]) -> None:
        """From now on these. Call it also after a step of the clock, for which APScheduler would wait."""
        old = {worker.bus: worker for worker in self._workers}
        self._workers = [old.pop(bus) if bus in old else _Worker(bus, self._scan) for bus in buses]
        _dismiss(old.values(), patience=0)
        self._job.reschedule(_RoundTimes([worker.bus for worker in self._workers], self._clock))
        self._wake()  # the round time that has just passed must not be lost to the rescheduling

    def _wake(self) -> None:
        now = self._clock.now()
        for worker in self._workers:
            if worker.bus.is_due(now):
                worker.wake()

    def stop(self) -> None:
        self._scheduler.shutdown()
        _dismiss(self._workers, _STOPPING)


def _dismiss(workers: Iterable[_Worker], patience: float) -> None:
    deadline = time.monotonic() + patience
    for worker in workers:
        worker.bus.stopping = True
        worker.wake()
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))
