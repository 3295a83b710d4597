"""Turns stored samples into records and predictions as time passes.

It keeps nothing that the database lacks. After a start, a failed write or a change to the past, it replays the day
from the stored samples, which carries on the open record, the flat-line checks and the day's totals.
"""

import numpy as np

from daq.common.flags import Flag
from daq.history.revise import data_resumes
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise
from daq.prediction.predictor import WARM_UP, Predictor
from daq.station.station import Station
from daq.store import catalog, derived, records, samples
from daq.store.database import Database, Transaction

_VALUES_PER_STEP = 10_000  # bounds the memory that catching up takes


class Recorder:
    def __init__(self, database: Database, station: Station, now: float) -> None:
        self._database, self._station = database, station
        self._calendar, self._interval = station.calendar, station.site.record_interval
        self.recorded_until = self._calendar.floor(now, self._interval)
        with database.writing() as tx:
            if (recorded := catalog.state(tx).recorded_until) is None:
                catalog.set_state(tx, recorded_until=self.recorded_until)
            elif recorded <= now:  # else the clock went back; records that exist by then are kept
                self.recorded_until = recorded
        per_second = sum(
            len(station.channels_on(name)) / device.interval
            for name, device in station.devices.items()
            if not device.settings.keeps_records
        )
        self._longest_step = max(int(_VALUES_PER_STEP / max(per_second, 1)), 1)
        self._revision = -1
        self._position: int | None = None  # None: replay before going on

    def is_due(self, until: float) -> bool:
        return self._position is None or self._position < self._last_edge(until)

    def advance(self, until: float) -> None:
        """Close the records that end by `until`, or the first of them if they are many."""
        self._step(self._last_edge(until), finished=True)

    def finish(self, now: float) -> None:
        """Store the open record as it stands. The next start replaces it."""
        while self.is_due(now):
            self.advance(now)
        self._step(self._calendar.ceil(now, self._interval), finished=False)

    def _last_edge(self, until: float) -> int:
        return max(self._calendar.floor(until, self._interval), self.recorded_until)

    def _step(self, until: int, finished: bool) -> None:
        position, self._position = self._position, None
        with self._database.writing() as tx:
            if (revision := catalog.state(tx).revision) != self._revision:
                position, self._revision = None, revision
            start = self._replay_from(tx, self.recorded_until) if position is None else position
            start = self._skip_idle_days(tx, start, until)
            end = min(until, self._calendar.next_edge(start, "hour"), self._calendar.next_edge(start, "day"))
            end = min(end, self._calendar.ceil(start + self._longest_step, self._interval))
            if start < self.recorded_until:
                end = min(end, self.recorded_until)
            if start < end:
                self._process(tx, start, end, finished)
        if finished:
            self._position = max(start, end)
            self.recorded_until = max(self.recorded_until, self._position)

    def _replay_from(self, tx: Transaction, time: int) -> int:
        midnight = self._calendar.start_of(time, "day")
        start = self._calendar.start_of(min(midnight - WARM_UP, time - quality.memory(self._station)), "hour")
        self._pipeline = Pipeline(self._station, tx, start)
        self._predictor = Predictor(self._station)
        self._replaced_unfinished = False
        return start

    def _skip_idle_days(self, tx: Transaction, start: int, until: int) -> int:
        if start < self.recorded_until or until - start < 3 * 86400 or start != self._calendar.start_of(start, "day"):
            return start
        resume = min(until, data_resumes(tx, start) or until)
        if resume - start < 3 * 86400:
            return start
        self.recorded_until = self._calendar.start_of(resume, "hour")
        return self._replay_from(tx, self.recorded_until)

    def _process(self, tx: Transaction, start: int, end: int, finished: bool) -> None:
        readings = self._pipeline.readings(samples.read(tx, start * 1000, end * 1000))
        is_new = start >= self.recorded_until
        if is_new:
            if not self._replaced_unfinished:
                self._replaced_unfinished = True
                for unfinished in records.drop_unfinished(tx):
                    derived.drop(tx, *unfinished)
            edges = np.array([start, *range(self._calendar.ceil(start + 1, self._interval), end, self._interval), end])
            new = {name: summarise(part, edges) for name, part in readings.items()}
            quality.compare_components(self._station, new)
            for part in () if finished else new.values():
                part.flags |= Flag.UNFINISHED
            records.add(tx, new)
            if finished:
                catalog.set_state(tx, recorded_until=end)
        self._predictor.advance(tx, start, end, readings)
        if is_new or end == self.recorded_until:
            self._predictor.store_totals(tx)
