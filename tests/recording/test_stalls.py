"""Whatever stops the records raises an alarm, and stops neither the other alarms nor the backups."""

from pathlib import Path

import pytest

from daq.views.status import StatusReader
from tests.daemon.support import NOON
from tests.support import Bench, Simulated, alarms, at, bulk, export, sql

SITE = {"sample_interval": "10s", "record_interval": "10s"}


def hot_tank(site=SITE, **tables):
    return Bench(NOON, {"tank": {"quantity": "temperature", "alarm": {"above": 80}}}, {"tank": 99}, site, **tables)


def fail(*_):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    "part",
    [
        "daq.recording.recorder.Recorder.__init__",
        "daq.pipeline.readings.Pipeline.readings",
        "daq.prediction.predictor.Predictor.advance",
    ],
)
def test_a_failure_to_make_records_has_its_alarm_and_they_are_made_up(part, monkeypatch):
    with hot_tank(backup={"folder": "copies"}).running() as bench:
        with monkeypatch.context() as patch:
            patch.setattr(part, fail)
            bench.scan_for(30)
        assert sorted(alarms()) == ["processing-failed recording", "threshold tank above"]
        assert len(list(Path("copies").glob("*.db"))) == 1
        bench.scan_for(70)
        assert alarms() == ["threshold tank above"]
    assert export().tank.tolist() == [99] * 10


@pytest.mark.parametrize(
    ("part", "work"),
    [
        ("daq.store.samples.pack_oldest", "packing"),
        ("daq.recording.processor.history_lock", "recomputing"),
        ("daq.store.samples.start_of_newest_hours", "thinning"),
    ],
)
def test_a_failure_of_other_work_stops_no_record(part, work, monkeypatch):
    monkeypatch.setattr(part, fail)
    with hot_tank(SITE | {"keep_samples": "2d"}).running() as bench:
        bench.scan_for(30)
        assert sorted(alarms()) == [f"processing-failed {work}", "threshold tank above"]
        assert export().tank.tolist() == [99] * 3


def test_loggers_records_that_cannot_be_processed_are_collected_again(monkeypatch):
    devices = {"logger": {"driver": "campbell", "url": "http://192.0.2.2", "table": "T", "utc_offset": "+02:00"}}
    channels = {"air": {"device": "logger", "input": "AirT", "quantity": "temp_air"}}
    with Simulated(NOON, devices, channels, lambda *_: 20, bulk() | {"commit_interval": "0s"}).running() as station:
        with monkeypatch.context() as patch:
            patch.setattr("daq.pipeline.readings.Pipeline.logger_records", fail)
            station.scans(3)
        assert alarms() == ["processing-failed collecting"]
        station.scans(4)
        assert alarms() == []
    assert sql("SELECT count(*) FROM readings WHERE time > ?", at(NOON)) == [(7,)]


def test_values_are_judged_and_shown_while_the_clock_is_not_believed():
    bench = hot_tank()
    bench.clock.earliest = at("2027-01-01T00:00Z")
    with bench.running():
        bench.scan_for(20)
        assert sorted(alarms()) == ["clock-unset", "threshold tank above"]
        assert StatusReader(bench.station, bench.clock).read().channels["tank"].current_value == 99


def test_the_status_sees_for_itself_that_a_running_daemon_makes_no_records():
    with hot_tank().running() as bench:
        bench.scan_for(20)
        reader = StatusReader(bench.station, bench.clock)
        assert reader.read().warnings == []
        bench.clock.advance(300)
        assert "records end at 2026-06-21T12:00:20" in reader.read().warnings[0]
