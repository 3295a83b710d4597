"""A collector's present power and temperature, its totals since midnight, and its outlook."""

import math

import numpy as np

from daq.collectors.base import Collector, Outlook
from daq.common.constants import DAY_S, MINUTE_S
from daq.prediction.power_check import power_check
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store import derived
from daq.store.database import Transaction
from daq.views.channel_status import STORING_DELAY_S
from daq.views.verdict import Verdict

POWER_CHECK_DAYS = 30
TANK_POWER_SPAN_S = 600  # over less, a tank's power is mostly its thermometers' noise


def heater_pipes(collector: Collector) -> dict[str, str]:
    """Give the channels that a heater names as its collector's "inlet" and "outlet"."""
    tank = collector.water_tank
    if not tank:
        return {}
    return {end: channel for end, channel in (("inlet", tank.inlet), ("outlet", tank.outlet)) if channel}


class CollectorFigures:
    """Gives a collector's figures for a minute from `now`, by the records that were stored when it was made."""

    def __init__(self, tx: Transaction, station: Station, collector: Collector, now: float) -> None:
        self._name = name = collector.name
        self._site = station.site
        self._span_s = TANK_POWER_SPAN_S if collector.water_tank else MINUTE_S
        first = self._oldest_current(now - MINUTE_S) - self._span_s
        self._recent = derived.read(tx, "records", [name], first, int(now) + MINUTE_S + self._site.record_interval)

        self._midnight, end = station.calendar.day_span(station.calendar.day_of(now))
        one_second = np.array([1])  # so that each coverage comes in seconds
        totals = collector_totals(tx, station, name, np.array([self._midnight, end]), one_second)
        totals |= power_check(tx, station, name, np.array([end - POWER_CHECK_DAYS * DAY_S, end]))
        self._totals = {field: float(by_period[0]) for field, by_period in totals.items()}

    def today(self, now: float) -> dict[str, float]:
        """Give the totals since midnight, and the power check over the last `POWER_CHECK_DAYS`."""
        elapsed_s = max(round(now - self._midnight), 1)
        figures = dict(self._totals)
        for field in ("q_coverage", "q_predicted_coverage"):
            figures[field] = min(figures[field] / elapsed_s, 1.0)  # the last record may end after `now`
        return figures

    def present(self, now: float) -> dict[str, float]:
        """Give the present powers, irradiance and temperatures, or NaN if there is no recent record.

        A temperature is the newest one. The rest are means over the same records, which last `power_span_s` together.
        """
        recent = self._recent
        has_come = recent.time <= int(now) + self._site.record_interval
        newest = recent.time[has_come].max(initial=0)
        is_current = has_come & (recent.time > max(newest - MINUTE_S, self._oldest_current(now)))

        figures = dict.fromkeys(derived.fields_of("records"), math.nan)
        averaged = {}
        counts = has_come & (recent.time > newest - self._span_s)
        for field in figures:
            values = recent.get(self._name, field)
            current = values[is_current & np.isfinite(values)]
            if len(current) == 0:
                continue
            if field in ("temperature", "temperature_predicted"):
                figures[field] = float(current[-1])
            else:
                averaged[field] = values
                counts &= np.isfinite(values)

        figures["power_span_s"] = math.nan
        if averaged and counts.any():
            seconds = recent.duration[counts]
            figures["power_span_s"] = span_s = float(seconds.sum())
            for field, values in averaged.items():
                figures[field] = float(values[counts] @ seconds) / span_s
        return figures

    def _oldest_current(self, now: float) -> int:
        oldest = int(now - 2 * self._site.record_interval - self._site.commit_interval - STORING_DELAY_S)
        return min(oldest, int(now) - MINUTE_S)


def shown_outlook(expected: Outlook | None, verdict: Verdict) -> Outlook | None:
    """Leave Q out of an outlook if it cannot be told now, since it cannot be told for sunset either."""
    if expected and verdict.is_left_empty:
        return expected._replace(q_low=math.nan, q_high=math.nan)
    return expected
