"""Commits what the buses report, then has records made of it. While the database cannot be written, reports wait."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from daq.acquire.device import PolledDevice
from daq.acquire.reports import LoggerPage, Report
from daq.acquire.serials import SerialNumbers
from daq.common.clock import Clock, SystemClock
from daq.common.constants import MS_PER_S
from daq.common.system import resident_memory
from daq.history import leaps
from daq.recording.arrivals import Arrivals
from daq.recording.backlog import Backlog
from daq.recording.clock_monitor import ClockMonitor, ClockState
from daq.recording.database_handle import DatabaseHandle, DatabaseState, StoredState
from daq.recording.live import LiveValues
from daq.recording.processor import ScanProcessor
from daq.recording.setbacks import Setbacks, Work
from daq.station.station import Station
from daq.store import catalog, journal, samples
from daq.store.database import DamagedError, StoreError, Transaction, UnavailableError
from daq.store.journal import Event
from daq.store.latest import Latest

if TYPE_CHECKING:
    from daq.recording.intake import LoggerIntake

log = logging.getLogger("daq")

_RETRY_AFTER_S = 1.0
_HEALTH_EVERY_S = 10.0
_COMMIT_EARLY_S = 0.05  # so that the scan which ends a `commit_interval` is not held back for one more
_URGENT_PAGES = 4  # of loggers, which do not wait for the `commit_interval`
_FIRST_CURSOR = "{}"  # from the logger's oldest record
_WARNING_KINDS = ("device-offline", "gap", "gap-lost", "clock-step", "clock-unset", "clock-skew", "alarm")


class Persistent(Protocol):
    """Something that lives in memory, and that the writer keeps in the database along with the scans."""

    @property
    def has_unsaved_changes(self) -> bool: ...

    def restore(self, stored: StoredState) -> None:
        """Take in what a database holds that has just been opened."""

    def save(self, tx: Transaction) -> None: ...

    def mark_saved(self) -> None:
        """Note that what `save` wrote has been committed."""


class _Downtime(NamedTuple):
    """The time before this run, for which the event log still lacks its gap."""

    since: float
    why: str


class Writer:
    """The daemon's only writer of the database. The main thread owns it; buses reach it through the daemon's inbox.

    `on_damaged` is given the new name of a damaged file that has been set aside, and a message for the operator.
    """

    def __init__(
        self,
        station: Station,
        devices: Sequence[PolledDevice],
        clock: Clock,
        *,
        clock_monitor: ClockMonitor,
        serials: SerialNumbers,
        persistent: Sequence[Persistent],
        on_damaged: Callable[[str, str], None],
    ) -> None:
        self.setbacks = Setbacks(clock)
        self._station = station
        self._devices = devices
        self._clock = clock
        self._clock_monitor = clock_monitor
        self._serials = serials
        self._persistent = persistent
        self._on_damaged = on_damaged
        self._database = DatabaseHandle()
        self._backlog = Backlog()
        self._arrivals = Arrivals()
        self._live = LiveValues(clock)
        self._intake: LoggerIntake | None = None  # made when it is first needed
        self._processor: ScanProcessor | None = None  # likewise
        self._has_new_epoch = False  # since the station file was loaded
        self._downtime: _Downtime | None = None
        self._commit_at = -math.inf  # on the monotonic clock
        self._store_health_at = -math.inf  # on the monotonic clock

    @property
    def failure(self) -> StoreError | None:
        """Return why the database cannot be written, if it cannot."""
        return self._database.failure

    @property
    def latest(self) -> Mapping[str, Latest] | None:
        """Return each channel's newest record, or its live value if no true ones come. None while catching up."""
        processor = self._processor
        records = processor.latest if processor else None
        lacks_records = self.is_stalled or Work.COLLECTING in self.setbacks.causes
        if lacks_records or (processor and processor.has_met_records):
            database = self._database.database if self._database.is_open else None
            return self._live.read(self._station, database, records or {})
        return records

    @property
    def is_stalled(self) -> bool:
        """Tell whether something keeps records from being made."""
        return bool(self.failure) or not self._clock_monitor.can_date_scans or Work.RECORDING in self.setbacks.causes

    @property
    def settled_until(self) -> int | None:
        """Return the time up to which all scans are stored and processed, or None while work is left."""
        return self._processor.settled_until if self._processor and not self.is_stalled else None

    @property
    def is_open(self) -> bool:
        return self._database.is_open

    @property
    def can_write(self) -> bool:
        return self._database.state is DatabaseState.WRITABLE and self._clock_monitor.can_date_scans

    @property
    def has_urgent_commit(self) -> bool:
        """Tell whether something waits that the `commit_interval` must not hold back."""
        state = self._database.state
        if state is DatabaseState.FAILING:
            return False
        return (
            state is DatabaseState.DAMAGED
            or len(self._backlog.pages) >= _URGENT_PAGES
            or self._backlog.health_has_changed
            or self._has_unsaved_state()
        )

    def start(self) -> None:
        """Open the database. Raises what waiting will not cure."""
        try:
            self._attempt(self._commit, tolerated=UnavailableError)
        except BaseException:
            self.close()
            raise

    def add(self, reports: Iterable[Report]) -> None:
        for report in reports:
            self._backlog.add(report)
            self._arrivals.note(report)
            self._live.note(report)
            if isinstance(report, Event):
                _log(report)

    def note_damage(self, error: DamagedError) -> None:
        """Have the database set aside, since a job has found it damaged."""
        self._database.note_damage(error)

    def start_clock_epoch(self) -> None:
        """Expect scans from now on. Call this at the start, and after the clock has stepped."""
        self._processor = None
        self._has_new_epoch = True
        self._live.forget()
        self._arrivals.restart(self._devices, self._clock.now())

    def change_station(self, station: Station, devices: Sequence[PolledDevice]) -> None:
        """Go on by an edited station file. Raises, with nothing changed, if the database does not take it."""
        self._commit()  # the waiting scans have the old file's names
        self._database.load(station, self._clock)
        with self._database.database.reading() as tx:
            cursors = journal.cursors(tx)
        for device in devices:
            if device not in self._devices:
                device.collect_from(cursors.get(device.name, _FIRST_CURSOR))
            self._backlog.add(device.health)
        self._station = station
        self._devices = devices
        self._intake = None
        self._processor = None
        self._arrivals.keep_only(devices)

    def work(self) -> bool:
        """Commit if that is due, then do one step of what follows from it. Returns whether more is waiting."""
        if self._clock.monotonic() < self._commit_at and not self.has_urgent_commit:
            return False
        has_more = self._attempt(self._commit_and_process, tolerated=StoreError)
        commit_interval = self._station.site.commit_interval
        if commit_interval and not has_more and not self.failure:
            self._commit_at = self._clock.monotonic() + commit_interval - _COMMIT_EARLY_S
        return has_more

    def finish(self) -> None:
        """Store all that is left, and mark the stop as orderly. Raises if the last scans cannot be stored."""
        self._store_health_at = -math.inf
        self._attempt(self._commit, tolerated=StoreError)
        if self._backlog.scans or not self._database.is_open:
            lost = len(self._backlog.scans) + self._backlog.lost_scans
            raise StoreError(f"{self.failure} The last {lost} scans are lost.")
        if self._clock_monitor.can_date_scans:
            self._current_processor().finish()
        with self._database.database.writing() as tx:
            catalog.set_state(tx, is_open=False)

    def close(self) -> None:
        self._database.close()
        self._processor = None

    def _attempt(self, action: Callable[[], bool | None], tolerated: type[StoreError]) -> bool:
        """Do `action`, and again in a new file if this one is damaged. Returns whether it has left more to do."""
        try:
            try:
                self._database.raise_noted_damage()
                return bool(action())
            except DamagedError as error:
                self._set_aside(error)
                return bool(action())
        except tolerated as error:
            if not self.failure:
                log.error("%s Polling goes on, and scans are kept in memory until it can be written.", error)
            self._database.note_failure(error)
            self._commit_at = self._clock.monotonic() + _RETRY_AFTER_S
            return False

    def _set_aside(self, error: DamagedError) -> None:
        self.close()
        kept = self._database.set_aside(self._station, self._clock.now(), error)
        message = (
            f"The database was damaged ({error.cause}). It is kept as {kept.name}, and recording goes on in a new one. "
            "Restore a backup, check the disk, and then move that file away."
        )
        self._on_damaged(kept.name, message)

    def _commit_and_process(self) -> bool:
        self._commit()
        has_more = False
        if self._clock_monitor.can_date_scans:
            if self._has_new_epoch and self._database.loaded_at > self._clock.now():
                self._database.load(self._station, self._clock)  # or its edits would wait for that time
            self._has_new_epoch = False
            has_more = self._current_processor().step(self._arrivals.complete_until(self._clock.now()))
        if self.failure:
            self._add_storage_event(f"The database can be written again. {self.failure}")
            self._database.note_recovery()
        return has_more

    def _current_processor(self) -> ScanProcessor:
        if self._processor is None:
            start = self._clock_monitor.recording_start
            self._processor = ScanProcessor(self._database.database, self._station, self._clock, start, self.setbacks)
        return self._processor

    def _add_storage_event(self, message: str) -> None:
        self.add([Event(self._clock.now(), "storage", "", message)])

    def _has_unsaved_state(self) -> bool:
        if self._clock_monitor.state is ClockState.CORRECTING:
            return True
        return any(item.has_unsaved_changes for item in self._persistent)

    def _commit(self) -> None:
        monotonic = self._clock.monotonic()
        if self._database.is_open and monotonic >= self._store_health_at and not self._database.is_in_place():
            self.close()
            self._add_storage_event("The database's file was moved or replaced under the daemon.")
        if not self._database.is_open:
            self._open()
        is_health_due = monotonic >= self._store_health_at
        if not self._backlog.is_empty or is_health_due or self._has_unsaved_state():
            self._write_what_can_be(with_health=is_health_due or self._backlog.health_has_changed)
            if is_health_due:
                self._store_health_at = monotonic + _HEALTH_EVERY_S
        self._set_cursors()

    def _open(self) -> None:
        stored = self._database.open(self._station, self._clock)
        self._live.earliest = self._database.loaded_at
        self._clock_monitor.compare_with_database(stored.last_run_end, stored.last_event)
        self._serials.remember(stored.serials)
        for item in self._persistent:
            item.restore(stored)
        for device in self._devices:
            device.pause_collecting()  # until this database's own has been read
        self._downtime = _Downtime(stored.polled_until, stored.why_stopped) if stored.polled_until else None
        self._intake = None
        self._store_health_at = -math.inf

    def _write_what_can_be(self, with_health: bool) -> None:
        """Write the backlog. If loggers' pages cannot be processed, they are left out, and collected again later."""
        pages = self._backlog.pages
        try:
            self._write_backlog(with_health)
        except Exception as error:
            if isinstance(error, StoreError) or not pages:
                raise
            self.setbacks.note_failure(Work.COLLECTING, error)
            self._intake = None
            self._write_backlog(with_health)
        else:
            if pages and not self.setbacks.is_paused(Work.COLLECTING):
                self.setbacks.note_success(Work.COLLECTING)

    def _write_backlog(self, with_health: bool) -> None:
        """Write all that waits in one transaction. Nothing is forgotten before that is committed."""
        clock_state = self._clock_monitor.state
        pages = [] if self.setbacks.is_paused(Work.COLLECTING) else self._backlog.pages
        last_event = 0
        with self._database.database.writing() as tx:
            were_late = [self._store_page(tx, page) for page in pages]
            self._store_scans(tx, clock_state)
            for event in self._backlog.events:
                journal.add(tx, event)
            if with_health:
                self._store_health(tx)
            for item in self._persistent:
                if item.has_unsaved_changes:
                    item.save(tx)
            if clock_state is ClockState.CORRECTING:
                self._clock_monitor.store_corrections(tx, self._station)
            gaps = self._gaps()
            for event in gaps:
                journal.add(tx, event)
            if clock_state is ClockState.CORRECTING:
                last_event = journal.last_number(tx)

        for event in gaps:
            _log(event)
        self._forget_committed()
        if clock_state is ClockState.CORRECTING:
            self._clock_monitor.corrections_committed(last_event)
            self._processor = None
        if self._processor and any(were_late):
            self._processor.note_changed_past()

    def _forget_committed(self) -> None:
        for page in self._backlog.pages:
            page.acknowledge()
        self._backlog = Backlog()
        for item in self._persistent:
            item.mark_saved()
        if self._clock_monitor.can_date_scans:
            self._downtime = None

    def _store_page(self, tx: Transaction, page: LoggerPage) -> bool:
        from daq.recording.intake import LoggerIntake  # only for a station that has a logger

        if self._intake is None:
            self._intake = LoggerIntake(self._station)
        return self._intake.store(tx, page, self._clock.now())

    def _store_scans(self, tx: Transaction, clock_state: ClockState) -> None:
        scans = self._backlog.scans
        if clock_state is ClockState.TRUSTED:
            samples.stage(tx, scans)
            return
        is_undated = self._clock_monitor.is_undated
        samples.stage(tx, (scan for scan in scans if not is_undated(scan)))
        samples.stage(tx, (scan for scan in scans if is_undated(scan)), undated=True)

    def _store_health(self, tx: Transaction) -> None:
        healths = [device.health._replace(serial=self._serials.of(device.name)) for device in self._devices]
        journal.set_health(tx, healths)
        offset = self._clock.offset if isinstance(self._clock, SystemClock) else 0
        catalog.set_state(tx, memory=resident_memory(), clock_offset=offset)
        if self._clock_monitor.can_date_scans:
            leaps.note_synchronised(tx, self._clock_monitor.is_synchronised)

    def _gaps(self) -> list[Event]:
        """Return the events for the time before this run, and for scans that the backlog has dropped."""
        gaps = []
        if self._downtime and self._clock_monitor.can_date_scans:
            since = self._downtime.since
            until = self._clock_monitor.polling_start
            shortest_interval = min((device.interval_ms for device in self._devices), default=math.inf) / MS_PER_S
            if until >= since + shortest_interval:
                stamp = self._station.calendar.stamp
                message = f"No scans from {stamp(since)} to {stamp(until)}: {self._downtime.why}."
                gaps.append(Event(since, "gap", "", message, until))
        if self._backlog.lost_scans:
            message = f"{self._backlog.lost_scans} scans were lost, because the buffer was full. {self.failure}"
            gaps.append(Event(self._backlog.lost_from, "gap", "", message, self._backlog.lost_until))
        return gaps

    def _set_cursors(self) -> None:
        """Let loggers collect, but not by a wrong clock: their records would seem to lie in the future."""
        if not self._clock_monitor.can_date_scans or self.setbacks.is_paused(Work.COLLECTING):
            for device in self._devices:
                device.pause_collecting()
            return
        waiting = [device for device in self._devices if device.needs_cursor]
        if not waiting:
            return
        with self._database.database.reading() as tx:
            cursors = journal.cursors(tx)
        for device in waiting:
            device.collect_from(cursors.get(device.name, _FIRST_CURSOR))


def _log(event: Event) -> None:
    if event.subject.startswith("device-silent "):  # this alarm repeats the device's own event
        return
    log.log(logging.WARNING if event.kind in _WARNING_KINDS else logging.INFO, event.message)
