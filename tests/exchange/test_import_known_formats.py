"""The field's own formats against pvlib's readers, old workbooks, and our exports back again."""

import gzip
import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt
from pvlib import iotools
from pytest import approx

from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.site import StatedSite
from drivers.common.tables.whole_file import TableFile
from tests.exchange.sample_table import AIR, TIMES, ZONE, load, write_table_station
from tests.support import Bench, at, bulk, channels_of, daq, export, write_station

ROWS = range(8)
CHANNELS = channels_of(
    **{name: name for name in ("ghi", "dni", "dhi", "temp_air", "relative_humidity", "wind_speed", "pressure", "poa")}
)


def but(row, odd_row, odd, usual):
    return odd if row == odd_row else usual


def bsrn():
    text = "*U0001\n 99  6 2021  1\n*U0004\n -1 -1 -1\n 13  4\nA street\n" + f"{'XXX':40}\n" * 2
    text += " 120.030 211.210   19 XXXXX\n -1 -1 -1\n   0  1  -1 -1\n*C0100\n"
    for n in ROWS:
        text += f" 21 {600 + n:4}   {but(n, 2, -999, 800 + n):4}   1.0  700  900   {600 + n:4}   1.0  500  700\n"
        text += (
            f"           {100 + n:4}   1.0   90  110    400   0.3  399  401    {but(n, 3, -99.9, 30.5):5}  40.5 1005\n"
        )
    return text + "*U0300\n 21  600    111   1.0  100  120    500   1.0  499  501   -999 -99.9 -999 -999\n"


def solrad():
    text = " Roof\n   30.03000 -31.21000 19 -2  version 1\n"
    for n in ROWS:
        cells = [(but(n, 2, -9999.9, 800 + n), int(n == 2)), (600 + n, 0), (100 + n, 0), (5, 0), (40, 0)]
        text += f" 2021 172  6 21 14 {n:2} 14.000  20.00" + "".join(f" {value:7.1f} {flag}" for value, flag in cells)
        text += "     0.100" * 4 + "\n"
    return text


def srml():
    rows = [f"172\t{1205 + 5 * n}\t{800 + n}\t{but(n, 2, 99, 12)}\t{600 + n}\t12\t7\t12\t30.5\t12\n" for n in ROWS]
    return "94000\t2021\t1000\t0\t2010\t0\t2011\t0\t9300\t0\n" + "".join(rows)


def uscrn():
    return "".join(
        f"99999 20210621 19{5 * n:02} 20210621 12{5 * n:02}      3 -111.00   32.00 "
        f"{but(n, 1, -9999, 30 + n):7.1f}     0.0 "
        f"{but(n, 2, -99999, 800 + n):6} 0    40.0 C 0    20 0 -99.000 -9999.0  1000 0 {but(n, 3, -99, 2.5):6.2f} 0\n"
        for n in ROWS
    )


def epw(place="Giza,-,EGY,Made up,1"):
    text = f"LOCATION,{place},30.03,31.21,2.0,19.0\nDESIGN CONDITIONS,0\n"
    text += "TYPICAL/EXTREME PERIODS,0\nGROUND TEMPERATURES,0\n"
    text += "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,\nCOMMENTS 2,\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n"
    for n in ROWS:
        text += f"2021,6,21,{9 + n},60,?9?9,{30 + n},10,40,100500,0,0,400,{500 + n},{400 + n},{100 + n},0,0,0,0,340,2.5"
        text += ",0" * 13 + "\n"
    return text


PVGIS_HOURS = [
    {"time": f"20210621:{7 + n:02}10", "Gb(i)": 400.5 + n, "Gd(i)": 100.0, "Gr(i)": 2.0, "T2m": 30.125 + n, "Int": 0}
    for n in ROWS
]


def pvgis():
    text = "Latitude (decimal degrees):\t30.030\nLongitude (decimal degrees):\t31.210\nElevation (m):\t19\n"
    text += "Radiation database:\tPVGIS-SARAH3\n\n\nSlope: 30 deg. \nAzimuth: 0 deg. \n"
    return text + pd.DataFrame(PVGIS_HOURS).to_csv(index=False) + "\nT2m: 2-m air temperature (degree Celsius)\n"


def pvgis_json():
    place = {"latitude": 30.03, "longitude": 31.21, "elevation": 19}
    return json.dumps({"inputs": {"location": place}, "outputs": {"hourly": PVGIS_HOURS}, "meta": {"inputs": {}}})


def cams(step="15min", period="0 month 0 day 0 h 15 min", start="2021-06-21 10:00", wh=200):
    text = "# Latitude (positive North, ISO 19115): 30.0300\n# Longitude (positive East, ISO 19115): 31.2100\n"
    text += "# Altitude (m): 19.00\n# Time reference: Universal time (UT)\n"
    text += f"# Summarization (integration) period: 0 year {period} 0 s\n# Observation period;Clear sky GHI;GHI;BNI\n"
    edges = pd.date_range(start, periods=len(ROWS) + 1, freq=step).strftime("%Y-%m-%dT%H:%M:%S.0")
    return text + "".join(f"{edges[n]}/{edges[n + 1]};1.000;{wh + n}.125;{but(n, 2, 'nan', wh)}\n" for n in ROWS)


def pvgis_by_pvlib(file, form):
    rows = iotools.read_pvgis_hourly(file, form)[0]
    return rows.assign(poa=rows.poa_direct + rows.poa_sky_diffuse + rows.poa_ground_diffuse)


SRML_NAMES = {"ghi_0": "ghi", "dni_0": "dni", "temp_air_0": "temp_air"}
GIZA = (30.03, 31.21, 19)
# The file, pvlib's reading, the minutes from pvlib's stamp to the interval's end, and the site.
FORMATS = {
    "BSRN": (bsrn, lambda file: iotools.read_bsrn(file)[0], 1, StatedSite("BSRN station 99", *GIZA)),
    "SOLRAD": (solrad, lambda file: iotools.read_solrad(file)[0], 0, StatedSite("Roof", 30.03, -31.21, 19, "-02:00")),
    "SRML": (
        srml,
        lambda file: iotools.read_srml(file).rename(columns=SRML_NAMES),
        5,
        StatedSite("SRML station 94000", timezone="-08:00"),
    ),
    "USCRN": (uscrn, iotools.read_crn, 0, StatedSite("USCRN station 99999", 32, -111, None, "-07:00")),
    "EPW": (
        epw,
        lambda file: iotools.read_epw(file)[0].eval("pressure = atmospheric_pressure / 100"),
        60,
        StatedSite("Giza", *GIZA, "+02:00"),
    ),
    "PVGIS": (pvgis, lambda file: pvgis_by_pvlib(file, "csv"), 50, StatedSite(None, *GIZA)),
    "PVGIS as JSON": (pvgis_json, lambda file: pvgis_by_pvlib(file, "json"), 50, StatedSite(None, *GIZA)),
    "CAMS": (cams, lambda file: iotools.read_cams(file)[0], 15, StatedSite(None, *GIZA)),
}


def stored(content, site=None):
    """Import a file at a station in its place. Returns the records that have values, and what the command said."""
    where = {"latitude": site.latitude or 44, "longitude": site.longitude or -123} if site else {}
    write_station(site=where | {"timezone": "UTC", "record_interval": "1min"}, channels=CHANNELS)
    said = load(content)
    return export().dropna(subset=list(CHANNELS), how="all"), said


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_needs_no_options_and_agrees_with_pvlib(name):
    make, read, minutes, site = FORMATS[name]
    rows, said = stored(make(), site)
    expected = read("file")
    assert f"file: {name.split()[0]}" in said
    assert "Skipped" not in said
    assert [at(time) for time in rows.time] == [time.timestamp() + 60 * minutes for time in expected.index]
    for channel in CHANNELS:
        values = expected[channel].tolist() if channel in expected else [math.nan] * len(ROWS)
        assert rows[channel].tolist() == approx(values, nan_ok=True), channel
    assert TableFile(Path("file"), ReadOptions()).site == site


def test_surfrad_lies_in_the_west_whatever_its_sign():
    Path("file").write_text(" Desert Rock\n 36.62 116.02 1007 m version 1\n 2021 172 6 21 0 0 0.0 60" + " 1.0 0" * 20)
    assert TableFile(Path("file"), ReadOptions()).site == StatedSite("Desert Rock", 36.62, -116.02, 1007)


@pytest.mark.parametrize(
    ("name", "sound", "spoilt"),
    [
        ("USCRN", "   804 0", "   804 3"),
        ("SOLRAD", "804.0 0", "804.0 1"),
        ("EPW", ",504,", ",9999,"),
    ],
)
def test_a_flagged_or_coded_value_is_missing(name, sound, spoilt):
    make, _, _, site = FORMATS[name]
    rows, _ = stored(make().replace(sound, spoilt), site)
    assert np.isnan(rows.ghi.iloc[4])
    assert rows.ghi.iloc[5] in (805, 505)


def test_a_lost_line_of_bsrn_costs_only_its_row():
    lines = bsrn().splitlines()
    del lines[15]
    rows, said = stored(gzip.compress("\n".join(lines).encode()))
    assert "Skipped line 15" in said
    assert (rows.dni - rows.dhi).tolist() == [500] * 7


def test_an_epw_of_pvgis_is_in_utc():
    rows, _ = stored(epw("unknown,-,unknown,ECMWF/ERA,unknown"))
    assert rows.time.iloc[0] == "2021-06-21T09:00:00+00:00"


def test_months_of_cams_have_their_own_lengths():
    rows, _ = stored(cams("MS", "1 month 0 day 0 h 0 min", "2021-01-01", wh=150_000))
    assert rows.ghi.tolist() == approx(iotools.read_cams("file")[0].ghi.tolist())


def test_what_cannot_be_read_is_refused_with_its_cure(monkeypatch):
    write_station(channels=CHANNELS)
    assert "universal time" in load(cams().replace("Universal time (UT)", "True solar time (TST)"), status=2)
    assert "lacks record 0100" in load(bsrn().replace("*C0100", "*C0200"), status=2)
    assert "no whole hourly series" in load(pvgis_json()[:-40], status=2)
    assert "no sound Parquet" in load(b"PAR1\x15 and no more", status=2)
    assert "no sound NetCDF" in load(b"\x89HDF and no more", status=2)
    assert "damaged Excel" in load(b"\xd0\xcf\x11\xe0 and no more", status=2)
    monkeypatch.setitem(sys.modules, "xlrd", None)
    assert "solardaq[xls]" in load(b"\xd0\xcf\x11\xe0 and no more", status=2)


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_old_workbook(from_1904):
    write_table_station()
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    book.add_sheet("notes").write(0, 0, "Roof")
    sheet = book.add_sheet("log")
    for place, title in enumerate(["Date", "Time", "Air [°C]"]):
        sheet.write(0, place, title)
    for row, (time, air) in enumerate(zip(TIMES, AIR, strict=True), 1):
        sheet.write(row, 0, time.date(), xlwt.easyxf(num_format_str="DD/MM/YY"))
        sheet.write(row, 1, time.time(), xlwt.easyxf(num_format_str="hh:mm"))
        if row == 3:
            sheet.row(row).set_cell_error(2, "#N/A!")
        else:
            sheet.write(row, 2, air)
    book.save("made.xls")
    daq("import", "made.xls", *ZONE)
    rows = export().dropna(subset="air")
    assert rows.air.tolist() == AIR[:2] + AIR[3:]
    assert rows.time.tolist() == [f"{time.isoformat()}+02:00" for time in TIMES[:2] + TIMES[3:]]


AUTUMN = "2026-10-29T22:00+03:00"  # Cairo repeats the hour before midnight


def record_in_autumn():
    channels = {"ghi": "ghi", "air": "temp_air", "x y": {"quantity": "other", "unit": "rpm"}, "z": "other"}
    signals = {"ghi": -2.5, "air": lambda now: math.nan if now == at(AUTUMN) + 3600 else now % 7, "x y": 1.234, "z": 2}
    Bench(AUTUMN, channels, signals, bulk("30min", "30min")).run(4 * 3600)


def import_afresh(file):
    for old in Path().glob("station.db*"):
        old.unlink()
    daq("import", file, "--calibrated")


@pytest.mark.long
def test_each_export_comes_back_unchanged(monkeypatch):
    monkeypatch.setattr("daq.exchange.binary_formats.ROWS_IN_A_SHEET", 4)
    record_in_autumn()
    expected = export("--stats")
    forms = ["xlsx", "parquet", "jsonl", "netcdf", "toa5", "csv-semicolon"]
    for form in forms:
        daq("export", "--stats", "--format", form, "-o", form)
    for form in forms:
        import_afresh(form)
        pd.testing.assert_frame_equal(export("--stats"), expected, obj=form)
    for form in ("xlsx", "parquet", "netcdf"):
        assert TableFile(Path(form), ReadOptions()).site[1:] == (
            approx(30, abs=1),
            approx(31, abs=1),
            19,
            "Africa/Cairo",
        )


@pytest.mark.long
@pytest.mark.parametrize("every", ["sample", "hour", "day", "month"])
def test_other_periods_come_back_as_from_csv(every):
    record_in_autumn()
    forms = ["csv", "xlsx", "parquet", "jsonl", "netcdf", "toa5", "csv-semicolon"]
    for form in forms:
        daq("export", "--every", every, "--format", form, "-o", form)
    found = {}
    for form in forms:
        import_afresh(form)
        found[form] = export("--stats")
        pd.testing.assert_frame_equal(found[form], found["csv"], obj=form)


@pytest.mark.parametrize(("unit", "zone"), [("ns", "Africa/Cairo"), ("us", "+02:00"), ("ms", "UTC"), ("ns", None)])
def test_the_times_of_a_parquet_file_from_pandas(unit, zone):
    write_station(channels=channels_of(air="temp_air"))
    times = pd.date_range("2026-01-10 12:00+02:00", periods=3, freq="10min").as_unit(unit)
    stated = times.tz_convert(zone) if zone else times.tz_localize(None)
    pd.DataFrame({"time": stated, "air": [11.5, 12, 12.5]}).to_parquet("log.parquet")
    daq("import", "log.parquet", *([] if zone else ["--timezone", "+02:00"]))
    rows = export()
    assert pd.to_datetime(rows.time).tolist() == times.tolist()
    assert rows.air.tolist() == [11.5, 12, 12.5]
