import io
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from rich.console import Console

from daq.common.clock import ManualClock
from daq.common.system import HAS_PTYS
from daq.station.load import load_station
from daq.views.console import Screen
from daq.views.status import StatusReader, on_its_last_day
from drivers.simulators.dcon import DconModule
from tests.instant import PtyServer, TcpServer
from tests.support import CMP3, HEATER, HEATER_CHANNELS, Bench, at, bulk, daq, write_station
from tests.views.support import MORNING, heater, status_of, sunny_days


def draw(status, width=80, height=24, encoding="utf-8", **keys):
    out = io.TextIOWrapper(io.BytesIO(), encoding, errors="replace")
    Console(file=out, width=width, height=height).print(Screen(status, **keys))
    out.seek(0)
    return out.read()


def test_measured_stands_beside_predicted():
    with heater().running() as bench:
        bench.scan_for(7500)
        status = status_of(bench)
    figures, screen = status.as_json(), draw(status)
    assert figures["running"] is True
    assert figures["alarms"] == []
    assert figures["channels"]["tank"] == {
        "label": "tank",
        "value": 32.5,
        "unit": "°C",
        "age_s": 0,
        "flags": [],
        "clear_sky": None,
    }
    roof = figures["collectors"]["roof"]
    assert roof["q"] == approx(12 * 1.50696)
    assert roof["power"] == approx(2511.6)
    assert figures["today"]["irradiation"] == approx(603 * 7500e-6, rel=0.002)
    assert f"18.1 {roof['q_predicted']:9.1f}" in screen
    assert f"{figures['channels']['ghi']['value']:.0f} {figures['ghi_clear']:9.0f}" in screen
    for expected in ("recording", "box ● ok", "█", "⠒", "12:00", "covers 19 %"):
        assert expected in screen


@pytest.mark.parametrize("extra", [0, 12, 60])
def test_the_screen_fills_any_terminal_exactly(extra):
    with heater(extra).running() as bench:
        bench.signals[f"extra{extra - 1}"] = math.nan
        bench.scan_for(900)
        statuses = [status_of(bench)]
    for status in [*statuses, status_of(bench)]:
        for width, height in ((80, 24), (100, 30), (200, 60)):
            lines = draw(status, width, height).splitlines()
            assert len(lines) == height
            assert max(map(len, lines)) == width
            assert "Q MJ" in "".join(lines)
            if extra:
                assert "no-value" in "".join(lines)
        assert draw(status, fit=False).count("extra") == extra + len(status.alarms)
        assert max(map(len, draw(status, 50, 10).splitlines())) == 50


def test_a_stopped_daemon_is_said_plainly_and_old_values_go_stale():
    bench = heater().run(600)
    bench.clock.advance(3600)
    status = status_of(bench)
    assert status.running is False
    assert status.is_archive is False
    assert status.channels["air"].value == 25
    assert status.channels["air"].unit == "°C"
    assert status.channels["air"].age_s == 3600
    assert status.channels["air"].flags == ["stale"]
    assert "The daemon is not running" in draw(status)


def test_before_the_first_run_there_is_no_data_and_no_database():
    write_station(channels={"ghi": {"quantity": "ghi"}})
    channel = json.loads(daq("status", "--json").stdout)["channels"]["ghi"]
    assert channel["value"] is None
    assert channel["age_s"] is None
    assert channel["flags"] == ["no-data"]
    assert "not running" in daq("status", "--once").stdout
    assert not Path("station.db").exists()


def test_a_silent_device_shows_no_old_value():
    with Bench(MORNING, {"x": "other"}, {"x": 5}, bulk() | {"commit_interval": 0}).running() as bench:
        bench.scan_for(60)
        bench.server.stop()
        bench.scan_for(180)
        status = status_of(bench)
    figures = status.as_json()
    assert figures["channels"]["x"]["value"] is None
    assert figures["channels"]["x"]["flags"] == ["no-link"]
    assert [(alarm["kind"], alarm["subject"]) for alarm in figures["alarms"]] == [("device-silent", "box")]
    assert "box: Cannot connect" in draw(status)


def test_users_text_stays_text_and_an_ascii_terminal_gets_a_chart():
    status = status_of(heater(name="[bold]Roof\x1b[2J :smile:").run(3600))
    assert "[bold]Roof?[2J :smile:" in draw(status)
    assert "###" in draw(status, encoding="ascii")


def test_a_large_terminal_adds_the_tank_and_q_in_either_unit_and_in_ascii():
    status = status_of(heater().run(7500))
    assert "tank, °C" not in draw(status)
    for width, height in ((120, 36), (160, 48)):
        screen = draw(status, width, height)
        assert "roof: tank, °C" in screen
        assert "roof: heat Q, MJ" in screen
        assert len(screen.splitlines()) == height
    in_kwh = draw(status, 160, 48, kwh=True)
    assert "MJ" not in in_kwh
    assert f" {360 * 4186 * 12 / 3.6e6:.1f} " in in_kwh  # 360 kg, warmed by 12 K
    for width, height in ((80, 24), (160, 48)):
        plain = draw(status, width, height, "ascii")
        assert "?" not in plain
        assert "W/m2" in plain
        assert "+/-" in plain
        assert {len(line) for line in plain.splitlines() if line[0] in "+|"} == {width}


def test_labels_stand_for_names_unless_they_cannot_be_told_apart_or_shown():
    labels = {"a": "Eau à la sortie", "b": "Water in the tank, top", "c": "Water in the tank, low", "d": "水温"}
    channels = {f"probe_{name}": {"quantity": "temperature", "label": label} for name, label in labels.items()}
    status = status_of(Bench(MORNING, channels, dict.fromkeys(channels, 25), bulk()).run(60))
    assert status.as_json()["channels"]["probe_d"]["label"] == "水温"
    assert all(label in draw(status, 160, 48) for label in labels.values())
    assert "probe_b" in draw(status)
    plain = draw(status, 160, 48, "ascii")
    assert "Eau a la sortie" in plain
    assert "?" not in plain


def test_a_sensor_without_a_plane_is_set_beside_the_clear_sky_of_its_collector():
    channels = HEATER_CHANNELS | {"poa": "poa", "stated": {"quantity": "poa", "tilt": 60, "azimuth": 90}}
    collectors = {"roof": HEATER | {"tilt": 60, "azimuth": 90}}
    status = status_of(Bench(MORNING, channels, dict.fromkeys(channels, 25), bulk(), collectors=collectors).run(60))
    assert status.channels["poa"].clear_sky == status.channels["stated"].clear_sky > 1.1 * status.ghi_clear


def test_an_archive_shows_its_last_day_and_no_failure():
    sunny_days(2)
    status = StatusReader(load_station(Path("station.toml")), ManualClock(at("2036-01-01T12:00Z"))).read()
    assert status.as_json()["is_archive"] is True
    screen = draw(on_its_last_day(status), 160, 48)
    for expected in ("● archive", "21 Jun 2026", "█"):
        assert expected in screen
    for unwanted in ("stale", "stopped", "not running", "at sunset", "today"):
        assert unwanted not in screen


@pytest.mark.long
@pytest.mark.skipif(not HAS_PTYS, reason="needs a pseudo-terminal")
def test_q_quits_and_leaves_the_terminal_as_it_was_in_an_ascii_locale():
    import termios

    write_station(channels={"ghi": {"quantity": "ghi"}})
    ours, theirs = os.openpty()
    before = termios.tcgetattr(theirs)
    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONUTF8", "PYTHONIOENCODING")}
    environment |= {"LC_ALL": "C", "TERM": "xterm"}
    command = [sys.executable, "-m", "daq", "status"]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, env=environment) as console:
        seen = b""
        while b"ghi" not in seen:
            seen += os.read(ours, 2**16)
        os.write(ours, b"q")
        assert console.wait(30) == 0
    assert seen.isascii()
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("date", ["2026-06-21", "2026-12-21"])
def test_the_chart_at_the_pole(date):
    station = load_station(write_station(site={"latitude": 89}))
    screen = draw(StatusReader(station, ManualClock(at(f"{date}T12:00Z"))).read())
    assert "12:00" in screen


def test_check_shows_raw_and_calibrated_values_and_explains_each_failure():
    inputs = {0: (0x01, lambda: 0.0426), 1: (0x00, lambda: 3.287), 2: (0x0F, lambda: math.nan), 3: (0x0F, lambda: 20)}
    couple = {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "T"}}
    cmp3 = {"quantity": "ghi", "sensor": CMP3}
    tables = {"ghi": cmp3, "tank": couple, "broken": couple, "miswired": cmp3}
    channels = {name: table | {"device": "adam", "input": n} for n, (name, table) in enumerate(tables.items())}
    channels |= {name: {"device": name, "input": 0, "quantity": "other"} for name in ("mute", "unplugged")}
    with PtyServer([DconModule(inputs)]) as bus, TcpServer([]) as silent:
        ports = {"adam": bus.port, "mute": silent.port, "unplugged": "nothing"}
        write_station(
            devices={name: {"driver": "dcon", "port": port} for name, port in ports.items()}, channels=channels
        )
        report = " ".join(daq("check").stdout.split())
    for expected in (
        "adam (dcon): answers, 4019P, checksum off",
        "ghi 0.043 mV 3.03 W/m² ok",
        "tank 3.287 mV 100.01 °C ok",
        "(cold junction) 25 °C",
        "broken: The input is open",
        'miswired: the signal is in "°C", which does not give W/m²',
        "mute (dcon): FAILED No reply",
        "does not exist",
        "1 of 3 devices answer; 2 of 6 channels have a value.",
    ):
        assert expected in report
    assert not Path("station.db").exists()
