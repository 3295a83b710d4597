"""`daq status` on a terminal of 120 by 36, beside the daemon whose station it shows."""

import fcntl
import os
import re
import select
import struct
import subprocess
import termios
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common import DAQ, Row, cpu_seconds, write_station
from benchmarks.daemon import WARM_UP, Logger, fill_half_a_day
from daq.common.constants import MS_PER_S

COLUMNS, LINES = 120, 36
SECONDS = 120  # two records come in them
LONGEST_PAUSE_S = 2
_LATENESS_S = 0.25  # allowed for the system to wake the console


def drawing_times(terminal: int, seconds: float) -> tuple[list[float], list[float]]:
    """Watch a terminal, and give the times at which the clock was drawn, and those at which a channel's value was."""
    clocks, values = [], []
    end = time.monotonic() + seconds
    while select.select([terminal], [], [], max(end - time.monotonic(), 0))[0]:
        text = re.sub(rb"\x1b\[[0-9;?]*\w", b"", os.read(terminal, 2**16))
        if re.search(rb"recording .* \d\d:\d\d:\d\d", text):
            clocks.append(time.monotonic())
        if re.search(rb" t\d +\d+\.\d ", text):
            values.append(time.monotonic())
    return clocks, values


def run(folder: Path) -> Iterator[Row]:
    with ExitStack() as stack:
        station = write_station(folder, stack.enter_context(Logger()).port, noon_at=time.time())
        fill_half_a_day(station, int(time.time()))
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", LINES, COLUMNS, 0, 0))
        environment = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
        environment |= {"TERM": "xterm-256color", "PYTHONIOENCODING": "utf-8"}
        pids = []
        for command, stream in (("status", theirs), ("run", subprocess.DEVNULL)):
            arguments = (*DAQ, command, "--config", station.file)
            process = subprocess.Popen(arguments, stdin=stream, stdout=stream, stderr=stream, env=environment)
            stack.enter_context(process)
            stack.callback(process.terminate)
            pids.append(process.pid)
        drawing_times(ours, WARM_UP)
        start = time.monotonic()
        before = np.array([cpu_seconds(pid) for pid in pids])
        clocks, values = drawing_times(ours, SECONDS)
        after = np.array([cpu_seconds(pid) for pid in pids])
    for subject, times, allowed_s in (
        ("clock", clocks, LONGEST_PAUSE_S),
        ("values", values, LONGEST_PAUSE_S + _LATENESS_S),
    ):
        pause_s = np.diff([start, *times, start + SECONDS]).max()
        if pause_s > allowed_s:
            raise RuntimeError(f"The console did not draw its {subject} for {pause_s:.1f} s.")
    console_ms, daemon_ms = (after - before) / SECONDS * MS_PER_S
    yield Row("CPU each second of `daq status`, 120×36", console_ms, "ms", daemon_ms, "the daemon", most_ratio=5)
