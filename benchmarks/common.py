"""The 16-channel station that every benchmark uses, and how a process is measured."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w

from daq.common.series import Layout
from daq.station.load import load_station
from daq.station.station import Station

DAQ = (sys.executable, "-m", "daq")
START = 1420070400  # 2015-01-01

_COUPLE = {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "T", "cold_junction": "air"}}
_CMP3 = {"sensor": {"type": "pyranometer", "model": "CMP3", "sensitivity": 14.2}}
# Name, usual counts, unit of a count, and the rest of the channel's table.
CHANNELS = [
    ("ghi", 9000, (0.001, "mV"), {"quantity": "ghi"} | _CMP3),
    ("poa", 10000, (0.001, "mV"), {"quantity": "poa", "tilt": 20, "azimuth": 180} | _CMP3),
    ("air", 2500, (0.01, "degC"), {"quantity": "temp_air"}),
    ("humidity", 4000, (0.01, "%"), {"quantity": "relative_humidity"}),
    ("wind", 900, (0.01, "m/s"), {"quantity": "wind_speed"}),
    ("flow", 12000, (0.001, "mA"), {"quantity": "flow", "sensor": {"type": "4-20mA", "range": [0, 10]}}),
    *((f"t{n}", 800 + 100 * n, (0.001, "mV"), _COUPLE) for n in range(10)),
]
LAYOUT = Layout("logger", 1000, tuple((name, unit) for name, _, (_, unit), _ in CHANNELS))


def write_station(
    folder: Path, port: str = "unused", noon_at: float = 43200, more: Sequence[str] = (), interval: str = "1s"
) -> Station:
    """A station on the equator where the sun is highest at `noon_at`, with both kinds of collector.

    With `more` ports, each device has the channels twice.
    """
    longitude = (180 - noon_at % 86400 / 240 + 180) % 360 - 180
    site = {"name": "Bench", "latitude": 0, "longitude": longitude, "timezone": f"{round(longitude / 15):+03}:00"}
    site["sample_interval"] = interval
    devices = {f"logger{n or ''}": {"driver": "modbus", "port": own} for n, own in enumerate([port, *more])}
    channels = {
        f"{name}_{device}_{n}" if n > 15 or device != "logger" else name: {
            "device": device,
            "input": {"register": n, "type": "int16", "scale": scale, "unit": unit},
        }
        | table
        for device in devices
        for n, (name, _, (scale, unit), table) in enumerate(CHANNELS * (1 + bool(more)))
    }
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
    """16-bit signals that drift through the day, with three counts of noise."""
    usual = np.array([channel[1] for channel in CHANNELS])
    drift = 1 + 0.3 * np.sin(seconds[:, None] / 6000 + np.arange(len(usual)))
    return np.rint(usual * drift + random.normal(0, 3, drift.shape))


def raw_signals(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return counts(seconds, random) / np.array([round(1 / scale) for _, _, (scale, _), _ in CHANNELS])


def daylit_signals(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    raw = raw_signals(seconds, random)
    raw[:, :2] *= np.maximum(-np.cos(2 * np.pi * seconds / 86400), 0.001)[:, None]
    return raw


def cpu_seconds(pid: int) -> float:
    return sum(int(file.read_text().split()[0]) for file in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def peak_memory(pid: int) -> float:
    """MiB resident."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def timed(*command: object) -> tuple[float, float]:
    """A command's seconds and peak MiB."""
    start, memory = time.perf_counter(), 0.0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            try:
                memory = peak_memory(process.pid)
            except IndexError:  # it has just ended
                break
            time.sleep(0.01)
        errors = process.communicate()[1]
    if process.returncode:
        raise RuntimeError(errors.decode())
    return time.perf_counter() - start, memory


@dataclass
class Row:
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
        met = None
        if self.peer:
            peer = f"{self.peer:.3g} {self.unit}, {self.peer_name}"
            ratio = f"{self.ours / self.peer:.2f}×"
            if self.most_ratio:
                target = f"≤ {self.most_ratio:g}×"
                met = self.ours / self.peer <= self.most_ratio
        if self.most is not None:
            target = f"≤ {self.most:g} {self.unit}"
            met = self.ours <= self.most
        verdict = {None: "", True: "met", False: "**missed**"}[met]
        return f"| {self.measure} | {self.ours:.3g} {self.unit} | {peer} | {ratio} | {target} | {verdict} |"
