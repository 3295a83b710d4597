"""The page and the console follow the station file and the database."""

import io
import shutil
from pathlib import Path

import pytest
from rich.console import Console

from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.store.lock import daemon_lock
from daq.store.server import stations_on
from daq.views.console import watch
from daq.views.following import FollowingReader
from daq.views.web.app import Page
from tests.servers import Postgres
from tests.support import at, channels_of, daq, write_station

NOW = at("2026-03-20T12:02Z")


def describe(*names, **site):
    return write_station(site=site, channels=channels_of(**dict.fromkeys(names, "temperature")))


def record(name, value, day="2026-03-20"):
    Path("rows.csv").write_text(f"time,{name}\n{day}T12:00Z,{value}\n{day}T12:01Z,{value}\n")
    daq("import", "rows.csv")


def page_of(*stations):
    return Page(stations, ManualClock(NOW)).app.test_client()


def values(page):
    [status] = page.get("/api/status").json
    return {name: channel["value"] for name, channel in status["channels"].items()}


def test_the_first_request_after_an_edit_shows_it():
    page = page_of(load_station(describe("tank")))
    assert list(values(page)) == ["tank"]
    describe("top")
    record("top", 41)
    metrics = page.get("/metrics").text
    assert 'channel="top"' in metrics
    assert 'channel="tank"' not in metrics


def test_a_mistake_keeps_the_last_good_file_and_is_not_quoted(caplog):
    page = page_of(load_station(describe("tank")))
    describe("tank", "top")
    values(page)
    write_station(alarms={"notify": "mailtos://me:opensesame@mail.example.org"})
    assert list(values(page)) == list(values(page)) == ["tank", "top"]
    assert caplog.text.count("has a mistake") == 1
    assert "opensesame" not in caplog.text
    Path("station.toml").unlink()
    assert list(values(page)) == ["tank", "top"]
    describe("top")
    assert list(values(page)) == ["top"]


def test_a_file_that_is_being_written_is_left_alone():
    station = load_station(describe("tank", "top"))
    clock = ManualClock(describe("tank").stat().st_mtime)
    reader = FollowingReader(station, clock)
    assert list(reader.read().channels) == ["tank", "top"]
    clock.advance(2)
    assert list(reader.read().channels) == ["tank"]


def test_a_new_database_is_taken_when_the_daemon_has_left_the_old_one():
    station = load_station(describe("tank"))
    reader = FollowingReader(station, ManualClock(NOW))
    with daemon_lock(station.database):
        describe("tank", database="other.db")
        assert reader.read().station.database.name == "station.db"
    assert reader.read().station.database.name == "other.db"


def test_a_restored_database_is_followed():
    page = page_of(load_station(describe("tank")))
    record("tank", 31, day="2026-03-19")
    daq("backup", "copy.db")
    record("tank", 32)
    assert values(page) == {"tank": 32}
    Path("station.db").write_bytes(b"damaged" * 1000)
    assert page.get("/api/status").status_code == 503
    shutil.move("copy.db", "station.db")
    assert values(page) == {"tank": 31}


def test_the_station_has_its_past_as_soon_as_an_edit_is_loaded():
    reader = FollowingReader(load_station(describe("tank")), ManualClock(NOW))
    record("tank", 31)
    describe("tank", latitude=10)
    reader.read()
    daq("note", "moved")
    station = reader.read().station
    assert station.at(NOW - 60).site.latitude != 10
    assert station.at(float("inf")).site.latitude == 10


def test_the_console_follows_an_edit(monkeypatch):
    reader = FollowingReader(load_station(describe("tank")), ManualClock(NOW))
    monkeypatch.setattr("daq.views.console.time.sleep", lambda _: describe("newcomer"))
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, width=100, height=30, _environ={})
    watch(console, reader, until=iter([False, False, True]).__next__)
    assert "newcomer" in screen.getvalue()


@pytest.mark.long
def test_a_servers_station_follows_what_is_published(program, monkeypatch):
    program("initdb")
    monkeypatch.setenv("PGPASSWORD", Postgres.PASSWORD)
    describe("tank")
    record("tank", 31)
    with Postgres() as server:
        daq("publish", server.url(), "--once")
        reader = FollowingReader(stations_on(server.url())["Test"], ManualClock(NOW))
        assert list(reader.read().channels) == ["tank"]
        describe("tank", "top", latitude=10)
        daq("note", "moved")
        daq("publish", server.url(), "--once")
        station = reader.read().station
    assert list(station.channels) == ["tank", "top"]
    assert station.at(NOW - 60).site.latitude != 10
