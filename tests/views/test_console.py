import io
import json
import math
from pathlib import Path

import pytest
from pytest import approx
from rich.console import Console

from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.views.console import Screen
from daq.views.status import StatusReader
from drivers.simulators.dcon import DconModule
from tests.instant import PtyServer, TcpServer
from tests.support import CMP3, Bench, at, bulk, daq, write_station
from tests.views.support import MORNING, heater, status_of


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
