"""Whole years of real measurements, imported as a user would: irradiance and the air, and no collectors.

Two come from $DAQ_REFERENCE_DATA, and two from the package sunpeek-exampledata.
To keep them for several runs, set $DAQ_YEARS to a folder.
"""

import os
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.sites import DATA, SITES, Place, daq, write


class Year(NamedTuple):
    """A year's file, and what is needed to import it."""

    title: str
    place: Place
    file: str
    columns: dict[str, str]  # the file's column for each channel; the first column of the file is the time in UTC
    is_from_sunpeek: bool = False
    names_in_line: int = 0
    options: tuple[str, ...] = ()


_TABLES = {"poa": {"quantity": "poa", "tilt": 30, "azimuth": 180}}  # any other channel is named by its quantity
YEARS = {
    "qiqihar": Year(
        "Qiqihar, 2024",
        Place(47.796, 124.485, 170, "+08:00"),
        "years/qiqihar_2024.csv.gz",
        {name: name for name in ("ghi", "dni", "dhi", "temp_air", "relative_humidity")},
    ),
    "desert_rock": Year(
        "Desert Rock, 2018",
        Place(36.62373, -116.01947, 1007, "-08:00"),
        "years/desert_rock_2018.csv.gz",
        {"ghi": "ghi"},
    ),
    "graz": Year(
        "Graz, 2017",
        SITES["Graz, May 2017"].place,
        "FHW/FHW__array_ArcS__2017-01-01__2017-12-31__1m__UTC.csv",
        {"ghi": "rd_ghi", "poa": "rd_gti", "temp_air": "te_amb", "relative_humidity": "rh_amb"},
        is_from_sunpeek=True,
        options=("--stamps=start", "--unit=temp_air=K", "--unit=relative_humidity=fraction"),
    ),
    "condat": Year(
        "Condat, 2020",
        SITES["Condat, ten days"].place,
        "Condat/Condat__2020-01-01__2020-12-31__1m.csv",
        {"ghi": "Sol1_Pri_SolarIrrad3_SS_PV", "temp_air": "Sol1_Pri_Outdoor2_TT_PV"},
        is_from_sunpeek=True,
        names_in_line=1,
    ),
}


def rows(name: str) -> pd.DataFrame:
    """Read a year as its file has it, with the columns named as the channels and the stamps as text."""
    year = YEARS[name]
    if year.is_from_sunpeek:
        table = pd.read_csv(files("sunpeek_exampledata") / year.file, sep=";", header=year.names_in_line, index_col=0)
    else:
        table = pd.read_csv(DATA / year.file, index_col=0)
    return pd.DataFrame({channel: table[column] for channel, column in year.columns.items()}).rename_axis("time")


def imported(name: str, folder: Path) -> Path:
    """Import a year into a folder of its own under `folder`, unless it is there already. Returns its station file."""
    year = YEARS[name]
    file = Path(os.environ.get("DAQ_YEARS", folder), name, "station.toml")
    done = file.with_name("imported")
    if not done.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write(file, year.place, {channel: _TABLES.get(channel, channel) for channel in year.columns})
        table = file.with_name("year.csv")
        rows(name).to_csv(table)
        daq(file, "import", table, "--timezone=UTC", *year.options)
        table.unlink()
        done.touch()
    return file
