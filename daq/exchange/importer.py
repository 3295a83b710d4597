"""A logger's file into the database, through the same calibration, flags and predictions as live data."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import DAY_S, HOUR_MS, MS_PER_S
from daq.common.flags import Flag
from daq.common.series import Layout, Scans
from daq.exchange.mapping import map_columns
from daq.exchange.own_format import ExportedStatistics
from daq.exchange.plausibility import Preview
from daq.history.admission import Admission
from daq.history.merge import Merge
from daq.history.recompute import make_way, mark_changed
from daq.history.revise import Reviser
from daq.history.undo import IMPORTED
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.station.calendar import Calendar
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import catalog, imports, versions
from daq.store.database import Database, Transaction
from drivers.common.base import Fault
from drivers.common.tables.errors import TableError
from drivers.common.tables.intervals import LONGEST_RECORD_S, SpacedRows, with_intervals
from drivers.common.tables.reader import ReadOptions, Timing
from drivers.common.tables.whole_file import LoadedTable, TableFile

_READING_SHARE = 0.4  # of the work; the rest is storing
_STAMP_SHARES = {"start": 0, "instant": 0.5, "end": 1}  # where in its interval a stamp lies
_USUAL_MONTH_S = 30.4 * DAY_S
_LONGEST_SAMPLE = 0.9  # record intervals


@dataclass(frozen=True, kw_only=True)
class ImportOptions(ReadOptions):
    """The options of `daq import`."""

    pairs: Sequence[tuple[str, str]] = ()  # columns and channels
    units: Mapping[str, str] = field(default_factory=dict)  # by channel
    stamps: str | None = None  # "start" or "end" of their intervals, or "instant"
    interval: float | None = None
    calibrated: bool = False
    replace: bool = False
    dry_run: bool = False


class RowKind(NamedTuple):
    """What rows were stored as."""

    name: str  # "samples" or "records"
    interval_ms: int


@dataclass
class Outcome:
    """What an import found in its file, and what it did with that."""

    table: LoadedTable
    merge: Merge
    preview: Preview
    rows: Counter[RowKind] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)  # records, by channel
    start: float = math.inf  # of the first row
    end: float = -math.inf  # of the last
    dated_calibrations: list[str] = field(default_factory=list)  # channels whose history overrides the station file
    older_versions: list[tuple[float, float, str]] = field(default_factory=list)  # see `Admission.older_versions`


class Import:
    """The import of one file. Creating it reads the header, and `run` stores nothing before it has read all rows."""

    def __init__(self, station: Station, path: Path, options: ImportOptions) -> None:
        self.station = station
        self.path = path
        self.file = TableFile(path, options)
        stamps, interval = options.stamps or self.file.stamps, options.interval or self.file.interval
        self.options = replace(options, stamps=stamps, interval=interval)
        self.mapped = map_columns(
            station, self.file.shape, options.pairs, options.units, options.calibrated, options.insist
        )
        self.statistics = ExportedStatistics(self.file.shape, self.mapped, options.calibrated)

    def run(self, database: Database, now: float, advance: Callable[[float], None]) -> Outcome:
        """Store the file's rows, and tell `advance` the share done. The derived series are left to a `Recomputer`."""
        wanted = [entry.column for entry in self.mapped] + self.statistics.columns
        # The system's temporary folder may be in memory, but a dry run writes nothing beside the database.
        folder = None if self.options.dry_run else database.path.parent
        with TemporaryFile(dir=folder) as scratch:
            zone = self.station.site.timezone
            table = self.file.load(wanted, scratch, now, zone, lambda share: advance(_READING_SHARE * share))
            preview = self._preview(table)
            if not self.options.insist:
                preview.refuse_misread()
            outcome = Outcome(table, Merge(self.options.replace, self.options.dry_run), preview)
            self._store(database, outcome, now, lambda share: advance(_READING_SHARE + (1 - _READING_SHARE) * share))
        if not self.options.calibrated:
            with database.reading() as tx:
                histories = catalog.calibrations(tx)
            for entry in self.mapped:
                if _is_overridden(entry.channel, histories.get(entry.channel.name, []), outcome.start, outcome.end):
                    outcome.dated_calibrations.append(entry.channel.name)
        return outcome

    def _preview(self, table: LoadedTable) -> Preview:
        stamp_share, interval_s = _STAMP_SHARES[self.options.stamps or "end"], self.options.interval
        if not table.timing.has_clock:
            stamp_share, interval_s = 0, _USUAL_MONTH_S if table.timing.is_monthly else DAY_S
        return Preview(self.station, self.mapped, table.preview(), table.row_count, stamp_share, interval_s)

    def _store(self, database: Database, outcome: Outcome, now: float, advance: Callable[[float], None]) -> None:
        """Store a window of rows in each transaction, and let the daemon write in between."""
        table = outcome.table
        windows = ((window.time_ms, window.values) for window in table.windows())
        given_ms = round((self.options.interval or 0) * MS_PER_S)
        fallback_ms = self.station.site.record_interval * MS_PER_S
        transaction = database.reading if self.options.dry_run else database.writing
        with database.reading() as tx:
            admission = Admission(tx, self.station, [entry.channel.name for entry in self.mapped], now)
        writer = None
        for spaced in with_intervals(windows, given_ms, fallback_ms):
            rows = self._prepare(spaced, table.timing)
            outcome.start = min(outcome.start, rows.start)
            outcome.end = max(outcome.end, rows.end)
            with transaction() as tx:
                if not self.options.dry_run:
                    self._enter(tx, outcome, now)
                    if admission.admit(tx, rows.start, rows.end) and writer:
                        writer.refresh(tx)
                if writer is None:
                    writer = _Writer(self, outcome, tx, rows.start)
                writer.store(tx, rows)
            make_way(database)
            advance(outcome.rows.total() / table.row_count)
        if writer:
            with database.reading() as tx:
                outcome.older_versions = admission.older_versions(tx, outcome.start, outcome.end)

    def _enter(self, tx: Transaction, outcome: Outcome, now: float) -> None:
        """Put this import on the list for `daq undo`, with the span that it has reached."""
        if outcome.merge.number is None:
            name = self.path.name.encode(errors="replace").decode()  # a file's name may hold bytes that are no text
            outcome.merge.number = imports.add(tx, name, outcome.start, outcome.end, now)
        else:
            imports.change(tx, outcome.merge.number, start=outcome.start, until=outcome.end)

    def _prepare(self, rows: SpacedRows, timing: Timing) -> "_Rows":
        """Give each row its span, and turn the file's numbers into the raw signals that are stored."""
        values, statistics = np.hsplit(rows.values.copy(), [len(self.mapped)])
        if timing.has_clock:
            end_ms, duration_ms = self._spans_of_stamps(rows, statistics)
        else:
            end_ms, duration_ms = self._spans_of_dates(rows, timing)
        if duration_ms.max() > LONGEST_RECORD_S * MS_PER_S:
            raise TableError("Its rows are more than a month apart. Say how long each lasts with --interval.")
        for index, entry in enumerate(self.mapped):
            values[:, index] = values[:, index] * entry.to_signal.gain + entry.to_signal.offset
            if entry.is_total:
                values[:, index] /= duration_ms / MS_PER_S
        is_spaced_by_logger = timing.has_clock and not self.statistics.states_duration
        interval_ms = rows.interval_ms if is_spaced_by_logger else duration_ms
        return _Rows(end_ms, duration_ms, interval_ms, values, statistics)

    def _spans_of_stamps(self, rows: SpacedRows, statistics: Floats) -> tuple[Ints, Ints]:
        """Give each row's end and duration, in ms."""
        if self.options.stamps == "instant":  # each reading stands for the time that is nearest to it
            is_sample = rows.interval_ms < _LONGEST_SAMPLE * MS_PER_S * self.station.site.record_interval
            before_ms, after_ms = rows.before_ms // 2, rows.after_ms - rows.after_ms // 2
            return np.where(is_sample, rows.time_ms, rows.time_ms + after_ms), before_ms + after_ms
        is_stamped_at_start = (self.file.shape.time.marks or self.options.stamps) == "start"
        spacing_ms = rows.after_ms if is_stamped_at_start else rows.before_ms
        stated = self.statistics.durations(statistics)
        duration_ms = np.where(stated > 0, stated * MS_PER_S, spacing_ms).astype(np.int64)
        end_ms = rows.time_ms + duration_ms if is_stamped_at_start else rows.time_ms
        return end_ms, duration_ms

    def _spans_of_dates(self, rows: SpacedRows, timing: Timing) -> tuple[Ints, Ints]:
        """Give each row's end and duration, in ms, where a date stands for its whole day or month."""
        calendar = Calendar(timing.zone or self.station.site.timezone)
        period = "month" if timing.is_monthly else "day"
        ends = [calendar.next_edge(time_ms / MS_PER_S, period) for time_ms in rows.time_ms.tolist()]
        end_ms = np.array(ends) * MS_PER_S
        return end_ms, end_ms - rows.time_ms


class _Rows(NamedTuple):
    """Rows that are ready to be stored."""

    end_ms: Ints
    duration_ms: Ints
    interval_ms: Ints  # at which the logger was writing
    values: Floats  # a raw signal for each mapped column
    statistics: Floats  # the further columns of our own exports

    @property
    def start(self) -> float:
        return float((self.end_ms - self.duration_ms).min()) / MS_PER_S

    @property
    def end(self) -> float:
        return float(self.end_ms.max()) / MS_PER_S

    def select(self, chosen: Bools | Ints) -> "_Rows":
        return _Rows._make(column[chosen] for column in self)


class _Writer:
    """Stores an import's rows from `start` on, by rising time, as samples or records. It counts them in `outcome`."""

    def __init__(self, job: Import, outcome: Outcome, tx: Transaction, start: float) -> None:
        station = versions.dated(tx, job.station)
        self._station = station
        self._statistics = job.statistics
        self._columns = tuple((entry.channel.name, entry.unit) for entry in job.mapped)
        self._outcome = outcome
        self._are_spot_readings = job.options.stamps == "instant"
        self._pipeline = Reviser(station, tx, station.calendar.start_of(start, "hour")).pipeline
        self._calibrators = Pipeline(station, tx).calibrator, Pipeline(station, tx).calibrator

    def refresh(self, tx: Transaction) -> None:
        """Take in the versions of the station that are stored now."""
        self._station = versions.dated(tx, self._station)
        self._pipeline.refresh(tx)

    def store(self, tx: Transaction, rows: _Rows) -> None:
        is_sample = rows.interval_ms < _LONGEST_SAMPLE * MS_PER_S * self._station.site.record_interval
        if self._statistics.are_records:
            is_sample[:] = False
        samples = rows.select(is_sample)
        records = rows.select(~is_sample)
        if len(samples.end_ms) and self._store_samples(tx, samples):
            mark_changed(tx, self._station, rows.start, rows.end)
        if len(records.end_ms) and self._store_records(tx, records):
            mark_changed(tx, self._station, rows.start, rows.end, records_too=False)
        self._count("samples", samples)
        self._count("records", records)

    def _count(self, name: str, rows: _Rows) -> None:
        intervals_ms, counts = np.unique(rows.interval_ms, return_counts=True)
        for interval_ms, count in zip(intervals_ms.tolist(), counts.tolist(), strict=True):
            self._outcome.rows[RowKind(name, int(interval_ms))] += count

    def _store_samples(self, tx: Transaction, rows: _Rows) -> bool:
        """Merge samples an hour at a time. Returns whether any was stored."""
        hour = (rows.end_ms - 1) // HOUR_MS  # a sample on the hour closes the hour before
        has_stored = False
        for indexes in np.split(np.arange(len(hour)), np.flatnonzero(np.diff(hour)) + 1):
            in_hour = rows.select(indexes)
            for scans in self._scans(in_hour.end_ms, in_hour.interval_ms, in_hour.values):
                if self._outcome.merge.samples(tx, self._calibrators, scans):
                    has_stored = True
        return has_stored

    def _store_records(self, tx: Transaction, rows: _Rows) -> bool:
        """Merge records, which begin and end on whole seconds. Returns whether any was stored."""
        is_first_in_its_second = np.diff(_whole_seconds(rows.end_ms), prepend=-np.inf) > 0
        rows = rows.select(is_first_in_its_second)
        end = _whole_seconds(rows.end_ms)
        duration = np.maximum(end - _whole_seconds(rows.end_ms - rows.duration_ms), 1)
        by_channel = self._pipeline.logger_records(self._scans(end * MS_PER_S, duration * MS_PER_S, rows.values))
        quality.compare_components(self._station, by_channel)
        self._statistics.restore(by_channel, rows.statistics)
        for name, records in by_channel.items():
            if self._are_spot_readings:
                records.flags |= Flag.SPOT
            self._outcome.rejected[name] += int(np.count_nonzero(records.flags & Flag.REJECTED))
        return self._outcome.merge.records(tx, by_channel)

    def _scans(self, time_ms: Ints, interval_ms: Ints, values: Floats) -> Iterator[Scans]:
        """Group rows by their interval."""
        faults = np.where(np.isnan(values), Fault.NO_VALUE, Fault.NONE).astype(np.uint8)
        for each_ms in np.unique(interval_ms).tolist():
            chosen = interval_ms == each_ms
            layout = Layout(device=IMPORTED, interval_ms=each_ms, columns=self._columns)
            yield Scans(layout, time_ms[chosen], values[chosen], faults[chosen])


def _whole_seconds(time_ms: Ints) -> Ints:
    return (time_ms + MS_PER_S // 2) // MS_PER_S


def _is_overridden(channel: Channel, history: catalog.History, start: float, end: float) -> bool:
    """Tell whether a dated calibration other than the station file's held at any time from `start` to `end`."""
    for index, (since, calibration) in enumerate(history):
        until = history[index + 1][0] if index + 1 < len(history) else math.inf
        held = since < end and until > max(start, since)
        differs = calibration.sensor != channel.sensor or calibration.gain != 1 or calibration.offset != 0
        if held and differs:
            return True
    return False
