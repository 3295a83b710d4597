"""Derived series for consecutive spans of records. Live or in bulk, the numbers are the same."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from daq.collectors.account import Exposure
from daq.collectors.base import Collector
from daq.common.arrays import Ints
from daq.common.constants import HOUR_S
from daq.common.flags import Flag
from daq.common.series import Readings, Table
from daq.prediction.air import AirReader
from daq.prediction.hours import store_hours
from daq.prediction.ledger import Ledger
from daq.prediction.power_check import valid_hours
from daq.prediction.sky import Sky
from daq.station.station import Station
from daq.store import derived, records
from daq.store.database import Transaction
from daq.store.derived import SKY

if TYPE_CHECKING:
    from daq.prediction.computed_records import ComputedRecords

WARM_UP = HOUR_S  # before midnight from which to start, so that a day's first record has one before it


def _without_broken_circuits(table: Table) -> Table:
    columns = dict(table.columns)
    for (name, field), flags in table.columns.items():
        if field == "flags":
            is_broken = np.nan_to_num(flags).astype(int) & Flag.BROKEN_CIRCUIT != 0
            columns[name, "value"] = np.where(is_broken, np.nan, table.get(name))
    return Table(table.time, table.duration, columns)


def _exposure(collector: Collector, table: Table, rows: Ints, sky: Sky) -> Exposure:
    diffuse = np.full(len(rows), np.nan)
    if collector.diffuse_channel:
        diffuse = table.on_rows(collector.diffuse_channel, rows)
    return Exposure(
        measured=sky.measured_on(collector, table.on_rows(collector.irradiance, rows), diffuse),
        clear=sky.clear_on_collector(collector),
        ambient=table.on_rows(collector.ambient, rows),
        daylight=sky.daylight,
    )


class Predictor:
    """Computes and stores the derived series as records come in: the clear sky, and measured and predicted heat.

    It stores nothing until it has passed a midnight, because a day's totals need the whole day.
    """

    def __init__(self, station: Station) -> None:
        """`station` is dated. Each span is predicted by the version that it was measured with."""
        self._dated = station
        self._station = station  # the version of the last span
        self._ledger = Ledger(station)
        self._day: tuple[int, int] | None = None
        self._air = AirReader(station)
        self.later_days_are_stale = False  # the last day has changed what they learn from

    @cached_property
    def _computed(self) -> "ComputedRecords":
        from daq.prediction.computed_records import ComputedRecords  # only for a station that has formulas

        return ComputedRecords(self._dated)

    def advance(self, tx: Transaction, start: int, end: int, samples: Mapping[str, Readings]) -> None:
        """Follow the records stamped in (start, end], which lies within one local day."""
        for version in self._dated.versions(start, end):
            first, last = math.floor(version.start), math.floor(version.end)
            if first == last:
                continue
            if version.station is not self._station:
                self._station = version.station
                self._air = AirReader(version.station)
            self._ledger.go_on_by(tx, version.station, first)
            self._advance(tx, first, last, samples)

    def _advance(self, tx: Transaction, start: int, end: int, samples: Mapping[str, Readings]) -> None:
        if self._station.formulas:
            self._computed.advance(tx, self._station, start, end)
        calendar = self._station.calendar
        if start == calendar.start_of(start, "day"):
            self._day = (start, calendar.next_edge(start, "day"))
            self._ledger.new_day(tx, *self._day)
        names = {name for collector in self._station.collectors.values() for name in collector.channels}
        inputs = records.read(tx, start, end, names, ("value", "flags", "covered"), covering=True)
        table = _without_broken_circuits(inputs).with_rows(records.intervals(tx, start, end))
        sky_series, collector_series = self._compute(tx, table, np.flatnonzero(table.time <= end), samples)
        if not self._day:
            return

        derived.replace(tx, "sky", start, end, {SKY: sky_series})
        derived.replace(tx, "records", start, end, collector_series)
        first_hour = calendar.start_of(start, "hour")
        last_hour = calendar.start_of(end, "hour")
        if last_hour > start:
            has_whole_hours = first_hour == start
            preloaded = [inputs, sky_series, *collector_series.values()] if has_whole_hours else []
            self._close_hours(tx, first_hour, last_hour, preloaded)
        day_start, day_end = self._day
        if end == day_end:
            at_noon = self._dated.at((day_start + day_end) / 2)
            air = self._air if at_noon is self._station else AirReader(at_noon)
            self.later_days_are_stale = air.learn(tx, day_start, day_end)

    def _compute(
        self, tx: Transaction, table: Table, due: Ints, samples: Mapping[str, Readings]
    ) -> tuple[Table, dict[str, Table]]:
        """Give the sky's series for the rows `due`, and each collector's on the intervals of its own sensors."""
        time, duration = table.time[due], table.duration[due]
        air = self._air.read(tx, time)
        sky = Sky(self._station, time, duration, air)
        collector_series = {}
        for name, account in self._ledger.accounts.items():
            rows = account.own_rows(table, due)
            if not len(rows):
                collector_series[name] = Table.of_rows([])
                continue
            its_sky = sky
            if len(rows) < len(due):
                its_air = air.select(np.searchsorted(due, rows))
                its_sky = Sky(self._station, table.time[rows], table.duration[rows], its_air)
            exposure = _exposure(self._station.collectors[name], table, rows, its_sky)
            collector_series[name] = account.advance(table, rows, exposure, samples)
        sky_series = Table(time, duration, {(SKY, "solar_zenith"): sky.zenith, (SKY, "ghi_clear"): sky.ghi_clear})
        return sky_series, collector_series

    def _close_hours(self, tx: Transaction, start: int, end: int, preloaded: Sequence[Table]) -> None:
        """Store the power check's hours and the hourly overview of (start, end]."""
        station = self._station
        checked = {
            name: valid_hours(tx, station, collector, start, end, preloaded)
            for name, collector in station.collectors.items()
            if collector.power_check
        }
        derived.replace(tx, "hours", start, end, checked)

        store_hours(tx, self._dated, station.calendar.edges(start, end, "hour"), preloaded)

    def store_totals(self, tx: Transaction) -> None:
        """Store each collector's day, as far as it has come."""
        if self._ledger.store_totals(tx):
            self.later_days_are_stale = True
