"""One table, saved in the ways that people save them."""

import gzip
import random
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from tests.exchange.sample_table import AIR, TIMES, ZONE, load, table, workbook, write_table_station
from tests.support import channels_of, daq, export, sql, write_station


@pytest.fixture(autouse=True)
def _station():
    write_table_station()


def rearranged(change):
    header, *rows = table().splitlines()
    return "\n".join([header, *change(rows)])


BENCHLINK = (
    "Name:,Data Instr\nOwner:,lab\nComments:,\nAcquisition Date:,14/03/2025 22:59:58\n&Instrument:,34970A,Modules:,1\n"
    "Total Channels:,2\nChannel,Name,Function,Range,Resolution,Gain\n101,air,Temp (Type K),None,C,1\n"
    "102,x,DC Voltage,Auto,5.5,1\nScan  Control:,Start Action:,Immediately,Stop Action:,User Terminated\n"
    "Scan,Time,101 <air> (C),Alarm 101,102 <x> (VDC),Alarm 102\n"
) + "".join(f"{n + 1},{t:%d/%m/%Y %H:%M:%S}:{n:03},{AIR[n]},0,{n},0\n" for n, t in enumerate(TIMES))
SAME = {
    "clean": table(),
    "gzip": gzip.compress(table().encode()),
    "utf-16, CRLF": table().replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "CR": table().replace("\n", "\r"),
    "DOS code page, °F": table(header="time,air [°F],x", air=lambda a: round(a * 1.8 + 32, 3)).encode("cp850"),
    "semicolons, decimal comma": table("%d.%m.%Y %H:%M").replace(",", ";").replace(".25", ",25").replace(".75", ",75"),
    "quoted decimal comma": table(air=lambda a: f'"{a}"'.replace(".", ",")),
    "tabs": table().replace(",", "\t"),
    "blanks": table().replace(",", "   "),
    "bars and padding": table().replace(",", " | "),
    "letter case": table(header="TIME, Air ,X"),
    "title and footer": "Roof log, 2025\nsite:,Giza,\n\n" + table() + "\n,,\n",
    "Excel's sep line": "sep=;\n" + table().replace(",", ";"),
    "unit row in kelvin": table(header="time,air,x\n,K,-", air=lambda a: round(a + 273.15, 2)),
    "unit in the name": table(header='time,"air\n(degF)",x', air=lambda a: round(a * 1.8 + 32, 3)),
    "empty rows": table().replace("\n", "\n\n"),
    "trailing separators": table().replace("\n", ",\n"),
    "date and time apart": table("%m/%d/%Y,%I:%M:%S %p", "Date,Time,air,x"),
    "time before date": table("%H:%M,%d/%m/%y", "Time,Date,air,x"),
    "month's name": table("%d-%b-%Y %H:%M"),
    "day of year": table(lambda t: f"{t:%Y,%j},{t.hour * 100 + t.minute}", "Year,DOY,HHMM,air,x"),
    "all parts apart": table("%Y,%m,%d,%H,%M", "year,month,day,hour,minute,air,x"),
    "compact": table("%Y%m%d%H%M"),
    "24:00": table().replace("2025-03-15 00:00", "2025-03-14 24:00"),
    "midnight without its time": table().replace(" 00:00", ""),
    "own offsets": table(lambda t: f"{t - timedelta(hours=2):%Y-%m-%dT%H:%M:%S}Z"),
    "Unix time": table(lambda t: int(pd.Timestamp(t, tz="Etc/GMT-2").timestamp()), "timestamp,air,x"),
    "spreadsheet's days": table(lambda t: f"{(t - datetime.fromisoformat('1899-12-30')) / timedelta(1):.8f}"),
    "newest first": rearranged(reversed),
    "shuffled, with repeats": rearranged(lambda rows: random.Random(1).sample(rows + rows[:3], 15)),
    "two files joined": rearranged(lambda rows: [*rows[:5], "time,air,x", *rows[5:]]),
    "BenchLink": BENCHLINK.encode("utf-16"),
    "xlsx": workbook,
    "xlsx, date and time apart": lambda: workbook(lambda t: [t.date(), t.time()], ("Date", "Time")),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_records(form):
    content = SAME[form]() if callable(SAME[form]) else SAME[form]
    options = () if form == "Unix time" else ZONE
    said = load(content, *options)
    rows = export("--stats")
    assert rows.time.tolist() == [f"{time.isoformat()}+02:00" for time in TIMES]
    assert rows.air.tolist() == AIR
    assert rows.x.tolist() == list(range(12))
    assert set(rows.duration) == {600}
    assert "Skipped" not in said
    assert "stamps are ends" in said


def test_codes_for_no_value_are_missing_and_damaged_rows_are_named():
    cells = ["NAN", "-7999", "", "-9.9E+37", "#N/A", "888.8", "77", "1O.5", "12.5,9", '"12.5', "13", "14"]
    said = load(table(air=lambda a: cells[AIR.index(a)]).replace("15 00:40", "15 00:61"), *ZONE, "--missing", "77")
    assert [line.split(":")[0] for line in said.splitlines() if "Skipped" in line] == [
        f"  Skipped line {n}" for n in (10, 11, 12)
    ]
    assert "Left out a cell of line 9: '1O.5' in air is no number." in said
    rows = export("--stats")
    assert rows.air.fillna(0).tolist() == [0] * 8 + [14]
    assert rows.x[7] == 7
    assert set(rows.air_flags[:7]) == {"no-value"}


@pytest.mark.parametrize(
    ("content", "options", "cure"),
    [
        (table(), (), "--timezone"),
        (table("04/03/%Y %H:%M"), ZONE, "--date-order dmy or --date-order mdy"),
        (table(air=lambda a: f"{a:.3f}").replace(",", "\t").replace(".", ","), ZONE, "--decimal"),
        (table(header="time,a,b"), ZONE, "--map COLUMN=CHANNEL"),
        (table(header="time,air (1),air (2)"), ZONE, "--map NUMBER=air"),
        (table(), (*ZONE, "--map", "aire=air"), 'Did you mean "air"'),
        (table(), (*ZONE, "--map", "air=aire"), 'Did you mean "air"'),
        (table(header="time,air [m/s],x"), ZONE, "--unit air=UNIT"),
        (table("%H:%M"), ZONE, "No column holds dates"),
        (table("%H:%M"), ZONE, "Name them with --time"),
        (table(air=lambda _: "warm"), ZONE, "in line 2, 'warm' in air is no number. Check the mapped columns"),
        (table("%d/%m/%Y %H:%M"), (*ZONE, "--date-order", "mdy"), "can be read mdy. Check --date-order."),
        (table() + table(header="time,x,air"), ZONE, "Line 14 heads a table with other columns"),
        ("", ZONE, "No table"),
        (random.Random(0).randbytes(9000), ZONE, "Cannot import"),
        ("time,air\n" + "1" * 600_000, ZONE, "Line 2 is longer than"),
        (table().replace("\n", ",1" * 5000 + "\n"), ZONE, "more than 4096 columns"),
        (gzip.compress((table() + "\n" * 20_000_000).encode()), ZONE, "400 times its size"),
        (b"PK\x03\x04 and no more", ZONE, "no sound .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 40 else "",
)
def test_what_cannot_be_settled_stops_the_import_and_names_the_cure(content, options, cure):
    assert cure in load(content, *options, status=2)
    assert export().empty


def test_a_workbook_that_unpacks_beyond_all_reason_is_refused_unread():
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(20_000_000))
    assert "400 times" in daq("import", "big.xlsx", status=2).stderr


def test_options_settle_what_the_file_does_not():
    content = "1/2/2025 10:00\t1,250\n1/2/2025 11:00\t2,500\n"
    load(
        content,
        *ZONE,
        "--date-order",
        "mdy",
        "--decimal",
        ",",
        "--map",
        "2=air",
        "--unit",
        "air=degC",
        "--stamps",
        "start",
    )
    assert export()[["time", "air"]].to_numpy().tolist() == [
        ["2025-01-02T11:00:00+02:00", 1.25],
        ["2025-01-02T12:00:00+02:00", 2.5],
    ]


@pytest.mark.parametrize("start", ["2025-03-29T22:00Z", "2025-10-25T22:00Z"])
@pytest.mark.parametrize("step", ["10min", "1h"])
@pytest.mark.parametrize("direction", [1, -1])
def test_local_time_across_a_clock_change(start, step, direction):
    instants = pd.date_range(start, periods=40, freq=step)
    lines = [f"{time:%Y-%m-%d %H:%M},{n}\n" for n, time in enumerate(instants.tz_convert("Europe/Berlin"))]
    load("time,x\n" + "".join(lines[::direction]), "--timezone", "Europe/Berlin")
    assert sql("SELECT time, value FROM readings ORDER BY time") == [(t.timestamp(), n) for n, t in enumerate(instants)]


def test_an_interval_that_changes_and_a_gap_keep_each_rows_own_duration():
    minutes = [*range(0, 60, 5), *range(56, 70), *range(100, 108)]
    load("time,x\n" + "".join(f"{TIMES[0] + timedelta(minutes=n)},1\n" for n in minutes), *ZONE)
    assert export("--stats").duration.tolist() == [300] * 12 + [60] * 22


def test_irradiation_per_row_becomes_irradiance():
    write_station(channels=channels_of(ghi="ghi"))
    load("date,ghi (kWh/m2)\n2025-06-20,7.5\n2025-06-21,8\n")
    assert export("--every", "day")[["time", "ghi_sum"]].to_numpy().tolist() == [
        ["2025-06-20", 27],
        ["2025-06-21", 28.8],
    ]


def test_a_gzip_file_that_is_cut_short_gives_its_whole_rows():
    rows = "".join(f"{TIMES[0] + timedelta(minutes=n)},{n}.5\n" for n in range(3000))
    assert "cut short" in load(gzip.compress(f"time,x\n{rows}".encode())[:5000], *ZONE)
    values = export().x.tolist()
    assert values == [n + 0.5 for n in range(max(len(values), 100))]


def test_a_dry_run_says_what_it_understood_and_writes_nothing():
    Path("a.csv").write_text(table(header="time,air [K],spare", air=lambda a: a + 273.15))
    said = daq("import", "a.csv", *ZONE, "--dry-run").stdout
    assert "12 as records of 10min" in said
    assert "air ← air [K] (in K, converted to °C): 12 to add" in said
    assert "3 spare" in said
    assert sorted(file.name for file in Path().iterdir()) == ["a.csv", "station.toml"]


def test_a_file_may_begin_with_a_long_gap():
    gap = "".join(f"{TIMES[0] - timedelta(minutes=10 * n)};;\n" for n in range(1500, 0, -1))
    load(table("%Y-%m-%d %H:%M:%S").replace(",", ";").replace("x\n", f"x\n{gap}"), *ZONE)
    assert export().air.dropna().tolist() == AIR
