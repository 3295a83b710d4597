"""A server loses nothing to a database that is new, restored, cloned or another station's."""

import os
import random
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import psycopg
import pytest

from daq.publish.repeat import Repeater
from tests.publish.support import add_day, ask, assert_equal, describe, heat, names, publish, readings, restore
from tests.support import HEATER, HEATER_CHANNELS, daq, events, export

DAY = 72  # readings


@pytest.fixture(autouse=True)
def _one_day_is_published_and_backed_up(url, _isolated):
    describe()
    add_day(1)
    daq("backup", "unpublished.db")
    publish(url)
    daq("backup", "backup.db")


def between_sendings(monkeypatch, *steps):
    """Have a running publisher do one step in each pause, and then end."""
    left = list(steps)
    monkeypatch.setattr(Repeater, "pause", lambda repeater, _: left.pop(0)() if left else repeater.stop())


def copy_of(url, postgres):
    name = url.rpartition("/")[2]
    with psycopg.connect(postgres.url(), autocommit=True) as link:
        link.execute(f"CREATE DATABASE {name}_dump TEMPLATE {name}")
    return f"{url}_dump"


def clone(name):
    Path("clone").mkdir()
    shutil.copy("backup.db", "clone/station.db")
    with chdir("clone"):
        describe(name)
        daq("note", "Set up at the second site")


@pytest.mark.parametrize("backup", ["backup.db", "unpublished.db", None])
def test_the_server_keeps_what_a_restored_or_new_database_lacks_until_it_is_replaced(url, backup):
    add_day(2)
    daq("note", "Only the server has this")
    publish(url)
    before, heat_before = readings(url), heat(url)
    restore(backup)
    add_day(3)
    assert "holds more" in publish(url)
    assert "--replace" in events("server")[0]
    add_day(4)
    daq("note", "A later one")
    assert "holds more" in publish(url)
    assert len(events("server")) == 1
    assert names(url) == ["Test"]
    assert readings(url)[: 2 * DAY] == before
    assert len(readings(url)) == 4 * DAY
    assert heat(url)[:2] == heat_before
    assert len(ask(url, "SELECT FROM daq.notes")) == 2
    daq("undo", "last", "--yes")
    publish(url)
    assert len(readings(url)) == 3 * DAY
    assert "holds more" not in publish(url, "--replace")
    assert_equal(url)


def test_a_running_publisher_follows_a_restore_of_a_backup_that_has_its_token(url, monkeypatch):
    def go_back():
        assert len(readings(url)) == 2 * DAY
        daq("restore", "nightly.db")

    between_sendings(monkeypatch, lambda: daq("backup", "nightly.db"), lambda: add_day(2), go_back, lambda: add_day(3))
    daq("publish", url)
    assert len(readings(url)) == 3 * DAY
    assert len(events("server")) == 1
    assert len(export()) == 48


def test_a_running_publisher_follows_the_name_in_the_station_file(url, monkeypatch):
    def edit():
        describe("Roof")
        os.utime("station.toml", (0, 0))  # a file that was just written is left to settle

    between_sendings(monkeypatch, edit, lambda: add_day(2))
    daq("publish", url)
    assert names(url) == ["Roof"]
    assert_equal(url, "Roof")


def test_an_hour_that_both_have_part_of_is_joined(url):
    def add_rows(*minutes):
        Path("rows.csv").write_text("time,air\n" + "".join(f"2026-03-05T10:{minute}Z,{minute}\n" for minute in minutes))
        daq("import", "rows.csv")

    add_rows(10, 20)
    publish(url)
    restore("backup.db")
    add_rows(40, 50)
    publish(url)
    assert [row[3] for row in readings(url)[DAY:]] == [10, 20, 40, 50]


def test_a_correction_after_a_restore_reaches_the_server_and_an_earlier_one_stays(url):
    daq("calibrate", "air", "--from", "2026-01-01", "--offset", 1)
    publish(url)
    restore("backup.db")
    publish(url)
    assert set(export("--server", url).air) == {21}
    daq("calibrate", "air", "--from", "2026-01-01", "--offset", 2)
    publish(url)
    assert set(export("--server", url).air) == {22}


def test_a_channel_and_a_collector_that_only_the_server_has_keep_their_names(url):
    def add_rig(channel, collector, day):
        describe(channels=HEATER_CHANNELS | {channel: "temperature"}, collectors={"roof": HEATER, collector: HEATER})
        daq("recompute")
        add_day(day, channels=("poa", "air", "tank", channel))
        publish(url)

    add_rig("inlet", "east", 2)
    before = heat(url, "east")
    restore("backup.db")
    add_rig("outlet", "west", 3)  # they get the same ids
    extra = "SELECT DISTINCT channel, value FROM readings WHERE channel IN ('inlet', 'outlet') ORDER BY 1"
    assert ask(url, extra) == [("inlet", 2), ("outlet", 3)]
    assert set(export("--server", url).inlet.dropna()) == {2}
    assert heat(url, "east") == before


def test_a_clone_becomes_a_station_of_its_own(url):
    clone("Second")
    for day in (2, 3):
        with chdir("clone"):
            add_day(day, warmer=5)
            publish(url)
            assert_equal(url, "Second")
        assert len(readings(url)) == (day - 1) * DAY
        add_day(day)
        publish(url)
    assert names(url) == ["Test", "Second"]
    assert_equal(url)


def test_a_station_that_is_moved_keeps_its_name_and_the_copy_that_stayed_is_set_apart(url):
    clone("Test")
    with chdir("clone"):
        add_day(2, warmer=5)
        publish(url)
    add_day(2)
    assert 'as "Test (2)"' in publish(url)
    assert_equal(url, "Test (2)")
    with chdir("clone"):
        assert_equal(url)


def test_a_rename_after_a_restore_takes_the_kept_history_along(url):
    add_day(2)
    publish(url)
    before = heat(url)
    restore("backup.db")
    publish(url)
    top = {name.replace("tank", "top"): kind for name, kind in HEATER_CHANNELS.items()}
    describe(channels=top, collectors={"east": HEATER | {"tank": ["top"]}})
    daq("rename", "tank", "top")
    daq("rename", "roof", "east")
    publish(url)
    assert export("--server", url).top.count() == 48
    assert heat(url, "east") == before


def test_kept_days_are_judged_by_the_version_that_the_restore_lost(url):
    describe(timezone="+05:00", collectors={"roof": HEATER | {"water_mass": 720}})
    add_day(2)
    daq("recompute", "--from", "2026-03-02")
    publish(url)
    before = export("--every", "day", "--server", url)
    restore("backup.db")
    describe()
    publish(url)
    after = export("--every", "day", "--server", url)
    assert after.roof_q.equals(before.roof_q)
    assert after.time.equals(before.time)


def test_a_backup_on_another_computer_resumes_when_it_is_told_to(url):
    add_day(2)
    publish(url)
    clone("Test")
    with chdir("clone"):
        add_day(3)
        assert "--resume" in publish(url)
        assert "only one" in publish(url, "--resume", "--replace", status=2)
        assert "holds more" in publish(url, "--resume")
        assert 'as "Test".' in publish(url)
    assert len(readings(url)) == 3 * DAY


def test_another_stations_database_in_this_folder_harms_neither(url):
    Path("other").mkdir()
    with chdir("other"):
        describe("Other")
        add_day(1, warmer=5)
        publish(url)
        daq("backup", "../other.db")
    before = readings(url), readings(url, "Other")
    restore("other.db")
    add_day(2)
    publish(url)
    assert (readings(url), readings(url, "Other")) == before


def test_a_restored_server_knows_its_station_and_gets_what_it_lacks(url, postgres):
    dump = copy_of(url, postgres)
    for change in (lambda: add_day(2), lambda: daq("undo", 1, "--yes")):
        change()
        publish(url)
    assert "holds more" not in publish(dump)
    assert names(dump) == ["Test"]
    assert_equal(dump)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_no_order_of_imports_backups_and_restores_of_either_side_costs_the_server_a_reading(url, postgres, seed):
    choose = random.Random(seed).choice
    backups, dumps = ["backup.db", "unpublished.db"], []
    for day in range(2, 22):
        step = choose(["back up", "restore", "dump", "restore the dump", "nothing"])
        if step == "back up":
            daq("backup", f"{day}.db")
            backups.append(f"{day}.db")
        elif step == "restore":
            restore(choose(backups))
        elif step == "dump" and not dumps:
            dumps.append(copy_of(url, postgres))
        elif step == "restore the dump" and dumps:
            url = dumps.pop()
        before = readings(url)
        add_day(day)
        publish(url)
        assert names(url) == ["Test"], step
        assert set(before) < set(readings(url)), step
        assert set(export().time) <= set(export("--server", url).time), step


@pytest.mark.long
def test_ten_days_of_minutes_that_both_have_are_joined_in_seconds(url):
    def add_minutes():
        times = pd.date_range("2026-04-01T00:01Z", periods=10 * 1440, freq="1min")
        pd.DataFrame({"time": times, "poa": 0, "air": 20, "tank": 40}).to_csv("minutes.csv", index=False)
        daq("import", "minutes.csv")

    add_minutes()
    publish(url)
    before = readings(url)
    restore("backup.db")
    add_minutes()
    publish(f"{url}?options=-c%20statement_timeout%3D5s")
    assert readings(url) == before
