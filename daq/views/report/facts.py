"""What the report says of one station."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from daq.analysis import parts, span
from daq.analysis.compare import Comparison, compare
from daq.analysis.days import daylight_coverage, sky_totals
from daq.analysis.parts import Part
from daq.collectors.base import Collector
from daq.collectors.basis import Basis
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.errors import InputError
from daq.common.flags import Flag, flag_names
from daq.diagnosis.diagnose import diagnose
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store import catalog, grid, notes, records
from daq.store.source import Source
from daq.views.verdict import GRADES, REASONS, Verdict, listed

STRONG_SUN = 500  # W/m², for a point of the efficiency curve

_LEAST_DAYLIGHT = 0.7  # of a day, for its Q to be shown; its grade says if it is partial
_LEAST_COVERAGE = 0.9  # of an hour, for it to count
_DEFAULT_SPAN_S = 365 * DAY_S
_SLIVER_S = 2 * HOUR_S  # of a day at either end, as a change of zone leaves it; it would add a month of nothing
_PEAK_STEP_S = 10 * MINUTE_S  # a tank's peak is its highest mean over so long


@dataclass(kw_only=True)
class CollectorFacts:
    """Holds a collector's totals, and the points of its measured efficiency curve."""

    collector: Collector  # as it last was
    parts: list[Part]  # in each of which it was not edited; the points are those of the last
    by_day: dict[str, Floats]  # Q and the solar fraction are NaN on a day of which too little was measured
    by_month: dict[str, Floats]
    reduced_temperature: Floats  # of sunny hours without estimated heat, in m² K/W
    efficiency: Floats  # in those hours

    def days_with(self, basis: Basis) -> Bools:
        """Tell which days have any of these grades or reasons."""
        return np.asarray(self.by_day["q_basis"].astype(np.int64) & basis != 0)

    @property
    def days_without_q(self) -> Bools:
        """The days whose Q was left empty for a reason."""
        return np.array([Verdict.of(basis).is_left_empty for basis in self.by_day["q_basis"]])

    def explanation(self) -> str:
        """Say on how many days Q has each grade and each reason, and what to do about an element."""

        def count(chosen: Bools) -> str:
            return "1 day" if chosen.sum() == 1 else f"{chosen.sum()} days"

        grades = {words: self.days_with(grade) for grade, words in GRADES.items()} | {"left empty": self.days_without_q}
        shares = [f"{words} on {count(days)}" for words, days in grades.items() if days.any()]
        if not shares:
            return "There is no Q in this span."
        sentences = [f"Q is {listed(shares)}."]
        of_any_day = Basis(0)
        for reason, words in REASONS.items():
            if self.days_with(reason).any():
                sentences.append(f"On {count(self.days_with(reason))}, {words}.")
                of_any_day |= reason
        sentences.append(Verdict(of_any_day).advice(self.collector))
        return " ".join(sentences).strip()


@dataclass
class ChannelFacts:
    """Says how much of the span a channel covers, and how many of its records have each flag."""

    seconds: float = 0
    flags: Counter[str] = field(default_factory=Counter)


class Facts:
    """Gathers all that the report says of a station, for the whole days of a span that lie within its records.

    A span with an open start is at most the last year.
    """

    def __init__(self, source: Source, station: Station, start: float, end: float, now: float = math.inf) -> None:
        self._source = source
        calendar = station.calendar
        with source.reading() as tx:
            stored = span.extent(tx, span.horizon(start, end, now))
            self.calibrations = catalog.calibrations(tx)
            all_notes = notes.read(tx)
        self.start, self.end = _whole_days(station, stored, start, end)
        self.notes = [note for note in all_notes if note.until >= self.start and note.start <= self.end]
        self.days = calendar.edges(self.start, self.end, "day")
        self.months = calendar.edges(self.start, self.end, "month")
        self.month_names = [f"{calendar.local(int(edge)):%Y-%m}" for edge in self.months[:-1]]
        with source.reading() as tx:
            self.station = parts.as_it_was(tx, station, self.start, self.end)
            self.zones = parts.zones(tx, self.station, self.start, self.end)
            self.sky_by_day = sky_totals(tx, station, self.days)
            self.sky_by_month = sky_totals(tx, station, self.months)
        self.places = self._parts(parts.place)
        self.air, self.air_coverage = self._air_by_month()
        self.irradiation = self.sky_by_day["clearness_index"] * self.sky_by_day["g0"]  # MJ/m², by day
        self.partial_irradiation = self._partial_irradiation()
        self.collectors = [self._collector(collector) for collector in self.station.collectors.values()]
        self.channels = self._channels()
        self.diagnosis = diagnose(source, station, self.start, self.end)
        self.compared = next(reversed(self._parts(parts.pyranometer)), None)  # with the models
        self.daylight = self._compare_with_models(clear_only=False)
        self.clear = self._compare_with_models(clear_only=True)

    def by_month(self, by_day: Floats, reduce: Callable[[Floats], float]) -> Floats:
        """Reduce each month's days that have a value to one number, as with `np.mean`."""
        results = []
        for month in np.split(by_day, np.searchsorted(self.days, self.months[1:-1])):
            known = month[np.isfinite(month)]
            results.append(reduce(known) if len(known) > 0 else np.nan)
        return np.array(results)

    def _parts(self, key: parts.Key) -> list[Part]:
        """Cut the span as `parts.cut` does. If no edit matters, its one part is all of it."""
        with self._source.reading() as tx:
            found = parts.cut(tx, self.station, self.start, self.end, key)
            versions = parts.cut(tx, self.station, self.start, self.end, lambda version: [key(version)])
        if len(versions) > 1:
            return found
        station = versions[0].station if versions else self.station
        return [] if key(station) is None else [Part(self.start, self.end, station)]

    def dates_of(self, part: Part) -> str:
        """Give the words with which to add a part's dates to a sentence, or none if it is the whole span."""
        return "" if (part.start, part.end) == (self.start, self.end) else f", from {part.dates}"

    def _air_by_month(self) -> tuple[Floats, Floats]:
        """Give each month's mean, and the share of its days within the span that this covers."""
        integral, seconds = np.zeros((2, len(self.month_names)))
        for start, end, version in self._parts(_thermometer):
            name = str(_thermometer(version))
            edges = np.unique(np.clip(self.months, start, end))
            months = np.searchsorted(self.months, edges[1:]) - 1
            with self._source.reading() as tx:
                air = grid.aggregates(tx, edges, [name])[name]
            integral[months] += np.nan_to_num(air.mean) * air.seconds
            seconds[months] += air.seconds
        return ratio(integral, seconds), seconds / np.diff(self.months)

    def _partial_irradiation(self) -> Floats:
        """Give the MJ/m² that were measured on each day of which most daylight is covered."""
        channel = self.station.pyranometer
        if not channel or channel.quantity != "ghi":
            return np.full(len(self.days) - 1, np.nan)
        with self._source.reading() as tx:
            [found] = grid.aggregates(tx, self.days, [channel.name]).values()
            [coverage] = daylight_coverage(tx, self.station, [channel.name], self.days).values()
        return np.where(coverage >= _LEAST_DAYLIGHT, found.irradiation, np.nan)

    def _compare_with_models(self, clear_only: bool) -> Comparison | None:
        if (part := self.compared) and (pyranometer := part.station.pyranometer):
            with suppress(InputError):  # it has no records then, or only daily ones
                return compare(self._source, part.station, pyranometer, part.start, part.end, clear_only)
        return None

    def _collector(self, collector: Collector) -> CollectorFacts:
        name = collector.name
        with self._source.reading() as tx:
            by_day = collector_totals(tx, self.station, name, self.days, np.diff(self.days))
            by_month = collector_totals(tx, self.station, name, self.months, np.diff(self.months))
            for totals, edges in ((by_day, self.days), (by_month, self.months)):
                [totals["daylight_coverage"]] = daylight_coverage(tx, self.station, [(name, "power")], edges).values()
        for key in ("q", "q_predicted", "q_clear", "solar_fraction"):  # half a day's heat is not a day's
            by_day[key] = np.where(by_day["daylight_coverage"] >= _LEAST_DAYLIGHT, by_day[key], np.nan)
        if collector.water_tank:
            by_day["peak"] = self._daily_peak(name)

        found = self._parts(parts.collector(name))
        hours = np.arange(self.start, self.end + 1, HOUR_S)
        keys: list[grid.Key] = [(name, "power"), (name, "irradiance"), (name, "temperature"), collector.ambient]
        power, irradiance, fluid, air = span.means(self._source, hours, keys, _LEAST_COVERAGE).values()
        [estimated] = span.means(self._source, hours, [(name, "power_estimated")], least=0).values()
        is_measured = np.isclose(np.nan_to_num(estimated), 0)
        is_usable = (irradiance > STRONG_SUN) & (power > 0) & is_measured
        is_usable &= (hours[:-1] >= found[-1].start) & (hours[1:] <= found[-1].end)
        return CollectorFacts(
            collector=collector,
            parts=found,
            by_day=by_day,
            by_month=by_month,
            reduced_temperature=ratio(fluid - air, irradiance)[is_usable],
            efficiency=ratio(power, irradiance * collector.area)[is_usable],
        )

    def _daily_peak(self, name: str) -> Floats:
        edges: Ints = np.union1d(np.arange(self.start, self.end, _PEAK_STEP_S), self.days)
        [tank] = span.means(self._source, edges, [(name, "temperature")]).values()
        return np.asarray(np.fmax.reduceat(tank, np.searchsorted(edges, self.days[:-1])))

    def _channels(self) -> dict[str, ChannelFacts]:
        channels = {name: ChannelFacts() for name in self.station.channels}
        for start, end in records.chunks(self._source, self.start, self.end):
            with self._source.reading() as tx:
                table = records.read(tx, start, end, channels, ("value", "covered", "flags"), covering=True)
            for name, channel in channels.items():
                channel.seconds += table.timeline(name).seconds(np.array([start]), np.array([end]))[0]
                flags = np.nan_to_num(table.get(name, "flags")[table.time <= end]).astype(int)
                flags_seen = Flag(int(np.bitwise_or.reduce(flags)))
                for flag in flags_seen:
                    [flag_name] = flag_names(flag)
                    channel.flags[flag_name] += int(np.count_nonzero(flags & flag))
        return channels


def _thermometer(station: Station) -> str | None:
    air = station.first("temp_air")
    return air.name if air else None


def _whole_days(station: Station, stored: tuple[int, int] | None, start: float, end: float) -> tuple[int, int]:
    """Fit a span to the `stored` one, and widen it to midnights. Raises `InputError` if it has no records."""
    calendar = station.calendar
    nothing_there = f"{station.site.name} has no records in that span."
    if not stored:
        raise InputError(f"{nothing_there} Start with `daq run` or `daq import`.")
    oldest, newest = stored
    if oldest > end or newest <= start:
        raise InputError(f"{nothing_there} It has them from {calendar.day_of(oldest)} to {calendar.day_of(newest)}.")
    if newest - oldest > DAY_S:
        oldest += _SLIVER_S
        newest -= _SLIVER_S

    last = min(end, max(newest, start + 1))
    last_midnight = calendar.next_edge(last - 1, "day")
    if not math.isfinite(start):
        start = last_midnight - _DEFAULT_SPAN_S
    first = min(max(start, oldest - 1), last_midnight - 1)
    return calendar.start_of(first, "day"), last_midnight
