"""A year of one-minute records to CSV, beside WeeWX. Ours also writes six derived columns."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks import weewx_peer
from benchmarks.common import DAQ, LAYOUT, START, Row, daylit_signals, timed, write_station
from daq.acquire.pipeline import Pipeline
from daq.acquire.summarise import summarise
from daq.online.predictor import Predictor
from daq.series import Scans
from daq.station.station import Station
from daq.store import catalog, records
from daq.store.database import Database

DAYS = 365


def fill(station: Station, peer_file: Path) -> None:
    """The same records in both databases. WeeWX's are cut to three decimals, which it prints faster."""
    random, layout = np.random.default_rng(0), LAYOUT._replace(interval=20_000)
    weewx_peer.create(peer_file, list(station.channels)).close()
    pipeline, predictor = Pipeline(station), Predictor(station)
    with Database(station.database, writable=True) as database, closing(sqlite3.connect(peer_file)) as peer:
        with database.writing() as tx:
            catalog.register(tx, station, START)
        for start in range(START, START + DAYS * 86400, 86400):
            seconds = np.arange(start + 20, start + 86401, 20)
            raw = daylit_signals(seconds, random)
            readings = pipeline.readings([Scans(layout, seconds * 1000, raw, np.zeros(raw.shape, "u1"))])
            edges = np.arange(start, start + 86401, 60)
            day = {name: summarise(readings[name], edges) for name in station.channels}
            with database.writing() as tx:
                records.add(tx, day)
                predictor.advance(tx, start, start + 86400, readings)
                predictor.store_totals(tx)
            rows = np.column_stack([edges[1:], *(part.value.round(3) for part in day.values())]).tolist()
            peer.executemany(f"INSERT INTO archive VALUES (?, 17, 1{', ?' * len(day)})", rows)
        peer.commit()


def run(folder: Path) -> Iterator[Row]:
    station, peer_file = write_station(folder), folder / "weewx.sdb"
    fill(station, peer_file)
    commands = (
        (*DAQ, "export", "--config", station.file, "-o", folder / "ours.csv"),
        (sys.executable, "-m", "benchmarks.weewx_peer", "export", peer_file, folder / "theirs.csv"),
    )
    ours, theirs = np.median([[timed(*command) for command in commands] for _ in range(5)], axis=0)
    for name in ("ours.csv", "theirs.csv"):
        assert (folder / name).read_bytes().count(b"\n") == DAYS * 1440 + 1
    yield Row("A year of records to CSV", ours[0], "s", theirs[0], "WeeWX", most_ratio=1)
    yield Row("Its peak memory", ours[1], "MiB", theirs[1], "WeeWX", most=120)
    yield Row("A year of records and predictions on disk", station.database.stat().st_size / 1e6, "MB")
