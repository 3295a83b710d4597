"""How true a storage heater's Q is, and whether its interval holds, for each kind of use.

`python -m benchmarks heater` runs every use in the weathers that nothing was tuned on. For a choice of them:

    python -m benchmarks.heater family metered --weather lyngby-may --weather qiqihar-april --seed 1

A row pools its weathers. Its errors and shares are over the days that have a Q. A lower bound or a partial Q holds if
the truth is not under its interval. The solar fraction's error is that of the days' mean.
"""

import io
import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import click
import pandas as pd
from click.testing import CliRunner

from benchmarks.heater_pysam import PYSAM_USES, simulate_pysam
from benchmarks.heater_uses import NAME, REPORTING, USES, WEATHERS, import_case, simulate
from benchmarks.sites import daq
from daq.cli.main import daq as command

HEADER = (
    "Use",
    "Error of Q",
    "Interval",
    "It holds",
    "Days without Q",
    "Usual grade",
    "Error of predicted Q",
    "Error of solar fraction",
    "Accused",
    "Element reported",
    "True η0",
    "Fitted η0",
)
ALL_USES = USES | PYSAM_USES
OPEN_GRADES = ("lower-bound", "partial")  # the truth may be any amount higher
LEAST_MEAN_Q = 1.0  # MJ a day, under which a share of it says nothing


class Month(NamedTuple):
    """What the commands made of one use in one weather."""

    days: pd.DataFrame  # the collector's exported columns without its name, and the truth's after "true_"
    findings: list[str]  # their kinds
    fit: dict
    eta0: float  # the true one


def fit_of(file: Path) -> dict:
    """Run `daq fit collector`. Its result is empty if it finds too little to fit."""
    result = CliRunner().invoke(command, ["--config", str(file), "fit", "collector", "--json"], catch_exceptions=False)
    return json.loads(result.stdout) if result.exit_code == 0 else {}


def run_month(use: str, weather: str, seed: int, folder: Path) -> Month:
    case = simulate_pysam(use, weather) if use in PYSAM_USES else simulate(use, weather, seed)
    with TemporaryDirectory(dir=folder) as own:
        file = import_case(case, Path(own))
        exported = pd.read_csv(io.StringIO(daq(file, "export", "--every", "day")), index_col="time")
        findings = json.loads(daq(file, "diagnose", "--json"))["findings"]
        fit = fit_of(file)
    exported = exported.filter(regex=f"^{NAME}_").rename(columns=lambda column: column.removeprefix(f"{NAME}_"))
    days = case.truth.add_prefix("true_").rename(index=str).join(exported)
    return Month(days, [finding["kind"] for finding in findings], fit, case.eta0)


def error(stated: pd.Series, true: pd.Series) -> str:
    """Word the error of a sum of days, over those that are stated."""
    true = true[stated.notna()]
    if true.empty:
        return ""
    excess = stated.mean() - true.mean()
    if true.mean() < LEAST_MEAN_Q:
        return f"{excess:+.1f} MJ a day"
    return f"{100 * excess / true.mean():+.1f} %"


def grades(days: pd.DataFrame) -> pd.Series:
    return days.q_basis.astype("string").str.extract(r"([a-z-]+)", expand=False)


def holds(days: pd.DataFrame) -> pd.Series:
    """Tell for each day whether the truth is where Q, its interval and its grade say."""
    is_above_low = days.true_q >= days.q - days.q_uncertainty
    is_under_high = days.true_q <= days.q + days.q_uncertainty
    return is_above_low & (is_under_high | grades(days).isin(OPEN_GRADES))


def median_interval(days: pd.DataFrame) -> str:
    if days.empty:
        return ""
    if days.q.mean() < LEAST_MEAN_Q:
        return f"±{days.q_uncertainty.median():.1f} MJ"
    return f"±{100 * (days.q_uncertainty / days.q).median():.0f} %"


def fraction_error(days: pd.DataFrame) -> str:
    if not days.true_backup.any():
        return ""
    errors = (days.solar_fraction - days.true_solar_fraction).dropna()
    return "none given" if errors.empty else f"{errors.mean():+.2f}"


def fitted_eta0(fit: dict) -> str:
    if "eta0" not in fit.get("intervals", {}):
        return "none"
    low, high = fit["intervals"]["eta0"]
    return f"{fit['parameters']['eta0']:.2f} [{low:.3f}, {high:.3f}]"


def how_often(answers: list[bool]) -> str:
    if all(answers):
        return "yes"
    return f"{sum(answers)} of {len(answers)}" if any(answers) else "no"


def table_row(title: str, months: list[Month]) -> tuple[str, ...]:
    days = pd.concat([month.days for month in months], ignore_index=True)
    stated = days[days.q.notna()]
    element_days = days.q_basis.astype("string").str.contains("element").sum()
    diagnosed = how_often([any("element" in kind for kind in month.findings) for month in months])
    cells = (
        error(days.q, days.true_q),
        median_interval(stated),
        "" if stated.empty else f"{100 * holds(stated).mean():.0f} %",
        f"{len(days) - len(stated)} of {len(days)}",
        ", ".join(grades(stated).mode()),
        error(stated.q_predicted, stated.true_q),
        fraction_error(days),
        how_often(["collector-underperformance" in month.findings for month in months]),
        f"{diagnosed}; marked on {element_days} days" if element_days else diagnosed,
        f"{months[0].eta0:.3f}",
        "; ".join(fitted_eta0(month.fit) for month in months),
    )
    return title, *cells


def run(
    folder: Path, uses: Sequence[str] = tuple(ALL_USES), weathers: Sequence[str] = REPORTING, seed: int = 0
) -> Iterator[tuple[str, ...]]:
    with ProcessPoolExecutor() as pool:
        started = {use: [pool.submit(run_month, use, weather, seed, folder) for weather in weathers] for use in uses}
        for use, months in started.items():
            yield table_row(ALL_USES[use].title, [month.result() for month in months])


@click.command()
@click.argument("uses", nargs=-1, type=click.Choice(list(ALL_USES)))
@click.option("--weather", "weathers", multiple=True, default=REPORTING, type=click.Choice(list(WEATHERS)))
@click.option("--seed", default=0, type=click.IntRange(min=0), help="Varies the draws and the sensors' errors.")
def main(uses: tuple[str, ...], weathers: tuple[str, ...], seed: int) -> None:
    """Print the table for the named uses, or for all of them."""
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    with TemporaryDirectory() as folder:
        for row in run(Path(folder), uses or tuple(ALL_USES), weathers, seed):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
