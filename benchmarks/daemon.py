"""The daemon beside the bare base: 16 channels at 1 Hz over Modbus TCP, with predictions on.

Each is its own process, and the simulators are in this one. The daemon starts on half a day of samples, so its
peak memory includes replaying the day and packing an hour.
"""

import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import numpy as np

from benchmarks.common import DAQ, LAYOUT, Row, counts, cpu_seconds, peak_memory, raw_signals, write_station
from daq.common.constants import HOUR_S, MS_PER_S
from daq.common.series import Scans
from daq.station.station import Station
from daq.store import catalog, loading, samples
from daq.store.database import Database
from drivers.simulators.modbus import ModbusDevice

WARM_UP = 20  # s
SCANS = 300
SO_TIMESTAMP = 29  # Linux


class Logger(ModbusDevice):
    """Serves Modbus TCP while entered. The kernel notes when each request arrives, so delays in here do not count."""

    def __init__(self) -> None:
        super().__init__(tcp=True)
        self.arrivals: list[float] = []
        rows = counts(time.time() + np.arange(997) / 10, np.random.default_rng(0)).astype(int).tolist()
        self._words = [dict(enumerate(row * 2)) for row in rows]
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self.number = self._listener.getsockname()[1]
        self.port = f"tcp://127.0.0.1:{self.number}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._serve_one_client, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._listener.close()

    def _serve_one_client(self) -> None:
        client, _ = self._listener.accept()
        with client, suppress(OSError):
            while True:
                request, ancillary, _, _ = client.recvmsg(4096, 64)
                if not request:
                    return
                [(_, _, timestamp)] = ancillary
                seconds, microseconds = struct.unpack("ll", timestamp)
                now = seconds + microseconds / 1e6
                self.arrivals.append(now)
                self.words = self._words[int(now * 10) % len(self._words)]
                client.sendall(self.answer(bytearray(request)))

    def arrivals_since(self, start: float) -> np.ndarray:
        """Give the times of the requests that came in the `SCANS` seconds from `start`."""
        return np.array([arrival for arrival in self.arrivals if start <= arrival < start + SCANS])


def fill_half_a_day(station: Station, now: int) -> None:
    random = np.random.default_rng(0)
    last_hour = now // HOUR_S * HOUR_S - HOUR_S
    first_hour = last_hour - 11 * HOUR_S
    with Database(station.database, writable=True) as database, database.writing() as tx:
        loading.register(tx, station, now)
        catalog.set_state(tx, recorded_until=first_hour)
        for start in range(first_hour, last_hour, HOUR_S):
            seconds = start + np.arange(1, HOUR_S + 1)
            raw = raw_signals(seconds, random)
            samples.add_block(tx, Scans(LAYOUT, seconds * MS_PER_S, raw, np.zeros(raw.shape, "u1")))
        seconds = np.arange(last_hour + 1, now)
        rows = zip(seconds.tolist(), raw_signals(seconds, random).tolist(), strict=True)
        samples.stage(tx, (samples.Scan(LAYOUT, second * MS_PER_S, values, bytes(16)) for second, values in rows))


def run(folder: Path) -> Iterator[Row]:
    with ExitStack() as stack:
        ours = stack.enter_context(Logger())
        theirs = stack.enter_context(Logger())
        station = write_station(folder, ours.port, noon_at=time.time())
        fill_half_a_day(station, int(time.time()))
        base = (sys.executable, Path(__file__).with_name("bare_base.py"), str(theirs.number), folder / "base.db")
        pids = []
        for command in ((*DAQ, "run", "--config", station.file), base):
            process = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.terminate)
            pids.append(process.pid)
        time.sleep(WARM_UP + 0.25 - time.time() % 1)
        start = time.time()
        before = np.array([cpu_seconds(pid) for pid in pids])
        time.sleep(SCANS)
        after = np.array([cpu_seconds(pid) for pid in pids])
        our_memory, base_memory = [peak_memory(pid) for pid in pids]
    our_cpu_ms, base_cpu_ms = (after - before) / SCANS * MS_PER_S
    our_lateness_ms = np.percentile(ours.arrivals_since(start) % 1 * MS_PER_S, 99)
    yield Row("CPU per scan, 16 channels at 1 Hz", our_cpu_ms, "ms", base_cpu_ms, "bare base", most_ratio=1.5)
    yield Row("Peak memory", our_memory, "MiB", base_memory, "bare base", most_ratio=1.25)
    yield Row("Scan lateness, p99", our_lateness_ms, "ms", most=10)
    yield Row(f"Scans missed of {SCANS}", SCANS - len(ours.arrivals_since(start)), "scans", most=0)
