"""What the page draws, as JSON. Times are the station's wall clock, in ms, because a plot knows no zones."""

from typing import Any, NamedTuple

import numpy as np

from daq.analysis import curves
from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, MS_PER_S
from daq.common.quantities import QUANTITIES
from daq.prediction.predictor import plotted_series
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store.database import Transaction
from daq.store.derived import SKY
from daq.store.overview import Series
from daq.views.status import Today
from drivers.common.schema import spell_duration


class _Axes(NamedTuple):
    """Names a chart. All series with the same title and unit share one."""

    title: str
    unit: str


_IRRADIANCE = _Axes(QUANTITIES["ghi"].title, QUANTITIES["ghi"].unit)
_TEMPERATURE = _Axes(QUANTITIES["temperature"].title, QUANTITIES["temperature"].unit)
_POWER = _Axes("Collector power", "W")
_FIRST_CHARTS = (_IRRADIANCE, _TEMPERATURE, _POWER)  # any others follow in the order of their channels
_CHARTS_BEFORE_HEAT = 2

_MODEL_FIELDS = ("ghi_clear", "power_predicted")
_TANK_STEP_S = 600  # over less, a tank's power is mostly its thermometers' noise
_LEAST_COVERAGE = 0.1  # of a day, for its Q to be drawn at all …
_FULL_COVERAGE = 0.9  # … and in full colour
_LONGEST_WITHOUT_HEAT_S = 2 * DAY_S  # a longer span also gets Q by day
_SHORTEST_MAP_S = 7 * DAY_S  # for a shorter span, the map shows …
_USUAL_MAP_S = 31 * DAY_S  # … this much


def charts(tx: Transaction, station: Station, start: int, end: int, today: Today | None) -> dict[str, Any]:
    """Give the charts of a span. With `today`, the clear sky runs on to the evening."""
    calendar = station.calendar
    drawn = _line_charts(tx, station, start, end, today)
    first_midnight = calendar.start_of(start, "day")
    last_midnight = calendar.next_edge(end - 1, "day")
    if last_midnight - first_midnight > _LONGEST_WITHOUT_HEAT_S:
        days = calendar.edges(first_midnight, last_midnight, "day")
        heat = [_heat_by_day(tx, station, name, days) for name in station.collectors]
        drawn = drawn[:_CHARTS_BEFORE_HEAT] + heat + drawn[_CHARTS_BEFORE_HEAT:]
    range_ms = [(edge + calendar.offset(edge)) * MS_PER_S for edge in (start, end)]
    return {"charts": drawn, "range": range_ms, "zone": str(station.site.timezone)}


def heat_map(tx: Transaction, station: Station, name: str, start: int, end: int) -> dict[str, Any]:
    """Give a series by day and hour: the one labelled `name`, or else the pyranometer's, or else the first."""
    series_by_label = {_label(series): series for series in plotted_series(station)}
    labels = list(series_by_label)
    if name not in labels:
        name = station.pyranometer.name if station.pyranometer else labels[0]
    series = series_by_label[name]
    if end - start < _SHORTEST_MAP_S:
        start = end - _USUAL_MAP_S
    days, cells = curves.by_day_and_hour(tx, station, series, start, end)
    unit = _axes_of(station, series).unit
    return {"days": days, "cells": cells.astype(np.float32), "name": name, "unit": unit, "names": labels}


def _label(series: Series) -> str:
    name, field = series
    labels = {
        "value": name,
        "ghi_clear": "clear sky",
        "power": f"{name} measured",
        "power_predicted": f"{name} predicted",
    }
    return labels[field]


def _axes_of(station: Station, series: Series) -> _Axes:
    name, field = series
    if field == "value":
        channel = station.channels[name]
        return _Axes(channel.measurand.title, channel.stored_unit)
    return _IRRADIANCE if name == SKY else _POWER


def _line(station: Station, label: str, edges: Ints, values: Floats, is_model: bool) -> dict[str, Any]:
    middles = (edges[:-1] + edges[1:]) // 2
    local_ms = (middles + station.calendar.offsets(middles)) * float(MS_PER_S)
    return {"name": label, "x": local_ms, "y": np.ascontiguousarray(values, np.float32), "model": is_model}


def _line_charts(tx: Transaction, station: Station, start: int, end: int, today: Today | None) -> list[dict[str, Any]]:
    today_is_horizontal = station.pyranometer is not None and station.pyranometer.quantity == "ghi"
    lines: dict[_Axes, list[dict[str, Any]]] = {axes: [] for axes in _FIRST_CHARTS}
    notes = {}
    for finest_step_s, group in _series_by_finest_step(station).items():
        edges, means = curves.curves(tx, station, group, start, end, finest_step_s)
        step_s = int(np.median(np.diff(edges)))
        for series in group:
            name, field = series
            if name == SKY and today and today_is_horizontal:
                line = _line(station, _label(series), today.edges, today.clear, is_model=True)
            else:
                line = _line(station, _label(series), edges, means[series], is_model=field in _MODEL_FIELDS)
            axes = _axes_of(station, series)
            lines.setdefault(axes, []).append(line)
            notes[axes] = f"means of {spell_duration(step_s)}"
    return [
        {"title": axes.title, "unit": axes.unit, "lines": lines[axes], "note": notes[axes]}
        for axes in lines
        if lines[axes]
    ]


def _series_by_finest_step(station: Station) -> dict[int, list[Series]]:
    """Group the series by the shortest step, in seconds, over which they are averaged."""
    has_tank = any(collector.water_tank for collector in station.collectors.values())
    groups: dict[int, list[Series]] = {}
    for series in plotted_series(station):
        is_noisy = has_tank and _axes_of(station, series) == _POWER
        groups.setdefault(_TANK_STEP_S if is_noisy else 1, []).append(series)
    return groups


def _heat_by_day(tx: Transaction, station: Station, name: str, days: Ints) -> dict[str, Any]:
    totals = collector_totals(tx, station, name, days, np.diff(days))
    is_shown = totals["q_coverage"] >= _LEAST_COVERAGE
    is_partial = totals["q_coverage"] < _FULL_COVERAGE
    lines = []
    for field, label in (("q", "measured"), ("q_predicted", "predicted"), ("q_clear", "clear sky")):
        lines.append(_line(station, label, days, np.where(is_shown, totals[field], np.nan), is_model=field != "q"))
    note = "pale days were measured in part" if (is_partial & is_shown).any() else ""
    return {"title": f"Q of {name}, by day", "unit": "MJ", "note": note, "lines": lines, "pale": is_partial}
