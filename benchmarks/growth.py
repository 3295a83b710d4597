"""How the commands' CPU time and memory grow with ten times the channels, the years and the events."""

import time
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.common import DAQ, LAYOUT, Cost, Row, daylit_signals, median_costs, write_station
from daq.common.constants import DAY_S, MINUTE_S
from daq.station.load import load_station
from daq.store import journal
from daq.store.database import Database

MIDNIGHT = int(time.time()) // DAY_S * DAY_S
MOST_MIB = 150
EVENTS = 100_000


def station_with_log(folder: Path, days: int, copies: int = 1) -> Path:
    """Write the usual station with each channel so many times, and its minutes up to last midnight as "log.csv"."""
    folder.mkdir()
    file = write_station(folder).file
    document = tomllib.loads(file.read_text())
    del document["devices"]
    usual = {name: table | {"device": None, "input": None} for name, table in document.pop("channels").items()}
    document["channels"], titles = {}, []
    for copy in range(copies):
        for name, unit in LAYOUT.columns:
            its_name = f"{name}_{copy}" if copy else name
            document["channels"][its_name] = {key: value for key, value in usual[name].items() if value is not None}
            titles.append(f"{its_name} [{unit}]")
    file.write_text(tomli_w.dumps(document))

    random = np.random.default_rng(0)
    with (folder / "log.csv").open("w") as out:
        out.write(f"time,{','.join(titles)}\n")
        for start in range(MIDNIGHT - days * DAY_S, MIDNIGHT, DAY_S):
            seconds = start + np.arange(MINUTE_S, DAY_S + 1, MINUTE_S)
            rows = np.hstack([daylit_signals(seconds, random) for _ in range(copies)]).round(3).tolist()
            for stamp, values in zip(seconds.astype("datetime64[s]").astype(str), rows, strict=True):
                out.write(f"{stamp}Z,{','.join(map(str, values))}\n")
    return file


def costs(files: Sequence[Path], *arguments: str, repeats: int = 1) -> list[Cost]:
    """Run a command on each station. "HERE/" in an argument stands for its folder."""
    commands = []
    for file in files:
        commands.append([*DAQ, "--config", file, *(one.replace("HERE/", f"{file.parent}/") for one in arguments)])
    return median_costs(commands, repeats)


def compared(small: Path, large: Path, size: str, usual: str) -> Iterator[Row]:
    span = "--from", "2000-01-01"
    peak_mib = 0.0
    for label, arguments in {
        "Import": ("import", "HERE/log.csv"),
        "`daq recompute`": ("recompute",),
        "Export": ("export", "-o", "HERE/out.csv"),
        "Export by day": ("export", "--every", "day"),
        "Diagnosis": ("diagnose", *span),
    }.items():
        base, ours = costs([small, large], *arguments)
        peak_mib = max(peak_mib, ours.peak_mib)
        yield Row(f"{label}, {size}", ours.cpu_seconds, "s", base.cpu_seconds, usual, most_ratio=10)
    yield Row(f"Their highest memory, {size}", peak_mib, "MiB", most=MOST_MIB)


def with_events(folder: Path, count: int) -> Path:
    file = station_with_log(folder, days=0)
    with Database(load_station(file).database, writable=True) as database, database.writing() as tx:
        for number in range(count):
            journal.add(tx, journal.Event(MIDNIGHT - MINUTE_S * number, "device", "logger", "It does not answer."))
    return file


def run(folder: Path) -> Iterator[Row]:
    narrow, wide = (station_with_log(folder / f"{copies} wide", 30, copies) for copies in (1, 10))
    yield from compared(narrow, wide, "a month of 160 channels", "16 channels")
    [whole] = costs([narrow], "recompute")
    [one] = costs([narrow], "calibrate", "t9", "--from", "2000-01-01", "--offset", "0.1")
    yield Row("`daq calibrate` of one of the 16", one.cpu_seconds, "s", whole.cpu_seconds, "`daq recompute`")

    short, long = (station_with_log(folder / f"{years} long", 365 * years) for years in (1, 10))
    yield from compared(short, long, "ten years of 16 channels", "one year")
    base, ours = costs([short, long], "status", "--once", repeats=5)
    yield Row("`daq status --once`, on ten years", ours.cpu_seconds, "s", base.cpu_seconds, "one year", most_ratio=1.2)

    base, ours = costs([with_events(folder / f"{count} events", count) for count in (EVENTS, 10 * EVENTS)], "events")
    yield Row("`daq events`, a million", ours.cpu_seconds, "s", base.cpu_seconds, "100,000", most_ratio=10)
    yield Row("Its memory", ours.peak_mib, "MiB", base.peak_mib, "100,000", most=MOST_MIB)
