"""A logger's file into the database, through the same calibration, flags and predictions as live data."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_MS
from daq.common.series import Layout, Scans
from daq.exchange.mapping import map_columns
from daq.exchange.own_format import OwnStatistics
from daq.history.merge import Merge
from daq.history.recompute import make_way, mark_changed
from daq.history.revise import Reviser
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.station.calendar import Calendar
from daq.station.station import Station
from daq.store import catalog
from daq.store.database import Database, Transaction
from drivers.common.base import Fault
from drivers.common.tables.pace import Paced, paced
from drivers.common.tables.reader import ReadOptions, TableReader
from drivers.common.tables.source import TableError

_LONGEST = 32 * 86400  # s that a record may last


@dataclass(frozen=True, kw_only=True)
class ImportOptions(ReadOptions):
    pairs: Sequence[tuple[str, str]] = ()  # columns and channels
    units: Mapping[str, str] = field(default_factory=dict)  # by channel
    stamps: str | None = None
    interval: float | None = None
    calibrated: bool = False
    replace: bool = False
    dry_run: bool = False


class Import:
    """Creating it reads the header. Nothing is stored before `run` has read and understood the whole file."""

    def __init__(self, station: Station, file: Path, options: ImportOptions) -> None:
        self.station, self.file, self.options = station, file, options
        self.reader = TableReader(file, options)
        self.mapped = map_columns(station, self.reader.shape, options.pairs, options.units, options.calibrated)
        self._own = OwnStatistics(self.reader.shape, self.mapped if options.calibrated else [])
        self.merge = Merge(options.replace, options.dry_run)
        self.kinds = Counter[tuple[str, int]]()  # rows, by "samples" or "records" and interval in ms
        self.rejected = Counter[str]()
        self.first, self.last = math.inf, -math.inf
        self.dated_calibrations: list[str] = []  # channels whose history overrides the station file

    def run(self, database: Database, now: float) -> Iterator[float]:
        """Gives the share done. The derived series are left to a `Recomputer`."""
        wanted = [entry.column for entry in self.mapped] + self._own.columns
        codes = [entry.codes for entry in self.mapped] + [()] * len(self._own.columns)
        folder = database.path.parent  # the system's temporary folder may be in memory
        with TemporaryFile(dir=None if self.options.dry_run else folder) as spool:
            for share in self.reader.load(spool, wanted, codes, now, self.station.site.timezone):
                yield 0.4 * share
            self._pipeline: Pipeline | None = None
            given = round((self.options.interval or 0) * 1000)
            fallback = self.station.site.record_interval * 1000
            for rows in paced(self.reader.windows(), given, fallback):
                with database.reading() if self.options.dry_run else database.writing() as tx:
                    self._store(tx, rows)
                make_way(database)
                yield 0.4 + 0.6 * self.kinds.total() / self.reader.rows
        with database.reading() as tx:
            histories = catalog.calibrations(tx)
        for channel in (entry.channel for entry in self.mapped if not self.options.calibrated):
            history = histories.get(channel.name, [])
            ends = [since for since, _ in history[1:]] + [math.inf]
            held = (
                old
                for (since, old), end in zip(history, ends, strict=False)
                if since < self.last and end > max(self.first, since)
            )
            if any((old.sensor, old.gain, old.offset) != (channel.sensor, 1, 0) for old in held):
                self.dated_calibrations.append(channel.name)

    def _spans(self, rows: Paced) -> tuple[Ints, Ints]:
        """Each row's end and duration, in ms."""
        if not self.reader.has_clock:  # a date stands for its whole day
            calendar = Calendar(self.reader.zone or self.station.site.timezone)
            period = "month" if self.reader.is_monthly else "day"
            ends = np.array([calendar.next_edge(time / 1000, period) * 1000 for time in rows.time.tolist()])
            return ends, ends - rows.time
        stated = self._own.duration(rows.values[:, len(self.mapped) :])
        duration = np.where(stated > 0, stated * 1000, rows.after if self.options.stamps == "start" else rows.before)
        duration = duration.astype(np.int64)
        return rows.time + duration * (self.options.stamps == "start"), duration

    def _store(self, tx: Transaction, rows: Paced) -> None:
        end, duration = self._spans(rows)
        if duration.max() > _LONGEST * 1000:
            raise TableError("Its rows are more than a month apart. Say how long each lasts with --interval.")
        interval = rows.interval if self.reader.has_clock and not self._own.states_duration else duration
        is_sample = (interval < 900 * self.station.site.record_interval) & ~self._own.are_records
        values = rows.values[:, : len(self.mapped)].copy()
        for index, entry in enumerate(self.mapped):
            values[:, index] = values[:, index] * entry.prepare.gain + entry.prepare.offset
            values[:, index] /= duration / 1000 if entry.is_total else 1
        start = float((end - duration).min()) / 1000
        stop = float(end.max()) / 1000
        if not self._pipeline:
            self._pipeline = Reviser(self.station, tx, self.station.calendar.start_of(start, "hour")).pipeline
            self._calibrators = Pipeline(self.station, tx).calibrator, Pipeline(self.station, tx).calibrator
        if is_sample.any() and self._store_samples(tx, end[is_sample], interval[is_sample], values[is_sample]):
            mark_changed(tx, self.station, start, stop)
        if (own := ~is_sample).any() and self._store_records(
            tx, end[own], duration[own], values[own], rows.values[own]
        ):
            mark_changed(tx, self.station, start, stop, records_too=False)
        self.first = min(self.first, start)
        self.last = max(self.last, stop)
        for kind, chosen in (("samples", is_sample), ("records", own)):
            self.kinds.update(
                {
                    (kind, int(ms)): int(n)
                    for ms, n in zip(*np.unique(interval[chosen], return_counts=True), strict=True)
                }
            )

    def _scans(self, time: Ints, interval: Ints, values: Floats) -> Iterator[Scans]:
        columns = tuple((entry.channel.name, entry.unit) for entry in self.mapped)
        faults = (np.isnan(values) * Fault.NO_VALUE).astype(np.uint8)
        for each in np.unique(interval).tolist():
            rows = interval == each
            yield Scans(Layout("", each, columns), time[rows], values[rows], faults[rows])

    def _store_samples(self, tx: Transaction, time: Ints, interval: Ints, values: Floats) -> bool:
        cuts = np.flatnonzero(np.diff((time - 1) // HOUR_MS)) + 1
        hours = zip(*(np.split(column, cuts) for column in (time, interval, values)), strict=True)
        return any([self.merge.samples(tx, self._calibrators, part) for hour in hours for part in self._scans(*hour)])  # noqa: C419

    def _store_records(self, tx: Transaction, end: Ints, duration: Ints, values: Floats, cells: Floats) -> bool:
        assert self._pipeline
        seconds = (end + 500) // 1000
        duration = np.maximum(seconds - (end - duration + 500) // 1000, 1)
        rows = np.diff(seconds, prepend=seconds[0] - 1) > 0
        new = self._pipeline.records(self._scans(seconds[rows] * 1000, duration[rows] * 1000, values[rows]))
        quality.compare_components(self.station, new)
        self._own.restore(new, cells[rows, len(self.mapped) :])
        self.rejected.update({name: int((part.flags & 1).sum()) for name, part in new.items()})
        return self.merge.records(tx, new)
