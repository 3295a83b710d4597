"""How well a collector works: its efficiency, and its Q against the sun and against its prediction."""

from typing import Any, NamedTuple

import numpy as np

from daq.collectors.basis import Basis
from daq.common.arrays import Bools, Floats
from daq.models.statistics import error_statistics
from daq.views.figures import chart
from daq.views.figures.chart import Chart, NothingToDrawError, Numbers
from daq.views.figures.period import STRONG_SUN, CollectorFacts, Period
from daq.views.verdict import GRADES, Verdict

_GRADE_DOTS: dict[Basis, dict[str, Any]] = {
    Basis.MEASURED: {},
    Basis.ESTIMATED: {"facecolors": "none", "linewidths": 0.8},
    Basis.LOWER_BOUND: {"marker": "^"},
}
_LEAST_POINTS = 3  # for a line
_CURVE_IRRADIANCE = 800  # W/m², at which the station file's efficiency curve is drawn …
_CURVE_REACH = 0.08  # … up to this reduced temperature at least, in m² K/W
_LEAST_REACH = 0.01  # m² K/W that an air heater's hours must span, for a line
_HEIGHT = 3.3  # inches


class _Line(NamedTuple):
    """Holds a straight line that was fitted by least squares."""

    x: Floats
    y: Floats  # on the line; NaN if the points do not define one
    label: str

    def draw(self, axes: Any) -> None:
        if self.label:
            ends = [self.x.argmin(), self.x.argmax()]
            axes.plot(self.x[ends], self.y[ends], color="black", linewidth=1.1, label=self.label)


def _fitted(x: Floats, y: Floats, x_name: str, y_name: str) -> _Line:
    if len(x) < _LEAST_POINTS or np.isclose(x.min(), x.max()):
        return _Line(x, np.full(len(x), np.nan), "")
    slope, intercept = np.polyfit(x, y, 1)
    r_squared = error_statistics(x, y)["r_squared"]
    equation = f"{y_name} = {intercept:.4g} {'-' if slope < 0 else '+'} {abs(slope):.4g}·{x_name}".replace("-", "−")
    quality = f"r² = {r_squared:.2f}, " if np.isfinite(r_squared) else ""
    return _Line(x, intercept + slope * x, f"{equation} ({quality}n = {len(x)})")


def _shows_losses(line: _Line) -> bool:
    """Tell whether efficiency falls over a range of temperatures. Outdoor air is only warmer where it gains more."""
    return bool(np.ptp(line.x) >= _LEAST_REACH and line.y[line.x.argmax()] < line.y[line.x.argmin()])


def _with_line(caption: str, line: _Line) -> str:
    return f"{caption} The fitted line is {line.label}." if line.label else caption


def efficiency(period: Period, totals: CollectorFacts) -> Chart:
    collector = totals.collector
    reduced = totals.reduced_temperature
    hours = f"hours with over {STRONG_SUN} W/m² and no estimated heat"
    if not len(reduced) and not np.isfinite(totals.by_day["q"]).any():
        raise NothingToDrawError(f"{collector.name} has no {hours} in {period.dates}. Choose other dates.")
    known = np.isfinite(reduced)
    line = _fitted(reduced[known], totals.efficiency[known], "x", "η")
    is_circular = collector.heats_air and bool(line.label) and not _shows_losses(line)
    if is_circular:
        line = _Line(line.x, np.full(len(line.x), np.nan), "")

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        chart.dots(axes, reduced, totals.efficiency, label="measured hours")
        line.draw(axes)
        if collector.has_parameters:
            x = np.linspace(np.nanmin([0, *reduced]), np.nanmax([_CURVE_REACH, *reduced]))
            power = collector.power_per_area(_CURVE_IRRADIANCE, excess=_CURVE_IRRADIANCE * x)
            label = f"station file, at {_CURVE_IRRADIANCE} W/m²"
            axes.plot(x, power / _CURVE_IRRADIANCE, "--", color=chart.MODELLED, label=label)
        top = np.nanmax([1, *totals.efficiency])
        axes.set(xlabel="Reduced temperature x = (T − Ta)/G (m² K/W)", ylabel="Efficiency η", ylim=(0, top))
        axes.legend(loc="upper right")

    numbers: Numbers = {
        "time": [period.calendar.stamp(time) for time in totals.hours[known].tolist()],
        "reduced_temperature": line.x,
        "efficiency": totals.efficiency[known],
        "fitted": line.y,
    }
    caption = f"{collector.name}: its efficiency in {hours}{period.dates_of(totals.parts[-1])}."
    if not known.any():
        caption += " There was no such hour."
    if is_circular:
        caption += " No line is fitted, because that takes a wider range of inlet temperatures."
    return Chart(f"{collector.name}-efficiency", _with_line(caption, line), numbers, draw, _HEIGHT)


def _days_of_q(period: Period, totals: CollectorFacts, days: Bools) -> Numbers:
    return {
        "day": np.array(period.day_names)[days].tolist(),
        "q": totals.whole_q[days],
        "q_grade": [Verdict.of(basis).grade for basis in totals.by_day["q_basis"][days]],
    }


def _dots_by_grade(axes: Any, totals: CollectorFacts, x: Floats, days: Bools) -> None:
    for grade, style in _GRADE_DOTS.items():
        if (shown := days & totals.days_with(grade)).any():
            chart.dots(axes, x[shown], totals.whole_q[shown], label=GRADES[grade], **style)


def heat(period: Period, totals: CollectorFacts) -> Chart:
    """Draw each whole day's Q against the irradiation in the collector's plane."""
    name = totals.collector.name
    part = totals.parts[-1]
    sun = totals.sun.whole
    days = (
        np.isfinite(sun)
        & np.isfinite(totals.whole_q)
        & (period.days[:-1] >= part.start)
        & (period.days[1:] <= part.end)
    )
    if not days.any():
        raise NothingToDrawError(
            f"{name} has no day with a whole Q and irradiation in {period.dates}. Choose other dates."
        )
    line = _fitted(sun[days], totals.whole_q[days], "H", "Q")

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        _dots_by_grade(axes, totals, sun, days)
        line.draw(axes)
        axes.update_datalim([(0, 0)])
        axes.set(xlabel="Irradiation H in the collector's plane (MJ/m² a day)", ylabel="Q (MJ a day)")
        axes.set_xlim(left=0)
        axes.legend(loc="upper left")

    numbers = _days_of_q(period, totals, days) | {"irradiation": line.x, "fitted": line.y}
    caption = f"{name}: each whole day's Q against the irradiation in its plane{period.dates_of(part)}."
    return Chart(f"{name}-input-output", _with_line(caption, line), numbers, draw, _HEIGHT)


def prediction(period: Period, totals: CollectorFacts) -> Chart:
    """Draw each whole day's Q against that predicted from the measured sun."""
    name = totals.collector.name
    predicted = totals.by_day["q_predicted"]
    days = np.isfinite(predicted) & np.isfinite(totals.whole_q)
    if not days.any():
        cure = (
            "Choose other dates." if totals.collector.has_parameters else "`daq fit collector` finds `eta0` and `a1`."
        )
        raise NothingToDrawError(f"{name} has no day with a whole Q and a prediction in {period.dates}. {cure}")

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        _dots_by_grade(axes, totals, predicted, days)
        statistics = error_statistics(predicted[days], totals.whole_q[days])
        chart.one_to_one(axes, predicted[days], totals.whole_q[days], "MJ a day", statistics)
        axes.legend(loc="lower right")

    numbers = _days_of_q(period, totals, days) | {"q_predicted": predicted[days]}
    caption = f"{name}: each whole day's Q against its prediction."
    return Chart(f"{name}-prediction", caption, numbers, draw, _HEIGHT, is_narrow=True)
