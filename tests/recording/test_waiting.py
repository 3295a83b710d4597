"""What recording waits for, and what it carries over a restart or a step of the clock."""

from pathlib import Path

from daq.common.series import Layout
from daq.daemon.daemon import Daemon
from daq.recording.arrivals import Arrivals
from daq.store.samples import Scan
from tests.daemon.support import NOON, counter
from tests.support import Simulated, at, bulk, events, export, sql


def scan_of(device, time):
    return Scan(Layout(device, 1000, (("x", ""),)), time * 1000, [0.0], b"\0")


def test_a_record_waits_for_the_slowest_bus_but_not_for_one_that_is_stuck():
    arrivals = Arrivals()
    arrivals.note(scan_of("quick", 600))
    arrivals.note(scan_of("slow", 599))
    assert 599 < arrivals.complete_until(600.5) < 600
    arrivals.note(scan_of("quick", 721))
    assert arrivals.complete_until(721.5) == 721.5


def test_times_that_come_twice_by_a_synchronised_clock_are_doubted():
    bench = counter()
    bench.clock.synchronised = True
    with bench.running():
        bench.scan_for(30)
        bench.clock.step(-10)
        bench.scan_for(1)
    [(start, until)] = sql("SELECT start, until FROM clock_doubts")
    assert round(start - at(NOON)) == 21
    assert round(until - at(NOON)) == 31


def test_a_logger_is_not_collected_from_until_the_clock_is_set():
    devices = {"logger": {"driver": "campbell", "url": "http://192.0.2.2", "table": "T", "utc_offset": "+02:00"}}
    channels = {"air": {"device": "logger", "input": "AirT", "quantity": "temp_air"}}
    station = Simulated(NOON, devices, channels, lambda *_: 20, bulk() | {"commit_interval": "0s"})
    station.clock.earliest = at(NOON) + 3600
    with station.running():
        station.scans(3)
        assert sql("SELECT * FROM cursors") == []
        station.clock.step(3600)
        station.scans(3)
    assert export().air.count() >= 3


def test_adapters_that_swap_while_the_daemon_is_off_are_refused():
    devices = {name: {"driver": "modbus", "profile": "kipp-zonen-smp", "port": f"/dev/{name}"} for name in "ab"}
    channels = {name: {"device": name, "input": "irradiance", "quantity": "ghi"} for name in "ab"}
    station = Simulated(NOON, devices, channels, lambda *_: 500)
    station.rig.instruments["b"].words[42] = 4711
    with station.rig:
        with Daemon(station.rig.station, station.clock) as station.daemon:
            station.scans(1)
        for old, new in (("tty0", "tty"), ("tty1", "tty0"), ("tty", "tty1")):
            Path(old).rename(new)
        with Daemon(station.rig.station, station.clock) as station.daemon:
            station.scans(1)
    assert "which belongs to b" in events("device-offline")[0]
