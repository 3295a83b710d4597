"""What the two kinds of collector share: their exposure, and the day's totals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.series import Readings, Table, Timeline
from daq.prediction.sky import Air, OnPlane, Sky
from daq.station.collectors import Collector
from daq.station.station import Station


@dataclass
class Day:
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


class Exposure(NamedTuple):
    sky: Sky
    measured: OnPlane
    clear: OnPlane
    ambient: Floats


def added(total: float, amounts: Floats) -> float:
    """`total` plus the amounts that are known."""
    known = amounts[np.isfinite(amounts)]
    return float(np.nan_to_num(total) + known.sum()) if len(known) else total


class CollectorModel(ABC):
    """Follows one collector through consecutive records."""

    def __init__(self, station: Station, collector: Collector, sensors: tuple[str, ...]) -> None:
        self._station, self._collector, self._sensors = station, collector, sensors
        self._until = -math.inf  # the end of the last record
        self._was_whole = False
        CollectorModel.new_day(self)

    def new_day(self) -> None:
        self.day, self.has_records_today = Day(), False

    def advance(self, records: Table, due: Ints, sky: Sky, air: Air, samples: Mapping[str, Readings]) -> Table:
        """The collector's series for the rows `due`, on the intervals of its own temperature sensors."""
        rows = self._own_rows(records, due)
        time, duration = records.time[rows], records.duration[rows]
        if not len(rows):
            return Table(time, duration, {})
        self.has_records_today = True
        if len(rows) < len(due):
            sky = Sky(self._station, time, duration, air.select(np.searchsorted(due, rows)))
        exposure = self._exposure(records, rows, sky)
        columns = self._series(records, rows, exposure, samples) | {"irradiance": exposure.measured.irradiance}
        seconds = self._seconds(records, rows)
        self.day.measured_seconds += seconds[np.isfinite(columns["power"])].sum()
        self.day.predicted_seconds += seconds[np.isfinite(columns["power_predicted"])].sum()
        self._until = time[-1]
        self._was_whole = seconds[-1] == duration[-1]
        return Table(time, duration, {(self._collector.name, key): value for key, value in columns.items()})

    def _own_rows(self, records: Table, due: Ints) -> Ints:
        measured = np.any([np.isfinite(records.get(name, "flags")[due]) for name in self._sensors], axis=0)
        rows = due[measured & (records.start[due] >= self._until)]
        pieces = Timeline(records.time[rows], records.duration[rows], np.zeros(len(rows)))
        whole = pieces.end - pieces.start == records.duration[rows][pieces.rows]
        return np.asarray(rows[pieces.rows[whole]])

    def _seconds(self, records: Table, rows: Ints) -> Floats:
        """The time for which each record counts in totals."""
        covered = [records.get(name, "covered")[rows] for name in self._sensors]
        return np.asarray(np.fmin.reduce([records.duration[rows], *covered]))

    def _exposure(self, records: Table, rows: Ints, sky: Sky) -> Exposure:
        collector = self._collector
        total = records.on_rows(collector.irradiance, rows)
        diffuse = np.full(len(rows), np.nan)
        if name := getattr(collector, "diffuse", None):
            diffuse = records.on_rows(name, rows)
        measured = sky.measured_on(collector, total, diffuse)
        return Exposure(sky, measured, sky.clear_on_collector(collector), records.on_rows(collector.ambient, rows))

    def _follows_on(self, records: Table, rows: Ints) -> Bools:
        """Whether a rate of change can be taken from the record before: it adjoins, and neither is partial."""
        whole = self._seconds(records, rows) == records.duration[rows]
        adjoins = records.start[rows] == np.concatenate([[self._until], records.time[rows][:-1]])
        return np.asarray(adjoins & whole & np.concatenate([[self._was_whole], whole[:-1]]))

    @abstractmethod
    def _series(
        self, records: Table, rows: Ints, exposure: Exposure, samples: Mapping[str, Readings]
    ) -> dict[str, Floats]:
        """The columns of `collector_records`. Also adds to `day`."""
