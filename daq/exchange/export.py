"""The rows and columns of an export, a chunk at a time, whatever the file format."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np

from daq.analysis.days import daylight_coverage, sky_totals
from daq.collectors.base import POWERS
from daq.common.aggregate import STATS_FIELDS, WHOLE_MEAN
from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S, MS_PER_S
from daq.common.errors import InputError
from daq.common.flags import Flag
from daq.common.series import Readings
from daq.exchange.columns import DATED_ROWS, SKY_FIELDS, chosen_columns, columns_of, parse_rows
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.prediction.totals import collector_totals
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import catalog, derived, grid, records, samples, versions
from daq.store.database import Transaction
from daq.store.derived import SKY
from daq.store.source import Source

_STEPS_AT_ONCE = 5000
_MEANS_AT_ONCE = 100_000  # of all channels together
_LONG_STEP_S = 600  # of which a month has about so many
_REPEATS = 256  # rows that one time may have, as when the clock has stepped back
_FARTHEST_S = 2**40  # from 1970; it stands for an open end of the span

_Values = dict[tuple[str, str], Floats]  # columns, by series and field


class Chunk(NamedTuple):
    """Holds some consecutive rows of an export."""

    time_ms: Ints  # of each row's end
    values: Sequence[Floats]  # by column
    progress: float  # of the whole export, from 0 to 1


class _Derived(NamedTuple):
    """Names the derived series that an export takes from one table."""

    table: str
    names: list[str]
    fields: tuple[str, ...]


def keys_of_times(time_ms: Ints) -> Ints:
    """Give each of these sorted times a key of its own, also where they repeat."""
    repeat: Ints = np.arange(len(time_ms)) - np.searchsorted(time_ms, time_ms)
    return time_ms * _REPEATS + np.minimum(repeat, _REPEATS - 1)


def times_of_keys(keys: Ints) -> Ints:
    """Undo `keys_of_times`."""
    return keys // _REPEATS


class Export:
    """Gives a station's rows in (start, end] as `Chunk`s, when it is iterated over.

    The arguments are the options of `daq export`. It reads in short transactions, so it neither waits for the
    daemon nor holds it up.
    """

    def __init__(
        self,
        database: Source,
        station: Station,
        every: str = "record",
        start: float = -math.inf,
        end: float = math.inf,
        channels: Sequence[str] = (),
        stats: bool = False,
        raw: bool = False,
        undated: bool = False,
    ) -> None:
        every, self._step_s = parse_rows(every)
        if every == "sample" and station.server:
            raise InputError("Samples are not published. Export records, or run this on the station.")
        with database.reading() as tx:
            today = versions.dated(tx, station)
        station = today.over(start, end)
        self._database = database
        self._station = station
        self._start = max(start, -_FARTHEST_S)
        self._end = min(end, _FARTHEST_S)
        self._stats = stats
        self._raw = raw
        self._undated = undated
        self.every = every
        self.site = station.site
        self.calendar = station.calendar
        with database.reading() as tx:
            known = catalog.all_channels(tx, station)
            self._channels = self._usual_channels(tx, known, listed=today.channels)
            self.has_fractions = every == "sample" and samples.has_fractions(tx)  # of a second, in its times
        if any(name not in known for name in channels):
            self.columns = chosen_columns(columns_of(station, known, every, True, raw), channels, stats)
            self._channels = {column.series: known[column.series] for column in self.columns if column.series in known}
            self._stats = any(column.field in STATS_FIELDS for column in self.columns)
        else:
            self._channels = {name: known[name] for name in channels} or self._channels
            self.columns = columns_of(station, self._channels, every, stats, raw)
        for name, count in Counter(column.name for column in self.columns).items():
            if count > 1:
                raise InputError(f"Channel {name} has the name of a computed column. Leave it out with --channels.")

    def _usual_channels(
        self, tx: Transaction, known: dict[str, Channel], listed: Collection[str]
    ) -> dict[str, Channel]:
        """Take the station file's channels, and any former ones with records in the span."""
        stored = catalog.channels(tx)

        def has_records(name: str) -> bool:
            first, last = stored[name].first_record, stored[name].last_record
            if first is None or last is None:
                return False
            return first - HOUR_S <= self._end and last > self._start  # the first may begin an hour before its stamp

        return {name: known[name] for name in known if name in listed or has_records(name)}

    def __iter__(self) -> Iterator[Chunk]:
        """Give the chunks. The next one is read in another thread while the caller writes this one."""
        chunks = self._chunks()
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(next, chunks, None)
            while chunk := coming.result():
                coming = reader.submit(next, chunks, None)
                yield chunk

    def _chunks(self) -> Iterator[Chunk]:
        if self.every == "sample" and self._undated:
            yield from self._undated_samples()
        elif self.every == "sample":
            yield from self._samples()
        elif self.every == "record":
            yield from self._records()
        elif self._step_s:
            yield from self._steps(self._step_s)
        else:
            yield from self._periods()

    def _chunk(self, time_ms: Ints, values: _Values, progress: float) -> Chunk:
        absent = np.full(len(time_ms), np.nan)
        return Chunk(time_ms, [values.get((column.series, column.field), absent) for column in self.columns], progress)

    def _stored_span(self, start: int, end: int) -> tuple[int, int] | None:
        """Narrow a span down to the records in it. Gives None if there are none."""
        with self._database.reading() as tx:
            stored = records.span(tx, start, end)
        if not stored:
            return None
        first, last = stored
        return max(start, first), last

    def _derived(self) -> list[_Derived]:
        if self.every in DATED_ROWS:
            return [_Derived("sky", [SKY], ("ghi_clear",))]
        return [_Derived("sky", [SKY], SKY_FIELDS), _Derived("records", list(self._station.collectors), POWERS)]

    # Records

    def _records(self) -> Iterator[Chunk]:
        span = self._stored_span(math.floor(self._start), math.floor(self._end))
        if span is None:
            return
        first, last = span
        fields = ("value", *STATS_FIELDS) if self._stats else ("value",)
        for start, end in records.chunks(self._database, first, last, len(fields)):
            with self._database.reading() as tx:
                table = records.read(tx, start, end, self._channels, fields)
                values = dict(table.columns)
                values[SKY, "duration"] = table.duration.astype(float)
                for series in self._derived():
                    values |= derived.read(tx, series.table, series.names, start, end, series.fields).aligned_to(table)
            yield self._chunk(table.time * MS_PER_S, values, (end - first) / (last - first))

    # Hours, days and months

    def _periods(self) -> Iterator[Chunk]:
        span = self._stored_span(*self._widen(self._start, self._end))
        if span is None:
            return
        calendar = self.calendar
        first, last = self._widen(*span)
        for start, end in calendar.spans(first, last, "month"):
            edges = calendar.edges(start, end, self.every)
            length_s = np.diff(edges)
            if self.every == "month":  # coverage is of the whole month, also where only a part is asked for
                length_s[0] = calendar.next_edge(start, "month") - calendar.start_of(start, "month")
            yield from self._in_parts(edges, length_s, first, last)

    def _steps(self, step_s: int) -> Iterator[Chunk]:
        span = self._stored_span(*self._widen(self._start, self._end))
        if span is None:
            return
        first, last = max(span[0], self._start), min(span[1], self._end)
        for start, end in self.calendar.spans(*self._widen(*span), "month" if step_s >= _LONG_STEP_S else "day"):
            all_edges = self.calendar.steps(start, end, step_s)
            wanted = np.flatnonzero((all_edges[1:] > first) & (all_edges[:-1] < last))
            if len(wanted) > 0:
                edges = all_edges[wanted[0] : wanted[-1] + 2]
                yield from self._in_parts(edges, np.diff(edges), first, last)

    def _in_parts(self, edges: Ints, length_s: Ints, first: float, last: float) -> Iterator[Chunk]:
        """Give the rows between `edges`, the fewer at a time the wider they are. All rows span `first` to `last`."""
        at_once = min(math.ceil(_MEANS_AT_ONCE / max(len(self._channels), 1)), _STEPS_AT_ONCE)
        for row in range(0, len(length_s), at_once):
            some = edges[row : row + at_once + 1]
            progress = min((some[-1] - first) / max(last - first, 1), 1)
            yield self._chunk(some[1:] * MS_PER_S, self._totals(some, length_s[row : row + at_once]), progress)

    def _widen(self, start: float, end: float) -> tuple[int, int]:
        """Widen a span to whole hours for hourly rows, and else to whole days. An open end stays open."""
        period = "hour" if self.every == "hour" else "day"
        if start > -_FARTHEST_S:
            start = self.calendar.start_of(math.floor(start), period)
        if end < _FARTHEST_S:
            end = self.calendar.next_edge(math.ceil(end) - 1, period)
        return int(start), int(end)

    def _totals(self, edges: Ints, length_s: Ints) -> _Values:
        station = self._station
        derived_keys: list[tuple[str, str]] = []
        for series in self._derived():
            derived_keys += list(product(series.names, series.fields))
        totals = {}  # by series, then by field
        with self._database.reading() as tx:
            found = grid.aggregates(tx, edges, [*self._channels, *derived_keys], STATS_FIELDS if self._stats else ())
            if self.every in DATED_ROWS:
                for name in station.collectors:
                    totals[name] = collector_totals(tx, station, name, edges, length_s)
                totals[SKY] = sky_totals(tx, station, edges)
                beside_measured = totals[SKY]["ghi_clear_sum"]
                whole = found[SKY, "ghi_clear"].irradiation
                totals[SKY]["ghi_clear_sum"] = np.where(np.isnan(beside_measured), whole, beside_measured)
            daylight = self._daylight_coverage(tx, edges)

        values = {key: found[key].mean for key in derived_keys} | daylight
        for name, columns in totals.items():
            for field, column in columns.items():
                values[name, field] = column
        for name in self._channels:
            aggregate = found[name]
            values[name, "value"] = aggregate.mean
            values[name, "sum"] = aggregate.irradiation
            values[name, "coverage"] = aggregate.seconds / length_s
            if not self._stats:
                continue
            for field, column in aggregate.stats().items():
                values[name, field] = column
            if self.every in DATED_ROWS:
                is_partial = (aggregate.seconds > 0) & (aggregate.seconds < WHOLE_MEAN * length_s)
                flags = values[name, "flags"].astype(np.int64)
                values[name, "flags"] = np.where(is_partial, flags | Flag.PARTIAL, flags).astype(float)
        return values

    def _daylight_coverage(self, tx: Transaction, edges: Ints) -> _Values:
        keys: dict[grid.Key, tuple[str, str]] = {}
        for column in self.columns:
            if column.field == "daylight_coverage":
                keys[column.series] = column.series, column.field
            elif column.field == "q_daylight_coverage":
                keys[column.series, "power"] = column.series, column.field
        if not keys:
            return {}
        return {keys[key]: share for key, share in daylight_coverage(tx, self._station, list(keys), edges).items()}

    # Samples

    def _samples(self) -> Iterator[Chunk]:
        start_ms = round(self._start * MS_PER_S)
        end_ms = round(self._end * MS_PER_S)
        # The quality checks are given the samples before the span too, so that the flags are those of the daemon.
        position_ms = start_ms - quality.memory(self._station) * MS_PER_S
        with self._database.reading() as tx:
            pipeline = Pipeline(self._station, tx, position_ms // MS_PER_S)
            first_ms = max(start_ms, samples.first_after(tx, position_ms) or start_ms)
            last_ms = min(end_ms, samples.newest(tx) or start_ms)
        while position_ms < last_ms:
            with self._database.reading() as tx:
                next_ms = samples.first_after(tx, position_ms)
                if next_ms is None or next_ms > last_ms:
                    return
                until_ms = min(samples.end_of_hour(next_ms), last_ms)
                scans = samples.read(tx, position_ms, until_ms)
            readings = self._exported(pipeline.readings(scans))
            position_ms = until_ms
            if readings and until_ms > start_ms:
                progress = (until_ms - first_ms) / max(last_ms - first_ms, 1)
                yield self._sample_rows(readings, start_ms, progress)

    def _undated_samples(self) -> Iterator[Chunk]:
        position_ms = -_FARTHEST_S * MS_PER_S
        calibrator = Pipeline(self._station).calibrator
        while True:
            with self._database.reading() as tx:
                scans = samples.read_undated(tx, position_ms)
            if not scans:
                return
            if readings := self._exported(calibrator.readings(scans)):
                yield self._sample_rows(readings, position_ms, progress=0)
            position_ms = max(int(device_scans.time_ms[-1]) for device_scans in scans)

    def _exported(self, readings: dict[str, Readings]) -> dict[str, Readings]:
        return {name: readings[name] for name in readings if name in self._channels}

    def _sample_rows(self, readings: dict[str, Readings], after_ms: int, progress: float) -> Chunk:
        """Set the channels' samples after `after_ms` side by side, with a row for each time that any of them has."""
        keys = {name: keys_of_times(channel.time_ms) for name, channel in readings.items()}
        row_keys = np.unique(np.concatenate(list(keys.values())))
        time_ms = times_of_keys(row_keys)
        is_wanted = time_ms > after_ms
        values = {}
        for name, channel in readings.items():
            rows = np.searchsorted(row_keys, keys[name])
            fields = {"value": channel.raw if self._raw else channel.usable, "flags": channel.flags}
            for field, column in fields.items():
                cells = np.full(len(row_keys), np.nan)
                cells[rows] = column
                values[name, field] = cells[is_wanted]
        return self._chunk(time_ms[is_wanted], values, progress)
