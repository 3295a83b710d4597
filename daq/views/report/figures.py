"""The report's figures, drawn by Matplotlib without a screen."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from daq.analysis.compare import FROM_PEAK, Comparison
from daq.common.arrays import Floats
from daq.common.extras import extra
from daq.views.report.facts import CollectorFacts, Facts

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
_DARKEST_DAY = 0.02  # of the clear sky; less is a dead sensor
_MEASURED, _MODEL = "#e8710a", "#1c7ed6"
_MODEL_STYLES = {"adaptive": (_MODEL, "-"), "hottel": ("#1b8a5a", "--"), FROM_PEAK: ("#7b52ab", ":")}
_DOTS = {"s": 3, "alpha": 0.25, "linewidths": 0, "color": _MEASURED, "rasterized": True}


class Drawn(NamedTuple):
    name: str
    caption: str
    figure: Any


def _axes(columns: int = 1, height: float = 2.7, **shared: bool) -> tuple[Any, Any]:
    figure = extra("report", "matplotlib.figure").Figure((7.2, height), layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False, **shared)[0]


def _local_hours(facts: Facts, data: Comparison) -> Floats:
    middle = data.time - data.step // 2
    return np.asarray((middle + facts.station.calendar.offsets(middle)) % 86400 / 3600)


def _by_day(facts: Facts, unit: str, measured: Floats, lines: dict[str, Floats]) -> Any:
    figure, [axes] = _axes(height=2.4)
    days = np.datetime64(facts.station.calendar.day_of(facts.start + 1)) + np.arange(len(measured))
    axes.bar(days, measured, np.timedelta64(20 if len(days) < 70 else 24, "h"), color=_MEASURED, label="measured")
    for (label, values), color in zip(lines.items(), (_MODEL, "#868e96"), strict=False):
        axes.plot(days, values, ".", color=color, markersize=5 if len(days) < 70 else 2, label=label)
    dates = extra("report", "matplotlib.dates")
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=12))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    axes.set(xlabel=f"{days[0]} to {days[-1]}", ylabel=unit, xlim=(days[0] - 1, days[-1] + 1))
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def _day_curves(facts: Facts, data: Comparison) -> Any:
    day = np.searchsorted(facts.days, data.time) - 1
    counts = np.bincount(day)
    whole = np.flatnonzero(counts >= 0.8 * np.maximum.reduce([np.roll(counts, n) for n in (-1, 0, 1)]).clip(1))
    index = np.bincount(day, data.measured)[whole] / np.maximum(np.bincount(day, data.models["adaptive"])[whole], 1)
    if (is_lit := index > _DARKEST_DAY).any():
        whole, index = whole[is_lit], index[is_lit]
    chosen = list(dict.fromkeys(whole[np.argsort(index)[[-1, len(whole) // 2, 0]]].tolist()))
    figure, panels = _axes(len(chosen), sharey=True)
    for axes, number in zip(panels, chosen, strict=True):
        rows = np.flatnonzero(day == number)
        gaps = np.flatnonzero(np.diff(data.time[rows]) > data.step) + 1
        hours = np.insert(_local_hours(facts, data)[rows], gaps, np.nan)
        axes.plot(hours, np.insert(data.measured[rows], gaps, np.nan), color=_MEASURED, linewidth=1, label="measured")
        for name, (color, style) in ((name, own) for name, own in _MODEL_STYLES.items() if name in data.models):
            axes.plot(
                hours, np.insert(data.models[name][rows], gaps, np.nan), style, color=color, linewidth=1, label=name
            )
        axes.set(title=str(facts.station.calendar.day_of(int(facts.days[number]) + 1)), xlabel="Local time (h)")
        axes.locator_params("x", integer=True, steps=[1, 2, 3, 6])
    panels[0].set_ylabel("Irradiance (W/m²)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def _one_to_one(axes: Any, predicted: Floats, measured: Floats, unit: str, **dots: Any) -> None:
    top = 1.05 * np.nanmax([1, *measured, *predicted])
    axes.scatter(predicted, measured, **_DOTS | dots)
    axes.plot([0, top], [0, top], color="black", linewidth=0.8, label="1:1")
    axes.set(
        xlabel=f"Predicted ({unit})",
        ylabel=f"Measured ({unit})",
        xlim=(0, top),
        ylim=(min(0, np.nanmin([0, *measured])), top),
    )
    axes.legend(loc="upper left")


def _against_models(data: Comparison) -> Any:
    names = [name for name in _MODEL_STYLES if name in data.models]
    figure, panels = _axes(len(names))
    for axes, name in zip(panels, names, strict=True):
        _one_to_one(axes, data.models[name], data.measured, "W/m²")
        axes.set_title(name)
    return figure


def _residuals(facts: Facts, data: Comparison) -> Any:
    figure, (by_size, by_hour, by_month) = _axes(3, sharey=True)
    residual = data.models[facts.station.clear_sky.model] - data.measured
    month = np.searchsorted(facts.months, data.time) - 1
    by_size.scatter(data.measured, residual, **_DOTS)
    by_size.set(xlabel="Measured (W/m²)", ylabel="Model − measured (W/m²)")
    by_hour.scatter(_local_hours(facts, data), residual, **_DOTS)
    by_hour.set(xlabel="Local time (h)")
    by_hour.locator_params("x", integer=True, steps=[1, 2, 3, 6])
    months = np.unique(month)
    by_month.boxplot(
        [residual[month == number] for number in months], showfliers=False, medianprops={"color": _MEASURED}
    )
    by_month.set_xticks(np.arange(len(months)) + 1, [facts.month_names[number][5:] for number in months], fontsize=7)
    by_month.set(xlabel="Month")
    for axes in (by_size, by_hour, by_month):
        axes.axhline(0, color="black", linewidth=0.8)
    return figure


def _performance(own: CollectorFacts) -> Any:
    figure, (heat, curve) = _axes(2)
    _one_to_one(heat, own.by_day["q_predicted"], own.by_day["q"], "MJ a day", s=14, alpha=0.8, rasterized=False)
    curve.scatter(own.reduced_temperature, own.efficiency, **_DOTS | {"s": 10, "alpha": 0.6}, label="measured hours")
    collector = own.collector
    reduced = np.linspace(np.nanmin([0, *own.reduced_temperature]), np.nanmax([0.08, *own.reduced_temperature]))
    line = collector.power_per_area(800, 800 * reduced) / 800
    curve.plot(reduced, line, color=_MODEL, label="station file, at 800 W/m²")
    curve.set(xlabel="Reduced temperature (T − Ta)/G (m² K/W)", ylabel="Efficiency", ylim=(0, 1))
    curve.legend(loc="upper right")
    return figure


def figures(facts: Facts) -> Iterator[Drawn]:
    if np.isfinite(facts.irradiation).any():
        lines = {
            "clear sky": facts.irradiation / np.maximum(facts.sky_by_day["clear_sky_index"], 1e-9),
            "G0": facts.sky_by_day["g0"],
        }
        yield Drawn(
            "irradiation", "Global irradiation by day.", _by_day(facts, "Irradiation (MJ/m²)", facts.irradiation, lines)
        )
    if facts.daylight and len(facts.daylight.time):
        yield Drawn(
            "day-curves",
            "The clearest, a middling and the dullest day, beside the models.",
            _day_curves(facts, facts.daylight),
        )
    if facts.clear and len(facts.clear.time):
        yield Drawn(
            "one-to-one", "Measured against predicted irradiance, under clear skies.", _against_models(facts.clear)
        )
        caption = (
            f"Residuals of the {facts.station.clear_sky.model} model under clear skies, by irradiance, hour and month."
        )
        yield Drawn("residuals", caption, _residuals(facts, facts.clear))
    for own in (own for own in facts.collectors if np.isfinite(own.by_day["q"]).any()):
        name, day = own.collector.name, own.by_day
        lines = {"predicted": day["q_predicted"], "clear sky": day["q_clear"]}
        yield Drawn(f"{name}-heat", f"Heat Q of {name} by day.", _by_day(facts, "Q (MJ)", day["q"], lines))
        caption = f"{name}: measured against predicted Q, and its efficiency in hours with over 500 W/m²."
        yield Drawn(f"{name}-efficiency", caption, _performance(own))
        if np.isfinite(day["solar_fraction"]).any():
            yield Drawn(
                f"{name}-solar-fraction",
                f"Solar fraction of {name} by day.",
                _by_day(facts, "Solar fraction (%)", 100 * day["solar_fraction"], {}),
            )
