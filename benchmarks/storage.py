"""The size on disk of records and of samples, which are staged and packed as the daemon does it."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import CHANNELS, LAYOUT, START, Row, daylit_signals, raw_signals, write_station
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S, MS_PER_S
from daq.common.series import Scans
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise
from daq.prediction.predictor import Predictor
from daq.station.station import Station
from daq.store import catalog, loading, records, samples
from daq.store.database import Database

HOURS = 72
DAYS = 60  # of records
SAMPLE_INTERVAL = 20  # s, of the samples that those are made of
FIRST_HOUR = 490_000  # since 1970, and so in 2025


def fill(station: Station, days: int, start: int = START) -> None:
    """Store one-minute records and their predictions, but no samples."""
    random = np.random.default_rng(0)
    layout = LAYOUT._replace(interval_ms=SAMPLE_INTERVAL * MS_PER_S)
    pipeline = Pipeline(station)
    predictor = Predictor(station)
    with Database(station.database, writable=True) as database:
        with database.writing() as tx:
            loading.register(tx, station, start)
        for first in range(start, start + days * DAY_S, DAY_S):
            seconds = first + np.arange(SAMPLE_INTERVAL, DAY_S + 1, SAMPLE_INTERVAL)
            raw = daylit_signals(seconds, random)
            readings = pipeline.readings([Scans(layout, seconds * MS_PER_S, raw, np.zeros(raw.shape, "u1"))])
            edges = first + np.arange(0, DAY_S + 1, MINUTE_S)
            with database.writing() as tx:
                records.add(tx, {name: summarise(readings[name], edges) for name in station.channels})
                predictor.advance(tx, first, first + DAY_S, readings)
                catalog.set_state(tx, recorded_until=first + DAY_S)


def float_signals(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Make 32-bit floats with the same noise, which lie on no grid of counts."""
    within_a_count = random.uniform(-0.5, 0.5, (len(seconds), len(CHANNELS))) * [one.scale for one in CHANNELS]
    return (raw_signals(seconds, random) + within_a_count).astype(np.float32).astype(float)


def bytes_per_value(file: Path, signals: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> float:
    random = np.random.default_rng(0)
    with Database(file, writable=True) as database:
        for hour in range(HOURS):
            seconds = np.arange(1, HOUR_S + 1) + HOUR_S * (FIRST_HOUR + hour)
            rows = zip(seconds.tolist(), signals(seconds, random).tolist(), strict=True)
            with database.writing() as tx:
                samples.stage(tx, (samples.Scan(LAYOUT, time * MS_PER_S, values, bytes(16)) for time, values in rows))
                samples.pack_oldest(tx, int(seconds[-1]) * MS_PER_S)
    return file.stat().st_size / (HOURS * HOUR_S * 16)


def run(folder: Path) -> Iterator[Row]:
    station = write_station(folder)
    fill(station, DAYS)
    records_gb = station.database.stat().st_size * 365 / DAYS / 1e9
    yield Row("A year of one-minute records of 16 channels", records_gb, "GB")
    for kind, signals in (("16-bit signals", raw_signals), ("32-bit floats", float_signals)):
        size = bytes_per_value(folder / f"{kind}.db", signals)
        yield Row(f"A sample of {kind}", size, "bytes")
        yield Row("The year with all those samples, at 1 Hz", records_gb + size * 16 * 365 * DAY_S / 1e9, "GB")
