"""A collector's present power and temperature, its totals since midnight, and its outlook."""

import math

import numpy as np

from daq.collectors.base import Collector, Outlook
from daq.common.constants import DAY_S, MINUTE_S
from daq.prediction.outlook import outlook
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


def collector_now(tx: Transaction, station: Station, collector: Collector, now: float) -> dict[str, float]:
    """Give a collector's present powers, irradiance and temperatures, or NaN if it has no recent record.

    A temperature is the newest one. The rest are means over the same records, which last `power_span_s` together.
    """
    site = station.site
    span_s = TANK_POWER_SPAN_S if collector.water_tank else MINUTE_S
    oldest_current = int(now - 2 * site.record_interval - site.commit_interval - STORING_DELAY_S)
    oldest_current = min(oldest_current, int(now) - MINUTE_S)
    recent = derived.read(tx, "records", [collector.name], oldest_current - span_s, int(now) + site.record_interval)
    newest = recent.time.max(initial=0)
    is_current = recent.time > max(newest - MINUTE_S, oldest_current)

    figures = dict.fromkeys(derived.fields_of("records"), math.nan)
    averaged = {}
    counts = recent.time > newest - span_s
    for field in figures:
        values = recent.get(collector.name, field)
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
        figures["power_span_s"] = float(seconds.sum())
        for field, values in averaged.items():
            figures[field] = float(np.average(values[counts], weights=seconds))
    return figures


def collector_today(tx: Transaction, station: Station, collector: Collector, now: float) -> dict[str, float]:
    """Give a collector's totals since midnight, and its power check over the last `POWER_CHECK_DAYS`."""
    start, end = station.calendar.day_span(station.calendar.day_of(now))
    elapsed_s = max(round(now - start), 1)
    totals = collector_totals(tx, station, collector.name, np.array([start, end]), np.array([elapsed_s]))
    totals |= power_check(tx, station, collector.name, np.array([end - POWER_CHECK_DAYS * DAY_S, end]))

    figures = {field: float(by_period[0]) for field, by_period in totals.items()}
    for field in ("q_coverage", "q_predicted_coverage"):
        figures[field] = min(figures[field], 1.0)  # the last record may end after `now`
    return figures


def sunset_outlook(
    tx: Transaction, station: Station, collector: Collector, now: float, q: float, verdict: Verdict
) -> Outlook | None:
    """Foretell sunset. A Q that cannot be told now cannot be told for then either."""
    expected = outlook(tx, station, collector, now, q)
    if expected and verdict.is_left_empty:
        return expected._replace(q_low=math.nan, q_high=math.nan)
    return expected
