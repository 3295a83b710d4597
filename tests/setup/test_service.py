"""`daq service`: the systemd unit, and installing it."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, daq, write_station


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
        tool = Path("bin", name)
        tool.write_text(f'#!/bin/sh\necho {name} "$@" >> "{Path.cwd()}/calls"\nexit {status}\n')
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


def test_the_unit_may_write_where_backups_and_daily_files_go():
    write_station(backup={"folder": "copies"}, export={"folder": "days"})
    here = Path.cwd()
    unit = daq("service", "--print", "--user", "solar").stdout
    assert f'ReadWritePaths="{here}" "-{here}/copies" "-{here}/days"' in unit.splitlines()


@pytest.mark.parametrize(
    ("url", "unit"), [("mqtt://127.0.0.1", "solardaq-mqtt.service"), ("postgresql:///daq", "solardaq-publish.service")]
)
def test_publishing_gets_a_unit_of_its_own(system_tools, url, unit):
    Path("units").mkdir()
    daq("service", "--user", "solardaq", "--unit-dir", "units", "--publish", url)
    assert f'"publish" "--config" "{Path.cwd()}/station.toml" "{url}"' in Path("units", unit).read_text()
    assert Path("calls").read_text().endswith(f"systemctl restart {unit}\n")
