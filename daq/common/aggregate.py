"""Adds one series up over periods of any length, such as hours, days or months."""

import numpy as np

from daq.common import directions
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import J_PER_MJ
from daq.common.flags import Flag
from daq.common.series import Table, Timeline

STATS_FIELDS = ("minimum", "maximum", "std", "count", "flags")
WHOLE_MEAN = 0.9  # of a day or month; a mean over less is marked as partial


class Aggregate:
    """Keeps running totals of one series for each period, so that years can be added a chunk of records at a time.

    Period n is (edges[n], edges[n + 1]]. Values are weighted by the time for which they were measured, and a record
    that straddles two periods is shared between them.

    Here 100 W/m² for one minute and 400 W/m² for two make up the first hour, and the second has nothing:

    >>> ghi = {("ghi", "value"): np.array([100.0, 400.0])}
    >>> table = Table(time=np.array([60, 180]), duration=np.array([60, 120]), columns=ghi)
    >>> hours = Aggregate(edges=np.array([0, 3600, 7200]))
    >>> hours.add(table, start=0, end=7200, name="ghi")
    >>> hours.seconds.tolist()
    [180.0, 0.0]
    >>> hours.mean.tolist()
    [300.0, nan]
    >>> hours.irradiation.tolist()
    [0.054, nan]
    """

    SUMS = 3  # the seconds that were measured, the integral of the values, and that of the positive ones

    def __init__(self, edges: Ints) -> None:
        self._edges = edges
        periods = len(edges) - 1
        self.sums = np.zeros((self.SUMS, periods))  # those of two spans may simply be added
        self.seconds, self._integral, self._positive_integral = self.sums[: Aggregate.SUMS]
        # The rest is for `stats`.
        self._centre = np.nan  # a typical value: squares are taken about it, which keeps their digits
        self._squares_integral = np.zeros(periods)
        self._minimum = np.full(periods, np.nan)
        self._maximum = np.full(periods, np.nan)
        self._count = np.zeros(periods)
        self._flags = np.zeros(periods, np.int64)
        self._waiting: Ints = np.zeros(0, np.int64)  # the keys of records that were used, but have not ended yet

    def add(self, table: Table, start: int, end: int, name: str, field: str = "value") -> None:
        """Add the span (start, end] of a series, from a table of just the records that cover it."""
        first = max(self._edges.searchsorted(start, side="right") - 1, 0)
        last = self._edges.searchsorted(end)
        periods = slice(first, last)
        edges = np.minimum(np.maximum(self._edges[first : last + 1], start), end)

        line = table.timeline(name, field)
        self.sums[:, periods] += line.integrals(edges, self._integrands(line.value))
        if (name, "std") in table.columns:
            self._squares_integral[periods] += line.integrals(edges, [self._mean_squares(table, name, line)])[0]
            self._add_flags(table, name, end)
            self._add_extremes_and_count(table, name, start, end, line)

    def _integrands(self, values: Floats) -> list[Floats]:
        """Give what is integrated for each of the `sums`."""
        return [np.ones(len(values)), values, np.maximum(values, 0)]

    def _mean_squares(self, table: Table, name: str, line: Timeline) -> Floats:
        """Give, for each piece of `line`, the mean square of its samples' distance from the centre."""
        if np.isnan(self._centre) and len(line.value) > 0:
            self._centre = line.value[0]
        std = np.nan_to_num(table.get(name, "std")[line.rows])
        return np.asarray(std**2 + (line.value - self._centre) ** 2)

    # Flags, extremes and counts cannot be shared between periods. They go to the period in which their record ends,
    # so a record that ends after `end` waits for the next span.

    def _add_flags(self, table: Table, name: str, end: int) -> None:
        has_ended = table.time <= end
        flags = np.nan_to_num(table.get(name, "flags")[has_ended]).astype(np.int64)
        np.bitwise_or.at(self._flags, self._period_of(table.time[has_ended]), flags)

    def _add_extremes_and_count(self, table: Table, name: str, start: int, end: int, line: Timeline) -> None:
        # Outside the span the table lacks the finer records, so a long one would seem to be used there.
        is_used = np.isin(table.keys, self._waiting)
        is_used[line.rows[(line.end > start) & (line.start < end)]] = True
        self._waiting = table.keys[is_used & (table.time > end)]
        rows = np.flatnonzero(is_used & (table.time <= end))
        period = self._period_of(table.time[rows])
        # A record that has only a mean counts as one sample of that value.
        mean = table.get(name)[rows]
        np.fmin.at(self._minimum, period, np.fmin(table.get(name, "minimum")[rows], mean))
        np.fmax.at(self._maximum, period, np.fmax(table.get(name, "maximum")[rows], mean))
        np.add.at(self._count, period, np.nan_to_num(table.get(name, "count")[rows], nan=1))

    def _period_of(self, time: Ints) -> Ints:
        return np.searchsorted(self._edges, time) - 1

    @property
    def mean(self) -> Floats:
        """The mean over the measured time of each period. It is NaN where nothing was measured."""
        return ratio(self._integral, self.seconds)

    def mean_of_most(self, least: float = 0.5) -> Floats:
        """Give the mean, but NaN where no more than the share `least` of a period was measured."""
        return np.where(self.seconds > least * np.diff(self._edges), self.mean, np.nan)

    @property
    def irradiation(self) -> Floats:
        """The total of an irradiance in each period, in MJ/m². Negative night readings count as zero."""
        return np.where(self.seconds > 0, self._positive_integral / J_PER_MJ, np.nan)

    def stats(self) -> dict[str, Floats]:
        """Give each of `STATS_FIELDS` for each period. The tables that were added must have had those fields."""
        variance = ratio(self._squares_integral, self.seconds) - (self.mean - self._centre) ** 2
        # A period is rejected only if none of it could be used.
        flags = np.where(self.seconds > 0, self._flags & ~int(Flag.REJECTED), self._flags)
        return {
            "minimum": self._minimum,
            "maximum": self._maximum,
            "std": np.sqrt(np.maximum(variance, 0)),
            "count": self._count,
            "flags": flags.astype(float),
        }


class DirectionAggregate(Aggregate):
    """Adds up a direction. Each record counts as its mean direction, and the spread is that between the records."""

    SUMS = Aggregate.SUMS + 2  # also the integrals of its east and north components

    def _integrands(self, values: Floats) -> list[Floats]:
        return [*super()._integrands(values), *directions.components(values)]

    def _mean_components(self) -> tuple[Floats, Floats]:
        east, north = self.sums[Aggregate.SUMS :]
        return ratio(east, self.seconds), ratio(north, self.seconds)

    @property
    def mean(self) -> Floats:
        return directions.direction_of(*self._mean_components())

    def stats(self) -> dict[str, Floats]:
        return super().stats() | {"std": directions.spread_of(*self._mean_components())}
