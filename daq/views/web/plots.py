"""What the page draws, as JSON. Times are the station's wall clock, in ms, because a plot knows no zones."""

from typing import Any

import numpy as np

from daq.analysis import curves, span
from daq.arrays import Floats
from daq.online.predictor import plotted_series
from daq.online.totals import collector_totals
from daq.quantities import IRRADIANCES, TEMPERATURES
from daq.station.station import Station
from daq.store.database import Transaction
from daq.store.derived import SKY
from daq.store.overview import Series
from daq.views.status import Today
from drivers.schema import spell_duration

_MEANS_OF = {"relative_humidity": "Humidity", "wind_speed": "Wind", "flow": "Flow"}


def label(key: Series) -> str:
    suffix = {"value": "", "ghi_clear": "clear sky", "power": " measured", "power_predicted": " predicted"}
    return key[0] + suffix[key[1]]


def chart_of(station: Station, key: Series) -> tuple[str, str]:
    """The title and unit of the chart that a series is drawn in."""
    if key[1] != "value":
        return ("Irradiance", "W/m²") if key[0] == SKY else ("Collector power", "W")
    channel = station.channels[key[0]]
    title = (
        "Irradiance"
        if channel.quantity in IRRADIANCES
        else "Temperatures"
        if channel.quantity in TEMPERATURES
        else None
    )
    return title or _MEANS_OF.get(channel.quantity, "Other"), channel.stored_unit


def _line(name: str, time: Floats, values: Floats, is_model: bool) -> dict[str, Any]:
    return {"name": name, "x": time, "y": np.ascontiguousarray(values, np.float32), "model": is_model}


def charts(tx: Transaction, station: Station, start: int, end: int, today: Today | None) -> dict[str, Any]:
    """With `today`, the clear sky runs on to the evening."""
    calendar, keys = station.calendar, plotted_series(station)
    edges, means = curves.curves(tx, station, keys, start, end)

    def wall(ends: Any) -> Floats:
        middles = (ends[:-1] + ends[1:]) // 2
        return np.asarray((middles + calendar.offsets(middles)) * 1000.0)

    time, found = (
        wall(edges),
        {("Irradiance", "W/m²"): [], ("Temperatures", "°C"): [], ("Collector power", "W"): list[Any]()},
    )
    for key in keys:
        line = _line(label(key), time, means[key], key[1] in ("ghi_clear", "power_predicted"))
        if today and key[0] == SKY and station.pyranometer and station.pyranometer.quantity == "ghi":
            line = _line("clear sky", wall(today.edges), today.clear, True)
        found.setdefault(chart_of(station, key), []).append(line)
    lines: list[dict[str, Any]] = [
        {"title": title, "unit": unit, "lines": own} for (title, unit), own in found.items() if own
    ]
    first, last = calendar.start_of(start, "day"), calendar.next_edge(end - 1, "day")
    for name in station.collectors if last - first > 2 * 86400 else ():
        days = span.midnights(station, first, last)
        totals = collector_totals(tx, station, name, days, np.diff(days))
        kinds = {"q": "measured", "q_predicted": "predicted", "q_clear": "clear sky"}
        own = [_line(word, wall(days), totals[field], field != "q") for field, word in kinds.items()]
        lines.insert(2, {"title": f"Q of {name}, by day", "unit": "MJ", "lines": own, "bars": True})
    step = int(np.median(np.diff(edges)))
    limits = [(edge + calendar.offset(edge)) * 1000 for edge in (start, end)]
    return {"charts": lines, "range": limits, "step": spell_duration(step), "zone": str(station.site.timezone)}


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
