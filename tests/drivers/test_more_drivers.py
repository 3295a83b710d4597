"""SCPI, serial lines, 1-Wire, Modbus profiles, the search of a bus, and a driver from another package."""

import math
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pytest import approx

from drivers.common.base import DeviceError, Fault
from drivers.modbus import profile as profiles
from drivers.modbus.registers import Register
from drivers.simulators.board import Board
from drivers.simulators.dcon import DconModule
from drivers.simulators.files import OneWireBus
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.scpi import Keysight
from drivers.simulators.servers import Instrument, PtyServer, TcpServer
from tests.support import DAQ, ROOT, Script, daq, driver, export, write_station

COUPLES = [{"channel": 105, "range": 0.1}, {"channel": 101, "thermocouple": "K"}, {"channel": 102, "thermocouple": "K"}]


def test_scpi_sets_the_junction_and_open_detection_after_conf_and_reads_in_channel_order():
    class Fixed(Instrument):
        heard = b""

        def answer(self, heard):
            self.heard, query = self.heard + heard, bytes(heard).split(b"\n")[-2]
            heard.clear()
            replies = {b"*IDN?": b"HEWLETT-PACKARD,34970A,0,13-2-2", b"SYST:ERR?": b'+0,"No error"'}
            return replies.get(query, b"+6.25000000E+01,+9.90000000E+37,+1.34100000E-02") + b"\r\n"

    with TcpServer([fixed := Fixed()]) as server, driver("scpi", COUPLES, port=server.port) as made:
        volts, tank, broken = made.poll(1)
    assert (volts[:3], tank[:3], broken.fault) == ((0.01341, "V", 0), (62.5, "°C", 0), Fault.OPEN_INPUT)
    order = [
        b"CONF:TEMP TC,K,(@101)",
        b"RJUN:TYPE INT,(@101)",
        b"TC:CHEC ON,(@101)",
        b"CONF:VOLT:DC 0.1,(@105)",
        b"ROUT:SCAN (@101,102,105)",
    ]
    assert sorted(order, key=fixed.heard.index) == order


def test_the_keysight_simulator_has_the_real_ones_traps():
    unit = Keysight({101: lambda: 62.5, 105: lambda: 0.01341})
    assert (
        unit.answer(bytearray(b"*RST\nCONF:TEMP TC,K,(@101)\nREAD?\nNONSENSE\nSYST:ERR?\n"))
        == b'+3.85000000E+01\n-113,"Undefined header"\n'
    )
    setup = (
        b"CONF:TEMP TC,K,(@101:102)\nSENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@101:102)\nSENS:TEMP:TRAN:TC:CHEC ON,(@101:102)\n"
        b"CONF:VOLT:DC 0.1,(@105)\nROUT:SCAN (@105,101:102)\nREAD?\n"
    )
    assert unit.answer(bytearray(setup)) == b"+6.25000000E+01,+9.90000000E+37,+1.34100000E-02\n"


def test_scpi_sets_up_again_after_a_restart_and_an_empty_slot_costs_only_its_channel():
    unit = Keysight({101: lambda: 62.5, 102: lambda: 20, 105: lambda: 0.5})
    with PtyServer([unit]) as server, driver("scpi", [*COUPLES, 201], port=server.port) as made:
        for _ in range(2):
            samples = made.poll(1)
            assert [sample.fault for sample in samples] == [Fault.OVERLOAD, 0, 0, Fault.REFUSED]
            assert samples[1].value == 62.5
            unit.answer(bytearray(b"CONF:TEMP TC,K,(@101,102,105)\n"))  # someone at the front panel


def test_serial_line_takes_only_whole_lines_of_the_right_length():
    with PtyServer([]) as server, driver("serial-line", [0, 1, 2, 5], port=server.port, fields=3, startup=0) as made:

        def after(data):
            server.send(data)
            return made.poll(0.15)

        with pytest.raises(DeviceError, match="No line"):
            made.poll(0.01)
        samples = after(b"2.5,61.0,1\r\nReady.\r\n812.5,62.50,nan\r\n812.5,6")
        assert [s.value for s in samples[:2]] + [s.fault for s in samples[2:]] == [
            812.5,
            62.5,
            Fault.NO_VALUE,
            Fault.REFUSED,
        ]
        assert [sample.value for sample in after(b"3.00,-127\r\n")[:3]] == approx([812.5, 63, math.nan], nan_ok=True)
        for damaged in (b"812.5,63.0\r\n", b"81\xff.5,63.0,1\r\n", b""):  # and never the line before
            with pytest.raises(DeviceError):
                after(damaged)


def test_serial_line_with_names_and_a_request():
    board = Board({"ghi": lambda: 812.5, "tank": lambda: 62.5}, request=b"?")
    with PtyServer([board]) as server, driver("serial-line", ["tank", "ghi"], port=server.port, request="?") as made:
        assert [sample.value for sample in made.poll(1)] == [62.5, 812.5]


@pytest.mark.parametrize(
    ("pad", "verdict", "thousandths", "expected"),
    [
        ("91 01 4b 46 7f ff 0f 10 25", "YES", 25062, 25.0625),
        ("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000, Fault.DEVICE_FAULT),
        ("91 01 4b 46 7f ff 0f 10 26", "NO", 25062, Fault.BAD_REPLY),
        ("00 00 00 00 00 00 00 00 00", "YES", 0, Fault.BAD_REPLY),
    ],
)
def test_onewire_files(pad, verdict, thousandths, expected):
    Path("28-0316a2791fff").mkdir()
    Path("28-0316a2791fff/w1_slave").write_text(f"{pad} : crc={pad[-2:]} {verdict}\n{pad} t={thousandths}\n")
    with driver("onewire", ["28-0316a2791fff", "28-000000000001"], folder=".") as made:
        sample, absent = made.poll(1)
    assert (sample.fault or sample.value) == expected
    assert "28-0316a2791fff" in absent.detail


def test_the_onewire_simulator_writes_the_kernels_lines_and_a_real_85_degrees_passes():
    OneWireBus(
        Path(), {"28-000000000001": lambda: 25.0625, "28-000000000002": lambda: 85, "28-000000000003": lambda: -10.125}
    ).tick()
    assert Path("28-000000000001/w1_slave").read_text().endswith("91 01 4b 46 7f ff 0f 10 25 t=25062\n")
    with driver("onewire", ["28-000000000002", "28-000000000003"], folder=".") as made:
        assert [sample.value for sample in made.poll(1)] == [85, -10.125]


@pytest.mark.parametrize(
    ("profile", "inputs", "request_", "reply", "values"),
    [
        ("hukseflux-sr", ["irradiance"], "01 03 00 02 00 02 65 CB", "01 03 04 FF FF FF 29 7A 39", [-2.15]),
        ("eko-ms", ["irradiance"], "01 03 00 02 00 02 65 CB", "01 03 04 44 4B 20 00 87 15", [812.5]),
        ("apogee-sp522", ["irradiance"], "01 03 00 00 00 02 C4 0B", "01 03 04 44 4B 20 00 87 15", [812.5]),
        ("imt-si-rs485", ["irradiance"], "01 04 00 00 00 01 31 CA", "01 04 02 1F BD 71 71", [812.5]),
        ("imt-si-rs485", ["cell_temperature"], "01 04 00 07 00 01 80 0B", "01 04 02 FF CC F8 95", [-5.2]),
        ("campbell", [1], "01 03 00 00 00 02 C4 0B", "01 03 04 13 33 44 4B 7D 8F", [812.3]),
        ("xy-md02", ["temperature", "humidity"], "01 04 00 01 00 02 20 0B", "01 04 04 FF DD 02 22 DA D3", [-3.5, 54.6]),
    ],
)
def test_profiles_read_fixed_frames(profile, inputs, request_, reply, values):
    script = Script({bytes.fromhex(request_): bytes.fromhex(reply)})
    with TcpServer([script], "rtu") as server, driver("modbus", inputs, port=server.port, profile=profile) as made:
        assert [sample.value for sample in made.poll(1)] == values


def test_module_profiles_follow_each_inputs_range_and_fault_bit():
    icp = ModbusDevice(1, words={0: 1493, 1: 0x4000, 2: 5, 256: 0x0F, 257: 0x00, 258: 0x0F})
    icp.bits = {128: False, 129: False, 130: True, 268: False}
    adam = ModbusDevice(2, words={0: 0x4000, 1: 0, 200: 0x10, 201: 0x0F})  # has no fault coils
    with TcpServer([icp, adam], "rtu") as server:
        with driver("modbus", [0, 1, 2], port=server.port, profile="icpdas-m7019") as made:
            couple, volts, broken = made.poll(1)
            assert (couple[:2], volts[:2], broken.fault) == (
                (approx(62.51, abs=0.005), "degC"),
                (approx(7.5, abs=0.001), "mV"),
                Fault.OPEN_INPUT,
            )
            icp.bits[268] = True
            assert "engineering format" in made.poll(1)[0].detail
        with driver("modbus", [0, 1], port=server.port, address=2, profile="adam-4000") as made:
            assert [sample.fault or sample.value for sample in made.poll(1)] == [25, Fault.NO_VALUE]


def test_a_users_own_profile_as_the_manual_shows_it():
    Path("mine.toml").write_text(
        re.search(r"```toml\n(title = .*?)```", (ROOT / "docs/devices.md").read_text(), re.DOTALL)[1]
    )
    with TcpServer([ModbusDevice(words={0: 8125, 1: 0}, tcp=True)]) as server:
        channel = {"device": "cell", "input": "irradiance", "quantity": "other"}
        write_station(
            devices={"cell": {"driver": "modbus", "port": server.port, "profile": "mine.toml"}}, channels={"g": channel}
        )
        assert "812.5" in daq("check").stdout
    assert len([profiles.load(name) for name in profiles.built_in()]) == 9


def test_check_shows_a_register_in_each_decoding():
    signals = {Register(register=8, type="float32", order="CDAB"): lambda: 812.3}
    with TcpServer([ModbusDevice(signals=signals, tcp=True)]) as server:
        write_station(devices={"box": {"driver": "modbus", "port": server.port}})
        shown = daq("check", "--register", 8).stdout
    assert "1333 444B" in shown
    assert re.search(r"CDAB .* 812\.3\s", shown)


def test_scan_names_what_is_on_a_bus_prints_lines_that_work_and_only_reads():
    class Listener(Instrument):
        heard = ()

        def answer(self, heard):
            self.heard += (bytes(heard),)
            heard.clear()
            return b""

    bus = [
        SmpPyranometer(1),
        ModbusDevice(6, words={0: 6, 8: 100, 9: 100}),
        DconModule({}, 5, checksum=True),
        ModbusDevice(7),
    ]
    with PtyServer([*bus, listener := Listener()]) as server:
        devices = tomllib.loads(
            daq("scan", server.port, "--addresses", "1,5-8", "--baudrate", 19200, "--parity", "n").stdout
        )["devices"]
        assert [(d["driver"], d["address"], d.get("profile")) for d in devices.values()] == [
            *(("modbus", 1, "kipp-zonen-smp"), ("dcon", 5, None), ("modbus", 6, "hukseflux-sr"), ("modbus", 7, None))
        ]
        assert all(re.fullmatch(rb"(?s).[\x03\x04].{6}|\r\$..[2M](..)?\r", request) for request in listener.heard)
        write_station(
            devices=devices,
            channels={"t": {"device": "kipp_1", "input": "body_temperature", "quantity": "temperature"}},
        )
        assert "25.3" in daq("check").stdout
    assert "does not exist" in daq("scan", "no-such-port", status=1).stderr


def test_scan_knows_a_scpi_instrument():
    with PtyServer([Keysight({})]) as server:
        assert "34970A" in daq("scan", server.port, "--addresses", "1", "--baudrate", 57600, "--parity", "N").stdout


def test_the_manuals_driver_installs_and_runs():
    manual = (ROOT / "docs/devices.md").read_text().partition("## Your own driver")[2]
    code, project = (re.search(rf"```{kind}\n(.*?)```", manual, re.DOTALL)[1] for kind in ("python", "toml"))
    assert len((code + project).splitlines()) < 40
    Path("package").mkdir()
    Path("package/acme.py").write_text(code)
    Path("package/pyproject.toml").write_text(project)
    install = ("install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", "site", "./package")
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    with TcpServer([Script({b"READ 2\n": b"13.41\n"})]) as server:
        channel = {"device": "meter", "input": 2, "quantity": "other"}
        write_station(
            site={"sample_interval": "200ms"},
            devices={"meter": {"driver": "acme", "port": server.port}},
            channels={"x": channel},
        )
        subprocess.run([*DAQ, "run", "--for", "600ms"], env=os.environ | {"PYTHONPATH": "site"}, check=True)
    write_station(channels={"x": {"quantity": "other"}})
    assert set(export("--every", "sample").x) == {13.41}
