"""Editing the station file while the daemon runs, and the event log."""

import io
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.daemon.support import NOON, counter, counting, station_on, systemd, wait_for_scans
from tests.instant import PtyServer
from tests.support import DAQ, Bench, alarms, at, daq, events, export, samples


def edit(old, new):
    text = Path("station.toml").read_text()
    assert old in text
    Path("station.toml").write_text(text.replace(old, new))


def test_an_edit_is_taken_in_without_missing_a_scan_and_is_logged():
    with Bench(NOON, {"x": "other", "y": "other"}, {"x": 1, "y": 2}).running() as bench:
        bench.scan_for(30)
        edit("[channels.y", "[channels.z")
        edit("[channels.x]", "[channels.x]\nsensor = { type = 'linear', gain = 10 }")
        bench.scan_for(30)
    rows = samples()
    assert rows.x.tolist() == [1] * 32 + [10] * 28
    assert rows.y.count() == 31
    assert rows.z.count() == 29
    assert "channels.x.sensor.gain = 10" in events("station-file")[0]
    assert export("--stats").x_count.tolist() == [60]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("latitude", "latitud", '"latitude"'),
        ("[station]", "[station", "TOML"),
        ("name =", "database = 'b.db'\nname =", "restart"),
    ],
)
def test_a_bad_edit_leaves_the_running_file_in_force(old, new, why):
    with counter().running() as bench:
        edit(old, new)
        bench.scan_for(10)
        edit(new, old)
        assert alarms() == ["station-file"]
        bench.scan_for(10)
        assert alarms() == []
    assert len(events("alarm")) == 1
    assert why in events("alarm")[0]
    assert samples().x.count() == 20


def test_a_running_process_reloads_on_sighup_keeps_its_port_and_logs_for_the_journal(monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    with PtyServer([device := counting()]) as bus, PtyServer([counting()]) as other, systemd(monkeypatch) as listener:
        station_on(x={"port": bus.port})
        with subprocess.Popen([*DAQ, "run"], stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_for_scans(listener, 3)
                station_on(x={"port": bus.port, "timeout": "4s"}, y={"port": other.port})
                process.send_signal(signal.SIGHUP)
                while not listener.recv(999).startswith(b"READY=1\nSTATUS=Recording 2"):
                    pass
                assert [listener.recv(999) for _ in range(4)] == [b"WATCHDOG=1"] * 4
            finally:
                process.terminate()
            log = process.communicate()[1].splitlines()
    rows = samples()
    assert rows.x.dropna().tolist() == list(range(1, device.requests + 1))
    assert rows.y.count() >= 3
    assert set(np.diff([round(at(time) * 10) for time in rows.time])) == {1}
    assert all(line[:3] in ("<4>", "<6>") for line in log)
    assert len(log) < 8


def test_each_gap_has_its_reason_in_the_exported_event_log():
    bench = counter().run(5)
    bench.clock.advance(600)
    with bench.running():
        bench.scan_for(1)
        bench.clock.advance(300)
        bench.scan_for(1)
    log = pd.read_csv(io.StringIO(daq("events", "--kind", "gap", "--format", "csv").stdout))
    assert [(at(row.time) - at(NOON), at(row.until) - at(NOON)) for row in log.itertuples()] == [(5, 605), (607, 906)]
    assert "was stopped" in log.message[0]
    assert "stood still" in log.message[1]
