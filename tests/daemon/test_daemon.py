"""The daemon on a manual clock."""

import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.modbus.driver import ModbusDriver
from drivers.simulators.dcon import DconModule
from drivers.simulators.modbus import ModbusDevice
from tests.daemon.support import NOON, WORD, counter
from tests.instant import PtyServer, TcpServer
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk, daq, export, sql, write_station


@pytest.mark.parametrize(("sample", "record", "count"), [("100ms", "1s", 10), ("1s", "10s", 10), ("5min", "1h", 12)])
def test_a_record_summarises_the_samples_up_to_its_stamp(sample, record, count):
    bench = counter(sample_interval=sample, record_interval=record)
    with bench.running():
        seconds = bench.station.site.record_interval
        bench.scan_for(seconds)
    values = np.arange(1, count + 1) * seconds / count
    [row] = sql("SELECT time, duration, value, minimum, maximum, std, count, flags FROM readings")
    assert row == approx(
        (at(NOON) + seconds, seconds, values.mean(), values[0], seconds, values.std(), count, 0), abs=1e-5
    )


def test_hourly_records_follow_a_zone_with_a_quarter_hour_offset():
    counter("2026-06-21T12:00+05:45", timezone="Asia/Kathmandu", **bulk("10min", "1h")).run(7200)
    assert export().time.tolist() == ["2026-06-21T13:00:00+05:45", "2026-06-21T14:00:00+05:45"]


def test_a_restart_in_mid_interval_carries_the_record_on():
    bench = counter().run(20)
    assert export("--stats")[["x", "x_count", "x_flags"]].to_numpy().tolist() == [[10.5, 20, "partial unfinished"]]
    bench.clock.advance(10)
    bench.run(30)
    assert sql("SELECT value, count, flags FROM readings") == [(approx((210 + 1365) / 50), 50, 0)]


def test_a_restart_changes_none_of_the_days_totals():
    signals = {
        "poa": lambda now: 700 + now % 7,
        "tank": lambda now: 20 + (now - at("2026-06-21T09:00+03:00")) / 600,
        "air": 25,
    }
    results = []
    for stretches in ([7200], [1230, 2400, 3570]):
        Path("station.db").unlink(missing_ok=True)
        bench = Bench("2026-06-21T09:00+03:00", HEATER_CHANNELS, signals, bulk("30s"), collectors={"roof": HEATER})
        for seconds in stretches:
            bench.run(seconds)
        results.append([export("--every", every).drop(columns="time").to_numpy() for every in ("day", "record")])
    for straight, restarted in zip(*results, strict=True):
        assert restarted == approx(straight, nan_ok=True)
    assert export("--every", "day").roof_q[0] == approx(360 * 4186e-6 * 119 / 10, rel=1e-4)


def test_fault_22_a_change_of_record_interval_counts_no_time_twice():
    Bench(NOON, {"ghi": "ghi"}, {"ghi": 500}, bulk("10s", "1min")).run(130)
    Bench("2026-06-21T12:02:10+03:00", {"ghi": "ghi"}, {"ghi": 500}, bulk("10s", "5min")).run(470)
    assert export("--stats").duration.tolist() == [60, 60, 180, 300]
    assert export("--every", "day").ghi_sum[0] == approx(0.3)


def test_a_station_that_was_off_for_years_starts_where_it_is():
    counter().run(30)
    counter("2031-02-03T12:00+02:00").run(60)
    rows = export("--stats")
    assert rows.x_count.tolist() == [30, 60]
    assert rows.ghi_clear.gt(500).all()


def test_fault_04_a_silent_device_costs_only_its_own_readings_and_returns_unaided():
    module = DconModule({0: (0x10, lambda: 40)})
    sensor = ModbusDevice(2, words={0: 7})
    clock = ManualClock(at(NOON))
    with PtyServer([module, sensor]) as bus:
        devices = {
            "module": {"driver": "dcon", "port": bus.port, "timeout": "150ms"},
            "sensor": {"driver": "modbus", "port": bus.port, "address": 2, "baudrate": 19200, "timeout": "5s"},
        }
        channels = {
            "t": {"device": "module", "input": 0, "quantity": "temperature"},
            "x": {"device": "sensor", "input": WORD, "quantity": "other"},
        }
        with Daemon(load_station(write_station(devices=devices, channels=channels)), clock) as daemon:
            for is_powered, seconds in ((False, 4), (True, 6), (False, 10), (True, 10)):
                module.powered = is_powered
                for _ in range(seconds):
                    clock.advance(1)
                    daemon.run_due()
    rows = export("--every", "sample", "--stats")
    assert rows.x.tolist() == [7] * 30
    assert rows.t[5:10].eq(40).all()
    assert rows.t[24:].eq(40).all()
    assert set(rows.t_flags[rows.t.isna()]) == {"no-reply"}
    assert rows.t[10:20].isna().all()
    states = sql("SELECT kind FROM events WHERE subject = 'module'")
    assert [kind for (kind,) in states] == ["device-offline", "device-ok"] * 2


def test_fault_06_a_port_that_is_missing_at_the_start_is_picked_up():
    clock = ManualClock(at(NOON))
    devices = {"box": {"driver": "modbus", "port": "later", "timeout": "5s"}}
    file = write_station(devices=devices, channels={"x": {"device": "box", "input": WORD, "quantity": "other"}})
    with Daemon(load_station(file), clock) as daemon:
        clock.advance(1)
        daemon.run_due()
        with PtyServer([ModbusDevice(words={0: 7})], Path("later")):
            clock.advance(1)
            daemon.run_due()
    assert export("--every", "sample", "--stats").fillna({"x": 0}).to_numpy()[:, 1:].tolist() == [
        [0, "no-link"],
        [7, ""],
    ]


def test_each_device_keeps_its_own_interval():
    clock = ManualClock(at(NOON) + 0.4)
    with TcpServer([ModbusDevice(n, words={0: n}, tcp=True) for n in (1, 2)]) as bus:
        devices = {f"d{n}": {"driver": "modbus", "port": bus.port, "address": n, "interval": n * 2} for n in (1, 2)}
        channels = {f"x{n}": {"device": f"d{n}", "input": WORD, "quantity": "other"} for n in (1, 2)}
        with Daemon(load_station(write_station(devices=devices, channels=channels)), clock) as daemon:
            for _ in range(8):
                clock.advance(1)
                daemon.run_due()
    rows = export("--every", "sample")
    assert [time[17:19] for time in rows.time] == ["02", "04", "06", "08"]
    assert rows.x2.notna().tolist() == [False, True, False, True]


def test_a_missed_scan_is_stored_with_its_reason():
    with counter().running() as bench:
        bench.scan_for(1)
        bench.clock.advance(2)
        bench.scan_for(1)
    assert export("--every", "sample", "--stats").x_flags.tolist() == ["", "skipped", "skipped", ""]


def test_fault_08_a_bug_in_a_driver_is_not_called_a_dead_device(monkeypatch):
    monkeypatch.setattr(ModbusDriver, "poll", lambda *_: 1 / 0)
    counter().run(2)
    assert set(export("--every", "sample", "--stats").x_flags) == {"driver-error"}
    assert "bug in the software" in sql("SELECT message FROM devices")[0][0]


def test_fault_17_a_clock_that_steps_back_overwrites_nothing():
    with counter().running() as bench:
        bench.scan_for(90)
        bench.clock.step(-60)
        bench.signals["x"] = -1
        bench.daemon.run_due()
        bench.scan_for(150)
    assert len(export("--every", "sample")) == 240
    assert export().x[[0, 2]].tolist() == [30.5, -1]
    assert sql("SELECT message FROM events WHERE kind = 'clock-step'") == [("The clock stepped back by 60.0 s.",)]


def test_fault_25_scans_wait_in_memory_while_another_program_holds_the_database(monkeypatch):
    monkeypatch.setattr("daq.recording.database_handle.WRITE_TIMEOUT_S", 0.01)
    with counter().running() as bench, closing(sqlite3.connect("station.db")) as other:
        bench.scan_for(50)
        other.execute("BEGIN IMMEDIATE")
        bench.scan_for(20)
        other.rollback()
        bench.scan_for(50)
    assert sql("SELECT value, count FROM readings") == [(30.5, 60), (90.5, 60)]


def test_commit_interval_holds_scans_back():
    with counter(commit_interval="10s").running() as bench:
        bench.scan_for(15)
        assert sql("SELECT count(*) FROM scans") == [(11,)]
    assert sql("SELECT count(*) FROM scans") == [(15,)]


def test_by_default_each_scan_is_committed_at_once():
    with counter().running() as bench:
        bench.scan_for(3)
        assert sql("SELECT count(*) FROM scans") == [(3,)]


def test_a_device_that_goes_offline_does_not_wait_for_the_commit_interval():
    with counter(commit_interval="1h").running() as bench:
        bench.scan_for(2)
        bench.server.stop()
        bench.scan_for(3)
        assert sql("SELECT state FROM devices") == [("offline",)]


def test_fault_07_a_second_daemon_is_refused():
    with counter().running():
        assert "Another daemon is already running" in daq("run", status=1).stderr
    daq("export")


def test_fault_07_a_port_that_another_station_holds_is_refused():
    with PtyServer([]) as bus:
        tables = {
            "devices": {"box": {"driver": "modbus", "port": bus.port}},
            "channels": {"x": {"device": "box", "input": WORD, "quantity": "other"}},
        }
        write_station(**tables)
        with Daemon(load_station(write_station("other.toml", **tables)), ManualClock(0)):
            for command in ("run", "check"):
                assert "in use by another program" in daq(command, status=1).stderr


def test_a_record_of_a_few_seconds_does_not_count_as_a_whole_hour():
    Bench(NOON, {"ghi": "ghi"}, {"ghi": 1000}, {"record_interval": "1h"}).run(10)
    day = export("--every", "day").iloc[0]
    assert day.ghi == approx(1000, abs=1e-6)
    assert day.ghi_sum == approx(0.01, abs=1e-6)
    assert day.ghi_coverage == approx(10 / 86400, abs=1e-6)
    assert not math.isnan(day.ghi_clear_sum)
