"""The clear-sky models against real measurements, beside pvlib's Ineichen model with its turbidity atlas."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from benchmarks.sites import SITES, Site, export, imported

HEADER = ("RMSE on clear minutes", "Minutes", "`adaptive`", "from irradiance alone", "pvlib", "`hottel`")


def scores(folder: Path, site: Site) -> tuple[int, float, float, float, float]:
    """In percent of the mean, on the minutes that pvlib calls clear with a zenith under 80°; a month's from day 11."""
    runs = ("both", True, "adaptive"), ("alone", False, "adaptive"), ("hottel", False, "hottel")
    both, alone, hottel = (export(imported(folder / f"{name}.toml", site, *run)) for name, *run in runs)
    middle = both.index - pd.Timedelta(seconds=30)
    theirs = (
        pvlib.location.Location(*site.place[:2], altitude=site.place[2]).get_clearsky(middle).ghi.set_axis(both.index)
    )
    used = pvlib.clearsky.detect_clearsky(both.sun, theirs) & (both.solar_zenith < 80)
    if len(used) > 20 * 1440:
        used.iloc[: 10 * 1440] = False
    curves = both.ghi_clear, alone.ghi_clear, theirs, hottel.ghi_clear
    return used.sum(), *(
        100 * np.sqrt(((curve - both.sun)[used] ** 2).mean()) / both.sun[used].mean() for curve in curves
    )


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    for number, (name, site) in enumerate(SITES.items()):
        (own := folder / str(number)).mkdir()
        minutes, both, *others = scores(own, site)
        yield name, str(minutes), f"{both:.2f} %" if site.air else "", *(f"{score:.2f} %" for score in others)
