"""A database that is locked, full or damaged; backups; and a driver that hangs."""

import json
import logging
import resource
import shutil
import sqlite3
import subprocess
import threading
from collections import namedtuple
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from pytest import approx

from daq.common.clock import SystemClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.modbus.driver import ModbusDriver
from tests.daemon.support import NOON, counter, counting, station_on
from tests.instant import TcpServer
from tests.support import CMP3, DAQ, ROOT, Bench, alarms, at, bulk, daq, events, export, samples, sql


@pytest.fixture(autouse=True)
def _short_write_timeout(monkeypatch):
    monkeypatch.setattr("daq.recording.database_handle.WRITE_TIMEOUT_S", 0.005)


@contextmanager
def disk_full():
    """No file of this process may grow."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def spoil(page):
    with Path("station.db").open("r+b") as file:
        file.seek(page * 4096)
        file.write(b"\xa5" * 4096)


def page_of(table):
    return sql("SELECT rootpage - 1 FROM sqlite_master WHERE name = ?", table)[0][0]


def test_fault_25_a_long_reader_holds_nothing_up_and_a_lock_at_the_start_is_waited_out():
    bench = counter().run(10)
    with closing(sqlite3.connect("station.db", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with bench.running():
            bench.scan_for(40)
            other.execute("ROLLBACK")
            other.execute("BEGIN")
            other.execute("SELECT * FROM readings").fetchall()
            bench.scan_for(20)
            assert samples().x.tolist() == list(range(1, 71))
    assert [message[:6] for message in events("alarm")] == ["Alarm:"]
    assert "locked" in events("storage")[0]


@pytest.mark.parametrize("table", [None, "sample_blocks", "records"], ids=["header", "samples", "records"])
def test_fault_26_a_damaged_file_is_kept_and_recording_goes_on_by_the_last_calibration(table):
    bench = Bench(NOON, {"ghi": {"quantity": "ghi", "sensor": CMP3, "raw_unit": "mV"}}, {"ghi": 7.1}, bulk()).run(3700)
    daq("calibrate", "ghi", "--from", "2026-06-21", "--sensitivity", 10)
    spoil(page_of(table) if table else 0)
    damaged = Path("station.db").read_bytes()
    assert "is damaged" in daq("backup", "copy.db", status=1).stderr
    bench.run(120)
    [kept] = Path().glob("station.damaged-*.db")
    assert kept.read_bytes() == damaged
    assert not Path("copy.db").exists()
    assert export().ghi.tolist() == [710 if table else 500] * 2
    assert alarms() == [f"database-damaged {kept}"]
    kept.unlink()
    bench.run(120)
    assert alarms() == []


def test_fault_26_a_large_file_is_verified_beside_the_scans_after_a_power_cut(monkeypatch):
    monkeypatch.setattr("daq.recording.database_handle.VERIFY_AT_ONCE_BYTES", 0)
    bench = counter().run(5)
    sql("CREATE TABLE unread (x)")
    sql("UPDATE station SET is_open = 1")
    spoil(page_of("unread"))
    bench.run(5)
    assert len(list(Path().glob("*.damaged-*.db"))) == 1
    assert samples().x.iloc[-1] == 10


def test_a_database_that_is_deleted_under_the_daemon_is_made_anew():
    with counter().running() as bench:
        bench.scan_for(2)
        for file in Path().glob("station.db*"):
            file.unlink()
        bench.scan_for(20)
    assert samples().x.iloc[-1] == 22
    assert "moved or replaced" in events("storage")[0]


def test_fault_27_with_the_disk_full_a_bounded_buffer_keeps_the_newest_and_losses_are_counted(monkeypatch, caplog):
    monkeypatch.setattr("daq.recording.backlog.CAPACITY_BYTES", 50 * 259)
    with counter().running() as bench:
        bench.scan_for(10)
        with disk_full():
            bench.scan_for(79)
        bench.scan_for(31)
    assert samples().x.tolist() == [*range(1, 11), *range(41, 121)]
    [(first, last, message)] = sql("SELECT time, until, message FROM events WHERE kind = 'gap'")
    assert first - at(NOON) == 11
    assert last - at(NOON) == 40
    assert message[:18] == "30 scans were lost"
    assert sum(record.levelno == logging.ERROR for record in caplog.records) == 1


def test_fault_27_a_log_that_cannot_be_written_stops_nothing():
    station_on(x={"port": "no-such-port"})
    with Path("/dev/full").open("w") as full:
        subprocess.run([*DAQ, "run", "--for", "10ms"], stderr=full, check=False)
    assert events("stop") == ["Station stopped."]


def test_fault_27_low_space_and_a_growing_log_raise_alarms_and_the_log_shrinks_again(monkeypatch):
    monkeypatch.setattr("daq.alarms.conditions._LARGEST_LOG_MB", 0.1)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1e8))
    with counter(sample_interval="10s").running() as bench, closing(sqlite3.connect("station.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM readings").fetchall()
        bench.scan_for(700)
        sql("CREATE TABLE ballast AS SELECT zeroblob(9500000)")
        assert alarms() == ["low-disk", "storage log"]
        assert Path("station.db-wal").stat().st_size > 9e6
        reader.rollback()
        bench.scan_for(60)
        assert Path("station.db-wal").stat().st_size < 9e6


def test_fault_27_a_day_of_failure_is_logged_once(caplog):
    with counter(**bulk("10min", "10min")).running() as bench:
        bench.scan_for(600)
        caplog.clear()
        bench.server.stop()
        bench.scan_for(86400)
    assert [record.message[:21] for record in caplog.records if record.levelno > logging.INFO] == [
        "Device box is offline"
    ]


def test_fault_28_a_read_that_never_returns_is_named_and_keeps_nothing_from_stopping(monkeypatch):
    never = threading.Event()
    polled = threading.Semaphore(0)
    real_poll = ModbusDriver.poll

    def poll(driver, timeout):
        if driver.settings.address == 2:
            never.wait()
        polled.release()
        return real_poll(driver, timeout)

    monkeypatch.setattr("daq.daemon.watchdog._HUNG_AFTER_S", 0.3)
    monkeypatch.setattr("daq.daemon.watchdog._HUNG_AFTER_TIMEOUTS", 0)
    monkeypatch.setattr("daq.acquire.scheduler._STOP_TIMEOUT_S", 0.3)
    monkeypatch.setattr(ModbusDriver, "poll", poll)
    with TcpServer([counting(tcp=True)]) as bus, TcpServer([]) as other:
        file = station_on(x={"port": bus.port}, y={"port": other.port, "address": 2})
        with Daemon(load_station(file), SystemClock()) as daemon:
            thread = threading.Thread(target=daemon.run)
            thread.start()
            assert all(polled.acquire(timeout=30) for _ in range(10))
            daemon.stop()
            thread.join()
    assert any("Device y hangs" in message for message in events("device-offline"))
    assert samples().x.count() >= 9


def test_fault_29_the_status_shows_memory_and_the_unit_limits_it():
    with counter().running() as bench:
        bench.scan_for(1)
        assert 30 < json.loads(daq("status", "--json").stdout)["memory_mib"] < 4000
    unit = (ROOT / "systemd/solardaq.service").read_text()
    assert "MemoryMax=" in unit
    assert "Restart=always" in unit


def test_a_bug_in_the_predictions_costs_no_sample(monkeypatch):
    with counter().running() as bench:
        bench.scan_for(30)
        with monkeypatch.context() as patch:
            patch.setattr("daq.prediction.predictor.Predictor.advance", lambda *_: 1 / 0)
            bench.scan_for(90)
    assert export("--stats").x_count.tolist() == [60, 60]


def test_a_backup_beside_the_daemon_restores_by_the_manuals_steps():
    with counter().running() as bench:
        bench.scan_for(130)
        daq("backup", "backup.db")
        before = samples()
        bench.scan_for(10)
    assert sorted(path.name for path in Path().glob("*backup*")) == ["backup.db"]
    spoil(0)
    steps = (ROOT / "docs/backups.md").read_text().partition("## Restoring")[2].split("```")[1].splitlines()[1:]
    [step] = [line for line in steps if "systemctl" not in line]
    daq(*step.split()[1:])
    assert samples().equals(before)
    bench.run(40)
    assert export("--stats").x_count.tolist() == [60, 60, 50]
    assert "own file" in daq("backup", "station.db", status=2).stderr


def test_old_samples_are_thinned_out_and_their_records_can_still_be_recalibrated():
    site = bulk("30min", "1h") | {"keep_samples": "2d", "timezone": "Asia/Kolkata"}
    Bench("2026-06-21T00:00+05:30", {"x": "other"}, {"x": lambda now: now // 1800 % 7}, site).run(3 * 86400)
    before = export().x
    assert len(before) == 72
    assert samples().time[0] == "2026-06-21T23:00:00+05:30"
    daq("calibrate", "x", "--from", "2026-06-20", "--gain", 2)
    assert export().x.tolist() == approx((2 * before).tolist())


@pytest.mark.parametrize(("site", "first_day"), [({}, "2026-06-21"), ({"keep_samples": "3d"}, "2026-06-23")])
@pytest.mark.long
def test_samples_are_kept_for_keep_samples_or_else_for_ever(site, first_day):
    counter(**bulk("1h", "1h") | site).run(5 * 86400)
    assert samples().time[0][:10] == first_day


def test_on_a_full_disk_the_data_can_still_be_exported():
    counter().run(60)
    with disk_full():
        assert export().x.tolist() == [30.5]
