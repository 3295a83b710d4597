"""Writes down what goes over each link, for a report of a fault.

The file has one JSON object in each line. The first describes it. Each of the others has the seconds since the start
as `time`, the name of the `link`, and the bytes in hex as `sent` or `heard`.
"""

import json
import threading
import time
from functools import partial
from typing import TextIO

from drivers.common.base import Driver
from drivers.common.loggers import Logger
from drivers.common.ports import PortDriver

FORMAT = 1


class Capture:
    """Collects the traffic of the drivers that it listens to. Each may be polled by a thread of its own."""

    def __init__(self) -> None:
        self._started_at = time.monotonic()
        self._lock = threading.Lock()
        self._devices: dict[str, dict[str, str]] = {}
        self._entries: list[dict[str, object]] = []

    def listen_to(self, name: str, driver: Driver) -> None:
        """Note the traffic of the device `name` from now on, and that of the others on its link."""
        about = {"driver": type(driver).__name__}
        if isinstance(driver, PortDriver):
            about |= {"link": driver.link.name, "line": str(driver.line)}
            driver.link.tap = partial(self._note, driver.link.name)
        elif isinstance(driver, Logger):
            about |= {"link": name}
            driver.tap_requests(partial(self._note, name))
        self._devices[name] = about

    def write(self, file: TextIO) -> None:
        for entry in ({"capture": FORMAT, "devices": self._devices}, *self._entries):
            file.write(f"{json.dumps(entry)}\n")

    def _note(self, link: str, direction: str, data: bytes) -> None:
        with self._lock:
            seconds = round(time.monotonic() - self._started_at, 4)
            self._entries.append({"time": seconds, "link": link, direction: data.hex(" ")})
