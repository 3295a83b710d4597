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


def table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1
) -> Iterator[RenderableType]:
    grid = Table(box=None, header_style="dim", pad_edge=False, padding=(0, 1, 0, 1), collapse_padding=True)
    for index, heading in enumerate(headings):
        grid.add_column(Text(heading), justify="left" if index < labels else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(text)) for text in row))
    yield from (Text(printable(title), "bold"), grid, Text())


def figures(statistics: Mapping[str, float], keys: Iterable[str], decimals: int = 1) -> list[str]:
    places = {"count": 0, "r": 4, "r_squared": 4, "r2": 4, "d": 4, "mbe": decimals, "mae": decimals, "rmse": decimals}
    return [number(statistics[key], places.get(key, 1)) for key in keys]


def comparison(result: Comparison, what: str, edges: Sequence[str] = ()) -> Iterator[RenderableType]:
    """`edges` label the rows of `result`, if they are to be listed."""
    ranking = result.ranking()
    title = f"Models minus {result.channel.name}, in W/m², {what}"
    for heading, keys in ((title, ERRORS), ("Agreement", AGREEMENT)):
        yield from table(heading, ["model", *keys.values()], ([name, *figures(own, keys)] for name, own in ranking))
    if edges:
        names = [name for name, _ in ranking]
        columns = [result.measured, *(result.models[name] for name in names)]
        rows = ([label, *(number(column[row], 0) for column in columns)] for row, label in enumerate(edges))
        yield from table(
            "Means, in W/m²",
            ["", "measured", *(name.replace("terrestrial", "terr.").replace("el-adawi-", "") for name in names)],
            rows,
        )
    if "misfit_median" in (own := dict(ranking).get(FROM_PEAK, {})):
        yield Text(
            f"{FROM_PEAK} knows each day's measured noon, so it is no prediction. By its paper's measure, "
            f"|measured − calculated| / calculated, its median is {own['misfit_median']:.1f} %, and "
            f"{own['misfit_within_16']:.0f} % of the points are within the paper's {EL_ADAWI_CLAIM} %."
        )
    if math.isfinite(result.optical_thickness):
        yield Text(f"Clear noons here give el-adawi an optical_thickness of {result.optical_thickness:.2f}.")


def radiation(result: RadiationFits, all_months: bool) -> Iterator[RenderableType]:
    dates, tested = result.weather.dates, result.test.any()
    periods = [
        f"{word} {dates[rows][0]} to {dates[rows][-1]}"
        for word, rows in (("fitted on", result.train), ("tested on", result.test))
        if rows.any()
    ]
    keys = ("count", "mbe", "rmse", "rmse_percent", "r2")

    def line(label: str, scored: Scored) -> list[str]:
        train = [number(scored.train["rmse"], 3)] * bool(tested)
        return [label, *train, *figures(scored.test or scored.train, keys, 3)]

    rows = [row for fit in result.fits for row in (line(fit.name, fit), *(line(f"  {p.name}", p) for p in fit.presets))]
    title = f"{'Monthly means' if result.weather.is_monthly else 'Days'} in MJ/m² a day, {', '.join(periods)}"
    headings = ["model, and its presets", *["RMSE in fit"] * bool(tested), "n", "MBE", "RMSE", "%", "R²"]
    yield from table(title, headings, rows)
    for fit in result.fits:
        yield from _regression(fit)
    months = result.by_month()
    shown = months if all_months else months[-24:]
    rows = [
        [month + "*" * (period == "test"), *(number(value, 2) for value in (measured, *own.values()))]
        for month, period, measured, own in shown
    ]
    title = (
        "Month by month"
        + " (* tested)" * bool(tested)
        + "; the last 24, and --all-months shows all" * (len(shown) < len(months))
    )
    yield from table(title, ["month", "meas.", *(fit.name.removeprefix("el-")[:7] for fit in result.fits)], rows)


def _regression(fit: Fit) -> Iterator[RenderableType]:
    own = fit.regression
    rows = [
        [
            name,
            f"{c['value']:.6g}",
            f"{c['standard_error']:.3g}",
            MISSING if c["beta"] is None else number(c["beta"], 3),
            number(c["t"], 2),
            f"{c['p']:.2g}",
        ]
        for name, c in own["coefficients"].items()
    ]
    *parts, gap = table(f"{fit.name}: {MODELS[fit.name].form}", ["", "value", "standard error", "beta", "t", "p"], rows)
    yield from parts
    if "f" in own:
        degrees = f"{len(rows) - 1}, {own['degrees_of_freedom']}"
        yield Text(
            f"R {own['r']:.4f}, R² {own['r2']:.4f}, adjusted {own['adjusted_r2']:.4f}, "
            f"F({degrees}) {own['f']:.1f}, p {own['p']:.2g}"
        )
    yield from (Text(f"{note}.", "yellow") for note in fit.notes)
    yield gap


def collector_lines(name: str, fit: CollectorFit) -> Iterator[str]:
    """To paste into the station file."""
    yield f"# From {fit.blocks} spans of {spell_duration(fit.block_seconds)} on {fit.days} day{'s' * (fit.days > 1)}."
    now, before = (own["rmse_percent"] for own in (fit.statistics, fit.statistics_before))
    yield f"# RMSE {now:.1f} % of the mean power; with the station file's parameters, {before:.1f} %."
    table_name = name if name.isascii() and name.isidentifier() else quoted(name)
    yield f"# Put these into [collectors.{table_name}], then run `daq recompute`:"
    for key, value in fit.parameters.items():
        interval = fit.intervals.get(key)
        remark = f"95 % within {interval[0]:.4g} and {interval[1]:.4g}" if interval else fit.undetermined[key]
        yield f"{key} = {value:.4g}".ljust(16) + f" # {remark}"


def findings(found: Sequence[Finding], calendar: Calendar) -> Iterator[RenderableType]:
    if not found:
        yield Text("Nothing was found to be wrong.")
    for finding in found:
        span = f"{calendar.local(finding.start):%Y-%m-%d %H:%M} to {calendar.local(finding.end):%Y-%m-%d %H:%M}"
        yield Text.assemble((finding.kind, "bold red"), f"  {span}")
        for line, style in ((finding.summary, "bold"), (finding.evidence, ""), (finding.advice, "green")):
            yield Padding(Text(printable(line), style), (0, 0, 0, 2), expand=False)
        yield Text()
