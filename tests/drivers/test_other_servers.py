"""The Modbus driver against servers that other people wrote: libmodbus and pymodbus."""

import asyncio
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.common.base import Fault
from tests.drivers.support import faults, values
from tests.support import driver

UNIT = 7
FIRST = 10
# 812.5 as a float in both orders of words, -2, 100000, and then 300 words that all differ.
WORDS = [0x444B, 0x2000, 0x2000, 0x444B, 0xFFFE, 0x0001, 0x86A0, *range(1017, 1317)]


@contextmanager
def libmodbus(kind):
    command = [sys.executable, Path(__file__).with_name("libmodbus_server.py"), kind, *map(str, (UNIT, FIRST, *WORDS))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = server.stdout.readline().strip()
            assert port, "libmodbus did not start: .ci/run installs it."
            yield port
        finally:
            server.kill()


@contextmanager
def pymodbus(scheme):
    async def start():
        bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
        holding = [SimData(FIRST, values=[word + 1 for word in WORDS], datatype=DataType.REGISTERS)]
        inputs = [SimData(FIRST, values=WORDS, datatype=DataType.REGISTERS)]
        framer = FramerType.RTU if scheme == "rtu" else FramerType.SOCKET
        device = SimDevice(UNIT, simdata=(*bits, holding, inputs))
        server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield f"{scheme}://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.fixture(params=["libmodbus rtu", "libmodbus tcp", "pymodbus rtu", "pymodbus tcp"])
def modbus(request):
    """A function that makes a driver for the server."""
    maker, kind = request.param.split()
    if maker == "libmodbus":
        request.getfixturevalue("program")("mbpoll")  # it is built on the library, and so brings it along
    with {"libmodbus": libmodbus, "pymodbus": pymodbus}[maker](kind) as port:
        yield partial(driver, "modbus", port=port, address=UNIT)


def register(number, type="uint16", function=4, **keys):
    return {"register": number, "type": type, "function": function, **keys}


def test_each_type_and_both_functions_are_read(modbus):
    inputs = [
        register(10, "float32"),
        register(12, "float32", order="CDAB"),
        register(14, "int16"),
        register(15, "uint32"),
        register(20),
        register(20, function=3),
    ]
    with modbus(inputs) as device:
        for _ in range(3):
            assert values(device.poll(5)) == [812.5, 812.5, -2, 100000, 1020, 1021]


def test_more_registers_than_one_request_holds_are_read(modbus):
    with modbus([register(number) for number in range(17, 317)]) as device:
        assert values(device.poll(5)) == list(range(1017, 1317))


def test_a_register_that_the_server_lacks_costs_only_itself(modbus):
    with modbus([register(316), register(317), register(5000)]) as device:
        for _ in range(2):
            samples = device.poll(5)
            assert samples[0].value == 1316
            assert faults(samples[1:]) == [Fault.REFUSED] * 2
