"""The size of samples on disk: three days of scans, staged and packed as the daemon does it."""

from pathlib import Path

import numpy as np

from benchmarks.common import LAYOUT, raw_signals
from daq.common.constants import HOUR_S, MS_PER_S
from daq.store import samples
from daq.store.database import Database

HOURS = 72
FIRST_HOUR = 490_000  # since 1970, and so in 2025


def bytes_per_value(folder: Path) -> float:
    random = np.random.default_rng(0)
    file = folder / "samples.db"
    with Database(file, writable=True) as database:
        for hour in range(HOURS):
            seconds = np.arange(1, HOUR_S + 1) + HOUR_S * (FIRST_HOUR + hour)
            rows = zip(seconds.tolist(), raw_signals(seconds, random).tolist(), strict=True)
            with database.writing() as tx:
                samples.stage(tx, (samples.Scan(LAYOUT, time * MS_PER_S, values, bytes(16)) for time, values in rows))
                samples.pack_oldest(tx, int(seconds[-1]) * MS_PER_S)
    return file.stat().st_size / (HOURS * HOUR_S * 16)
