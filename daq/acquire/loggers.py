"""A device with a memory of its own: collects what is new, however long it has been away."""

import json
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from daq.acquire.device import LARGEST_CLOCK_SKEW_S, PolledDevice
from daq.acquire.reports import Heartbeat, LoggerPage, Report
from daq.acquire.serials import SerialNumbers
from daq.common.clock import Clock
from daq.common.constants import MS_PER_S
from daq.common.series import Layout, Scans
from daq.station.station import Device, Station
from daq.store.journal import Event
from drivers.common.base import DeviceError
from drivers.common.loggers import Logger, Page, Row

_PAGES_IN_FLIGHT = 8  # until the database has taken these, the rest waits in the logger


class _CatchUp(NamedTuple):
    """The records collected since the logger last had no more."""

    start: int
    end: int
    records: int


class PolledLogger(PolledDevice):
    """A logger, whose records are collected page by page from a cursor that the database keeps.

    The thread of its bus owns it. The main thread calls `set_cursor`, and acknowledges the pages it has committed.
    """

    def __init__(self, station: Station, device: Device, clock: Clock, serials: SerialNumbers) -> None:
        super().__init__(station, device, clock, serials)
        self._calendar = station.calendar
        self._cursor: str | None = None  # JSON; None while it waits
        self._is_behind = False
        self._pages_sent = 0
        self._pages_stored = 0  # two counts, so that each is written by one thread
        self._was_away = True
        self._is_skewed = False
        self._catch_up: _CatchUp | None = None

    @property
    def is_behind(self) -> bool:
        return self._is_behind

    @property
    def has_more(self) -> bool:
        return self._is_behind and self._may_send()

    @property
    def needs_cursor(self) -> bool:
        return self._cursor is None

    def collect_from(self, cursor: str) -> None:
        self._cursor = cursor
        self._is_behind = True

    def pause_collecting(self) -> None:
        self._cursor = None
        self._is_behind = False

    def take_over(self, old: PolledDevice) -> None:
        super().take_over(old)
        if isinstance(old, PolledLogger) and old._cursor is not None:
            self.collect_from(old._cursor)

    def poll_slot(self, now: float, timeout_s: float | None) -> list[Report]:
        """Collect one page. Returns it, and any change of state."""
        self._last_slot_ms = self.slot_ms(now)
        cursor = self._cursor
        if cursor is None or timeout_s is None or self.is_backing_off() or not self._may_send():
            return [Heartbeat()]
        return [*self._collect(cursor, now, timeout_s), Heartbeat()]

    def _may_send(self) -> bool:
        return self._pages_sent - self._pages_stored < _PAGES_IN_FLIGHT

    def _acknowledge(self) -> None:
        self._pages_stored += 1

    def _collect(self, cursor: str, now: float, timeout_s: float) -> list[Report]:
        assert isinstance(self.driver, Logger)
        try:
            with self._bugs_as_device_errors():
                page = self.driver.collect(json.loads(cursor), now, timeout_s)
        except DeviceError as error:
            return self._note_outage(error, cursor, now)
        if self._cursor != cursor:  # the database or the clock has changed meanwhile
            return []

        reports = self._note_answer()
        has_advanced = page.position != cursor
        self._is_behind = page.more and has_advanced
        if has_advanced:
            self._cursor = page.position
            self._pages_sent += 1
            reports.append(LoggerPage(self.name, self._as_scans(page.rows), page.position, self._acknowledge))
        reports += [self._event(now, kind, message) for kind, message in page.events]
        reports += self._note_clock_skew(page, now)
        reports += self._note_catch_up(page, now)
        return reports

    def _event(self, now: float, kind: str, message: str) -> Event:
        return Event(now, kind, self.name, f"{self.name}: {message}")

    def _as_scans(self, rows: list[Row]) -> list[Scans]:
        """Group rows by their duration and units. Of several rows with one time, the first counts."""
        unique = {row.time: row for row in reversed(rows)}
        groups = defaultdict(list)
        for row in unique.values():
            units = tuple(sample.unit for sample in row.samples)
            groups[row.duration, units].append(row)

        names = [name for name, _ in self.layout.columns]
        scans = []
        for (duration, units), group in groups.items():
            group.sort(key=lambda row: row.time)
            layout = Layout(self.name, duration * MS_PER_S, tuple(zip(names, units, strict=True)))
            times_ms = np.array([row.time * MS_PER_S for row in group])
            values = np.array([[sample.value for sample in row.samples] for row in group], float)
            faults = np.array([[sample.fault for sample in row.samples] for row in group], np.uint8)
            scans.append(Scans(layout, times_ms, values, faults))
        return scans

    def _note_outage(self, error: DeviceError, cursor: str, now: float) -> list[Report]:
        self._is_behind = False
        self._was_away = True
        reports = self._note_failure(error)
        collected_times = json.loads(cursor).get("recent")
        if reports and collected_times:
            last = self._calendar.stamp(collected_times[-1])
            reports.append(self._event(now, "gap-pending", f"Its records after {last} wait in its memory."))
        return reports

    def _note_clock_skew(self, page: Page, now: float) -> list[Event]:
        self.health = self.health._replace(clock_skew=page.clock_skew)
        skew = page.clock_skew or 0
        was_skewed = self._is_skewed
        limit = LARGEST_CLOCK_SKEW_S / 2 if was_skewed else LARGEST_CLOCK_SKEW_S
        self._is_skewed = abs(skew) > limit
        if self._is_skewed == was_skewed:
            return []
        if was_skewed:
            return [self._event(now, "clock-skew", "The logger's clock is right again.")]
        direction = "ahead" if skew > 0 else "behind"
        message = f"The logger's clock is {abs(skew):.0f} s {direction}. Set it, or check `utc_offset`."
        return [self._event(now, "clock-skew", message)]

    def _note_catch_up(self, page: Page, now: float) -> list[Event]:
        """Count the page's records, and say so once all that an outage left in the logger have come."""
        if page.rows:
            first = page.rows[0]
            so_far = self._catch_up or _CatchUp(start=first.time - first.duration, end=first.time, records=0)
            self._catch_up = so_far._replace(end=page.rows[-1].time, records=so_far.records + len(page.rows))
        caught_up = self._catch_up
        if page.more or caught_up is None:
            return []
        has_filled_gap = self._was_away and caught_up.records > 1
        self._catch_up = None
        self._was_away = False
        if not has_filled_gap:
            return []
        stamp = self._calendar.stamp
        message = f"Collected {caught_up.records} records, from {stamp(caught_up.start)} to {stamp(caught_up.end)}."
        return [self._event(now, "gap-filled", message)]
