"""Each simulator gives, through its driver, the value that the world has."""

import time
from pathlib import Path

import pytest
import serial

from daq.common.clock import SystemClock
from daq.simulation.faults import parse_faults
from daq.simulation.rig import Rig
from daq.station.load import load_station
from tests.support import daq, write_station

TYPE_T = {"sensor": {"type": "thermocouple", "kind": "T"}}
PT100 = {"sensor": {"type": "rtd", "r0": 100, "lead_resistance": 0.5}}
NTC = {"sensor": {"type": "ntc", "r25": 10000, "beta": 3950, "divider": {"supply": 3.3, "resistor": 10000}}}


@pytest.mark.parametrize(
    ("device", "channel"),
    [
        ({"driver": "dcon", "port": "COM3", "address": 9}, {"input": 3} | TYPE_T),
        ({"driver": "modbus", "port": "COM3", "profile": "adam-4000"}, {"input": 3}),
        ({"driver": "modbus", "port": "COM3", "profile": "icpdas-m7019"}, {"input": 3} | TYPE_T),
        ({"driver": "modbus", "port": "COM3", "profile": "xy-md02"}, {"input": "temperature"}),
        ({"driver": "scpi", "port": "COM3"}, {"input": 305} | TYPE_T),
        ({"driver": "serial-line", "port": "COM3", "fields": 4, "request": "?"}, {"input": 2}),
        ({"driver": "onewire", "folder": "real"}, {"input": "28-0316a2791fff"}),
    ],
    ids=["dcon", "adam-4000", "icpdas-m7019", "xy-md02", "scpi", "serial-line", "onewire"],
)
def test_a_simulated_device_reads_the_worlds_temperature(device, channel):
    channels = {"tank": {"device": "box", "quantity": "temperature"} | channel}
    original = load_station(write_station(devices={"box": device}, channels=channels))
    with Rig(original, Path("rig"), lambda name, time: 62.5, SystemClock(), ptys=False) as rig:
        report = daq("check", "--config", rig.station.file).stdout
    [row] = [line.split() for line in report.splitlines() if line.strip().startswith("tank ")]
    *_, value, _unit, flags = row
    assert float(value) == pytest.approx(62.5, abs=0.05)
    assert flags == "ok"


def test_the_rig_is_as_slow_as_the_stations_baud_rate_and_can_be_deaf():
    devices = {"box": {"driver": "dcon", "port": "COM3", "baudrate": 1200}}
    channels = {"tank": {"device": "box", "input": 0, "quantity": "temperature"}}
    original = load_station(write_station(devices=devices, channels=channels))
    with Rig(original, Path("rig"), lambda name, time: 62.5, SystemClock()) as rig:
        rig.inject(parse_faults(original, ["deaf"]))
        with serial.Serial(rig.ports["box"], timeout=10) as port:
            start = time.monotonic()
            port.write(b"#01\r")
            reply = port.read_until(b"\r")
        assert time.monotonic() - start >= len(reply) / 120 > 0.4
        assert rig.servers["box"].habits.deaf_s == 0.025


def test_resistance_thermometers_are_simulated_on_each_driver():
    devices = {
        "adam": {"driver": "dcon", "port": "COM3"},
        "scanner": {"driver": "scpi", "port": "COM4"},
        "t7": {"driver": "modbus", "port": "COM5", "profile": "labjack-t7"},
    }
    wired = [
        ("adam", 0, PT100),
        ("adam", 1, NTC),
        ("scanner", 101, PT100),
        ("scanner", {"channel": 102, "measure": "resistance", "wires": 4}, PT100),
        ("scanner", 103, NTC),
        ("t7", 0, NTC),
        ("t7", 2, TYPE_T),
        ("t7", "temperature_4", PT100),
        ("t7", {"register": 100, "type": "int64", "order": "CDAB", "scale": 0.001, "unit": "ohm"}, PT100),
    ]
    channels = {
        f"probe{number}": {"device": device, "input": source, "quantity": "temperature"} | sensor
        for number, (device, source, sensor) in enumerate(wired)
    }
    original = load_station(write_station(devices=devices, channels=channels))
    with Rig(original, Path("rig"), lambda name, time: 62.5, SystemClock(), ptys=False, instant=True) as rig:
        report = daq("check", "--config", rig.station.file).stdout
    rows = [line.split() for line in report.splitlines() if line.strip().startswith("probe")]
    assert [(float(row[-3]), row[-1]) for row in rows] == [(pytest.approx(62.5, abs=0.05), "ok")] * len(wired)
