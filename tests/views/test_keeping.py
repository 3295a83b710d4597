"""What the console keeps from one picture to the next is never out of date."""

import gc
import io
import os
import re
from pathlib import Path

import pytest
from rich.console import Console

from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.store.server import stations_on
from daq.views.console import LiveView, watch
from daq.views.following import FollowingReader
from daq.views.status import StatusReader
from tests.servers import Postgres
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, daq
from tests.views.support import DAYS_END, MORNING, heater, sunny_days
from tests.views.test_following import NOW, describe, record


class Terminal(io.StringIO):
    """Shows what a `LiveView` writes, which is whole rows, each after a move of the cursor."""

    def __init__(self, station, clock, size=(120, 36)):
        super().__init__()
        self.console = Console(file=self, force_terminal=True, color_system="256", _environ={})
        self.console.size = size
        self.reader = FollowingReader(station, clock)
        self.view = LiveView(self.console, self.reader, note="", kwh=False)
        self.rows = {}
        self.view.draw()
        self.take()

    def take(self):
        """Take in what was written, and count its rows."""
        written = re.findall(r"\x1b\[(\d+);1H(.*?)(?=\x1b\[[\d;]*H)", self.getvalue())
        self.rows |= {int(row): text for row, text in written}
        self.seek(0)
        self.truncate()
        return len(written)

    @property
    def picture(self):
        return [self.rows[row + 1] for row in range(self.console.height)]

    @property
    def text(self):
        return re.sub(r"\x1b\[[\d;]*m", "", "\n".join(self.picture))


def refreshed(kept, station, clock):
    """Give the text of the next picture, which must be what a console that is opened now shows."""
    kept.view.refresh()
    kept.take()
    fresh = Terminal(station, clock, kept.console.size)
    assert kept.picture == fresh.picture
    assert kept.reader.read().as_json() == fresh.reader.read().as_json()
    return kept.text


def edit(old, new, clock):
    file = Path("station.toml")
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    os.utime(file, (clock.now() - 5, clock.now() - 5))


def busy_bench(start):
    channels = HEATER_CHANNELS | {"level": {"quantity": "other", "alarm": {"below": 0}}}
    channels["pulses"] = {"quantity": "flow", "sensor": {"type": "pulse", "pulses_per_litre": 450}}
    signals = {"poa": lambda now: 650 + now % 7, "air": 25, "level": 5, "pulses": lambda now: 30 * (now - at(start))}
    signals["tank"] = lambda now: 20 + (now - at(start)) / 600
    site = {"sample_interval": "20s", "record_interval": "1min", "commit_interval": "0s"}
    bench = Bench(start, channels, signals, site, collectors={"roof": HEATER})
    bench.channels["rise"] = {"formula": "tank - air", "quantity": "other", "unit": "K"}
    return bench


def test_the_kept_picture_equals_a_fresh_one():
    bench = busy_bench("2026-06-21T08:57+03:00")
    with bench.running():
        kept = Terminal(bench.station, bench.clock)

        def shown():
            return refreshed(kept, bench.station, bench.clock)

        bench.scan_for(360)
        assert "at sunset" in shown()
        assert re.search(r"pulses +4.0 L/min", kept.text)
        bench.signals["level"] = -5
        bench.scan_for(20)
        assert re.search(r"level +-5 ", shown())
        daq("calibrate", "level", "--gain", "2", "--from", "2026-06-21")
        assert re.search(r"level +-10 ", shown())
        bench.scan_for(200)
        assert "ALARM" in shown()
        kept.console.size = (90, 28)
        kept.view.tick()
        assert kept.take() == 28
        edit('name = "Test"', 'name = "Renamed"', bench.clock)
        assert "Renamed" in shown()
    assert "not running" in shown()
    bench.clock.advance(15 * 3600)
    assert "22 Jun" in shown()
    assert "stale" in kept.text


@pytest.mark.long
@pytest.mark.parametrize("start", ["2026-06-21T11:56+03:00", "2026-06-21T23:56+03:00"])
def test_it_does_so_at_every_scan_also_over_midnight_and_as_values_grow_old(start):
    bench = busy_bench(start)
    with bench.running():
        kept = Terminal(bench.station, bench.clock)
        for step in range(21):
            bench.clock.advance(0.3)
            refreshed(kept, bench.station, bench.clock)
            bench.clock.advance(19.7)
            refreshed(kept, bench.station, bench.clock)  # before the daemon has stored what is due
            bench.daemon.run_due()
            if step == 18:
                daq("note", "cleaned", "--mask", "tank", "--from", "2026-06-21", "--to", "2026-06-22")
        for seconds in (50, 50, 22, 3, 3, -200, 86400):
            bench.clock.step(seconds)
            refreshed(kept, bench.station, bench.clock)


def test_between_records_nothing_is_computed_or_written_again_but_what_has_changed():
    bench = heater().run(600)
    bench.clock.advance(1)
    kept = Terminal(bench.station, bench.clock)
    today = kept.reader.read().today
    kept.view.refresh()
    assert kept.take() == 0
    bench.clock.advance(2)
    kept.view.refresh()
    assert 0 < kept.take() <= 1 + len(bench.station.channels)  # the clock and the ages
    assert kept.reader.read().today is today
    kept.view.redraw()
    assert kept.take() == 36


@pytest.mark.long
def test_records_of_a_second_do_not_have_the_whole_day_read_for_each():
    site = {"sample_interval": "1s", "record_interval": "1s", "commit_interval": "0s"}
    with Bench(MORNING, {"ghi": "ghi"}, {"ghi": 600}, site).running() as bench:
        reader = StatusReader(bench.station, bench.clock)
        bench.scan_for(2)
        first = reader.read()
        bench.scan_for(2)
        assert reader.read().today is first.today
        assert reader.read().last_record == first.last_record + 2
        bench.scan_for(3)
        assert len(reader.read().today.measured.value) == len(first.today.measured.value) + 5


def test_a_mistake_in_the_station_file_and_a_damaged_database_are_shown_until_they_are_mended():
    station, clock = load_station(describe("tank")), ManualClock(NOW)
    record("tank", 31)
    kept = Terminal(station, clock)
    sound = Path("station.db").read_bytes()
    Path("station.db").write_bytes(b"damaged" * 1000)
    kept.view.refresh()
    kept.take()
    assert "is damaged" in kept.text
    assert "tank" not in kept.text
    Path("station.db").write_bytes(sound)
    assert "31.0" in refreshed(kept, station, clock)
    edit('"temperature"', '"tempest"', clock)
    assert "station file has a mistake" in refreshed(kept, station, clock)
    edit('"tempest"', '"temperature"', clock)
    assert "mistake" not in refreshed(kept, station, clock)


@pytest.mark.long
def test_an_archive_follows_an_import_and_its_undoing():
    station, clock = load_station(describe("tank")), ManualClock(NOW)
    record("tank", 31, day="2026-03-18")
    kept = Terminal(station, clock)
    record("tank", 32, day="2026-03-19")
    assert "32.0" in refreshed(kept, station, clock)
    daq("undo", "last", "--yes")
    assert "31.0" in refreshed(kept, station, clock)


def test_a_key_draws_everything_again(monkeypatch):
    keys = iter(["", "", "x", "q"])
    monkeypatch.setattr("daq.views.keyboard._without_keys", lambda _: next(keys))
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, width=100, height=30, _environ={})
    watch(console, StatusReader(load_station(describe("tank")), ManualClock(NOW)))
    assert screen.getvalue().count("Channels") == 2


@pytest.mark.long
def test_days_of_pictures_leave_nothing_behind():
    sunny_days(3)
    clock = ManualClock(at(DAYS_END) - 60 * 3600)
    kept = Terminal(load_station(Path("station.toml")), clock)

    def objects_after_a_day():
        for _ in range(48):
            clock.advance(1800)
            kept.view.refresh()
            kept.take()
        gc.collect()
        return len(gc.get_objects())

    objects_after_a_day()
    assert abs(objects_after_a_day() - objects_after_a_day()) < 500


@pytest.mark.long
def test_a_server_is_read_again_when_records_arrive_there(program, monkeypatch):
    program("initdb")
    monkeypatch.setenv("PGPASSWORD", Postgres.PASSWORD)
    describe("tank")
    record("tank", 31, day="2026-03-19")
    with Postgres() as server:
        daq("publish", server.url(), "--once")
        reader = FollowingReader(stations_on(server.url())["Test"], ManualClock(NOW))
        assert reader.read().today is reader.read().today
        record("tank", 32)
        daq("publish", server.url(), "--once")
        assert reader.read().channels["tank"].value == 32
