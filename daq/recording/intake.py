"""Stores the records that loggers hand in, each page with its cursor in one transaction."""

from daq.acquire.reports import LoggerPage
from daq.common.constants import MS_PER_S
from daq.history.merge import Merge
from daq.history.recompute import mark_changed
from daq.history.revise import Reviser
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.station.station import Station
from daq.store import catalog, journal
from daq.store.database import Transaction


class LoggerIntake:
    """Calibrates and flags loggers' records, and merges them with those stored. The main thread owns it."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._pipeline: Pipeline | None = None

    def store(self, tx: Transaction, page: LoggerPage, now: float) -> bool:
        """Store the page and its cursor. Returns whether it came late, after the predictions for its time."""
        journal.set_cursor(tx, page.device, page.cursor)
        if not page.rows:
            return False
        start = min(int(scans.time_ms[0]) - scans.layout.interval_ms for scans in page.rows) // MS_PER_S
        end = max(int(scans.time_ms[-1]) for scans in page.rows) // MS_PER_S
        if self._pipeline is None:
            self._pipeline = Reviser(self._station, tx, self._station.calendar.start_of(start, "hour")).pipeline
        self._pipeline.refresh(tx)
        new = self._pipeline.logger_records(page.rows)
        quality.compare_components(self._station, new)

        merge = Merge()
        has_stored = merge.records(tx, new)
        is_late = has_stored and start < (catalog.state(tx).recorded_until or end)
        if is_late:
            mark_changed(tx, self._station, start, end, records_too=False)
        if merge.examples:
            first = self._station.calendar.stamp(merge.examples[0].time)
            message = (
                f"{page.device}: {merge.conflicting.total()} values differ from those stored for their times, from "
                f"{first} on. Those are kept. Was the logger's clock set back?"
            )
            journal.add(tx, journal.Event(now, "conflict", page.device, message))
        return is_late
