"""Real files, as they are, against sums and means that were computed with pandas."""

from pathlib import Path

import pytest
from pytest import approx

from benchmarks.sites import fhw
from tests.support import channels_of, daq, export, sql, write_station

DTU = (55.79064, 12.52505, "UTC")
IRRADIANCE = {
    "dtu_2016_05.csv.gz": (DTU, [], 44640, {"05-08": 7.086, "05-14": 5.264, "all": 184.373}),
    "dtu_2025_03.csv.gz": (DTU, [], 44640, {"03-15": 4.025, "03-11": 0.441, "all": 71.256}),
    "midc_tucson_20181018.txt": (
        (32.22969, -110.95534, "-07:00"),
        ["--map", "Global Horiz (platform)=ghi"],
        1440,
        {"all": 5.523},
    ),
    "nrel_golden_201903.csv": (
        (39.7423, -105.1785, "America/Denver"),
        ["--map", "Global CMP22 (vent/cor) [W/m^2]=ghi"],
        11520,
        {"03-15": 6.324, "all": 37.626},
    ),
    "surfrad_slv16001.dat": ((37.70, -105.92, "UTC"), [], 1440, {"all": 3.395}),
    "surfrad_tbl17005.dat": ((40.125, -105.237, "UTC"), [], 1440, {"all": 1.572}),
}
UTC = ["--timezone", "UTC"]
LOGGERS = [  # file, options, column, rows, values, mean, first stamp
    ("toa5_cr1000_greenland.dat", UTC, "Temperature_Avg", 1008, 1008, 4.136, "2016-08-01T00:00"),
    ("toa5_cr1000x_nan.dat", UTC, "SWUpper", 1486, 1485, 274.503, "2022-05-16T12:30"),
    ("toa5_cr6_hourly.dat", UTC, "AirTemp_Avg", 135, 135, 18.835, "2016-07-26T21:00"),
    ("toa5_cr1000_daily.dat", UTC, "AirT_Max", 57, 57, 18.542, "2014-04-11T00:00"),
    ("toa5_cr3000_tabs.dat", UTC, "AirTC_Avg", 8200, 8200, 17.644, "2011-10-06T00:40"),
    ("hobo_ampm_temp_rh.csv", [], "Temp", 958, 958, 29.978, "2016-06-21T16:50:13"),
    ("hobo_ampm_short.csv", [], "Temp", 49, 49, 16.106, "2019-11-05T13:00"),
    ("hobo_24h_air.csv", [], "Air Temp", 2976, 2976, 17.793, "2017-07-26T21:00"),
    ("hobo_semicolon_decimal_comma.txt", UTC, "Temp", 101, 101, 12.663, "2023-10-09T05:00"),
]


def station_at(latitude, longitude, timezone, **channels):
    write_station(
        site={"latitude": latitude, "longitude": longitude, "timezone": timezone}, channels=channels_of(**channels)
    )


@pytest.mark.parametrize("name", IRRADIANCE)
@pytest.mark.long
def test_irradiance_files_give_their_sums(reference_data, name):
    site, options, rows, sums = IRRADIANCE[name]
    station_at(*site, ghi="ghi", dni="dni", dhi="dhi")
    daq("import", reference_data / "irradiance" / name, *options)
    assert sql("SELECT count(*) FROM readings WHERE channel = 'ghi'") == [(rows,)]
    assert sql("SELECT DISTINCT duration FROM readings WHERE channel = 'ghi'") == [(60,)]
    days = export("--every", "day")
    found = dict(zip(days.time.str[5:], days.ghi_sum / 3.6, strict=True)) | {"all": days.ghi_sum.sum() / 3.6}
    assert {key: found[key] for key in sums} == approx(sums, abs=0.0015)


@pytest.mark.parametrize(("name", "options", "column", "rows", "values", "mean", "first"), LOGGERS)
def test_logger_files_give_their_means(reference_data, name, options, column, rows, values, mean, first):
    station_at(50, 10, "UTC", x="other")
    assert "Skipped" not in daq("import", reference_data / "loggers" / name, "--map", f"{column}=x", *options).stderr
    found = export()
    assert len(found) == rows
    assert found.x.count() == values
    assert found.x.mean() == approx(mean, abs=0.0006)
    assert found.time[0].startswith(first)


def test_raw_voltage_under_the_midnight_sun_is_calibrated_by_the_unit_that_the_file_states(reference_data):
    station_at(79.911, -24.083, "UTC", ghi={"quantity": "ghi", "sensor": {"type": "pyranometer", "sensitivity": 14.01}})
    daq("import", reference_data / "loggers/toa5_cr1000_greenland.dat", "--map", "ShortwaveRadiationIn_Avg=ghi", *UTC)
    assert export().ghi.mean() == approx(338.889 * 10 / 14.01, abs=0.001)


def test_a_daily_tables_midnight_stamp_closes_the_day_before(reference_data):
    station_at(45, -93, "-06:00", peak="ghi")
    daq("import", reference_data / "loggers/toa5_cr1000_daily.dat", "--map", "SlrkW_Max=peak", "--timezone", "-06:00")
    days = export("--every", "day")
    assert days.time[0] == "2014-04-10"
    assert days.peak[0] == 872
    assert days.peak.max() == 1246


@pytest.mark.long
def test_the_fhw_month_gives_its_heat_and_the_short_file_adds_nothing(reference_data):
    fhw(Path("station.toml"))
    daq("import", reference_data / "collector/fhw_2017-05.csv.gz", "--stamps", "start")
    days = export("--every", "day").set_index("time")
    assert (days.array_q[["2017-05-01", "2017-05-02", "2017-05-05", "2017-05-28"]] / 3.6).tolist() == approx(
        [1059.4, 1583.0, 57.1, 1954.9], abs=0.1
    )
    assert (days[["rd_ghi_sum", "rd_gti_sum", "array_q"]].sum() / 3.6).tolist() == approx(
        [162.38, 169.76, 35097.6], rel=1e-4
    )
    again = daq("import", reference_data / "collector/fhw_2017-05-01_02.csv", "--stamps", "start").stderr
    assert again.count("2880 already stored") == 9


def test_condat_with_two_header_rows(reference_data):
    station_at(45.12479, 1.23239, "UTC", ghi="ghi", poa="poa", power="other", wind="wind_speed")
    columns = {
        "ghi": "Solar_Hor_irradiation (SS175.3)",
        "poa": "SS175.2",
        "power": "SF_Power_calculation",
        "wind": "Wind_speed",
    }
    maps = [f"--map={column}={name}" for name, column in columns.items()]
    assert (
        "in km/h, converted to m/s"
        in daq("import", reference_data / "collector/condat_2020-06-16_25.csv.gz", *maps).stderr
    )
    days = export("--every", "day")
    assert days.ghi_sum.sum() / 3.6 == approx(61.937, abs=0.001)
    assert days.poa_sum.sum() / 3.6 == approx(70.953, abs=0.001)
    assert export().power.sum() / 60 == approx(184059.5, abs=0.1)


def test_the_small_plants_controller_keeps_no_summer_time(reference_data):
    station_at(
        48, 8, "+01:00", s1="temperature", s2="temperature", s3="temperature", s5="temperature", s6="temperature"
    )
    files = sorted(reference_data.glob("collector/small_plant_*"))
    maps = [f"--map=Temperatur Sensor {n}=s{n}" for n in (1, 2, 3, 5, 6)]
    refusal = daq("import", *files[:2], *maps, "--timezone", "Europe/Berlin", status=2).stderr
    assert refusal.count("--timezone +01:00") == 2
    daq("import", *files, *maps, "--timezone", "+01:00")
    rows = export()
    assert len(rows) == 5 * 1440
    assert rows.s5.count() == 0
    assert rows.s6.count() == 0
    assert rows[rows.time.str.startswith("2018-07-15")][["s1", "s2", "s3"]].max().tolist() == [92.5, 61.8, 74.9]
