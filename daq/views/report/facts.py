"""What the report says of one station."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from daq.analysis import span
from daq.analysis.compare import Comparison, compare
from daq.analysis.curves import extent
from daq.analysis.days import sky_totals
from daq.collectors.base import Collector
from daq.common.arrays import Floats, Ints, ratio
from daq.common.errors import InputError
from daq.common.flags import Flag, flag_names
from daq.diagnosis.diagnose import diagnose
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store import catalog, grid, notes, records
from daq.store.source import Source

_LEAST_COVERAGE = 0.9
_STRONG_SUN = 500  # W/m², for a point of the efficiency curve


@dataclass
class CollectorFacts:
    collector: Collector
    by_day: dict[str, Floats]
    by_month: dict[str, Floats]
    reduced_temperature: Floats  # of sunny hours, in m² K/W
    efficiency: Floats


@dataclass
class ChannelFacts:
    seconds: float = 0
    flags: Counter[str] = field(default_factory=Counter)  # records


class Facts:
    """Of whole days: those of the span that lie within the records, and at most the last year's unless it says."""

    def __init__(self, source: Source, station: Station, start: float, end: float) -> None:
        self.station, self._source, calendar = station, source, station.calendar
        with source.reading() as tx:
            stored = extent(tx)
            self.calibrations = catalog.calibrations(tx)
            every_note = notes.read(tx)
        if not stored or stored[0] > end or stored[1] <= start:
            known = (
                f"It has them from {calendar.day_of(stored[0])} to {calendar.day_of(stored[1])}."
                if stored
                else "Start with `daq run` or `daq import`."
            )
            raise InputError(f"{station.site.name} has no records in that span. {known}")
        # A sliver of a day at either end, as a change of zone leaves it, would add a month of nothing.
        margin = 7200 * (stored[1] - stored[0] > 86400)
        self.end = calendar.next_edge(min(end, max(stored[1] - margin, start + 1)) - 1, "day")
        first = start if math.isfinite(start) else self.end - 365 * 86400
        self.start = calendar.start_of(min(max(first, stored[0] + margin - 1), self.end - 1), "day")
        self.notes = [note for note in every_note if note.until >= self.start and note.start <= self.end]
        self.days = station.calendar.edges(self.start, self.end, "day")
        self.months = np.array([self.start, *(edge for _, edge in calendar.spans(self.start, self.end, "month"))])
        self.month_names = [f"{calendar.local(int(edge)):%Y-%m}" for edge in self.months[:-1]]
        with source.reading() as tx:
            self.sky_by_day = sky_totals(tx, station, self.days)
            self.sky_by_month = sky_totals(tx, station, self.months)
        air = station.first("temp_air")
        self.air = (
            span.means(source, self.months, [air.name], 0)[air.name] if air else np.full(len(self.month_names), np.nan)
        )
        self.irradiation = self.sky_by_day["clearness_index"] * self.sky_by_day["g0"]
        self.collectors = [self._collector(collector) for collector in station.collectors.values()]
        self.channels = self._channels()
        self.diagnosis = diagnose(source, station, self.start, self.end)
        self.daylight: Comparison | None = None
        self.clear: Comparison | None = None
        if sensor := station.pyranometer:
            with suppress(InputError):  # it has no records then, or only daily ones
                self.daylight, self.clear = (
                    compare(source, station, sensor, self.start, self.end, only) for only in (False, True)
                )

    def by_month(self, by_day: Floats, reduce: str) -> Floats:
        """The "mean", "max" or "min" of the days that have a value."""
        parts = (part[np.isfinite(part)] for part in np.split(by_day, np.searchsorted(self.days, self.months[1:-1])))
        return np.array([getattr(part, reduce)() if len(part) else np.nan for part in parts])

    def _collector(self, collector: Collector) -> CollectorFacts:
        name = collector.name
        hours = np.arange(self.start, self.end + 1, 3600)
        with self._source.reading() as tx:
            by_day, by_month = (
                collector_totals(tx, self.station, name, edges, np.diff(edges)) for edges in (self.days, self.months)
            )
        keys: list[grid.Key] = [(name, "power"), (name, "irradiance"), (name, "temperature"), collector.ambient]
        power, sun, fluid, air = span.means(self._source, hours, keys, _LEAST_COVERAGE).values()
        for key in ("q", "q_predicted", "q_clear", "solar_fraction"):  # half a day's heat is not a day's
            by_day[key] = np.where(by_day["q_coverage"] >= _LEAST_COVERAGE, by_day[key], np.nan)
        if collector.storage:
            by_day["peak"] = self._daily_peak(name)
        shown = (sun > _STRONG_SUN) & (power > 0)
        return CollectorFacts(
            collector, by_day, by_month, ratio(fluid - air, sun)[shown], ratio(power, sun * collector.area)[shown]
        )

    def _daily_peak(self, name: str) -> Floats:
        edges: Ints = np.union1d(np.arange(self.start, self.end, 600), self.days)
        [tank] = span.means(self._source, edges, [(name, "temperature")]).values()
        return np.asarray(np.fmax.reduceat(tank, np.searchsorted(edges, self.days[:-1])))

    def _channels(self) -> dict[str, ChannelFacts]:
        found = {name: ChannelFacts() for name in self.station.channels}
        for start, end in records.chunks(self._source, self.start, self.end):
            with self._source.reading() as tx:
                table = records.read(tx, start, end, found, ("value", "covered", "flags"), covering=True)
            for name, own in found.items():
                own.seconds += table.timeline(name).integral(np.array([start]), np.array([end]), 1.0)[0]
                flags = np.nan_to_num(table.get(name, "flags")[table.time <= end]).astype(int)
                for flag in Flag(int(np.bitwise_or.reduce(flags))):
                    own.flags[flag_names(flag)[0]] += int(np.count_nonzero(flags & flag))
        return found
