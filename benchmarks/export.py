"""One and ten years of one-minute records: to CSV beside WeeWX, on disk, and how their length slows other commands.

Ours also writes six derived columns, and reads ahead on a second core.
"""

import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks import weewx_peer
from benchmarks.common import DAQ, LAYOUT, START, Row, daylit_signals, timed, write_station
from benchmarks.storage import bytes_per_value
from daq.common.clock import SystemClock
from daq.common.series import Scans
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise
from daq.prediction.predictor import Predictor
from daq.station.station import Station
from daq.store import catalog, records, samples
from daq.store.database import Database
from daq.views.web.app import Page

YEAR = 365 * 86400
REPEATED = ("records", "sky", "collector_records", "collector_hours", "collector_days", "sky_days")


def fill(station: Station, days: int, start: int = START) -> None:
    random = np.random.default_rng(0)
    layout = LAYOUT._replace(interval_ms=20_000)
    pipeline, predictor = Pipeline(station), Predictor(station)
    with Database(station.database, writable=True) as database:
        with database.writing() as tx:
            catalog.register(tx, station, start)
        for first in range(start, start + days * 86400, 86400):
            seconds = np.arange(first + 20, first + 86401, 20)
            raw = daylit_signals(seconds, random)
            readings = pipeline.readings([Scans(layout, seconds * 1000, raw, np.zeros(raw.shape, "u1"))])
            edges = np.arange(first, first + 86401, 60)
            with database.writing() as tx:
                records.add(tx, {name: summarise(readings[name], edges) for name in station.channels})
                predictor.advance(tx, first, first + 86400, readings)
                predictor.store_totals(tx)
                catalog.set_state(tx, recorded_until=first + 86400)


def fill_peer(station: Station, file: Path) -> None:
    """With the same records, cut to three decimals, which it prints faster."""
    weewx_peer.create(file, list(station.channels)).close()
    values = ", ".join(f"round(max(value_{n % 8}) FILTER (WHERE bank = {n // 8}), 3)" for n in range(16))
    with closing(sqlite3.connect(file)) as peer, peer:
        peer.execute("ATTACH ? AS ours", [str(station.database)])
        peer.execute(f"INSERT INTO archive SELECT time, 17, 1, {values} FROM records GROUP BY time")


def add_nine_years_before(station: Station, start: int) -> None:
    """Copies of the year, and a block of samples for each hour."""
    with closing(sqlite3.connect(station.database)) as ours, ours:
        for table in REPEATED:
            rest = ", ".join(row[1] for row in ours.execute(f"PRAGMA table_info({table})").fetchall()[1:])
            for years in range(1, 10):
                ours.execute(
                    f"INSERT INTO {table} SELECT time - {years * YEAR}, {rest} FROM {table} WHERE time > {start}"
                )
        ours.execute(f"UPDATE channels SET first_record = first_record - {9 * YEAR}")
    with Database(station.database, writable=True) as database, database.writing() as tx:
        for hour in range(start - 9 * YEAR, start + YEAR - 86400 * 2, 3600):
            samples.add_block(tx, Scans(LAYOUT, np.array([hour * 1000]), np.ones((1, 16)), np.zeros((1, 16), "u1")))


def exports(station: Station, years: int) -> Iterator[Row]:
    folder = station.file.parent
    fill_peer(station, peer_file := folder / f"weewx{years}.sdb")
    commands = (
        (*DAQ, "export", "--config", station.file, "-o", folder / "ours.csv"),
        (sys.executable, "-m", "benchmarks.weewx_peer", "export", peer_file, folder / "theirs.csv"),
    )
    ours, theirs = np.median([[timed(*command) for command in commands] for _ in range(5 if years == 1 else 1)], axis=0)
    for name in ("ours.csv", "theirs.csv"):
        with (folder / name).open("rb") as file:
            assert sum(1 for _ in file) == years * YEAR // 60 + 1
    yield Row(
        f"{'A year' if years == 1 else 'Ten years'} of records to CSV", ours[0], "s", theirs[0], "WeeWX", most_ratio=1
    )
    yield Row("Its peak memory", ours[1], "MiB", theirs[1], "WeeWX", most=120)


def run(folder: Path) -> Iterator[Row]:
    (folder / "day").mkdir()
    station = write_station(folder)
    short = write_station(folder / "day")
    midnight = int(time.time()) // 86400 * 86400
    fill(station, 365, midnight - YEAR)
    fill(short, 1, midnight - 86400)
    size = station.database.stat().st_size + (per_value := bytes_per_value(folder)) * 16 * YEAR
    yield Row("Samples on disk, per value", per_value, "bytes", most=1.5)
    yield Row("A year of records, and of 1 Hz samples at that size", size / 1e9, "GB", most=1.2)
    yield from exports(station, 1)
    add_nine_years_before(station, midnight - YEAR)
    yield from exports(station, 10)
    yesterday = str(station.calendar.day_of(midnight))
    for label, command in (
        ("Starting and stopping the daemon", ("run", "--for", "1ms")),
        ("`daq status --once`", ("status", "--once")),
        ("A day's export", ("export", "--from", yesterday, "--to", yesterday)),
    ):
        runs = [[timed(*DAQ, *command, "--config", own.file)[0] for own in (station, short)] for _ in range(7)]
        long, one_day = np.median(runs, axis=0)
        yield Row(f"{label}, on ten years", long, "s", one_day, "on one day", most_ratio=1.2)
    client = Page([station], SystemClock()).app.test_client()
    seconds = {1: [], 366: []}
    for days in [*seconds] * 9:
        began = time.perf_counter()
        assert all(client.get(f"/api/0/{part}?days={days}").status_code == 200 for part in ("charts", "heat-map"))
        seconds[days].append(1000 * (time.perf_counter() - began))
    yield Row("The page's data for a year", np.median(seconds[366]), "ms", np.median(seconds[1]), "for a day")
    programs = Path(sys.executable).parent
    ours, theirs = np.median(
        [[timed(programs / name, "--help")[0] for name in ("daq", "weectl")] for _ in range(9)], axis=0
    )
    yield Row("`daq --help`", ours, "s", theirs, "`weectl --help`", most_ratio=1)
