"""The part of a status that is slow to compute. It changes only with the records, and from one minute to the next."""

import math
from typing import NamedTuple

import numpy as np

from daq.collectors.base import Outlook
from daq.common.constants import MINUTE_S
from daq.prediction.air import AirReader
from daq.prediction.outlook import outlook
from daq.prediction.sky import Sky
from daq.prediction.totals import days_fit_for_fitting
from daq.station.station import Station
from daq.store import catalog, journal, loading, versions
from daq.store.database import Transaction
from daq.store.edition import edition
from daq.views.channel_status import ChannelReader, clear_sky_for
from daq.views.collector_status import CollectorFigures
from daq.views.today import Today, read_today

EVENTS_SHOWN = 8

_LEAST_REFRESH_S = 5  # of today's curves and the outlooks, which take the whole day's records, if records come faster


class _Period(NamedTuple):
    """Says in which minute and in which record's interval a time lies."""

    minute: int
    record_start: int
    record_end: int


class Recorded:
    """Holds what one edition of the database gives for the minute of `now`. Ask `holds` before each use."""

    def __init__(self, tx: Transaction, station: Station, now: float, earlier: "Recorded | None" = None) -> None:
        self._edition = edition(tx)
        self.station = station = versions.dated(tx, station)
        self._period = self._period_of(now)

        seconds = self._period.minute + np.arange(MINUTE_S + 1)
        air = AirReader(station)
        self._sky = Sky(station, seconds, np.ones_like(seconds), air.read(tx, seconds))
        self._clear_skies = {
            name: clear_sky_for(station, channel, self._sky)
            for name, channel in station.channels.items()
            if channel.measurand.is_irradiance
        }
        self.unusual_fall = air.unusual_fall(tx, now) if station.clear_sky.model == "adaptive" else None

        self.channels = ChannelReader(tx, station, now)
        self.collectors = {name: CollectorFigures(tx, station, one, now) for name, one in station.collectors.items()}
        self.good_days = {
            name: days_fit_for_fitting(tx, collector, math.ceil(now))
            for name, collector in station.collectors.items()
            if not collector.has_parameters
        }
        ends = [stored.last_record for stored in catalog.channels(tx).values() if stored.last_record is not None]
        self.last_record = max(ends, default=None)
        self.events = journal.events(tx, EVENTS_SHOWN)
        self.has_waiting_edit = bool(catalog.document(tx)) and not loading.is_loaded(tx, station)

        if earlier and self._may_share_curves(earlier, now):
            self._curves_at: float = earlier._curves_at
            self.today: Today = earlier.today
            self.outlooks: dict[str, Outlook | None] = earlier.outlooks
            return
        self._curves_at = now
        self.today = read_today(tx, station, now)
        since = max(self._period.minute, self._period.record_start)
        self.outlooks = {
            name: outlook(tx, station, collector, since, self.collectors[name].today(now)["q"])
            for name, collector in station.collectors.items()
        }

    def holds(self, tx: Transaction, now: float) -> bool:
        """Say whether a new one would be the same."""
        return self._period_of(now) == self._period and edition(tx) == self._edition

    def sun(self, now: float) -> tuple[float, float]:
        """Give the solar zenith and the clear sky on the horizontal."""
        second = math.ceil(now) - self._period.minute
        return float(self._sky.zenith[second]), float(self._sky.ghi_clear[second])

    def clear_skies(self, now: float) -> dict[str, float]:
        """Give what each irradiance channel would read under a clear sky."""
        second = math.ceil(now) - self._period.minute
        return {name: float(by_second[second]) for name, by_second in self._clear_skies.items()}

    def _period_of(self, now: float) -> _Period:
        calendar, interval = self.station.calendar, self.station.site.record_interval
        return _Period(int(now // MINUTE_S) * MINUTE_S, calendar.floor(now, interval), calendar.ceil(now, interval))

    def _may_share_curves(self, earlier: "Recorded", now: float) -> bool:
        return (
            self.station.site.record_interval < _LEAST_REFRESH_S
            and abs(now - earlier._curves_at) < _LEAST_REFRESH_S
            and self.station.calendar.day_of(now) == self.station.calendar.day_of(earlier._curves_at)
            and self._edition._replace(records_stamp=None) == earlier._edition._replace(records_stamp=None)
        )
