"""`daq undo`. The truth is a database into which the import never came."""

import itertools
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from daq.cli.main import daq as command
from daq.history import corrections
from daq.history import undo as undoing
from daq.station.load import load_station
from tests.history.rig import assert_same, configure, day_rows, everything, import_rows, three_days
from tests.support import Bench, bulk, daq, export, samples, sql


def start_anew():
    for file in Path().glob("station.db*"):
        file.unlink()


def test_an_import_goes_with_its_predictions():
    three_days()
    before = everything()
    import_rows(day_rows("2025-03-21", 2))
    said = daq("undo", "last", "--yes").stderr
    assert "tank: 288 values would be removed" in said
    assert_same(before, everything())
    for table in ("records", "sky", "sky_days", "collector_records", "collector_days", "overview"):
        assert sql(f"SELECT count(*) FROM {table} WHERE time > unixepoch('2025-03-21')") == [(0,)], table
    assert sql("SELECT DISTINCT last_record = unixepoch('2025-03-21') FROM channels") == [(1,)]
    assert daq("undo").stdout.splitlines()[1].endswith("[taken out]")


@pytest.mark.parametrize("minutes", [10, 12], ids=["the same stamps", "others"])
def test_what_it_replaced_comes_back_with_the_corrections_made_since(minutes):
    three_days()
    daq("calibrate", "tank", "--from", "2025-03-01", "--gain", 1.1)
    expected = everything()
    start_anew()
    three_days()
    import_rows(day_rows("2025-03-19", minutes=minutes) + 3, "--replace")
    daq("calibrate", "tank", "--from", "2025-03-01", "--gain", 1.1)
    daq("undo", 2, "--yes")
    assert_same(expected, everything())


def test_a_wrong_zone_that_was_imported_over_leaves_nothing_false():
    three_days()
    expected = everything()
    start_anew()
    rows = day_rows("2025-03-18", 3).tz_localize(None)
    import_rows(rows, "--timezone", "-05:00")
    import_rows(rows, "--timezone", "UTC", "--replace")
    daq("undo", 1, "--yes")
    assert_same(expected, everything())


@pytest.mark.parametrize("spacing", ["10min", "20s"], ids=["records", "samples"])
@pytest.mark.parametrize("order", [(1, 2, 3), (2, 1, 3), (2, 3, 1), (3, 1, 2)])
@pytest.mark.long
def test_imports_that_lie_over_each_other_can_go_in_any_order(order, spacing):
    time = pd.date_range("2025-03-18T10:00", periods=12, freq=spacing, tz="UTC", name="time")
    files = {1: [31, 32, 33, 34, 35, 36], 2: [33, 44, 45, 46, 47, 48], 3: [35, 46, 57, 58, 59, 60]}
    files = {number: pd.Series(values, time[2 * number - 2 :][:6], name="tank") for number, values in files.items()}
    configure()
    for rows in files.values():
        import_rows(rows, "--replace")
    for number in order:
        daq("undo", number, "--yes")
        del files[number]
        expected = dict(itertools.chain.from_iterable(rows.items() for rows in files.values()))
        found = export("--every", "sample" if spacing == "20s" else "record")
        assert dict(zip(pd.to_datetime(found.time), found.tank, strict=True)) == expected
    assert export().empty


def polled():
    sensor = {"quantity": "temperature", "sensor": {"type": "linear", "gain": 2, "offset": 0}}
    return Bench("2026-03-01T09:00Z", {"tank": sensor}, {"tank": lambda now: 20 + now % 7}, bulk("10s"))


@pytest.mark.parametrize("spacing", ["1min", "10s"], ids=["records", "samples"])
def test_what_the_daemon_recorded_comes_back_beside_it(spacing):
    with polled().running() as bench:
        bench.scan_for(3900)
        span = ("--to", "2026-03-01T10:00Z")
        before = samples(*span), export("--stats", *span)
        time = pd.date_range("2026-03-01T08:50", "2026-03-01T09:20", freq=spacing, tz="UTC", name="time")
        import_rows(pd.Series(5.0, time, name="tank"), "--replace")
        assert (export().tank == 10).sum() >= 30
        daq("undo", "last", "--yes")
        bench.scan_for(120)
        assert_same(before, (samples(*span), export("--stats", *span)))


def test_one_that_was_cut_off_is_finished_by_the_next_command():
    three_days()
    before = everything()
    import_rows(day_rows("2025-03-20", 2) + 1, "--replace")
    station = load_station(Path("station.toml"))
    with corrections.open_history(station, 0) as database, database.writing() as tx:
        corrections.undo_import(tx, station, 2, now=0)
        undoing.step(tx)
    assert "half taken out" in daq("undo").stdout
    daq("note", "cleaned the dome")
    assert_same(before, everything())


@pytest.mark.parametrize(("answer", "status", "left"), [("y\n", 0, 0), ("n\n", 0, 432), ("", 2, 432)])
def test_it_asks(answer, status, left):
    three_days()
    assert CliRunner().invoke(command, ["undo", "1"], input=answer).exit_code == status
    assert len(export()) == left


def test_a_wrong_number_is_explained():
    configure()
    assert "no import to take out" in daq("undo", "last", status=2).stderr
    three_days()
    assert "no import 7" in daq("undo", 7, status=2).stderr
    assert "by its number" in daq("undo", "rows.csv", status=2).stderr
    daq("undo", 1, "--yes")
    assert "already" in daq("undo", 1, status=2).stderr
