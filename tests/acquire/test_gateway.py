"""A gateway that serves one request at a time, and goes on trying a dead unit after we have stopped waiting."""

import time
import tomllib

import pytest

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.simulators.modbus import ModbusDevice
from tests.daemon.support import NOON, station_on
from tests.instant import TcpServer
from tests.support import alarms, at, daq, events, samples


class Gateway(ModbusDevice):
    """Like mbusd, which takes 2.2 s to send exception 0x0B. Here that is 0.12 s of real time."""

    def __init__(self, living, clock=None):
        super().__init__(words={0: 111}, tcp=True)
        self.living, self.clock, self.dead_requests = living, clock, 0

    def answer(self, heard):
        replies = b""
        while len(heard) >= 12:
            request = heard[:12]
            del heard[:12]
            self.address = request[6]
            if self.address in self.living:
                replies += super().answer(request)
                continue
            self.dead_requests += 1
            time.sleep(0.12)
            if self.clock:
                self.clock.advance(2.2)
            replies += request[:4] + bytes((0, 3, self.address, request[7] | 0x80, 11))
        return replies


def run(gateway, names, seconds, **keys):
    with TcpServer([gateway]) as server:
        devices = {name: {"port": server.port, "address": number, "timeout": "80ms"} | keys for number, name in names}
        file = station_on({"sample_interval": "1s", "record_interval": "1min"}, **devices)
        with Daemon(load_station(file), gateway.clock) as daemon:
            while gateway.clock.now() < at(NOON) + seconds:
                if gateway.clock.now() > at(NOON) + 120:
                    gateway.living.add(2)
                gateway.clock.advance(1)
                daemon.run_due()
    return samples()


@pytest.mark.parametrize("place", [0, 2])
def test_dead_units_leave_the_living_one_most_of_its_scans_and_return_unaided(place):
    names = [(2, "dead"), (3, "dead_too")]
    names.insert(place, (1, "alive"))
    rows = run(Gateway({1}, ManualClock(at(NOON))), names, 190)
    assert rows.alive[40:120].eq(111).mean() > 0.85
    assert rows.dead.iloc[-5:].eq(111).any()
    assert alarms() == ["device-silent dead_too"]
    assert any("gateway" in message for message in events("learnt"))


def test_the_key_sets_how_often_a_dead_unit_is_tried():
    gateway = Gateway({1}, ManualClock(at(NOON)))
    run(gateway, [(1, "alive"), (3, "dead")], 110, retry="10min")
    assert gateway.dead_requests == 3


def test_scan_waits_for_the_gateway():
    with TcpServer([Gateway({7})]) as server:
        found = tomllib.loads(daq("scan", server.port, "--addresses", "2-8").stdout)
    assert [device["address"] for device in found["devices"].values()] == [7]
