"""One-minute rows of 16 columns from CSV, with calibration, flags and predictions, beside WeeWX."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import DAQ, LAYOUT, START, Row, daylit_signals, timed, write_station

PEER_DAYS = 60  # its rate does not depend on the length


def write_log(file: Path, days: int) -> Path:
    random = np.random.default_rng(0)
    with file.open("w") as out:
        out.write(",".join(["time", *(f"{name} [{unit}]" for name, unit in LAYOUT.columns)]) + "\n")
        for start in range(START, START + days * 86400, 86400):
            seconds = np.arange(start + 60, start + 86401, 60)
            rows = zip(
                seconds.astype("M8[s]").astype(str), daylit_signals(seconds, random).round(3).tolist(), strict=True
            )
            out.writelines(f"{time}Z,{','.join(map(str, values))}\n" for time, values in rows)
    return file


def run(folder: Path) -> Iterator[Row]:
    peer_log = write_log(folder / "peer.csv", PEER_DAYS)

    def peer(name: str) -> float:
        return timed(sys.executable, "-m", "benchmarks.weewx_peer", "import", folder / name, peer_log)[0] / PEER_DAYS

    after, per_row = peer("0.sdb"), 1e6 / 1440
    for years, label in ((1, "a year"), (10, "ten years")):
        (own := folder / str(years)).mkdir()
        log = write_log(own / "log.csv", 365 * years)
        seconds, memory = timed(*DAQ, "import", "--config", write_station(own).file, log)
        before, after = after, peer(f"{years}.sdb")  # the computer's speed drifts
        ours, theirs = seconds / (365 * years) * per_row, (before + after) / 2 * per_row
        yield Row(f"Importing {label}, per row", ours, "µs", theirs, "WeeWX", most_ratio=0.25)
        yield Row("Its peak memory", memory, "MiB", most=150)
