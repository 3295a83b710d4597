"""Measured beside calculated irradiation, month by month, for `daq fit radiation`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from daq.analysis.radiation import MonthMeans, RadiationFits
from daq.common.arrays import Floats
from daq.common.errors import InputError
from daq.models.statistics import error_statistics
from daq.views.figures import chart
from daq.views.figures.chart import Chart, Numbers
from drivers.common import schema

_BEST_MODELS = 3  # that are drawn, unless some are named
_MOST_MONTHS = 48  # that can be told apart


def _models(result: RadiationFits, named: Sequence[str]) -> list[str]:
    ranked = [fit.name for fit in result.fits]
    for name in named:
        if name in result.skipped:
            raise InputError(f"The model {name} cannot be drawn: {result.skipped[name]}.")
        if name not in ranked:
            raise InputError(f"There is no model {schema.quoted(name)}. {schema.suggest(name, ranked)}")
    return list(dict.fromkeys(named)) or ranked[:_BEST_MODELS]


def _values(months: Sequence[MonthMeans], model: str | None = None) -> Floats:
    return np.array([month.calculated[model] if model else month.measured for month in months])


def fitted_months(result: RadiationFits, named: Sequence[str]) -> Chart:
    """Draw the last months in order, and the first model against the measurements of the test, or else of the fit."""
    models = _models(result, named)
    months = result.by_month()
    dates = np.array([month.month for month in months], "datetime64[M]")
    axis = np.arange(max(dates.min(), dates.max() - _MOST_MONTHS + 1), dates.max() + 1)
    is_shown = dates >= axis[0]
    places = (dates - axis[0]).astype(int)
    tested = [month for month in months if month.period == "test"]
    judged = tested or months

    def draw(figure: Any) -> None:
        in_order, against = figure.subplots(1, 2, width_ratios=[2, 1])
        in_order.bar(
            places[is_shown], _values(months)[is_shown], 0.7, color=chart.MEASURED, alpha=0.5, label="measured"
        )
        for number, name in enumerate(models):
            line = np.full(len(axis), np.nan)
            line[places[is_shown]] = _values(months, name)[is_shown]
            style = {
                "color": chart.COLORS[number % len(chart.COLORS)],
                "linestyle": chart.DASHES[number % len(chart.DASHES)],
            }
            in_order.plot(line, marker="o", markersize=2.5, linewidth=1, label=name, **style)
        if tested:
            in_order.axvspan(places[-len(tested)] - 0.5, len(axis), color="#eeeeee", zorder=0, label="test period")
        in_order.set_ylabel("Irradiation (MJ/m² a day)")
        chart.label_months(in_order, [str(month) for month in axis])
        calculated, measured = _values(judged, models[0]), _values(judged)
        chart.dots(against, calculated, measured, color=chart.COLORS[0])
        chart.one_to_one(against, calculated, measured, "MJ/m²", error_statistics(calculated, measured))
        against.set_title(f"{models[0]}, {'test' if tested else 'fitted'} months")
        chart.legend(figure, columns=5)

    numbers: Numbers = {
        "month": [month.month for month in months],
        "period": [month.period for month in months],
        "measured": _values(months),
    }
    numbers |= {name: _values(months, name) for name in models}
    return Chart("radiation", "Measured and calculated irradiation, as monthly means.", numbers, draw, 3.1)
