"""The flag `dip`, which is set on records that are already stored."""

from pathlib import Path

import pytest

from daq.common.flags import Flag
from daq.store import records
from daq.store.database import Database
from tests.support import Bench, at, channels_of, daq, sql, write_station

START = "2025-03-11T12:00+02:00"
NOON = int(at(START))


def mark(first, last, *spans):
    """Set the flag on the channel `t`. All times are minutes after noon."""
    seconds = [(NOON + 60 * after, NOON + 60 * until) for after, until in spans]
    with Database(Path("station.db"), writable=True) as database, database.writing() as tx:
        records.set_flag(tx, "t", Flag.DIP, NOON + 60 * first, NOON + 60 * last, seconds)


def dips():
    return sql("SELECT channel, (time - ?) / 60 FROM readings WHERE flags & ? ORDER BY time", NOON, int(Flag.DIP))


def polled():
    Bench(START, {"t": "temperature", "u": "temperature"}, {"t": 40, "u": 30}, {"sample_interval": "30s"}).run(300)


def imported():
    write_station(channels=channels_of(t="temperature", u="temperature"))
    Path("log.csv").write_text("time,t,u\n" + "".join(f"2025-03-11T12:0{n}+02:00,40,30\n" for n in range(1, 6)))
    daq("import", "log.csv")


def test_only_the_channels_records_within_a_span_are_flagged():
    imported()
    mark(0, 4, (0, 1), (2, 9))
    assert dips() == [("t", 1), ("t", 3), ("t", 4)]


def test_the_flag_is_cleared_between_start_and_end_only():
    imported()
    mark(0, 5, (0, 5))
    mark(1, 4)
    assert dips() == [("t", 1), ("t", 5)]


@pytest.mark.parametrize(("span", "is_published_again"), [((1, 2), False), ((1, 3), True)])
def test_an_hour_is_published_again_only_if_a_flag_changed(span, is_published_again):
    imported()
    mark(0, 5, (1, 2))
    before = sql("SELECT * FROM touched")
    mark(0, 5, span)
    assert (sql("SELECT * FROM touched") != before) == is_published_again


@pytest.mark.parametrize("record", [polled, imported])
def test_recomputing_keeps_the_flag(record):
    record()
    mark(0, 5, (1, 2))
    daq("recompute")
    assert dips() == [("t", 2)]


def test_importing_again_keeps_the_flag():
    imported()
    mark(0, 5, (1, 2))
    daq("import", "log.csv", "--replace")
    assert dips() == [("t", 2)]
