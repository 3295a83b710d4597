"""Random faults, checked against what the simulators were given, while nothing may grow.

One soak runs the daemon's real threads on the real clock, for seconds or with --long for minutes. The other reaches
midnights and restarts on a manual clock, for one day or with --long for thirty.
"""

import gc
import logging
import random
import sqlite3
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx

from daq.acquire.device import PolledDevice
from daq.common.clock import SystemClock
from daq.common.constants import DAY_S
from daq.common.system import resident_memory
from daq.daemon.daemon import Daemon
from daq.simulation.rig import Rig
from daq.station.load import load_station
from tests.support import CMP3, HEATER, Simulated, at, export, samples, sql, write_station

START = "2026-10-15T00:00+03:00"  # Cairo's clocks change on the 29th
COUPLE = {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "T"}}
SAMPLED_DEVICES = {
    "adam": {"driver": "dcon", "port": "/dev/ttyUSB0", "timeout": "40ms"},
    "smp": {"driver": "modbus", "profile": "kipp-zonen-smp", "port": "/dev/ttyUSB0", "address": 2, "timeout": "40ms"},
    "scanner": {"driver": "scpi", "port": "tcp://192.0.2.1:5025", "timeout": "40ms"},
}
LOGGER = {"driver": "campbell", "url": "http://192.0.2.2", "table": "T", "utc_offset": "+02:00", "timeout": "200ms"}
SAMPLED_CHANNELS = {
    "ghi": {"device": "adam", "input": 0, "quantity": "ghi", "sensor": CMP3},
    "tank": {"device": "adam", "input": 1, **COUPLE},
    "poa": {"device": "smp", "input": "irradiance", "quantity": "poa"},
    "pipe": {"device": "scanner", "input": 101, **COUPLE},
}
DEVICES = SAMPLED_DEVICES | {"logger": LOGGER}
CHANNELS = SAMPLED_CHANNELS | {"air": {"device": "logger", "input": "AirT", "quantity": "temp_air"}}
FAULTS = ["late", "noise", "silent", "unplugged", "open", "locked"]
LEDGER_OBJECTS = 2  # that the simulated logger keeps for each record: a dict and a list
LEDGER_BYTES = 400
LARGEST_GROWTH = 1000  # bytes for each poll; caches that are still filling take a few hundred in a short run


@pytest.fixture(autouse=True)
def _quick_and_quiet(monkeypatch):
    monkeypatch.setattr("daq.recording.database_handle.WRITE_TIMEOUT_S", 0.002)
    monkeypatch.setattr(logging.getLogger("daq"), "disabled", True)  # pytest would keep every line


def level(name):
    """Unlike any other channel's value."""
    return 15 * list(CHANNELS).index(name) + 1


def truth(name, time):
    """Unlike any other channel's at that time, and unlike its own a minute before."""
    return level(name) + time // 60 * 7 % 11


@contextmanager
def suffering(rig, kind, dice, open_wires):
    """Give a random device or channel this fault, or the database."""
    name = dice.choice(list(SAMPLED_DEVICES if kind in ("late", "noise") else rig.servers))
    if kind == "open":
        open_wires.add(dice.choice(list(SAMPLED_CHANNELS)))
    if kind in ("late", "noise", "silent"):
        rig.wires[name].fault = kind
    rig.servers[name].plug(kind != "unplugged")
    with closing(sqlite3.connect("simulated.db")) as other:
        other.execute("BEGIN IMMEDIATE" if kind == "locked" else "BEGIN")
        yield
    open_wires.clear()
    rig.wires[name].fault = None
    rig.servers[name].plug(True)


def open_files():
    return len(list(Path("/proc/self/fd").iterdir()))


class Footprint(NamedTuple):
    objects: int
    threads: int
    files: int
    memory_mib: float


def footprint(rig):
    """Of this process, without what the simulated logger keeps."""
    gc.collect()
    ledger = len(rig.instruments["logger"].records())
    return Footprint(
        objects=len(gc.get_objects()) - LEDGER_OBJECTS * ledger,
        threads=threading.active_count(),
        files=open_files(),
        memory_mib=resident_memory() - LEDGER_BYTES * ledger / 2**20,
    )


@pytest.mark.long
def test_fault_29_days_of_faults_and_restarts_store_no_wrong_value(long):
    days = 30 if long else 1
    step = 300 if long else 600
    dice = random.Random(5)
    open_wires = set()

    def world(name, time):
        return np.nan if name in open_wires else truth(name, time)

    site = {"sample_interval": step, "record_interval": step}
    station = Simulated(START, DEVICES, CHANNELS, world, site, collectors={"c": HEATER}, alarms={"diagnose": False})
    rig = station.rig
    clock = station.clock
    end = at(START) + days * DAY_S

    def run_until(time):
        """Yields after each fault."""
        with Daemon(rig.station, clock) as station.daemon:
            while clock.now() < time:
                with suffering(rig, dice.choice(FAULTS), dice, open_wires):
                    station.scans(dice.randint(1, 6))
                station.scans(dice.randint(5, 100 if long else 8))
                yield

    with rig:
        footprints = [footprint(rig) for _ in run_until(at(START) + 0.8 * days * DAY_S)]
        while clock.now() < end:
            clock.advance(step * dice.randint(1, 5))
            list(run_until(min(clock.now() + 0.05 * days * DAY_S, end)))

    rows = samples()
    time = np.array([at(stamp) for stamp in rows.time])
    for name in SAMPLED_CHANNELS:
        known = rows[name].notna().to_numpy()
        assert rows[name][known].tolist() == approx(truth(name, time[known]).tolist(), abs=0.2)
        assert rows[f"{name}_flags"][~known].all()
        assert 0.7 < known.mean() < 1
    assert len(set(time)) == len(time)
    absent = set(range(int(at(START)) + step, int(clock.now()), step)) - set(time)
    assert absent
    gaps = sql("SELECT time, until FROM events WHERE until")
    for slot in absent:
        assert any(first <= slot <= last for first, last in gaps)
    assert export().air.dropna().tolist() == [record["vals"][0] for record in rig.instruments["logger"].records()]

    early = footprints[len(footprints) // 3]
    late = footprints[-1]
    assert late.objects <= 1.02 * early.objects
    assert late.threads <= early.threads
    assert late.files <= early.files + 2
    assert late.memory_mib <= early.memory_mib + 5


class PollCounter:
    """Counts the daemon's polls, so that a test can wait for them and never for a set time."""

    def __init__(self, monkeypatch, leak_bytes):
        self.count = 0
        self._changed = threading.Condition()
        leaked = []
        scan = PolledDevice.poll_slot

        def counted_scan(device, *arguments):
            if leak_bytes:
                leaked.append(bytes(leak_bytes))
            with self._changed:
                self.count += 1
                self._changed.notify()
            return scan(device, *arguments)

        monkeypatch.setattr(PolledDevice, "poll_slot", counted_scan)

    def wait_for(self, polls):
        target = self.count + polls
        with self._changed:
            assert self._changed.wait_for(lambda: self.count >= target, timeout=60)


class Growth(NamedTuple):
    bytes_per_poll: float
    threads: int
    files: int


def soak_in_threads(monkeypatch, rounds, leak_bytes=0):
    """Run `Daemon.run` at ten scans a second, with every fault in each round. Returns what grew after the first."""
    dice = random.Random(5)
    open_wires = set()
    polls = PollCounter(monkeypatch, leak_bytes)
    Path("original").mkdir()
    file = write_station(
        "original/station.toml",
        site={"sample_interval": "100ms", "record_interval": "1s"},
        devices=SAMPLED_DEVICES,
        channels=SAMPLED_CHANNELS | {"air": {"device": "scanner", "input": 102, **COUPLE, "quantity": "temp_air"}},
        collectors={"c": HEATER},
    )

    def world(name, _):
        return np.nan if name in open_wires else level(name)

    def suffer_each_fault():
        for kind in FAULTS:
            with suffering(rig, kind, dice, open_wires):
                polls.wait_for(6)
            polls.wait_for(6)

    def traced_bytes():
        """The least of several looks, since a record that is being made takes memory for a moment."""
        looks = []
        for _ in range(5):
            polls.wait_for(3)
            gc.collect()
            looks.append(tracemalloc.get_traced_memory()[0])
        return min(looks)

    with (
        Rig(load_station(file), Path(), world, SystemClock(), instant=True) as rig,
        Daemon(rig.station, SystemClock()) as daemon,
        ThreadPoolExecutor(1) as main_thread,
    ):
        running = main_thread.submit(daemon.run)
        try:
            suffer_each_fault()
            tracemalloc.start()
            polls.wait_for(30)  # what is replaced with each record is traced from here on
            early_bytes = traced_bytes()
            early_polls = polls.count
            early_threads = threading.active_count()
            early_files = open_files()
            for _ in range(rounds):
                suffer_each_fault()
            growth = Growth(
                bytes_per_poll=(traced_bytes() - early_bytes) / (polls.count - early_polls),
                threads=threading.active_count() - early_threads,
                files=open_files() - early_files,
            )
        finally:
            tracemalloc.stop()
            daemon.stop()
        running.result()
    return growth


def test_fault_29_with_its_real_threads_the_daemon_does_not_grow_and_stores_no_wrong_value(long, monkeypatch):
    growth = soak_in_threads(monkeypatch, rounds=50 if long else 2)
    assert growth.bytes_per_poll < (100 if long else LARGEST_GROWTH)
    assert growth.threads <= 1  # a simulator's, for a connection that is made again
    assert growth.files <= 4  # both ends of the two ports, which may have been down at the first count
    rows = samples()
    for name in CHANNELS:
        known = rows[name].notna()
        assert known.any()
        assert rows[name][known].to_numpy() == approx(level(name), abs=0.2)
    assert rows.time.is_unique


@pytest.mark.long
def test_the_soak_sees_a_leak_of_4_kb_at_each_poll(monkeypatch):
    growth = soak_in_threads(monkeypatch, rounds=1, leak_bytes=4096)
    assert growth.bytes_per_poll > LARGEST_GROWTH
