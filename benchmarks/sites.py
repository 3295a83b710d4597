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


class Site(NamedTuple):
    file: str
    place: tuple[float, float, float, str]
    ghi: str
    air: tuple[str, ...] = ()  # the columns of temperature and humidity
    options: tuple[str, ...] = ()


_DTU = (55.79064, 12.52505, 50, "+01:00"), "GHI", ("air_temperature", "relative_humidity")
SITES = {
    "Lyngby, May 2016": Site("irradiance/dtu_2016_05.csv.gz", *_DTU),
    "Lyngby, March 2025": Site("irradiance/dtu_2025_03.csv.gz", *_DTU),
    "Tucson, one day": Site(
        "irradiance/midc_tucson_20181018.txt",
        (32.22969, -110.95534, 786, "-07:00"),
        "Global Horiz (platform)",
        ("Air Temperature", "Rel Humidity"),
    ),
    "Alamosa, one day": Site("irradiance/surfrad_slv16001.dat", (37.70, -105.92, 2317, "UTC"), "ghi", ("temp", "rh")),
    "Golden, eight days": Site(
        "irradiance/nrel_golden_201903.csv", (39.7423, -105.1785, 1829, "-07:00"), "Global CMP22 (vent/cor)"
    ),
    "Graz, May 2017": Site(
        "collector/fhw_2017-05.csv.gz",
        (47.047201, 15.436428, 344, "UTC"),
        "rd_ghi",
        ("te_amb", "rh_amb"),
        ("--stamps=start", "--unit=air=K", "--unit=humidity=fraction"),
    ),
    "Condat, ten days": Site("collector/condat_2020-06-16_25.csv.gz", (45.12479, 1.23239, 91, "UTC"), "SS175.3"),
}


def daq(file: Path, *arguments: object) -> str:
    result = CliRunner().invoke(command, ["--config", str(file), *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def export(file: Path, *arguments: str) -> pd.DataFrame:
    rows = pd.read_csv(io.StringIO(daq(file, "export", *arguments)))
    return rows.set_index(pd.to_datetime(rows.pop("time"), utc=True))


def write(file: Path, place: tuple[float, float, float, str], channels: dict, **tables: dict) -> Path:
    site = dict(zip(("name", "latitude", "longitude", "elevation", "timezone"), (file.stem, *place), strict=True))
    channels = {name: {"quantity": kind} if isinstance(kind, str) else kind for name, kind in channels.items()}
    file.write_text(tomli_w.dumps({"station": site, "channels": channels, **tables}), "utf-8")
    return file


def imported(file: Path, site: Site, with_air: bool = True, model: str = "adaptive") -> Path:
    columns = dict(zip(("sun", "air", "humidity"), (site.ghi, *site.air * with_air), strict=False))
    quantities = dict(zip(columns, ("ghi", "temp_air", "relative_humidity"), strict=False))
    options = [option for option in site.options if with_air or not option.startswith("--unit")]
    write(file, site.place, quantities, clear_sky={"model": model})
    daq(file, "import", DATA / site.file, *(f"--map={column}={name}" for name, column in columns.items()), *options)
    return file


def fhw(file: Path, **collector: object) -> Path:
    """The plant in Graz, with channels named as its files' columns and the collector as on its certificate."""
    density, capacity = (
        pd.read_csv(DATA / f"collector/fhw_fluid_{name}.csv").to_numpy() for name in ("density", "heat_capacity")
    )
    channels = {name: {"quantity": "temperature", "unit": "K"} for name in ("te_in", "te_out")} | {
        "te_amb": {"quantity": "temp_air", "unit": "K"},
        "vf": {"quantity": "flow", "unit": "m3/s"},
        "rd_ghi": "ghi",
        "rd_gti": {"quantity": "poa", "tilt": 30, "azimuth": 180},
        "rd_dti": "poa_diffuse",
        "ve_wind": "wind_speed",
        "rh_amb": {"quantity": "relative_humidity", "unit": "fraction"},
        **({"is shadowed": "other"} if "shaded" in collector else {}),
    }
    array = {
        **{"type": "flow", "area": 515.66, "tilt": 30, "azimuth": 180, "flow": "vf", "inlet": "te_in"},
        **{"outlet": "te_out", "ambient": "te_amb", "irradiance": "rd_gti", "diffuse": "rd_dti"},
        **{"eta0": 0.745, "kd": 0.93, "a1": 2.067, "a2": 0.009, "a5": 7313},
        "iam": [1, 0.99, 0.97, 0.94, 0.90, 0.82, 0.65, 0.32, 0],
        "fluid": {"density": density.tolist(), "heat_capacity": (capacity * [1, 1000]).tolist()},
    }
    array = {key: value for key, value in (array | collector).items() if value is not None}
    return write(file, SITES["Graz, May 2017"].place, channels, collectors={"array": array})
