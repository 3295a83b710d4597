"""`daq service`: the systemd unit, and installing it."""

import os
import re
import shutil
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
    assert f"WorkingDirectory=-{Path.cwd()}\n" in Path("units", unit).read_text()
    assert Path("calls").read_text().endswith(f"systemctl restart {unit}\n")


def install(*options, status=0):
    Path("units").mkdir(exist_ok=True)
    return daq("service", "--user", "solardaq", "--unit-dir", "units", *options, status=status).stderr


def units():
    return {file.stem: file.read_text() for file in Path("units").iterdir()}


def another_station(folder, **site):
    Path(folder).mkdir()
    return write_station(f"{folder}/station.toml", site)


def test_the_folders_for_copies_are_made_for_the_user_but_not_their_parents(system_tools, monkeypatch):
    given = []
    monkeypatch.setattr(shutil, "chown", lambda path, user: given.append((path.name, user)))
    write_station(backup={"folder": "copies"}, export={"folder": "usb/days"})
    assert f"mount or make {Path.cwd()}/usb" in install()
    assert not Path("usb").exists()
    Path("usb").mkdir()
    assert "Warning" not in install()
    assert Path("usb/days").is_dir()
    assert given == [("copies", "solardaq"), ("days", "solardaq")]


def test_a_folder_that_the_user_may_not_write_is_pointed_out(system_tools):
    Path("copies").mkdir()
    Path("bin/runuser").write_text('#!/bin/sh\ncase "$*" in */copies) exit 1;; esac\n')
    write_station(backup={"folder": "copies"})
    assert f"sudo chown solardaq {Path.cwd()}/copies" in install()


def test_each_station_has_a_unit_of_its_own(system_tools):
    install()
    first = units()["solardaq"]
    assert "solardaq-roof-2.service" in install("--config", another_station("a b%$", name="Roof 2"))
    install("--config", another_station("namesake", name="Roof 2"))
    install("--config", another_station("foreign", name="岡山"))
    assert units().keys() == {"solardaq", "solardaq-roof-2", "solardaq-roof-2-2", "solardaq-station"}
    assert units()["solardaq"] == first
    assert "restart solardaq-station.service" in Path("calls").read_text()

    write_station("a b%$/station.toml", {"name": "Renamed"})
    Path("link").symlink_to("a b%$")
    Path("units/solardaq.service").unlink()
    assert "Updated units/solardaq-roof-2.service" in install("--config", "link/station.toml")


@pytest.mark.parametrize(
    "lines",
    [
        'ExecStart="/old/python" "-P" "-m" "daq" "run" "--config" "{here}/station.toml"',
        "ExecStart=/usr/bin/daq run --config={here}/station.toml",
        "ExecStart=/usr/bin/env daq run\nWorkingDirectory={here}",
        "ExecStart=/usr/bin/env daq run\nEnvironment=DAQ_CONFIG={here}/station.toml",
    ],
)
def test_an_earlier_unit_of_the_same_station_is_updated(system_tools, lines):
    Path("units").mkdir()
    Path("units/solardaq.service").write_text(f"[Service]\n{lines.format(here=Path.cwd())}\n")
    assert "Updated" in install()
    assert units().keys() == {"solardaq"}


def test_a_unit_that_is_not_understood_is_left_alone(system_tools):
    Path("units").mkdir()
    Path("units/solardaq.service").write_text("[Service]\nExecStart=/opt/start.sh\n")
    assert "Installed units/solardaq-test.service" in install()


def test_the_unit_of_a_station_that_is_gone_is_kept_and_pointed_out(system_tools):
    install("--config", another_station("old"))
    Path("old").rename("new")
    assert "systemctl disable --now solardaq " in install("--config", "new/station.toml")
    assert "/old/station.toml" in units()["solardaq"]


def test_two_daemons_on_one_database_are_refused(system_tools):
    install()
    copy = another_station("copy", database=str(Path("station.db").absolute()))
    assert "a `database` of its own" in install("--config", copy, status=2)


def test_each_publisher_of_each_station_has_a_unit_of_its_own(system_tools):
    second = another_station("second", name="Second")
    install()
    install("--config", second)
    install("--publish", "mqtt://127.0.0.1")
    assert "solardaq-mqtt.service also publishes" in install("--publish", "mqtt://127.0.0.1:1884")
    install("--publish", "mqtt://127.0.0.1", "--config", second)
    install("--publish", "postgresql://127.0.0.1/a")
    install("--publish", "postgresql://127.0.0.1/b")
    assert "Updated units/solardaq-publish.service" in install("--publish", "postgres://me@127.0.0.1/a?sslmode=require")
    publishers = {name for name, text in units().items() if '"publish"' in text}
    assert publishers == {f"solardaq-{end}" for end in ("mqtt", "mqtt-2", "second-mqtt", "publish", "publish-2")}
    assert "After=network.target solardaq-second.service" in units()["solardaq-second-mqtt"]


def test_a_password_with_a_slash_reaches_no_unit_and_no_message(system_tools):
    assert "sesame" not in install("--publish", "mqtt://me:open/sesame@127.0.0.1", status=2)
    assert not units()


def test_a_linked_database_is_written_where_it_lies(system_tools):
    Path("station.db").symlink_to("disk/data.db")
    assert "Mount that disk, or create the folder" in install(status=1)
    Path("disk").mkdir()
    install()
    assert f'ReadWritePaths="{Path.cwd()}/disk"' in units()["solardaq"].splitlines()


def test_a_reload_needs_no_program_but_the_shell():
    write_station()
    [command] = re.findall("^ExecReload=(.*)", daq("service", "--print", "--user", "solar").stdout, re.MULTILINE)
    shell = f"trap 'echo reloaded' HUP; MAINPID=$$ PATH=/nowhere {command}"
    assert subprocess.run(["sh", "-c", shell], capture_output=True, text=True, check=True).stdout == "reloaded\n"


def test_the_way_to_watch_a_station_names_its_file_if_that_was_named(system_tools):
    assert "`daq status`" in install()
    assert f"`daq status --config {Path.cwd()}/station.toml`" in install("--config", "station.toml")
