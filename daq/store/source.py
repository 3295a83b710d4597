"""Where a station's data is read from: its own file, or a server."""

from contextlib import AbstractContextManager
from typing import Protocol

from daq.station.station import Station
from daq.store.database import Database, Transaction


class Source(Protocol):
    exists: bool

    def reading(self) -> AbstractContextManager[Transaction]: ...


def open_source(station: Station) -> AbstractContextManager[Source]:
    if not station.server:
        return Database(station.database)
    from daq.store.server import ServerReader

    return ServerReader(*station.server)
