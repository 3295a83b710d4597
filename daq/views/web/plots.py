"""What the page draws, as JSON. Times are the station's wall clock, in ms, because a plot knows no zones."""

from typing import Any

import numpy as np

from daq.analysis import curves
from daq.common.arrays import Floats, Ints
from daq.prediction.predictor import plotted_series
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store.database import Transaction
from daq.store.derived import SKY
from daq.store.overview import Series
from daq.views.status import Today
from drivers.common.schema import spell_duration

_IRRADIANCE = ("Irradiance", "W/m²")
_POWER = ("Collector power", "W")
_TANK_STEP = 600  # s; over less, a tank's power is mostly its thermometers' noise
_SLIVER, _WHOLE_DAY = 0.1, 0.9  # of a day


def label(key: Series) -> str:
    suffix = {"value": "", "ghi_clear": "clear sky", "power": " measured", "power_predicted": " predicted"}
    return key[0] + suffix[key[1]]


def chart_of(station: Station, key: Series) -> tuple[str, str]:
    """The title and unit of the chart that a series is drawn in."""
    if key[1] != "value":
        return _IRRADIANCE if key[0] == SKY else _POWER
    channel = station.channels[key[0]]
    return channel.measurand.title, channel.stored_unit


def _line(station: Station, name: str, edges: Ints, values: Floats, is_model: bool) -> dict[str, Any]:
    middles = (edges[:-1] + edges[1:]) // 2
    time = (middles + station.calendar.offsets(middles)) * 1000.0
    return {"name": name, "x": time, "y": np.ascontiguousarray(values, np.float32), "model": is_model}


def _heat_by_day(tx: Transaction, station: Station, name: str, days: Ints) -> dict[str, Any]:
    totals = collector_totals(tx, station, name, days, np.diff(days))
    is_shown = totals["q_coverage"] >= _SLIVER
    lines = [
        _line(station, word, days, np.where(is_shown, totals[field], np.nan), field != "q")
        for field, word in {"q": "measured", "q_predicted": "predicted", "q_clear": "clear sky"}.items()
    ]
    partial = totals["q_coverage"] < _WHOLE_DAY
    note = "pale days were measured in part" * bool((partial & is_shown).any())
    return {"title": f"Q of {name}, by day", "unit": "MJ", "note": note, "lines": lines, "pale": partial}


def charts(tx: Transaction, station: Station, start: int, end: int, today: Today | None) -> dict[str, Any]:
    """With `today`, the clear sky runs on to the evening."""
    calendar, keys = station.calendar, plotted_series(station)
    has_tank = any(collector.storage for collector in station.collectors.values())
    smoothed = [key for key in keys if has_tank and chart_of(station, key) == _POWER]
    found: dict[tuple[str, str], dict[str, Any]] = {_IRRADIANCE: {}, ("Temperatures", "°C"): {}, _POWER: {}}
    for own, finest in (([key for key in keys if key not in smoothed], 1), (smoothed, _TANK_STEP)):
        edges, means = curves.curves(tx, station, own, start, end, finest) if own else (np.arange(2), {})
        for key in own:
            line = _line(station, label(key), edges, means[key], key[1] in ("ghi_clear", "power_predicted"))
            if today and key[0] == SKY and station.pyranometer and station.pyranometer.quantity == "ghi":
                line = _line(station, "clear sky", today.edges, today.clear, True)
            chart = found.setdefault(chart_of(station, key), {})
            chart.setdefault("lines", []).append(line)
            chart["note"] = f"means of {spell_duration(int(np.median(np.diff(edges))))}"
    drawn = [{"title": title, "unit": unit} | chart for (title, unit), chart in found.items() if chart]
    first = calendar.start_of(start, "day")
    last = calendar.next_edge(end - 1, "day")
    if last - first > 2 * 86400:
        drawn[2:2] = [
            _heat_by_day(tx, station, name, station.calendar.edges(first, last, "day")) for name in station.collectors
        ]
    limits = [(edge + calendar.offset(edge)) * 1000 for edge in (start, end)]
    return {"charts": drawn, "range": limits, "zone": str(station.site.timezone)}


def heat_map(tx: Transaction, station: Station, name: str, start: int, end: int) -> dict[str, Any]:
    keys = {label(key): key for key in plotted_series(station)}
    key = keys.get(name) or keys[station.pyranometer.name if station.pyranometer else next(iter(keys))]
    days, cells = curves.by_day_and_hour(tx, station, key, end - 31 * 86400 if start > end - 7 * 86400 else start, end)
    return {
        "days": days,
        "cells": cells.astype(np.float32),
        "name": label(key),
        "unit": chart_of(station, key)[1],
        "names": list(keys),
    }
