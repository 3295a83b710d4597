"""Derived series for consecutive spans of records. Live or in bulk, the numbers are the same."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from daq.common.flags import Flag
from daq.common.series import Readings, Table
from daq.prediction.air import AirReader
from daq.prediction.collector import CollectorModel
from daq.prediction.flow import FlowModel
from daq.prediction.power_check import valid_hours
from daq.prediction.sky import Sky
from daq.prediction.storage import StorageModel
from daq.station.collectors import POWERS, Collector, FlowCollector, StorageCollector
from daq.station.station import Station
from daq.store import derived, grid, overview, records
from daq.store.database import Transaction

WARM_UP = 3600  # s before midnight from which to start, so that a day's first record has one before it


def _model(station: Station, collector: Collector) -> CollectorModel:
    if isinstance(collector, StorageCollector):
        return StorageModel(station, collector)
    assert isinstance(collector, FlowCollector)
    return FlowModel(station, collector)


def _without_broken_circuits(table: Table) -> Table:
    sound = {
        (name, "value"): np.where(np.nan_to_num(flags).astype(int) & Flag.BROKEN_CIRCUIT, np.nan, table.get(name))
        for (name, field), flags in table.columns.items()
        if field == "flags"
    }
    return Table(table.time, table.duration, table.columns | sound)


def plotted_series(station: Station) -> list[tuple[str, str]]:
    powers = ((name, field) for name in station.collectors for field in POWERS)
    return [*((name, "value") for name in station.channels), (derived.SKY, "ghi_clear"), *powers]


class Predictor:
    """Stores nothing until it has passed a midnight, because a day's totals need the whole day."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._models = {name: _model(station, collector) for name, collector in station.collectors.items()}
        self._inputs = {name for collector in station.collectors.values() for name in collector.channels}
        self._day: tuple[int, int] | None = None
        self._air = AirReader(station)
        self.has_learned = False  # something new from the last day, so that the following ones must be predicted again

    def advance(self, tx: Transaction, start: int, end: int, samples: Mapping[str, Readings]) -> None:
        """Follow the records stamped in (start, end], which lies within one local day."""
        calendar = self._station.calendar
        if start == calendar.start_of(start, "day"):
            self._day = (start, calendar.next_edge(start, "day"))
            for model in self._models.values():
                model.new_day()
        stored = records.read(tx, start, end, self._inputs, ("value", "flags", "covered"), covering=True)
        table = _without_broken_circuits(stored).with_rows(records.intervals(tx, start, end))
        due = np.flatnonzero(table.time <= end)
        time, duration = table.time[due], table.duration[due]
        air = self._air.read(tx, time)
        sky = Sky(self._station, time, duration, air)
        series = {name: model.advance(table, due, sky, air, samples) for name, model in self._models.items()}
        if self._day:
            columns = {(derived.SKY, "solar_zenith"): sky.zenith, (derived.SKY, "ghi_clear"): sky.ghi_clear}
            heavens = Table(time, duration, columns)
            derived.replace(tx, "sky", start, end, {derived.SKY: heavens})
            derived.replace(tx, "records", start, end, series)
            if (hour := calendar.start_of(end, "hour")) > start:
                first = calendar.start_of(start, "hour")
                self._close_hours(tx, first, hour, [stored, heavens, *series.values()] if first == start else [])
            if end == self._day[1]:
                self.has_learned = self._air.learn(tx, *self._day)

    def _close_hours(self, tx: Transaction, start: int, end: int, preloaded: Sequence[Table]) -> None:
        station = self._station
        edges = np.array([start, *(edge for _, edge in self._station.calendar.spans(start, end, "hour"))])
        loops = (c for c in station.collectors.values() if isinstance(c, FlowCollector))
        derived.replace(
            tx, "hours", start, end, {c.name: valid_hours(tx, station, c, start, end, preloaded) for c in loops}
        )
        keys = plotted_series(station)
        found = grid.means(tx, edges, list(map(grid.key_of, keys)), preloaded=preloaded)
        overview.replace(tx, start, end, edges, dict(zip(keys, found.values(), strict=True)))

    def store_totals(self, tx: Transaction) -> None:
        if not self._day:
            return
        start, end = self._day
        days = {
            name: Table(
                np.array([end]),
                np.array([end - start]),
                {(name, key): np.array([value], float) for key, value in dataclasses.asdict(model.day).items()},
            )
            for name, model in self._models.items()
            if model.has_records_today
        }
        derived.replace(tx, "days", start, end, days)
