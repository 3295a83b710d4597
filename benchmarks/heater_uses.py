"""Kinds of use of a simulated heater in real weather, with the heat that it truly gave.

    from benchmarks.heater_uses import USES, WEATHERS, import_case, simulate
    case = simulate("family", "lyngby-may", seed=0)
    case.rows    # a DataFrame of the channels' means, stamped at their ends in UTC
    case.tables  # the station file's tables, for tomli_w
    case.truth   # by local date: q, collected, lost, drawn and backup in MJ, and solar_fraction
    file = import_case(case, folder)  # writes the station file and the rows, and runs `daq import`

The true Q is the highest that stored heat + drawn heat − backup heat, all since sunrise, has been on that day. The
other figures are the whole day's. Tune on the weathers in `TUNING`, and report on those in `REPORTING`.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib
import tomli_w

from benchmarks.sites import DATA, SITES, Place, daq
from daq.common.constants import DAY_S, J_PER_MJ, MINUTE_S
from daq.simulation import taps
from daq.simulation.heater import Books, Conditions, Element, Heater, as_probed, run_heater

NAME = "roof"  # of the collector
TILT, AZIMUTH = 40, 180
USUAL_HEATER = Heater()
MAINS = 12.0  # °C
MINUTES_A_DAY = DAY_S // MINUTE_S
THREE_PROBES = (5 / 6, 1 / 2, 1 / 6)
NIGHT_TIMER = (1, 5)  # hours between which it lets the element heat
PIPE_COOLING = 0.05  # the share of its excess over the air that the hot pipe loses in an idle minute
SENSOR_ERROR = 0.01  # the standard deviation between pyranometers, and between flow meters
GAP_HOURS = {2: (0, 24), 4: (10, 13), 6: (13, 24)}  # without records, by the day's number in each week


class Weather(NamedTuple):
    """Some whole local days of a file of real measurements."""

    file: str
    place: Place
    first: str
    last: str


_QIQIHAR = Place(47.796, 124.485, 170, "+08:00")
_LYNGBY, _GRAZ = SITES["Lyngby, May 2016"], SITES["Graz, May 2017"]
WEATHERS = {
    "lyngby-may": Weather(_LYNGBY.file, _LYNGBY.place, "2016-05-01", "2016-05-31"),
    "qiqihar-april": Weather("years/qiqihar_2024.csv.gz", _QIQIHAR, "2024-04-01", "2024-04-30"),
    "qiqihar-september": Weather("years/qiqihar_2024.csv.gz", _QIQIHAR, "2024-09-01", "2024-09-30"),
    "graz-may": Weather(_GRAZ.file, _GRAZ.place._replace(timezone="+01:00"), "2017-05-01", "2017-05-31"),
}
TUNING = ("lyngby-may", "qiqihar-april")
REPORTING = ("qiqihar-september", "graz-may")


@dataclass(frozen=True)
class Use:
    """A heater, its household, and what is measured of them."""

    title: str
    draws: tuple[taps.Draw, ...]
    heater: Heater = USUAL_HEATER  # as the station file describes it
    output: float = 1  # the share of that `eta0` which it truly has
    probes: tuple[float, ...] = THREE_PROBES  # their heights
    has_draw_meter: bool = False
    backup_meter: str | None = None  # "power" or "relay"
    has_night_timer: bool = False
    record_minutes: int = 1
    has_gaps: bool = False


_LAYERED = Heater(return_height=0.95, friction=4)
_ELECTRIC = Heater(element=Element())
_FAMILY = Use("A family", taps.FAMILY)
_ELEMENT = Use("A family, undeclared element", taps.FAMILY, _ELECTRIC)
_METERED = replace(_ELEMENT, has_draw_meter=True, backup_meter="power")
USES = {
    "no-draws": Use("Filled at dawn, no draws", taps.flush(2.5, USUAL_HEATER.water_mass)),
    "evening": Use("Evening draws", taps.EVENING),
    "noon": Use("One large draw at noon", taps.NOON),
    "family": _FAMILY,
    "family-20-probes": replace(_FAMILY, title="A family, 20 probes", probes=tuple(np.linspace(0.975, 0.025, 20))),
    "family-2-probes": replace(_FAMILY, title="A family, two probes", probes=(0.75, 0.25)),
    "family-small": replace(_FAMILY, title="A family, 2 m² and 200 L", heater=Heater(area=2, water_mass=200)),
    "family-layered": replace(_FAMILY, title="A family, a slow loop that returns at the top", heater=_LAYERED),
    "half-hourly": Use("9 L each half hour", taps.HALF_HOURLY),
    "smooth": Use("Smoothly spread draws", taps.SMOOTH),
    "element": _ELEMENT,
    "element-covered": replace(_ELEMENT, title="The same, collector covered", output=0),
    "element-timer": replace(_ELEMENT, title="A family, undeclared element on a night timer", has_night_timer=True),
    "probe-middle": replace(_FAMILY, title="A family, one probe in the middle", probes=(0.5,)),
    "probe-top": replace(_FAMILY, title="A family, one probe at the top", probes=(0.9,)),
    "ten-minutes": replace(_FAMILY, title="A family, 10-minute records", record_minutes=10),
    "gaps": replace(_FAMILY, title="A family, gaps of up to a day", has_gaps=True),
    "metered": replace(_FAMILY, title="A family, metered", has_draw_meter=True),
    "metered-power": replace(_METERED, title="A family and element, metered"),
    "metered-relay": replace(_METERED, title="The same, element by its relay", backup_meter="relay"),
    "weak-evening": Use("Loses 20 %, evening draws", taps.EVENING, output=0.8),
    "weak-metered": replace(_METERED, title="Loses 20 %, family and element, metered", output=0.8),
}


class Case(NamedTuple):
    """What a station recorded of a heater, and the truth."""

    rows: pd.DataFrame
    tables: dict
    truth: pd.DataFrame
    eta0: float  # the true one


def _measured(weather: Weather) -> pd.DataFrame:
    """Read ghi, dni, dhi and air, stamped at the minutes' ends in UTC. Graz has its own `dhi` worked out."""
    file = DATA / weather.file
    if weather.file == _GRAZ.file:
        rows = pd.read_csv(file, sep=";", index_col=0, parse_dates=True).shift(freq="1min")
        sun = pvlib.solarposition.get_solarposition(rows.index, weather.place.latitude, weather.place.longitude)
        diffuse = rows.rd_ghi - rows.rd_dni * np.cos(np.radians(sun.zenith)).clip(0)
        rows = pd.DataFrame({"ghi": rows.rd_ghi, "dni": rows.rd_dni, "dhi": diffuse, "air": rows.te_amb - 273.15})
    else:
        rows = pd.read_csv(file, index_col=0, parse_dates=True).rename(columns=str.lower)
        rows = rows.rename(columns={"air_temperature": "air", "temp_air": "air"})
    return rows[["ghi", "dni", "dhi", "air"]].tz_localize("UTC")


@cache
def read_weather(name: str) -> pd.DataFrame:
    """Give each minute's weather, with `poa` and the sun's `zenith`. A long outage repeats the day before it."""
    weather = WEATHERS[name]
    place = weather.place
    start = pd.Timestamp(f"{weather.first}T00:00{place.timezone}")
    end = pd.Timestamp(f"{weather.last}T00:00{place.timezone}") + pd.Timedelta(days=1)
    rows = _measured(weather).reindex(pd.date_range(start, end, freq="1min")[1:].tz_convert("UTC"))
    rows = rows.interpolate(limit=10, limit_area="inside")
    rows = rows.fillna(rows.shift(MINUTES_A_DAY)).interpolate(limit_direction="both")
    rows[["ghi", "dni", "dhi"]] = rows[["ghi", "dni", "dhi"]].clip(0)
    middles = rows.index - pd.Timedelta(seconds=30)
    sun = pvlib.solarposition.get_solarposition(middles, place.latitude, place.longitude).set_axis(rows.index)
    plane = pvlib.irradiance.get_total_irradiance(TILT, AZIMUTH, sun.zenith, sun.azimuth, rows.dni, rows.ghi, rows.dhi)
    return rows.assign(poa=plane.poa_global, zenith=sun.zenith, date=middles.tz_convert(start.tz).date)


def true_days(weather: pd.DataFrame, heats: dict[str, np.ndarray]) -> pd.DataFrame:
    """Sum each minute's J, which are `collected`, `lost`, `drawn`, `backup` and `stored`, into each day's figures."""
    heat = pd.DataFrame(heats, index=weather.index) / J_PER_MJ
    has_risen = (weather.zenith < 90).groupby(weather.date).cummax()
    gained = (heat.stored + heat.drawn - heat.backup).where(has_risen, 0)
    days = heat.groupby(weather.date).sum()
    days.insert(0, "q", gained.groupby(weather.date).cumsum().groupby(weather.date).max())
    return days.assign(solar_fraction=days.q / (days.q + days.backup))


def station_tables(place: Place, use: Use) -> dict:
    """Write what an owner would: the heater's data sheet, and the channels that it has."""
    probes = [f"tank_{number + 1}" for number in range(len(use.probes))]  # from the top down
    channels = {"poa": {"quantity": "poa", "tilt": TILT, "azimuth": AZIMUTH}, "air": {"quantity": "temp_air"}}
    channels |= {name: {"quantity": "temperature"} for name in probes}
    heater = use.heater
    collector = {"type": "storage", "area": heater.area, "tilt": TILT, "azimuth": AZIMUTH, "eta0": heater.eta0}
    collector |= {"a1": heater.a1, "water_mass": heater.water_mass}
    collector |= {"tank": probes, "ambient": "air", "irradiance": "poa"}
    if use.has_draw_meter:
        channels |= {"tap": {"quantity": "flow"}, "hot": {"quantity": "temperature"}}
        channels["mains"] = {"quantity": "temperature"}
        collector["draw"] = {"flow": "tap", "hot": "hot", "cold": "mains"}
    if use.backup_meter == "power":
        channels["element"] = {"quantity": "power"}
        collector["backup"] = "element"
    if use.backup_meter == "relay":
        channels["relay"] = {"quantity": "other"}
        collector["backup"] = {"on": "relay", "power": heater.element.power}
    site = {"name": use.title, **place._asdict(), "record_interval": f"{use.record_minutes}min"}
    return {"station": site, "channels": channels, "collectors": {NAME: collector}}


def _hot_pipe(books: Books, conditions: Conditions) -> np.ndarray:
    """Give the temperature of the pipe to the tap, which cools between draws."""
    pipe, temperatures = MAINS, []
    for tap, litres, air in zip(books.tap.tolist(), conditions.drawn.tolist(), conditions.air.tolist(), strict=True):
        pipe = tap if litres > 0 else pipe - PIPE_COOLING * (pipe - air)
        temperatures.append(pipe)
    return np.array(temperatures)


def _recorded(use: Use, books: Books, conditions: Conditions, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Give what each sensor reads in each minute."""
    minutes = len(conditions.air)
    rows = {"poa": conditions.irradiance * random.normal(1, SENSOR_ERROR) + random.normal(0, 0.5, minutes)}
    rows["air"] = as_probed(conditions.air, random)
    for number, height in enumerate(use.probes):
        rows[f"tank_{number + 1}"] = as_probed(books.temperature_at(height), random)
    if use.has_draw_meter:
        rows["tap"] = conditions.drawn * random.normal(1, SENSOR_ERROR)
        rows["hot"] = as_probed(_hot_pipe(books, conditions), random)
        rows["mains"] = as_probed(conditions.mains, random)
    if use.backup_meter == "power":
        rows["element"] = books.backup / MINUTE_S * random.normal(1, SENSOR_ERROR / 2, minutes)
    if use.backup_meter == "relay":
        rows["relay"] = (books.backup > 0).astype(float)
    return rows


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    day, minute = np.divmod(np.arange(len(rows)), MINUTES_A_DAY)
    is_missing = np.zeros(len(rows), dtype=bool)
    for weekday, (first, last) in GAP_HOURS.items():
        is_missing |= (day % 7 == weekday) & (first * 60 <= minute) & (minute < last * 60)
    return rows[~is_missing]


def simulate(use: str | Use, weather: str, seed: int = 0) -> Case:
    """Run one of `USES`, or another `Use`, in one of `WEATHERS`. The seed varies the draws and the sensors' errors."""
    if isinstance(use, str):
        use = USES[use]
    minutes = read_weather(weather)
    random = np.random.default_rng([seed, *weather.encode()])
    edges = np.arange(MINUTES_A_DAY + 1.0) * MINUTE_S
    hour = np.arange(len(minutes)) % MINUTES_A_DAY / 60
    first, last = NIGHT_TIMER if use.has_night_timer else (0, 24)
    conditions = Conditions(
        step=MINUTE_S,
        irradiance=minutes.poa.to_numpy(),
        air=minutes.air.to_numpy(),
        mains=np.full(len(minutes), MAINS),
        drawn=np.concatenate([taps.drawn_in_day(use.draws, edges, random) for _ in minutes.date.unique()]),
        timer=(first <= hour) & (hour < last),
    )
    eta0 = use.output * use.heater.eta0
    books = run_heater(replace(use.heater, eta0=eta0), conditions)
    rows = pd.DataFrame(_recorded(use, books, conditions, random), index=minutes.index.rename("time"))
    rows = rows.resample(f"{use.record_minutes}min", closed="right", label="right").mean().round(3)
    if use.has_gaps:
        rows = _with_gaps(rows)
    heats = {name: getattr(books, name) for name in ("collected", "lost", "drawn", "backup", "stored")}
    return Case(rows, station_tables(WEATHERS[weather].place, use), true_days(minutes, heats), eta0)


def import_case(case: Case, folder: Path) -> Path:
    """Write a case's station file and rows into an empty folder, and import them. Returns the station file."""
    file, table = folder / "station.toml", folder / "rows.csv"
    file.write_text(tomli_w.dumps(case.tables), "utf-8")
    case.rows.to_csv(table)
    daq(file, "import", table)
    return file
