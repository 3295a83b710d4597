"""A year of minutes: the sun, the clear sky and a tilted plane, beside pvlib."""

import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from benchmarks.common import START, Row
from daq import models
from daq.common.constants import DAY_S, MINUTE_S

TIME = START + np.arange(0, 365 * DAY_S, MINUTE_S)


def ours() -> np.ndarray:
    sun = models.sun_position(TIME, 30, 31)
    sky = models.ineichen(sun.zenith, models.extraterrestrial_normal(models.solar_day_of_year(TIME, 31)), 20)
    return models.liu_jordan(sky, models.incidence(*sun, 30, 180), 30)


def theirs(method: str) -> np.ndarray:
    place = pvlib.location.Location(30, 31, altitude=20)
    times = pd.to_datetime(TIME, unit="s", utc=True)
    sun = place.get_solarposition(times, method=method)
    sky = place.get_clearsky(times, solar_position=sun, linke_turbidity=3)
    plane = pvlib.irradiance.get_total_irradiance(
        30, 180, sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi, albedo=0.2
    )
    return plane.poa_global.to_numpy()


def run(folder: Path) -> Iterator[Row]:
    our_seconds = min(timeit.repeat(ours, number=1, repeat=3))
    label = "A year of sun, clear sky and tilted plane"
    for method, name in (("ephemeris", "pvlib's quick sun"), ("nrel_numpy", "pvlib's exact sun")):
        assert abs(ours().sum() / theirs(method).sum() - 1) < 0.01
        their_seconds = min(timeit.repeat(partial(theirs, method), number=1, repeat=3))
        yield Row(label, our_seconds, "s", their_seconds, name)
        label = "The same"
