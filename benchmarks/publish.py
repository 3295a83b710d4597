"""Publishing to a PostgreSQL server on loopback, beside a bare COPY of the same rows into the same tables.

The COPY is given its rows ready as text. Publishing also signs in, reads SQLite, and commits as it goes. Neither
time includes starting Python.
"""

import shutil
import sqlite3
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import psycopg

from benchmarks.common import DAQ, Row, timed, write_station
from benchmarks.storage import fill
from daq.publish.postgres import connect
from daq.store import server
from tests.servers import Postgres

STATIONS = 100
AT_ONCE = 4
TABLES = [table.name for table in (*server.MONTHLY, *server.YEARLY)]


def publish(file: Path, url: str) -> None:
    with connect(file, url) as publisher:
        for _ in publisher.publish(time.time()):
            pass


def copy(texts: dict[str, Path], url: str) -> None:
    with psycopg.connect(url) as link:
        for table, text in texts.items():
            with link.cursor().copy(f"COPY daq.{table} FROM STDIN") as stream, text.open("rb") as file:
                shutil.copyfileobj(file, stream)


def take_rows_out(url: str, folder: Path) -> tuple[list[dict[str, Path]], int]:
    """Move each station's rows into files. Returns the files, and how many rows there were."""
    found = []
    rows = 0
    with psycopg.connect(url) as link:
        for (number,) in link.execute("SELECT id FROM daq.stations").fetchall():
            texts = {table: folder / f"{table}-{number}.txt" for table in TABLES}
            found.append(texts)
            for table, text in texts.items():
                query = f"COPY (SELECT * FROM daq.{table} WHERE station = {number} ORDER BY time) TO STDOUT"
                with link.cursor() as cursor, text.open("wb") as file:
                    with cursor.copy(query) as stream:
                        file.writelines(stream)
                    rows += cursor.rowcount
        link.execute(f"TRUNCATE {', '.join(f'daq.{table}' for table in TABLES)}")
    return found, rows


def new_database(postgres: Postgres, name: str) -> str:
    with psycopg.connect(postgres.url(), password=Postgres.PASSWORD, autocommit=True) as link:
        link.execute(f"CREATE DATABASE {name}")
    return f"{postgres.url(name)}?password={Postgres.PASSWORD}"


def beside_copy(label: str, files: Sequence[Path], url: str, folder: Path) -> Iterator[Row]:
    def seconds(work, jobs) -> float:
        with psycopg.connect(url) as link:
            link.execute("CHECKPOINT")
        start = time.perf_counter()
        list(pool.map(work, jobs, [url] * len(jobs)))
        return time.perf_counter() - start

    with ProcessPoolExecutor(AT_ONCE) as pool:
        ours = seconds(publish, files)
        with psycopg.connect(url) as link:
            [size] = link.execute("SELECT pg_database_size(current_database())").fetchone()
        texts, rows = take_rows_out(url, folder)
        assert len(texts) == len(files)
        bare = seconds(copy, texts)
    yield Row(f"{label} ({rows:,} rows)", ours, "s", bare, "bare `COPY`", most_ratio=3)
    yield Row("Its size on the server", size / 1e6, "MB")


def run(folder: Path) -> Iterator[Row]:
    stations = {}
    for days in (1, 30, 365):
        station_folder = folder / str(days)
        station_folder.mkdir()
        stations[days] = write_station(station_folder)
        fill(stations[days], days)
    network = [Path(shutil.copy(stations[1].database, folder / f"{n}.db")) for n in range(STATIONS)]
    for file in network:
        with closing(sqlite3.connect(file)) as database, database:
            database.execute("UPDATE station SET name = ?", [file.stem])
    with Postgres(durable=True) as postgres:
        yield from beside_copy(f"{STATIONS} stations publish a day", network, new_database(postgres, "many"), folder)
        yield from beside_copy("One catches up a year", [stations[365].database], new_database(postgres, "one"), folder)
        peak_mib = {}
        for days in (30, 365):
            url = new_database(postgres, f"d{days}")
            peak_mib[days] = timed(*DAQ, "publish", url, "--once", "--config", stations[days].file).peak_mib
        yield Row("Its peak memory", peak_mib[365], "MiB", peak_mib[30], "for a month", most_ratio=1.1)
