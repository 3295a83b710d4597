"""Irradiation and heat, by day and by month."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from daq.collectors.basis import Basis
from daq.common.arrays import Floats, ratio
from daq.common.errors import InputError
from daq.common.text import printable
from daq.views.figures import chart
from daq.views.figures.chart import Chart, Choices, NothingToDrawError, Numbers
from daq.views.figures.period import CollectorFacts, Period
from daq.views.verdict import GRADES, Verdict

_GRADE_BARS: dict[Basis, dict[str, Any]] = {
    Basis.MEASURED: {},
    Basis.ESTIMATED: {"hatch": "////", "edgecolor": "white", "linewidth": 0},
    Basis.LOWER_BOUND: {"hatch": "...", "edgecolor": "white", "linewidth": 0},
    Basis.PARTIAL: {"alpha": 0.35},
}
CROWDED_DAYS = 70  # from so many on, a bar for each is hard to read
_ONE_DAY = np.timedelta64(1, "D")
_PANEL_HEIGHT = 1.9  # inches
_NO_WHOLE_DAY = "A day counts if most of its daylight was measured. Choose other dates."


class _Daily(NamedTuple):
    """Holds one quantity's days."""

    column: str
    title: str
    axis: str
    whole: Floats
    partial: Floats
    models: dict[str, Floats]  # on the same days
    graded_by: CollectorFacts | None = None


def _irradiation(period: Period, names: Sequence[str]) -> list[_Daily]:
    """Give that of the channels named, or else of every sensor of global irradiance."""
    found = []
    for name in names or period.irradiation:
        if name not in period.irradiation:
            raise InputError(f"{name} is not a `ghi` or `poa` channel. Draw it with `daq plot temperatures`.")
        channel = period.station.channels[name]
        whole, partial = period.irradiation[name]
        models = {}
        if channel.quantity == "ghi" and channel == period.station.pyranometer:
            sky = period.sky_by_day
            models = {"clear sky": ratio(whole, sky["clear_sky_index"]), "G0": sky["g0"]}
        title = channel.label or f"{name}, {'horizontal' if channel.quantity == 'ghi' else 'in its tilted plane'}"
        found.append(_Daily(name, title, "Irradiation\n(MJ/m² a day)", whole, partial, models))
    return found


def _heat(totals: CollectorFacts) -> _Daily:
    name = totals.collector.name
    models = {"predicted": totals.by_day["q_predicted"], "clear sky": totals.by_day["q_clear"]}
    return _Daily(f"{name}_q", f"Heat of {name}", "Q (MJ a day)", totals.whole_q, totals.by_day["q"], models, totals)


def _chosen(period: Period, choices: Choices) -> list[_Daily]:
    """Give everything, or only the channels and the collector that were named."""
    is_all = not choices.channels and not choices.collector
    found = _irradiation(period, choices.channels) if is_all or choices.channels else []
    if is_all or choices.collector:
        found += [_heat(one) for one in period.collectors if choices.collector in (None, one.collector.name)]
    found = [one for one in found if np.isfinite(one.partial).any()]
    if not found:
        raise NothingToDrawError(f"There is no day's irradiation or Q in {period.dates}. {_NO_WHOLE_DAY}")
    return found


def _panels(figure: Any, quantities: Sequence[_Daily]) -> list[Any]:
    column = figure.subplots(len(quantities), squeeze=False, sharex=True)[:, 0]
    for axes, one in zip(column, quantities, strict=True):
        axes.set_title(printable(one.title), loc="left")
        axes.set_ylabel(one.axis)
    figure.align_ylabels(column)
    return list(column)


def _by_month(period: Period, name: str, what: str, quantities: Sequence[_Daily]) -> Chart:
    ranges = [period.monthly_range(one.whole, one.partial) for one in quantities]
    places = np.arange(len(period.month_names))

    def draw(figure: Any) -> None:
        column = _panels(figure, quantities)
        for axes, months in zip(column, ranges, strict=True):
            for chosen, label, alpha in (
                (~months.is_partial, "mean", 1),
                (months.is_partial, "mean of partial days", 0.35),
            ):
                if np.isfinite(months.mean[chosen]).any():
                    axes.bar(places[chosen], months.mean[chosen], 0.65, color=chart.MEASURED, alpha=alpha, label=label)
            axes.vlines(places, months.min, months.max, color="black", linewidth=0.7)
            axes.plot(places, months.max, "^", color="black", markersize=4, label="maximum")
            axes.plot(places, months.min, "v", color="black", markerfacecolor="white", markersize=4, label="minimum")
            chart.label_months(axes, period.month_names)
        chart.legend(figure, columns=3)

    numbers: Numbers = {"month": period.month_names}
    for one, months in zip(quantities, ranges, strict=True):
        numbers |= {f"{one.column}_{key}": values.astype(float) for key, values in months._asdict().items()}
    caption = f"{what}: the mean, the largest and the smallest day of each month."
    return Chart(name, caption, numbers, draw, 0.7 + _PANEL_HEIGHT * len(quantities), is_narrow=True)


def _by_day(period: Period, name: str, what: str, quantities: Sequence[_Daily]) -> Chart:
    days = np.array(period.day_names, "datetime64[D]")
    is_crowded = len(days) >= CROWDED_DAYS
    edges = np.append(days, days[-1] + _ONE_DAY) - np.timedelta64(12, "h")
    dot_colors = {"predicted": chart.MODELLED, "clear sky": chart.COLORS[1], "G0": chart.GREY}

    def draw(figure: Any) -> None:
        column = _panels(figure, quantities)
        for axes, one in zip(column, quantities, strict=True):
            is_whole = np.isfinite(one.whole)
            of_grade = {Basis.MEASURED: is_whole, Basis.PARTIAL: ~is_whole}
            if one.graded_by:
                of_grade = {grade: one.graded_by.days_with(grade) for grade in _GRADE_BARS}
            for grade, chosen in of_grade.items():
                if (shown := chosen & np.isfinite(one.partial)).any():
                    style = {"facecolor": chart.MEASURED, "label": GRADES[grade], **_GRADE_BARS[grade]}
                    if is_crowded:  # bars that touch are one shape, which is far lighter
                        axes.stairs(np.where(shown, one.partial, np.nan), edges, fill=True, **style)
                    else:
                        axes.bar(days[shown], one.partial[shown], np.timedelta64(20, "h"), **style)
            for label, values in one.models.items():
                if np.isfinite(values).any():
                    axes.plot(
                        days, values, ".", color=dot_colors[label], markersize=2 if is_crowded else 5, label=label
                    )
        chart.label_dates(column[-1])
        column[-1].set(xlabel=period.dates, xlim=(days[0] - _ONE_DAY, days[-1] + _ONE_DAY))
        chart.legend(figure, columns=7)

    numbers: Numbers = {"day": period.day_names}
    for one in quantities:
        grades = np.where(
            np.isfinite(one.whole), "measured", np.where(np.isfinite(one.partial), "partial", "")
        ).tolist()
        if one.graded_by:
            grades = [Verdict.of(basis).grade for basis in one.graded_by.by_day["q_basis"]]
        numbers |= {one.column: one.partial, f"{one.column}_grade": grades}
        numbers |= {f"{one.column}_{label.lower().replace(' ', '_')}": values for label, values in one.models.items()}
    return Chart(name, f"{what} by day.", numbers, draw, 0.7 + _PANEL_HEIGHT * len(quantities))


def _named(quantities: Sequence[_Daily]) -> tuple[str, str]:
    """Give a figure's name, and the subject of its caption."""
    collectors = [one.graded_by.collector.name for one in quantities if one.graded_by]
    if not collectors:
        return "irradiation", "Irradiation"
    if len(quantities) == 1:
        return f"{collectors[0]}-heat", f"Heat Q of {collectors[0]}"
    return "totals", "Heat Q" if len(collectors) == len(quantities) else "Irradiation and heat Q"


def monthly(period: Period, choices: Choices) -> Chart:
    quantities = _chosen(period, choices)
    return _by_month(period, *_named(quantities), quantities)


def daily(period: Period, choices: Choices) -> Chart:
    quantities = _chosen(period, choices)
    return _by_day(period, *_named(quantities), quantities)


def solar_fraction(period: Period, totals: CollectorFacts) -> Chart:
    """Draw a collector's solar fraction by day, or by month if there are many days."""
    name = totals.collector.name
    percent = 100 * totals.by_day["solar_fraction"]
    if not np.isfinite(percent).any():
        raise NothingToDrawError(f"{name} has no solar fraction in {period.dates}. A storage heater with a Q has one.")
    whole = np.where(np.isfinite(totals.whole_q), percent, np.nan)
    days = _Daily(f"{name}_solar_fraction", name, "Solar fraction (%)", whole, percent, {}, totals)
    by_period = _by_month if len(period.day_names) >= CROWDED_DAYS else _by_day
    return by_period(period, f"{name}-solar-fraction", f"Solar fraction of {name}", [days])


def clear_and_cloudy(period: Period, _: Choices) -> Chart:
    """Count each month's clear and cloudy days, and those that could not be judged."""
    sky = period.sky_by_day
    if not np.isfinite(sky["clear_days"]).any():
        raise NothingToDrawError(f"Clear days are told by a `ghi` channel's whole days, and {period.dates} has none.")
    clear, cloudy = (np.nan_to_num(period.by_month(sky[key], np.sum)) for key in ("clear_days", "cloudy_days"))
    unknown = period.by_month(np.ones(len(period.day_names)), np.sum) - clear - cloudy

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        places = np.arange(len(clear))
        below = np.zeros(len(clear))
        for label, days, color in (
            ("clear", clear, "#f0b429"),
            ("cloudy", cloudy, "#9fb3c8"),
            ("not measured", unknown, "#eeeeee"),
        ):
            if days.any():
                bars = axes.bar(places, days, 0.75, below, color=color, label=label)
                axes.bar_label(
                    bars, [f"{count:.0f}" if count > 1 else "" for count in days], label_type="center", fontsize=7
                )
            below = below + days
        axes.set_ylabel("Days")
        chart.label_months(axes, period.month_names)
        chart.legend(figure)

    numbers: Numbers = {
        "month": period.month_names,
        "clear_days": clear,
        "cloudy_days": cloudy,
        "unmeasured_days": unknown,
    }
    least = period.station.clear_sky.clear_day_index
    caption = f"Clear and cloudy days. A clear day has at least {100 * least:.0f} % of the clear sky's irradiation."
    return Chart("clear-days", caption, numbers, draw, is_narrow=True)
