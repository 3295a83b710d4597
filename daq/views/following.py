"""Keeps a program that runs for long, such as the page, abreast of its station."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

from daq.common.clock import Clock
from daq.station.load import described_station, load_station
from daq.station.station import Station
from daq.store import catalog
from daq.store.lock import daemon_is_running
from daq.store.source import open_source
from daq.views.status import Status, StatusReader

log = logging.getLogger("daq")

_SETTLING_S = 1.0  # for which an edited file is left alone, so that half of one is never read


class FollowingReader:
    """Reads the `Status` of a station as it is now described, with its past. One thread at a time may use it.

    The database is opened afresh each time, so it may have been replaced in between.
    """

    def __init__(self, station: Station, clock: Clock) -> None:
        self._clock = clock
        self._station = station
        self._file = None if station.server else StationFile(station, clock)
        self._published: dict[str, Any] = {}  # the station file that its server last had
        self._reader = StatusReader(station, clock)

    def read(self) -> Status:
        if self._file is None:
            return self._read_server()
        self._follow(self._file.current())
        return dataclasses.replace(self._reader.read(), file_has_mistake=self._file.has_mistake)

    def _read_server(self) -> Status:
        with open_source(self._station) as source, source.reading() as tx:
            document = catalog.document(tx)
            if document and document != self._published:
                described = described_station(document, self._station.site.name)
                self._follow(dataclasses.replace(described, server=self._station.server))
                self._published = document
            return self._reader.read_in(tx)

    def _follow(self, station: Station) -> None:
        if station is not self._station:
            self._station = station
            self._reader = StatusReader(station, self._clock)


class StationFile:
    """Loads a station's file again whenever it has changed."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self._station = self._in_use = station
        self._clock = clock
        self._loaded: tuple[int, ...] = ()  # the file's signature then
        self.has_mistake = False

    def current(self) -> Station:
        """Go on by the file, unless it names a new `database`, which a running daemon takes only at its next start."""
        edited, database = self._last_good(), self._in_use.database
        if edited.database == database or not daemon_is_running(database):
            self._in_use = edited
        return self._in_use

    def _last_good(self) -> Station:
        file = self._station.file
        try:
            status = file.stat()
        except OSError:  # an editor may be replacing it
            return self._station
        signature = (status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)
        if signature != self._loaded and abs(self._clock.now() - status.st_mtime) >= _SETTLING_S:
            self._loaded = signature
            self._load(file)
        return self._station

    def _load(self, file: Path) -> None:
        try:
            self._station = load_station(file)
            self.has_mistake = False
        except Exception:  # also from another package's driver; it is not quoted, as the mistake may be in a secret
            self.has_mistake = True
            log.warning("%s has a mistake, so the last good one still holds. `daq check` names it.", file)
