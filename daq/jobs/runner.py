"""Starts each job when it is due, and remembers when it last succeeded."""

import math
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Any

from daq.common.clock import Clock
from daq.common.constants import DAY_S
from daq.jobs.background import BackgroundTask, Outcome
from daq.jobs.backup import rotate_backups, verify_database
from daq.jobs.daily_export import export_days
from daq.jobs.diagnosis import current_findings
from daq.jobs.process import run_in_subprocess
from daq.jobs.schedules import Every, Nightly, Schedule
from daq.recording.database_handle import StoredState
from daq.station.station import Station
from daq.store import journal
from daq.store.database import DamagedError, Transaction

_HISTORY_FOR_DIAGNOSIS_S = 3 * DAY_S


class Job(StrEnum):
    """The jobs, by the names that the database and the alarms give them."""

    VERIFY = "verify"
    BACKUP = "backup"
    EXPORT = "export"
    DIAGNOSE = "diagnose"


class JobRunner:
    """Runs the station's jobs beside the daemon. One that fails is tried every hour. The main thread owns it."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self.tasks = {job: BackgroundTask(job.value, clock) for job in Job}
        self.has_unsaved_changes = False
        self._station = station
        self._clock = clock
        self._schedules = _schedules_of(station)
        self._last_runs: dict[str, float] = {}
        self._history_start = math.inf
        self._needs_verifying = False

    @property
    def unscheduled(self) -> list[Job]:
        """List the jobs that the station file could ask for, and does not."""
        return [job for job in Job if job is not Job.VERIFY and job not in self._schedules]

    def restore(self, stored: StoredState) -> None:
        self._last_runs = stored.job_runs | self._last_runs
        self._history_start = stored.oldest_record or self._clock.now()
        has_failed = any(alarm.subject == Job.VERIFY and alarm.cleared is None for alarm in stored.alarms)
        self._needs_verifying = stored.needs_verifying or has_failed
        self.has_unsaved_changes = True

    def save(self, tx: Transaction) -> None:
        journal.set_job_runs(tx, self._last_runs)

    def mark_saved(self) -> None:
        self.has_unsaved_changes = False

    def change_station(self, station: Station) -> None:
        """Go on by an edited station file, which may have cured a failure."""
        self._station = station
        self._schedules = _schedules_of(station)
        for task in self.tasks.values():
            task.forget_failures()

    def start_due(self, settled_until: float | None) -> None:
        """Start what is due. Records are up to date until that time; without it, only backups and verifying start."""
        now = self._clock.now()
        if settled_until is not None:
            self._history_start = min(self._history_start, now)  # which a clock that was ahead may have dated
        for job, task in self.tasks.items():
            if task.is_ready and self._is_due(job, now) and self._has_its_records(job, now, settled_until):
                task.start(self._work_of(job, now))

    def take_outcomes(self) -> list[Outcome]:
        """Return the outcomes of the runs that have ended, once."""
        outcomes = []
        for job, task in self.tasks.items():
            outcome = task.take_outcome()
            if outcome is None:
                continue
            outcomes.append(outcome)
            if job is Job.VERIFY and (outcome.error is None or isinstance(outcome.error, DamagedError)):
                self._needs_verifying = False
            if outcome.error is None:
                self._last_runs[job.value] = outcome.started
                self.has_unsaved_changes = True
        return outcomes

    def _is_due(self, job: Job, now: float) -> bool:
        if job is Job.VERIFY:
            return self._needs_verifying
        if job is Job.DIAGNOSE and now <= self._history_start + _HISTORY_FOR_DIAGNOSIS_S:
            return False
        return job in self._schedules and self._schedules[job].is_due(self._last_runs.get(job), now)

    def _has_its_records(self, job: Job, now: float, settled_until: float | None) -> bool:
        """Tell whether yesterday is whole, for the jobs that read it. A long `commit_interval` holds its end back."""
        if job in (Job.VERIFY, Job.BACKUP):
            return True
        return settled_until is not None and settled_until >= self._station.calendar.start_of(now, "day")

    def _work_of(self, job: Job, now: float) -> Callable[[], Any]:
        match job:
            case Job.VERIFY:
                return partial(verify_database, self._station)
            case Job.BACKUP:
                return partial(rotate_backups, self._station, now)
            case Job.EXPORT:
                return partial(run_in_subprocess, export_days, self._station, self._last_runs.get(job), now)
            case Job.DIAGNOSE:
                return partial(run_in_subprocess, current_findings, self._station, now)


def _schedules_of(station: Station) -> dict[Job, Schedule]:
    schedules: dict[Job, Schedule] = {}
    if station.backup:
        schedules[Job.BACKUP] = Every(station.backup.every)
    if station.export:
        schedules[Job.EXPORT] = Nightly(station.calendar)
    if station.alarms.diagnose:
        schedules[Job.DIAGNOSE] = Nightly(station.calendar)
    return schedules
