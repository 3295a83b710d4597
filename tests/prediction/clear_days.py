"""Made-up days of irradiance, for the tests of the clear sky and of the diagnosis."""

from pathlib import Path

import numpy as np
import pandas as pd

from daq.prediction.sky import Sky
from daq.station.clear_sky import ClearSky
from daq.station.station import Site, Station
from tests.support import GIZA, at, channels_of, daq, export, write_station


def clear_days(brightness, step):
    """Make days from 1 March 2026: Giza's prior sky times `brightness`, each a number or a function of the minute."""
    time = at("2026-03-01T00:00+02:00") + np.arange(step, 86400 * len(brightness) + 1, step)
    station = Station(file=Path(), site=Site(**GIZA), clear_sky=ClearSky(), devices={}, channels={}, collectors={})
    prior = Sky(station, time.astype(int), np.full(len(time), step)).ghi_clear
    minutes = np.arange(0, 86400, step) / 60
    factor = np.concatenate([day(minutes) if callable(day) else np.full(len(minutes), day) for day in brightness])
    return pd.DataFrame({"time": pd.to_datetime(time, unit="s", utc=True), "ghi": prior * factor})


def import_rows(rows, channels=None, **tables):
    """Import rows into a new station, which has one channel `ghi` unless `channels` are given."""
    write_station(site={"timezone": "+02:00"}, channels=channels or channels_of(ghi="ghi"), **tables)
    rows.to_csv("in.csv", index=False)
    daq("import", "in.csv")


def import_days(brightness, step=60, **tables):
    import_rows(clear_days(brightness, step), **tables)


def learned_from(brightness, step=60):
    """Import days, and give each one's predicted irradiation over the prior's."""
    import_days(brightness, step)
    prior = clear_days([1.0] * len(brightness), step).ghi.to_numpy().reshape(len(brightness), -1)
    return export("--every", "day").ghi_clear_sum / (prior.sum(axis=1) * step / 1e6)
