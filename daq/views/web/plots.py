"""What the page draws, as JSON. Times are the station's wall clock, in ms, because a plot knows no zones."""

from typing import Any, NamedTuple

import numpy as np

from daq.analysis import curves, parts
from daq.analysis.days import daylight_coverage
from daq.collectors.base import Collector
from daq.collectors.basis import Basis
from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import DAY_S, MS_PER_S
from daq.common.quantities import QUANTITIES
from daq.prediction.hours import plotted_series
from daq.prediction.totals import collector_totals
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store.database import Transaction
from daq.store.derived import SKY
from daq.store.overview import Series
from daq.views.collector_status import TANK_POWER_SPAN_S, heater_pipes
from daq.views.status import Status
from daq.views.today import Today
from daq.views.verdict import Verdict
from daq.views.web import clear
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

_LEAST_COVERAGE = 0.1  # of a day's light, for its Q to be drawn at all …
FULL_COVERAGE = 0.9  # … and in full colour
_BAR_PATTERNS = {  # and what each means
    Basis.MEASURED: ("", "Solid days are measured."),
    Basis.ESTIMATED: ("/", "Hatched days are estimated."),
    Basis.LOWER_BOUND: (".", "Dotted days are a lower bound."),
}
LONGEST_WITHOUT_BARS_S = 2 * DAY_S
_SHORTEST_MAP_S = 7 * DAY_S  # for a shorter span, the map shows …
_USUAL_MAP_S = 31 * DAY_S  # … this much


def charts(tx: Transaction, status: Status, start: int, end: int, today: Today | None) -> dict[str, Any]:
    """Give the charts of a span. With `today`, the clear sky runs on to the evening."""
    station = station_over(tx, status, start, end)
    calendar = station.calendar
    drawn = _line_charts(tx, station, start, end, today, status.now)
    for collector in station.collectors.values():
        if heater_pipes(collector):
            drawn.append(_heater_temperatures(tx, station, collector, start, end))
    first_midnight = calendar.start_of(start, "day")
    last_midnight = calendar.next_edge(end - 1, "day")
    if last_midnight - first_midnight > LONGEST_WITHOUT_BARS_S:
        days = calendar.edges(first_midnight, last_midnight, "day")
        heat = [_heat_by_day(tx, status, collector, days) for collector in station.collectors.values()]
        drawn = drawn[:_CHARTS_BEFORE_HEAT] + heat + drawn[_CHARTS_BEFORE_HEAT:]
    range_ms = [(edge + calendar.offset(edge)) * MS_PER_S for edge in (start, end)]
    return {"charts": drawn, "range": range_ms, "zone": parts.zones(tx, station, start, end)}


def station_over(tx: Transaction, status: Status, start: int, end: int) -> Station:
    """Give the station with the channels and collectors that it had in a span."""
    is_live = start <= status.now <= end
    return status.station.over(start, end) if is_live else parts.as_it_was(tx, status.station, start, end)


def label_of(channel: Channel) -> str:
    return channel.label or channel.name


def wall_clock_ms(station: Station, instants: Ints) -> Ints:
    return (instants + station.calendar.offsets(instants)) * MS_PER_S


def line(station: Station, name: str, edges: Ints, values: Floats, is_model: bool = False) -> dict[str, Any]:
    x = wall_clock_ms(station, (edges[:-1] + edges[1:]) // 2)
    return {"name": name, "label": name, "x": x, "y": np.ascontiguousarray(values, np.float32), "model": is_model}


def heat_map(tx: Transaction, station: Station, name: str, start: int, end: int) -> dict[str, Any]:
    """Give a series by day and hour: the one labelled `name`, or else the pyranometer's, or else the first."""
    if end - start < _SHORTEST_MAP_S:
        start = end - _USUAL_MAP_S
    station = parts.as_it_was(tx, station, start, end)
    series_by_label = {_label(series): series for series in plotted_series(station)}
    labels = list(series_by_label)
    if name not in labels:
        name = station.pyranometer.name if station.pyranometer else labels[0]
    series = series_by_label[name]
    days, cells = curves.by_day_and_hour(tx, station, series, start, end)
    unit = _axes_of(station, series).unit
    return {
        "days": days,
        "cells": cells.astype(np.float32),
        "name": name,
        "unit": unit,
        "names": labels,
        "labels": [label_of(station.channels[one]) if one in station.channels else one for one in labels],
    }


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


def _line_charts(
    tx: Transaction, station: Station, start: int, end: int, today: Today | None, now: float
) -> list[dict[str, Any]]:
    lines: dict[_Axes, list[dict[str, Any]]] = {axes: [] for axes in _FIRST_CHARTS}
    notes = {}
    for finest_step_s, group in _series_by_finest_step(station, start, end).items():
        edges, means = curves.curves(tx, station, group, start, end, finest_step_s)
        for series in group:
            name, field = series
            axes = _axes_of(station, series)
            notes[axes] = _step_note(edges)
            if name == SKY:
                lines[axes] += _clear_skies(tx, station, edges, means[series], today, now)
                continue
            drawn = line(station, _label(series), edges, means[series], is_model=field == "power_predicted")
            if field == "value":
                drawn["label"] = label_of(station.channels[name])
            lines.setdefault(axes, []).append(drawn)
    return [
        {"title": axes.title, "unit": axes.unit, "lines": lines[axes], "note": notes[axes]}
        for axes in lines
        if lines[axes]
    ]


def _clear_skies(
    tx: Transaction, station: Station, edges: Ints, stored: Floats, today: Today | None, now: float
) -> list[dict[str, Any]]:
    """Give each irradiance channel the clear sky of its own plane. A line is `of` the channel that it goes with.

    `stored` is the horizontal one, which all `ghi` channels share. It is left out if all sensors lie otherwise.
    """
    sensors = [channel for channel in station.channels.values() if channel.measurand.is_irradiance]
    horizontal = [channel for channel in sensors if channel.quantity == "ghi"]
    others = [channel for channel in sensors if channel.quantity != "ghi"]
    if today:
        edges = today.edges
    computed = clear.means(tx, station, edges, now) if others or today else {}

    lines = []
    if horizontal or not sensors:
        drawn = line(station, "clear sky", edges, computed[SKY] if today else stored, is_model=True)
        if horizontal:
            drawn |= {"label": f"{label_of(horizontal[0])}, clear sky", "of": horizontal[0].name}
        lines.append(drawn)
    for channel in others:
        values = computed.get(channel.name, np.full(len(edges) - 1, np.nan))
        if not today:
            values = np.where(np.isnan(stored), np.nan, values)  # like it, only where there are records
        if np.isfinite(values).any():
            drawn = line(station, f"{channel.name}, clear sky", edges, values, is_model=True)
            lines.append(drawn | {"label": f"{label_of(channel)}, clear sky", "of": channel.name})
    return lines


def _series_by_finest_step(station: Station, start: int, end: int) -> dict[int, list[Series]]:
    """Group the series by the shortest step, in seconds, over which they are averaged."""
    has_tank = any(collector.water_tank for collector in station.collectors.values())
    versions = [station, *(version.station for version in station.versions(start, end))]
    predicted = {name for version in versions for name, one in version.collectors.items() if one.has_parameters}
    groups: dict[int, list[Series]] = {}
    for series in plotted_series(station):
        name, field = series
        if field == "power_predicted" and name not in predicted:
            continue
        is_noisy = has_tank and _axes_of(station, series) == _POWER
        groups.setdefault(TANK_POWER_SPAN_S if is_noisy else 1, []).append(series)
    return groups


def _heater_temperatures(
    tx: Transaction, station: Station, collector: Collector, start: int, end: int
) -> dict[str, Any]:
    """Draw a heater's inlet and outlet with the probes of its tank."""
    roles = dict.fromkeys(collector.fluid_sensors, "tank")
    roles |= {channel: pipe for pipe, channel in heater_pipes(collector).items()}
    edges, means = curves.curves(tx, station, [(channel, "value") for channel in roles], start, end, 1)
    lines = []
    for channel, role in roles.items():
        drawn = line(station, f"{channel} ({role})", edges, means[channel, "value"])
        lines.append(drawn | {"label": station.channels[channel].label or drawn["name"]})
    title = f"Temperatures of {collector.name}"
    return {"title": title, "unit": _TEMPERATURE.unit, "note": _step_note(edges), "lines": lines}


def _step_note(edges: Ints) -> str:
    return f"means of {spell_duration(int(np.median(np.diff(edges))))}"


def _heat_by_day(tx: Transaction, status: Status, collector: Collector, days: Ints) -> dict[str, Any]:
    """Give a bar for each day's Q, with the look and the sentence of its grade."""
    station = status.station
    name = collector.name
    totals = collector_totals(tx, station, name, days, np.diff(days))
    verdicts = [Verdict.of(basis) for basis in totals["q_basis"]]
    [coverage] = daylight_coverage(tx, station, [(name, "power")], days).values()
    if days[0] < status.now <= days[-1] and name in status.collectors:
        today = int(np.searchsorted(days, status.now)) - 1
        verdicts[today] = status.verdicts[name]
        coverage[today] = status.collectors[name]["q_coverage"]  # of the day so far
    is_shown = coverage >= _LEAST_COVERAGE
    is_pale = (coverage < FULL_COVERAGE) | np.array([Basis.PARTIAL in verdict.basis for verdict in verdicts])
    shown = [verdict for verdict, is_drawn in zip(verdicts, is_shown, strict=True) if is_drawn]

    totals = {field: np.where(is_shown, values, np.nan) for field, values in totals.items()}
    return {
        "title": f"Q of {name}, by day",
        "unit": "MJ",
        "note": _key_to_bars(collector, shown, has_pale=bool((is_pale & is_shown).any())),
        "period": "day",
    } | heat_bars(station, days, totals, verdicts, is_pale)


def heat_bars(
    station: Station, edges: Ints, totals: dict[str, Floats], verdicts: list[Verdict], is_pale: Bools
) -> dict[str, Any]:
    lines = [
        line(station, label, edges, totals[field], is_model=field != "q")
        for field, label in (("q", "Q"), ("q_predicted", "predicted"), ("q_clear", "clear sky"))
        if field == "q" or np.isfinite(totals[field]).any()
    ]
    return {
        "lines": lines,
        "pale": is_pale,
        "patterns": [_pattern(verdict) for verdict in verdicts],
        "sentences": [verdict.sentence for verdict in verdicts],
    }


def _pattern(verdict: Verdict) -> str:
    for grade, (pattern, _) in _BAR_PATTERNS.items():
        if grade in verdict.basis:
            return pattern
    return ""


def _key_to_bars(collector: Collector, verdicts: list[Verdict], has_pale: bool) -> str:
    """Explain the looks that occur among these days, and why any has no Q."""
    of_any_day = Basis(0)
    for verdict in verdicts:
        of_any_day |= verdict.basis
    sentences = [meaning for grade, (_, meaning) in _BAR_PATTERNS.items() if grade in of_any_day]
    if has_pale:
        sentences.append("Pale days were measured in part.")
    if any(verdict.so_far for verdict in verdicts):
        sentences.append("Today's is Q so far.")
    if empty := sum(verdict.is_left_empty for verdict in verdicts):
        sentences.append(f"Q could not be told on {empty} of these days.")
    sentences.append(Verdict(of_any_day).advice(collector))
    return " ".join(sentences).strip()
