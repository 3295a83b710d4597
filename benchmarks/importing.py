"""One-minute rows of 16 columns from CSV, with calibration, flags and predictions, beside WeeWX."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import DAQ, LAYOUT, START, Row, daylit_signals, timed, write_station
from daq.common.constants import DAY_S, MINUTE_S

PEER_DAYS = 60  # its rate does not depend on the length


def write_log(file: Path, days: int) -> Path:
    random = np.random.default_rng(0)
    with file.open("w") as out:
        titles = [f"{name} [{unit}]" for name, unit in LAYOUT.columns]
        out.write(f"time,{','.join(titles)}\n")
        for start in range(START, START + days * DAY_S, DAY_S):
            seconds = start + np.arange(MINUTE_S, DAY_S + 1, MINUTE_S)
            stamps = seconds.astype("datetime64[s]").astype(str)
            rows = daylit_signals(seconds, random).round(3).tolist()
            for stamp, values in zip(stamps, rows, strict=True):
                out.write(f"{stamp}Z,{','.join(map(str, values))}\n")
    return file


def microseconds_per_row(seconds: float, days: int) -> float:
    return 1e6 * seconds / (days * DAY_S / MINUTE_S)


def run(folder: Path) -> Iterator[Row]:
    peer_log = write_log(folder / "peer.csv", PEER_DAYS)

    def measure_peer(name: str) -> float:
        cost = timed(sys.executable, "-m", "benchmarks.weewx_peer", "import", folder / name, peer_log)
        return microseconds_per_row(cost.seconds, PEER_DAYS)

    # The computer's speed drifts, so the peer runs before and after each of ours.
    peer_before = measure_peer("0.sdb")
    for years, label in ((1, "a year"), (10, "ten years")):
        station_folder = folder / str(years)
        station_folder.mkdir()
        log = write_log(station_folder / "log.csv", 365 * years)
        cost = timed(*DAQ, "import", "--config", write_station(station_folder).file, log)
        peer_after = measure_peer(f"{years}.sdb")
        ours = microseconds_per_row(cost.seconds, 365 * years)
        yield Row(f"Importing {label}, per row", ours, "µs", (peer_before + peer_after) / 2, "WeeWX", most_ratio=0.25)
        yield Row("Its peak memory", cost.peak_mib, "MiB", most=150)
        peer_before = peer_after
