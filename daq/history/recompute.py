"""Brings records and derived series up to date after the past has changed, in short transactions."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from daq.common.constants import DAY_S, MS_PER_S
from daq.history import undo
from daq.history.revise import Reviser, end_of_samples, joined_samples
from daq.models.learning import MEMORY_DAYS
from daq.pipeline import quality
from daq.pipeline.dependence import Dependence
from daq.pipeline.readings import Pipeline
from daq.prediction.air import AIR_MEMORY
from daq.prediction.predictor import WARM_UP, Predictor
from daq.prediction.scope import EVERYTHING, Scope, scope_of
from daq.station.station import Station
from daq.store import catalog, changes, derived, hour_sums, overview, records, samples, versions
from daq.store.database import Database, Transaction
from daq.store.lock import daemon_is_running

_LONGEST_TRANSACTION_S = 0.2  # after which no further step is begun
_PAUSE_S = 0.06  # between transactions, in which a waiting daemon gets its turn
_MOST_DAYS = 10  # that are predicted in one step
_BEFORE_ANY_SAMPLE_MS = -(2**60)


def mark_changed(tx: Transaction, station: Station, start: float, end: float, records_too: bool = True) -> None:
    """Enter (start, end] as changed. Without `records_too`, only the derived series must follow."""
    first_stamp, last_stamp = _extent_of_data(tx)
    longest_record = catalog.state(tx).longest_record
    start = max(start, first_stamp - max(longest_record, 1))
    station = versions.dated(tx, station)
    # Later records may reach back into the span, and their flags and predictions depend on it.
    flat_line = quality.memory(station) if records_too else 0
    end = min(end + max(longest_record, flat_line, AIR_MEMORY + WARM_UP), last_stamp)
    if start < end:
        calendar = station.calendar
        changes.add(tx, calendar.start_of(start, "hour"), calendar.next_edge(math.ceil(end) - 1, "hour"), records_too)


def _extent_of_data(tx: Transaction) -> tuple[float, float]:
    """Give the times of the first and the last record or sample. With no data, they are +∞ and -∞."""
    times: list[float] = []
    for channel in catalog.channels(tx).values():
        if channel.first_record is not None and channel.last_record is not None:
            times += [channel.first_record, channel.last_record]
    for sample_ms in (samples.first_after(tx, _BEFORE_ANY_SAMPLE_MS), samples.newest(tx)):
        if sample_ms is not None:
            times.append(sample_ms / MS_PER_S)
    return min(times, default=math.inf), max(times, default=-math.inf)


def make_way(database: Database) -> None:
    """Give a running daemon time to write. Call this between the transactions of long work."""
    if daemon_is_running(database.path):
        time.sleep(_PAUSE_S)


class _Limit(NamedTuple):
    """Says that the pending changes concern only some channels. After a crash it is lost, and all is computed."""

    spans: list[tuple[int, int, int]]
    channels: frozenset[str]  # that were corrected
    altered: set[str]  # those, and the others that have changed with them


def _spans(pending: list[changes.Change]) -> list[tuple[int, int, int]]:
    return [(change.id, change.start, change.until) for change in pending]


class Recomputer:
    """Works through what is pending: an import that is being undone, the changed records, and then their series.

    Hold the history lock while it does.
    """

    def __init__(self, database: Database, station: Station) -> None:
        self._database = database
        self._station = station
        self._revision: int | None = None  # of the database, at which the station was dated
        # These two are kept from step to step, for as long as each step goes on where the last one ended.
        self._reviser: Reviser | None = None
        self._replay: _Replay | None = None
        self._limit: _Limit | None = None
        self.revised = 0  # records
        self._seconds_left = 0  # of history to go through
        self._most_seconds_left = 0

    @contextmanager
    def only(self, tx: Transaction, channels: Collection[str]) -> Iterator[None]:
        """Note that the change which is entered in this block concerns only these channels, to spare the rest."""
        was_idle = not changes.pending(tx)
        yield
        if was_idle:
            self._limit = _Limit(_spans(changes.pending(tx)), frozenset(channels), set(channels))

    def finish(self, progress: Callable[[float], None] = lambda _: None) -> None:
        """Work until nothing is pending, and tell `progress` the share done."""
        while self.work():
            progress(1 - self._seconds_left / max(self._most_seconds_left, 1))
            make_way(self._database)

    def work(self) -> bool:
        """Do one short transaction's worth of work. Returns whether more may be left."""
        deadline = time.monotonic() + _LONGEST_TRANSACTION_S
        try:
            with self._database.writing() as tx:
                self._follow_versions(tx)
                did_work = self._step(tx)
                while did_work and time.monotonic() < deadline:
                    did_work = self._step(tx)
                self._revision = catalog.state(tx).revision
        except BaseException:
            self._forget()  # what they remember has been rolled back
            raise
        return did_work

    def _follow_versions(self, tx: Transaction) -> None:
        """Start afresh if a version, a calibration or a mask has been entered since the last work."""
        if self._revision != catalog.state(tx).revision:
            self._station = versions.dated(tx, self._station)
            self._forget()

    def _forget(self) -> None:
        self._revision = None
        self._reviser = None
        self._replay = None

    def _step(self, tx: Transaction) -> bool:
        """Do the earliest piece of work. Returns whether there was any."""
        if undo.step(tx):
            self._forget()
            return True
        pending = changes.pending(tx)
        unrevised = [change for change in pending if change.records_at < change.until]
        self._seconds_left = sum(change.until - change.records_at for change in unrevised)
        self._seconds_left += sum(change.until - change.derived_at for change in pending)
        self._most_seconds_left = max(self._most_seconds_left, self._seconds_left)
        if self._limit and self._limit.spans != _spans(pending):  # something else has changed too
            self._limit = self._reviser = self._replay = None
        if unrevised:
            first = min(unrevised, key=lambda change: change.records_at)
            self._revise(tx, first.records_at, first.until)
        elif pending:
            first = min(pending, key=lambda change: change.derived_at)
            self._predict(tx, first.derived_at, first.until)
        else:
            self._forget()
        return bool(pending)

    def _revise(self, tx: Transaction, start: int, until: int) -> None:
        if self._reviser is None or self._reviser.position != start:
            self._reviser = Reviser(self._station, tx, start, self._limit.channels if self._limit else None)
        record_until = math.inf
        if daemon_is_running(self._database.path):  # it records what comes after its own position
            record_until = catalog.state(tx).recorded_until or 0
        self.revised += self._reviser.step(tx, until, record_until)
        if self._limit:
            self._limit.altered.update(self._reviser.altered)
        changes.advance(tx, "records_at", self._reviser.position)
        self._replay = None

    def _predict(self, tx: Transaction, since: int, until: int) -> None:
        """Remake the derived series of whole days, whose totals run through them, or clear days with no records."""
        start = self._station.calendar.start_of(since, "day")
        next_record = records.first_after(tx, start)
        empty_until = until if next_record is None else min(next_record - 1, until)
        empty_days_end = self._station.calendar.start_of(empty_until, "day")
        if empty_days_end > start:
            self._clear_days(tx, start, empty_days_end)
        else:
            self._predict_days(tx, start, until)

    def _clear_days(self, tx: Transaction, start: int, end: int) -> None:
        collector_days = derived.read(tx, "days", self._station.over().collectors, start, end, ["q"])
        if len(collector_days.time) or len(derived.read(tx, "sky_days", [derived.SKY], start, end).time):
            self._extend_to_later_days(tx, end)
        for kind in derived.KINDS:
            derived.replace(tx, kind, start, end, series={})
        overview.replace(tx, start, end, edges=np.zeros(0, np.int64), means={})
        changes.advance(tx, "derived_at", end)

    @staticmethod
    def _extend_to_later_days(tx: Transaction, end: int) -> None:
        """Have the days remade whose clear sky or collectors have learnt from the one that ends at `end`."""
        newest = max(channel.last_record or 0 for channel in catalog.channels(tx).values())
        changes.extend(tx, end, min(end + (MEMORY_DAYS + 1) * DAY_S, newest))

    def _predict_days(self, tx: Transaction, start: int, until: int) -> None:
        if self._replay is None or self._replay.position != start:
            scope = EVERYTHING  # where an older release has predicted, since its series must not be mixed with ours
            if self._limit and hour_sums.are_complete(tx, start, until):
                scope = scope_of(self._station, self._limit.altered)
            self._replay = _Replay(self._station, tx, start - WARM_UP, scope)
            self._replay.advance(tx, start)
        end = self._replay.end_of_days(tx, until)
        if self._replay.advance(tx, end):
            self._extend_to_later_days(tx, end)
        changes.advance(tx, "derived_at", end)
        recorded_until = catalog.state(tx).recorded_until
        if recorded_until is not None and recorded_until <= end + DAY_S:  # a daemon may hold this day in memory
            catalog.revise(tx)


class _Replay:
    """Feeds stored records to a predictor in the order of time, with their samples if a collector needs those."""

    def __init__(self, station: Station, tx: Transaction, start: int, scope: Scope) -> None:
        self.position = start  # how far it has come
        self._predictor = Predictor(station, scope)
        self._pipeline = Pipeline(station, tx, start)
        self._calendar = station.calendar
        collectors = [one for version in station.versions(start) for one in version.station.collectors.values()]
        self._sampled: set[str] = set()  # the channels whose samples are read
        if scope.collectors and any(collector.needs_samples for collector in collectors):
            names = {name for collector in collectors for name in collector.channels}
            self._sampled = Dependence(station, catalog.calibrations(tx)).needed_for(names)

    def end_of_days(self, tx: Transaction, until: int) -> int:
        """Find the midnight that ends the next step: a chunk of days, or one day where samples are read."""
        start = self.position
        chunk_end = records.bulk_chunk_end(tx, start, start + _MOST_DAYS * DAY_S)
        end = min(self._calendar.start_of(chunk_end, "day"), self._calendar.next_edge(until - 1, "day"))
        if end <= start or (self._sampled and _has_samples(tx, start, end)):
            return self._calendar.next_edge(start, "day")
        return end

    def advance(self, tx: Transaction, until: int) -> bool:
        """Go on to `until` in chunks of whole hours. Returns whether later days would learn otherwise."""
        later_days_are_stale = False
        while self.position < until:
            start = self.position
            end = records.bulk_chunk_end(tx, start, until)
            readings = {}
            if self._sampled and _has_samples(tx, start, end):
                whole_hours = self._calendar.start_of(end_of_samples(tx, self._calendar, start, end), "hour")
                end = min(max(whole_hours, self._calendar.next_edge(start, "hour")), until)
                readings = self._pipeline.readings(joined_samples(tx, start, end), self._sampled)
            elif end < until:
                end = min(self._calendar.next_edge(end - 1, "hour"), until)
            self._predictor.advance(tx, start, end, readings)
            later_days_are_stale |= self._predictor.later_days_are_stale
            self.position = end
        return later_days_are_stale


def _has_samples(tx: Transaction, start: int, end: int) -> bool:
    first_ms = samples.first_after(tx, start * MS_PER_S)
    return first_ms is not None and first_ms <= end * MS_PER_S
