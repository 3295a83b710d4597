"""Many channels, and fast scans, each for five minutes while exports of a month run one after another."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common import DAQ, Row, write_station
from benchmarks.daemon import SCANS, WARM_UP, Logger
from benchmarks.storage import fill
from daq.common.constants import MS_PER_S


def under_load(label: str, folder: Path, buses: int, interval: float) -> Iterator[Row]:
    folder.mkdir()
    fill(write_station(folder, noon_at=time.time()), days=30)
    with ExitStack() as stack:
        loggers = [stack.enter_context(Logger()) for _ in range(buses)]
        port, *more = [logger.port for logger in loggers]
        file = write_station(folder, port, noon_at=time.time(), more=more, interval=f"{interval}s").file
        daemon = stack.enter_context(subprocess.Popen([*DAQ, "run", "--config", file], stderr=subprocess.DEVNULL))
        stack.callback(daemon.terminate)
        time.sleep(WARM_UP)
        start = int(time.time()) + 1
        while time.time() < start + SCANS + 1:
            subprocess.run([*DAQ, "export", "--config", file], stdout=subprocess.DEVNULL, check=True)
    by_bus = [logger.arrivals_since(start) - start for logger in loggers]
    missed = sum(round(SCANS / interval) - len(np.unique(arrivals // interval)) for arrivals in by_bus)
    lateness_ms = np.concatenate(by_bus) % interval * MS_PER_S
    yield Row(f"{label}: scans missed", missed, "scans", most=0)
    yield Row("Their lateness, p99", np.percentile(lateness_ms, 99), "ms", most=10)


def run(folder: Path) -> Iterator[Row]:
    yield from under_load("256 channels on 8 buses at 1 Hz", folder / "many", buses=8, interval=1.0)
    yield from under_load("16 channels at 10 Hz", folder / "fast", buses=1, interval=0.1)
