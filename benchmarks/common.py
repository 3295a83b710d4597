"""The 16-channel station that every benchmark uses, and how a process is measured."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

from daq.common.constants import DAY_S, SECONDS_PER_DEGREE
from daq.common.series import Layout
from daq.station.load import load_station
from daq.station.station import Station

DAQ = (sys.executable, "-m", "daq")
START = 1420070400  # 2015-01-01


class BenchChannel(NamedTuple):
    """A channel of the station, and the signal that its register holds."""

    name: str
    usual_counts: int
    scale: float  # of a count, in `unit`
    unit: str
    table: dict  # the rest of its table in the station file


class Cost(NamedTuple):
    """What a command took."""

    seconds: float
    cpu_seconds: float  # with those of its threads and subprocesses
    peak_mib: float


_COUPLE = {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "T", "cold_junction": "air"}}
_CMP3 = {"sensor": {"type": "pyranometer", "model": "CMP3", "sensitivity": 14.2}}
CHANNELS = [
    BenchChannel("ghi", 9000, 0.001, "mV", {"quantity": "ghi"} | _CMP3),
    BenchChannel("poa", 10000, 0.001, "mV", {"quantity": "poa", "tilt": 20, "azimuth": 180} | _CMP3),
    BenchChannel("air", 2500, 0.01, "degC", {"quantity": "temp_air"}),
    BenchChannel("humidity", 4000, 0.01, "%", {"quantity": "relative_humidity"}),
    BenchChannel("wind", 900, 0.01, "m/s", {"quantity": "wind_speed"}),
    BenchChannel("flow", 12000, 0.001, "mA", {"quantity": "flow", "sensor": {"type": "4-20mA", "range": [0, 10]}}),
]
CHANNELS += [BenchChannel(f"t{n}", 800 + 100 * n, 0.001, "mV", _COUPLE) for n in range(10)]
LAYOUT = Layout("logger", 1000, tuple((channel.name, channel.unit) for channel in CHANNELS))


def _channel_tables(devices: Sequence[str]) -> dict[str, dict]:
    """Give one device the channels once, and each of several the channels twice. The first keep their plain names."""
    registers = CHANNELS if len(devices) == 1 else CHANNELS + CHANNELS
    tables = {}
    for device in devices:
        for register, channel in enumerate(registers):
            name = channel.name
            if name in tables:
                name = f"{name}_{device}_{register}"
            source = {"register": register, "type": "int16", "scale": channel.scale, "unit": channel.unit}
            tables[name] = {"device": device, "input": source} | channel.table
    return tables


def write_station(
    folder: Path, port: str = "unused", noon_at: float = DAY_S / 2, more: Sequence[str] = (), interval: str = "1s"
) -> Station:
    """Write a station on the equator where the sun is highest at `noon_at`, with both kinds of collector.

    With `more` ports, each device has the channels twice.
    """
    longitude = 180 - noon_at % DAY_S / SECONDS_PER_DEGREE
    site = {"name": "Bench", "latitude": 0, "longitude": longitude, "timezone": f"{round(longitude / 15):+03}:00"}
    site["sample_interval"] = interval
    devices = {"logger": {"driver": "modbus", "port": port}}
    for number, further_port in enumerate(more, start=1):
        devices[f"logger{number}"] = {"driver": "modbus", "port": further_port}
    channels = _channel_tables(list(devices))
    plane = {"area": 4, "tilt": 20, "azimuth": 180, "eta0": 0.6, "a1": 4, "ambient": "air", "irradiance": "poa"}
    collectors = {
        "heater": {"type": "storage", "water_mass": 200, "tank": ["t0", "t1", "t2"]} | plane,
        "loop": {"type": "flow", "inlet": "t3", "outlet": "t4", "flow": "flow"} | plane,
    }
    file = folder / "station.toml"
    file.write_text(
        tomli_w.dumps({"station": site, "devices": devices, "channels": channels, "collectors": collectors})
    )
    return load_station(file)


def counts(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Make 16-bit signals that drift through the day, with three counts of noise."""
    usual = np.array([channel.usual_counts for channel in CHANNELS])
    drift = 1 + 0.3 * np.sin(seconds[:, None] / 6000 + np.arange(len(usual)))
    return np.rint(usual * drift + random.normal(0, 3, drift.shape))


def raw_signals(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return counts(seconds, random) / np.array([round(1 / channel.scale) for channel in CHANNELS])


def daylit_signals(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    raw = raw_signals(seconds, random)
    raw[:, :2] *= np.maximum(-np.cos(2 * np.pi * seconds / DAY_S), 0.001)[:, None]
    return raw


def cpu_seconds(pid: int) -> float:
    return sum(int(file.read_text().split()[0]) for file in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def peak_memory(pid: int) -> float:
    """Give the most that a process has had resident, in MiB."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _cpu_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def timed(*command: object) -> Cost:
    """Run a command, and measure its time and memory."""
    start, cpu_before = time.perf_counter(), _cpu_of_children()
    memory = 0.0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            try:
                memory = peak_memory(process.pid)
            except IndexError:  # it has just ended
                break
            time.sleep(0.01)
        _, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(errors.decode())
    return Cost(time.perf_counter() - start, _cpu_of_children() - cpu_before, memory)


def median_costs(commands: Sequence[Sequence[object]], repeats: int) -> list[Cost]:
    """Run the commands in turn, so that a drift in the computer's speed meets them alike."""
    rounds = [[timed(*command) for command in commands] for _ in range(repeats)]
    return [Cost(*medians) for medians in np.median(rounds, axis=0)]


def _verdict(figure: float, most: float) -> str:
    return "met" if figure <= most else "**missed**"


@dataclass
class Row:
    """A line of the table: our figure, a peer's, and the target as a limit on the figure or on their ratio."""

    measure: str
    ours: float
    unit: str
    peer: float | None = None
    peer_name: str = ""
    most: float | None = None
    most_ratio: float | None = None

    def __str__(self) -> str:
        peer = ""
        ratio = ""
        target = ""
        verdict = ""
        if self.peer:
            peer = f"{self.peer:.3g} {self.unit}, {self.peer_name}"
            ratio = f"{self.ours / self.peer:.2f}×"
            if self.most_ratio:
                target = f"≤ {self.most_ratio:g}×"
                verdict = _verdict(self.ours / self.peer, self.most_ratio)
        if self.most is not None:
            target = f"≤ {self.most:g} {self.unit}"
            verdict = _verdict(self.ours, self.most)
        return f"| {self.measure} | {self.ours:.3g} {self.unit} | {peer} | {ratio} | {target} | {verdict} |"
