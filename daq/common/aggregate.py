"""One series added up over periods of any length, a chunk of records at a time."""

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.common.series import Table

STATS_FIELDS = ("minimum", "maximum", "std", "count", "flags")


class Aggregate:
    """Weighted by time. A record that straddles two periods is shared between them."""

    def __init__(self, edges: Ints) -> None:
        self._edges = edges
        size = len(edges) - 1
        self.seconds, self._sum, self._positive, self._squares, self._count = np.zeros((5, size))
        self._minimum, self._maximum = np.full((2, size), np.nan)
        self._flags = np.zeros(size, np.int64)
        self._centre = np.nan  # squares are taken about a typical value, which keeps their digits

    def add(self, table: Table, start: int, end: int, name: str, field: str = "value") -> None:
        """Take in (start, end] from a table of the records that cover it."""
        first = max(np.searchsorted(self._edges, start, "right") - 1, 0)
        last = np.searchsorted(self._edges, end)
        edges = np.clip(self._edges[first : last + 1], start, end)
        periods = slice(first, last)
        line = table.timeline(name, field)
        self.seconds[periods] += line.integral(edges[:-1], edges[1:], 1.0)
        self._sum[periods] += line.integral(edges[:-1], edges[1:], line.value)
        self._positive[periods] += line.integral(edges[:-1], edges[1:], np.maximum(line.value, 0))
        if (name, "std") not in table.columns:
            return
        if np.isnan(self._centre) and len(line.value):
            self._centre = line.value[0]
        spread = np.nan_to_num(table.get(name, "std")[line.rows]) ** 2 + (line.value - self._centre) ** 2
        self._squares[periods] += line.integral(edges[:-1], edges[1:], spread)
        own = table.time <= end  # each record's extremes count once, where it ends
        period = np.searchsorted(self._edges, table.time) - 1
        np.bitwise_or.at(self._flags, period[own], np.nan_to_num(table.get(name, "flags")[own]).astype(np.int64))
        rows = np.unique(line.rows[own[line.rows]])
        value = table.get(name)[rows]
        np.fmin.at(self._minimum, period[rows], np.fmin(table.get(name, "minimum")[rows], value))
        np.fmax.at(self._maximum, period[rows], np.fmax(table.get(name, "maximum")[rows], value))
        np.add.at(self._count, period[rows], np.nan_to_num(table.get(name, "count")[rows], nan=1))

    @property
    def mean(self) -> Floats:
        return ratio(self._sum, self.seconds)

    @property
    def irradiation(self) -> Floats:
        """MJ/m², with negative night readings as zero."""
        return np.where(self.seconds > 0, self._positive / 1e6, np.nan)

    def stats(self) -> dict[str, Floats]:
        variance = ratio(self._squares, self.seconds) - (self.mean - self._centre) ** 2
        flags = self._flags & ~(self.seconds > 0).astype(np.int64)  # bit 0, rejected, only if all was
        values = (self._minimum, self._maximum, np.sqrt(np.maximum(variance, 0)), self._count, flags.astype(float))
        return dict(zip(STATS_FIELDS, values, strict=True))
