"""The history as the detectors see it: means over short steps, and flags by the hour."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from daq.analysis.parts import Part
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES
from daq.common.series import Table
from daq.models import sun
from daq.prediction.air import AirReader
from daq.station.station import Station
from daq.store import derived, grid, records
from daq.store.database import Transaction
from daq.store.source import Source

FINEST_STEP = 300  # s
_STEPS = (FINEST_STEP, 600, 900, 1200, 1800, HOUR_S)
_READ_AT_ONCE = 7 * DAY_S
_ROWS_FOR_OFFSET = 200  # of each week's records
_LONGEST_RECORD = 1.5  # steps; a longer record would make the sun's curve a staircase
_MOST_ROUGHNESS = 8  # W/m² of second difference between minutes; more is a flicker
_DECIMALS = 6  # of W/m²; the rest is the rounding of sums
_COLLECTOR_SERIES = ("power", "power_predicted", "temperature")
_WITHOUT_VALUE = Flag.REJECTED | Flag.NO_VALUE | Flag.NO_REPLY | Flag.NO_LINK
WATCHED_FLAGS = (
    Flag.IMPOSSIBLE,
    Flag.OPEN_INPUT,
    Flag.SHORTED,
    Flag.OVERLOAD,
    Flag.DEVICE_FAULT,
    Flag.NO_VALUE,
    Flag.BROKEN_CIRCUIT,
    Flag.STUCK,
    Flag.WRONG_UNIT,
)


@dataclass
class History:
    """A station's whole days. Arrays have a row for each step, or for each hour where that is said."""

    station: Station
    edges: Ints  # of the steps, from a midnight to a midnight, or from the records' edge that is nearest to it
    means: dict[grid.Key, Floats]  # irradiance keeps its impossible values, which a wrong clock also causes
    flickers: dict[str, Bools]  # irradiance is seen to jump from minute to minute
    water: Floats  # precipitable, in cm
    hour_edges: Ints
    coverage: dict[str, Floats]  # the share of each hour in which a channel has a value
    flagged: dict[tuple[str, Flag], Floats]  # the share of each hour in which a channel has a flag, if it ever has
    collector_days: dict[str, Table] = field(default_factory=dict)  # as they are stored
    spot_s: dict[str, int] = field(default_factory=dict)  # for how long each radiometer has spot readings
    averaged_s: dict[str, int] = field(default_factory=dict)  # and for how long it has means
    too_coarse_s: dict[str, int] = field(default_factory=dict)  # and records too long for a step, which are left out

    @property
    def has_spot_readings(self) -> bool:
        """Tell whether irradiance was mostly read at the middle of each step, and not averaged over it."""
        return sum(self.spot_s.values()) > sum(self.averaged_s.values())

    @property
    def step(self) -> int:
        return int(self.edges[1] - self.edges[0])

    @property
    def steps_per_hour(self) -> int:
        return HOUR_S // self.step

    @property
    def steps_per_day(self) -> int:
        return DAY_S // self.step

    @cached_property
    def middle(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def day(self) -> Ints:
        """Each step's day, counted from 0. They are solar days, so that no daylight is cut in two."""
        number = (sun.mean_solar_seconds(self.middle, self.station.site.longitude) // DAY_S).astype(np.int64)
        return number - int(number[0])

    def of_collector(self, name: str, part: Part) -> "History":
        """Give the history by a part's version of the station, with a collector's results only in that part."""
        is_inside = self.between(part.start, part.end)
        inside: dict[grid.Key, Floats] = {
            (name, series): np.where(is_inside, self.means[name, series], np.nan) for series in _COLLECTOR_SERIES
        }
        days = self.collector_days[name]
        rows = (days.time > part.start) & (days.time <= part.end)
        days = Table(days.time[rows], days.duration[rows], {key: column[rows] for key, column in days.columns.items()})
        return replace(self, station=part.station, means=self.means | inside, collector_days={name: days})

    def days(self, chosen: Bools) -> list[Ints]:
        """List the chosen rows, a day at a time."""
        rows = np.flatnonzero(chosen)
        if not len(rows):
            return []
        return np.split(rows, np.flatnonzero(np.diff(self.day[rows])) + 1)

    def hourly(self, by_step: Floats | Bools) -> Floats:
        """Take each hour's mean. It is NaN if any of its steps is."""
        return np.asarray(by_step.reshape(-1, self.steps_per_hour).mean(axis=1))

    def span_of(self, first_row: int, last_row: int) -> tuple[int, int]:
        """Find the start and the end of the station's days that hold these rows."""
        calendar = self.station.calendar
        return calendar.start_of(self.middle[first_row], "day"), calendar.next_edge(self.middle[last_row], "day")

    def between(self, start: float, end: float) -> Bools:
        """Tell which steps lie between two times."""
        return (self.middle > start) & (self.middle < end)

    def during(self, start: int, end: int, *, is_first: bool, is_last: bool) -> Bools:
        """Tell in which steps a state holds that was seen from `start` to `end`.

        The first state also holds for all the time before it, and the last for all the time after.
        """
        return self.between(-np.inf if is_first else start, np.inf if is_last else end)

    def hours_from_noon(self, time: Floats) -> Floats:
        site = self.station.site
        hours, _, _ = sun.solar_hours(sun.sun_position(time, site.latitude, site.longitude), site.latitude)
        return hours


def _steps(database: Source, station: Station, start: int, end: int, record_step: int) -> History:
    """Lay out a history that has no series yet."""
    step = min(size for size in _STEPS if size % record_step == 0)
    length = (end - start) // HOUR_S * HOUR_S
    with database.reading() as tx:
        start += _offset_of_records(tx, station, start, end, record_step)
    edges = np.arange(start, start + length + 1, step)
    hour_edges = edges[:: HOUR_S // step].copy()
    return History(station, edges, {}, {}, water=np.zeros(0), hour_edges=hour_edges, coverage={}, flagged={})


def read_history(database: Source, station: Station, start: int, end: int, record_step: int) -> History:
    """Read the sensors' days from `start` to `end`. `record_step` is the records' duration, and divides an hour."""
    history = _steps(database, station, start, end, record_step)
    step_count = len(history.edges) - 1
    history.water = np.full(step_count, np.nan)
    for name, channel in station.channels.items():
        history.coverage[name] = np.zeros(len(history.hour_edges) - 1)
        if channel.quantity in IRRADIANCES:
            history.means[name] = np.full(step_count, np.nan)
            history.flickers[name] = np.zeros(step_count, bool)
            history.spot_s[name] = history.averaged_s[name] = history.too_coarse_s[name] = 0

    start, end = int(history.edges[0]), int(history.edges[-1])
    while start < end:
        with database.reading() as tx:
            last = records.wide_chunk_end(tx, start, min(start + _READ_AT_ONCE, end))
            last += (start - last) % HOUR_S
            table = records.read(tx, start, last, station.channels, ["flags"], covering=True)
            light = records.read(tx, start, last, history.flickers, ["unchecked"], covering=True)
        table.columns |= light.aligned_to(table)
        for name in station.channels:
            _add_flags(history, table, name, start, last)
        for name in history.flickers:
            _add_light(history, table, name, start, last)
        start = last
    if history.means:
        _read_water(database, history)
    return history


def read_collectors(database: Source, station: Station, start: int, end: int, record_step: int) -> History:
    """Read the collectors' days as `read_history` would, but in steps of an hour. An hour with a gap is NaN."""
    steps = _steps(database, station, start, end, record_step)
    hour_edges = steps.hour_edges
    versions = [version.station for version in station.versions(int(hour_edges[0]), int(hour_edges[-1]))]
    keys: set[grid.Key] = {collector.ambient for version in versions for collector in version.collectors.values()}
    keys |= {(name, series) for name in station.collectors for series in _COLLECTOR_SERIES}
    means: dict[grid.Key, list[Floats]] = {key: [] for key in keys}
    for _, edges in _weeks(steps):
        with database.reading() as tx:
            for key, by_step in grid.means(tx, edges, keys).items():
                means[key].append(steps.hourly(by_step))
    with database.reading() as tx:
        days = {name: derived.read(tx, "days", [name], start, end + HOUR_S) for name in station.collectors}
    by_hour = {key: np.concatenate(weeks) for key, weeks in means.items()}
    return replace(steps, edges=hour_edges, means=by_hour, collector_days=days)


def _weeks(history: History) -> Iterator[tuple[slice, Ints]]:
    """Give each week's rows, and the edges of its steps."""
    size = _READ_AT_ONCE // history.step
    for first in range(0, len(history.edges) - 1, size):
        yield slice(first, first + size), history.edges[first : first + size + 1]


def _offset_of_records(tx: Transaction, station: Station, start: int, end: int, record_step: int) -> int:
    """Find the seconds by which the steps must move, so that each holds whole records of the pyranometer."""
    if not station.pyranometer or record_step <= MINUTE_S:
        return 0
    name = station.pyranometer.name
    ends = []
    for first in range(start, end, _READ_AT_ONCE):
        last = records.chunk_end(tx, first, min(first + _READ_AT_ONCE, end), _ROWS_FOR_OFFSET)
        table = records.read(tx, first, last, [name])
        ends.append(table.time[np.isfinite(table.get(name))])
    offset = int(np.bincount((np.concatenate(ends) - start) % record_step, minlength=1).argmax())
    return offset if offset < record_step / 2 else offset - record_step


def _read_water(database: Source, history: History) -> None:
    for rows, edges in _weeks(history):
        with database.reading() as tx:
            history.water[rows] = AirReader(history.station).water(tx, edges[1:])


def _add_flags(history: History, table: Table, name: str, start: int, end: int) -> None:
    """Fill in a channel's `coverage` and `flagged` for the whole hours from `start` to `end`."""
    first, last = np.searchsorted(history.hour_edges, [start, end])
    edges = history.hour_edges[first : last + 1]
    line = table.timeline(name, "flags")
    bits = line.value.astype(np.int64)

    def share(chosen: Bools) -> Floats:
        return np.asarray(line.integrals(edges, [chosen.astype(float)])[0] / HOUR_S)

    history.coverage[name][first:last] = share(bits & int(_WITHOUT_VALUE) == 0)
    seen = int(np.bitwise_or.reduce(bits))
    for flag in WATCHED_FLAGS:
        if seen & int(flag):
            by_hour = history.flagged.setdefault((name, flag), np.zeros(len(history.hour_edges) - 1))
            by_hour[first:last] = share(bits & int(flag) != 0)


def _add_light(history: History, table: Table, name: str, start: int, end: int) -> None:
    """Fill in a radiometer's `means` and `flickers` for the whole hours from `start` to `end`."""
    rows = slice(*np.searchsorted(history.edges, [start, end]))
    line = table.timeline(name, "unchecked")
    duration = table.duration[line.rows]
    is_spot = table.get(name, "flags")[line.rows].astype(np.int64) & int(Flag.SPOT) != 0
    history.spot_s[name] += int(duration[is_spot].sum())
    history.averaged_s[name] += int(duration[~is_spot].sum())

    edges = np.arange(start, end + 1, MINUTE_S)
    by_minute = line.integrals(edges, [np.ones(len(duration)), line.value, duration / MINUTE_S])
    # These have a row for each minute of a step, and a column for each step.
    seconds, integral, record_s = by_minute.reshape(len(by_minute), -1, history.step // MINUTE_S).swapaxes(1, 2).copy()
    minutes = ratio(integral, seconds)
    longest_record = record_s.max(axis=0).round()
    is_too_coarse = longest_record > _LONGEST_RECORD * history.step
    history.too_coarse_s[name] += int(is_too_coarse.sum()) * history.step
    history.means[name][rows] = np.where(is_too_coarse, np.nan, minutes.mean(axis=0))
    if history.step == FINEST_STEP:  # the jump from one long record to the next is no flicker
        roughness = np.abs(np.diff(minutes, 2, axis=0)).max(axis=0)
        history.flickers[name][rows] = (roughness.round(_DECIMALS) > _MOST_ROUGHNESS) & (longest_record <= MINUTE_S)
