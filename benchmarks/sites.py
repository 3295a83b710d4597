"""The real measurements, imported as a user would. They are found through $DAQ_REFERENCE_DATA."""

import io
import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import tomli_w
from click.testing import CliRunner

from daq.cli.main import daq as command

DATA = Path(__file__).parents[1] / os.environ.get("DAQ_REFERENCE_DATA", "../shared/data")


class Place(NamedTuple):
    """Where a site is, under the keys of a station file."""

    latitude: float
    longitude: float
    elevation: float
    timezone: str


class Site(NamedTuple):
    """A file of real measurements, and what is needed to import it."""

    file: str
    place: Place
    ghi: str
    air: tuple[str, ...] = ()  # the columns of temperature and humidity
    options: tuple[str, ...] = ()
    air_options: tuple[str, ...] = ()


_LYNGBY = Place(55.79064, 12.52505, 50, "+01:00")
_LYNGBY_AIR = ("air_temperature", "relative_humidity")
SITES = {
    "Lyngby, May 2016": Site("irradiance/dtu_2016_05.csv.gz", _LYNGBY, ghi="GHI", air=_LYNGBY_AIR),
    "Lyngby, March 2025": Site("irradiance/dtu_2025_03.csv.gz", _LYNGBY, ghi="GHI", air=_LYNGBY_AIR),
    "Tucson, one day": Site(
        "irradiance/midc_tucson_20181018.txt",
        Place(32.22969, -110.95534, 786, "-07:00"),
        ghi="Global Horiz (platform)",
        air=("Air Temperature", "Rel Humidity"),
    ),
    "Alamosa, one day": Site(
        "irradiance/surfrad_slv16001.dat", Place(37.70, -105.92, 2317, "UTC"), ghi="ghi", air=("temp", "rh")
    ),
    "Golden, eight days": Site(
        "irradiance/nrel_golden_201903.csv", Place(39.7423, -105.1785, 1829, "-07:00"), ghi="Global CMP22 (vent/cor)"
    ),
    "Graz, May 2017": Site(
        "collector/fhw_2017-05.csv.gz",
        Place(47.047201, 15.436428, 344, "UTC"),
        ghi="rd_ghi",
        air=("te_amb", "rh_amb"),
        options=("--stamps=start",),
        air_options=("--unit=air=K", "--unit=humidity=fraction"),
    ),
    "Condat, ten days": Site(
        "collector/condat_2020-06-16_25.csv.gz", Place(45.12479, 1.23239, 91, "UTC"), ghi="SS175.3"
    ),
}


def daq(file: Path, *arguments: object) -> str:
    result = CliRunner().invoke(command, ["--config", str(file), *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def export(file: Path, *arguments: str) -> pd.DataFrame:
    rows = pd.read_csv(io.StringIO(daq(file, "export", *arguments)))
    return rows.set_index(pd.to_datetime(rows.pop("time"), utc=True))


def write(file: Path, place: Place, channels: dict, **tables: dict) -> Path:
    """Write a station file. A channel is given by its table, or only by its quantity."""
    site = {"name": file.stem} | place._asdict()
    channels = {name: {"quantity": kind} if isinstance(kind, str) else kind for name, kind in channels.items()}
    file.write_text(tomli_w.dumps({"station": site, "channels": channels, **tables}), "utf-8")
    return file


def imported(file: Path, site: Site, with_air: bool = True, model: str = "adaptive") -> Path:
    """Write a station file for a site, and import its measurements."""
    channels = {"sun": "ghi"}
    options = [f"--map={site.ghi}=sun", *site.options]
    if with_air and site.air:
        temperature, humidity = site.air
        channels |= {"air": "temp_air", "humidity": "relative_humidity"}
        options += [f"--map={temperature}=air", f"--map={humidity}=humidity", *site.air_options]
    write(file, site.place, channels, clear_sky={"model": model})
    daq(file, "import", DATA / site.file, *options)
    return file


def fhw(file: Path, **collector: object) -> Path:
    """Write the plant in Graz, with channels named as its files' columns and the collector as on its certificate.

    `collector` replaces keys of the collector, and None takes one out.
    """
    density = pd.read_csv(DATA / "collector/fhw_fluid_density.csv").to_numpy()
    capacity_kj = pd.read_csv(DATA / "collector/fhw_fluid_heat_capacity.csv").to_numpy()
    channels = {
        "te_in": {"quantity": "temperature", "unit": "K"},
        "te_out": {"quantity": "temperature", "unit": "K"},
        "te_amb": {"quantity": "temp_air", "unit": "K"},
        "vf": {"quantity": "flow", "unit": "m3/s"},
        "rd_ghi": "ghi",
        "rd_gti": {"quantity": "poa", "tilt": 30, "azimuth": 180},
        "rd_dti": "poa_diffuse",
        "ve_wind": "wind_speed",
        "rh_amb": {"quantity": "relative_humidity", "unit": "fraction"},
    }
    if "shaded" in collector:
        channels["is shadowed"] = "other"
    array = {
        "type": "flow",
        "area": 515.66,
        "tilt": 30,
        "azimuth": 180,
        "flow": "vf",
        "inlet": "te_in",
        "outlet": "te_out",
        "ambient": "te_amb",
        "irradiance": "rd_gti",
        "diffuse": "rd_dti",
        "eta0": 0.745,
        "kd": 0.93,
        "a1": 2.067,
        "a2": 0.009,
        "a5": 7313,
        "iam": [1, 0.99, 0.97, 0.94, 0.90, 0.82, 0.65, 0.32, 0],
        "fluid": {
            "density": density.tolist(),
            "heat_capacity": [[celsius, kj * 1000] for celsius, kj in capacity_kj.tolist()],
        },
    }
    array = {key: value for key, value in (array | collector).items() if value is not None}
    return write(file, SITES["Graz, May 2017"].place, channels, collectors={"array": array})
