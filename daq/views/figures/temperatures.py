"""Temperatures through a day or a span, above the irradiance that drove them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from daq.analysis import span
from daq.common.aggregate import WHOLE_MEAN
from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import DAY_S, HOUR_S
from daq.common.spool import Spool
from daq.store import grid
from daq.views.figures import chart
from daq.views.figures.chart import Chart, Choices, NothingToDrawError, Numbers
from daq.views.figures.period import Period
from drivers.common import schema

_DAYS_BY_RECORD = 3  # at most
_DAYS_BY_HOUR = 14
_FEW_POINTS = 50  # which are then marked
_LEAST_COVERAGE = 0.5  # of a step that is shorter than a day
_MEANS_AT_ONCE = 200_000  # of all channels together
_MOST_STEPS_IN_LINES = 25_000  # over two weeks of minutes; more are drawn as bands, which look alike at that width
_MOST_POINTS_IN_LINES = 500_000  # of all channels together
_MOST_IN_LEGEND = len(chart.COLORS) * len(chart.DASHES)  # channels that can be told apart
_BAND_STEPS = 1000  # across the figure


class _Means(NamedTuple):
    """Holds some days' means."""

    edges: Ints
    values: Floats  # by channel and step


class _Traces(NamedTuple):
    """Holds what is drawn of each channel: a line through `lowest`, or a band if there is a `highest`."""

    middle: Ints
    lowest: Floats  # by channel and step
    highest: Floats | None = None


def _channels(period: Period, choices: Choices) -> list[str]:
    """Give the channels that were named, or else every temperature and the sun on the collectors."""
    station = period.station
    if choices.channels:
        return list(choices.channels)
    names = [name for name, channel in station.channels.items() if channel.measurand.is_temperature]
    if not names:
        raise NothingToDrawError(f"{station.site.name} measures no temperature. Name other channels with --channels.")
    sun = [collector.irradiance for collector in station.collectors.values()]
    if not sun and station.pyranometer:
        sun = [station.pyranometer.name]
    return list(dict.fromkeys(names + sun))


def _step(period: Period, choices: Choices, names: list[str]) -> int:
    if choices.every:
        return choices.every
    days = len(period.day_names)
    if choices.every is None and days > _DAYS_BY_RECORD:
        return HOUR_S if days <= _DAYS_BY_HOUR else DAY_S
    with period.source.reading() as tx:
        found = [grid.usual_step(tx, name, period.start, period.end) for name in names]
        if not any(found):
            found = [grid.usual_step(tx, name, period.start, period.end, grid.LONG_STEPS) for name in names]
    return max((step for step in found if step), default=DAY_S)


def _read(period: Period, names: list[str], every: int) -> Iterator[_Means]:
    days_at_once = math.ceil(_MEANS_AT_ONCE / len(names) * every / DAY_S)
    for first in range(0, len(period.day_names), days_at_once):
        edges = chart.steps(period.days[first : first + days_at_once + 1], every)
        means = span.means(period.source, edges, names, WHOLE_MEAN if every == DAY_S else _LEAST_COVERAGE)
        yield _Means(edges, np.array([means[name] for name in names]))


def _middles(edges: Ints) -> Ints:
    return (edges[:-1] + edges[1:]) // 2


def _lines(pieces: Spool[_Means]) -> _Traces:
    middle = np.concatenate([_middles(piece.edges) for piece in pieces.read()])
    return _Traces(middle, np.hstack([piece.values for piece in pieces.read()]))


def _bands(period: Period, pieces: Spool[_Means], channels: int, width_s: int) -> _Traces:
    """Find the lowest and the highest of the means in each `width_s`, so that no peak is lost."""
    edges = np.append(np.arange(period.start, period.end, width_s), period.end)
    lowest, highest = np.full((2, channels, len(edges) - 1), np.nan)
    for piece in pieces.read():
        places, firsts = np.unique(np.searchsorted(edges, _middles(piece.edges), side="right") - 1, return_index=True)
        lowest[:, places] = np.fmin(lowest[:, places], np.fmin.reduceat(piece.values, firsts, axis=1))
        highest[:, places] = np.fmax(highest[:, places], np.fmax.reduceat(piece.values, firsts, axis=1))
    return _Traces(_middles(edges), lowest, highest)


def _is_alone(values: Floats) -> Bools:
    """Find the values between two gaps, which no line or band would show."""
    has_value = np.pad(np.isfinite(values), 1)
    return np.asarray(has_value[1:-1] & ~has_value[:-2] & ~has_value[2:])


def _numbers(period: Period, pieces: Spool[_Means], names: list[str], every: int) -> Iterator[Numbers]:
    calendar = period.calendar
    for piece in pieces.read():
        times = [
            str(calendar.day_of(end)) if every == DAY_S else calendar.stamp(end) for end in piece.edges[1:].tolist()
        ]
        yield {"time": times, **dict(zip(names, piece.values, strict=True))}


def temperatures(period: Period, choices: Choices) -> Chart:
    """Draw channels against time, with a panel for each unit."""
    names = _channels(period, choices)
    every = _step(period, choices, names)
    pieces = Spool(_read(period, names, every))
    steps = (period.end - period.start) / every
    most_steps = min(_MOST_STEPS_IN_LINES, _MOST_POINTS_IN_LINES / len(names))
    if steps <= max(most_steps, _BAND_STEPS):
        traces, of_bands = _lines(pieces), ""
    else:
        steps_in_band = math.ceil(steps / _BAND_STEPS)
        traces = _bands(period, pieces, len(names), steps_in_band * every)
        of_bands = f" A band spans the lowest and the highest of each {steps_in_band} of them."
    panels: dict[str, list[int]] = {}  # the places of their channels in `names`
    for place, name in enumerate(names):
        channel = period.station.channels[name]
        title = "Temperature" if channel.measurand.is_temperature else channel.measurand.title
        if np.isfinite(traces.lowest[place]).any():
            axis = f"{title} ({channel.stored_unit})" if channel.stored_unit else title
            panels.setdefault(axis, []).append(place)
    if not panels:
        raise NothingToDrawError(
            f"Too little of {', '.join(names)} was measured in {period.dates}. Try a shorter --every."
        )

    def on_the_clock(time: Ints) -> Any:
        return (time + period.calendar.offsets(time)).astype("datetime64[s]")

    is_one_day = len(period.day_names) == 1
    x = chart.local_hours(period.calendar, traces.middle) if is_one_day else on_the_clock(traces.middle)
    heights = [2.6] + [1.3] * (len(panels) - 1)

    def draw_channel(axes: Any, place: int) -> None:
        lap, color = divmod(place, len(chart.COLORS))
        style: dict[str, Any] = {"color": chart.COLORS[color], "linestyle": chart.DASHES[lap % len(chart.DASHES)]}
        label, values = period.label(names[place]), traces.lowest[place]
        alone = _is_alone(values)
        if traces.highest is None:
            marked = np.isfinite(values) if np.isfinite(values).sum() < _FEW_POINTS else alone
            marks = {"marker": "o" if marked.any() else "", "markersize": 2.5, "markevery": marked}
            axes.plot(x, values, linewidth=1.1, label=label, **marks, **style)
        else:
            axes.fill_between(x, values, traces.highest[place], linewidth=0.6, alpha=0.6, label=label, **style)
            for extremes in (values, traces.highest[place]):
                axes.plot(x[alone], extremes[alone], "o", markersize=2.5, color=style["color"])

    def draw(figure: Any) -> None:
        column = figure.subplots(len(panels), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
        for axes, (axis, places) in zip(column, panels.items(), strict=True):
            for place in places:
                draw_channel(axes, place)
            axes.set_ylabel(axis.replace(" (", "\n(") if axes is not column[0] else axis)
        if is_one_day:
            column[-1].set(xlabel=f"Local time (h) on {period.dates}", xlim=(0, 24), xticks=range(0, 25, 3))
        else:
            chart.label_dates(column[-1])
            column[-1].set(xlabel=period.dates, xlim=on_the_clock(period.days[[0, -1]]))
        figure.align_ylabels(column)
        if len(names) <= _MOST_IN_LEGEND:
            chart.legend(figure)

    what = " and ".join(dict.fromkeys(axis.split(" (")[0].lower() for axis in panels)).capitalize()
    caption = f"{what}, {period.dates}, as means of {schema.spell_duration(every)}.{of_bands}"
    if len(names) > _MOST_IN_LEGEND:
        caption += f" The {len(names)} channels are too many to tell apart, so there is no legend."
    return Chart("temperatures", caption, _numbers(period, pieces, names, every), draw, sum(heights) + 0.5)
