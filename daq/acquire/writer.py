"""Commits what the buses report, then makes records of it. While the database cannot be written, reports wait."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence

from daq.acquire import opening
from daq.acquire.backlog import Backlog
from daq.acquire.device import Collected, PolledDevice, Report
from daq.acquire.follower import Follower
from daq.acquire.intake import Intake
from daq.acquire.timekeeper import Timekeeper
from daq.acquire.upkeep import Upkeep
from daq.common.clock import Clock, SystemClock
from daq.common.system import resident_memory
from daq.station.calibration import Calibration
from daq.station.station import Station
from daq.store import catalog, journal, samples
from daq.store.database import DamagedError, StoreError, Transaction, UnavailableError
from daq.store.journal import Event
from daq.store.samples import Scan

log = logging.getLogger("daq")

_RETRY_AFTER = 1.0  # s
_CHORES_AT_STOPPING = 5.0  # s; one that takes longer is done again after the next start
_HEALTH_EVERY = 10.0  # s
_WORRYING = ("device-offline", "gap", "gap-lost", "clock-step", "clock-unset", "clock-skew", "alarm")


class Writer:
    def __init__(self, station: Station, devices: Sequence[PolledDevice], clock: Clock, time: Timekeeper) -> None:
        self._station = station
        self._devices = devices
        self._clock = clock
        self._time = time
        self._backlog, self._intake = Backlog(), Intake(station)
        self.upkeep = Upkeep(station, clock, self.add)
        self._opened: opening.Opened | None = None
        self._follower: Follower | None = None
        self._commit_at = self._health_at = -math.inf
        self._failure: StoreError | None = None
        self._salvaged: dict[str, Calibration] = {}
        self._serials: dict[str, str] = {}
        self._collects = False
        self._gap: tuple[float, bool] | None = None  # since when before the start, and whether it was cut off
        self._next_due: dict[str, float] = {}  # by device, the time of its next scan or record

    def start(self) -> None:
        """Raises what waiting will not cure."""
        for device in self._devices:
            device.serials = self._serials
        try:
            self._attempt(self._commit, UnavailableError)
        except BaseException:
            self.close()
            raise

    def add(self, reports: Iterable[Report]) -> None:
        for report in (reports := list(reports)):
            if isinstance(report, Scan):
                self._next_due[report.layout.device] = (report.time_ms + report.layout.interval_ms) / 1000
            elif isinstance(report, Collected):
                for part in report.rows:
                    self._next_due[report.device] = (part.time_ms[-1] + part.layout.interval_ms) / 1000
            elif isinstance(report, Event) and not report.subject.startswith("device-silent "):  # said already
                log.log(logging.WARNING if report.kind in _WORRYING else logging.INFO, report.message)
        self._backlog.add(reports)

    def start_lap(self) -> None:
        """Call at the start, and after the clock has stepped."""
        now, self._follower = self._clock.now(), None
        self._next_due = {
            d.name: (d.slot(now) + d.interval) / 1000 for d in self._devices if not d.settings.keeps_records
        }

    @property
    def can_write(self) -> bool:
        return bool(self._opened and not self._failure and self._time.is_trusted)

    def change_station(self, station: Station, devices: Sequence[PolledDevice]) -> None:
        """Raises, with nothing changed, if the database does not take it."""
        assert self._opened
        with self._opened.database.writing() as tx:
            before = journal.last_number(tx)
            catalog.register(tx, station, self._clock.now())
            cursors, news = journal.cursors(tx), journal.since(tx, before)
        for event in news:
            log.info(event.message)
        for device in (device for device in devices if device not in self._devices):
            device.serials = self._serials
            device.resume(cursors.get(device.name, "{}"))
        self._station = station
        self._devices = devices
        self._intake = Intake(station)
        self._follower = None
        self._next_due = {d.name: self._next_due[d.name] for d in devices if d.name in self._next_due}
        self.upkeep.change_station(station)
        self._backlog.health_has_changed = True

    def work(self) -> bool:
        """Commit, then do one piece of whatever else is due. True if more is waiting."""
        backlog, more = self._backlog, False
        is_urgent = (
            len(backlog.pages) >= 4 or backlog.health_has_changed or self.upkeep.has_news or not self._time.is_settled
        )
        if self._clock.monotonic() >= self._commit_at or (is_urgent and not self._failure):
            more = self._attempt(self._commit_and_follow, StoreError)
            if not more and not self._failure and self._station.site.commit_interval:
                self._commit_at = self._clock.monotonic() + self._station.site.commit_interval - 0.05
        latest = self._follower.latest if self._follower else None
        self.upkeep.work(self._devices, self._failure, self._time.is_trusted, latest)
        return more or (self.upkeep.has_news and not self._failure)

    def _attempt(self, action: Callable[[], bool | None], tolerated: type[StoreError]) -> bool:
        try:
            try:
                if damage := self.upkeep.take_damage():
                    raise damage
                return bool(action())
            except DamagedError as error:
                self.close()
                kept, self._salvaged, news = opening.set_aside(self._station, self._clock.now(), error)
                self.upkeep.alarms.sound("database-damaged", kept.name, news)
                return bool(action())
        except tolerated as error:
            if not self._failure:
                log.error("%s Polling goes on, and scans are kept in memory until it can be written.", error)
            self._failure = error
            self._commit_at = self._clock.monotonic() + _RETRY_AFTER
            return False

    def _commit_and_follow(self) -> bool:
        self._commit()
        more = self._time.is_trusted and self._the_follower().work(self._next_due.values())
        if self._failure:
            self.add([Event(self._clock.now(), "storage", "", f"The database can be written again. {self._failure}")])
            self._failure = None
        return more

    def _the_follower(self) -> Follower:
        assert self._opened
        self._follower = self._follower or Follower(
            self._opened.database, self._station, self._clock, self._time.recording_from
        )
        return self._follower

    def _open(self) -> opening.Opened:
        opened = self._opened = opening.open_database(self._station, self._clock.now(), self._salvaged)
        self._time.begin(opened.newest, opened.last_event)
        self._gap = (opened.recorded_until, opened.was_cut_off) if opened.recorded_until else None
        self._serials |= opened.serials
        self._intake = Intake(self._station)
        self._health_at = -math.inf
        self._collects = False
        self.upkeep.resume(opened)
        return opened

    def _commit(self) -> None:
        backlog, now = self._backlog, self._clock.monotonic()
        if self._opened and now >= self._health_at and not self._opened.is_in_place:
            self.close()
            self.add(
                [Event(self._clock.now(), "storage", "", "The database's file was moved or replaced under the daemon.")]
            )
        opened = self._opened or self._open()
        is_settled = self._time.is_settled
        if backlog or now >= self._health_at or not is_settled or self.upkeep.has_news:
            with opened.database.writing() as tx:
                is_late = self._store(tx)
                if not is_settled:
                    self._time.settle(tx, self._station)
                gaps = self._gaps()
                for event in gaps:
                    journal.add(tx, event)
                last_event = 0 if is_settled else journal.last_number(tx)
            self._committed(gaps, now)
            if not is_settled:
                self._time.settled(last_event)
                self._follower = None
            if is_late and self._follower:
                self._follower.past_has_changed = True
        if self._collects != self._time.is_trusted:  # by a wrong clock, a logger's records would lie in the future
            self._collects = self._time.is_trusted
            with opened.database.reading() as tx:
                cursors = journal.cursors(tx)
            for device in self._devices:
                device.resume(cursors.get(device.name, "{}") if self._collects else None)

    def _store(self, tx: Transaction) -> bool:
        backlog, time = self._backlog, self._time
        late = [self._intake.store(tx, page, self._clock.now()) for page in backlog.pages]
        samples.stage(tx, (scan for scan in backlog.scans if not time.is_undated(scan)))
        if not (time.is_trusted and time.is_settled):
            samples.stage(tx, filter(time.is_undated, backlog.scans), undated=True)
        for event in backlog.events:
            journal.add(tx, event)
        if backlog.health_has_changed or self._clock.monotonic() >= self._health_at:
            journal.set_health(tx, [d.health._replace(serial=self._serials.get(d.name, "")) for d in self._devices])
            offset = self._clock.offset if isinstance(self._clock, SystemClock) else 0
            catalog.set_state(tx, memory=resident_memory(), clock_offset=offset)
        self.upkeep.store(tx)
        return any(late)

    def _gaps(self) -> list[Event]:
        backlog, stamp, found = self._backlog, self._station.calendar.stamp, []
        shortest = min((device.interval / 1000 for device in self._devices), default=math.inf)
        if self._gap and self._time.is_trusted and (until := self._time.started) >= self._gap[0] + shortest:
            why = "was cut off by a crash, a kill or a loss of power" if self._gap[1] else "was stopped"
            message = f"No scans from {stamp(self._gap[0])} to {stamp(until)}: the daemon {why}."
            found.append(Event(self._gap[0], "gap", "", message, until))
        if backlog.lost:
            message = f"{backlog.lost} scans were lost, because the buffer was full. {self._failure}"
            found.append(Event(backlog.lost_from, "gap", "", message, backlog.lost_until))
        return found

    def _committed(self, gaps: list[Event], now: float) -> None:
        for event in gaps:
            log.warning(event.message)
        self._backlog.clear()
        self.upkeep.has_news = False
        self._gap = None if self._time.is_trusted else self._gap
        self._health_at = now + _HEALTH_EVERY if now >= self._health_at else self._health_at

    def finish(self) -> None:
        """Raises if the last scans cannot be stored."""
        self.upkeep.wait(_CHORES_AT_STOPPING)
        self._health_at = -math.inf
        self._attempt(self._commit, StoreError)
        if self._backlog.scans or not self._opened:
            raise StoreError(
                f"{self._failure} The last {len(self._backlog.scans) + self._backlog.lost} scans are lost."
            )
        if self._time.is_trusted:
            self._the_follower().finish()
        with self._opened.database.writing() as tx:
            catalog.set_state(tx, is_open=False)

    def close(self) -> None:
        if self._opened:
            self._opened.database.close()
        self._opened = self._follower = None
