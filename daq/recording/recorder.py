"""Turns stored samples into records and predictions as time passes."""

from dataclasses import dataclass

import numpy as np

from daq.common.constants import DAY_S, MS_PER_S
from daq.common.flags import Flag
from daq.common.series import Readings
from daq.history.revise import data_resumes
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise_all
from daq.prediction.predictor import WARM_UP, Predictor
from daq.station.calendar import Calendar
from daq.station.station import Station
from daq.store import catalog, derived, records, samples, versions, whole_records
from daq.store.database import Database, Transaction

_VALUES_PER_STEP = 10_000  # bounds the memory that catching up takes
_SHORTEST_SKIP_S = 3 * DAY_S  # a shorter time without data is stepped through


@dataclass
class _Progress:
    """How far the samples have been processed, and what that has left in memory."""

    position: int
    revision: int  # of the database, which rises when the past is changed
    pipeline: Pipeline
    predictor: Predictor
    has_dropped_unfinished: bool = False


class Recorder:
    """Closes each record when its interval has ended. The main thread owns it.

    All its state can be rebuilt from the stored samples. After a start, a failed write or a change to the past, it
    replays the day, which carries on the open record, the flat-line checks and the day's totals.
    """

    def __init__(self, database: Database, station: Station, now: float) -> None:
        self._database = database
        self._interval = station.site.record_interval
        self._longest_step_s = max(int(_VALUES_PER_STEP / max(_values_per_second(station), 1)), 1)
        self.has_met_records = False  # the last interval had some already, as from a clock that was ahead
        self._progress: _Progress | None = None  # None: replay before going on
        with database.writing() as tx:
            self._station = versions.dated(tx, station)
            stored = catalog.state(tx).recorded_until
            if stored is not None and stored <= now:
                self.recorded_until = stored
            else:  # it is new, or the clock has gone back; records that exist after now are kept
                begin = now
                oldest_ms = samples.oldest_staged(tx) if stored is None else None
                if oldest_ms is not None:  # the very first run was killed after a scan
                    begin = min(now, (oldest_ms - 1) / MS_PER_S)
                self.recorded_until = self._calendar.floor(begin, self._interval)
                catalog.set_state(tx, recorded_until=self.recorded_until)

    @property
    def _calendar(self) -> Calendar:
        return self._station.calendar

    def is_due(self, until: float) -> bool:
        return self._progress is None or self._progress.position < self._last_edge(until)

    def advance(self, until: float) -> None:
        """Close the records that end by `until`, or the first of them if they are many."""
        self._step(self._last_edge(until), is_finished=True)

    def finish(self, now: float) -> None:
        """Store the open record as it stands. The next start replaces it."""
        while self.is_due(now):
            self.advance(now)
        self._step(self._calendar.ceil(now, self._interval), is_finished=False)

    def _last_edge(self, until: float) -> int:
        return max(self._calendar.floor(until, self._interval), self.recorded_until)

    def _step(self, until: int, is_finished: bool) -> None:
        progress = self._progress
        self._progress = None  # and stays so if the transaction fails
        with self._database.writing() as tx:
            if progress is None or progress.revision != catalog.state(tx).revision:
                progress = self._start_replay(tx)
            if resume := self._end_of_idle_days(tx, progress.position, until):
                self.recorded_until = resume
                progress = self._start_replay(tx)
            end = self._end_of_step(progress.position, until)
            if progress.position < end:
                self._process(tx, progress, end, is_finished)
        if is_finished:
            progress.position = max(progress.position, end)
            self.recorded_until = max(self.recorded_until, progress.position)
            self._progress = progress

    def _start_replay(self, tx: Transaction) -> _Progress:
        """Go back far enough before `recorded_until` for the day's totals and the quality checks."""
        self._station = versions.dated(tx, self._station)
        for_totals = self._calendar.start_of(self.recorded_until, "day") - WARM_UP
        for_checks = self.recorded_until - quality.memory(self._station)
        start = self._calendar.start_of(min(for_totals, for_checks), "hour")
        return _Progress(
            position=start,
            revision=catalog.state(tx).revision,
            pipeline=Pipeline(self._station, tx, start),
            predictor=Predictor(self._station),
        )

    def _end_of_idle_days(self, tx: Transaction, start: int, until: int) -> int | None:
        """Return the hour in which data resumes, if `start` is a midnight that several days without any follow."""
        if start < self.recorded_until or until - start < _SHORTEST_SKIP_S:
            return None
        if start != self._calendar.start_of(start, "day"):
            return None
        resume = min(until, data_resumes(tx, start) or until)
        if resume - start < _SHORTEST_SKIP_S:
            return None
        return self._calendar.start_of(resume, "hour")

    def _end_of_step(self, start: int, until: int) -> int:
        """Return where a step ends. It crosses no hour or midnight, and is either all replay or all new."""
        end = min(
            until,
            self._calendar.next_edge(start, "hour"),
            self._calendar.next_edge(start, "day"),
            self._calendar.ceil(start + self._longest_step_s, self._interval),
        )
        if start < self.recorded_until:
            return min(end, self.recorded_until)
        return end

    def _process(self, tx: Transaction, progress: _Progress, end: int, is_finished: bool) -> None:
        start = progress.position
        readings = progress.pipeline.readings(samples.read(tx, start * MS_PER_S, end * MS_PER_S))
        is_new = start >= self.recorded_until
        if is_new:
            if not progress.has_dropped_unfinished:
                progress.has_dropped_unfinished = True
                for unfinished in records.drop_unfinished(tx):
                    derived.drop(tx, *unfinished)
            self._store_records(tx, progress.pipeline, readings, start, end, is_finished)
        progress.predictor.advance(tx, start, end, readings)
        if is_new or end == self.recorded_until:
            progress.predictor.store_totals(tx)

    def _store_records(
        self,
        tx: Transaction,
        pipeline: Pipeline,
        readings: dict[str, Readings],
        start: int,
        end: int,
        is_finished: bool,
    ) -> None:
        inner_edges = range(self._calendar.ceil(start + 1, self._interval), end, self._interval)
        edges = np.array([start, *inner_edges, end])
        new = summarise_all(readings, edges, pipeline.is_direction)
        quality.compare_components(self._station, new)
        if not is_finished:
            for series in new.values():
                series.flags |= Flag.UNFINISHED
        next_stored = records.first_after(tx, start)
        has_any = next_stored is not None and next_stored <= end
        self.has_met_records = has_any and bool(whole_records.load(tx, start, end, new))
        records.add(tx, new)
        if is_finished:
            catalog.set_state(tx, recorded_until=end)


def _values_per_second(station: Station) -> float:
    return sum(
        len(station.channels_on(name)) / device.interval
        for name, device in station.devices.items()
        if not device.settings.keeps_records
    )
