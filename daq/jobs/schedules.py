"""When a job is due.

APScheduler's triggers give the next time, counted from the last run that the database holds. Its scheduler is not used
for jobs, because it reads only the system's clock and forgets at a stop what it has run.
"""

import math
from abc import ABC, abstractmethod
from datetime import UTC, datetime

from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from daq.common.constants import DAY_S, MINUTE_S
from daq.station.calendar import Calendar

_MINUTES_AFTER_MIDNIGHT = 10  # by which the day's last records are in
_LONGEST_INTERVAL_S = 365_000 * DAY_S  # as good as never, and still within the dates that Python knows


class Schedule(ABC):
    """The times of a job. The main thread owns it."""

    _after = math.nan  # the last run that was asked about, and …
    _next_run = math.nan  # … the run that follows it

    @abstractmethod
    def next_run(self, last_run: float) -> float:
        """Return when the job is due again, in Unix seconds."""

    def is_due(self, last_run: float | None, now: float) -> bool:
        """Tell whether to run now. However many runs were missed, one makes up for them."""
        if last_run is None or last_run > now:  # a run in the future was dated by a wrong clock, and postpones nothing
            return True
        if last_run != self._after:
            self._after, self._next_run = last_run, self.next_run(last_run)
        return now >= self._next_run


class Every(Schedule):
    """A fixed time after each run."""

    def __init__(self, seconds: float) -> None:
        self._trigger = IntervalTrigger(seconds=min(seconds, _LONGEST_INTERVAL_S), timezone=UTC)

    def next_run(self, last_run: float) -> float:
        last = datetime.fromtimestamp(last_run, UTC)
        return float(self._trigger.get_next_fire_time(last, last).timestamp())


class Nightly(Schedule):
    """Ten minutes into each of the station's days.

    The trigger names only the minute, and is asked from the start of the day. With `hour=0` it would skip a day when
    summer time begins, and fire twice where the clocks repeat midnight.
    """

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._trigger = CronTrigger(minute=_MINUTES_AFTER_MIDNIGHT, timezone=calendar.zone)

    def next_run(self, last_run: float) -> float:
        # A run in a day's first minutes made up for the day before.
        midnight = self._calendar.next_edge(last_run - _MINUTES_AFTER_MIDNIGHT * MINUTE_S, "day")
        return float(self._trigger.get_next_fire_time(None, self._calendar.local(midnight)).timestamp())
