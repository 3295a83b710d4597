"""A device with a memory of its own: collects what is new, however long it has been away."""

import json
from collections import defaultdict

import numpy as np

from daq.acquire.device import Collected, PolledDevice, Report, Tick
from daq.alarms.conditions import LARGEST_SKEW
from daq.common.clock import Clock
from daq.common.series import Layout, Scans
from daq.station.station import Device, Station
from daq.store.journal import Event
from drivers.common.base import DeviceError
from drivers.common.loggers import Logger, Page, Row

_PAGES_IN_FLIGHT = 8  # until the database has taken these, the rest waits in the logger


class PolledLogger(PolledDevice):
    def __init__(self, station: Station, device: Device, clock: Clock) -> None:
        super().__init__(station, device, clock)
        self._stamp = station.calendar.stamp
        self._position: str | None = None
        self._sent = self._stored = 0
        self._was_away = True
        self._is_skewed = False
        self._backlog: list[int] = []  # its start, end and number of records

    def resume(self, position: str | None) -> None:
        self._position, self.is_behind = position, position is not None

    def take_over(self, old: PolledDevice) -> None:
        super().take_over(old)
        if isinstance(old, PolledLogger):
            self.resume(old._position)

    @property
    def has_more(self) -> bool:
        return self.is_behind and self._sent - self._stored < _PAGES_IN_FLIGHT

    def scan(self, slot: int, timeout: float) -> list[Report]:
        self.last_slot = slot
        position = self._position
        if (
            position is None
            or self._clock.monotonic() < self._retry_at
            or self._sent - self._stored >= _PAGES_IN_FLIGHT
        ):
            return [Tick()]
        assert isinstance(self.driver, Logger)
        now = self._clock.now()
        try:
            with self._bugs_reported():
                page = self.driver.collect(json.loads(position), now, timeout)
        except DeviceError as error:
            self.is_behind, self._was_away = False, True
            reports = self._failed(error)
            if reports and (recent := json.loads(position).get("recent")):
                message = f"{self.name}: Its records after {self._stamp(recent[-1])} wait in its memory."
                reports.append(Event(now, "gap-pending", self.name, message))
            return [*reports, Tick()]
        if self._position != position:  # the database or the clock has changed meanwhile
            return [Tick()]
        reports = self._answered()
        news = [*page.events, *self._news_of_clock(page), *self._news_of_backlog(page)]
        self.is_behind = page.more and page.position != self._position
        if page.position != self._position:
            self._position, self._sent = page.position, self._sent + 1
            reports.append(Collected(self.name, self._scans(page.rows), page.position, self._count_stored))
        return [*reports, *(Event(now, kind, self.name, f"{self.name}: {message}") for kind, message in news), Tick()]

    def _count_stored(self) -> None:
        self._stored += 1

    def _scans(self, rows: list[Row]) -> list[Scans]:
        groups = defaultdict(list)
        for row in {row.time: row for row in reversed(rows)}.values():
            groups[row.duration, tuple(sample.unit for sample in row.samples)].append(row)
        names, found = [name for name, _ in self.layout.columns], []
        for (duration, units), group in groups.items():
            group.sort(key=lambda row: row.time)
            cells = np.array([[(sample.value, sample.fault) for sample in row.samples] for row in group])
            layout = Layout(self.name, duration * 1000, tuple(zip(names, units, strict=True)))
            found.append(
                Scans(layout, np.array([row.time * 1000 for row in group]), cells[..., 0], cells[..., 1].astype("u1"))
            )
        return found

    def _news_of_clock(self, page: Page) -> list[tuple[str, str]]:
        self.health = self.health._replace(clock_skew=page.clock_skew)
        skew, was_skewed = page.clock_skew or 0, self._is_skewed
        self._is_skewed = abs(skew) > LARGEST_SKEW * (0.5 if was_skewed else 1)
        if self._is_skewed == was_skewed:
            return []
        wrong = f"is {abs(skew):.0f} s {'ahead' if skew > 0 else 'behind'}. Set it, or check `utc_offset`"
        return [("clock-skew", f"The logger's clock {wrong if self._is_skewed else 'is right again'}.")]

    def _news_of_backlog(self, page: Page) -> list[tuple[str, str]]:
        if page.rows:
            start, _, count = self._backlog or (page.rows[0].time - page.rows[0].duration, 0, 0)
            self._backlog = [start, page.rows[-1].time, count + len(page.rows)]
        if page.more or not self._backlog:
            return []
        (start, end, count), self._backlog = self._backlog, []
        was_away, self._was_away = self._was_away, False
        if count < 2 or not was_away:
            return []
        return [("gap-filled", f"Collected {count} records, from {self._stamp(start)} to {self._stamp(end)}.")]
