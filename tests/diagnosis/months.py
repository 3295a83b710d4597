"""Faults of known size, put into real months. Each is written as a file, imported and diagnosed."""

import json
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from benchmarks.sites import DATA, SITES, daq, fhw, write

GRAZ = "Graz, May 2017"
MONTHS = ("Lyngby, May 2016", "Lyngby, March 2025", GRAZ)
DAY_MINUTES = 1440
_LYNGBY_COLUMNS = ["GHI", "DNI", "DHI", "air_temperature", "relative_humidity"]

Change = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


class Fault(NamedTuple):
    """A change to a month's rows, and the kind of finding that it should bring."""

    kind: str
    change: Change
    all_sensors: tuple[bool, ...]  # whether the stations that try it have all sensors, or one pyranometer


@cache
def month(name: str) -> pd.DataFrame:
    """Read a month, with the sun's place, and without the real failure that ends the March."""
    site = SITES[name]
    separator = ";" if name == GRAZ else ","
    rows = pd.read_csv(DATA / site.file, sep=separator, index_col=0, parse_dates=True).tz_localize("UTC")
    rows = rows.shift(freq="1min") if name == GRAZ else rows[_LYNGBY_COLUMNS][:"2025-03-26"]
    middles = rows.index - pd.Timedelta("30s")
    sun = pvlib.solarposition.get_solarposition(middles, site.place.latitude, site.place.longitude, method="ephemeris")
    rows = rows.rename(columns={"GHI": "rd_ghi", "DNI": "rd_dni"})
    return rows.assign(zenith=sun.zenith.to_numpy(), azimuth=sun.azimuth.to_numpy())


def progress(rows: pd.DataFrame, random: np.random.Generator, latest: float) -> np.ndarray:
    """Give 0 until a day in the first share `latest` of the month, and from there a rise to 1 at its end."""
    first = DAY_MINUTES * random.integers(int(latest * len(rows) / DAY_MINUTES) + 1)
    return np.clip((np.arange(len(rows)) - first + 1) / (len(rows) - first), 0, 1)


def shifted(rows: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    has_begun = pd.Series(progress(rows, random, 0.5) > 0, rows.index)
    return rows.mask(has_begun, rows.shift(random.choice([-15, 15])), axis=0)


def tilted(rows: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    beam = np.where(rows.zenith < 90, rows.rd_dni.clip(0).fillna(0), 0)
    facing = pvlib.irradiance.aoi_projection(3, random.choice([90, 270]), rows.zenith, rows.azimuth).clip(0)
    error = beam * (facing - np.cos(np.radians(rows.zenith)))
    has_begun = progress(rows, random, 0.3) > 0
    return rows.assign(rd_ghi=rows.rd_ghi + np.where(has_begun, error, 0))


def soiled(loss: float) -> Change:
    return lambda rows, random: rows.assign(rd_ghi=rows.rd_ghi * (1 - loss * progress(rows, random, 0.3)))


def shaded(rows: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    is_behind = (rows.azimuth - random.uniform(120, 240)).abs() < 5
    beam = rows.rd_dni.clip(0).fillna(0) * np.cos(np.radians(rows.zenith))
    return rows.assign(rd_ghi=rows.rd_ghi - np.where(is_behind, beam, 0))


def weakened(rows: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    loss = np.where(progress(rows, random, 0.6) > 0, 0.1, 0)
    return rows.assign(te_out=rows.te_out - loss * (rows.te_out - rows.te_in))


FAULTS = {
    "Clock 15 min off": Fault("clock-offset", shifted, all_sensors=(False,)),
    "3° of tilt": Fault("tilt", tilted, all_sensors=(False, True)),
    "Soiling to 15 %": Fault("soiling", soiled(0.15), all_sensors=(False,)),
    "Soiling to 5 %": Fault("soiling", soiled(0.05), all_sensors=(True,)),
    "Shade over 10° of azimuth": Fault("shading", shaded, all_sensors=(False,)),
    "Collector 10 % down": Fault("collector-underperformance", weakened, all_sensors=(True,)),
}


def write_station(file: Path, name: str, all_sensors: bool) -> Path:
    if name == GRAZ and all_sensors:
        return fhw(file)
    if name == GRAZ:
        channels = {
            "rd_ghi": "ghi",
            "te_amb": {"quantity": "temp_air", "unit": "K"},
            "rh_amb": {"quantity": "relative_humidity", "unit": "fraction"},
        }
    else:
        channels = {"rd_ghi": "ghi", "air_temperature": "temp_air", "relative_humidity": "relative_humidity"}
        if all_sensors:
            channels |= {"rd_dni": "dni", "DHI": "dhi"}
    return write(file, SITES[name].place, channels)


def findings(rows: pd.DataFrame, name: str, all_sensors: bool) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        file = write_station(Path(folder, "station.toml"), name, all_sensors)
        table = Path(folder, "month.csv")
        rows.to_csv(table, float_format="%.7g")
        daq(file, "import", table)
        return json.loads(daq(file, "diagnose", "--json"))["findings"]
