"""Publishing to a real PostgreSQL."""

import gzip
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import psycopg
import pytest

from daq.common.clock import ManualClock
from daq.common.errors import PassingError
from daq.publish.postgres import connect
from daq.publish.repeat import Repeater
from daq.station.load import load_station
from daq.store.lock import daemon_lock
from daq.store.server import stations_on
from daq.views.web.app import Page
from tests.daemon.support import NOON, counter
from tests.publish.support import add_day, ask, assert_equal, describe, heat, heater, names, publish, readings
from tests.released.make import FOLDER, unpack
from tests.servers import Postgres
from tests.support import DAQ, HEATER, HEATER_CHANNELS, at, daq, export, samples, sql


def test_the_server_equals_the_station_through_new_records_imports_and_corrections(url):
    bench = heater().run(8 * 3600 + 600)
    Path("old.csv").write_text("time,air\n2019-12-31T23:00Z,1.5\n2020-01-01T00:00Z,2.5\n2020-01-01T01:00Z,\n")
    for change in (
        lambda: None,
        lambda: bench.run(3600),
        lambda: daq("import", "old.csv"),
        lambda: daq("calibrate", "air", "--from", "2019-01-01", "--gain", 1.1),
        lambda: daq("note", 'it\'s "\\N"\t', "--mask", "tank", "--from", "2026-07-01", "--to", "2026-07-01T02:00"),
    ):
        change()
        daq("publish", url, "--once")
        assert_equal(url)
    assert "Sent 0 rows" in daq("publish", url, "--once").stderr
    assert ask(url, "SELECT pg_typeof(time)::text FROM readings LIMIT 1") == [("timestamp with time zone",)]
    assert len(ask(url, "SELECT FROM pg_inherits WHERE inhparent = 'daq.records'::regclass")) == 4


def test_a_namesake_and_a_copy_of_the_file_overwrite_nothing_unless_told_to(url):
    heater().run(3600)
    daq("publish", url, "--once")
    shutil.copytree(".", Path("..", f"{Path.cwd().name}-copy"))
    daq("publish", url, "--once")
    Path("other").mkdir()
    for folder, name in (("other", "Test (2)"), (f"../{Path.cwd().name}-copy", "Test (3)")):
        with chdir(folder):
            heater("2026-06-30T23:30+03:00", tank=50).run(3600)
            assert f'as "{name}"' in daq("publish", url, "--once").stderr
            assert_equal(url, name)
    assert_equal(url)
    both = export("--server", url, "--station", "Test", "--station", "Test (2)", "--channels", "tank")
    assert both["Test.tank"].count() == 3
    assert both["Test__2.tank"].count() == 4
    assert both.time.is_monotonic_increasing
    with chdir("other"):
        daq("publish", url, "--once", "--replace")
        assert_equal(url)


@pytest.mark.long
def test_fault_30_a_server_that_dies_in_mid_stream_loses_and_doubles_nothing_and_costs_no_scan(
    url, postgres, monkeypatch
):
    monkeypatch.setattr("daq.publish.postgres._MOST_HOURS", 1)
    with counter(sample_interval="5min", record_interval="10min").running() as bench:
        bench.scan_for(5 * 3600)
        with connect(Path("station.db"), url) as publisher:
            steps = publisher.publish(0)
            next(steps)
            postgres.stop()
            with pytest.raises(PassingError):
                list(steps)
        bench.scan_for(86400)
        assert "Check that it runs" in daq("publish", url, "--once", status=1).stderr
        postgres.start()
        assert 0 < len(ask(url, "SELECT FROM readings")) < 30
        with connect(Path("station.db"), url) as publisher:
            for _ in range(2):
                bench.scan_for(1800)
                list(publisher.publish(bench.clock.now()))
                assert_equal(url)
        bench.scan_for(300)
        metrics = Page([bench.station], bench.clock).app.test_client().get("/metrics").text
    assert samples().x.count() == 30 * 12 + 1
    assert f'solardaq_publish_lag_seconds{{server="{url.replace("solar@", "")}",station="Test"}} 300.0' in metrics


@pytest.mark.long
def test_the_command_outlasts_an_outage_and_a_kill(url, postgres):
    bench = heater().run(3600)
    with subprocess.Popen([*DAQ, "publish", url, "--every", "50ms"], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "Publishing to" in process.stderr.readline()
            assert "already sending" in daq("publish", url, "--once", status=1).stderr
            postgres.stop()
            assert "tried again" in process.stderr.readline()
            bench.run(3600)
            postgres.start()
            assert any("works again" in line for line in process.stderr)
            assert_equal(url)
            bench.run(3600)
        finally:
            process.kill()
    daq("publish", url, "--once")
    assert_equal(url)


def test_no_password_reaches_a_message_or_the_server(url, monkeypatch):
    bench = heater()
    bench.tables["alarms"] = {"notify": ["json://me:h00k@127.0.0.1:9"], "frost": -50, "low_disk": 0}
    bench.run(1200)
    daq("publish", url, "--once")
    monkeypatch.delenv("PGPASSWORD")
    for bad, status in ((url.replace("@", ":wr0ng@"), 1), (f"{url}?password=wr0ng", 1), ("postgresql://a:wr0ng%@[", 2)):
        assert "wr0ng" not in daq("publish", bad, "--once", status=status).output
    assert "wr0ng" not in daq("service", "--print", "--publish", url.replace("@", ":wr0ng@"), status=2).output
    assert "h00k" not in str(ask(url.replace("@", f":{Postgres.PASSWORD}@"), "SELECT * FROM daq.station"))


@pytest.mark.long
def test_compare_report_and_the_page_read_a_real_month_from_the_server(url, graz):
    for suffix in (".toml", ".db"):
        shutil.copy(graz.with_suffix(suffix), f"station{suffix}")
    assert "daq publish" in daq("export", "--server", url, status=2).stderr
    daq("publish", url, "--once")
    week = ("--from", "2017-05-25")
    assert daq("compare", "--json", "--server", url, *week).stdout == daq("compare", "--json", *week).stdout
    daq("report", "--server", url, "--from", "2017-05-28", "--to", "2017-05-28", "-o", "report.html")
    assert f"{1954.9 * 3.6:.0f}" in Path("report.html").read_text()
    clock = ManualClock(at(NOON))
    from_server = Page(list(stations_on(url).values()), clock).app.test_client()
    from_file = Page([load_station(Path("station.toml"))], clock).app.test_client()
    for days in (1, 31):
        assert from_server.get(f"/api/0/charts?days={days}").json == from_file.get(f"/api/0/charts?days={days}").json
    summaries = [page.get("/api/0/summary?days=7").json["channels"] for page in (from_server, from_file)]
    for extreme in ("lowest", "highest"):
        of_server, of_file = ({name: one[extreme] for name, one in summary.items()} for summary in summaries)
        assert of_server == of_file
    assert from_server.get("/api/0/findings?days=31").json == from_file.get("/api/0/findings?days=31").json
    assert "not published" in daq("export", "--server", url, "--every", "sample", status=2).stderr


def test_events_that_were_redated_are_sent_again(url):
    bench = heater().run(3600)
    daq("note", "First")
    with connect(Path("station.db"), url) as publisher:
        list(publisher.publish(0))
        sql("UPDATE events SET time = time + 7200")  # as when the clock is set
        bench.run(1200)
        list(publisher.publish(0))
    assert_equal(url)


def test_a_publisher_stops_when_a_copy_of_its_station_has_taken_its_place(url):
    heater().run(3600)
    Path("other").mkdir()
    with connect(Path("station.db"), url) as publisher:
        with chdir("other"):
            heater(tank=50).run(3600)
            daq("publish", url, "--once", "--replace")
        with pytest.raises(PassingError, match="Another copy"):
            list(publisher.publish(0))
    with chdir("other"):
        assert_equal(url)


def test_a_sign_in_that_the_server_never_committed_does_not_make_a_new_station(url, monkeypatch):
    def lose_the_link(*_):
        raise psycopg.OperationalError("lost")

    heater().run(3600)
    daq("publish", url, "--once")
    with monkeypatch.context() as patch:
        patch.setattr("daq.store.server_copy.update_station", lose_the_link)
        daq("publish", url, "--once", status=1)
    daq("publish", url, "--once")
    assert ask(url, "SELECT name FROM daq.stations") == [("Test",)]


def test_every_and_for_set_the_pace_of_the_command(url, monkeypatch):
    pauses = []

    def pause(repeater, seconds):
        pauses.append(seconds)
        repeater.stop()

    heater().run(3600)
    daq("publish", url, "--every", "1h", "--for", "10ms")  # ends, though the first pause would be long
    assert_equal(url)
    monkeypatch.setattr(Repeater, "pause", pause)
    daq("publish", url, "--every", "7min")
    assert pauses == [420]


def test_the_server_judges_each_span_by_its_own_version(url):
    heater("2026-06-30T06:00+03:00").run(18 * 3600)
    publish(url)
    [first] = heat(url)
    bench = heater("2026-07-01T06:00+03:00")
    bench.tables["collectors"] = {"rig": HEATER | {"water_mass": 720}}
    bench.site["timezone"] = "+05:00"
    bench.run(10 * 3600)
    daq("note", "bird", "--mask", "air", "--from", "2026-06-30T07:00", "--to", "2026-06-30T07:20")
    publish(url)
    assert_equal(url)
    assert heat(url)[0] == pytest.approx(first, rel=0.01)
    assert heat(url, "rig")
    daq("recompute")
    publish(url)
    assert_equal(url)


def test_undo_and_rename_reach_the_server(url):
    def rename_tank():
        describe(channels=top, collectors={"roof": HEATER | {"tank": ["top"]}})
        daq("rename", "tank", "top")

    def rename_collector():
        describe(channels=top, collectors={"east": HEATER | {"tank": ["top"]}})
        daq("rename", "roof", "east")

    top = {name.replace("tank", "top"): kind for name, kind in HEATER_CHANNELS.items()}
    describe()
    add_day(1)
    for change in (
        lambda: add_day(2),
        lambda: add_day(1, "--replace", warmer=5),
        lambda: daq("undo", "last", "--yes"),
        rename_tank,
        rename_collector,
        lambda: daq("undo", "last", "--yes"),
    ):
        change()
        assert "holds more" not in publish(url)
        assert_equal(url)
    assert len(readings(url)) == 72
    assert len(heat(url, "east")) == 1


# A server of format 1. The dump is what `pg_dump --inserts` made of one to which that release had sent its station.


@pytest.fixture
def old_url(url):
    unpack(FOLDER / "1")
    with psycopg.connect(url) as link:
        link.execute(gzip.decompress((FOLDER / "1/server.sql.gz").read_bytes()))
    return url


def layout(url):
    query = """SELECT table_schema, table_name, ordinal_position, column_name, data_type FROM information_schema.columns
        WHERE table_schema IN ('daq', 'daq_station', 'public') ORDER BY 1, 2, 3"""
    return ask(url, query)


def test_an_older_server_is_read_as_it_is(old_url):
    assert export("--every", "day", "--server", old_url).equals(export("--every", "day"))
    assert ask(old_url, "SELECT version FROM daq.server") == [(1,)]


def test_an_older_server_is_upgraded_to_equal_a_new_one(old_url):
    daq("recompute")
    daq("publish", old_url, "--once", "--replace")
    assert_equal(old_url, "Gîza")
    upgraded = layout(old_url)
    with psycopg.connect(old_url) as link:
        link.execute("DROP SCHEMA daq, daq_station CASCADE")
    daq("publish", old_url, "--once")
    assert upgraded == layout(old_url)


def test_an_upgrade_that_fails_halfway_leaves_the_server_as_it_was(old_url):
    with psycopg.connect(old_url) as link:
        link.execute("ALTER TABLE daq.collector_days ADD COLUMN night_loss TEXT")
    before = layout(old_url)
    daq("publish", old_url, "--once", status=1)
    assert layout(old_url) == before


def as_that_release_left_it(url):
    """Give the station the server's token."""
    [(server, token)] = ask(url, "SELECT v.id, s.token FROM daq.server AS v, daq.stations AS s")
    sql("INSERT OR REPLACE INTO publications VALUES (?, '', '', ?, NULL)", server, token)


def test_a_station_goes_on_after_an_upgrade_that_was_killed_halfway(old_url):
    as_that_release_left_it(old_url)
    before = layout(old_url), readings(old_url, "Gîza")
    is_waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
    with psycopg.connect(old_url) as link:
        link.execute("SELECT FROM daq.stations")  # the upgrade alters it late, and so waits there
        with subprocess.Popen([*DAQ, "publish", old_url, "--once"]) as process:
            while not ask(old_url, is_waiting):
                assert process.poll() is None
            process.kill()
    assert (layout(old_url), readings(old_url, "Gîza")) == before
    assert "holds more" not in publish(old_url)
    assert names(old_url) == ["Gîza"]
    assert readings(old_url, "Gîza") == before[1]
    assert_equal(old_url, "Gîza")


def test_an_older_server_keeps_what_a_backup_with_its_token_lacks(old_url):
    as_that_release_left_it(old_url)
    before = readings(old_url, "Gîza")
    [(hour,)] = sql("SELECT max((time - 1) / 3600) FROM records")
    sql("DELETE FROM records WHERE time > ?", hour * 3600)
    sql("DELETE FROM touched WHERE hour >= ?", hour)
    assert "holds more" in publish(old_url)
    assert readings(old_url, "Gîza") == before


def test_a_station_is_published_while_its_older_daemon_runs(old_url):
    sql("UPDATE touched SET stamp = 1")
    with daemon_lock(Path("station.db")):
        daq("publish", old_url, "--once", "--replace")
        assert_equal(old_url, "Gîza")
    assert sql("PRAGMA user_version") == [(1,)]
