"""Each option of `daq import` by its effect, and the codes for no value."""

from pathlib import Path

import openpyxl
import pytest

from tests.exchange.sample_table import AIR, TIMES, ZONE, load, table, write_table_station
from tests.support import channels_of, export, write_station

STAMPS = [f"{time.isoformat()}+02:00" for time in TIMES]


@pytest.fixture(autouse=True)
def _station():
    write_table_station()


def test_sheet_chooses_among_several_with_numbers():
    book = openpyxl.Workbook()
    for name, temperature in (("roof", 31), ("cellar", 12)):
        sheet = book.create_sheet(name)
        sheet.append(["time", "air"])
        for time in TIMES:
            sheet.append([time, temperature])
    book.save("made.xlsx")
    content = Path("made.xlsx").read_bytes()
    assert "roof, cellar. Choose one with --sheet." in load(content, *ZONE, status=2)
    assert "Give --sheet one of: Sheet, roof, cellar." in load(content, *ZONE, "--sheet", "attic", status=2)
    load(content, *ZONE, "--sheet", "cellar")
    assert set(export().air) == {12}


def test_encoding_makes_a_title_readable():
    content = table(header="time,θ,x").encode("cp1253")
    assert "no column" in load(content, *ZONE, "--map", "θ=air", status=2)
    load(content, *ZONE, "--map", "θ=air", "--encoding", "cp1253")
    assert export().air.tolist() == AIR


def test_an_encoding_must_give_text():
    assert "hex is no encoding" in load(table(), "--encoding", "hex", status=2)


def test_time_chooses_among_several_stamps():
    load(table("%Y-01-01 %H:%M,%Y-%m-%d %H:%M", "sent,taken,air,x"), *ZONE, "--time", "taken")
    assert export().time.tolist() == STAMPS


def test_interval_says_how_long_a_row_lasts():
    load(table(), *ZONE, "--interval", "2min")
    assert set(export("--stats").duration) == {120}


def test_timezone_overrules_the_zone_in_the_header():
    load(table(header="time (UTC),air,x"), *ZONE)
    assert export().time.tolist() == STAMPS


def test_unit_overrules_the_unit_in_the_header():
    load(table(header="time,air [°C],x", air=lambda _: 50), *ZONE, "--unit", "air=degF")
    assert set(export().air) == {10}


def test_a_value_that_differs_is_taken_only_with_replace():
    load(table(), *ZONE)
    assert "12 in conflict" in load(table(air=lambda _: 5), *ZONE)
    assert export().air.tolist() == AIR
    assert "12 replaced" in load(table(air=lambda _: 5), *ZONE, "--replace")
    assert set(export().air) == {5}


@pytest.mark.parametrize(("options", "ghi"), [((), 200), (("--calibrated",), 4)])
def test_calibrated_values_pass_the_sensor_by(options, ghi):
    write_station(
        channels={"ghi": {"quantity": "ghi", "unit": "mV", "sensor": {"type": "pyranometer", "sensitivity": 20}}}
    )
    load("time,ghi\n2025-06-21 12:00,4\n2025-06-21 12:10,4\n", *ZONE, *options)
    assert export().ghi.tolist() == [ghi, ghi]


@pytest.mark.parametrize("options", [(), ("--calibrated",)], ids=["raw", "calibrated"])
@pytest.mark.parametrize(("unit", "twenty_degrees"), [("°C", 20), ("°F", 68), ("K", 293.15)])
def test_a_thermometers_codes_are_gaps_in_any_unit(unit, twenty_degrees, options):
    write_station(channels=channels_of(tank="temperature", x="other"))
    cells = [888.8, -127, twenty_degrees]
    rows = "".join(f"{time},{cell},{cell}\n" for time, cell in zip(TIMES, cells, strict=False))
    said = load(f"time,tank [{unit}],x\n{rows}", *ZONE, *options)
    assert "2 cells held a code for no value" in said
    assert "): 1 added\n" in said
    found = export("--stats")
    assert found.tank.dropna().tolist() == [20]
    assert found.tank_flags[:2].tolist() == ["no-value", "no-value"]
    assert found.x.tolist() == cells


def test_a_thermometers_code_may_be_the_raw_signal_of_its_sensor():
    sensor = {"type": "linear", "gain": 0.1}
    write_station(channels={"tank": {"quantity": "temperature", "unit": "mV", "sensor": sensor}})
    load(f"time,tank\n{TIMES[0]},888.8\n", *ZONE)
    assert export().tank.tolist() == [88.88]
