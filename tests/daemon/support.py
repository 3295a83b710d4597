"""Small stations, and a stand-in for systemd, for the tests that run the daemon."""

import socket
from contextlib import contextmanager

from drivers.modbus.registers import Register
from drivers.simulators.modbus import ModbusDevice
from tests.support import Bench, at, bulk, write_station

NOON = "2026-06-21T12:00+03:00"
WORD = {"register": 0, "type": "int16"}
LIVE = bulk() | {"commit_interval": "0s"}  # site keys: a scan and a record each minute, committed at once


def counter(start=NOON, **site):
    """A bench whose one channel, x, reads the seconds since noon."""
    return Bench(start, {"x": "other"}, {"x": lambda now: now - at(NOON)}, site)


def station_on(site=None, **ports):
    """Write a fast station with one Modbus device, and a channel of the same name, for each keyword."""
    devices = {name: {"driver": "modbus", "timeout": "5s"} | keys for name, keys in ports.items()}
    channels = {name: {"device": name, "input": WORD, "quantity": "other"} for name in ports}
    site = {"sample_interval": "100ms", "record_interval": "1s"} | (site or {})
    return write_station(site=site, devices=devices, channels=channels)


def counting(tcp=False, on_poll=None):
    """A device whose value is the number of the request."""
    device = ModbusDevice(tcp=tcp)

    def value():
        if on_poll:
            on_poll()
        return device.requests

    device.signals[Register(**WORD)] = value
    return device


@contextmanager
def systemd(monkeypatch):
    """A socket that receives what the daemon tells its service manager."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("notify")
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        yield listener


def wait_for_scans(listener, count):
    assert listener.recv(999).startswith(b"READY=1\n")
    assert [listener.recv(999) for _ in range(count)] == [b"WATCHDOG=1"] * count
