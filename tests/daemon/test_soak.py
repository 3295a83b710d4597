"""Days of random faults, checked against what the simulators were given: one day, or thirty with --long."""

import gc
import logging
import random
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
from pytest import approx

from daq.common.system import resident_memory
from daq.daemon.daemon import Daemon
from tests.support import CMP3, HEATER, Simulated, at, export, samples, sql

START = "2026-10-15T00:00+03:00"  # Cairo's clocks change on the 29th
COUPLE = {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "T"}}
DEVICES = {
    "adam": {"driver": "dcon", "port": "/dev/ttyUSB0", "timeout": "40ms"},
    "smp": {"driver": "modbus", "profile": "kipp-zonen-smp", "port": "/dev/ttyUSB0", "address": 2, "timeout": "40ms"},
    "scanner": {"driver": "scpi", "port": "tcp://192.0.2.1:5025", "timeout": "40ms"},
    "logger": {
        "driver": "campbell",
        "url": "http://192.0.2.2",
        "table": "T",
        "utc_offset": "+02:00",
        "timeout": "200ms",
    },
}
CHANNELS = {
    "ghi": {"device": "adam", "input": 0, "quantity": "ghi", "sensor": CMP3},
    "tank": {"device": "adam", "input": 1, **COUPLE},
    "poa": {"device": "smp", "input": "irradiance", "quantity": "poa"},
    "pipe": {"device": "scanner", "input": 101, **COUPLE},
    "air": {"device": "logger", "input": "AirT", "quantity": "temp_air"},
}


def truth(name, time):
    """Unlike any other channel's at that time, and unlike its own at the scan before."""
    return 15 * list(CHANNELS).index(name) + 1 + time // 60 * 7 % 11


def footprint(ledger):
    """Objects, threads, open files and MiB, without what the simulated logger keeps: a dict and a list a record."""
    gc.collect()
    objects, memory = len(gc.get_objects()) - 2 * len(ledger), resident_memory() - 400 * len(ledger) / 2**20
    return objects, threading.active_count(), len(list(Path("/proc/self/fd").iterdir())), memory


def test_fault_29_soak(long, monkeypatch):
    monkeypatch.setattr("daq.recording.storage.WRITE_TIMEOUT_S", 0.002)
    monkeypatch.setattr(logging.getLogger("daq"), "propagate", False)  # pytest would keep every line
    days, step = (30, 300) if long else (1, 600)
    dice, open_wires, footprints = random.Random(5), {}, []

    def world(name, time):
        first, last = open_wires.get(name, (0, 0))
        return np.nan if first <= time <= last else truth(name, time)

    site = {"sample_interval": step, "record_interval": step}
    station = Simulated(START, DEVICES, CHANNELS, world, site, collectors={"c": HEATER}, alarms={"diagnose": False})
    rig, clock, end = station.rig, station.clock, at(START) + days * 86400

    def suffer(kind, length):
        name = dice.choice(list(DEVICES)[: 3 if kind in ("late", "noise", "echo") else 4])
        if kind == "open":
            open_wires[dice.choice(list(CHANNELS)[:4])] = clock.now(), clock.now() + length * step
        rig.wires[name].fault = kind if kind in ("late", "noise", "silent") else None
        rig.servers[name].plug(kind != "unplugged")
        with closing(sqlite3.connect("simulated.db")) as other:
            other.execute("BEGIN IMMEDIATE" if kind == "locked" else "BEGIN")
            station.scans(length)
        rig.wires[name].fault = None
        rig.servers[name].plug(True)

    with rig:
        while clock.now() < end:
            with Daemon(rig.station, clock) as station.daemon:
                # The first run is the long one, in which nothing may grow.
                until = min(clock.now() + days * 86400 * (0.05 if footprints else 0.8), end)
                while clock.now() < until:
                    suffer(dice.choice(["late", "noise", "silent", "unplugged", "open", "locked"]), dice.randint(1, 6))
                    station.scans(dice.randint(5, 100 if long else 8))
                    if until < end - days * 15000:
                        footprints.append(
                            footprint(rig.instruments["logger"].records()) if len(footprints) % 2 == 1 else None
                        )
            clock.advance(step * dice.randint(1, 5) * (clock.now() < end))

    rows, gaps = samples(), sql("SELECT time, until FROM events WHERE until")
    time = np.array([at(stamp) for stamp in rows.time])
    for name in list(CHANNELS)[:4]:
        known = rows[name].notna().to_numpy()
        assert rows[name][known].tolist() == approx(truth(name, time[known]).tolist(), abs=0.2)
        assert rows[f"{name}_flags"][~known].all()
        assert 0.7 < known.mean() < 1
    absent = set(range(int(at(START)) + step, int(clock.now()), step)) - set(time)
    assert all(any(first <= slot <= last for first, last in gaps) for slot in absent)
    assert len(set(time)) == len(time)
    assert len(absent) > 0
    assert export().air.dropna().tolist() == [record["vals"][0] for record in rig.instruments["logger"].records()]
    measured = list(filter(None, footprints))
    early, late = measured[len(measured) // 3], measured[-1]
    assert np.less_equal(np.subtract(late, early), [0.02 * early[0], 0, 2, 5]).all(), measured
