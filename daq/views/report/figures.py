"""The report's figures, drawn by Matplotlib without a screen."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from daq.analysis.compare import FROM_PEAK, Comparison
from daq.collectors.basis import Basis
from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, HOUR_S
from daq.common.extras import extra
from daq.views.report.facts import STRONG_SUN, CollectorFacts, Facts
from daq.views.verdict import GRADES

STYLE = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,
    "svg.fonttype": "none",
}
_WIDTH = 7.2  # inches, of A4 within its margins
_MEASURED_COLOR = "#e8710a"
_MODEL_COLOR = "#1c7ed6"
_SECOND_MODEL_COLOR = "#868e96"
_MODEL_STYLES = {"adaptive": (_MODEL_COLOR, "-"), "hottel": ("#1b8a5a", "--"), FROM_PEAK: ("#7b52ab", ":")}
_MANY_DOTS = {"s": 3, "alpha": 0.25, "linewidths": 0, "color": _MEASURED_COLOR, "rasterized": True}
_HOUR_DOTS = _MANY_DOTS | {"s": 10, "alpha": 0.6}
_DAY_DOTS = _MANY_DOTS | {"s": 14, "alpha": 0.8, "rasterized": False}
_GRADE_BARS: dict[Basis, dict[str, Any]] = {
    Basis.MEASURED: {},
    Basis.ESTIMATED: {"hatch": "////", "edgecolor": "white", "linewidth": 0},
    Basis.LOWER_BOUND: {"hatch": "...", "edgecolor": "white", "linewidth": 0},
    Basis.PARTIAL: {"alpha": 0.35},
}
_GRADE_DOTS: dict[Basis, dict[str, Any]] = {
    Basis.MEASURED: {},
    Basis.ESTIMATED: {"facecolors": "none", "linewidths": 0.8},
    Basis.LOWER_BOUND: {"marker": "^"},
}
_HOUR_TICK_STEPS = [1, 2, 3, 6]
_CROWDED_DAYS = 70  # from so many on, the bars touch and the dots are small

_DARKEST_DAY = 0.02  # of the clear sky; less is a dead sensor
_WHOLE_DAY = 0.8  # of the points that the fullest neighbouring day has
_LEAST_CLEAR_SKY_INDEX = 1e-9  # keeps a division finite
_CURVE_IRRADIANCE = 800  # W/m², at which the station file's efficiency curve is drawn …
_CURVE_REACH = 0.08  # … up to this reduced temperature at least, in m² K/W


class Drawn(NamedTuple):
    """Holds a Matplotlib figure, with its caption and a name for its file."""

    name: str
    caption: str
    figure: Any


class _Bars(NamedTuple):
    label: str
    heights: Floats
    style: dict[str, Any]


def figures(facts: Facts) -> Iterator[Drawn]:
    """Draw each figure that the station has data for."""
    if np.isfinite(facts.irradiation).any():
        yield Drawn("irradiation", "Global irradiation by day.", _irradiation_by_day(facts))
    dates = facts.dates_of(facts.compared) if facts.compared else ""
    if facts.daylight and len(facts.daylight.time) > 0:
        caption = f"The clearest, a middling and the dullest day, beside the models{dates}."
        yield Drawn("day-curves", caption, _day_curves(facts, facts.daylight))
    if facts.compared and facts.clear and len(facts.clear.time) > 0:
        caption = f"Measured against predicted irradiance, under clear skies{dates}."
        yield Drawn("one-to-one", caption, _against_models(facts.clear))
        model = facts.compared.station.clear_sky.model
        caption = f"Residuals of the {model} model under clear skies, by irradiance, hour and month{dates}."
        yield Drawn("residuals", caption, _residuals(facts, facts.clear, model))
    for totals in facts.collectors:
        if np.isfinite(totals.by_day["q"]).any():
            yield from _collector_figures(facts, totals)


def _collector_figures(facts: Facts, totals: CollectorFacts) -> Iterator[Drawn]:
    name = totals.collector.name
    by_day = totals.by_day
    models = {"predicted": by_day["q_predicted"], "clear sky": by_day["q_clear"]}
    figure = _by_day(facts, "Q (MJ)", _bars_by_grade(totals, by_day["q"]), models)
    yield Drawn(f"{name}-heat", f"Heat Q of {name} by day.", figure)
    yield Drawn(f"{name}-efficiency", *_performance(totals, facts.dates_of(totals.parts[-1])))
    if np.isfinite(by_day["solar_fraction"]).any():
        figure = _by_day(facts, "Solar fraction (%)", _bars_by_grade(totals, 100 * by_day["solar_fraction"]), models={})
        yield Drawn(f"{name}-solar-fraction", f"Solar fraction of {name} by day.", figure)


def _bars_by_grade(totals: CollectorFacts, heights: Floats) -> list[_Bars]:
    """Split a figure's days by the grade of their Q."""
    return [
        _Bars(GRADES[grade], np.where(totals.days_with(grade), heights, np.nan), style)
        for grade, style in _GRADE_BARS.items()
    ]


def _new_figure(panels: int = 1, height: float = 2.7, sharey: bool = False) -> tuple[Any, Any]:
    """Make a figure and its row of axes."""
    figure = extra("report", "matplotlib.figure").Figure((_WIDTH, height), layout="constrained")
    [row] = figure.subplots(1, panels, squeeze=False, sharey=sharey)
    return figure, row


def _local_hours(facts: Facts, data: Comparison) -> Floats:
    middle = data.time - data.step // 2
    return np.asarray((middle + facts.station.calendar.offsets(middle)) % DAY_S / HOUR_S)


def _drawn_models(data: Comparison) -> list[str]:
    return [name for name in _MODEL_STYLES if name in data.models]


def _irradiation_by_day(facts: Facts) -> Any:
    clear = facts.irradiation / np.maximum(facts.sky_by_day["clear_sky_index"], _LEAST_CLEAR_SKY_INDEX)
    models = {"clear sky": clear, "G0": facts.sky_by_day["g0"]}
    return _by_day(facts, "Irradiation (MJ/m²)", [_Bars("measured", facts.irradiation, style={})], models)


def _by_day(facts: Facts, axis_label: str, bars: list[_Bars], models: dict[str, Floats]) -> Any:
    """Draw a bar for each day, and up to two models as dots."""
    figure, [axes] = _new_figure(height=2.4)
    days = np.datetime64(facts.station.calendar.day_of(facts.start + 1)) + np.arange(len(facts.days) - 1)
    is_crowded = len(days) >= _CROWDED_DAYS
    bar_width = np.timedelta64(24 if is_crowded else 20, "h")
    for label, heights, style in bars:
        is_known = np.isfinite(heights)
        if is_known.any():
            axes.bar(days[is_known], heights[is_known], bar_width, color=_MEASURED_COLOR, label=label, **style)
    for (label, values), color in zip(models.items(), (_MODEL_COLOR, _SECOND_MODEL_COLOR), strict=False):
        if np.isfinite(values).any():
            axes.plot(days, values, ".", color=color, markersize=2 if is_crowded else 5, label=label)
    dates = extra("report", "matplotlib.dates")
    locator = dates.AutoDateLocator(minticks=2, maxticks=12)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    axes.set(xlabel=f"{days[0]} to {days[-1]}", ylabel=axis_label, xlim=(days[0] - 1, days[-1] + 1))
    figure.legend(loc="outside upper right", ncols=len(bars) + len(models))
    return figure


def _typical_days(data: Comparison, day_of_row: Ints) -> list[int]:
    """Choose the clearest, the median and the dullest of the days that were measured in full, each once."""
    points = np.bincount(day_of_row)
    most_nearby = np.maximum.reduce([np.roll(points, -1), points, np.roll(points, 1)]).clip(min=1)
    days = np.flatnonzero(points >= _WHOLE_DAY * most_nearby)
    measured = np.bincount(day_of_row, data.measured)[days]
    clear = np.bincount(day_of_row, data.models["adaptive"])[days]
    clear_sky_index = measured / np.maximum(clear, 1)
    is_lit = clear_sky_index > _DARKEST_DAY
    if is_lit.any():
        days = days[is_lit]
        clear_sky_index = clear_sky_index[is_lit]
    dullest_first = days[np.argsort(clear_sky_index)].tolist()
    chosen = [dullest_first[-1], dullest_first[len(days) // 2], dullest_first[0]]
    return list(dict.fromkeys(chosen))


def _day_curves(facts: Facts, data: Comparison) -> Any:
    day_of_row = np.searchsorted(facts.days, data.time) - 1
    days = _typical_days(data, day_of_row)
    figure, panels = _new_figure(len(days), sharey=True)
    for axes, day in zip(panels, days, strict=True):
        rows = np.flatnonzero(day_of_row == day)
        gaps = np.flatnonzero(np.diff(data.time[rows]) > data.step) + 1  # a NaN put there breaks the line
        hours = np.insert(_local_hours(facts, data)[rows], gaps, np.nan)
        measured = np.insert(data.measured[rows], gaps, np.nan)
        axes.plot(hours, measured, color=_MEASURED_COLOR, linewidth=1, label="measured")
        for name in _drawn_models(data):
            color, line_style = _MODEL_STYLES[name]
            modelled = np.insert(data.models[name][rows], gaps, np.nan)
            axes.plot(hours, modelled, line_style, color=color, linewidth=1, label=name)
        axes.set(title=str(facts.station.calendar.day_of(int(facts.days[day]) + 1)), xlabel="Local time (h)")
        axes.locator_params("x", integer=True, steps=_HOUR_TICK_STEPS)
    panels[0].set_ylabel("Irradiance (W/m²)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def _one_to_one(axes: Any, predicted: Floats, measured: Floats, unit: str) -> None:
    """Frame dots of these values, and draw the line on which they would agree."""
    top = 1.05 * np.nanmax([1, *measured, *predicted])
    bottom = np.nanmin([0, *measured])
    axes.plot([0, top], [0, top], color="black", linewidth=0.8, label="1:1")
    axes.set(xlabel=f"Predicted ({unit})", ylabel=f"Measured ({unit})", xlim=(0, top), ylim=(bottom, top))
    axes.legend(loc="upper left")


def _against_models(data: Comparison) -> Any:
    names = _drawn_models(data)
    figure, panels = _new_figure(len(names))
    for axes, name in zip(panels, names, strict=True):
        axes.scatter(data.models[name], data.measured, **_MANY_DOTS)
        _one_to_one(axes, data.models[name], data.measured, "W/m²")
        axes.set_title(name)
    return figure


def _residuals(facts: Facts, data: Comparison, model: str) -> Any:
    figure, (by_size, by_hour, by_month) = _new_figure(3, sharey=True)
    residual = data.models[model] - data.measured
    by_size.scatter(data.measured, residual, **_MANY_DOTS)
    by_size.set(xlabel="Measured (W/m²)", ylabel="Model − measured (W/m²)")

    by_hour.scatter(_local_hours(facts, data), residual, **_MANY_DOTS)
    by_hour.set(xlabel="Local time (h)")
    by_hour.locator_params("x", integer=True, steps=_HOUR_TICK_STEPS)

    month_of_row = np.searchsorted(facts.months, data.time) - 1
    months = np.unique(month_of_row)
    boxes = [residual[month_of_row == month] for month in months]
    labels = [facts.month_names[month][len("2026-") :] for month in months]
    by_month.boxplot(boxes, showfliers=False, medianprops={"color": _MEASURED_COLOR})
    by_month.set_xticks(np.arange(len(months)) + 1, labels, fontsize=7)
    by_month.set(xlabel="Month")
    for axes in (by_size, by_hour, by_month):
        axes.axhline(0, color="black", linewidth=0.8)
    return figure


def _performance(totals: CollectorFacts, dates: str) -> tuple[str, Any]:
    """Draw the efficiency curve, beside Q against its prediction if there is one. Gives a caption too."""
    name = totals.collector.name
    efficiency = f"efficiency in hours with over {STRONG_SUN} W/m² and no estimated heat{dates}"
    if not np.isfinite(totals.by_day["q_predicted"]).any():
        figure, [curve] = _new_figure()
        _efficiency_curve(curve, totals)
        return f"{name}: its {efficiency}.", figure
    figure, (heat, curve) = _new_figure(2)
    _heat_against_prediction(heat, totals)
    _efficiency_curve(curve, totals)
    return f"{name}: Q against its prediction, without partial days, and its {efficiency}.", figure


def _heat_against_prediction(axes: Any, totals: CollectorFacts) -> None:
    predicted = totals.by_day["q_predicted"]
    measured = totals.by_day["q"]
    for grade, style in _GRADE_DOTS.items():
        days = totals.days_with(grade) & np.isfinite(predicted) & np.isfinite(measured)
        if days.any():
            axes.scatter(predicted[days], measured[days], **_DAY_DOTS | style, label=GRADES[grade])
    _one_to_one(axes, predicted, measured, "MJ a day")


def _efficiency_curve(curve: Any, totals: CollectorFacts) -> None:
    measured_at = totals.reduced_temperature
    curve.scatter(measured_at, totals.efficiency, **_HOUR_DOTS, label="measured hours")
    if totals.collector.has_parameters:
        reduced = np.linspace(np.nanmin([0, *measured_at]), np.nanmax([_CURVE_REACH, *measured_at]))
        power = totals.collector.power_per_area(_CURVE_IRRADIANCE, excess=_CURVE_IRRADIANCE * reduced)
        label = f"station file, at {_CURVE_IRRADIANCE} W/m²"
        curve.plot(reduced, power / _CURVE_IRRADIANCE, color=_MODEL_COLOR, label=label)
    curve.set(xlabel="Reduced temperature (T − Ta)/G (m² K/W)", ylabel="Efficiency", ylim=(0, 1))
    curve.legend(loc="upper right")
