"""Faults of known size, put into real months at seeded days and in seeded directions, and how often each is found.

Each trial writes the changed month as a file, imports it and runs `daq diagnose`.
"""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from benchmarks.sites import DATA, SITES, daq, fhw, write

HEADER = ("Fault", "Month", "Sensors", "Found", "Other findings")
TRIALS = 10
MONTHS = ("Lyngby, May 2016", "Lyngby, March 2025", "Graz, May 2017")
_DTU = {
    "GHI": "ghi",
    "DNI": "dni",
    "DHI": "dhi",
    "air_temperature": "temp_air",
    "relative_humidity": "relative_humidity",
}


@cache
def month(name: str) -> pd.DataFrame:
    """With the sun's place, and without the real failure that ends the March."""
    site = SITES[name]
    rows = pd.read_csv(DATA / site.file, sep=";" if "Graz" in name else ",", index_col=0, parse_dates=True).tz_localize(
        "UTC"
    )
    rows = rows.shift(freq="1min") if "Graz" in name else rows[list(_DTU)][:"2025-03-26"]
    sun = pvlib.solarposition.get_solarposition(rows.index - pd.Timedelta("30s"), *site.place[:2], method="ephemeris")
    return rows.rename(columns={"GHI": "rd_ghi", "DNI": "rd_dni"}).assign(
        zenith=sun.zenith.to_numpy(), azimuth=sun.azimuth.to_numpy()
    )


def age(rows: pd.DataFrame, dice: np.random.Generator, latest: float) -> np.ndarray:
    """0 until a day in the first share `latest` of the month, then rising to 1 at its end."""
    first = 1440 * dice.integers(int(latest * len(rows) / 1440) + 1)
    return np.clip((np.arange(len(rows)) - first + 1) / (len(rows) - first), 0, 1)


def shifted(rows: pd.DataFrame, dice: np.random.Generator) -> pd.DataFrame:
    return rows.mask(pd.Series(age(rows, dice, 0.5) > 0, rows.index), rows.shift(dice.choice([-15, 15])), axis=0)


def tilted(rows: pd.DataFrame, dice: np.random.Generator) -> pd.DataFrame:
    beam = rows.rd_dni.clip(0).fillna(0) * (rows.zenith < 90)
    facing = pvlib.irradiance.aoi_projection(3, dice.uniform(0, 360), rows.zenith, rows.azimuth).clip(0)
    return rows.assign(
        rd_ghi=rows.rd_ghi + beam * (facing - np.cos(np.radians(rows.zenith))) * (age(rows, dice, 0.3) > 0)
    )


def soiled(loss: float) -> Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]:
    return lambda rows, dice: rows.assign(rd_ghi=rows.rd_ghi * (1 - loss * age(rows, dice, 0.3)))


def shaded(rows: pd.DataFrame, dice: np.random.Generator) -> pd.DataFrame:
    behind = (rows.azimuth - dice.uniform(120, 240)).abs() < 5
    return rows.assign(rd_ghi=rows.rd_ghi - rows.rd_dni.clip(0).fillna(0) * np.cos(np.radians(rows.zenith)) * behind)


def weakened(rows: pd.DataFrame, dice: np.random.Generator) -> pd.DataFrame:
    return rows.assign(te_out=rows.te_out - 0.1 * (rows.te_out - rows.te_in) * (age(rows, dice, 0.6) > 0))


# The kind that is to be found, the change, and whether the station has more than one pyranometer.
FAULTS = {
    "Clock 15 min off": ("clock-offset", shifted, (False,)),
    "3° of tilt": ("tilt", tilted, (False, True)),
    "Soiling to 15 %": ("soiling", soiled(0.15), (False,)),
    "Soiling to 5 %": ("soiling", soiled(0.05), (True,)),
    "Shade over 10° of azimuth": ("shading", shaded, (False,)),
    "Collector 10 % down": ("collector-underperformance", weakened, (True,)),
}


def findings(rows: pd.DataFrame, name: str, all_sensors: bool) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "station.toml")
        if "Graz" in name and all_sensors:
            fhw(file)
        elif "Graz" in name:
            air = {
                "te_amb": {"quantity": "temp_air", "unit": "K"},
                "rh_amb": {"quantity": "relative_humidity", "unit": "fraction"},
            }
            write(file, SITES[name].place, {"rd_ghi": "ghi"} | air)
        else:
            channels = {"rd_ghi": "ghi", "air_temperature": "temp_air", "relative_humidity": "relative_humidity"}
            write(file, SITES[name].place, channels | ({"rd_dni": "dni", "DHI": "dhi"} if all_sensors else {}))
        rows.to_csv(table := Path(folder, "month.csv"), float_format="%.7g")
        daq(file, "import", table)
        return json.loads(daq(file, "diagnose", "--json"))["findings"]


def trials(fault: str, name: str, all_sensors: bool, count: int = TRIALS) -> tuple[int, int]:
    """In how many it was found, and in how many something else was."""
    kind, change, _ = FAULTS[fault]
    kinds = [
        {f["kind"] for f in findings(change(month(name), np.random.default_rng(seed)), name, all_sensors)}
        for seed in range(count)
    ]
    return sum(kind in found for found in kinds), sum(bool(found - {kind}) for found in kinds)


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    for name in MONTHS:
        yield (
            "None",
            name,
            "one, and all",
            "",
            str(sum(len(findings(month(name), name, every)) for every in (False, True))),
        )
    for fault, (kind, _, stations) in FAULTS.items():
        for name, all_sensors in (
            (name, own) for own in stations for name in MONTHS if "Graz" in name or "collector" not in kind
        ):
            found, others = trials(fault, name, all_sensors)
            yield fault, name, "all" if all_sensors else "one", f"{found} of {TRIALS}", str(others)
