"""NREL's PySAM `Swh` as a second opinion: a pumped heater with two nodes, whose draws are spread over each hour.

It keeps its default size, draws and tank. Its heat exchanger, pipes and angle modifier are taken out, so that its
collector's true parameters are known.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.heater_uses import (
    AZIMUTH,
    MINUTES_A_DAY,
    TILT,
    WEATHERS,
    Case,
    Use,
    read_weather,
    station_tables,
    true_days,
)
from daq.common.constants import HOUR_S, MINUTE_S
from daq.simulation.heater import Heater

SPECIFIC_HEAT = 4182  # J/(kg K), as in SAM
DENSITY = 1000  # kg/m³
W_PER_KW = 1000
_MEAN = Use("PySAM, one mean temperature", draws=(), probes=(0.5,))
PYSAM_USES = {
    "pysam": _MEAN,
    "pysam-metered": replace(_MEAN, title="PySAM, the same with its draws metered", has_draw_meter=True),
}


def _year_of(weather: str) -> tuple[dict, slice]:
    """Repeat the weather through a year of 365 days, as SAM needs. Also gives the minutes that are its own."""
    place, first = WEATHERS[weather].place, pd.Timestamp(WEATHERS[weather].first)
    minutes = read_weather(weather)
    year = pd.date_range("2023-01-01", periods=365 * MINUTES_A_DAY, freq="1min")
    start = year.get_loc(first.replace(year=2023))
    rows = minutes.iloc[(np.arange(len(year)) - start) % len(minutes)]
    columns = {name: getattr(year, name) for name in ("year", "month", "day", "hour", "minute")}
    columns |= {"dn": rows.dni, "df": rows.dhi, "tdry": rows.air, "wspd": np.ones(len(year))}
    hours_ahead = first.tz_localize(place.timezone).utcoffset().total_seconds() / HOUR_S
    site = {"lat": place.latitude, "lon": place.longitude, "elev": place.elevation, "tz": hours_ahead}
    return site | {name: column.tolist() for name, column in columns.items()}, slice(start, start + len(minutes))


def _data_sheet(system: object) -> Heater:
    """Refer SAM's parameters, which are for the inlet's temperature, to the mean temperature of the fluid."""
    carried = system.test_flow * SPECIFIC_HEAT / system.area_coll  # W/(m² K)
    to_mean = 1 / (1 - system.FRUL / (2 * carried))
    return Heater(
        area=system.area_coll * system.ncoll,
        water_mass=system.V_tank * DENSITY,
        eta0=round(system.FRta * to_mean, 3),
        a1=round(system.FRUL * to_mean, 2),
    )


def simulate_pysam(name: str, weather: str) -> Case:
    """Run one of `PYSAM_USES` in one of `WEATHERS`. Its sensors have no errors."""
    from PySAM import Swh  # only the extra `bench` has it

    model = Swh.default("SolarWaterHeatingNone")
    model.SWH.assign({"tilt": TILT, "azimuth": AZIMUTH, "iam": 0, "hx_eff": 1, "pipe_length": 0.01})
    model.SolarResource.solar_resource_data, month = _year_of(weather)
    model.execute()
    use = replace(PYSAM_USES[name], heater=_data_sheet(model.SWH))

    def output(key: str) -> np.ndarray:
        return np.array(getattr(model.Outputs, key)[month])

    minutes = read_weather(weather)
    tank = np.array(model.Outputs.T_tank[month.start - 1 : month.stop])  # at the edges of the minutes
    rows = {"poa": output("I_incident"), "air": minutes.air.to_numpy(), "tank_1": (tank[:-1] + tank[1:]) / 2}
    if use.has_draw_meter:
        rows |= {"tap": output("draw") * MINUTE_S / HOUR_S, "hot": output("T_deliv"), "mains": output("T_mains")}
    heats = {
        "collected": output("Q_useful") * W_PER_KW * MINUTE_S,
        "lost": output("Q_loss") * W_PER_KW * MINUTE_S,
        "drawn": output("Q_deliv") * W_PER_KW * MINUTE_S,
        "backup": np.zeros(len(minutes)),  # SAM's is after the tank
        "stored": np.diff(tank) * use.heater.water_mass * SPECIFIC_HEAT,
    }
    table = pd.DataFrame(rows, index=minutes.index.rename("time")).round(3)
    return Case(table, station_tables(WEATHERS[weather].place, use), true_days(minutes, heats), use.heater.eta0)
