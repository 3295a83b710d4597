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
from daq.prediction.air import AirReader, air_channels
from daq.prediction.hours import store_hours
from daq.prediction.ledger import Ledger
from daq.prediction.power_check import valid_hours
from daq.prediction.scope import EVERYTHING, Scope
from daq.prediction.sky import Sky
from daq.station.station import Station
from daq.store import catalog, derived, records
from daq.store.database import Transaction
from daq.store.derived import SKY

if TYPE_CHECKING:
    from daq.prediction.computed_records import ComputedRecords

_LONG_SPAN = 6 * HOUR_S  # beyond which it pays to work out the air at once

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

    def __init__(self, station: Station, scope: Scope = EVERYTHING) -> None:
        """`station` is dated. Each span is predicted by the version that it was measured with."""
        self._dated = station
        self._scope = scope
        self._station = station  # the version of the last span
        self._ledger = Ledger(station)
        self._day: tuple[int, int] | None = None
        self._is_storing = False  # from its first midnight on
        self._air = AirReader(station)
        self.later_days_are_stale = False  # the last span has changed what they learn from

    @cached_property
    def _computed(self) -> "ComputedRecords":
        from daq.prediction.computed_records import ComputedRecords  # only for a station that has formulas

        return ComputedRecords(self._dated)

    def advance(self, tx: Transaction, start: int, end: int, samples: Mapping[str, Readings]) -> None:
        """Follow the records stamped in (start, end], which lies within one local day or begins at a midnight."""
        self.later_days_are_stale = False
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
        formulas = {name: formula for name, formula in self._station.formulas.items() if self._scope.has(name)}
        if formulas:
            self._computed.advance(tx, formulas, start, end)
        calendar = self._station.calendar
        first_hour, last_hour = calendar.start_of(start, "hour"), calendar.start_of(end, "hour")
        has_whole_hours = first_hour == start and last_hour > start
        self._is_storing |= start == calendar.start_of(start, "day")
        tables = []
        if self._scope.collectors:
            tables = self._predict(tx, start, end, samples, reads_all=self._is_storing and has_whole_hours)
        if self._is_storing and last_hour > start:
            preloaded = tables if has_whole_hours else []
            if self._scope.collectors:
                self._check_power(tx, first_hour, last_hour, preloaded)
            store_hours(tx, self._dated, calendar.edges(first_hour, last_hour, "hour"), preloaded, self._scope)

    def _predict(
        self, tx: Transaction, start: int, end: int, samples: Mapping[str, Readings], reads_all: bool
    ) -> list[Table]:
        """Work out the sky and the collectors. Gives their series, and the records that were read."""
        table = self._read(tx, start, end, reads_all)
        if reads_all and end - start > _LONG_SPAN:
            self._air.preload(tx, table, start, end)
        if self._is_storing and self._scope.sky:
            self._learn(tx, start, end)
        due = table.time <= end
        time, duration = table.time[due], table.duration[due]
        sky = Sky(self._station, time, duration, self._air.read(tx, time))
        collector_series = self._follow_collectors(tx, start, end, table, sky, samples)
        sky_series = Table(time, duration, {(SKY, "solar_zenith"): sky.zenith, (SKY, "ghi_clear"): sky.ghi_clear})
        is_kept = not self._scope.sky or (reads_all and derived.is_stored(tx, "sky", start, end, SKY, sky_series))
        if self._is_storing and not is_kept:
            derived.replace(tx, "sky", start, end, {SKY: sky_series})
        if self._is_storing:
            derived.replace(tx, "records", start, end, collector_series)
        return [table, sky_series, *collector_series.values()]

    def _read(self, tx: Transaction, start: int, end: int, reads_all: bool) -> Table:
        """Read the collectors' channels, or all that are needed, with a row for each record of any channel."""
        names = {name for collector in self._station.collectors.values() for name in collector.channels}
        table = records.read(tx, start, end, names, ("value", "flags", "covered"), covering=True)
        if reads_all:
            wanted = {*filter(self._scope.has, catalog.channels(tx)), *air_channels(self._station)}
            others = records.read(tx, start, end, wanted - names, ("value", "covered"), covering=True).with_rows(table)
            table = Table(others.time, others.duration, others.columns | table.aligned_to(others))
            if self._scope.channels is None:
                return table
        return table.with_rows(records.intervals(tx, start, end))

    def _learn(self, tx: Transaction, start: int, end: int) -> None:
        """Learn the sky of the days that end in (start, end], each by the version of its noon."""
        calendar = self._station.calendar
        first, last = calendar.start_of(start, "day"), calendar.start_of(end, "day")
        midnights = calendar.edges(first, last, "day").tolist()
        if first < last and (at_noon := self._dated.at((first + midnights[1]) / 2)) is not self._station:
            self.later_days_are_stale |= AirReader(at_noon).learn(tx, midnights[:2])
            del midnights[0]
        if len(midnights) > 1:
            self.later_days_are_stale |= self._air.learn(tx, midnights)

    def _follow_collectors(
        self, tx: Transaction, start: int, end: int, table: Table, sky: Sky, samples: Mapping[str, Readings]
    ) -> dict[str, Table]:
        """Book (start, end] day by day. Gives each collector's series, on the intervals of its own sensors."""
        calendar = self._station.calendar
        parts: dict[str, list[Table]] = {name: [] for name in self._ledger.accounts}
        inputs = _without_broken_circuits(table)
        for first, last in calendar.spans(start, end, "day"):
            if first == calendar.start_of(first, "day"):
                self._day = (first, calendar.next_edge(first, "day"))
                self._ledger.new_day(tx, *self._day)
            rows_before = np.searchsorted(table.time, first, side="right")
            day = inputs.covering(first, last)
            for name, account in self._ledger.accounts.items():
                rows = account.own_rows(day, np.flatnonzero(day.time <= last))
                if len(rows):
                    exposure = _exposure(self._station.collectors[name], day, rows, sky.select(rows_before + rows))
                    parts[name].append(account.advance(day, rows, exposure, samples))
            if self._day and last == self._day[1]:
                self.store_totals(tx)
        return {name: Table.join(days) for name, days in parts.items()}

    def _check_power(self, tx: Transaction, start: int, end: int, preloaded: Sequence[Table]) -> None:
        """Store the power check's hours of (start, end]."""
        station = self._station
        parts: dict[str, list[Table]] = {name: [] for name, one in station.collectors.items() if one.power_check}
        for name, days in parts.items():
            for first, last in station.calendar.spans(start, end, "day"):
                of_day = [table.covering(first, last) for table in preloaded]
                days.append(valid_hours(tx, station, station.collectors[name], first, last, of_day))
        derived.replace(tx, "hours", start, end, {name: Table.join(days) for name, days in parts.items()})

    def store_totals(self, tx: Transaction) -> None:
        """Store each collector's day, as far as it has come."""
        if self._ledger.store_totals(tx):
            self.later_days_are_stale = True
