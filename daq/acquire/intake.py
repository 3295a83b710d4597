"""Stores the records that loggers hand in, each page with its cursor in one transaction."""

from daq.acquire.device import Collected
from daq.history.merge import Merge
from daq.history.recompute import mark_changed
from daq.history.revise import Reviser
from daq.pipeline import quality
from daq.pipeline.readings import Pipeline
from daq.station.station import Station
from daq.store import catalog, journal
from daq.store.database import Transaction


class Intake:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._pipeline: Pipeline | None = None

    def store(self, tx: Transaction, page: Collected, now: float) -> bool:
        """True if predictions were already made without these records."""
        journal.set_cursor(tx, page.device, page.position)
        if not page.rows:
            return False
        start = min(int(part.time_ms[0]) - part.layout.interval_ms for part in page.rows) // 1000
        end = max(int(part.time_ms[-1]) for part in page.rows) // 1000
        if not self._pipeline:
            self._pipeline = Reviser(self._station, tx, self._station.calendar.start_of(start, "hour")).pipeline
        self._pipeline.refresh(tx)
        new, merge = self._pipeline.records(page.rows), Merge()
        quality.compare_components(self._station, new)
        is_late = merge.records(tx, new) and start < (catalog.state(tx).recorded_until or end)
        if is_late:
            mark_changed(tx, self._station, start, end, records_too=False)
        for conflict in merge.examples[:1]:
            message = (
                f"{page.device}: {merge.conflicting.total()} values differ from those stored for their times, from "
                f"{self._station.calendar.stamp(conflict.time)} on. Those are kept. Was the logger's clock set back?"
            )
            journal.add(tx, journal.Event(now, "conflict", page.device, message))
        return is_late
