"""The whole days of one station that are drawn or reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from daq.analysis import parts, span
from daq.analysis.compare import Comparison, compare
from daq.analysis.days import Daylight, add_up_days, daylight, sky_by_day
from daq.analysis.parts import Part
from daq.collectors.base import Collector
from daq.collectors.basis import Basis
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.errors import InputError
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store import grid
from daq.store.source import Source
from daq.views.verdict import GRADES, REASONS, Verdict, listed
from drivers.common import schema

STRONG_SUN = 500  # W/m², for a point of the efficiency curve

_LEAST_DAYLIGHT = 0.7  # of a day, for its Q to be shown; its grade says if it is partial
_LEAST_COVERAGE = 0.9  # of an hour or of a day's daylight, for it to count as whole
_DEFAULT_SPAN_S = 365 * DAY_S
_SLIVER_S = 2 * HOUR_S  # of a day at either end, as a change of zone leaves it; it would add a month of nothing
_PEAK_STEP_S = 10 * MINUTE_S  # a tank's peak is its highest mean over so long


class Irradiation(NamedTuple):
    """Holds each day's MJ/m² on one plane."""

    whole: Floats  # NaN on a day with gaps in its daylight
    partial: Floats  # also on days of which most daylight was measured

    @classmethod
    def of(cls, days: Daylight) -> "Irradiation":
        return cls(
            whole=np.where(days.coverage >= _LEAST_COVERAGE, days.irradiation, np.nan),
            partial=np.where(days.coverage >= _LEAST_DAYLIGHT, days.irradiation, np.nan),
        )


class MonthlyRange(NamedTuple):
    """Holds the mean, the largest and the smallest of each month's days."""

    mean: Floats
    max: Floats
    min: Floats
    days: Floats  # how many went into them
    is_partial: Bools  # the month has no whole day, so its partial ones were taken


@dataclass(kw_only=True)
class CollectorFacts:
    """Holds a collector's totals, and the points of its measured efficiency curve."""

    collector: Collector  # as it last was
    parts: list[Part]  # in each of which it was not edited; the points are those of the last
    by_day: dict[str, Floats]  # Q and the solar fraction are NaN on a day of which too little was measured
    by_month: dict[str, Floats]
    in_all: dict[str, float]  # over the whole span
    sun: Irradiation  # in its plane
    hours: Ints  # the ends of those that have a point
    reduced_temperature: Floats  # of sunny hours without estimated heat, in m² K/W
    efficiency: Floats  # in those hours

    def days_with(self, basis: Basis) -> Bools:
        """Tell which days have any of these grades or reasons."""
        return np.asarray(self.by_day["q_basis"].astype(np.int64) & basis != 0)

    @property
    def whole_q(self) -> Floats:
        """Each day's Q, with NaN where it is partial."""
        return np.where(self.days_with(Basis.PARTIAL), np.nan, self.by_day["q"])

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


class Period:
    """Reads the whole days of a span that lie within a station's records. Each total is read when first needed.

    A span with an open start is at most the last year.
    """

    def __init__(self, source: Source, station: Station, start: float, end: float, now: float = math.inf) -> None:
        self.source = source
        calendar = self.calendar = station.calendar
        with source.reading() as tx:
            self.start, self.end = _whole_days(station, span.extent(tx, span.horizon(start, end, now)), start, end)
            self.station = parts.as_it_was(tx, station, self.start, self.end)
        self.days = calendar.edges(self.start, self.end, "day")
        self.months = calendar.edges(self.start, self.end, "month")
        self.day_names = [str(calendar.day_of(edge)) for edge in self.days[1:].tolist()]
        self.month_names = [f"{calendar.local(int(edge)):%Y-%m}" for edge in self.months[:-1]]
        self._comparisons: dict[str | None, tuple[Part, Comparison]] = {}

    @property
    def dates(self) -> str:
        return " to ".join(dict.fromkeys([self.day_names[0], self.day_names[-1]]))

    @cached_property
    def _sky_days(self) -> dict[str, Floats]:
        with self.source.reading() as tx:
            return sky_by_day(tx, self.station, self.days)

    @cached_property
    def sky_by_day(self) -> dict[str, Floats]:
        return add_up_days(self.station, self._sky_days, self.days, self.days)

    @cached_property
    def sky_by_month(self) -> dict[str, Floats]:
        return add_up_days(self.station, self._sky_days, self.days, self.months)

    @cached_property
    def irradiation(self) -> dict[str, Irradiation]:
        """That of each sensor of global irradiance, horizontal or tilted, by its channel."""
        names = [name for name, one in self.station.channels.items() if one.quantity in ("ghi", "poa")]
        with self.source.reading() as tx:
            found = daylight(tx, self.station, names, self.days)
        return {name: Irradiation.of(found[name]) for name in names}

    @property
    def horizontal(self) -> str | None:
        """The channel of the horizontal pyranometer."""
        sensor = self.station.pyranometer
        if not sensor or sensor.quantity != "ghi":
            sensor = self.station.first("ghi")
        return sensor.name if sensor else None

    @cached_property
    def collectors(self) -> list[CollectorFacts]:
        return [self._collector(collector) for collector in self.station.collectors.values()]

    def label(self, channel: str) -> str:
        return self.station.channels[channel].label or channel

    def comparison(self, channel: str | None, clear_only: bool) -> tuple[Part, Comparison]:
        """Set the models beside a channel, or else the pyranometer, in the newest part in which it was not edited."""

        def key(version: Station) -> object:
            sensor = version.channels.get(channel) if channel else version.pyranometer
            is_modelled = sensor and (sensor.plane or sensor.quantity in ("dni", "dhi"))
            return parts.sky(version, sensor) if sensor and is_modelled else None

        if channel not in self._comparisons:
            found = self.parts_by(key)
            if not found:
                what = f"channel {schema.quoted(channel)}" if channel else f"any channel of {self.station.site.name}"
                raise InputError(
                    f"The models cannot predict {what}. They need `ghi`, `dni`, `dhi`, "
                    "or `poa` with its `tilt` and `azimuth`."
                )
            part = found[-1]
            sensor = part.station.channels[channel] if channel else part.station.pyranometer
            assert sensor
            self._comparisons[channel] = part, compare(self.source, part.station, sensor, part.start, part.end)
        part, data = self._comparisons[channel]
        return part, data.under_clear_sky() if clear_only else data

    def by_month(self, by_day: Floats, reduce: Callable[[Floats], float]) -> Floats:
        """Reduce each month's days that have a value to one number, as with `np.mean`."""
        results = []
        for month in np.split(by_day, np.searchsorted(self.days, self.months[1:-1])):
            known = month[np.isfinite(month)]
            results.append(reduce(known) if len(known) > 0 else np.nan)
        return np.array(results)

    def parts_by(self, key: parts.Key) -> list[Part]:
        """Cut the span as `parts.cut` does. If no edit matters, its one part is all of it."""
        with self.source.reading() as tx:
            found = parts.cut(tx, self.station, self.start, self.end, key)
            versions = parts.cut(tx, self.station, self.start, self.end, lambda version: [key(version)])
        if len(versions) > 1:
            return found
        station = versions[0].station if versions else self.station
        return [] if key(station) is None else [Part(self.start, self.end, station)]

    def dates_of(self, part: Part) -> str:
        """Give the words with which to add a part's dates to a sentence, or none if it is the whole span."""
        return "" if (part.start, part.end) == (self.start, self.end) else f", from {part.dates}"

    def monthly_range(self, whole_days: Floats, partial_days: Floats) -> MonthlyRange:
        """Sum up each month's whole days. A month that has none is given by its partial ones, and marked."""
        lacks_whole_days = np.isnan(self.by_month(whole_days, len))

        def reduced(reduce: Callable[[Floats], float]) -> Floats:
            return np.where(lacks_whole_days, self.by_month(partial_days, reduce), self.by_month(whole_days, reduce))

        days = np.nan_to_num(reduced(len))
        return MonthlyRange(reduced(np.mean), reduced(np.max), reduced(np.min), days, lacks_whole_days & (days > 0))

    def _collector(self, collector: Collector) -> CollectorFacts:
        name = collector.name
        with self.source.reading() as tx:
            by_day = collector_totals(tx, self.station, name, self.days, np.diff(self.days))
            by_month = collector_totals(tx, self.station, name, self.months, np.diff(self.months))
            whole_span = np.array([self.start, self.end])
            in_all = collector_totals(tx, self.station, name, whole_span, np.diff(whole_span))
            heat, sun = daylight(tx, self.station, [(name, "power"), (name, "irradiance")], self.days).values()
        by_day["daylight_coverage"] = heat.coverage
        by_month["daylight_coverage"] = ratio(self.by_month(heat.measured, np.sum), self.by_month(heat.whole, np.sum))
        for key in ("q", "q_predicted", "q_clear", "solar_fraction"):  # half a day's heat is not a day's
            by_day[key] = np.where(by_day["daylight_coverage"] >= _LEAST_DAYLIGHT, by_day[key], np.nan)
        if collector.water_tank:
            by_day["peak"] = self._daily_peak(name)

        found = self.parts_by(parts.collector(name))
        hours = np.arange(self.start, self.end + 1, HOUR_S)
        keys: list[grid.Key] = [(name, "power"), (name, "irradiance"), (name, "temperature"), collector.ambient]
        power, irradiance, fluid, air = span.means(self.source, hours, keys, _LEAST_COVERAGE).values()
        [estimated] = span.means(self.source, hours, [(name, "power_estimated")], least=0).values()
        is_measured = np.isclose(np.nan_to_num(estimated), 0)
        is_usable = (irradiance > STRONG_SUN) & (power > 0) & is_measured
        is_usable &= (hours[:-1] >= found[-1].start) & (hours[1:] <= found[-1].end)
        return CollectorFacts(
            collector=collector,
            parts=found,
            by_day=by_day,
            by_month=by_month,
            in_all={key: float(values[0]) for key, values in in_all.items()},
            sun=Irradiation.of(sun),
            hours=hours[1:][is_usable],
            reduced_temperature=ratio(fluid - air, irradiance)[is_usable],
            efficiency=ratio(power, irradiance * collector.area)[is_usable],
        )

    def _daily_peak(self, name: str) -> Floats:
        edges: Ints = np.union1d(np.arange(self.start, self.end, _PEAK_STEP_S), self.days)
        [tank] = span.means(self.source, edges, [(name, "temperature")]).values()
        return np.asarray(np.fmax.reduceat(tank, np.searchsorted(edges, self.days[:-1])))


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
