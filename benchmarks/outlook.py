"""How often the range for sunset held, asked at each whole hour from an hour after sunrise to two before sunset.

For want of a real storage heater, a simulated one, 10 % worse than its station file, stands in real weather.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from benchmarks.collector import MONTH
from benchmarks.sites import SITES, Site, daq, export, fhw, imported, write
from daq.prediction.outlook import outlook
from daq.station.load import load_station
from daq.store.database import Database

HEADER = ("Range for sunset", "Times asked", "Q held", "Temperature held", "Width of Q, of the day's mean")
HEATER = {"type": "storage", "area": 4.22, "tilt": 35, "azimuth": 180, "water_mass": 219, "eta0": 0.6, "a1": 5.0}


def heater_in(file: Path, site: Site) -> Path:
    rows = export(imported(file.with_name("weather.toml"), site))[["sun"]].assign(air=15.0)
    sun = pvlib.solarposition.get_solarposition(rows.index, *site.place[:2])
    parts = pvlib.irradiance.erbs(rows.sun.clip(0), sun.zenith, rows.index)
    plane = pvlib.irradiance.get_total_irradiance(35, 180, sun.zenith, sun.azimuth, parts.dni, rows.sun, parts.dhi)
    tank = [15.0]
    for poa, zenith in zip(plane.poa_global.fillna(0), sun.zenith, strict=True):
        gain = max(0.54 * poa - 5 * (tank[-1] - 15), 0) * 60 * 4.22 / (219 * 4186)
        tank.append(tank[-1] + gain - (tank[-1] - 15) * (1 / 3000 if zenith < 95 else 1 / 30))
    rows.assign(tank=tank[1:]).to_csv(table := file.with_suffix(".csv"))
    heater = HEATER | {"tank": ["tank"], "ambient": "air", "irradiance": "sun"}
    write(file, site.place, {"sun": "ghi", "air": "temp_air", "tank": "temperature"}, collectors={"array": heater})
    daq(file, "import", table)
    return file


def replay(file: Path) -> tuple[int, float, float, float]:
    station, rows, trials = load_station(file), export(file), []
    is_tank = "tank" in rows
    with Database(station.database) as database, database.reading() as tx:
        for _, day in rows.groupby((rows.index - pd.Timedelta(seconds=1)).tz_convert(station.site.timezone).date):
            lit = day[day.solar_zenith < 90]
            if len(lit) < 300 or lit.array_power.isna().mean() > 0.05:
                continue
            gained = (lit if is_tank else day).array_power.fillna(0).cumsum() * 60e-6
            heat = gained.cummax().clip(0) if is_tank else gained
            for time in (time for time in lit.index[60:-120] if time.minute == 0):
                if ahead := outlook(tx, station, station.collectors["array"], time.timestamp(), heat[time]):
                    final = heat[lit.index[-1]]
                    water = lit.tank.iloc[-1] if is_tank else np.nan
                    held = (
                        ahead.q_low - 0.01 <= final <= ahead.q_high + 0.01,
                        ahead.temperature_low <= water <= ahead.temperature_high,
                    )
                    trials.append((*held, ahead.q_high - ahead.q_low, final))
    q_held, water_held, width, heat = np.mean(trials, axis=0)
    return len(trials), q_held, water_held if is_tank else np.nan, width / heat


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    daq(plant := fhw(folder / "plant.toml"), "import", MONTH, "--stamps", "start")
    files = {"The real plant in Graz, May 2017": plant}
    for number, name in enumerate(("Lyngby, May 2016", "Lyngby, March 2025", "Golden, eight days")):
        (own := folder / str(number)).mkdir()
        files[f"A simulated tank in {name}"] = heater_in(own / "heater.toml", SITES[name])
    for name, file in files.items():
        count, *shares = replay(file)
        yield name, str(count), *("" if np.isnan(share) else f"{100 * share:.0f} %" for share in shares)
