"""Measured irradiance beside the clear-sky models."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from daq.analysis.compare import EL_ADAWI_CLAIM, FROM_PEAK, Comparison, Steps, misfit
from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S
from daq.common.errors import InputError
from daq.views.figures import chart
from daq.views.figures.chart import Chart, Choices, NothingToDrawError, Numbers
from daq.views.figures.period import Period
from drivers.common import schema

_PAPERS_MODELS = ("hottel", FROM_PEAK)  # drawn beside the station's own; the second only as a day's curve
_MOST_DAYS = 6  # that each get a panel
_PANELS_ACROSS = 3
_DARKEST_DAY = 0.02  # of the clear sky; less is a dead sensor
_WHOLE_DAY = 0.8  # of the points that the fullest neighbouring day has
_FEW_POINTS = 50  # of a day, which are then marked
_MOST_DOTS = 200_000  # in a figure; more would take much memory, and only hide each other
_LARGEST_MISFIT = 50  # % that is shown; it grows without limit towards sunrise and sunset


class _Compared(NamedTuple):
    comparison: Comparison
    models: Sequence[str]  # that are drawn
    what: str  # in words
    dates: str  # to add to a caption, if an edit of the station cut the span


def _compared(
    period: Period, choices: Choices, usual_step: int, usual_models: Sequence[str], clear_only: bool
) -> _Compared:
    if len(choices.channels) > 1:
        raise InputError("This figure sets one channel beside the models. Name only one in --channels.")
    part, data = period.comparison(next(iter(choices.channels), None), clear_only)
    for name in choices.models:
        if name not in data.models:
            cure = schema.suggest(name, data.models)
            raise InputError(f"There is no model {schema.quoted(name)} for {data.channel.name}. {cure}")
    if not data.count:
        cure = "Add --all to draw all daylight." if clear_only else "Choose other dates."
        raise NothingToDrawError(f"There is no {'clear sky' if clear_only else 'daylight'} in {period.dates}. {cure}")
    every = (usual_step if choices.every is None else choices.every) or data.step
    if every % data.step:
        raise InputError(
            f"The records are compared in steps of {schema.spell_duration(data.step)}. Give --every a multiple of that."
        )
    if every > data.step:
        data = replace(data.by(chart.steps(period.days, every)), step=every)
    names = choices.models or [name for name in (part.station.clear_sky.model, *usual_models) if name in data.models]
    what = f"{period.label(data.channel.name)}, means of {schema.spell_duration(every)}"
    return _Compared(data, list(dict.fromkeys(names)), what, period.dates_of(part))


def _numbers(period: Period, data: Steps, models: Sequence[str]) -> Numbers:
    numbers: Numbers = {"time": map(period.calendar.stamp, map(int, data.time)), "measured": data.measured}
    return numbers | {name: data.models[name] for name in models}


def _drawn_steps(comparison: Comparison, models: Sequence[str], panels: int) -> tuple[Steps, str]:
    """Give the steps that become dots in each of so many panels, and words for the caption if those are not all."""
    stride = math.ceil(comparison.count * panels / _MOST_DOTS)
    words = f" Of the {comparison.count} points, one in {stride} is drawn." if stride > 1 else ""
    return comparison.one_in(stride).steps(models), words


def _sky_words(choices: Choices) -> str:
    return "under a clear sky" if choices.clear_only else "in all daylight"


def _day_of(period: Period, data: Steps) -> Ints:
    return np.searchsorted(period.days, data.time) - 1


def _sums_by_day(period: Period, comparison: Comparison) -> Floats:
    """Count each day's points, and add up their measured and their adaptive irradiance, up to the last such day."""
    sums = np.zeros((3, len(period.days)))
    for piece in comparison.pieces():
        day = _day_of(period, piece)
        sums += [
            np.bincount(day, values, len(period.days)) for values in (None, piece.measured, piece.models["adaptive"])
        ]
    return sums[:, : np.flatnonzero(sums[0])[-1] + 1]


def _typical_days(points: Floats, measured: Floats, clear: Floats) -> list[int]:
    """Choose the clearest, the median and the dullest of the days that were measured in full, each once."""
    most_nearby = np.maximum.reduce([np.roll(points, -1), points, np.roll(points, 1)]).clip(min=1)
    days = np.flatnonzero(points >= _WHOLE_DAY * most_nearby)
    clear_sky_index = measured[days] / np.maximum(clear[days], 1)
    is_lit = clear_sky_index > _DARKEST_DAY
    if is_lit.any():
        days = days[is_lit]
        clear_sky_index = clear_sky_index[is_lit]
    dullest_first = days[np.argsort(clear_sky_index)].tolist()
    return list(dict.fromkeys([dullest_first[-1], dullest_first[len(days) // 2], dullest_first[0]]))


def day_curves(period: Period, choices: Choices) -> Chart:
    """Draw each day's curve beside the models. Models that were asked for also get El-Adawi's error at each point."""
    comparison, models, what, dates = _compared(period, choices, chart.BY_RECORD, _PAPERS_MODELS, clear_only=False)
    points, measured, clear = _sums_by_day(period, comparison)
    days = np.flatnonzero(points).tolist()
    caption = f"Irradiance ({what}) beside the models{dates}."
    if len(days) > _MOST_DAYS:
        days = _typical_days(points, measured, clear)
        caption = f"Irradiance ({what}) on the clearest, a middling and the dullest day, beside the models{dates}."
    data = comparison.select(lambda piece: np.isin(_day_of(period, piece), days)).steps(models)
    day_of_row = _day_of(period, data)
    errors = {name: misfit(data.measured, values) for name, values in data.models.items()}
    hours = chart.local_hours(period.calendar, data.middle)
    across = min(len(days), _PANELS_ACROSS)
    down = math.ceil(len(days) / across)
    heights = [2.6, 1.2] if choices.models else [2.6]

    def draw_day(day: int, curves: Any, below: Any) -> None:
        rows = np.flatnonzero(day_of_row == day)
        gaps = np.flatnonzero(np.diff(data.time[rows]) > comparison.step) + 1

        def line(axes: Any, values: Floats, **style: Any) -> None:
            broken = [np.insert(series[rows], gaps, np.nan) for series in (hours, values)]
            axes.plot(*broken, linewidth=1.1, markersize=3, **style)

        line(
            curves, data.measured, color=chart.MEASURED, marker="o" if len(rows) < _FEW_POINTS else "", label="measured"
        )
        for number, name in enumerate(data.models):
            style = {"color": chart.COLORS[number], "linestyle": chart.DASHES[number % len(chart.DASHES)]}
            line(curves, data.models[name], label=name, **style)
            if below:
                line(below, errors[name], **style)
        curves.set_title(period.day_names[day])
        if below:
            below.axhline(EL_ADAWI_CLAIM, color=chart.GREY, linewidth=0.8, label=f"{EL_ADAWI_CLAIM} % error")
            below.set_ylim(0, _LARGEST_MISFIT)
        (below or curves).set_xlabel("Local time (h)")
        curves.locator_params("x", integer=True, steps=chart.HOUR_TICK_STEPS)

    def draw(figure: Any) -> None:
        grid = figure.subplots(
            down * len(heights), across, squeeze=False, sharex=True, sharey="row", height_ratios=heights * down
        )
        for place in range(down * across):
            row, column = divmod(place, across)
            panels = grid[row * len(heights) : (row + 1) * len(heights), column]
            if place >= len(days):
                for axes in panels:
                    axes.set_visible(False)
                continue
            draw_day(days[place], panels[0], panels[1] if choices.models else None)
            panels[-1].tick_params(labelbottom=True)
            if column == 0:
                for axes, label in zip(panels, ("Irradiance (W/m²)", "Error (%)"), strict=False):
                    axes.set_ylabel(label)
        for axes in grid[:: len(heights), 0]:
            axes.set_ylim(bottom=0)
        chart.legend(figure)

    numbers = _numbers(period, data, models) | {f"{name}_error_percent": values for name, values in errors.items()}
    return Chart("day-curves", caption, numbers, draw, down * sum(heights) + 0.3)


def scatter(period: Period, choices: Choices) -> Chart:
    comparison, models, what, dates = _compared(period, choices, HOUR_S, _PAPERS_MODELS[:1], choices.clear_only)
    data, thinning = _drawn_steps(comparison, models, panels=len(models))
    across = min(len(data.models), _PANELS_ACROSS)
    down = math.ceil(len(data.models) / across)

    def draw(figure: Any) -> None:
        for place, (name, values) in enumerate(data.models.items(), start=1):
            axes = figure.add_subplot(down, across, place, title=name)
            chart.dots(axes, values, data.measured)
            chart.one_to_one(axes, values, data.measured, "W/m²", comparison.statistics(name))

    caption = f"Measured against predicted irradiance ({what}), {_sky_words(choices)}{dates}.{thinning}"
    numbers = (_numbers(period, piece, models) for piece in comparison.pieces())
    height = down * (2.6 if across == _PANELS_ACROSS else 3.6)
    return Chart("one-to-one", caption, numbers, draw, height, is_narrow=across == 1)


def residuals(period: Period, choices: Choices) -> Chart:
    comparison, models, what, dates = _compared(period, choices, HOUR_S, _PAPERS_MODELS[:1], choices.clear_only)
    data, thinning = _drawn_steps(comparison, models, panels=2 * len(models))
    found = {name: values - data.measured for name, values in data.models.items()}
    hours = chart.local_hours(period.calendar, data.middle)
    month_of_row = np.searchsorted(period.months, data.time) - 1
    has_months = len(np.unique(month_of_row)) > 1

    def draw(figure: Any) -> None:
        grid = figure.subplots(len(found), 3 if has_months else 2, squeeze=False, sharex="col", sharey="row")
        for panels, (name, residual) in zip(grid, found.items(), strict=True):
            chart.dots(panels[0], data.measured, residual)
            chart.dots(panels[1], hours, residual)
            panels[0].set_ylabel(f"{name} − measured\n(W/m²)")
            panels[1].locator_params("x", integer=True, steps=chart.HOUR_TICK_STEPS)
            if has_months:
                months = np.unique(month_of_row)
                boxes = [residual[(month_of_row == month) & np.isfinite(residual)] for month in months]
                style = {"showfliers": False, "manage_ticks": False, "medianprops": {"color": chart.MEASURED}}
                panels[2].boxplot(boxes, positions=months, widths=0.6, **style)
                chart.label_months(panels[2], period.month_names, most=6)
            for axes in panels:
                axes.axhline(0, color="black", linewidth=0.8)
        grid[-1, 0].set_xlabel("Measured (W/m²)")
        grid[-1, 1].set_xlabel("Local time (h)")

    def numbers(piece: Steps) -> Numbers:
        more = {"hour": chart.local_hours(period.calendar, piece.middle)}
        more |= {f"{name}_residual": piece.models[name] - piece.measured for name in models}
        return _numbers(period, piece, models) | more

    caption = f"Residuals, which are model minus measurement ({what}), {_sky_words(choices)}{dates}.{thinning}"
    return Chart("residuals", caption, map(numbers, comparison.pieces()), draw, 0.7 + 1.9 * len(found))
