"""Scheduled backups, daily files and the nightly diagnosis, through the daemon."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.daemon.support import counter
from tests.support import alarms, at, bulk, events, sql

HALF_HOURLY = bulk("30min", "30min") | {"commit_interval": "0s"}


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def with_table(name, start="2026-06-21T12:00+03:00", site=HALF_HOURLY, **keys):
    bench = counter(start, **site)
    bench.tables[name] = keys
    return bench


def test_scheduled_backups_rotate_survive_a_restart_and_alarm_when_they_fail():
    bench = counter(**bulk("30min", "1h") | {"commit_interval": "0s"})
    bench.tables["backup"] = {"folder": "disk/backups", "every": "6h", "keep": 2}
    bench.run(3600)
    assert alarms() == ["chore-failed backup"]
    Path("disk/backups").mkdir(parents=True)
    Path("disk/backups/mine.db").touch()
    bench.run(8 * 3600).run(8 * 3600)
    names = sorted(path.name for path in Path("disk/backups").iterdir())
    assert names == ["mine.db", "station-20260621T193000.db", "station-20260622T013000.db"]
    assert alarms() == []
    assert sql("SELECT count(*) FROM readings", file=f"disk/backups/{names[-1]}") == [(13,)]


def test_by_default_a_backup_is_made_each_day_and_seven_are_kept():
    Path("copies").mkdir()
    for day in range(10, 18):
        Path(f"copies/station-202606{day}T000000.db").touch()
    Path("copies/.station-20260618T000000.db.part").touch()
    with_table("backup", folder="copies").run(25 * 3600)
    old = [f"station-202606{day}T000000.db" for day in range(13, 18)]
    assert names_in("copies") == [*old, "station-20260621T123000.db", "station-20260622T123000.db"]
    assert events("backup")[-1].endswith("station-20260622T123000.db, and verified it.")


def test_a_failed_job_is_tried_again_after_an_hour_and_no_sooner():
    with with_table("backup", folder="disk/copies").running() as bench:
        bench.scan_for(1800)
        Path("disk").mkdir()
        bench.scan_for(3 * 3600)
    assert names_in("disk/copies") == ["station-20260621T133000.db"]


def test_an_edit_of_the_station_file_has_a_failed_job_tried_at_once():
    with with_table("backup", folder="disk/copies").running() as bench:
        bench.scan_for(1800)
        file = Path("station.toml")
        file.write_text(file.read_text().replace("disk/copies", "copies"))
        bench.daemon.reload()
        bench.scan_for(1800)
    assert names_in("copies") == ["station-20260621T130000.db"]


def test_backups_go_on_after_the_clock_steps_back_behind_the_last_one():
    with with_table("backup", folder="copies", every="6h").running() as bench:
        bench.scan_for(1800)
        bench.clock.step(-86400)
        bench.scan_for(1800)
    assert names_in("copies") == ["station-20260620T130000.db", "station-20260621T123000.db"]


def test_backups_go_on_while_the_clock_is_not_believed_and_daily_files_wait():
    bench = with_table("backup", folder="copies")
    bench.tables["export"] = {"folder": "days"}
    bench.clock.earliest = at("2027-01-01T00:00Z")
    bench.run(3600)
    assert len(names_in("copies")) == 1
    assert not Path("days").exists()


def test_the_daily_file_waits_for_the_scans_that_a_long_commit_interval_holds_back():
    with with_table("export", "2026-06-21T23:20+03:00", bulk("5min", "5min"), folder="days").running() as bench:
        bench.scan_for(80 * 60)
    assert pd.read_csv("days/station-2026-06-21.csv").time.iloc[-1] == "2026-06-22T00:00:00+03:00"


def test_the_alarm_of_a_failed_job_ends_with_its_table():
    bench = with_table("backup", folder="disk/copies").run(1800)
    assert alarms() == ["chore-failed backup"]
    del bench.tables["backup"]
    bench.run(1800)
    assert alarms() == []


def test_verifying_that_fails_is_tried_again(monkeypatch):
    bench = counter(**HALF_HOURLY).run(1800)
    sql("UPDATE station SET is_open = 1")
    monkeypatch.setattr("daq.recording.database_handle.VERIFY_AT_ONCE_BYTES", 0)
    with bench.running():
        with monkeypatch.context() as patch:
            patch.setattr("daq.store.database.Database.verify", lambda _: 1 / 0)
            bench.scan_for(1800)
        bench.scan_for(1800)
        assert alarms() == ["chore-failed verify"]
        bench.scan_for(3600)
    assert alarms() == []


def test_the_daily_file_comes_ten_minutes_after_midnight_and_holds_records():
    site = bulk("1min", "5min") | {"commit_interval": "0s"}
    with with_table("export", "2026-06-21T23:50+03:00", site, folder="days").running() as bench:
        bench.scan_for(19 * 60)
        assert names_in("days") == []
        bench.scan_for(60)
    rows = pd.read_csv("days/station-2026-06-21.csv")
    assert rows.time.tolist() == ["2026-06-21T23:55:00+03:00", "2026-06-22T00:00:00+03:00"]
    assert "x_count" not in rows


@pytest.mark.parametrize(("every", "count"), [("sample", 12), ("hour", 2)])
@pytest.mark.long
def test_the_daily_file_has_the_chosen_format_rows_and_statistics(every, count):
    keys = {"folder": "days", "format": "jsonl", "every": every, "stats": True}
    site = bulk("10min", "30min") | {"commit_interval": "0s"}
    with_table("export", "2026-06-21T22:00+03:00", site, **keys).run(3 * 3600)
    rows = [json.loads(line) for line in Path("days/station-2026-06-21.jsonl").read_text().splitlines()]
    assert len(rows) == count
    assert ("x_flags" if every == "sample" else "x_count") in rows[0]


@pytest.mark.long
def test_the_daily_file_that_was_missed_while_the_daemon_was_off_is_made_up():
    bench = with_table("export", folder="days").run(3600)
    bench.clock.advance(5 * 86400)
    bench.run(1800)
    assert names_in("days") == ["station-2026-06-21.csv"]


@pytest.mark.parametrize(
    ("keys", "days", "runs"), [({}, 4, 1), ({}, 2, 0), ({"diagnose": False}, 4, 0)], ids=["on", "too early", "off"]
)
def test_the_diagnosis_runs_once_there_are_three_days_unless_it_is_switched_off(keys, days, runs):
    bench = with_table("alarms", **keys).run(1800)
    bench.clock.advance(days * 86400)
    bench.run(1800)
    assert sql("SELECT count(*) FROM chores WHERE name = 'diagnose'") == [(runs,)]
