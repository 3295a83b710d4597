"""What the daemon does besides polling and recording: it judges the alarms, sends them, and runs the jobs."""

import math
from collections.abc import Mapping, Sequence

from daq.alarms import conditions
from daq.alarms.board import AlarmBoard
from daq.alarms.cures import cure_for
from daq.alarms.notifier import Notifier
from daq.common.clock import Clock
from daq.jobs.background import Outcome, wait_for
from daq.jobs.copies import Copied
from daq.jobs.runner import Job, JobRunner
from daq.recording.writer import Writer
from daq.station.station import Station
from daq.store.database import DamagedError
from daq.store.journal import Event, Health
from daq.store.latest import Latest

_REVIEW_EVERY_S = 5.0
_CHECK_DISK_EVERY_S = 60.0  # while all is well


class Supervisor:
    """Carries the state of devices and records to the alarms, and the outcomes of jobs to the alarms and the writer.

    The main thread owns it.
    """

    def __init__(self, station: Station, clock: Clock, writer: Writer, board: AlarmBoard, jobs: JobRunner) -> None:
        self._station = station
        self._clock = clock
        self._writer = writer
        self._board = board
        self._jobs = jobs
        self._notifier = Notifier(board, clock, lambda event: writer.add([event]))
        self._review_at = -math.inf  # on the monotonic clock
        self._check_disk_at = -math.inf  # on the monotonic clock
        self._has_jobs_waiting = False  # for the processing to settle, at the last review
        self._reviewed_states: list[str] = []
        self._reviewed_records: Mapping[str, Latest] | None = None

    def change_station(self, station: Station) -> None:
        self._station = station
        self._jobs.change_station(station)
        self._notifier.task.forget_failures()
        self._review_at = -math.inf

    def review(self, healths: Sequence[Health], can_date_scans: bool) -> None:
        """Judge the alarms and start what is due: every few seconds, and at once on a new state or record."""
        monotonic = self._clock.monotonic()
        states = [health.state for health in healths]
        latest = self._writer.latest
        has_new_records = latest is not self._reviewed_records
        settled_until = self._writer.settled_until
        has_settled = settled_until is not None and self._has_jobs_waiting
        if monotonic < self._review_at and states == self._reviewed_states and not has_new_records and not has_settled:
            return
        self._has_jobs_waiting = settled_until is None
        self._review_at = monotonic + _REVIEW_EVERY_S
        self._reviewed_states = states
        self._reviewed_records = latest

        self._board.judge(conditions.device_conditions(healths), conditions.DEVICE_KINDS)
        self._judge_computer(can_date_scans)
        self._board.judge(conditions.processing_conditions(self._writer.setbacks.causes), conditions.PROCESSING_KINDS)
        if can_date_scans:
            self._board.bring_back_from_the_future()
        if latest is not None and has_new_records:
            by_name = {health.name: health for health in healths}
            found = conditions.value_conditions(self._station, latest, by_name, self._clock.now())
            self._board.judge(found, conditions.VALUE_KINDS)

        self._take_outcomes()
        self._clear_alarms_of_dropped_jobs()
        self._notifier.start_sending(self._station)
        if self._writer.is_open and (settled_until is not None or self._writer.is_stalled):
            self._jobs.start_due(settled_until)

    def wait_for_tasks(self, timeout_s: float) -> None:
        """Wait for the jobs and the notification that are running, and take their outcomes."""
        wait_for([self._notifier.task, *self._jobs.tasks.values()], timeout_s)
        self._take_outcomes()

    def _judge_computer(self, can_date_scans: bool) -> None:
        monotonic = self._clock.monotonic()
        failure = self._writer.failure
        is_all_well = can_date_scans and not failure and not self._board.has_alarms
        if is_all_well and monotonic < self._check_disk_at:
            return
        self._check_disk_at = monotonic + _CHECK_DISK_EVERY_S
        damaged_files = self._board.subjects("database-damaged")
        found = conditions.computer_conditions(self._station, failure, can_date_scans, damaged_files)
        self._board.judge(found, conditions.COMPUTER_KINDS)

    def _clear_alarms_of_dropped_jobs(self) -> None:
        """Clear the alarms that only a job could clear which the station file no longer has."""
        for job in self._jobs.unscheduled:
            self._board.clear("chore-failed", job)
            self._board.clear("copy-holds-more", job)
            if job is Job.DIAGNOSE:
                self._board.set_all("finding", {})

    def _take_outcomes(self) -> None:
        self._notifier.take_outcome()
        for outcome in self._jobs.take_outcomes():
            if isinstance(outcome.error, DamagedError):
                self._board.clear("chore-failed", outcome.task)
                self._writer.note_damage(outcome.error)
            elif outcome.error:
                message = f"The scheduled {outcome.task} failed, and is tried every hour. {outcome.error}"
                if cure := cure_for(outcome.task, self._station):
                    message = f"{message.rstrip('.')}. {cure}"
                self._board.raise_alarm("chore-failed", outcome.task, message)
            else:
                self._note_success(outcome)

    def _note_success(self, outcome: Outcome) -> None:
        self._board.clear("chore-failed", outcome.task)
        if outcome.task == Job.DIAGNOSE:
            self._board.set_all("finding", outcome.result)
        elif outcome.task in (Job.BACKUP, Job.EXPORT):
            self._note_copy(outcome.task, outcome.result)

    def _note_copy(self, job: str, copied: Copied) -> None:
        if job == Job.BACKUP:
            self._writer.add([Event(self._clock.now(), "backup", "", f"Backed up to {copied.file}, and verified it.")])
        if copied.warning:
            self._board.raise_alarm("copy-holds-more", job, copied.warning)
        else:
            self._board.clear("copy-holds-more", job)
