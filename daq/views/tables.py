"""The results of comparisons and fits, as tables for a terminal."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from daq.analysis.collector_fit import CollectorFit
from daq.analysis.compare import EL_ADAWI_CLAIM, FROM_PEAK, Comparison
from daq.analysis.radiation import Fit, RadiationFits, Scored
from daq.common.text import MISSING, number, printable
from daq.diagnosis.finding import Finding
from daq.models.daily import MODELS
from daq.station.calendar import Calendar
from drivers.common.schema import quoted, spell_duration

# Headings of statistics, by their keys.
ERRORS = {
    "count": "n",
    "mbe": "MBE",
    "mbe_percent": "%",
    "mae": "MAE",
    "mae_percent": "%",
    "rmse": "RMSE",
    "rmse_percent": "%",
}
AGREEMENT = {"mape": "MAPE %", "r": "r", "r_squared": "r²", "r2": "R²", "d": "d"}

_COEFFICIENTS = ("r", "r_squared", "r2", "d")  # of agreement, which lie close to 1
_ERRORS_WITH_UNIT = ("mbe", "mae", "rmse")
_MONTHS_SHOWN = 24
_SHORT_NAME_WIDTH = 7
_KEY_WIDTH = 16  # of a line for the station file, up to its comment


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> list[RenderableType]:
    """Lay out rows that begin with a label, under a title."""
    grid = Table(box=None, header_style="dim", pad_edge=False, padding=(0, 1, 0, 1), collapse_padding=True)
    for index, heading in enumerate(headings):
        grid.add_column(Text(heading), justify="left" if index == 0 else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(text)) for text in row))
    return [Text(printable(title), "bold"), grid]


def statistics_cells(statistics: Mapping[str, float], keys: Iterable[str], error_decimals: int = 1) -> list[str]:
    """Write the statistics that `keys` name, each with the decimals that suit it."""

    def decimals(key: str) -> int:
        if key == "count":
            return 0
        if key in _COEFFICIENTS:
            return 4
        if key in _ERRORS_WITH_UNIT:
            return error_decimals
        return 1

    return [number(statistics[key], decimals(key)) for key in keys]


def comparison(result: Comparison, what: str, row_labels: Sequence[str] = ()) -> Iterator[RenderableType]:
    """Rank the clear-sky models. With `row_labels`, also list the means that they were judged by."""
    ranking = dict(result.ranking())
    for title, headings in ((f"Models minus {result.channel.name}, in W/m², {what}", ERRORS), ("Agreement", AGREEMENT)):
        rows = [[name, *statistics_cells(statistics, headings)] for name, statistics in ranking.items()]
        yield from _table(title, ["model", *headings.values()], rows)
        yield Text()
    if row_labels:
        means = result.steps(ranking)
        columns = [means.measured, *means.models.values()]
        rows = [[label] + [number(column[row], 0) for column in columns] for row, label in enumerate(row_labels)]
        short_names = [name.replace("terrestrial", "terr.").replace("el-adawi-", "") for name in ranking]
        yield from _table("Means, in W/m²", ["", "measured", *short_names], rows)
        yield Text()
    from_peak = ranking.get(FROM_PEAK, {})
    if "misfit_median" in from_peak:
        yield Text(
            f"{FROM_PEAK} knows each day's measured noon, so it is no prediction. By its paper's measure, "
            f"|measured − calculated| / calculated, its median is {from_peak['misfit_median']:.1f} %, and "
            f"{from_peak['misfit_within_16']:.0f} % of the points are within the paper's {EL_ADAWI_CLAIM} %."
        )
    if math.isfinite(result.optical_thickness):
        yield Text(f"Clear noons here give el-adawi an optical_thickness of {result.optical_thickness:.2f}.")


def radiation(result: RadiationFits, all_months: bool) -> Iterator[RenderableType]:
    """Show the fitted models of daily irradiation: their errors, each one's regression, and their months."""
    yield from _radiation_errors(result)
    yield Text()
    for fit in result.fits:
        yield from _regression(fit)
        yield Text()
    yield from _radiation_by_month(result, all_months)
    yield Text()


def _radiation_errors(result: RadiationFits) -> list[RenderableType]:
    is_tested = result.test.any()

    def row(label: str, scored: Scored) -> list[str]:
        cells = [label]
        if is_tested:
            cells.append(number(scored.train["rmse"], 3))
        keys = ("count", "mbe", "rmse", "rmse_percent", "r2")
        return cells + statistics_cells(scored.test or scored.train, keys, error_decimals=3)

    rows = []
    for fit in result.fits:
        rows.append(row(fit.name, fit))
        rows += [row(f"  {preset.name}", preset) for preset in fit.presets]
    headings = ["model, and its presets", "n", "MBE", "RMSE", "%", "R²"]
    if is_tested:
        headings.insert(1, "RMSE in fit")
    title = "Monthly means in MJ/m² a day" if result.weather.is_monthly else "Days in MJ/m² a day"
    for use, is_used in (("fitted on", result.train), ("tested on", result.test)):
        dates = result.weather.dates[is_used]
        if len(dates) > 0:
            title += f", {use} {dates[0]} to {dates[-1]}"
    return _table(title, headings, rows)


def _radiation_by_month(result: RadiationFits, all_months: bool) -> list[RenderableType]:
    title = "Month by month"
    if result.test.any():
        title += " (* tested)"
    months = result.by_month()
    if not all_months and len(months) > _MONTHS_SHOWN:
        months = months[-_MONTHS_SHOWN:]
        title += f"; the last {_MONTHS_SHOWN}, and --all-months shows all"
    rows = []
    for month, period, measured, by_model in months:
        label = f"{month}*" if period == "test" else month
        rows.append([label, number(measured, 2)] + [number(value, 2) for value in by_model.values()])
    short_names = [fit.name.removeprefix("el-")[:_SHORT_NAME_WIDTH] for fit in result.fits]
    return _table(title, ["month", "meas.", *short_names], rows)


def _regression(fit: Fit) -> Iterator[RenderableType]:
    regression = fit.regression
    rows = [
        [
            name,
            f"{coefficient['value']:.6g}",
            f"{coefficient['standard_error']:.3g}",
            MISSING if coefficient["beta"] is None else number(coefficient["beta"], 3),
            number(coefficient["t"], 2),
            f"{coefficient['p']:.2g}",
        ]
        for name, coefficient in regression["coefficients"].items()
    ]
    yield from _table(f"{fit.name}: {MODELS[fit.name].form}", ["", "value", "standard error", "beta", "t", "p"], rows)
    if "f" in regression:
        degrees = f"{len(rows) - 1}, {regression['degrees_of_freedom']}"
        yield Text(
            f"R {regression['r']:.4f}, R² {regression['r2']:.4f}, adjusted {regression['adjusted_r2']:.4f}, "
            f"F({degrees}) {regression['f']:.1f}, p {regression['p']:.2g}"
        )
    for note in fit.notes:
        yield Text(f"{note}.", "yellow")


def collector_lines(name: str, fit: CollectorFit) -> Iterator[str]:
    """Write a collector's fitted parameters as lines to paste into the station file."""
    days = "days" if fit.days > 1 else "day"
    yield f"# From {fit.blocks} spans of {spell_duration(fit.block_seconds)} on {fit.days} {days}."
    after = fit.statistics["rmse_percent"]
    before = fit.statistics_before["rmse_percent"]
    compared = "" if math.isnan(before) else f"; with the station file's parameters, {before:.1f} %"
    yield f"# RMSE {after:.1f} % of the mean power{compared}."
    table_name = name if name.isascii() and name.isidentifier() else quoted(name)
    yield f"# Put these into [collectors.{table_name}], then run `daq recompute`:"
    for key, value in fit.parameters.items():
        if interval := fit.intervals.get(key):
            low, high = interval
            remark = f"95 % within {low:.4g} and {high:.4g}"
        else:
            remark = fit.undetermined[key]
        yield f"{key} = {value:.4g}".ljust(_KEY_WIDTH) + f" # {remark}"


def findings(found: Sequence[Finding], calendar: Calendar) -> Iterator[RenderableType]:
    """List what a diagnosis found, each with its evidence and advice."""
    if not found:
        yield Text("Nothing was found to be wrong.")
    for finding in found:
        span = f"{calendar.local(finding.start):%Y-%m-%d %H:%M} to {calendar.local(finding.end):%Y-%m-%d %H:%M}"
        yield Text.assemble((finding.kind, "bold red"), f"  {span}")
        for line, style in ((finding.summary, "bold"), (finding.evidence, ""), (finding.advice, "green")):
            yield Padding(Text(printable(line), style), (0, 0, 0, 2), expand=False)
        yield Text()
