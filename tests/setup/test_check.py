import re
from pathlib import Path

import pytest

from drivers.modbus.registers import Register
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from tests.instant import TcpServer
from tests.support import channels_of, daq, write_station


def check(*options):
    return " ".join(daq("check", *options).stdout.split())


def test_a_register_is_shown_in_each_decoding():
    signals = {Register(register=8, type="float32", order="CDAB"): lambda: 812.3}
    with TcpServer([ModbusDevice(signals=signals, tcp=True)]) as server:
        write_station(devices={"box": {"driver": "modbus", "port": server.port}})
        shown = daq("check", "--register", 8).stdout
    assert "1333 444B" in shown
    assert re.search(r"CDAB .* 812\.3\s", shown)


def test_a_channels_register_is_decoded_unasked_and_an_asked_one_that_is_not_there_is_explained():
    with TcpServer([ModbusDevice(words={5: 0xFFFE}, tcp=True)]) as server:
        write_station(
            devices={"box": {"driver": "modbus", "port": server.port}},
            channels={"x": {"device": "box", "input": {"register": 5, "type": "int16"}, "quantity": "other"}},
        )
        shown = check("--register", 70)
    assert "register 5, function 3: FFFE order int16 uint16 ABCD -2 65534 BADC -257 65279" in shown
    assert "refused function 4 at register 70" in shown


@pytest.mark.parametrize(
    ("name", "source", "keys"),
    [
        ("dcon", 0, {}),
        ("modbus", {"register": 0, "type": "int16"}, {}),
        ("scpi", 101, {}),
        ("serial-line", 0, {"startup": 0}),
    ],
)
def test_a_silent_device_is_given_its_timeout(name, source, keys):
    with TcpServer([]) as server:
        write_station(
            devices={"box": {"driver": name, "port": server.port, "timeout": "130ms"} | keys},
            channels={"x": {"device": "box", "input": source, "quantity": "other"}},
        )
        shown = check()
    assert "within 0.13 s" in shown
    assert "0 of 1 devices answer; 0 of 1 channels have a value." in shown


@pytest.mark.parametrize(
    ("serial", "verdict"),
    [("22-1234", "answers, Kipp & Zonen SMP pyranometer, serial 22-1234"), ("22-9999", "is 22-1234, not 22-9999")],
)
def test_the_instrument_must_have_the_stated_serial_number(serial, verdict):
    smp = SmpPyranometer(tcp=True)
    smp.words |= {41: 22, 42: 1234}
    with TcpServer([smp]) as server:
        write_station(
            devices={"smp": {"driver": "modbus", "port": server.port, "profile": "kipp-zonen-smp", "serial": serial}},
            channels={"t": {"device": "smp", "input": "body_temperature", "quantity": "temperature"}},
        )
        assert verdict in check()


def test_an_edit_that_looks_like_a_rename_is_pointed_out_and_not_loaded():
    write_station(channels=channels_of(tank="temperature"))
    assert "daq rename" not in daq("check").stderr
    Path("rows.csv").write_text("time,tank\n2026-03-20T12:00Z,31\n2026-03-20T12:01Z,32\n")
    daq("import", "rows.csv")
    write_station(channels=channels_of(top="temperature"))
    for _ in range(2):
        assert daq("check").stderr.count("daq rename tank top") == 1
    Path("station.db").write_bytes(b"damaged" * 1000)
    assert "daq rename" not in daq("check").stderr
