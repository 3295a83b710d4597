import re
import threading
import tomllib

import pytest

from drivers.simulators.board import Board
from drivers.simulators.dcon import DconModule
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.scpi import Keysight
from tests.drivers.support import Listener
from tests.instant import PtyServer, TcpServer
from tests.support import daq, write_station

READING_REQUEST = re.compile(rb"(?s).[\x03\x04].{6}|\r\$..[2M](..)?\r")  # in Modbus RTU, or in DCON


def devices_in(result):
    return tomllib.loads(result.stdout)["devices"]


def test_it_names_what_is_on_a_bus_prints_lines_that_work_and_only_reads():
    listener = Listener()
    hukseflux = ModbusDevice(6, words={0: 6, 8: 100, 9: 100})
    with PtyServer(
        [SmpPyranometer(1), hukseflux, DconModule({}, 5, checksum=True), ModbusDevice(7), listener]
    ) as server:
        result = daq("scan", server.port, "--addresses", "1,5-8", "--baudrate", 19200, "--parity", "n")
        devices = devices_in(result)
        line = {"port": server.port, "baudrate": 19200, "parity": "N"}
        assert list(devices.items()) == [
            ("kipp_1", line | {"driver": "modbus", "address": 1, "profile": "kipp-zonen-smp"}),
            ("dcon_5", line | {"driver": "dcon", "address": 5}),
            ("hukseflux_6", line | {"driver": "modbus", "address": 6, "profile": "hukseflux-sr"}),
            ("modbus_7", line | {"driver": "modbus", "address": 7}),
        ]
        assert "# ADAM-4019P" in result.stdout
        assert "Found 4 instruments." in result.stderr
        assert all(map(READING_REQUEST.fullmatch, listener.heard))
        channel = {"device": "kipp_1", "input": "body_temperature", "quantity": "temperature"}
        write_station(devices=devices, channels={"t": channel})
        assert "25.3" in daq("check").stdout


def test_it_knows_a_scpi_instrument():
    with PtyServer([Keysight({})]) as server:
        assert "34970A" in daq("scan", server.port, "--addresses", "1", "--baudrate", 57600, "--parity", "N").stdout


def test_it_knows_a_board_by_its_lines():
    board = Board({0: lambda: 812.5, "tank": lambda: 62.5})
    stop = threading.Event()
    with PtyServer([board]) as server:

        def print_lines():
            while not stop.wait(0.02):
                server.tick()

        printer = threading.Thread(target=print_lines)
        printer.start()
        try:
            result = daq("scan", server.port, "--addresses", "1", "--baudrate", 9600, "--parity", "N")
        finally:
            stop.set()
            printer.join()
    assert devices_in(result)["serial_line"]["driver"] == "serial-line"
    assert 'is one of: 0, "tank"' in result.stdout


def test_a_tcp_device_that_answers_to_any_address_is_not_listed_a_hundred_times():
    with TcpServer([ModbusDevice(address, tcp=True) for address in range(1, 7)]) as server:
        devices = devices_in(daq("scan", server.port, "--addresses", "1-6"))
    assert list(devices) == ["modbus_1", "modbus_2", "modbus_3"]
    assert devices["modbus_1"] == {"driver": "modbus", "port": server.port, "address": 1}


def test_a_port_that_does_not_exist_is_a_failure():
    assert "does not exist" in daq("scan", "no-such-port", status=1).stderr


@pytest.mark.parametrize("addresses", ["1-256", "5-1", "1,x"])
def test_wrong_addresses_are_a_bad_call(addresses):
    assert "from 0 to 255" in daq("scan", "no-such-port", "--addresses", addresses, status=2).stderr
