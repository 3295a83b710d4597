"""`daq fit radiation` and `daq forecast`."""

import io
import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from benchmarks import sites
from daq import models
from tests.support import HEATER, HEATER_CHANNELS, channels_of, daq, write_station

TENTHS = [f"--unit={name}=0.1 C" for name in ("temp_mean", "temp_max", "temp_min")]
NAMES = ("irradiation", "temp_max", "temp_min", "sunshine", "temp_mean", "relative_humidity")
TOKYO = "TotalSolarRadiation MaximumTemperature MinimumTemperature SunshineDuration AverageTemperature AverageHumidity"
CAIRO = "shortwave_radiation_sum temperature_2m_max temperature_2m_min sunshine_duration"


class Published(NamedTuple):
    latitude: float
    columns: str
    rows: int
    angstrom: tuple[float, float] | None  # a and b
    hargreaves: float  # k
    options: tuple[str, ...] = ()


REAL = {
    "knmi_debilt_2000_2019.txt.gz": Published(
        latitude=52.10,
        columns="Q TX TN SQ TG UG",
        rows=7305,
        angstrom=(0.1781, 0.5802),
        hargreaves=0.1469,
        options=(*TENTHS, "--unit=irradiation=J/cm2", "--unit=sunshine=0.1 h"),
    ),
    "jma_tokyo_2013_2023.csv": Published(35.69, TOKYO, rows=3652, angstrom=(0.1897, 0.5843), hargreaves=0.1640),
    "azmet_maricopa_2003_2020.wth": Published(33.069, "Srad Tmax Tmin", rows=6575, angstrom=None, hargreaves=0.1629),
    "cairo_2009_2019.csv": Published(30.05, CAIRO, rows=3986, angstrom=(0.0482, 0.6821), hargreaves=0.1820),
}


def maps(columns):
    return [f"--map={column}={name}" for column, name in zip(columns.split(), NAMES, strict=False)]


def fit(*options):
    return {entry["model"]: entry for entry in json.loads(daq("fit", "radiation", "--json", *options).stdout)}


def made_table(file="days.csv", days=1096):
    """Three years that follow Hargreaves with k = 0.17, and Ångström with 0.25 and 0.5."""
    dates = pd.date_range("2020-01-01", periods=days)
    random = np.random.default_rng(0)
    number = dates.day_of_year.to_numpy()
    share = random.uniform(0, 1, days)
    clearness = 0.25 + 0.5 * share
    low = 14 - 8 * np.cos(number / 58) + random.normal(0, 2, days)
    columns = {
        "date": dates,
        "irradiation": clearness * models.daily_extraterrestrial(30, number) + random.normal(0, 0.2, days),
        "sunshine": share * models.day_length(30, number),
        "temp_min": low,
        "temp_max": low + (clearness / 0.17) ** 2,
    }
    table = pd.DataFrame(columns)
    table.to_csv(file, index=False)
    return table


@pytest.mark.parametrize("name", REAL)
@pytest.mark.long
def test_real_files_give_the_published_fits(reference_data, name):
    latitude, columns, rows, angstrom, hargreaves, options = REAL[name]
    found = fit("--table", reference_data / "daily" / name, "--latitude", latitude, "--daily", *maps(columns), *options)
    assert found["annandale"]["train"]["count"] == rows
    assert found["annandale"]["coefficients"]["a"] == approx(hargreaves, abs=0.001)
    assert ("angstrom" in found) == bool(angstrom)
    if angstrom:
        assert tuple(found["angstrom"]["coefficients"].values()) == approx(angstrom, abs=0.003)


def test_the_agencys_own_download_goes_in_by_column_number(reference_data):
    found = fit(
        "--table",
        reference_data / "daily/jma_tokyo_raw_2020_2021.csv",
        "--latitude=35.69",
        "--daily",
        *maps("34 45 50 2 31 19"),
    )
    assert len(found) == 8
    assert found["allen"]["train"]["mean"] == approx(13.435, abs=0.001)


def test_the_regression_table_equals_scipys_and_the_test_period_is_kept_out():
    table = made_table()
    found = fit("--table", "days.csv", "--latitude", 30, "--daily", "--test-from", "2022-01-01")
    early = table[:731]
    number = early.date.dt.day_of_year.to_numpy()
    line = stats.linregress(
        early.sunshine / models.day_length(30, number), early.irradiation / models.daily_extraterrestrial(30, number)
    )
    ours = found["angstrom"]["regression"]
    a, b = ours["coefficients"].values()
    assert a["value"] == approx(line.intercept, rel=1e-5)
    assert a["standard_error"] == approx(line.intercept_stderr, rel=1e-5)
    assert b["value"] == approx(line.slope, rel=1e-5)
    assert b["standard_error"] == approx(line.stderr, rel=1e-5)
    assert b["beta"] == approx(line.rvalue, rel=1e-5)
    assert ours["r"] == approx(line.rvalue, rel=1e-5)
    assert ours["f"] == approx(b["t"] ** 2, rel=1e-5)
    assert found["angstrom"]["test"]["count"] == 365
    assert found["angstrom"]["test"]["rmse"] == approx(0.2, abs=0.02)
    assert [entry["test"]["rmse"] for entry in found.values()] == sorted(
        entry["test"]["rmse"] for entry in found.values()
    )


def test_months_are_fitted_from_days_or_from_a_table_of_months():
    months = made_table().set_index("date").resample("MS").mean()
    months.to_csv("months.csv")
    from_days, from_months = (fit("--table", file, "--latitude", 30)["angstrom"] for file in ("days.csv", "months.csv"))
    assert from_days["coefficients"] == approx(from_months["coefficients"])
    assert [month["measured"] for month in from_days["months"]] == approx(months.irradiation.tolist())
    shown = daq("fit", "radiation", "--table", "days.csv", "--latitude", 30)
    for text in ("standard error", "matruh", "2022-12", "F(1, 34)"):
        assert text in shown.stdout
    assert "Skipped regression: it needs relative_humidity" in shown.stderr


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (("--unit", "irradiation=kWh/m2"), "Give its unit"),
        (("--unit", "sunshine=K"), "cannot be in"),
        (("--latitude", -45), "latitude and its sign"),
        (("--map", "sunshine=sunshin"), '"sunshine"'),
        (("--test-from", "2030"), "2020-01 to 2022-12"),
        (("--to", "2020-02-10"), "Try --daily"),
        (("--save", "days.csv"), "another name"),
    ],
)
def test_a_fit_explains_bad_input(options, cure):
    made_table()
    assert cure in daq("fit", "radiation", "--table", "days.csv", "--latitude", 30, *options, status=2).stderr


def test_without_scipy_it_gives_the_command_that_installs_it(monkeypatch):
    made_table()
    monkeypatch.setitem(sys.modules, "scipy.optimize", None)
    assert (
        "pip install 'solardaq[fit]'"
        in daq("fit", "radiation", "--table", "days.csv", "--latitude", 30, status=1).stderr
    )


def test_a_station_with_one_pyranometer_fits_the_sunshine_models_and_is_told_of_the_flattery(reference_data):
    sites.imported(Path("station.toml"), sites.SITES["Lyngby, May 2016"])
    found = fit("--daily")
    assert len(found) == 8
    assert sum(found["angstrom"]["coefficients"].values()) == approx(0.77, abs=0.05)
    assert "flatters" in daq("fit", "radiation", "--daily").stderr


def test_saved_models_turn_a_forecast_into_irradiation_and_heat():
    made_table()
    write_station(
        site={"latitude": 30, "elevation": 0},
        channels=channels_of(**HEATER_CHANNELS),
        collectors={"c": HEATER | {"tilt": 0, "a1": 0}},
    )
    daq("fit", "radiation", "--table", "days.csv", "--daily", "--save", "models.json")
    Path("week.csv").write_text("date;high;temp_min\n2027-07-17;36,5;20,5\n2027-07-18;;20\n2027-07-19;24;20\n")
    rows = pd.read_csv(
        io.StringIO(daq("forecast", "week.csv", "--models", "models.json", "--map", "high=temp_max").stdout)
    )
    assert rows.irradiation.tolist() == approx([0.17 * 4 * 40.29, np.nan, 0.17 * 2 * 40.15], rel=0.005, nan_ok=True)
    assert rows.c_q.tolist() == approx((0.6 * 7.56 * rows.irradiation).tolist(), rel=0.002, nan_ok=True)
    assert "allen needs temp_max" in daq("forecast", "week.csv", "--models", "models.json", status=2).stderr
    assert "--save" in daq("forecast", "week.csv", "--models", "week.csv", status=2).stderr
