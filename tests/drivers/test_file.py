"""Following a file that another program writes."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from tests.support import at, daq, events, sql, write_station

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
            daemon.scan()
            found = sql("SELECT (time - ?) / 60, value, duration FROM readings ORDER BY time", int(NOON))
            assert all(row == (row[0], 800.5 + row[0], 60) for row in found)
            return [row[0] for row in found]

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
        for number, minutes in enumerate([(1, 2), (3,), (4, 5)]):
            write(HEADER + rows(*minutes), f"day{number}.dat")
            found = stored() if number else []
        assert found == stored() == [1, 2, 3, 4, 5]
    assert len(events("file-rotated")) == 2


def test_an_ambiguous_date_names_the_key_that_settles_it():
    write("time,GHI_Avg\n01/06/2026 12:01,801.5\n01/06/2026 12:02,802.5\n")
    with following() as stored:
        assert stored() == []
    assert "date_order = dmy" in events("device-offline")[-1]
    with following(date_order="dmy") as stored:
        assert stored() == [1, 2]
