"""Samples and records in memory, in the order in which a measurement passes through them.

- `Scans`: the raw samples of one device, as it gave them.
- `Readings`: the samples of one channel, calibrated and flagged.
- `Records`: the summaries of one channel, each over one interval.
- `Table`: the records of several series side by side, as they are read from the database.
- `Timeline`: one series of a table, ready to be added up over time.

Times are Unix seconds, or milliseconds where the name ends in `_ms`. A record is stamped at its end, so every span
is written (start, end]: without its start, and with its end. A missing value is NaN.
"""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from daq.common.arrays import Bools, Floats, Ints, distinct, ratio
from daq.common.flags import Flag

FINAL = "(final)"  # in place of a raw unit: values that no calibration applies to
ABSENT = 255  # in place of a fault: the scan has no sample of this column

DURATION_BITS = 28  # how many of a row key's bits hold the duration: enough for eight years
_DURATION_MASK = 2**DURATION_BITS - 1


def row_keys(time: Ints, duration: Ints) -> Ints:
    """Pack each time and duration into one number, by which rows sort by time and then by duration."""
    return (time << DURATION_BITS) | duration


class Layout(NamedTuple):
    """Says which device a scan is from, how often that is polled, and what the scan's columns hold."""

    device: str
    interval_ms: int
    columns: tuple[tuple[str, str], ...]  # channel name and raw unit


class Scans(NamedTuple):
    """Holds one device's raw samples: a row for each scan, and a column for each column of the layout."""

    layout: Layout
    time_ms: Ints
    values: Floats
    faults: NDArray[np.uint8]  # why a value is missing: the number of a `Fault`, or `ABSENT`; else 0

    def of_columns(self, names: Collection[str]) -> "Scans":
        places = [place for place, (name, _) in enumerate(self.layout.columns) if name in names]
        layout = self.layout._replace(columns=tuple(self.layout.columns[place] for place in places))
        return Scans(layout, self.time_ms, self.values[:, places], self.faults[:, places])


@dataclass
class _Columns:
    """Treats a dataclass whose fields are arrays of one length as rows."""

    def select(self, rows: Bools | Ints | slice) -> Self:
        """Take some of the rows. As in numpy, a slice shares their memory, and a mask or index array copies them."""
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def copy(self) -> Self:
        return type(self)(**{name: column.copy() for name, column in vars(self).items()})

    def assign(self, rows: Bools | Ints, other: Self) -> None:
        """Overwrite `rows` with all the rows of `other`."""
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put the rows of `parts` one after another."""
        columns = {}
        for field in dataclasses.fields(cls):
            columns[field.name] = np.concatenate([getattr(part, field.name) for part in parts])
        return cls(**columns)


@dataclass
class Readings(_Columns):
    """Holds one channel's samples, calibrated and flagged, by rising time."""

    time_ms: Ints
    interval_ms: Ints  # from one sample to the next
    raw: Floats  # as the device gave it
    value: Floats  # in the channel's stored unit, also where it is rejected
    flags: Ints
    cold_junction: Floats  # °C, of a thermocouple
    origin: NDArray[np.object_]  # the calibration that was applied, as JSON
    counted_ms: Ints  # in which a meter's running total rose by this value times the interval; 0 for other signals

    @property
    def usable(self) -> Floats:
        """The values, with NaN in place of the rejected ones."""
        return np.where(self.flags & Flag.REJECTED.value, np.nan, self.value)

    def at(self, time_ms: Ints) -> Floats:
        """Look up the usable value at each time. A sample holds for one interval from when it was taken."""
        if len(self.time_ms) == 0:
            return np.full(len(time_ms), np.nan)
        latest = np.searchsorted(self.time_ms, time_ms, side="right") - 1  # -1 before the first sample
        age_ms = time_ms - self.time_ms[latest]
        still_holds = (latest >= 0) & (age_ms < self.interval_ms[latest])
        return np.where(still_holds, self.usable[latest], np.nan)


@dataclass
class Records(_Columns):
    """Holds one channel's records, as they are stored."""

    time: Ints  # at the end of the interval
    duration: Ints
    value: Floats  # the mean
    minimum: Floats
    maximum: Floats
    std: Floats
    count: Floats  # of samples; NaN for a record that a logger made
    flags: Ints
    covered: Floats  # seconds sampled, where that is under half of the duration or a meter missed some; else NaN
    cold_junction: Floats  # °C, of a thermocouple
    origin: NDArray[np.object_]  # the raw unit and calibration, as JSON; None for a final value

    @classmethod
    def blank(cls, time: Ints, duration: Ints) -> Self:
        """Make records for these intervals, with no values and no flags."""
        size = len(time)
        return cls(
            time=time,
            duration=duration,
            value=np.full(size, np.nan),
            minimum=np.full(size, np.nan),
            maximum=np.full(size, np.nan),
            std=np.full(size, np.nan),
            count=np.full(size, np.nan),
            flags=np.zeros(size, np.int64),
            covered=np.full(size, np.nan),
            cold_junction=np.full(size, np.nan),
            origin=np.full(size, None, object),
        )

    @property
    def keys(self) -> Ints:
        return row_keys(self.time, self.duration)

    @property
    def start(self) -> Ints:
        return self.time - self.duration

    def in_order(self) -> Self:
        """Sort them by time, and then by duration."""
        keys = self.keys
        return self.select(np.argsort(keys)) if (keys[1:] < keys[:-1]).any() else self

    @property
    def is_final(self) -> Bools:
        """Which records came with their final values, so that no calibration applies to them."""
        return ~self.origin.astype(bool)

    @property
    def is_sampled(self) -> Bools:
        """Which records were made here from raw samples. Those samples may since have been removed."""
        return np.asarray(~np.isnan(self.count) & ~self.is_final)


class Timeline:
    """Lays one series out as pieces of time that do not overlap, so that it can be added up over any span.

    Each record that has a value is one piece. Where records overlap, as a logger's hourly one and the daemon's
    minutes may, the shorter counts, and the longer is cut down to the time that is left.

    Here 10 is measured in (0, 60] and 20 in (60, 120], and then nothing:

    >>> line = Timeline(end=np.array([60, 120]), duration=np.array([60, 60]), value=np.array([10.0, 20.0]))
    >>> start, end = np.array([30]), np.array([600])
    >>> line.seconds(start, end).tolist()
    [90.0]
    >>> line.integral(start, end, line.value).tolist()
    [1500.0]
    """

    def __init__(self, end: Ints, duration: Ints, value: Floats, covered: Floats | None = None) -> None:
        """The arguments have one entry for each record, by rising end. `covered` is as in `Records`."""
        # The attributes have one entry for each piece.
        self.rows = np.flatnonzero(np.isfinite(value))  # the record that it comes from
        self.end = end[self.rows]
        self.start = self.end - duration[self.rows]
        if _overlap(self.start, self.end):
            self._cut_overlaps()
        self.value = value[self.rows]
        self._coverage = np.ones(len(self.rows))  # the share of its time that was measured
        if covered is not None:
            share = covered[self.rows] / duration[self.rows]
            self._coverage = np.where(np.isnan(share), 1, share)

    def _cut_overlaps(self) -> None:
        """Cut time at every start and end, and give each piece to the shortest record that covers it."""
        edges = distinct(self.start, self.end)
        first_piece = np.searchsorted(edges, self.start)
        after_last_piece = np.searchsorted(edges, self.end)
        no_record = -1
        row_of_piece = np.full(len(edges) - 1, no_record)
        duration = self.end - self.start
        for record in np.argsort(-duration, kind="stable"):  # the longest first, for the shorter to overwrite
            row_of_piece[first_piece[record] : after_last_piece[record]] = self.rows[record]
        has_record = row_of_piece != no_record
        self.rows = row_of_piece[has_record]
        self.start = edges[:-1][has_record]
        self.end = edges[1:][has_record]

    def integral(self, start: Ints, end: Ints, values: Floats | float) -> Floats:
        """Integrate `values`, one for each piece, over the measured time in each (start, end]. W become J."""
        if len(self.rows) == 0:
            return np.zeros(len(end))
        rate = values * self._coverage
        total_before_piece = np.concatenate([[0], np.cumsum(rate * (self.end - self.start))])

        def total_up_to(time: Ints) -> Floats:
            piece = np.minimum(np.searchsorted(self.end, time), len(self.rows) - 1)
            seconds_into_piece = np.clip(time, self.start[piece], self.end[piece]) - self.start[piece]
            return np.asarray(total_before_piece[piece] + rate[piece] * seconds_into_piece)

        return total_up_to(end) - total_up_to(start)

    def integrals(self, edges: Ints, values: Sequence[Floats]) -> Floats:
        """Do as `integral` for several kinds of `values` at once, over the periods between `edges`."""
        if len(self.rows) == 0:
            return np.zeros((len(values), len(edges) - 1))
        rates = np.multiply(values, self._coverage)
        total_before_piece = np.zeros((len(values), len(self.rows) + 1))
        np.cumsum(rates * (self.end - self.start), axis=1, out=total_before_piece[:, 1:])
        piece = np.minimum(self.end.searchsorted(edges), len(self.rows) - 1)
        seconds_into_piece = np.maximum(np.minimum(edges, self.end[piece]) - self.start[piece], 0)
        totals = total_before_piece[:, piece] + rates[:, piece] * seconds_into_piece
        return np.asarray(totals[:, 1:] - totals[:, :-1])

    def seconds(self, start: Ints, end: Ints) -> Floats:
        """Count the seconds that were measured in each (start, end]."""
        return self.integral(start, end, 1.0)

    def mean(self, start: Ints, end: Ints) -> Floats:
        """Average the series over the measured time in each (start, end]. Gives NaN where there is none."""
        return ratio(self.integral(start, end, self.value), self.seconds(start, end))


@dataclass
class Table:
    """Holds series side by side: a row for each interval, and NaN where a series has no record of that interval.

    The rows are sorted by time and then by duration. A column is named by its series and field, such as
    ("ghi", "value"), ("ghi", "maximum") or ("roof", "power").
    """

    time: Ints  # at the end of the interval
    duration: Ints
    columns: dict[tuple[str, str], Floats]

    @classmethod
    def of_rows(cls, keys: Sequence[Ints]) -> Self:
        """Make a table without columns that has one row for each distinct key in these arrays of `row_keys`."""
        rising = distinct(*keys)
        return cls(time=rising >> DURATION_BITS, duration=rising & _DURATION_MASK, columns={})

    @classmethod
    def join(cls, parts: Sequence["Table"], names: Iterable[tuple[str, str]] | None = None) -> "Table":
        """Put the rows of `parts`, which follow each other in time, into one table. `names` chooses its columns."""
        parts = [cls.of_rows([]), *parts]
        if names is None:
            names = {name for part in parts for name in part.columns}
        return cls(
            time=np.concatenate([part.time for part in parts]),
            duration=np.concatenate([part.duration for part in parts]),
            columns={name: np.concatenate([part.get(*name) for part in parts]) for name in names},
        )

    @cached_property
    def keys(self) -> Ints:
        return row_keys(self.time, self.duration)

    @property
    def start(self) -> Ints:
        return self.time - self.duration

    def get(self, name: str, field: str = "value") -> Floats:
        """Give a column, which is all NaN if the table does not have it."""
        column = self.columns.get((name, field))
        if column is None:
            return np.full(len(self.time), np.nan)
        return column

    def timeline(self, name: str, field: str = "value") -> Timeline:
        covered = self.columns.get((name, "covered"))
        return Timeline(self.time, self.duration, self.get(name, field), covered)

    def on_rows(self, name: str, rows: Ints) -> Floats:
        """Give a series' values in `rows`. A row that has none gets the mean of the records that overlap it."""
        value = self.get(name)[rows]
        is_missing = np.isnan(value)
        if is_missing.any() and _overlap(self.start, self.time):
            gaps = rows[is_missing]
            value[is_missing] = self.timeline(name).mean(self.start[gaps], self.time[gaps])
        return value

    def select(self, rows: Bools | Ints | slice) -> "Table":
        return Table(self.time[rows], self.duration[rows], {name: one[rows] for name, one in self.columns.items()})

    def covering(self, start: int, end: int) -> "Table":
        """Give the rows that are stamped in (start, end], and the later ones that reach back into it."""
        first, last = np.searchsorted(self.time, [start, end], side="right")
        later = last + np.flatnonzero(self.time[last:] - self.duration[last:] < end)
        return self.select(np.append(np.arange(first, last), later) if len(later) else slice(first, last))

    def with_rows(self, other: "Table") -> "Table":
        """Give this table with an empty row added for each row that only `other` has."""
        joined = Table.of_rows([self.keys, other.keys])
        if len(joined.time) == len(self.time):
            joined.columns = self.columns
        else:
            joined.columns = self.aligned_to(joined)
        return joined

    def aligned_to(self, other: "Table") -> dict[tuple[str, str], Floats]:
        """Give this table's columns in the rows of `other`, with NaN in the rows that this table lacks."""
        if len(self.time) == 0:
            return {}
        rows, is_found = find_keys(self.keys, other.keys)
        return {name: np.where(is_found, column[rows], np.nan) for name, column in self.columns.items()}


def find_keys(keys: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Look up `wanted` in `keys`, which rise and are not empty. Gives a row for each, and whether it is that key's."""
    rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return rows, keys[rows] == wanted


def _overlap(start: Ints, end: Ints) -> bool:
    """Say whether any of these intervals, which are sorted by their ends, begins before the one before it ends."""
    return bool((start[1:] < end[:-1]).any())
