"""Stored samples to readings: the one way in which any sample is calibrated and flagged."""

from collections.abc import Iterable

from daq.acquire.calibrate import Calibrator
from daq.acquire.quality import Checker
from daq.series import Readings, Scans
from daq.station.station import Station
from daq.store import catalog
from daq.store.database import Transaction


class Pipeline:
    """Give it consecutive spans of time: the step and flat-line checks carry on from one to the next."""

    def __init__(self, station: Station, tx: Transaction | None = None) -> None:
        """Without a transaction, the station file's calibrations hold for all time."""
        self.channels = catalog.all_channels(tx, station) if tx else dict(station.channels)
        self._calibrator = Calibrator(self.channels, catalog.calibrations(tx) if tx else {})
        self._checkers = {name: Checker(station, channel) for name, channel in self.channels.items()}

    def readings(self, scans: Iterable[Scans]) -> dict[str, Readings]:
        found = self._calibrator.readings(scans)
        for name, part in found.items():
            part.flags = self._checkers[name].flags(part.time / 1000, part.interval / 1000, part.value, part.flags)
        return found
