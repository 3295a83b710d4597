"""The rows and columns of an export, a chunk at a time, whatever the file format."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from daq.analysis.days import sky_totals
from daq.collectors.base import POWERS
from daq.common.aggregate import STATS_FIELDS
from daq.common.arrays import Floats, Ints
from daq.common.errors import InputError
from daq.common.series import Readings
from daq.exchange.columns import SKY_FIELDS, columns_of
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store import catalog, derived, grid, records, samples
from daq.store.derived import SKY
from daq.store.source import Source
from drivers.common import schema

REPEATS = 256  # rows that one time may have

_EVER = 2**40  # s


class Chunk(NamedTuple):
    time: Ints  # Unix ms, at the end
    values: Sequence[Floats]  # by column
    progress: float  # 0 to 1


def distinct(time: Ints) -> Ints:
    """A key for each of these sorted times, also where they repeat. Divided by `REPEATS` it is the time again."""
    repeat: Ints = np.arange(len(time)) - np.searchsorted(time, time)
    return time * REPEATS + np.minimum(repeat, REPEATS - 1)


class Export:
    """Reads in short transactions, so it neither waits for the daemon nor holds it up."""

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
        self._database = database
        self._station = station
        self._stats = stats
        self._raw = raw
        self._undated, self.site = undated, station.site
        if every == "sample" and station.server:
            raise InputError("Samples are not published. Export records, or run this on the station.")
        self.every, self.calendar = every, station.calendar
        self._start, self._end = max(start, -_EVER), min(end, _EVER)
        with database.reading() as tx:
            known = catalog.all_channels(tx, station)
            stored = catalog.channels(tx)
            self.has_fractions = every == "sample" and samples.has_fractions(tx)
        for name in (name for name in channels if name not in known):
            raise InputError(f"There is no channel {schema.quoted(name)}. {schema.suggest(name, known)}")

        def has_records(name: str) -> bool:
            first, last = stored[name].first_record, stored[name].last_record
            return first is not None and last is not None and first - 3600 <= self._end and last > self._start

        names = dict.fromkeys(channels) or [name for name in known if name in station.channels or has_records(name)]
        self._channels = {name: known[name] for name in names}
        self.columns = list(columns_of(station, self._channels, every, stats, raw))
        for name, count in Counter(column.name for column in self.columns).items():
            if count > 1:
                raise InputError(f"Channel {name} has the name of a computed column. Leave it out with --channels.")

    def __iter__(self) -> Iterator[Chunk]:
        """The next chunk is read while the caller writes this one."""
        chunks = self._chunks()
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(next, chunks, None)
            while chunk := coming.result():
                coming = reader.submit(next, chunks, None)
                yield chunk

    def _chunks(self) -> Iterator[Chunk]:
        if self.every == "sample":
            yield from self._undated_samples() if self._undated else self._samples()
            return
        start, end = math.floor(self._start), math.floor(self._end)
        if self.every != "record":  # whole hours, or whole days
            unit = "hour" if self.every == "hour" else "day"
            start = self.calendar.start_of(start, unit) if start > -_EVER else start
            end = self.calendar.next_edge(math.ceil(self._end) - 1, unit) if end < _EVER else end
        with self._database.reading() as tx:
            stored = records.span(tx, start, end)
        if stored:
            rows = self._records if self.every == "record" else self._periods
            yield from rows(max(start, stored[0]), stored[1])

    def _chunk(self, time: Ints, values: dict[tuple[str, str], Floats], progress: float) -> Chunk:
        absent = np.full(len(time), np.nan)
        return Chunk(time, [values.get((column.series, column.field), absent) for column in self.columns], progress)

    def _derived_series(self) -> dict[str, tuple[list[str], tuple[str, ...]]]:
        """Names and fields, by table."""
        if self.every in ("day", "month"):
            return {"sky": ([SKY], ("ghi_clear",))}
        return {"sky": ([SKY], SKY_FIELDS), "records": (list(self._station.collectors), POWERS)}

    def _records(self, first: int, last: int) -> Iterator[Chunk]:
        fields = ("value", *STATS_FIELDS) if self._stats else ("value",)
        for start, end in records.chunks(self._database, first, last):
            with self._database.reading() as tx:
                table = records.read(tx, start, end, self._channels, fields)
                values = {**table.columns, (SKY, "duration"): table.duration.astype(float)}
                for kind, (names, some) in self._derived_series().items():
                    values |= derived.read(tx, kind, names, start, end, some).aligned_to(table)
            yield self._chunk(table.time * 1000, values, (end - first) / (last - first))

    def _periods(self, first: int, last: int) -> Iterator[Chunk]:
        calendar = self.calendar
        unit = "hour" if self.every == "hour" else "day"
        first = calendar.start_of(first, unit)
        last = calendar.next_edge(last - 1, unit)
        for start, end in calendar.spans(first, last, "month"):
            edges = np.array([start, *(edge for _, edge in calendar.spans(start, end, self.every))])
            length = np.diff(edges)
            if self.every == "month":  # coverage is of the whole month, also where only a part is asked for
                length[0] = calendar.next_edge(start, "month") - calendar.start_of(start, "month")
            yield self._chunk(edges[1:] * 1000, self._totals(edges, length), (end - first) / (last - first))

    def _totals(self, edges: Ints, length: Ints) -> dict[tuple[str, str], Floats]:
        station = self._station
        computed = [
            (name, field) for names, some in self._derived_series().values() for name in names for field in some
        ]
        with self._database.reading() as tx:
            found = grid.aggregates(tx, edges, [*self._channels, *computed], STATS_FIELDS if self._stats else ())
            values = {key: found[key].mean for key in computed}
            totals = (
                {name: collector_totals(tx, station, name, edges, length) for name in station.collectors}
                if self.every != "hour"
                else {}
            )
            if self.every != "hour":
                totals[SKY] = sky_totals(tx, station, edges) | {"ghi_clear_sum": found[SKY, "ghi_clear"].irradiation}
        values |= {(name, field): column for name, own in totals.items() for field, column in own.items()}
        for name in self._channels:
            part = found[name]
            own = {"value": part.mean, "sum": part.irradiation, "coverage": part.seconds / length}
            values |= {(name, field): column for field, column in (own | part.stats()).items()}
        return values

    def _samples(self) -> Iterator[Chunk]:
        first, last = round(self._start * 1000), round(self._end * 1000)
        position = first - quality.memory(self._station) * 1000  # so that the flags are those of the daemon
        with self._database.reading() as tx:
            pipeline = Pipeline(self._station, tx, position // 1000)
            last = min(last, samples.newest(tx) or first)
            begin = max(first, samples.first_after(tx, position) or first)
        while position < last:
            with self._database.reading() as tx:
                if (following := samples.first_after(tx, position)) is None or following > last:
                    return
                end = min(samples.end_of_hour(following), last)
                scans = samples.read(tx, position, end)
            readings = {name: part for name, part in pipeline.readings(scans).items() if name in self._channels}
            position = end
            if readings and end > first:
                yield self._sample_rows(readings, first, (end - begin) / max(last - begin, 1))

    def _undated_samples(self) -> Iterator[Chunk]:
        position = -_EVER * 1000
        calibrator = Pipeline(self._station).calibrator
        while True:
            with self._database.reading() as tx:
                if not (scans := samples.read_undated(tx, position)):
                    return
            if readings := {name: part for name, part in calibrator.readings(scans).items() if name in self._channels}:
                yield self._sample_rows(readings, position, 0)
            position = max(int(part.time_ms[-1]) for part in scans)

    def _sample_rows(self, readings: dict[str, Readings], after: int, progress: float) -> Chunk:
        keys = {name: distinct(part.time_ms) for name, part in readings.items()}  # the clock may have stepped back
        rows = np.unique(np.concatenate(list(keys.values())))
        keep = rows // REPEATS > after
        values = {}
        for name, part in readings.items():
            for field, column in (("value", part.raw if self._raw else part.usable), ("flags", part.flags)):
                cells = np.full(len(rows), np.nan)
                cells[np.searchsorted(rows, keys[name])] = column
                values[name, field] = cells[keep]
        return self._chunk(rows[keep] // REPEATS, values, progress)
