"""How often the range for sunset held, asked at each whole hour from an hour after sunrise to two before sunset.

For want of a real storage heater, a simulated one, 10 % worse than its station file, stands in real weather.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from benchmarks.collector import MONTH
from benchmarks.sites import SITES, Site, daq, export, fhw, imported, write
from daq.common.constants import J_PER_MJ, MINUTE_S
from daq.prediction.outlook import outlook
from daq.simulation.heater import Conditions, Heater, run_heater
from daq.station.load import load_station
from daq.station.station import Station
from daq.store.database import Database, Transaction

HEADER = ("Range for sunset", "Times asked", "Q held", "Temperature held", "Width of Q, of the day's mean")
HEATER = {"type": "storage", "area": 4.22, "tilt": 35, "azimuth": 180, "water_mass": 219, "eta0": 0.6, "a1": 5.0}
TRUE_ETA0 = 0.54
PROBES = {"top": 5 / 6, "middle": 1 / 2, "low": 1 / 6}  # their heights
AIR = 15.0  # °C
FLUSH_ZENITH, FLUSH_RATE = 98, 5.0  # ° and L/min
Q_TOLERANCE = 0.01  # MJ


class Trial(NamedTuple):
    """One range for sunset, beside what the day then brought."""

    q_held: bool
    temperature_held: bool
    q_width: float
    final_q: float


class Score(NamedTuple):
    """How many ranges were asked for, the shares of them that held, and their mean width over the mean Q."""

    count: int
    q_held: float
    temperature_held: float  # NaN without a tank
    width: float


def simulate_tank(poa: pd.Series, zenith: pd.Series) -> dict[str, np.ndarray]:
    """Give each probe's temperature in each minute. The tank is flushed with cold water in the night."""
    conditions = Conditions(
        step=MINUTE_S,
        irradiance=poa.to_numpy(),
        air=np.full(len(poa), AIR),
        mains=np.full(len(poa), AIR),
        drawn=np.where(zenith > FLUSH_ZENITH, FLUSH_RATE, 0),
        timer=np.zeros(len(poa), dtype=bool),
    )
    heater = Heater(area=HEATER["area"], water_mass=HEATER["water_mass"], eta0=TRUE_ETA0, a1=HEATER["a1"])
    books = run_heater(heater, conditions)
    return {name: books.temperature_at(height) for name, height in PROBES.items()}


def heater_in(file: Path, site: Site) -> Path:
    rows = export(imported(file.with_name("weather.toml"), site))[["sun"]].assign(air=AIR)
    sun = pvlib.solarposition.get_solarposition(rows.index, site.place.latitude, site.place.longitude)
    split = pvlib.irradiance.erbs(rows.sun.clip(0), sun.zenith, rows.index)
    plane = pvlib.irradiance.get_total_irradiance(
        HEATER["tilt"], HEATER["azimuth"], sun.zenith, sun.azimuth, split.dni, rows.sun, split.dhi
    )
    table = file.with_suffix(".csv")
    rows.assign(**simulate_tank(plane.poa_global.fillna(0), sun.zenith)).to_csv(table)
    heater = HEATER | {"tank": list(PROBES), "ambient": "air", "irradiance": "sun"}
    channels = {"sun": "ghi", "air": "temp_air"} | dict.fromkeys(PROBES, "temperature")
    write(file, site.place, channels, collectors={"array": heater})
    daq(file, "import", table)
    return file


def trials_of_day(tx: Transaction, station: Station, day: pd.DataFrame) -> Iterator[Trial]:
    daylight = day[day.solar_zenith < 90]
    if len(daylight) < 300 or daylight.array_power.isna().mean() > 0.05:
        return
    if "tank" in day:  # its Q runs from sunrise to its peak
        q = (daylight.array_power.fillna(0).cumsum() * MINUTE_S / J_PER_MJ).cummax().clip(0)
        final_temperature = daylight.tank.iloc[-1]
    else:
        q = day.array_power.fillna(0).cumsum() * MINUTE_S / J_PER_MJ
        final_temperature = np.nan
    final_q = q[daylight.index[-1]]
    minutes = daylight.index[60:-120]
    for time in minutes[minutes.minute == 0]:
        ahead = outlook(tx, station, station.collectors["array"], time.timestamp(), q[time])
        if ahead:
            yield Trial(
                q_held=ahead.q_low - Q_TOLERANCE <= final_q <= ahead.q_high + Q_TOLERANCE,
                temperature_held=ahead.temperature_low <= final_temperature <= ahead.temperature_high,
                q_width=ahead.q_high - ahead.q_low,
                final_q=final_q,
            )


def replay(file: Path) -> Score:
    station = load_station(file)
    rows = export(file)
    if PROBES.keys() <= set(rows):
        rows["tank"] = rows[list(PROBES)].mean(axis=1)
    dates = (rows.index - pd.Timedelta(seconds=1)).tz_convert(station.site.timezone).date
    trials = []
    with Database(station.database) as database, database.reading() as tx:
        for _, day in rows.groupby(dates):
            trials += trials_of_day(tx, station, day)
    mean = pd.DataFrame(trials).mean()
    return Score(
        count=len(trials),
        q_held=mean.q_held,
        temperature_held=mean.temperature_held if "tank" in rows else np.nan,
        width=mean.q_width / mean.final_q,
    )


def percent(share: float) -> str:
    return "" if np.isnan(share) else f"{100 * share:.0f} %"


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    plant = fhw(folder / "plant.toml")
    daq(plant, "import", MONTH, "--stamps", "start")
    files = {"The real plant in Graz, May 2017": plant}
    for number, name in enumerate(("Lyngby, May 2016", "Lyngby, March 2025", "Golden, eight days")):
        site_folder = folder / str(number)
        site_folder.mkdir()
        files[f"A simulated tank in {name}"] = heater_in(site_folder / "heater.toml", SITES[name])
    for name, file in files.items():
        score = replay(file)
        yield name, str(score.count), percent(score.q_held), percent(score.temperature_held), percent(score.width)
