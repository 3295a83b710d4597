"""The collector fit and the power check, on the FHW plant's May of 2017."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.sites import DATA, daq, export, fhw

HEADER = ("Graz, May 2017", "solardaq", "Beside")
MONTH = DATA / "collector/fhw_2017-05.csv.gz"
# By formula: valid hours and slope, from SunPeek 0.7.31 with its demo plant, the ISO method and wind.
SUNPEEK = {1: (50, 1.0435), 2: (47, 1.0491)}


def hourly_rmse(file: Path) -> float:
    """Give the RMSE in percent of the mean, from 21 May on, over hours with more than 0.5 L/s throughout."""
    rows = export(file, "--from", "2017-05-21")
    hours = (rows.index - pd.Timedelta(seconds=1)).floor("h")
    pumped_minutes = (rows.vf > 30).groupby(hours).sum()  # L/min
    means = rows.groupby(hours).mean()[pumped_minutes == 60]
    return 100 * np.sqrt(((means.array_power_predicted - means.array_power) ** 2).mean()) / means.array_power.mean()


def refit(file: Path, **collector: object) -> dict:
    """Fit on 1 to 20 May, and put the result into the station file."""
    fit = json.loads(daq(fhw(file, **collector), "fit", "collector", "array", "--to", "2017-05-20", "--json"))
    daq(fhw(file, **collector | fit["parameters"]), "recompute", "--from", "2017-05-21")
    return fit


def power_check(file: Path, formula: int) -> dict:
    fhw(file, shaded="is shadowed", diffuse="rd_dti" if formula == 2 else None)
    daq(file, "import", MONTH, "--stamps", "start")
    return json.loads(daq(file, "power-check", "--json"))


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    file = fhw(folder / "fit.toml")
    daq(file, "import", MONTH, "--stamps", "start")
    before = hourly_rmse(file)
    refit(file)
    yield "Hourly RMSE from 21 May, fitted before it", f"{hourly_rmse(file):.2f} %", f"certificate: {before:.2f} %"
    for formula, (hours, slope) in SUNPEEK.items():
        ours = power_check(folder / f"{formula}.toml", formula)
        yield (
            f"Power check, formula {formula}",
            f"{ours['ratio']:.3f} in {ours['hours']} h",
            f"SunPeek: {slope:.3f} in {hours} h",
        )
