"""The collectors' accounts through a day, in which the station may be edited."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from daq.collectors.account import MEMORY_DAYS, ClearDay, DayTotals, Dip, HeatAccount, joined_day, teach_alike
from daq.collectors.base import Collector
from daq.collectors.basis import Basis
from daq.common.constants import DAY_S
from daq.common.flags import Flag
from daq.common.series import Table
from daq.prediction.sky import Sky
from daq.prediction.totals import stored_days
from daq.station.station import Station
from daq.store import derived, records
from daq.store.database import Transaction

_CLEAR_DAY_STEP = 900  # s


class _Part(NamedTuple):
    """What one version of a collector gave today."""

    collector: Collector
    account: HeatAccount


def _clear_day(station: Station, collector: Collector, start: int, end: int) -> ClearDay:
    edges = np.arange(start, end + 1, _CLEAR_DAY_STEP)
    middles = edges[1:] - _CLEAR_DAY_STEP // 2
    sun = Sky(station, middles, np.zeros_like(middles)).clear_on_collector(collector).effective
    total = np.append(0, np.cumsum(sun))
    return ClearDay(edges, share=total / max(total[-1], 1e-9))


class Ledger:
    """Keeps an account for each collector. One that is edited gets a new account, and its day is the sum of both."""

    def __init__(self, station: Station) -> None:
        """`station` is dated."""
        self.accounts: dict[str, HeatAccount] = {}  # of the present version's collectors
        self._dated = station
        self._version: Station | None = None
        self._closed: list[_Part] = []  # today's
        self._stored: dict[str, DayTotals] = {}  # today's, as this has last stored them
        self._day: tuple[int, int] | None = None

    def go_on_by(self, tx: Transaction, version: Station, since: int) -> None:
        """Have the records after `since` booked by this version."""
        before = self._version
        if version is before:
            return
        self._version = version
        for name, collector in before.collectors.items() if before else ():
            if version.collectors.get(name) != collector:
                self._closed.append(_Part(collector, self.accounts.pop(name)))
        for name, collector in version.collectors.items():
            if name in self.accounts:
                continue
            account = self.accounts[name] = collector.open_account(self._uncertainty_of)
            if self._day:
                self._start_day(tx, collector, since)
                for part in self._closed:
                    if part.collector.name == name:
                        account.take_over(part.account)

    def _uncertainty_of(self, name: str) -> float:
        assert self._version
        channel = self._version.channels.get(name) or self._dated.over().channels[name]
        return channel.uncertainty

    def new_day(self, tx: Transaction, start: int, end: int) -> None:
        assert self._version
        self._day = (start, end)
        self._closed = []
        self._stored = {}
        for collector in self._version.collectors.values():
            self._start_day(tx, collector, since=start)

    def _start_day(self, tx: Transaction, collector: Collector, since: int) -> None:
        """Start an account's day, with the earlier days of the collector as it is now."""
        assert self._day
        assert self._version
        start, end = self._day
        name = collector.name
        unchanged = self._dated.versions(start - MEMORY_DAYS * DAY_S, since + 1, lambda one: one.collectors.get(name))
        account = self.accounts[name]
        account.new_day(stored_days(tx, name, math.ceil(unchanged[-1].start), start))
        account.expect(_clear_day(self._version, collector, start, end))

    def store_totals(self, tx: Transaction) -> bool:
        """Store each collector's day, as far as it has come. Returns whether later days would learn otherwise."""
        if not self._day:
            return False
        assert self._version
        start, end = self._day
        parts = self._closed + [_Part(self._version.collectors[name], one) for name, one in self.accounts.items()]
        days = {}
        teaches_otherwise = False
        for name in dict.fromkeys(part.collector.name for part in parts):
            own = [part for part in parts if part.collector.name == name]
            with_records = [part.account.totals() for part in own if part.account.has_records_today]
            totals = functools.reduce(joined_day, with_records) if with_records else DayTotals()
            stored = self._stored.get(name) or next(iter(stored_days(tx, name, start, end)), DayTotals())
            self._stored[name] = totals
            if not stored.basis & Basis.UNCHECKED and not teach_alike(totals, stored):  # else nothing has learnt
                teaches_otherwise = True
            if with_records:
                columns = {
                    (name, field): np.array([value], float) for field, value in dataclasses.asdict(totals).items()
                }
                days[name] = Table(np.array([end]), np.array([end - start]), columns)
            if (totals.basis | stored.basis) & Basis.DIP:
                probes = {probe for part in own for probe in part.collector.fluid_sensors}
                _flag_dips(tx, probes, [dip for part in own for dip in part.account.dips], start, end)
        derived.replace(tx, "days", start, end, days)
        return teaches_otherwise


def _flag_dips(tx: Transaction, probes: set[str], dips: list[Dip], start: int, end: int) -> None:
    for probe in probes:
        spans = [(dip.after, dip.until) for dip in dips if dip.channel == probe]
        records.set_flag(tx, probe, Flag.DIP, start, end, spans)
