"""Many channels, and fast scans, each for five minutes while exports of a month run one after another."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common import DAQ, Row, write_station
from benchmarks.daemon import SCANS, WARM_UP, Logger
from benchmarks.export import fill


def run(folder: Path) -> Iterator[Row]:
    for label, buses, interval in (("256 channels on 8 buses at 1 Hz", 8, 1.0), ("16 channels at 10 Hz", 1, 0.1)):
        (own := folder / str(buses)).mkdir()
        fill(write_station(own, noon_at=time.time()), days=30)
        loggers = [Logger() for _ in range(buses)]
        with ExitStack() as stack:
            port, *more = (stack.enter_context(logger).port for logger in loggers)
            file = write_station(own, port, time.time(), more, f"{interval}s").file
            daemon = stack.enter_context(subprocess.Popen([*DAQ, "run", "--config", file], stderr=subprocess.DEVNULL))
            stack.callback(daemon.terminate)
            time.sleep(WARM_UP)
            start = int(time.time()) + 1
            while time.time() < start + SCANS + 1:
                subprocess.run([*DAQ, "export", "--config", file], stdout=subprocess.DEVNULL, check=True)
        times = [np.array([t for t in logger.arrivals if start <= t < start + SCANS]) - start for logger in loggers]
        missed = sum(round(SCANS / interval) - len(np.unique(own // interval)) for own in times)
        yield Row(f"{label}: scans missed", missed, "scans", most=0)
        yield Row("Their lateness, p99", np.percentile(np.concatenate(times) % interval * 1000, 99), "ms", most=10)
