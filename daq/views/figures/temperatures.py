"""Temperatures through a day or a span, above the irradiance that drove them."""

from typing import Any

import numpy as np

from daq.analysis import span
from daq.common.aggregate import WHOLE_MEAN
from daq.common.arrays import Floats
from daq.common.constants import DAY_S, HOUR_S
from daq.store import grid
from daq.views.figures import chart
from daq.views.figures.chart import Chart, Choices, NothingToDrawError, Numbers
from daq.views.figures.period import Period
from drivers.common import schema

_DAYS_BY_RECORD = 3  # at most
_DAYS_BY_HOUR = 14
_FEW_POINTS = 50  # which are then marked
_LEAST_COVERAGE = 0.5  # of a step that is shorter than a day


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
    return max((step for step in found if step), default=DAY_S)


def temperatures(period: Period, choices: Choices) -> Chart:
    """Draw channels against time, with a panel for each unit."""
    names = _channels(period, choices)
    every = _step(period, choices, names)
    edges = chart.steps(period.days, every)
    means = span.means(period.source, edges, names, WHOLE_MEAN if every == DAY_S else _LEAST_COVERAGE)
    panels: dict[str, dict[str, Floats]] = {}
    for name in names:
        channel = period.station.channels[name]
        title = "Temperature" if channel.measurand.is_temperature else channel.measurand.title
        if np.isfinite(means[name]).any():
            axis = f"{title} ({channel.stored_unit})" if channel.stored_unit else title
            panels.setdefault(axis, {})[name] = means[name]
    if not panels:
        raise NothingToDrawError(
            f"Too little of {', '.join(names)} was measured in {period.dates}. Try a shorter --every."
        )
    middle = (edges[:-1] + edges[1:]) // 2
    is_one_day = len(period.day_names) == 1
    on_the_clock = (middle + period.calendar.offsets(middle)).astype("datetime64[s]")
    x = chart.local_hours(period.calendar, middle) if is_one_day else on_the_clock
    heights = [2.6] + [1.3] * (len(panels) - 1)

    def draw(figure: Any) -> None:
        column = figure.subplots(len(panels), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
        for axes, (axis, series) in zip(column, panels.items(), strict=True):
            for name, values in series.items():
                lap, color = divmod(names.index(name), len(chart.COLORS))
                style = {"color": chart.COLORS[color], "linestyle": chart.DASHES[lap % len(chart.DASHES)]}
                marker = "o" if np.isfinite(values).sum() < _FEW_POINTS else ""
                axes.plot(x, values, linewidth=1.1, marker=marker, markersize=2.5, label=period.label(name), **style)
            axes.set_ylabel(axis.replace(" (", "\n(") if axes is not column[0] else axis)
        if is_one_day:
            column[-1].set(xlabel=f"Local time (h) on {period.dates}", xlim=(0, 24), xticks=range(0, 25, 3))
        else:
            chart.label_dates(column[-1])
            column[-1].set_xlabel(period.dates)
        figure.align_ylabels(column)
        chart.legend(figure)

    numbers: Numbers = {"time": [period.calendar.stamp(time) for time in edges[1:].tolist()]}
    if every == DAY_S:
        numbers = {"time": period.day_names}
    numbers |= {name: means[name] for name in names}
    what = " and ".join(dict.fromkeys(axis.split(" (")[0].lower() for axis in panels)).capitalize()
    caption = f"{what}, {period.dates}, as means of {schema.spell_duration(every)}."
    return Chart("temperatures", caption, numbers, draw, sum(heights) + 0.5)
