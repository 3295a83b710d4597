"""The history as the detectors see it: means over short steps, and flags by the hour."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from daq.analysis import span
from daq.analysis.parts import Part
from daq.common.aggregate import Aggregate
from daq.common.arrays import Bools, Floats, Ints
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
    roughness: dict[str, Floats]  # of irradiance: the largest second difference between minutes, in W/m²
    water: Floats  # precipitable, in cm
    hour_edges: Ints
    coverage: dict[str, Floats]  # the share of each hour in which a channel has a value
    flagged: dict[tuple[str, Flag], Floats]  # the share of each hour in which a channel has a flag
    collector_days: dict[str, Table]  # as they are stored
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


def read_history(database: Source, station: Station, start: int, end: int, record_step: int) -> History:
    """Read the days from `start` to `end`. `record_step` is the records' duration, and divides an hour."""
    step = min(size for size in _STEPS if size % record_step == 0)
    hour_count = (end - start) // HOUR_S
    with database.reading() as tx:
        collector_days = {name: derived.read(tx, "days", [name], start, end + HOUR_S) for name in station.collectors}
        start += _offset_of_records(tx, station, start, end, record_step)
    end = start + hour_count * HOUR_S
    edges = np.arange(start, end + 1, step)

    def unknown() -> Floats:
        return np.full(len(edges) - 1, np.nan)

    versions = [version.station for version in station.versions(start, end)]
    keys: set[grid.Key] = {collector.ambient for version in versions for collector in version.collectors.values()}
    keys |= {(name, series) for name in station.collectors for series in _COLLECTOR_SERIES}
    radiometers = [name for name, channel in station.channels.items() if channel.quantity in IRRADIANCES]
    history = History(
        station=station,
        edges=edges,
        means=span.means(database, edges, keys) | {name: unknown() for name in radiometers},
        roughness={name: unknown() for name in radiometers},
        water=unknown(),
        hour_edges=np.arange(start, end + 1, HOUR_S),
        coverage={name: np.zeros(hour_count) for name in station.channels},
        flagged={(name, flag): np.zeros(hour_count) for name in station.channels for flag in WATCHED_FLAGS},
        collector_days=collector_days,
        spot_s=dict.fromkeys(radiometers, 0),
        averaged_s=dict.fromkeys(radiometers, 0),
        too_coarse_s=dict.fromkeys(radiometers, 0),
    )
    for first in range(start, end, _READ_AT_ONCE):
        last = min(first + _READ_AT_ONCE, end)
        with database.reading() as tx:
            _read_flags(tx, history, first, last)
            _read_sky(tx, history, radiometers, first, last)
    return history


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


def _read_flags(tx: Transaction, history: History, start: int, end: int) -> None:
    """Fill in `coverage` and `flagged` from `start` to `end`."""
    first, last = np.searchsorted(history.hour_edges, [start, end])
    for chunk_start, chunk_end in span.chunks(tx, start, end):
        table = records.read(tx, chunk_start, chunk_end, history.station.channels, ["flags"], covering=True)
        edges = np.clip(history.hour_edges[first : last + 1], chunk_start, chunk_end)
        for name in history.station.channels:
            timeline = table.timeline(name, "flags")
            bits = timeline.value.astype(np.int64)
            has_value = (bits & _WITHOUT_VALUE) == 0
            history.coverage[name][first:last] += timeline.integral(edges[:-1], edges[1:], has_value / HOUR_S)
            for flag in WATCHED_FLAGS:
                has_flag = (bits & flag) != 0
                if has_flag.any():
                    share = timeline.integral(edges[:-1], edges[1:], has_flag / HOUR_S)
                    history.flagged[name, flag][first:last] += share


def _read_sky(tx: Transaction, history: History, radiometers: list[str], start: int, end: int) -> None:
    """Fill in `water`, and the radiometers' `means` and `roughness`, from `start` to `end`."""
    first, last = np.searchsorted(history.edges, [start, end])
    history.water[first:last] = AirReader(history.station).water(tx, history.edges[first + 1 : last + 1])
    minute_edges = np.arange(start, end + 1, MINUTE_S)
    by_minute = {name: Aggregate(minute_edges) for name in radiometers}
    record_s = {name: np.zeros(len(minute_edges) - 1) for name in radiometers}  # the length of each minute's records
    for chunk_start, chunk_end in span.chunks(tx, start, end):
        table = records.read(tx, chunk_start, chunk_end, radiometers, ["unchecked", "flags"], covering=True)
        edges = np.clip(minute_edges, chunk_start, chunk_end)
        for name, minutes in by_minute.items():
            minutes.add(table, chunk_start, chunk_end, name, "unchecked")
            line = table.timeline(name, "unchecked")
            duration = table.duration[line.rows]
            record_s[name] += line.integral(edges[:-1], edges[1:], duration / MINUTE_S)
            is_spot = np.nan_to_num(table.get(name, "flags")[line.rows]).astype(np.int64) & Flag.SPOT != 0
            history.spot_s[name] += int(duration[is_spot].sum())
            history.averaged_s[name] += int(duration[~is_spot].sum())
    for name, minutes in by_minute.items():
        minutes_of_steps = minutes.mean.reshape(-1, history.step // MINUTE_S)
        longest_record = record_s[name].reshape(minutes_of_steps.shape).max(axis=1).round()
        is_too_coarse = longest_record > _LONGEST_RECORD * history.step
        history.too_coarse_s[name] += int(is_too_coarse.sum()) * history.step
        history.means[name][first:last] = np.where(is_too_coarse, np.nan, minutes_of_steps.mean(axis=1))
        if history.step == FINEST_STEP:  # the jump from one long record to the next is no flicker
            roughness = np.abs(np.diff(minutes_of_steps, 2)).max(axis=1)
            history.roughness[name][first:last] = np.where(longest_record > MINUTE_S, np.nan, roughness)
