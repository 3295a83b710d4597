"""The daemon's database: opening it, its state, and going on in a new file where it is damaged."""

import logging
import math
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from daq.common.clock import Clock
from daq.common.constants import HOUR_S, MS_PER_S
from daq.history import leaps
from daq.station.calibration import Calibration
from daq.station.station import Station
from daq.store import backup, catalog, journal, loading, memos, samples
from daq.store.copying import IS_A_COPY
from daq.store.database import DamagedError, Database, StoreError, Transaction, UnavailableError
from daq.store.journal import Alarm, Event

log = logging.getLogger("daq")

WRITE_TIMEOUT_S = 5.0  # for which a write waits for another program, before it is put off
VERIFY_AT_ONCE_BYTES = 64 * 2**20  # a larger file is verified beside the scans, after a stop that was not orderly

_DEVICE_IN_USE_S = 2 * HOUR_S  # one whose last scan is further behind the newest data was not polled in the last run


class DatabaseState(Enum):
    """Whether the daemon can write to its database.

    CLOSED   → WRITABLE  a commit opens the file, or makes it
    any      → FAILING   an open or a write fails: the file is locked, or the disk is full
    FAILING  → WRITABLE  a commit succeeds; one is tried each second
    WRITABLE → DAMAGED   a job finds damage
    DAMAGED  → CLOSED    the next commit sets the file aside, as does one that meets damage itself
    WRITABLE → CLOSED    the file was moved or replaced, or the daemon stops
    """

    CLOSED = auto()
    WRITABLE = auto()
    FAILING = auto()  # reports wait in the backlog, and edits and jobs wait too
    DAMAGED = auto()


@dataclass(frozen=True, kw_only=True)
class StoredState:
    """What the daemon's last run has left in the database."""

    oldest_record: float | None
    last_run_end: float | None  # None if there was none, or its clock was plainly ahead
    polled_until: float | None  # by all devices that were in use
    why_stopped: str  # the end of a sentence about the gap since then
    needs_verifying: bool
    last_event: int  # its number
    serials: dict[str, str]
    alarms: list[Alarm]
    job_runs: dict[str, float]  # when each job last succeeded


class DatabaseHandle:
    """The daemon's connection to its database, with its `DatabaseState`.

    The main thread owns it. Jobs open the file for themselves, and only read.
    """

    def __init__(self) -> None:
        self.failure: StoreError | None = None  # why it is FAILING
        self.loaded_at = 0.0  # the time from which the station file holds
        self._database: Database | None = None
        self._inode = 0
        self._damage: DamagedError | None = None
        self._salvaged: dict[str, Calibration] = {}  # those that held in a file that has been set aside

    @property
    def state(self) -> DatabaseState:
        if self.failure:
            return DatabaseState.FAILING
        if self._damage:
            return DatabaseState.DAMAGED
        if self._database:
            return DatabaseState.WRITABLE
        return DatabaseState.CLOSED

    @property
    def is_open(self) -> bool:
        return self._database is not None

    @property
    def database(self) -> Database:
        assert self._database
        return self._database

    def is_in_place(self) -> bool:
        """Tell whether the open file is still the one that has the database's name."""
        try:
            return self.database.path.stat().st_ino == self._inode
        except OSError:
            return False

    def open(self, station: Station, clock: Clock) -> StoredState:
        """Open or make the database, and enter the station in it."""
        now = clock.now()
        database = Database(station.database, writable=True, timeout_s=WRITE_TIMEOUT_S)
        try:
            database.save_memory()
            status = station.database.stat()
            is_small = status.st_size <= VERIFY_AT_ONCE_BYTES
            if is_small:
                database.verify()
            with database.writing() as tx:
                stored = _read_state(tx, station, now, is_verified=is_small)
                # A scan that falls due while the file is opened is already taken by this station file.
                events = self._register(tx, station, now, clock)
                catalog.set_state(tx, is_open=True)
                memos.put(tx, IS_A_COPY, "")
                self._restore_calibrations(tx, station, now)
        except BaseException:
            database.close()
            raise
        self._database = database
        self._inode = status.st_ino
        _log(events)
        return stored

    def load(self, station: Station, clock: Clock) -> None:
        """Enter the station in the open database: after an edit, or again when the clock has gone back."""
        with self.database.writing() as tx:
            events = self._register(tx, station, clock.now(), clock)
        _log(events)

    def _register(self, tx: Transaction, station: Station, now: float, clock: Clock) -> list[Event]:
        last_event = journal.last_number(tx)
        time = leaps.time_for_edits(tx, station, now, bool(clock.is_synchronised()))
        loading.register(tx, station, time)
        self.loaded_at = time
        return journal.since(tx, last_event)

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def note_failure(self, error: StoreError) -> None:
        self.failure = error

    def note_recovery(self) -> None:
        self.failure = None

    def note_damage(self, error: DamagedError) -> None:
        self._damage = error

    def raise_noted_damage(self) -> None:
        """Raise, once, the damage that a job has found."""
        damage = self._damage
        self._damage = None
        if damage:
            raise damage

    def set_aside(self, station: Station, now: float, error: DamagedError) -> Path:
        """Rename the closed, damaged file, and keep its calibrations for the next one. Returns its new name."""
        stamp = f"{station.calendar.local(now):%Y%m%dT%H%M%S}"
        try:
            kept, self._salvaged = backup.set_aside(station.database, stamp)
        except OSError as failure:
            raise UnavailableError(f"{error} It cannot be renamed: {failure.strerror}.") from failure
        return kept

    def _restore_calibrations(self, tx: Transaction, station: Station, now: float) -> None:
        for name, channel in station.channels.items():
            if name in self._salvaged and self._salvaged[name] != channel.calibration:
                catalog.add_calibration(tx, name, self._salvaged[name], None, "damaged database", now)


def _log(events: list[Event]) -> None:
    for event in events:
        log.info(event.message)


def _why_stopped(tx: Transaction) -> str:
    if memos.get(tx, IS_A_COPY):
        return "the database was restored from a backup"
    if catalog.state(tx).is_open:
        return "the daemon was cut off by a crash, a kill or a loss of power"
    return "the daemon was stopped"


def _read_state(tx: Transaction, station: Station, now: float, is_verified: bool) -> StoredState:
    state = catalog.state(tx)
    # Each run leaves its own position there. Scans far beyond it are from an earlier run whose clock was ahead.
    until_ms = samples.END_OF_TIME_MS
    if state.recorded_until:
        until_ms = math.ceil(max(now, state.recorded_until + station.site.record_interval) * MS_PER_S)
    last_scans = []
    for name in station.devices:
        if time_ms := samples.newest(tx, name, until_ms):
            last_scans.append(time_ms / MS_PER_S)
    ends = [*last_scans, state.recorded_until] if state.recorded_until else last_scans
    newest_data = max(ends, default=None)
    polled_until = None
    if newest_data is not None:
        in_use = [time for time in last_scans if time > newest_data - _DEVICE_IN_USE_S]
        polled_until = min(in_use, default=newest_data)

    first_records = [channel.first_record for channel in catalog.channels(tx).values() if channel.first_record]
    healths = journal.health(tx)
    return StoredState(
        oldest_record=min(first_records, default=None),
        last_run_end=None if leaps.is_back_from_leap(tx, station, now) else newest_data,
        polled_until=polled_until,
        why_stopped=_why_stopped(tx),
        needs_verifying=bool(state.is_open) and not is_verified,
        last_event=journal.last_number(tx),
        serials={name: health.serial for name, health in healths.items() if health.serial and name in station.devices},
        alarms=journal.alarms(tx),
        job_runs=journal.job_runs(tx),
    )
