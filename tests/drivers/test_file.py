"""Following a file that another program writes."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.common.base import DeviceError, Fault, Sample
from tests.support import at, daq, driver, events, export, sql, write_station

HEADER = (
    '"TOA5","roof","CR1000X","12345","CR1000X.Std.08.01","CPU:solar.CR1X","4062","OneMin"\r\n'
    '"TIMESTAMP","RECORD","GHI_Avg","TC_Avg(1)"\r\n"TS","RN","W/m^2","Deg C"\r\n"","","Avg","Avg"\r\n'
)
NOON = at("2026-06-01T12:00+02:00")


def rows(*minutes):
    return "".join(f'"2026-06-01 12:{n:02}:00",{n},{800 + n}.5,"NAN"\r\n' for n in minutes)


def write(text, file="log.dat", encoding="utf-8"):
    with Path(file).open("ab") as out:
        out.write(text.encode(encoding))


@contextmanager
def following(path="log.dat", **keys):
    channels = {"ghi": {"quantity": "ghi", "device": "log", "input": "GHI_Avg"}}
    device = {"driver": "file", "path": path, "utc_offset": "+02:00"} | keys
    clock = ManualClock(NOON + 3600)
    with Daemon(load_station(write_station(devices={"log": device}, channels=channels)), clock) as daemon:

        def minutes_stored():
            clock.advance(10)
            daemon.run_due()
            found = sql("SELECT (time - ?) / 60, value, duration FROM readings ORDER BY time", int(NOON))
            for minute, value, duration in found:
                assert value == 800.5 + minute
                assert duration == 60
            return [minute for minute, _, _ in found]

        yield minutes_stored


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_file_that_grows_by_a_few_bytes_at_a_time(encoding):
    content = (HEADER + rows(1, 2, 3, 4)).encode(encoding)
    with following() as stored:
        assert stored() == []
        for start in range(0, len(content), 11):
            write(content[start : start + 11].decode("latin-1"), encoding="latin-1")
            found = stored()
    assert found == [1, 2, 3, 4]
    assert not events("bad-record")
    assert "804.5" in daq("check").stdout


def test_rotation_loses_no_row_even_while_the_daemon_is_off():
    write(HEADER + rows(1, 2))
    with following() as stored:
        assert stored() == [1, 2]
        write(rows(3))
        Path("log.dat").rename("log.dat.backup")
        write(HEADER + rows(4, 5))
        assert stored() == [1, 2, 3, 4, 5]
    write(rows(6))
    Path("log.dat").rename("old.dat")
    write(HEADER + rows(7), "log.dat.1")
    os.utime("log.dat.1", (2e9, 2e9))
    write("time,tank,GHI_Avg\n2026-06-01 12:08,20,808.5\n")
    with following() as stored:
        assert stored() == [1, 2, 3, 4, 5, 6, 7, 8]
    assert not events("conflict")


def test_a_file_that_is_rewritten_in_place_adds_nothing_twice_and_a_damaged_line_is_named():
    write(HEADER + rows(1, 2, 3))
    with following() as stored:
        stored()
        Path("log.dat").write_text(HEADER + rows(2, 3, 4) + '"2026-06-01 12:0\0\0\0\n' + rows(6), newline="")
        assert stored() == [1, 2, 3, 4, 6]
    assert "line 8 of log.dat" in events("bad-record")[0]


def test_a_pattern_follows_one_file_after_another():
    with following("day*.dat") as stored:
        write(HEADER + rows(1, 2), "day0.dat")
        write(HEADER + rows(3), "day1.dat")
        assert stored() == [1, 2, 3]
        write(HEADER + rows(4, 5), "day2.dat")
        assert stored() == [1, 2, 3, 4, 5]
        assert stored() == [1, 2, 3, 4, 5]
    assert len(events("file-rotated")) == 2


def test_an_ambiguous_date_names_the_key_that_settles_it():
    write("time,GHI_Avg\n01/06/2026 12:01,801.5\n01/06/2026 12:02,802.5\n")
    with following() as stored:
        assert stored() == []
    assert "date_order = dmy" in events("device-offline")[-1]
    with following(date_order="dmy") as stored:
        assert stored() == [1, 2]


def collect(cursor=None, **keys):
    """One page of the column `x` of log.dat."""
    with driver("file", ["x"], path="log.dat", **keys) as made:
        return made.collect(cursor or {}, NOON + 3600, 1)


def times(page):
    return [row.time for row in page.rows]


@pytest.mark.parametrize(
    ("content", "keys", "cure"),
    [
        ("time,x\n2026-06-01 12:01,1\n", {}, "Set `utc_offset`."),
        ("time\tx\n2026-06-01 12:01\t1,250\n", {"utc_offset": "UTC"}, "Say so with decimal = , or decimal = ."),
        ("time,x\n" + "12:01,1\n" * 9, {"utc_offset": "UTC"}, "Have the logger write the date, too."),
    ],
    ids=["zone", "decimal", "date"],
)
def test_a_cure_is_worded_for_the_station_file(content, keys, cure):
    write(content)
    with pytest.raises(DeviceError) as raised:
        collect(**keys)
    assert str(raised.value).endswith(cure)
    assert "--" not in str(raised.value)


@pytest.mark.parametrize(("decimal", "values"), [(",", [1.25, 2.5]), (".", [1250, 2500])])
def test_decimal_settles_what_the_numbers_do_not(decimal, values):
    write("time\tx\n2026-06-01 12:01\t1,250\n2026-06-01 12:02\t2,500\n")
    page = collect(utc_offset="+02:00", decimal=decimal)
    assert [row.samples[0].value for row in page.rows] == values


def test_the_first_row_waits_for_a_second_unless_table_interval_is_set():
    write("time,x\n2026-06-01 12:10,1\n")
    assert collect(utc_offset="+02:00").rows == []
    (row,) = collect(utc_offset="+02:00", table_interval="10min").rows
    assert row.duration == 600


def test_utc_offset_overrules_the_zone_in_the_header():
    write("time (GMT+03:00),x\n2026-06-01 12:01,1\n2026-06-01 12:02,2\n")
    assert times(collect()) == [at("2026-06-01T09:01Z"), at("2026-06-01T09:02Z")]
    assert times(collect(utc_offset="+05:30")) == [at("2026-06-01T06:31Z"), at("2026-06-01T06:32Z")]


def test_the_header_settles_the_date_order_as_it_does_for_an_import():
    write("time (mm/dd/yyyy),x\n01/06/2026 12:01,1\n01/06/2026 12:02,2\n")
    assert times(collect(utc_offset="UTC")) == [at("2026-01-06T12:01Z"), at("2026-01-06T12:02Z")]


def test_a_date_order_that_one_file_showed_holds_for_the_next():
    write("time,x\n31/05/2026 23:58,1\n31/05/2026 23:59,2\n")
    cursor = collect(utc_offset="UTC").cursor
    Path("log.dat").write_text("time,x\n01/06/2026 00:00,3\n")
    assert times(collect(cursor, utc_offset="UTC")) == [at("2026-06-01T00:00Z")]


def test_a_row_whose_stamp_is_unlike_the_others_is_named_and_blocks_nothing():
    write("time,x\n2026-06-01T10:01Z,1\n2026-06-01T10:02,2\n2026-06-01T10:03Z,3\n")
    page = collect()
    assert times(page) == [NOON + 60, NOON + 180]
    assert page.events == [
        ("bad-record", "Skipped line 3 of log.dat: its stamp, on '2026-06-01', is unlike the others.")
    ]


def test_a_poll_gives_the_last_row_of_a_long_file_with_a_sample_for_each_input():
    write(HEADER + rows(1) * 3000 + '"2026-06-01 12:02:00",2,802.5,7999\r\n')
    with driver("file", ["TC_Avg(1)", "wind", "GHI_Avg"], path="log.dat", utc_offset="+02:00") as made:
        coded, absent, ghi = made.poll(1)
    assert coded.fault == Fault.NO_VALUE
    assert absent.fault == Fault.REFUSED
    assert ghi == Sample(802.5, "W/m^2")


def test_a_thermometers_code_is_no_temperature_but_may_be_an_irradiance():
    write("time,sun,tank\n2026-06-01 12:01,888.8,888.8\n2026-06-01 12:02,888.8,61.5\n")
    channels = {
        "ghi": {"quantity": "ghi", "device": "log", "input": "sun"},
        "tank": {"quantity": "temperature", "device": "log", "input": "tank"},
    }
    devices = {"log": {"driver": "file", "path": "log.dat", "utc_offset": "+02:00"}}
    clock = ManualClock(NOON + 3600)
    with Daemon(load_station(write_station(devices=devices, channels=channels)), clock) as daemon:
        clock.advance(10)
        daemon.run_due()
    found = export("--stats")
    assert found.ghi.tolist() == [888.8, 888.8]
    assert found.tank.dropna().tolist() == [61.5]
    assert "no-value" in found.tank_flags[0]


def test_a_cell_that_is_no_number_costs_only_itself():
    write("time,x,y\n2026-06-01 12:01,1,5\n2026-06-01 12:02,2,6\n2026-06-01 12:03,3.1.4,7\n")
    with driver("file", ["x", "y"], path="log.dat", utc_offset="+02:00") as made:
        page = made.collect({}, NOON + 3600, 1)
    assert [row.samples[1].value for row in page.rows] == [5, 6, 7]
    assert page.rows[2].samples[0].fault == Fault.NO_VALUE
    assert "a value in line 4" in page.events[0][1]


@pytest.mark.parametrize(
    "stamps",
    [
        ["2026-05-27", "2026-05-28", "2026-05-30"],
        ["2026-01", "2026-02", "2026-03"],
        ["2026-05-30 23:58", "2026-05-30 23:59", "2026-05-31", "2026-05-31 00:01"],
        [*(f"2026-05-30 12:{n:02}" for n in range(25)), "2026-05-29", "2026-05-30 12:25"],
    ],
    ids=["days", "months", "midnight", "damaged"],
)
def test_a_date_alone_is_read_as_an_import_reads_it(stamps):
    write("time,x\n")
    cursor, followed = {}, []
    for value, stamp in enumerate(stamps):
        write(f"{stamp},{value}\n")
        page = collect(cursor, utc_offset="+02:00")
        cursor = page.cursor
        followed += [(row.time, row.duration, row.samples[0].value) for row in page.rows]
    write_station(channels={"x": {"quantity": "other"}})
    daq("import", "log.dat", "--timezone", "+02:00")
    assert followed == sql("SELECT time, duration, value FROM readings ORDER BY time")


def test_todays_line_waits_until_the_day_is_over():
    write("time,x\n2026-05-31,1\n2026-06-01,2\n")
    page = collect(utc_offset="+02:00")
    assert times(page) == [at("2026-06-01T00:00+02:00")]
    with driver("file", ["x"], path="log.dat", utc_offset="+02:00") as made:
        assert times(made.collect(page.cursor, NOON + 86400, 1)) == [at("2026-06-02T00:00+02:00")]
