"""Faults of buses and values, from the simulators' wires to the database.

Tests named `test_fault_NN` here and in the other folders are the thirty of docs/unattended.md.
"""

import math
import re
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from daq.prediction.sky import Sky
from daq.simulation.faults import VALUE_FAULTS, FaultyWorld, parse_faults
from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station
from drivers.modbus.registers import ORDERS
from tests.collectors.support import LOOP, LOOP_CHANNELS
from tests.daemon.support import NOON
from tests.support import CMP3, ROOT, Bench, Simulated, alarms, at, bulk, daq, events, export, samples, sql

INPUTS = {
    "dcon": (0, 1),
    "scpi": (101, 102),
    "modbus": ({"register": 0, "type": "int16"}, {"register": 500, "type": "int16"}),
}
COUPLE = {"type": "thermocouple", "kind": "T"}


def truth(name, time):
    """Each channel and second has a value of its own."""
    return {"a": 20, "b": 120}[name] + round(time - at(NOON)) % 60


def on_one_device(driver, **keys):
    sensor = {"sensor": COUPLE} if driver == "scpi" else {}
    channels = {
        name: {"device": "box", "input": source, "quantity": "temperature", **sensor}
        for name, source in zip("ab", INPUTS[driver], strict=True)
    }
    return Simulated(
        NOON, {"box": {"driver": driver, "port": "/dev/ttyUSB0", "timeout": "100ms"} | keys}, channels, truth
    )


def assert_right_or_missing():
    rows = samples()
    for name in "ab":
        expected = np.array([truth(name, at(time)) for time in rows.time])
        assert rows[name].fillna(0).to_numpy() == approx(np.where(rows[name].isna(), 0, expected), abs=0.06)
        assert rows[f"{name}_flags"][rows[name].isna()].all()
    assert rows.a.iloc[-1:].notna().all()
    return rows


def suffer(station, fault, scans=16, rate=0.15):
    with station.running():
        station.scans(2)
        station.rig.wires["box"].fault, station.rig.wires["box"].rate = fault, rate
        station.scans(scans)
        station.rig.wires["box"].fault = None
        station.scans(7)
    return assert_right_or_missing()


@pytest.mark.parametrize("driver", INPUTS)
def test_fault_01_a_late_reply_is_not_taken_for_the_next(driver):
    assert suffer(on_one_device(driver), "late", rate=0.3).a.isna().any()


@pytest.mark.parametrize("keys", [{}, {"echo": True}])
@pytest.mark.parametrize("driver", ["modbus", "dcon"])
def test_fault_02_an_adapters_echo_costs_no_reading_and_is_named(driver, keys):
    station = on_one_device(driver, timeout="2s", **keys)
    station.rig.wires["box"].fault = "echo"
    with station.running():
        station.scans(4)
    assert assert_right_or_missing().a.notna().all()
    with station.rig:
        assert ("echoes each request" in daq("check").stdout) == (not keys)


@pytest.mark.parametrize("driver", INPUTS)
def test_fault_03_damaged_framing_is_counted_and_gives_no_wrong_value(driver):
    missing = suffer(on_one_device(driver), "noise", rate=0.5).a.isna().sum()
    assert 0 < sql("SELECT failures FROM devices")[0][0] <= missing


def two_pyranometers(**keys):
    devices = {name: {"driver": "modbus", "profile": "kipp-zonen-smp", "port": f"/dev/{name}"} | keys for name in "ab"}
    channels = {name: {"device": name, "input": "irradiance", "quantity": "ghi"} for name in "ab"}
    station = Simulated(NOON, devices, channels, truth)
    station.rig.instruments["b"].words[42] = 4711
    return station


def test_fault_05_an_adapter_that_returns_is_found_and_swapped_ones_are_refused():
    def replug(swap):
        for server in station.rig.servers.values():
            server.plug(False)
        for server in reversed(station.rig.servers.values()):
            server.plug(True)
        if swap:
            for old, new in (("tty0", "tty"), ("tty1", "tty0"), ("tty", "tty1")):
                Path(old).rename(new)

    with two_pyranometers().running() as station:
        station.scans(2)
        replug(swap=False)
        station.scans(2)
        replug(swap=True)
        station.scans(4)
        assert alarms() == ["device-silent a", "device-silent b"]
        replug(swap=False)
        station.scans(6)
    assert assert_right_or_missing().a.notna().tolist()[:8] == [True] * 4 + [False] * 4
    assert "0-4711, which belongs to b" in events("device-offline")[0]


def test_a_replaced_instrument_is_taken_and_logged():
    with two_pyranometers().running() as station:
        station.scans(1)
        station.rig.servers["b"].plug(False)
        station.rig.instruments["b"].words[42] = 99
        station.rig.servers["b"].plug(True)
        station.scans(1)
    assert samples().b.notna().all()
    assert "now the instrument 0-99, not 0-4711" in events("instrument")[0]


@pytest.mark.parametrize("driver", INPUTS)
def test_fault_06_a_gateway_that_is_gone_for_long_is_retried_without_end(driver):
    with on_one_device(driver, port="tcp://192.0.2.1:502", timeout="2s").running() as station:
        for is_in, scans in ((False, 5), (True, 6), (False, 100), (True, 6)):
            station.rig.servers["box"].plug(is_in)
            station.scans(scans)
    assert set(assert_right_or_missing().a_flags[11:111]) == {"no-link"}
    assert len(events("device-offline")) == 2
    assert len(events("device-ok")) == 2


def test_fault_08_pymodbus_is_bound_to_the_minor_version_that_is_tested():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [bound] = [line for line in dependencies if "modbus" in line]
    major, minor = map(int, version("pymodbus").split(".")[:2])
    assert re.fullmatch(rf"pymodbus>={major}\.{minor}(\.\d+)?,<{major}\.{minor + 1}", bound)


def raw_registers(words, **inputs):
    channels = {name: {"device": "box", "input": source, "quantity": "other"} for name, source in inputs.items()}
    station = Simulated(NOON, {"box": {"driver": "modbus", "port": "/dev/ttyUSB0"}}, channels, lambda *_: 0)
    station.rig.instruments["box"].signals = {}
    station.rig.instruments["box"].words = dict(enumerate(words))
    return station


def test_fault_09_type_and_order_are_the_channels_own():
    words = [0x444B, 0x2000, 0x2000, 0x444B, 0x4B44, 0x0020, 0x0020, 0x4B44, 0xFFFF]
    floats = {
        order: {"register": 2 * n, "type": "float32", "order": order}
        for n, order in enumerate(["ABCD", "CDAB", "BADC", "DCBA"])
    }
    with raw_registers(words, **floats, night={"register": 8, "type": "int16", "scale": 0.1}).running() as station:
        station.scans(1)
    assert samples()[[*ORDERS, "night"]].iloc[0].tolist() == [812.5] * 4 + [-0.1]
    with station.rig:
        assert "65535" in daq("check").stdout


def test_fault_10_a_code_for_no_value_is_missing_and_stays_out_of_means():
    kinds = {"a": (0, "int16"), "b": (1, "int32"), "c": (3, "float32"), "d": (5, "float32")}
    inputs = {name: {"register": register, "type": kind, "scale": 0.1} for name, (register, kind) in kinds.items()}
    with raw_registers([0x8000, 0x8000, 0, 0x7FC0, 0, 0x7F80, 0], **inputs).running() as station:
        station.scans(2)
        station.rig.instruments["box"].words = dict(enumerate([10, 0, 10, 0x4120, 0, 0x4120, 0]))
        station.scans(1)
    assert sql("SELECT value, count FROM readings") == [(1, 1)] * 4
    assert samples().filter(like="_flags").iloc[0].tolist() == ["no-value"] * 4


@pytest.mark.parametrize(("broken", "flag"), [(0, "broken-circuit"), (45, "broken-circuit"), (math.nan, "no-value")])
@pytest.mark.long
def test_fault_11_a_broken_thermocouple_gives_no_power_however_long_it_lasts(broken, flag):
    signals = {
        "inlet": 45,
        "outlet": lambda now: broken if now > at(NOON) + 1200 else 65,
        "flow": 1.5,
        "air": 20,
        "poa": 0,
    }
    bench = Bench(NOON, LOOP_CHANNELS, signals, bulk("10min", "10min"), collectors={"c": LOOP}).run(20 * 3600)
    bench.run(1800)  # the replay of this day does not reach back to the break
    daq("recompute", "--from", "2026-06-22T07:00")
    rows = export("--stats")
    assert rows.c_power.notna().sum() == 2
    assert rows.outlet_flags[2:].str.contains(flag).all()
    assert "value-stale outlet" in alarms()


def test_water_that_cools_to_zero_is_not_a_broken_circuit():
    Bench(NOON, {"t": "temperature"}, {"t": lambda now: max(3 - (now - at(NOON)) / 60, 0)}, bulk()).run(600)
    assert set(export("--stats").t_flags) == {""}


def test_fault_12_a_frozen_value_is_flagged_and_an_old_one_is_not_shown_as_live():
    with Bench(NOON, {"ghi": "ghi"}, {"ghi": 800}, bulk() | {"commit_interval": "0s"}).running() as bench:
        bench.scan_for(2000)
        assert alarms() == ["value-stale ghi"]
    assert export("--stats").ghi_flags.iloc[[20, -1]].tolist() == ["", "stuck"]
    assert "stale" in daq("status").stdout.partition("Channels")[2]


def test_fault_14_a_scale_that_changes_while_running_is_followed():
    with two_pyranometers().running() as station:
        station.rig.inject([("rescale", "a")])
        station.scans(6)
    assert assert_right_or_missing().a.notna().all()


def test_fault_15_the_night_offset_is_kept_a_frosty_morning_flagged_and_cleaning_masks_it():
    channels = {"ghi": {"device": "box", "input": 0, "quantity": "ghi", "sensor": CMP3}}
    station = Simulated(
        "2026-01-10T00:00+02:00",
        {"box": {"driver": "dcon", "port": "/dev/ttyUSB0"}},
        channels,
        None,
        bulk("5min", "5min"),
    )

    def world(_, time):
        clear = Sky(station.rig.station, np.array([int(time)]), np.array([0])).ghi_clear[0]
        return clear * (1.5 if time < at("2026-01-10T09:00+02:00") else 1) - 3

    station.world = world
    with station.running():
        station.scans(144)
    rows = export("--stats").set_index("time")
    flagged = rows.index[rows.ghi_flags.str.contains("bright-morning")]
    assert "T07:30" < flagged[0][10:] < "T08:45"
    assert flagged[-1][11:16] == "08:55"
    assert export("--every", "day").night_offset[0] == approx(-3, abs=0.05)
    daq("note", "Wiped the dome", "--mask", "ghi", "--from", "2026-01-10T07:00", "--to", "2026-01-10T09:00")
    assert export().set_index("time").ghi[flagged].isna().all()
    assert events("note") == ["Wiped the dome (masks ghi)"]


@pytest.mark.parametrize("kind", [kind for kind in VALUE_FAULTS if kind != "glitch"])
def test_each_fault_of_a_value_finds_a_channel_and_changes_it(kind):
    station, morning = load_station(ROOT / "config/giza.toml"), at("2026-01-10T08:00+02:00")
    [(_, target)] = faults = parse_faults(station, [kind])
    world = FaultyWorld(station, weather := SimulatedWorld(station), faults, morning)
    world(target, morning)  # a frozen channel keeps its first value
    assert world(target, morning + 600) != approx(weather(target, morning + 600), abs=0.01)


@pytest.mark.long
def test_the_demo_shows_injected_faults():
    screen = daq("demo", "--for", "3s", "--fault", "frozen", "--fault", "silent:smp").stdout
    assert "stuck" in screen
    assert "smp ● offline" in screen
    assert "unplugged" in daq("demo", "--fault", "unpluged", status=2).stderr


@pytest.mark.parametrize(("names", "is_accepted"), [(("7019R", "7019R"), True), (("ROOF", "7019R"), False)])
def test_two_modules_may_have_one_name_but_may_not_swap_theirs(names, is_accepted):
    devices = {name: {"driver": "dcon", "port": f"/dev/{name}"} for name in "ab"}
    channels = {name: {"device": name, "input": 0, "quantity": "temperature"} for name in "ab"}
    station = Simulated(NOON, devices, channels, truth)

    def replug(names):
        for device, name in zip("ab", names, strict=True):
            station.rig.servers[device].plug(False)
            station.rig.instruments[device].model = name
            station.rig.servers[device].plug(True)

    station.rig.instruments["a"].model, station.rig.instruments["b"].model = "7019R", "ROOF"
    with station.running():
        station.scans(2)
        replug(names)
        station.scans(6)
    assert samples().b.notna().tolist()[-3:] == [is_accepted] * 3
    assert bool(events("device-offline")) != is_accepted
