"""Runs each bus on its round times, in a thread of its own."""

import logging
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from daq.acquire.bus import Bus
from daq.clock import Clock, offset_from_system

logging.getLogger("apscheduler").setLevel(logging.ERROR)  # missed scans are stored, with their reason


class _RoundTimes(BaseTrigger):  # type: ignore[misc]
    """Each time is worked out afresh from the clock, so errors do not add up and missed ones never burst."""

    def __init__(self, bus: Bus, clock: Clock) -> None:
        self._bus, self._clock = bus, clock

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        offset = offset_from_system(self._clock)  # APScheduler itself reads only the system's clock
        if any(device.is_behind for device in self._bus.devices):
            return now + timedelta(seconds=0.05)
        return datetime.fromtimestamp(self._bus.next_slot(now.timestamp() + offset) - offset, UTC)


class Scheduler:
    def __init__(self, buses: Sequence[Bus], clock: Clock, scan: Callable[[Bus], None]) -> None:
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(max(len(buses), 1))},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )
        self._jobs = [self._scheduler.add_job(scan, _RoundTimes(bus, clock), [bus]) for bus in buses]

    def start(self) -> None:
        self._scheduler.start()

    def reschedule(self) -> None:
        """After a step back, APScheduler would wait for the clock to catch up."""
        for job in self._jobs:
            job.reschedule(job.trigger)

    def stop(self) -> None:
        """Returns when the scans in flight are done."""
        self._scheduler.shutdown()
