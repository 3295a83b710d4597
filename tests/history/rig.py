"""A heater at 30° N on the prime meridian, whose clear days are imported. Its tank rises by 30 K on each."""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import channels_of, daq, export, write_station

SITE = {"latitude": 30, "longitude": 0, "elevation": 0, "timezone": "UTC"}
CHANNELS = channels_of(sun="ghi", air="temp_air", tank="temperature")
ROOF = {"type": "storage", "area": 2, "tilt": 30, "azimuth": 180, "water_mass": 150, "eta0": 0.7, "a1": 4}
ROOF |= {"tank": ["tank"], "ambient": "air", "irradiance": "sun"}
Q = 150 * 4186 * 30e-6


def configure(site=None, channels=CHANNELS, collectors=None, **roof):
    return write_station(site=SITE | (site or {}), channels=channels, collectors=collectors or {"roof": ROOF | roof})


def day_rows(date, days=1, minutes=10):
    time = pd.date_range(date, periods=days * 1440 // minutes + 1, freq=f"{minutes}min", tz="UTC")[1:]
    hour = (time.hour + time.minute / 60).to_numpy()
    sun = 900 * np.sin(np.pi * (hour - 6) / 12).clip(0)
    tank = 20 + 15 * (1 - np.cos(np.pi * ((hour - 7) / 10).clip(0, 1))) - 30 * ((hour - 19) / 2).clip(0, 1)
    return pd.DataFrame({"sun": sun, "air": 20 + hour / 10, "tank": tank}, time.rename("time")).round(3)


def import_rows(rows, *options):
    rows.to_csv("rows.csv")
    return daq("import", Path("rows.csv"), *options)


def three_days():
    configure()
    import_rows(day_rows("2025-03-18", 3))
    return by_day()


def by_day(*options):
    return export("--every", "day", *options).set_index("time")


def everything(*options):
    """The records with their flags, and the days."""
    return export("--stats", *options), by_day(*options)


def assert_same(before, after):
    for one, other in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(one, other, atol=2e-6, rtol=1e-6, check_dtype=False)
