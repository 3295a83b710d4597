"""Brings records and derived series up to date after the past has changed, in short transactions."""

import math
import time
from collections.abc import Callable

import numpy as np

from daq.history.revise import Reviser
from daq.models.learning import MEMORY
from daq.pipeline.readings import Pipeline
from daq.prediction.air import WATER_WINDOW
from daq.prediction.predictor import WARM_UP, Predictor
from daq.station.station import Station
from daq.store import catalog, changes, derived, overview, records, samples
from daq.store.database import Database, Transaction
from daq.store.lock import daemon_is_running

_LONGEST_TRANSACTION = 0.2  # s, after which no further step is begun
_PAUSE = 0.06  # s between transactions, in which a waiting daemon gets its turn


def mark_changed(tx: Transaction, station: Station, start: float, end: float, records_too: bool = True) -> None:
    """Enter (start, end] as changed. Without `records_too`, only the derived series must follow."""
    stored = [channel for channel in catalog.channels(tx).values() if channel.last_record is not None]
    first = [*(channel.first_record for channel in stored), (samples.first_after(tx, -(2**60)) or math.inf) / 1000]
    last = [*(channel.last_record for channel in stored), (samples.newest(tx) or -math.inf) / 1000]
    longest = catalog.state(tx).longest_record
    start = max(start, min(filter(None, first)) - max(longest, 1))
    end = min(end + max(longest, WATER_WINDOW + WARM_UP), max(filter(None, last)))
    if start < end:
        calendar = station.calendar
        changes.add(tx, calendar.start_of(start, "hour"), calendar.next_edge(math.ceil(end) - 1, "hour"), records_too)


class Recomputer:
    """Works through the pending changes. Hold the history lock while it does."""

    def __init__(self, database: Database, station: Station) -> None:
        self._database, self._station, self._calendar = database, station, station.calendar
        self._reviser: Reviser | None = None
        self._predictor: Predictor | None = None
        self._predicted_until = 0
        self._needs_samples = any(collector.needs_samples for collector in station.collectors.values())
        self.revised = 0  # records
        self._left = self._most = 0  # s of history

    def finish(self, progress: Callable[[float], None] = lambda _: None) -> None:
        while self.work():
            progress(1 - self._left / max(self._most, 1))
            make_way(self._database)

    def work(self) -> bool:
        """One transaction's worth. True if more may be left."""
        deadline = time.monotonic() + _LONGEST_TRANSACTION
        try:
            with self._database.writing() as tx:
                while (more := self._step(tx)) and time.monotonic() < deadline:
                    pass
        except BaseException:
            self._reviser = self._predictor = None
            raise
        return more

    def _step(self, tx: Transaction) -> bool:
        pending = changes.pending(tx)
        self._left = sum(max(c.until - c.records_at, 0) + c.until - c.derived_at for c in pending)
        self._most = max(self._most, self._left)
        if unrevised := [change for change in pending if change.records_at < change.until]:
            first = min(unrevised, key=lambda change: change.records_at)
            self._revise(tx, first.records_at, first.until)
        elif pending:
            first = min(pending, key=lambda change: change.derived_at)
            self._predict(tx, first.derived_at, first.until)
        else:
            self._reviser = self._predictor = None
        return bool(pending)

    def _revise(self, tx: Transaction, start: int, until: int) -> None:
        if not self._reviser or self._reviser.position != start:
            self._reviser = Reviser(self._station, tx, start)
        # A running daemon records what comes after its own position.
        is_running = daemon_is_running(self._database.path)
        record_until = (catalog.state(tx).recorded_until or 0) if is_running else math.inf
        self.revised += self._reviser.step(tx, until, record_until)
        changes.advance(tx, "records_at", self._reviser.position)
        self._predictor = None

    def _predict(self, tx: Transaction, since: int, until: int) -> None:
        """One day, in one transaction, since its totals run through it."""
        calendar = self._calendar
        start = calendar.start_of(since, "day")
        following = records.first_after(tx, start)
        if (resume := calendar.start_of(min(following - 1, until) if following else until, "day")) > start:
            for kind in derived.KINDS:
                derived.replace(tx, kind, start, resume, {})
            overview.replace(tx, start, resume, np.zeros(0, np.int64), {})
            changes.advance(tx, "derived_at", resume)
            return
        end = calendar.next_edge(start, "day")
        if not self._predictor or self._predicted_until != start:
            self._predictor = Predictor(self._station)
            self._pipeline = Pipeline(self._station, tx, start - WARM_UP)
            self._follow(tx, start - WARM_UP, start)
        self._follow(tx, start, end)
        self._predictor.store_totals(tx)
        self._predicted_until = end
        if self._predictor.has_learned:
            newest = max(channel.last_record or 0 for channel in catalog.channels(tx).values())
            changes.extend(tx, end, min(end + (MEMORY + 1) * 86400, newest))
        changes.advance(tx, "derived_at", end)
        if end + 86400 >= (catalog.state(tx).recorded_until or math.inf):
            catalog.revise(tx)

    def _follow(self, tx: Transaction, start: int, end: int) -> None:
        assert self._predictor
        while start < end:
            edge, readings = records.chunk_end(tx, start, end), {}
            if self._needs_samples and (samples.first_after(tx, start * 1000) or math.inf) <= edge * 1000:
                edge = min(self._calendar.next_edge(start, "hour"), end)
                readings = self._pipeline.readings(samples.read(tx, start * 1000, edge * 1000))
            elif edge < end:
                edge = min(self._calendar.next_edge(edge - 1, "hour"), end)
            self._predictor.advance(tx, start, edge, readings)
            start = edge


def make_way(database: Database) -> None:
    """Call between the transactions of long work."""
    if daemon_is_running(database.path):
        time.sleep(_PAUSE)
