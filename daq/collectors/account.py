"""Follows a collector through consecutive records, and keeps the day's totals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import J_PER_MJ
from daq.common.series import Readings, Table, Timeline

MEMORY_DAYS = 14  # before today, from which an account may learn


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
    night_loss: float = math.nan  # W/K of a tank, before sunrise
    working_temperature: float = math.nan  # °C of a loop's fluid, weighted by its heat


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

    def values(self, channel: str) -> Floats:
        return self.records.on_rows(channel, self.rows)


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
        self.day = DayTotals()
        self.has_records_today = False

    def new_day(self, earlier: Sequence[DayTotals]) -> None:
        """Start a day. `earlier` are the stored ones of the last `MEMORY_DAYS`, oldest first."""
        self.day = DayTotals()
        self.has_records_today = False

    def teaches_as(self, stored: Sequence[DayTotals]) -> bool:
        """Tell whether later days learn the same from today as from what was `stored` for it."""

        def lessons(day: DayTotals) -> tuple[float, ...]:
            return day.night_loss, day.working_temperature, day.basis

        before = stored[0] if stored else DayTotals()
        return bool(np.allclose(lessons(self.day), lessons(before), rtol=0, atol=1e-8, equal_nan=True))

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
        self.day.measured_seconds += batch.seconds[np.isfinite(series["power"])].sum()
        self.day.predicted_seconds += batch.seconds[np.isfinite(series["power_predicted"])].sum()
        return Table(batch.time, batch.duration, {(self._name, field): values for field, values in series.items()})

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
