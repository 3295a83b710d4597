"""Follows a collector through consecutive records, and keeps the day's totals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from daq.collectors.basis import Basis
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import J_PER_MJ, MS_PER_S
from daq.common.series import Readings, Table, Timeline

MEMORY_DAYS = 14  # before today, from which an account may learn

_NEGLIGIBLE_SUN = 0.03  # of a clear day's, which may go unmeasured
_NEGLIGIBLE_SHARE = 0.01  # of a day's Q
_HEATS = ("q", "q_predicted", "q_compared", "paired_heat", "paired_irradiation")  # that are withheld with Q
_SUMS = (*_HEATS, "q_clear", "q_drawn", "q_backup", "q_doubt", "measured_seconds", "predicted_seconds")


@dataclass
class DayTotals:
    """A collector's totals so far, in MJ. Each is NaN until something has been measured for it."""

    q: float = math.nan
    q_predicted: float = math.nan
    q_clear: float = math.nan
    q_drawn: float = math.nan
    solar_fraction: float = math.nan
    demand: float = math.nan
    # Efficiency is the ratio of these two, which count only the records that have both.
    paired_heat: float = math.nan
    paired_irradiation: float = math.nan
    measured_seconds: float = 0
    predicted_seconds: float = 0
    # By how much an error of 1 K in the temperature difference would move Q, and the paired heat.
    q_per_kelvin: float = math.nan
    paired_per_kelvin: float = math.nan
    q_backup: float = math.nan
    q_compared: float = math.nan  # the part of Q from the time that has a prediction
    q_doubt: float = 0  # half the 95 % interval of all that was estimated, beyond the sensors' tolerances
    basis: int = 0  # the reasons, as bits of `Basis`
    # Later days learn from these two, and from `basis`.
    night_loss: float = math.nan  # W/K of a tank, in the dark
    working_temperature: float = math.nan  # °C of a loop's fluid, weighted by its heat


def joined_day(before: DayTotals, after: DayTotals) -> DayTotals:
    """Add up the parts of a day in which the collector was edited. What cannot be added is the larger part's."""
    parts = (before, after)
    larger = max(parts, key=lambda part: abs(np.nan_to_num(part.q)))
    day = replace(larger, basis=before.basis & ~Basis.UNFINISHED.value | after.basis)
    for name in _SUMS:
        setattr(day, name, add_known(math.nan, np.array([getattr(part, name) for part in parts])))
    if any(math.isnan(part.q) and part.measured_seconds > 0 for part in parts):  # one of them could not tell
        for name in (*_HEATS, "solar_fraction"):
            setattr(day, name, math.nan)
    elif abs(day.q - larger.q) > _NEGLIGIBLE_SHARE * abs(day.q):
        day.basis |= Basis.EDITED
        day.q_per_kelvin = before.q_per_kelvin + after.q_per_kelvin
        day.paired_per_kelvin = before.paired_per_kelvin + after.paired_per_kelvin
        day.solar_fraction = math.nan
    if day.q_backup > np.nan_to_num(larger.q_backup):
        day.solar_fraction = math.nan
    return day


def teach_alike(one: DayTotals, other: DayTotals) -> bool:
    """Tell whether later days learn the same from two versions of a day."""

    def lessons(day: DayTotals) -> tuple[float, ...]:
        return day.night_loss, day.working_temperature, day.basis & Basis.ELEMENT

    return bool(np.allclose(lessons(one), lessons(other), rtol=0, atol=1e-8, equal_nan=True))


class Dip(NamedTuple):
    """The records of a channel that are stamped in (after, until], which were off its course."""

    channel: str
    after: int
    until: int


class ClearDay(NamedTuple):
    """The sun that a clear day brings a collector, by which gaps in its records are weighed."""

    edges: Ints
    share: Floats  # of the day's sun that has come by each edge

    def share_by(self, time: Ints) -> Floats:
        return np.asarray(np.interp(time, self.edges, self.share))


class OnPlane(NamedTuple):
    """Irradiance in a collector's plane, in W/m²."""

    irradiance: Floats
    effective: Floats  # Kb·Gb + Kd·Gd, which η0 multiplies


class Exposure(NamedTuple):
    """The sun and air that a collector met, by record."""

    measured: OnPlane
    clear: OnPlane  # under a clear sky
    ambient: Floats
    daylight: Bools


class Batch(NamedTuple):
    """The records that an account is to take in next."""

    records: Table
    rows: Ints  # those of the table that are the collector's
    time: Ints
    duration: Ints
    seconds: Floats  # for which each counts in totals
    elapsed: Floats  # s from the middle of the record before to its own middle
    follows_on: Bools  # a rate of change can be taken from the record before: it adjoins, and neither is partial
    exposure: Exposure
    samples: Mapping[str, Readings]  # behind these records, where they are still kept

    def values(self, source: str | float) -> Floats:
        """Give a channel's mean in each record, or a constant that stands in its place."""
        if isinstance(source, str):
            return self.records.on_rows(source, self.rows)
        return np.full(len(self.rows), source)

    def has_samples(self, channel: str) -> Bools:
        if channel not in self.samples:
            return np.zeros(len(self.rows), bool)
        first, last = self._bounds(self.samples[channel].time_ms)
        return last > first

    def mean_of(self, function: Callable[..., Floats], *sources: str | float) -> Floats:
        """Give each record's mean of a function of some channels and constants.

        It is taken sample by sample where there are samples, since the product of two means is wrong while a flow
        starts and stops. Elsewhere it is the function of the records' means.
        """
        from_means = function(*map(self.values, sources))
        names = [source for source in sources if isinstance(source, str)]
        if not all(name in self.samples for name in names):
            return from_means
        time_ms = max((self.samples[name].time_ms for name in names), key=len)  # of the one that is polled most often
        by_sample = function(*[self.samples[one].at(time_ms) if isinstance(one, str) else one for one in sources])
        known = np.isfinite(by_sample)
        first, last = self._bounds(time_ms[known])
        running_sum = np.append(0, np.cumsum(by_sample[known]))
        from_samples = ratio(running_sum[last] - running_sum[first], (last - first).astype(float))
        return np.where(np.isfinite(from_means) & np.isfinite(from_samples), from_samples, from_means)

    def _bounds(self, time_ms: Ints) -> tuple[Ints, Ints]:
        """Find where each record's samples begin and end, among samples with these times."""
        first = np.searchsorted(time_ms, (self.time - self.duration) * MS_PER_S, side="right")
        return first, np.searchsorted(time_ms, self.time * MS_PER_S, side="right")


def add_known(total: float, amounts: Floats) -> float:
    """Add the amounts that are known. A total stays NaN until there is one."""
    known = amounts[np.isfinite(amounts)]
    if not len(known):
        return total
    return float(np.nan_to_num(total) + known.sum())


class HeatAccount(ABC):
    """Turns one collector's records into its measured and predicted series, and adds them up by day."""

    def __init__(self, name: str, fluid_sensors: tuple[str, ...]) -> None:
        self._name = name
        self._fluid_sensors = fluid_sensors
        self._last_end = -math.inf
        self._last_duration = 1
        self._last_was_whole = False
        self._clear_day = ClearDay(np.zeros(1, np.int64), np.zeros(1))
        self._measured_from: int | None = None
        self._measured_until = 0
        self._measured_sun = 0.0  # as a share of the clear day's
        self.day = DayTotals()
        self.dips: list[Dip] = []  # of today
        self.has_records_today = False

    def new_day(self, earlier: Sequence[DayTotals]) -> None:
        """Start a day. `earlier` are the stored ones of the last `MEMORY_DAYS`, oldest first."""
        self._measured_from = None
        self._measured_sun = 0.0
        self.day = DayTotals()
        self.dips = []
        self.has_records_today = False

    def expect(self, clear_day: ClearDay) -> None:
        """Take the course of the sun for the day that has just been started."""
        self._clear_day = clear_day

    def take_over(self, before: "HeatAccount") -> None:
        """Go on with a day that another account has begun, by an earlier version of the collector."""
        self._measured_from = before._measured_from
        self._measured_until = before._measured_until
        self._measured_sun = before._measured_sun

    @property
    def day_start(self) -> int:
        return int(self._clear_day.edges[0])

    def totals(self) -> DayTotals:
        """Give the day so far, with what its gaps do to it."""
        day = replace(self.day)
        if self._measured_from is None:
            return day
        before, by_now = self._clear_day.share_by(np.array([self._measured_from, self._measured_until]))
        in_between = max(by_now - before - self._measured_sun, 0)
        if before + in_between > _NEGLIGIBLE_SUN:
            day.basis |= Basis.GAP
        if self._clear_day.share[-1] - by_now > _NEGLIGIBLE_SUN:
            day.basis |= Basis.UNFINISHED
        if in_between > 1e-9 and self._measured_sun > 0:  # as much heat as the same sun gave while it was measured
            day.q_doubt = abs(day.q) * in_between / self._measured_sun
        return day

    def own_rows(self, records: Table, due: Ints) -> Ints:
        """Choose from the rows `due` those of its fluid's sensors. Where records overlap, the finer ones count."""
        has_record = [np.isfinite(records.get(name, "flags")[due]) for name in self._fluid_sensors]
        rows = due[np.any(has_record, axis=0) & (records.start[due] >= self._last_end)]
        pieces = Timeline(records.time[rows], records.duration[rows], np.zeros(len(rows)))
        is_uncut = pieces.end - pieces.start == records.duration[rows][pieces.rows]
        return np.asarray(rows[pieces.rows[is_uncut]])

    def advance(self, records: Table, rows: Ints, exposure: Exposure, samples: Mapping[str, Readings]) -> Table:
        """Take in `own_rows`, of which there must be some. Returns the collector's series for them."""
        batch = self._next_batch(records, rows, exposure, samples)
        series = self.take_in(batch)
        series["irradiance"] = exposure.measured.irradiance
        self.has_records_today = True
        is_measured = np.isfinite(series["power"])
        self.day.measured_seconds += batch.seconds[is_measured].sum()
        self.day.predicted_seconds += batch.seconds[is_measured & np.isfinite(series["power_predicted"])].sum()
        self._note_measured_sun(batch, is_measured)
        return Table(batch.time, batch.duration, {(self._name, field): values for field, values in series.items()})

    def _note_measured_sun(self, batch: Batch, is_measured: Bools) -> None:
        end, duration = batch.time[is_measured], batch.duration[is_measured]
        if not len(end):
            return
        sun = self._clear_day.share_by(end) - self._clear_day.share_by(end - duration)
        self._measured_sun += float(np.sum(sun * batch.seconds[is_measured] / duration))
        if self._measured_from is None:
            self._measured_from = int(end[0] - duration[0])
        self._measured_until = int(end[-1])

    def _next_batch(self, records: Table, rows: Ints, exposure: Exposure, samples: Mapping[str, Readings]) -> Batch:
        time = records.time[rows]
        duration = records.duration[rows]
        covered = [records.get(name, "covered")[rows] for name in self._fluid_sensors]
        seconds = np.fmin.reduce([duration, *covered])
        is_whole = seconds == duration
        adjoins = time - duration == np.append(self._last_end, time[:-1])
        batch = Batch(
            records=records,
            rows=rows,
            time=time,
            duration=duration,
            seconds=seconds,
            elapsed=(duration + np.append(self._last_duration, duration[:-1])) / 2,
            follows_on=adjoins & is_whole & np.append(self._last_was_whole, is_whole[:-1]),
            exposure=exposure,
            samples=samples,
        )
        self._last_end = time[-1]
        self._last_duration = duration[-1]
        self._last_was_whole = is_whole[-1]
        return batch

    def add_powers(self, batch: Batch, series: Mapping[str, Floats], area: float, watts_per_kelvin: Floats) -> None:
        """Add a batch to `day`, for a type whose Q is the plain sum of its power.

        A prediction counts only where the power was measured, so that the two totals cover the same time.
        """
        day, power = self.day, series["power"]
        mj_per_watt = batch.seconds / J_PER_MJ
        day.q = add_known(day.q, power * mj_per_watt)
        is_measured = np.isfinite(power)
        day.q_predicted = add_known(day.q_predicted, (series["power_predicted"] * mj_per_watt)[is_measured])
        day.q_clear = add_known(day.q_clear, (series["power_clear"] * mj_per_watt)[is_measured])
        day.q_compared = add_known(day.q_compared, (power * mj_per_watt)[np.isfinite(series["power_predicted"])])
        day.q_per_kelvin = add_known(day.q_per_kelvin, watts_per_kelvin * mj_per_watt)

        sun = area * batch.exposure.measured.irradiance
        paired = is_measured & np.isfinite(sun)
        day.paired_heat = add_known(day.paired_heat, (power * mj_per_watt)[paired])
        day.paired_per_kelvin = add_known(day.paired_per_kelvin, (watts_per_kelvin * mj_per_watt)[paired])
        day.paired_irradiation = add_known(day.paired_irradiation, (sun * mj_per_watt)[paired])

    @abstractmethod
    def take_in(self, batch: Batch) -> dict[str, Floats]:
        """Add the batch to `day`. Returns "power", "power_predicted", "power_clear" and "temperature" by record."""
