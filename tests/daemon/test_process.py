"""The daemon as a process, on the real clock. The tests wait for its notifications, never for a set time."""

import json
import signal
import subprocess
import threading

import numpy as np
import pandas as pd
import pytest

from daq.common.clock import SystemClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.simulators.servers import Instrument
from tests.daemon.support import counting, station_on, systemd, wait_for_scans
from tests.instant import PtyServer, TcpServer
from tests.support import DAQ, daq, export, sql


def test_sigterm_loses_nothing_and_systemd_is_told(monkeypatch):
    with PtyServer([device := counting()]) as bus, systemd(monkeypatch) as listener:
        station_on({"commit_interval": "1h"}, x={"port": bus.port})
        with subprocess.Popen([*DAQ, "run"], stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_for_scans(listener, 15)
                assert json.loads(daq("status", "--json").stdout)["running"]
            finally:
                process.send_signal(signal.SIGTERM)
            while listener.recv(999) != b"STOPPING=1":
                pass
            assert "Station stopped." in process.communicate()[1]
    assert process.returncode == 0
    rows = export("--every", "sample")
    assert rows.x.dropna().tolist() == list(range(1, device.requests + 1))
    assert sql("SELECT sum(count) FROM readings") == [(device.requests,)]
    milliseconds = pd.to_datetime(rows.time).dt.as_unit("ms").astype(int)
    assert set(milliseconds % 100) == {0}
    assert set(np.diff(milliseconds)) == {100}
    assert not json.loads(daq("status", "--json").stdout)["running"]


def test_after_sigkill_the_committed_scans_become_records(monkeypatch):
    with TcpServer([counting(tcp=True)]) as bus, systemd(monkeypatch) as listener:
        station_on({"record_interval": "1h"}, x={"port": bus.port})
        with subprocess.Popen([*DAQ, "run"]) as process:
            try:
                wait_for_scans(listener, 5)
            finally:
                process.kill()
        monkeypatch.delenv("NOTIFY_SOCKET")
        assert export("--every", "sample").x.count() >= 5
        subprocess.run([*DAQ, "run", "--for", "300ms"], check=True)
    assert sql("SELECT sum(count) FROM readings") == [(export("--every", "sample").x.count(),)]


class Hanging(Instrument):
    def __init__(self):
        self.release = threading.Event()

    def answer(self, heard):
        self.release.wait(60)
        return b""


def test_fault_28_a_stuck_port_starves_the_watchdog_and_holds_up_no_other(monkeypatch):
    polled = threading.Semaphore(0)
    device = counting(on_poll=polled.release)
    stuck = Hanging()
    with PtyServer([device]) as bus, systemd(monkeypatch) as listener:
        with TcpServer([stuck]) as other:
            file = station_on(x={"port": bus.port}, y={"port": other.port, "timeout": "60s"})
            daemon = Daemon(load_station(file), SystemClock()).__enter__()
            thread = threading.Thread(target=daemon.run)
            thread.start()
            try:
                assert all(polled.acquire(timeout=30) for _ in range(10))
                assert listener.recv(999).startswith(b"READY=1")
                listener.setblocking(False)
                with pytest.raises(BlockingIOError):
                    listener.recv(999)
            finally:
                daemon.stop()
                stuck.release.set()
        thread.join()
        daemon.__exit__()
    assert export("--every", "sample").x.count() >= 10


def test_a_slow_station_asks_systemd_for_a_longer_watchdog(monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "90000000")
    with TcpServer([]) as bus, systemd(monkeypatch) as listener:
        station_on({"sample_interval": "5min", "record_interval": "5min"}, x={"port": bus.port})
        subprocess.run([*DAQ, "run", "--for", "10ms"], check=True)
        assert b"WATCHDOG_USEC=690000000" in listener.recv(999)
