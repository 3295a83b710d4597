"""The totals, extremes and bars of a span's whole days, as JSON. They come from the records, as an export's do."""

from datetime import timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from daq.analysis import span
from daq.collectors.basis import Basis
from daq.common.aggregate import Aggregate
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import J_PER_MJ
from daq.diagnosis.finding import Diagnosis
from daq.prediction.totals import collector_totals
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import grid, records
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
    channels = _read_channels(tx, station, days)
    sensors = [one for one in channels if one.channel.quantity in _TOTALLED and one.has_values]
    sunlight = _Sunlight(tx, status, sensors, days)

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
        "channels": {one.channel.name: one.as_json(tx, station, elapsed_s) for one in channels},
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


class _ChannelSummary(NamedTuple):
    """Holds one channel's days."""

    channel: Channel
    days: Ints  # the midnights
    by_day: Aggregate
    daily_lows: Floats
    daily_highs: Floats

    @property
    def has_values(self) -> bool:
        return bool(self.by_day.seconds.any())

    def as_json(self, tx: Transaction, station: Station, elapsed_s: float) -> dict[str, Any]:
        seconds = self.by_day.seconds
        has_mean = self.has_values and not self.channel.measurand.is_direction  # 350° and 10° do not make 180°
        return {
            "label": plots.label_of(self.channel),
            "unit": self.channel.stored_unit,
            "mean": float(np.nansum(self.by_day.mean * seconds) / seconds.sum()) if has_mean else None,
            "lowest": self._extreme(tx, station, self.daily_lows, "minimum", sign=-1),
            "highest": self._extreme(tx, station, self.daily_highs, "maximum", sign=1),
            "coverage": min(float(seconds.sum()) / elapsed_s, 1),
        }

    def _extreme(
        self, tx: Transaction, station: Station, by_day: Floats, field: str, sign: int
    ) -> dict[str, Any] | None:
        """Find the first record that has the most extreme day's value."""
        if np.isnan(by_day).all():
            return None
        name = self.channel.name
        day = np.nanargmax(sign * by_day)
        table = records.read(tx, int(self.days[day]), int(self.days[day + 1]), [name], ("value", field))
        values = np.fmax(sign * table.get(name), sign * table.get(name, field))
        row = np.nanargmax(values)
        return {"value": float(sign * values[row]), "time": station.calendar.stamp(int(table.time[row]))}


def _read_channels(tx: Transaction, station: Station, days: Ints) -> list[_ChannelSummary]:
    totals = grid.aggregates(tx, days, station.channels)
    extremes = records.extremes(tx, days, station.channels)
    return [_ChannelSummary(channel, days, totals[name], *extremes[name]) for name, channel in station.channels.items()]


def _temperature_ranges(station: Station, channels: list[_ChannelSummary], days: Ints) -> list[dict[str, Any]]:
    lines = []
    for one in channels:
        if one.channel.measurand.is_temperature and one.has_values:
            is_shown = one.by_day.seconds >= _LEAST_FOR_A_RANGE * np.diff(days)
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

    def __init__(self, tx: Transaction, status: Status, sensors: list[_ChannelSummary], days: Ints) -> None:
        self._station = status.station
        self._steps = steps = clear.short_steps(days)
        self._clear = clear.by_step(tx, status.station, steps, status.now) if sensors else {}
        self._elapsed_s = np.diff(np.minimum(steps, status.now))
        self._seconds: dict[grid.Key, Floats] = {one.channel.name: np.zeros(len(steps) - 1) for one in sensors}
        for day, (first, last) in enumerate(pairwise(np.searchsorted(steps, days))):
            of_day: dict[grid.Key, float] = {one.channel.name: one.by_day.seconds[day] for one in sensors}
            for name, by_step in span.seconds_by_step(tx, steps[first : last + 1], of_day).items():
                self._seconds[name][first:last] = by_step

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

        seconds = self._seconds[one.channel.name]
        irradiation = np.add.reduceat(np.nan_to_num(one.by_day.irradiation), np.searchsorted(one.days, edges[:-1]))
        light = self._clear[SKY]
        coverage = np.minimum(ratio(total(light * seconds), total(light * self._elapsed_s)), 1)
        is_known = (total(seconds) > 0) & (coverage != 0)  # a night alone says nothing of its day
        clear_j = np.where(seconds > 0, self._clear.get(one.channel.name, np.nan) * seconds, 0)
        return _Sums(
            measured=np.where(is_known, irradiation, np.nan),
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
