"""The totals, extremes and bars of a span's whole days, as JSON. They come from the records, as an export's do."""

import math
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from daq.analysis import span
from daq.collectors.basis import Basis
from daq.common.aggregate import Aggregate, DirectionAggregate
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import J_PER_MJ
from daq.common.series import Table
from daq.diagnosis.finding import Diagnosis
from daq.prediction.totals import collector_totals
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import records
from daq.store.database import Transaction
from daq.store.derived import SKY
from daq.views.status import Status
from daq.views.verdict import Verdict
from daq.views.web import clear, plots

_MOST_DAYS_WITHOUT_MONTHS = 70
_LEAST_FOR_A_RANGE = 0.5  # of a day, for its lowest and highest temperature to be drawn
_LEAST_FOR_A_DAY = 0.1  # of it, to be counted among the days with a Q
_TOTALLED = ("ghi", "poa", "dni")  # the diffuse parts get neither a tile nor bars


def present(tx: Transaction, status: Status) -> dict[str, Any]:
    """Give the status, with what else the top of the page says."""
    calendar = status.station.calendar
    today = calendar.day_of(status.now)
    yesterday = calendar.day_span(today - timedelta(days=1))
    month = calendar.day_span(today.replace(day=1))[0], calendar.day_span(today)[1]
    found = status.as_json()
    for name, collector in status.station.collectors.items():
        tank = collector.water_tank
        found["collectors"][name] |= {
            "probes": tank.probes if tank else None,
            "ends": None if tank else collector.fluid_sensors,
            "yesterday": _heat(tx, status, name, *yesterday),
            "month": _heat(tx, status, name, *month),
        }
    stored = span.extent(tx, status.now)
    return found | {"records": [str(calendar.day_of(edge)) for edge in stored] if stored else None}


def summary(tx: Transaction, status: Status, start: int, end: int) -> dict[str, Any]:
    calendar = status.station.calendar
    start, end = span.whole_days(calendar, start, end)
    station = plots.station_over(tx, status, start, end)
    days = calendar.edges(start, end, "day")
    steps = clear.short_steps(days)
    channels = _read_channels(tx, station, days, steps)
    sunlight = _Sunlight(tx, status, steps)
    sensors = [one for one in channels if one.channel.quantity in _TOTALLED and one.has_values]

    bars = []
    if len(days) - 1 > _MOST_DAYS_WITHOUT_MONTHS:
        months = calendar.edges(start, end, "month")
        bars += [_heat_by_month(tx, status, name, months) for name in station.collectors]
        bars += [sunlight.bars(one, months, "month") for one in sensors]
    ranges = []
    if end - start > plots.LONGEST_WITHOUT_BARS_S:
        bars += [sunlight.bars(one, days, "day") for one in sensors]
        ranges = _temperature_ranges(station, channels, days)
    elapsed_s = max(min(status.now, end) - start, 1)
    return {
        "irradiation": [sunlight.total(one, days) for one in sensors],
        "heat": [
            _heat(tx, status, name, start, end) | _days_of_heat(tx, status, name, days) for name in station.collectors
        ],
        "channels": {one.channel.name: one.as_json(station, elapsed_s) for one in channels},
        "charts": bars + ranges,
        "range": plots.wall_clock_ms(station, days[[0, -1]]),
    }


def findings(station: Station, diagnosis: Diagnosis) -> dict[str, Any]:
    day_of = station.calendar.day_of
    found = [
        {
            "summary": finding.summary,
            "evidence": finding.evidence,
            "advice": finding.advice,
            "first_day": str(day_of(finding.start + 1)),
            "last_day": str(day_of(finding.end)),
            "is_over": finding.is_over,
        }
        for finding in diagnosis.findings
    ]
    return {"findings": found, "notes": diagnosis.notes, "has_data": diagnosis.has_data}


# Channels


class _Extreme(NamedTuple):
    value: float = math.nan
    time: int = 0  # the end of its record

    def as_json(self, station: Station) -> dict[str, Any] | None:
        return None if math.isnan(self.value) else {"value": self.value, "time": station.calendar.stamp(self.time)}


class _ChannelSummary:
    """Adds up one channel's records, a chunk at a time. Its steps are whole days, unless it gets an irradiation."""

    def __init__(self, channel: Channel, days: Ints, steps: Ints) -> None:
        self.channel = channel
        self._days = days
        kind = DirectionAggregate if channel.measurand.is_direction else Aggregate
        self.by_step = kind(steps if channel.quantity in _TOTALLED else days)
        self.daily_lows, self.daily_highs = np.full((2, len(days) - 1), np.nan)
        self._lowest = self._highest = _Extreme()

    @property
    def has_values(self) -> bool:
        return bool(self.by_step.seconds.any())

    def add(self, table: Table, start: int, end: int) -> None:
        name = self.channel.name
        self.by_step.add(table, start, end, name)
        rows = np.flatnonzero(np.isfinite(table.get(name)) & (table.time <= end))
        if len(rows) == 0:
            return
        time, means = table.time[rows], table.get(name)[rows]
        lows = np.fmin(table.get(name, "minimum")[rows], means)
        highs = np.fmax(table.get(name, "maximum")[rows], means)
        day = np.searchsorted(self._days, time) - 1
        np.fmin.at(self.daily_lows, day, lows)
        np.fmax.at(self.daily_highs, day, highs)
        if math.isnan(self._lowest.value) or lows.min() < self._lowest.value:
            self._lowest = _Extreme(float(lows.min()), int(time[lows.argmin()]))
        if math.isnan(self._highest.value) or highs.max() > self._highest.value:
            self._highest = _Extreme(float(highs.max()), int(time[highs.argmax()]))

    def as_json(self, station: Station, elapsed_s: float) -> dict[str, Any]:
        seconds = self.by_step.seconds
        has_mean = self.has_values and not self.channel.measurand.is_direction  # 350° and 10° do not make 180°
        return {
            "label": plots.label_of(self.channel),
            "unit": self.channel.stored_unit,
            "mean": float(np.nansum(self.by_step.mean * seconds) / seconds.sum()) if has_mean else None,
            "lowest": self._lowest.as_json(station),
            "highest": self._highest.as_json(station),
            "coverage": min(float(seconds.sum()) / elapsed_s, 1),
        }


def _read_channels(tx: Transaction, station: Station, days: Ints, steps: Ints) -> list[_ChannelSummary]:
    found = [_ChannelSummary(channel, days, steps) for channel in station.channels.values()]
    for start, end in span.chunks(tx, int(days[0]), int(days[-1])):
        fields = ("value", "covered", "minimum", "maximum")
        table = records.read(tx, start, end, station.channels, fields, covering=True)
        for one in found:
            one.add(table, start, end)
    return found


def _temperature_ranges(station: Station, channels: list[_ChannelSummary], days: Ints) -> list[dict[str, Any]]:
    lines = []
    for one in channels:
        if one.channel.measurand.is_temperature and one.has_values:
            is_shown = one.by_step.seconds >= _LEAST_FOR_A_RANGE * np.diff(days)
            lows, highs = np.where(is_shown, [one.daily_lows, one.daily_highs], np.nan)
            lines.append(plots.line(station, plots.label_of(one.channel), days, highs) | {"low": lows})
    chart = {"title": "Temperatures, by day", "unit": "°C", "note": "from the lowest to the highest", "lines": lines}
    return [chart | {"period": "day"}] if lines else []


# Irradiation


class _Sums(NamedTuple):
    measured: Floats  # MJ/m²
    clear: Floats  # MJ/m², over the time that was measured
    coverage: Floats  # of the daylight so far; a higher sun counts for more


class _Sunlight:
    """Sums irradiance channels, each beside the clear sky of its own plane."""

    def __init__(self, tx: Transaction, status: Status, steps: Ints) -> None:
        self._station = status.station
        self._steps = steps
        self._clear = clear.by_step(tx, status.station, steps, status.now)
        self._elapsed_s = np.diff(np.minimum(steps, status.now))

    def total(self, one: _ChannelSummary, days: Ints) -> dict[str, Any]:
        sums = self._sums(one, days[[0, -1]])
        figures = {field: float(values[0]) for field, values in sums._asdict().items()}
        return figures | {"label": plots.label_of(one.channel)}

    def bars(self, one: _ChannelSummary, edges: Ints, period: str) -> dict[str, Any]:
        sums = self._sums(one, edges)
        is_pale = sums.coverage < plots.FULL_COVERAGE
        lines = [plots.line(self._station, "measured", edges, sums.measured)]
        if np.isfinite(sums.clear).any():
            lines.append(plots.line(self._station, "clear sky", edges, sums.clear, is_model=True))
        return {
            "title": f"Irradiation of {plots.label_of(one.channel)}, by {period}",
            "unit": "MJ/m²",
            "note": f"Pale {period}s were measured in part." if (is_pale & np.isfinite(sums.measured)).any() else "",
            "lines": lines,
            "pale": is_pale,
            "period": period,
        }

    def _sums(self, one: _ChannelSummary, edges: Ints) -> _Sums:
        first_steps = np.searchsorted(self._steps, edges[:-1])

        def total(by_step: Floats) -> Floats:
            return np.add.reduceat(by_step, first_steps)

        seconds = one.by_step.seconds
        light = self._clear[SKY]
        coverage = np.minimum(ratio(total(light * seconds), total(light * self._elapsed_s)), 1)
        is_known = (total(seconds) > 0) & (coverage != 0)  # a night alone says nothing of its day
        clear_j = np.where(seconds > 0, self._clear.get(one.channel.name, np.nan) * seconds, 0)
        return _Sums(
            measured=np.where(is_known, total(np.nan_to_num(one.by_step.irradiation)), np.nan),
            clear=np.where(is_known, total(clear_j) / J_PER_MJ, np.nan),
            coverage=coverage,
        )


# Heat


def _totals(tx: Transaction, status: Status, name: str, edges: Ints) -> tuple[dict[str, Floats], list[Verdict]]:
    """Add up a collector's days. Time that is still to come is no gap."""
    elapsed_s = np.maximum(np.diff(np.minimum(edges, round(status.now))), 1)
    totals = collector_totals(tx, status.station, name, edges, elapsed_s)
    is_going_on = name in status.verdicts and status.verdicts[name].so_far
    verdicts = [
        Verdict.of(basis, is_going_on and start < status.now <= end)
        for basis, start, end in zip(totals.pop("q_basis"), edges[:-1], edges[1:], strict=True)
    ]
    return totals, verdicts


def _heat(tx: Transaction, status: Status, name: str, start: int, end: int) -> dict[str, Any]:
    totals, [verdict] = _totals(tx, status, name, np.array([start, end]))
    figures = {field: float(values[0]) for field, values in totals.items()}
    return figures | {"name": name, "q_grade": verdict.grade, "q_basis": verdict.names, "q_note": verdict.sentence}


def _days_of_heat(tx: Transaction, status: Status, name: str, days: Ints) -> dict[str, Any]:
    totals, _ = _totals(tx, status, name, days)
    q = np.where(totals["q_coverage"] >= _LEAST_FOR_A_DAY, totals["q"], np.nan)
    found: dict[str, Any] = {"days": int((days[:-1] < status.now).sum()), "days_with_q": int(np.isfinite(q).sum())}
    if found["days_with_q"] > 1:
        best = int(np.nanargmax(q))
        found["best_day"] = {"q": float(q[best]), "date": str(status.station.calendar.day_of(int(days[best + 1])))}
    return found


def _heat_by_month(tx: Transaction, status: Status, name: str, months: Ints) -> dict[str, Any]:
    totals, verdicts = _totals(tx, status, name, months)
    is_pale = np.array([Basis.PARTIAL in verdict.basis for verdict in verdicts])
    return {
        "title": f"Q of {name}, by month",
        "unit": "MJ",
        "note": "Pale months were measured in part." if is_pale.any() else "",
        "period": "month",
    } | plots.heat_bars(status.station, months, totals, verdicts, is_pale)
