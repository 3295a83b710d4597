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

import configobj
import numpy as np

from benchmarks.common import DAQ, LAYOUT, Row, counts, cpu_seconds, peak_memory, raw_signals, write_station
from daq.common.series import Scans
from daq.station.station import Station
from daq.store import catalog, samples
from daq.store.database import Database
from drivers.simulators.modbus import ModbusDevice

WARM_UP, SCANS = 20, 300
SO_TIMESTAMP = 29  # Linux


class Logger(ModbusDevice):
    """On Modbus TCP while entered. The kernel notes when each request arrives, so delays in here do not count."""

    def __init__(self) -> None:
        super().__init__(tcp=True)
        self.arrivals: list[float] = []
        rows = counts(time.time() + np.arange(997) / 10, np.random.default_rng(0)).astype(int).tolist()
        self._words = [dict(enumerate(row * 2)) for row in rows]

    def __enter__(self) -> Self:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self.number = self._listener.getsockname()[1]
        self.port = f"tcp://127.0.0.1:{self.number}"
        threading.Thread(target=self._serve_one_client, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._listener.close()

    def _serve_one_client(self) -> None:
        with self._listener.accept()[0] as client, suppress(OSError):
            while (message := client.recvmsg(4096, 64))[0]:
                seconds, microseconds = struct.unpack("ll", message[1][0][2])
                self.arrivals.append(now := seconds + microseconds / 1e6)
                self.words = self._words[int(now * 10) % len(self._words)]
                client.sendall(self.answer(bytearray(message[0])))


def fill_half_a_day(station: Station, now: int) -> None:
    random = np.random.default_rng(0)
    last_hour = now // 3600 * 3600 - 3600
    with Database(station.database, writable=True) as database, database.writing() as tx:
        catalog.register(tx, station, now)
        catalog.set_state(tx, recorded_until=last_hour - 11 * 3600)
        for start in range(last_hour - 11 * 3600, last_hour, 3600):
            seconds = np.arange(start + 1, start + 3601)
            samples.add_block(
                tx, Scans(LAYOUT, seconds * 1000, raw_signals(seconds, random), np.zeros((3600, 16), "u1"))
            )
        seconds = np.arange(last_hour + 1, now)
        rows = zip(seconds.tolist(), raw_signals(seconds, random).tolist(), strict=True)
        samples.stage(tx, (samples.Scan(LAYOUT, second * 1000, values, bytes(16)) for second, values in rows))


def weewx_daemon(folder: Path) -> tuple[object, ...]:
    """Its simulator at 1 Hz with one-minute records, and no reports or uploads. It stores no samples."""
    programs, root = Path(sys.executable).parent, folder / "weewx"
    create = "station", "create", root, "--no-prompt", "--driver=weewx.drivers.simulator", "--register=n"
    subprocess.run([programs / "weectl", *create], check=True, capture_output=True)
    settings = configobj.ConfigObj(str(root / "weewx.conf"), encoding="utf-8")
    settings["Simulator"]["loop_interval"], settings["StdArchive"]["archive_interval"] = 1, 60
    settings["Engine"]["Services"].update({"report_services": [], "restful_services": []})
    settings["Logging"] = {"root": {"handlers": ["console"]}}
    settings.write()
    return programs / "weewxd", root / "weewx.conf"


def run(folder: Path) -> Iterator[Row]:
    loggers = Logger(), Logger()
    with ExitStack() as stack:
        ours, theirs = map(stack.enter_context, loggers)
        station = write_station(folder, ours.port, noon_at=time.time())
        fill_half_a_day(station, int(time.time()))
        base = (sys.executable, Path(__file__).with_name("bare_base.py"), str(theirs.number), folder / "base.db")
        pids = []
        for command in ((*DAQ, "run", "--config", station.file), base, weewx_daemon(folder)):
            # WeeWX ends its whole process group when it stops.
            process = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True)
            )
            stack.callback(process.terminate)
            pids.append(process.pid)
        time.sleep(WARM_UP + 0.25 - time.time() % 1)
        start = time.time()
        before = np.array([cpu_seconds(pid) for pid in pids])
        time.sleep(SCANS)
        cpu = (np.array([cpu_seconds(pid) for pid in pids]) - before) / SCANS * 1000
        memory = [peak_memory(pid) for pid in pids]
    arrivals = [np.array([t for t in logger.arrivals if start < t < start + SCANS]) for logger in loggers]
    late = [np.percentile((times - phase) % 1 * 1000, 99) for times, phase in zip(arrivals, (0, 0.5), strict=True)]
    yield Row("CPU per scan, 16 channels at 1 Hz", cpu[0], "ms", cpu[1], "bare base", most_ratio=1.6)
    yield Row("The same", cpu[0], "ms", cpu[2], "WeeWX")
    yield Row("Peak memory", memory[0], "MiB", memory[1], "bare base", most_ratio=1.25)
    yield Row("The same", memory[0], "MiB", memory[2], "WeeWX")
    yield Row("Scan lateness, p99", late[0], "ms", late[1], "bare base", most=10)
    yield Row(f"Scans missed of {SCANS}", SCANS - len(arrivals[0]), "scans", most=0)
