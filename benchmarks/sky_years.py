"""The adaptive clear sky over whole years, beside pvlib's Ineichen model with its turbidity atlas."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from benchmarks import years
from benchmarks.sites import daq, export, write
from daq.prediction.air import AirReader
from daq.station.load import load_station
from daq.store.database import Database

HEADER = ("RMSE on clear steps", "Sensors", "`adaptive`", "pvlib", "Worst month's bias", "Days with a warning")
AIR = ("temp_air", "relative_humidity")
CASES = (
    ("qiqihar", ("ghi", *AIR)),
    ("qiqihar", ("ghi", "dni", *AIR)),
    ("desert_rock", ("ghi",)),
    ("graz", ("ghi", *AIR)),
    ("condat", ("ghi",)),
)
LEAST_CLEAR_MINUTES = 300  # in a month whose bias counts


class Scores(NamedTuple):
    """Errors in percent of the mean, and the days on which the console says to clean the dome."""

    adaptive: float
    atlas: float
    worst_bias: float
    warned_days: int


def scores(folder: Path, name: str, channels: tuple[str, ...]) -> Scores:
    """Import a year, and score the steps that pvlib calls clear, month by month, with a zenith under 80°."""
    year = years.YEARS[name]
    file = write(folder / f"{name}-{len(channels)}.toml", year.place, {channel: channel for channel in channels})
    years.rows(name)[list(channels)].to_csv(folder / "year.csv")
    options = [option for option in year.options if "unit" not in option or AIR[0] in channels]
    daq(file, "import", folder / "year.csv", "--timezone=UTC", *options)
    rows = export(file, "--channels", "ghi")
    step = rows.index[1] - rows.index[0]
    rows = rows.asfreq(step)
    middle = rows.index - step / 2
    location = pvlib.location.Location(year.place.latitude, year.place.longitude, altitude=year.place.elevation)
    sun = location.get_solarposition(middle, method="ephemeris")
    rows = rows.assign(atlas=location.get_clearsky(middle, solar_position=sun).ghi.to_numpy(), month=middle.month)
    months = [month for _, month in rows.groupby([middle.year, middle.month]) if len(month) * step > pd.Timedelta("9D")]
    is_long = step > pd.Timedelta("1min")
    is_clear = [pvlib.clearsky.detect_clearsky(month.ghi, month.atlas, infer_limits=is_long) for month in months]
    clear = pd.concat(months)[pd.concat(is_clear)].query("solar_zenith < 80")

    def rmse_percent(curve: pd.Series) -> float:
        return 100 * np.sqrt(((curve - clear.ghi) ** 2).mean()) / clear.ghi.mean()

    by_month = clear.groupby("month")
    bias = (by_month.ghi_clear.sum() / by_month.ghi.sum() - 1)[
        by_month.size() * step.seconds > 60 * LEAST_CLEAR_MINUTES
    ]
    station = load_station(file)
    with Database(station.database) as database, database.reading() as tx:
        days = pd.date_range(rows.index[0], rows.index[-1], freq="D")
        warned = sum(AirReader(station).unusual_fall(tx, day.timestamp()) is not None for day in days)
    return Scores(rmse_percent(clear.ghi_clear), rmse_percent(clear.atlas), 100 * bias.abs().max(), warned)


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    for name, channels in CASES:
        found = scores(folder, name, channels)
        sensors = ", ".join([*(f"`{one}`" for one in channels if one not in AIR), *["air"] * (AIR[0] in channels)])
        errors = (f"{percent:.2f} %" for percent in found[:3])
        yield years.YEARS[name].title, sensors, *errors, str(found.warned_days)
