"""Where a station's data is read from: its own file, or a server."""

from contextlib import AbstractContextManager
from typing import Protocol

from daq.station.station import Station
from daq.store.database import Database, Transaction


class Source(Protocol):
    """Gives transactions in which a station's data is read, wherever that is kept."""

    exists: bool  # False for a file that has not been made yet

    def reading(self) -> AbstractContextManager[Transaction]: ...


def open_source(station: Station) -> AbstractContextManager[Source]:
    """Open the station's server if it was found on one, and else its file."""
    if not station.server:
        return Database(station.database)
    from daq.store.server import ServerReader

    return ServerReader(*station.server)
