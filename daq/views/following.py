"""Keeps a program that runs for long, such as the page, abreast of its station."""

import dataclasses
import logging
from pathlib import Path

from daq.common.clock import Clock
from daq.station.load import described_station, load_station
from daq.station.station import Station
from daq.store import catalog, versions
from daq.store.database import Transaction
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
        self._reader: StatusReader | None = None
        self._reader_is_for: object = None

    def read(self) -> Status:
        if self._file:
            self._station = self._file.current()
        with open_source(self._station) as source, source.reading() as tx:
            if self._station.server:
                self._take_published_edit(tx)
            description = (self._station.document, versions.spans(tx))
            if self._reader is None or description != self._reader_is_for:
                self._reader = StatusReader(versions.dated(tx, self._station), self._clock)
                self._reader_is_for = description
        return self._reader.read()

    def _take_published_edit(self, tx: Transaction) -> None:
        if document := catalog.document(tx):
            described = described_station(document, self._station.site.name)
            self._station = dataclasses.replace(described, server=self._station.server)


class StationFile:
    """Loads a station's file again whenever it has changed."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self._station = self._in_use = station
        self._clock = clock
        self._loaded: tuple[int, ...] = ()  # the file's signature then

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
        except Exception:  # also from another package's driver; it is not quoted, as the mistake may be in a secret
            log.warning("%s has a mistake, so the last good one still holds. `daq check` names it.", file)
