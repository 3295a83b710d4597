"""Each option of `daq run`, `status`, `demo` and `simulate`, by its effect."""

import gc
import os
import pty
import subprocess
from pathlib import Path
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest

from daq.daemon.daemon import Daemon
from tests.cli.support import page_url, started
from tests.servers import free_port
from tests.support import DAQ, channels_of, daq, export, write_station


def test_the_daemon_runs_for_its_time_with_pythons_short_collections(monkeypatch):
    calls = []
    monkeypatch.setattr(Daemon, "run", lambda _, seconds: calls.append((seconds, gc.get_threshold())))
    write_station()
    usual = gc.get_threshold()
    daq("run", "--for", "2h")
    [(seconds, thresholds)] = calls
    assert seconds == 7200
    assert thresholds == usual


def test_status_ends_after_one_screen_even_on_a_terminal():
    write_station()
    screen, terminal = pty.openpty()
    try:
        subprocess.run([*DAQ, "status", "--once"], stdout=terminal, check=True, timeout=60)
        assert b"Test" in os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)


def test_the_live_console_follows_an_edit(monkeypatch):
    shown = []

    def watch(_, reader, kwh):
        os.utime(write_station(channels=channels_of(top="temperature")), (0, 0))  # the edit has long settled
        shown.extend(reader.read().channels)

    monkeypatch.setattr("daq.views.console.watch", watch)
    monkeypatch.setattr("daq.cli.running.sys", SimpleNamespace(stdout=SimpleNamespace(isatty=lambda: True)))
    write_station(channels=channels_of(tank="temperature"))
    daq("status")
    assert shown == ["top"]


@pytest.mark.long
def test_the_demo_keeps_its_files_and_serves_its_page_on_the_chosen_port():
    port = free_port()
    with started("demo", "--dir", "kept", "--web", "--port", port) as process:
        url = page_url(process)
        assert url == f"http://127.0.0.1:{port}/"
        with build_opener(ProxyHandler({})).open(f"{url}metrics", timeout=60) as reply:
            assert b"solardaq_value" in reply.read()
    [file] = Path("kept").glob("*.toml")
    assert export("--config", file).ghi.max() > 100
    assert "is not empty" in daq("demo", "--dir", "kept", status=2).stderr


@pytest.fixture
def _one_thermometer():
    """A station whose port is never opened: only the copy that `daq simulate` writes is polled."""
    devices = {"box": {"driver": "modbus", "port": f"tcp://127.0.0.1:{free_port()}", "timeout": "1s"}}
    channels = {"air": {"device": "box", "input": {"register": 0, "type": "float32"}, "quantity": "temp_air"}}
    write_station(site={"sample_interval": "2s"}, devices=devices, channels=channels)


@pytest.mark.usefixtures("_one_thermometer")
def test_simulate_writes_its_copy_to_the_chosen_folder_and_ends_in_time():
    copy = Path(daq("simulate", "--dir", "elsewhere", "--for", "10ms").stdout.strip())
    assert copy.exists()
    assert copy.parent.name == "elsewhere"


@pytest.mark.usefixtures("_one_thermometer")
def test_simulate_plays_a_recording():
    Path("past.csv").write_text("time,air\n2025-03-11T00:00Z,-37.25\n2025-03-12T00:00Z,-37.25\n")
    with started("simulate", "--replay", "past.csv") as process:
        copy = process.stdout.readline().strip()
        assert "-37.25" in daq("check", "--config", copy).stdout


@pytest.mark.usefixtures("_one_thermometer")
def test_simulate_gives_a_device_its_fault():
    with started("simulate", "--fault", "silent:box") as process:
        copy = process.stdout.readline().strip()
        assert "No reply" in daq("check", "--config", copy).stdout
