"""The keys of a port, by their effect on it."""

import os
import termios
from contextlib import closing, suppress

import pytest
import serial

from daq.common.errors import InputError
from daq.station.load import load_station
from drivers.common import schema
from drivers.common.base import DeviceError
from drivers.common.ports import Port, PortDriver, PortSettings
from tests.instant import PtyServer
from tests.support import Script, driver, write_station

INPUTS = {"dcon": [0], "modbus": [{"register": 0, "type": "int16"}], "scpi": [101], "serial-line": [0]}


def try_to_poll(device):
    with suppress(DeviceError):
        device.poll(0.01)


class Terminal:
    """What the system says of a serial port after a driver has opened it."""

    def __init__(self, name, **keys):
        if name == "serial-line":
            keys["startup"] = 0
        with PtyServer([]) as server, driver(name, INPUTS[name], port=server.port, **keys) as device:
            try_to_poll(device)
            descriptor = os.open(server.port, os.O_RDONLY | os.O_NOCTTY)
            input_flags, _, control_flags, _, _, self.speed, _ = termios.tcgetattr(descriptor)
            os.close(descriptor)
        self.stopbits = 2 if control_flags & termios.CSTOPB else 1
        self.xonxoff = bool(input_flags & termios.IXON)


@pytest.mark.parametrize("name", INPUTS)
def test_baudrate_and_stopbits_reach_the_port(name):
    terminal = Terminal(name, baudrate=4800, stopbits=2)
    assert terminal.speed == termios.B4800
    assert terminal.stopbits == 2


@pytest.mark.parametrize(
    ("name", "keys", "speed"),
    [
        ("dcon", {}, termios.B9600),
        ("scpi", {}, termios.B57600),
        ("modbus", {"profile": "kipp-zonen-smp"}, termios.B19200),
        ("modbus", {"profile": "kipp-zonen-smp", "baudrate": 38400}, termios.B38400),
    ],
)
def test_the_baudrate_is_the_factorys_unless_it_is_set(name, keys, speed):
    assert Terminal(name, **keys).speed == speed


def test_xonxoff_can_be_switched_off():
    assert Terminal("scpi").xonxoff
    assert not Terminal("scpi", xonxoff=False).xonxoff


@pytest.mark.parametrize(
    ("name", "keys", "parity"),
    [
        ("dcon", {}, "N"),
        ("dcon", {"parity": "O"}, "O"),
        ("scpi", {"parity": "E"}, "E"),
        ("serial-line", {"parity": "E"}, "E"),
        ("modbus", {"profile": "kipp-zonen-smp"}, "E"),
        ("modbus", {"profile": "kipp-zonen-smp", "parity": "N"}, "N"),
    ],
)
def test_the_port_is_opened_with_its_parity(name, keys, parity, monkeypatch):
    """A pseudo-terminal has no parity, so this looks at what pyserial is asked for."""
    asked = []

    def refuse(port):
        asked.append(port.parity)
        raise serial.SerialException("not a port")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with driver(name, INPUTS[name], port="adapter", **keys) as device:
        try_to_poll(device)
    assert asked == [parity]


def test_with_echo_the_request_is_not_taken_for_its_reply():
    class Pinger(PortDriver):
        def poll(self, timeout):
            return self.exchange(b"ping\n", lambda heard: heard, timeout)

    def ping(timeout, **keys):
        with closing(Pinger(schema.read(PortSettings, {"port": server.port} | keys), [])) as device:
            return device.poll(timeout)

    with PtyServer([Script({b"ping\n": b"ping\n"})]) as server:
        assert ping(2) == b"ping\n"
        with pytest.raises(DeviceError, match="No reply"):
            ping(0.2, echo=True)


@pytest.mark.parametrize(
    ("name", "text", "port"),
    [
        ("modbus", "tcp://gateway", Port("tcp", "gateway", 502)),
        ("modbus", "rtu://gateway:4001", Port("rtu", "gateway", 4001)),
        ("scpi", "tcp://meter", Port("tcp", "meter", 5025)),
        ("dcon", "com3", Port("serial", "com3")),
    ],
)
def test_the_forms_of_a_port(name, text, port):
    with driver(name, [], port=text) as device:  # which opens nothing
        assert device.settings.port == port


@pytest.mark.parametrize(("name", "text"), [("modbus", "rtu://gateway"), ("dcon", "rtu://gateway:4001")])
def test_a_url_that_the_driver_cannot_use_is_refused(name, text):
    with pytest.raises(schema.SettingsError, match="is no port"), driver(name, [], port=text):
        pass


def two_on_one_port(name):
    devices = {"a": {"driver": name, "port": "COM3"}, "b": {"driver": name, "port": "COM3", "interval": "10s"}}
    return write_station(devices=devices)


@pytest.mark.parametrize("name", ["scpi", "serial-line"])
def test_an_instrument_without_an_address_has_its_port_to_itself(name):
    with pytest.raises(InputError, match="Describe them as one device"):
        load_station(two_on_one_port(name))


@pytest.mark.parametrize("name", ["dcon", "modbus"])
def test_an_instrument_with_an_address_may_be_listed_twice(name):
    assert list(load_station(two_on_one_port(name)).devices) == ["a", "b"]
