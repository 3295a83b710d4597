"""Samples and records in memory, and the one rule by which records are added up over time."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.flags import Flag

_DURATION_BITS = 28  # eight years
FINAL = "(final)"  # in place of a raw unit: values that no calibration applies to
ABSENT = 255  # in place of a fault: the scan has no sample of this column


class Layout(NamedTuple):
    """What a device's scans hold."""

    device: str
    interval_ms: int
    columns: tuple[tuple[str, str], ...]  # channel name and raw unit


class Scans(NamedTuple):
    """Raw samples: a row for each scan, and a column for each of the layout's."""

    layout: Layout
    time_ms: Ints
    values: Floats
    faults: NDArray[np.uint8]


@dataclass
class _Columns:
    def select(self, rows: Bools | Ints | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def assign(self, rows: Bools | Ints, other: Self) -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


@dataclass
class Readings(_Columns):
    """One channel's samples, calibrated and flagged, by rising time."""

    time_ms: Ints
    interval_ms: Ints
    raw: Floats
    value: Floats
    flags: Ints
    cold_junction: Floats
    origin: NDArray[np.object_]  # the calibration that was applied, as JSON

    @property
    def usable(self) -> Floats:
        return np.where(self.flags & Flag.REJECTED, np.nan, self.value)

    def at(self, time: Ints) -> Floats:
        """The usable value of the sample whose interval is running at each `time`."""
        if not len(self.time_ms):
            return np.full(len(time), np.nan)
        index = np.searchsorted(self.time_ms, time, side="right") - 1
        current = (index >= 0) & (time - self.time_ms[index] < self.interval_ms[index])
        return np.where(current, self.usable[index], np.nan)


@dataclass
class Records(_Columns):
    """One channel's records, as they are stored."""

    time: Ints  # Unix s, at the end
    duration: Ints
    value: Floats
    minimum: Floats
    maximum: Floats
    std: Floats
    count: Floats  # NaN for a logger's own record
    flags: Ints
    covered: Floats  # seconds sampled, where that is under half of the duration; else NaN
    cold_junction: Floats
    origin: NDArray[np.object_]  # the raw unit and calibration, as JSON; None for a final value

    @property
    def keys(self) -> Ints:
        return row_keys(self.time, self.duration)

    @property
    def is_sampled(self) -> Bools:
        """Made here from samples, which may since have been thinned out."""
        return np.asarray(~np.isnan(self.count) & self.origin.astype(bool))

    @classmethod
    def blank(cls, time: Ints, duration: Ints) -> Self:
        value, minimum, maximum, std, count, covered, junction = np.full((7, len(time)), np.nan)
        flags = np.zeros(len(time), np.int64)
        origin = np.empty(len(time), object)
        return cls(time, duration, value, minimum, maximum, std, count, flags, covered, junction, origin)


class Timeline:
    """A series as pieces of time that do not overlap. Where records do, the finer one counts."""

    def __init__(self, end: Ints, duration: Ints, value: Floats, covered: Floats | None = None) -> None:
        self.rows = np.flatnonzero(np.isfinite(value))  # the row behind each piece
        self.start, self.end = (end - duration)[self.rows], end[self.rows]
        if np.any(self.start[1:] < self.end[:-1]):
            self._cut_overlaps()
        self.value = value[self.rows]
        self.share = np.ones(len(self.rows))
        if covered is not None:
            self.share = np.nan_to_num(covered[self.rows] / duration[self.rows], nan=1)

    def _cut_overlaps(self) -> None:
        edges = np.union1d(self.start, self.end)
        first = np.searchsorted(edges, self.start)
        last = np.searchsorted(edges, self.end)
        owner = np.full(len(edges) - 1, -1)
        for index in np.argsort(self.start - self.end, kind="stable"):
            owner[first[index] : last[index]] = self.rows[index]
        used = owner >= 0
        self.rows = owner[used]
        self.start = edges[:-1][used]
        self.end = edges[1:][used]

    def integral(self, start: Ints, end: Ints, of: Floats | float) -> Floats:
        """∫ `of` dt over each (start, end], where `of` has a value for each piece."""
        if not len(self.rows):
            return np.zeros(len(end))
        rate = of * self.share
        before = np.concatenate([[0], np.cumsum(rate * (self.end - self.start))])

        def up_to(time: Ints) -> Floats:
            index = np.minimum(np.searchsorted(self.end, time), len(self.rows) - 1)
            inside = np.clip(time, self.start[index], self.end[index]) - self.start[index]
            return np.asarray(before[index] + rate[index] * inside)

        return up_to(end) - up_to(start)

    def mean(self, start: Ints, end: Ints) -> Floats:
        return ratio(self.integral(start, end, self.value), self.integral(start, end, 1.0))


def row_keys(time: Ints, duration: Ints) -> Ints:
    """One sortable number for each time and duration."""
    return time << _DURATION_BITS | duration


@dataclass
class Table:
    """Series side by side: a row for each (time, duration), and NaN where a series has nothing there."""

    time: Ints
    duration: Ints
    columns: dict[tuple[str, str], Floats]  # by series and field

    @classmethod
    def of_rows(cls, keys: Sequence[Ints]) -> Self:
        """A table without columns that has all the given rows."""
        rows = np.sort(np.concatenate([np.zeros(0, np.int64), *keys]))
        rows = rows[np.diff(rows, prepend=rows[:1] - 1) > 0]
        return cls(rows >> _DURATION_BITS, rows & (1 << _DURATION_BITS) - 1, {})

    @cached_property
    def keys(self) -> Ints:
        return row_keys(self.time, self.duration)

    @property
    def start(self) -> Ints:
        return self.time - self.duration

    def get(self, name: str, field: str = "value") -> Floats:
        column = self.columns.get((name, field))
        return np.full(len(self.time), np.nan) if column is None else column

    def timeline(self, name: str, field: str = "value") -> Timeline:
        return Timeline(self.time, self.duration, self.get(name, field), self.columns.get((name, "covered")))

    def on_rows(self, name: str, rows: Ints) -> Floats:
        """A series over the given rows, from its records of other durations where it has none of theirs."""
        value = self.get(name)[rows]
        if (gaps := np.isnan(value)).any() and (self.start[1:] < self.time[:-1]).any():
            value[gaps] = self.timeline(name).mean(self.start[rows[gaps]], self.time[rows[gaps]])
        return value

    def with_rows(self, other: "Table") -> "Table":
        """This table, with empty rows where only the other has one."""
        joined = Table.of_rows([self.keys, other.keys])
        joined.columns = self.columns if len(joined.time) == len(self.time) else self.aligned_to(joined)
        return joined

    def aligned_to(self, other: "Table") -> dict[tuple[str, str], Floats]:
        """The columns, in the rows of another table."""
        if not len(self.time):
            return {}
        own, wanted = self.keys, other.keys
        index = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return {key: np.where(own[index] == wanted, column[index], np.nan) for key, column in self.columns.items()}
