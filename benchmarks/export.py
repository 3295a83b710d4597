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
from benchmarks.common import DAQ, LAYOUT, START, Row, daylit_signals, median_costs, write_station
from benchmarks.storage import bytes_per_value
from daq.common.clock import SystemClock
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S, MS_PER_S
from daq.common.series import Scans
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise
from daq.prediction.predictor import Predictor
from daq.station.station import Station
from daq.store import catalog, loading, records, samples
from daq.store.database import Database
from daq.views.web.app import Page

YEAR = 365 * DAY_S
SAMPLE_INTERVAL = 20  # s
REPEATED = ("records", "sky", "collector_records", "collector_hours", "collector_days", "sky_days")


def fill(station: Station, days: int, start: int = START) -> None:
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
                predictor.store_totals(tx)
                catalog.set_state(tx, recorded_until=first + DAY_S)


def fill_peer(station: Station, file: Path) -> None:
    """Give WeeWX the same records, cut to three decimals, which it prints faster."""
    weewx_peer.create(file, list(station.channels)).close()
    values = ", ".join(f"round(max(value_{n % 8}) FILTER (WHERE bank = {n // 8}), 3)" for n in range(16))
    with closing(sqlite3.connect(file)) as peer, peer:
        peer.execute("ATTACH ? AS ours", [str(station.database)])
        peer.execute(f"INSERT INTO archive SELECT time, {weewx_peer.METRIC_WX}, 1, {values} FROM records GROUP BY time")


def add_nine_years_before(station: Station, start: int) -> None:
    """Add copies of the year, and a block of samples for each hour."""
    with closing(sqlite3.connect(station.database)) as ours, ours:
        for table in REPEATED:
            columns = ours.execute("SELECT name FROM pragma_table_info(?) WHERE name != 'time'", [table])
            rest = ", ".join(name for (name,) in columns)
            for years in range(1, 10):
                ours.execute(
                    f"INSERT INTO {table} SELECT time - {years * YEAR}, {rest} FROM {table} WHERE time > {start}"
                )
        ours.execute(f"UPDATE channels SET first_record = first_record - {9 * YEAR}")
    with Database(station.database, writable=True) as database, database.writing() as tx:
        for hour in range(start - 9 * YEAR, start + YEAR - DAY_S * 2, HOUR_S):
            samples.add_block(tx, Scans(LAYOUT, np.array([hour * MS_PER_S]), np.ones((1, 16)), np.zeros((1, 16), "u1")))


def exports(station: Station, label: str, years: int, repeats: int) -> Iterator[Row]:
    folder = station.file.parent
    peer_file = folder / f"weewx{years}.sdb"
    fill_peer(station, peer_file)
    commands = (
        (*DAQ, "export", "--config", station.file, "-o", folder / "ours.csv"),
        (sys.executable, "-m", "benchmarks.weewx_peer", "export", peer_file, folder / "theirs.csv"),
    )
    ours, theirs = median_costs(commands, repeats)
    for name in ("ours.csv", "theirs.csv"):
        with (folder / name).open("rb") as file:
            assert sum(1 for _ in file) == years * YEAR // MINUTE_S + 1
    yield Row(f"{label} of records to CSV", ours.seconds, "s", theirs.seconds, "WeeWX", most_ratio=1)
    yield Row("Its peak memory", ours.peak_mib, "MiB", theirs.peak_mib, "WeeWX", most=120)


def commands_by_length(long: Station, short: Station, yesterday: str) -> Iterator[Row]:
    for label, arguments in (
        ("Starting and stopping the daemon", ("run", "--for", "1ms")),
        ("`daq status --once`", ("status", "--once")),
        ("A day's export", ("export", "--from", yesterday, "--to", yesterday)),
    ):
        commands = [(*DAQ, *arguments, "--config", station.file) for station in (long, short)]
        ten_years, one_day = median_costs(commands, repeats=7)
        yield Row(f"{label}, on ten years", ten_years.seconds, "s", one_day.seconds, "on one day", most_ratio=1.2)


def page_data(station: Station) -> Row:
    client = Page([station], SystemClock()).app.test_client()

    def fetch_ms(days: int) -> float:
        began = time.perf_counter()
        for path in ("charts", "heat-map"):
            assert client.get(f"/api/0/{path}?days={days}").status_code == 200
        return MS_PER_S * (time.perf_counter() - began)

    day_ms, year_ms = np.median([(fetch_ms(1), fetch_ms(366)) for _ in range(9)], axis=0)
    return Row("The page's data for a year", year_ms, "ms", day_ms, "for a day")


def run(folder: Path) -> Iterator[Row]:
    (folder / "day").mkdir()
    station = write_station(folder)
    short = write_station(folder / "day")
    midnight = int(time.time()) // DAY_S * DAY_S
    fill(station, 365, midnight - YEAR)
    fill(short, 1, midnight - DAY_S)
    per_value = bytes_per_value(folder)
    size = station.database.stat().st_size + per_value * 16 * YEAR
    yield Row("Samples on disk, per value", per_value, "bytes", most=1.5)
    yield Row("A year of records, and of 1 Hz samples at that size", size / 1e9, "GB", most=1.2)
    yield from exports(station, "A year", years=1, repeats=5)
    add_nine_years_before(station, midnight - YEAR)
    yield from exports(station, "Ten years", years=10, repeats=1)
    yield from commands_by_length(station, short, yesterday=str(station.calendar.day_of(midnight)))
    yield page_data(station)
    programs = Path(sys.executable).parent
    ours, theirs = median_costs([(programs / "daq", "--help"), (programs / "weectl", "--help")], repeats=9)
    yield Row("`daq --help`", ours.seconds, "s", theirs.seconds, "`weectl --help`", most_ratio=1)
