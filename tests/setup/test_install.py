"""The product as it is installed: the package, the demo, and the systemd unit."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DAQ, ROOT, daq, write_station

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_the_demo_runs_when_installed_outside_the_checkout(source, program):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, ROOT], check=True)
        [package], arguments = Path().glob("solardaq-*.whl"), []
    elif (ROOT / ".git").exists() and program("git"):
        package, arguments = f"git+{ROOT.as_uri()}", ["--for", "2s"]
    else:
        pytest.skip("This is no git checkout.")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", "site", package], check=True)
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute()), "PYTHONUTF8": "1"}

    def run(*command):
        return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=True).stdout

    assert run(sys.executable, "-c", "import daq, drivers; print(daq, drivers)").count(str(Path.cwd())) == 2
    screen = run("site/bin/daq", "demo", *arguments)
    assert all(part in screen for part in ("Giza roof", "recording", "11:40:", "Q MJ", "logger ● ok", "smp ● ok"))
    assert all(Path("site/daq/views", file).exists() for file in ("web/static/page.js", "report/report.html"))
    run("site/bin/daq", "init")
    assert "Type=notify" in run("site/bin/daq", "service", "--print")


def test_simulate_serves_a_station_on_ptys_and_leaves_the_original_alone():
    daq("init", "--example", "pumped")
    original = Path("station.toml").read_text()
    with subprocess.Popen([*DAQ, "simulate"], stdout=subprocess.PIPE, text=True) as simulators:
        try:
            report = daq("check", "--config", simulators.stdout.readline().strip()).stdout
        finally:
            simulators.terminate()
    assert "2 of 2 devices answer; 5 of 5 channels have a value." in report
    assert simulators.returncode == 0
    assert "would be overwritten" in daq("simulate", "--dir", ".", status=2).stderr
    assert Path("station.toml").read_text() == original


def test_systemd_accepts_the_shipped_unit_and_an_installed_one(program):
    Path("a b%$").mkdir()
    file = write_station("a b%$/station.toml")
    unit = daq("service", "--print", "--user", "solar", "--config", file).stdout
    Path("solardaq.service").write_text(unit)
    publishing = ("service", "--print", "--user", "solar", "--config", file, "--publish")
    Path("solardaq-mqtt.service").write_text(daq(*publishing, "mqtt://me@127.0.0.1/a%20b").stdout)
    assert "/etc/daq/secrets" in daq(*publishing, "postgresql://me:secret@127.0.0.1/a", status=2).stderr
    for checked in (*ROOT.glob("systemd/*.service"), *Path.cwd().glob("*.service")):
        done = subprocess.run(
            [program("systemd-analyze"), "verify", checked], capture_output=True, text=True, check=True
        )
        assert checked.name not in done.stderr
    assert f'"--config" "{Path.cwd()}/a b%%$$/station.toml"' in unit
    assert {"Type=notify", "Restart=always", "User=solar", "SupplementaryGroups=dialout"} < set(unit.splitlines())
    assert "unprivileged" in daq("service", "--print", "--user", "root", "--config", file, status=2).stderr


@pytest.fixture
def system_tools(monkeypatch):
    """Stand-ins that write down their calls, so that the test changes nothing on this computer."""
    Path("bin").mkdir()

    def add(name, status=0):
        (tool := Path("bin", name)).write_text(f'#!/bin/sh\necho {name} "$@" >> "{Path.cwd()}/calls"\nexit {status}\n')
        tool.chmod(0o755)

    for name in ("systemctl", "useradd", "runuser"):
        add(name)
    add("id", 1)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    write_station()
    return add


def test_service_creates_its_user_installs_the_unit_and_starts_it(system_tools):
    daq("service", "--user", "solardaq", "--unit-dir", ".")
    calls = Path("calls").read_text()
    assert "useradd --system" in calls
    assert calls.endswith(
        "systemctl daemon-reload\nsystemctl enable solardaq.service\nsystemctl restart solardaq.service\n"
    )
    assert f'ReadWritePaths="{Path.cwd()}"' in Path("solardaq.service").read_text()


def test_service_says_why_it_cannot_be_installed(system_tools, monkeypatch):
    call = ("service", "--user", "solardaq", "--unit-dir", ".")
    system_tools("runuser", 1)
    assert "may not write" in daq(*call, status=1).stderr
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert "needs root. Run: sudo" in daq(*call, status=1).stderr
    assert not Path("solardaq.service").exists()
