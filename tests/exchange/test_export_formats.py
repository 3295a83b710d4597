"""Each export format, read back by another program; the daily file; and the Python interface."""

import json
import math
import sys
from datetime import date, datetime
from pathlib import Path

import h5py
import openpyxl
import pandas as pd
import polars
import pvlib
import pytest
from pytest import approx

import daq as package
from tests.support import HEATER_CHANNELS, Bench, alarms, at, bulk, daq, export

CHANNELS = {"ghi": "ghi", "air": "temp_air", "x y": {"quantity": "other", "unit": "=1+1"}}
AUTUMN = "2026-10-29T22:00+03:00"  # Cairo repeats the hour before midnight


@pytest.fixture
def expected():
    signals = {"ghi": -2.5, "air": lambda now: math.nan if now == at(AUTUMN) + 3600 else now % 7, "x y": -1.25e-7}
    Bench(AUTUMN, CHANNELS, signals, bulk("30min", "30min") | {"name": "=1+1"}).run(4 * 3600)
    return export("--stats")


def assert_same(found, expected):
    found = found.assign(**{name: found[name].astype(object).fillna("") for name in found if name.endswith("_flags")})
    pd.testing.assert_frame_equal(
        found[expected.columns[1:]], expected.iloc[:, 1:], check_dtype=False, atol=0, rtol=1e-5
    )


def instants(rows):
    return [at(time) for time in rows.time]


def test_text_formats(expected):
    daq("export", "--stats", "--format", "csv-semicolon", "-o", "a.csv")
    daq("export", "--stats", "-o", "a.jsonl")
    for found in (
        pd.read_csv("a.csv", sep=";", decimal=","),
        pd.DataFrame(map(json.loads, Path("a.jsonl").read_text().splitlines())),
    ):
        assert_same(found, expected)
        assert found.time.tolist() == expected.time.tolist()


def test_toa5_is_on_standard_time_and_imports_back(expected):
    daq("export", "--stats", "-o", "a.dat")
    found = pd.read_csv("a.dat", skiprows=[0, 2, 3], na_values="NAN")
    assert_same(found, expected)
    assert [at(f"{time}+02:00") for time in found.TIMESTAMP] == instants(expected)
    assert found.RECORD.tolist() == list(range(8))
    assert Path("a.dat").read_bytes().count(b'"\'=1+1"') == 5
    assert "7 already stored" in daq("import", "a.dat", "--calibrated").stderr


def test_xlsx_has_dates_and_numbers_no_formula_and_as_many_sheets_as_it_takes(expected, monkeypatch):
    monkeypatch.setattr("daq.exchange.binary_formats.ROWS_IN_A_SHEET", 4)
    daq("export", "--stats", "-o", "a.xlsx")
    sheets = pd.read_excel("a.xlsx", None)
    assert list(sheets) == ["data", "data 2", "data 3", "about"]
    found = pd.concat(list(sheets.values())[:3], ignore_index=True)
    assert_same(found, expected)
    assert [
        at(f"{time}+{offset:02}:00") for time, offset in zip(found.time, found.utc_offset, strict=True)
    ] == instants(expected)
    book = openpyxl.load_workbook("a.xlsx")
    assert [(cell.value, cell.data_type) for cell in (book["about"]["B1"], book["data"]["B2"])] == [
        ("=1+1", "s"),
        (-2.5, "n"),
    ]
    daq("export", "--every", "day", "-o", "days.xlsx")
    assert openpyxl.load_workbook("days.xlsx")["data"]["A2"].value == datetime.fromisoformat("2026-10-29")


def test_parquet(expected):
    daq("export", "--stats", "-o", "a.parquet")
    found = polars.read_parquet("a.parquet")
    assert_same(pd.DataFrame(found.drop("time").to_dicts()), expected)
    assert found["time"].dt.epoch("s").to_list() == instants(expected)
    assert found["time"].dtype.time_zone == "Africa/Cairo"
    daq("export", "--every", "month", "-o", "months.parquet")
    assert polars.read_parquet("months.parquet")["time"].to_list() == [date(2026, 10, 1)]


def test_netcdf_has_cf_names_and_units(expected):
    daq("export", "--stats", "-o", "a.nc")
    with h5py.File("a.nc") as found:
        assert found["time"][:].tolist() == instants(expected)
        assert found["lat"][()] == 30.033
        assert found["air"][:].tolist() == approx(expected.air.tolist(), nan_ok=True)
        assert found["air"].attrs["standard_name"] == b"air_temperature"
        assert found["ghi"].attrs["units"] == b"W m-2"
        assert found["x_y"][0] == -1.25e-7
        assert found["air_flags"][1] == 1 << 19
        assert found.attrs["Conventions"] == b"CF-1.8"


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.nc", "a.jsonl", "a.dat"])
def test_an_empty_span_is_no_error(expected, name):
    assert "no data in that span" in daq("export", "--from", "2030-01-01", "-o", name).stderr


def test_a_missing_library_is_named_with_its_command_and_leaves_no_file(expected, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install 'solardaq[parquet]'" in daq("export", "-o", "a.parquet", status=1).stderr
    assert not list(Path().glob("*parquet*"))


@pytest.mark.long
def test_the_daemon_writes_a_file_a_day_and_catches_up():
    bench = Bench(
        "2026-06-21T22:00+03:00",
        {"x": "other"},
        {"x": 1},
        bulk("1h", "1h"),
        export={"folder": "days"},
        alarms={"diagnose": False},
    )
    bench.run(3600)
    bench.clock.advance(86400)
    bench.run(4 * 3600)
    assert sorted(path.name for path in Path("days").iterdir()) == ["station-2026-06-21.csv", "station-2026-06-22.csv"]
    assert alarms() == []
    assert (
        Path("days/station-2026-06-22.csv").read_text()
        == daq("export", "--from", "2026-06-22", "--to", "2026-06-22").stdout
    )


def test_three_lines_give_what_pvlib_takes(graz):
    station = package.open_station(graz)
    weather = station.weather("2017-05-28", date(2017, 5, 28))
    sun = pvlib.location.Location(station.latitude, station.longitude).get_solarposition(weather.index)
    assert weather.index[0].isoformat() == "2017-05-28T00:00:30+00:00"
    assert weather.ghi.clip(0).sum() / 60000 == approx(7.968, abs=0.001)
    assert pvlib.irradiance.erbs(weather.ghi, sun.zenith, weather.index).dni.max() > 700
    assert station.read(every="day").array_q["2017-05-28"] / 3.6 == approx(1954.9, abs=0.1)
    assert station.read("2030-01-01").empty
    with pytest.raises(package.DaqError, match="rd_ghi"):
        station.read(channels=["rd_gh"])


def test_toa5_is_on_standard_time_in_the_south_too():
    sydney = {"latitude": -33.9, "longitude": 151.2, "timezone": "Australia/Sydney"}
    Bench("2026-01-15T12:00+11:00", {"x": "other"}, {"x": 1}, bulk() | sydney).run(60)
    lines = daq("export", "--format", "toa5").stdout.splitlines()
    assert "Time zone UTC+10:00" in lines[0]
    assert lines[4].startswith('"2026-01-15 11:01:00"')


def test_the_columns_of_weather_keep_their_order():
    Bench(AUTUMN, HEATER_CHANNELS | {"ghi": "ghi"}, {"poa": 0, "tank": 30, "air": 20, "ghi": 0}, bulk()).run(60)
    assert list(package.open_station("station.toml").weather()) == ["ghi", "temp_air", "poa_global"]
