import re
from pathlib import Path

import pytest
from pytest import approx

from drivers.common.base import Fault, Sample
from drivers.modbus import profile as profiles
from drivers.simulators.modbus import ModbusDevice
from tests.drivers.support import poll_once, values
from tests.instant import TcpServer
from tests.support import ROOT, Script, daq, driver, write_station


def test_every_built_in_profile_loads():
    assert len([profiles.load(name) for name in profiles.built_in()]) == 14


@pytest.mark.parametrize(
    ("profile", "inputs", "asked", "reply", "expected"),
    [
        ("hukseflux-sr", ["irradiance"], "01 03 00 02 00 02 65 CB", "01 03 04 FF FF FF 29 7A 39", [-2.15]),
        ("eko-ms", ["irradiance"], "01 03 00 02 00 02 65 CB", "01 03 04 44 4B 20 00 87 15", [812.5]),
        ("apogee-sp522", ["irradiance"], "01 03 00 00 00 02 C4 0B", "01 03 04 44 4B 20 00 87 15", [812.5]),
        ("imt-si-rs485", ["irradiance"], "01 04 00 00 00 01 31 CA", "01 04 02 1F BD 71 71", [812.5]),
        ("imt-si-rs485", ["cell_temperature"], "01 04 00 07 00 01 80 0B", "01 04 02 FF CC F8 95", [-5.2]),
        ("campbell", [1], "01 03 00 00 00 02 C4 0B", "01 03 04 13 33 44 4B 7D 8F", [812.3]),
        (
            "pzem",
            ["voltage", "current", "power", "energy"],
            "01 04 00 00 00 0A 70 0D",
            "01 04 14 08D1 006C 0000 00F4 0000 0026 0000 01F4 0064 0000 5134",
            [225.7, 0.108, 24.4, 38],
        ),
        ("renke-ra", ["irradiance"], "01 03 00 00 00 01 84 0A", "01 03 02 00 64 B9 AF", [100]),
        ("xy-md02", ["temperature", "humidity"], "01 04 00 01 00 02 20 0B", "01 04 04 FF DD 02 22 DA D3", [-3.5, 54.6]),
    ],
)
def test_profiles_read_fixed_frames(profile, inputs, asked, reply, expected):
    script = Script({bytes.fromhex(asked): bytes.fromhex(reply)})
    with TcpServer([script], "rtu") as server, driver("modbus", inputs, port=server.port, profile=profile) as device:
        assert values(device.poll(1)) == expected


@pytest.mark.parametrize(("profile", "register"), [("eastron-sdm120", 12), ("eastron-sdm630", 52)])
def test_an_eastron_meter_gives_its_whole_power(profile, register):
    meter = ModbusDevice(words={register: 0x44FA, register + 1: 0})
    assert poll_once("modbus", meter, ["power"], profile=profile) == [Sample(2000, "W")]


def test_a_labjack_gives_volts_its_board_temperature_and_no_value_out_of_range():
    t7 = ModbusDevice(words={2: 0x3FC0, 3: 0, 60052: 0x4396, 60053: 0, 7004: 0xC61C, 7005: 0x3C00})
    volts, board, broken = poll_once("modbus", t7, [1, "cold_junction", "temperature_2"], profile="labjack-t7")
    assert (volts, board, broken.fault) == (Sample(1.5, "V"), Sample(26.85, "degC"), Fault.NO_VALUE)


@pytest.mark.parametrize(
    ("kind", "order", "words", "expected"),
    [
        ("uint64", "ABCD", [0, 0x0100, 0, 5], 2**40 + 5),
        ("uint64", "CDAB", [5, 0, 0x0100, 0], 2**40 + 5),
        ("int64", "DCBA", [0xFEFF, 0xFFFF, 0xFFFF, 0xFFFF], -2),
        ("float64", "ABCD", [0x4009, 0x21FB, 0x5444, 0x2D18], 3.141592653589793),
        ("int64", "ABCD", [0x8000, 0, 0, 0], None),
        ("uint64", "ABCD", [0xFFFF] * 4, None),
    ],
)
def test_registers_of_64_bits(kind, order, words, expected):
    source = {"register": 0, "type": kind, "order": order}
    [sample] = poll_once("modbus", ModbusDevice(words=dict(enumerate(words))), [source])
    assert sample.fault == Fault.NO_VALUE if expected is None else sample == Sample(expected)


def test_the_devices_order_replaces_the_profiles():
    logger = ModbusDevice(words={0: 0x444B, 1: 0x2000})
    assert values(poll_once("modbus", logger, [1], profile="campbell", order="ABCD")) == [812.5]


def test_an_icp_das_module_is_read_by_each_inputs_range_and_fault_bit():
    module = ModbusDevice(words={0: 1493, 1: 0x4000, 2: 5, 256: 0x0F, 257: 0x00, 258: 0x0F})
    module.bits = {128: False, 129: False, 130: True, 268: False}
    with (
        TcpServer([module], "rtu") as server,
        driver("modbus", [0, 1, 2], port=server.port, profile="icpdas-m7019") as device,
    ):
        couple, volts, broken = device.poll(1)
        assert couple == Sample(approx(62.51, abs=0.005), "degC")
        assert volts == Sample(approx(7.5, abs=0.001), "mV")
        assert broken.fault == Fault.OPEN_INPUT
        module.bits[268] = True
        assert "engineering format" in device.poll(1)[0].detail


def test_an_adam_without_fault_coils_is_read_by_each_inputs_range():
    module = ModbusDevice(2, words={0: 0x4000, 1: 0, 2: 5, 200: 0x10, 201: 0x0F, 202: 0x77})
    couple, at_the_limit, unknown_range = poll_once("modbus", module, [0, 1, 2], address=2, profile="adam-4000")
    assert couple == Sample(25, "degC")
    assert at_the_limit.fault == Fault.NO_VALUE
    assert unknown_range.fault == Fault.DEVICE_FAULT


def test_an_input_may_name_its_own_range_register():
    source = {"register": 30, "type": "uint16", "range_register": 31}
    module = ModbusDevice(words={30: 0xC000, 31: 0x08})  # three quarters of the way from -10 to 10 V
    assert poll_once("modbus", module, [source], profile="adam-4000") == [Sample(5, "V")]


def test_a_profile_of_ones_own():
    Path("mine.toml").write_text('title = "Mine"\n[inputs]\nheat = { register = 1, type = "int16", unit = "K" }')
    assert poll_once("modbus", ModbusDevice(words={1: 300}), ["heat"], profile="mine.toml") == [Sample(300, "K")]


def test_a_users_own_profile_as_the_manual_shows_it():
    manual = (ROOT / "docs/devices.md").read_text()
    Path("mine.toml").write_text(re.search(r"```toml\n(title = .*?)```", manual, re.DOTALL)[1])
    with TcpServer([ModbusDevice(words={0: 8125, 1: 0}, tcp=True)]) as server:
        write_station(
            devices={"cell": {"driver": "modbus", "port": server.port, "profile": "mine.toml"}},
            channels={"g": {"device": "cell", "input": "irradiance", "quantity": "other"}},
        )
        assert "812.5" in daq("check").stdout
