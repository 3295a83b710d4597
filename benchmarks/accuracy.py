"""The clear-sky models against real measurements, beside pvlib's Ineichen model with its turbidity atlas."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from benchmarks.sites import SITES, Site, export, imported

HEADER = ("RMSE on clear minutes", "Minutes", "`adaptive`", "from irradiance alone", "pvlib", "`hottel`")
DAY_MINUTES = 1440


class Scores(NamedTuple):
    """The number of clear minutes, and each model's RMSE on them in percent of the mean."""

    minutes: int
    with_air: float
    alone: float
    atlas: float
    hottel: float


def scores(folder: Path, site: Site) -> Scores:
    """Score the minutes that pvlib calls clear with a zenith under 80°; of a month, those from day 11."""
    rows = export(imported(folder / "both.toml", site))
    alone = export(imported(folder / "alone.toml", site, with_air=False))
    hottel = export(imported(folder / "hottel.toml", site, with_air=False, model="hottel"))
    middle = rows.index - pd.Timedelta(seconds=30)
    location = pvlib.location.Location(site.place.latitude, site.place.longitude, altitude=site.place.elevation)
    atlas = location.get_clearsky(middle).ghi.set_axis(rows.index)
    used = pvlib.clearsky.detect_clearsky(rows.sun, atlas) & (rows.solar_zenith < 80)
    if len(used) > 20 * DAY_MINUTES:
        used.iloc[: 10 * DAY_MINUTES] = False

    def rmse_percent(curve: pd.Series) -> float:
        return 100 * np.sqrt(((curve - rows.sun)[used] ** 2).mean()) / rows.sun[used].mean()

    return Scores(
        minutes=used.sum(),
        with_air=rmse_percent(rows.ghi_clear),
        alone=rmse_percent(alone.ghi_clear),
        atlas=rmse_percent(atlas),
        hottel=rmse_percent(hottel.ghi_clear),
    )


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    for number, (name, site) in enumerate(SITES.items()):
        site_folder = folder / str(number)
        site_folder.mkdir()
        found = scores(site_folder, site)
        with_air = f"{found.with_air:.2f} %" if site.air else ""
        yield (
            name,
            str(found.minutes),
            with_air,
            f"{found.alone:.2f} %",
            f"{found.atlas:.2f} %",
            f"{found.hottel:.2f} %",
        )
