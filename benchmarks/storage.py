"""The size of samples on disk: three days of scans, staged and packed as the daemon does it."""

from pathlib import Path

import numpy as np

from benchmarks.common import LAYOUT, raw_signals
from daq.store import samples
from daq.store.database import Database

HOURS = 72


def bytes_per_value(folder: Path) -> float:
    random, file = np.random.default_rng(0), folder / "samples.db"
    with Database(file, writable=True) as database:
        for hour in range(HOURS):
            seconds = np.arange(1, 3601) + 3600 * (490_000 + hour)
            rows = zip(seconds.tolist(), raw_signals(seconds, random).tolist(), strict=True)
            with database.writing() as tx:
                samples.stage(tx, (samples.Scan(LAYOUT, time * 1000, values, bytes(16)) for time, values in rows))
                samples.pack_oldest(tx, int(seconds[-1]) * 1000)
    return file.stat().st_size / (HOURS * 3600 * 16)
