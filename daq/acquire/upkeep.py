"""The daemon's care of itself: alarms, and starting each chore when it is due."""

import math
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from daq.acquire import chores
from daq.acquire.device import PolledDevice
from daq.acquire.opening import Opened
from daq.alarms.conditions import Board, Condition, beyond, device_conditions, value_conditions
from daq.common.clock import Clock
from daq.station.station import Station
from daq.store import journal
from daq.store.database import DamagedError, StoreError, Transaction
from daq.store.journal import Event
from daq.store.latest import Latest

_LOOK_EVERY, _DISK_EVERY = 5.0, 60.0  # s
_AFTER_MIDNIGHT = 600  # s, by which the day's last records are in
_DIAGNOSED_AFTER = 3 * 86400  # s of history
_LARGEST_LOG = 256e6  # bytes in the write-ahead log
_RETRY = {"notify": 60.0}  # s after a first failure, doubling
_LONGEST_RETRY = 3600.0
_DEVICE_KINDS = ("device-silent", "clock-skew")
_VALUE_KINDS = ("value-stale", "threshold", "stagnation", "frost")
_STATION_KINDS = ("storage", "clock-unset", "low-disk", "database-damaged")


class Upkeep:
    def __init__(self, station: Station, clock: Clock, tell: Callable[[list[Event]], None]) -> None:
        self._station, self._clock, self._tell = station, clock, tell
        self.alarms = Board(clock.now, tell)
        self._done: dict[str, float] | None = None  # when each chore was, once the database has said
        self._running: dict[str, tuple[Future[Any], float]] = {}
        self._retry: dict[str, tuple[float, int]] = {}  # when, and after how many failures
        self._damage: DamagedError | None = None
        self._needs_verifying = self._done_has_changed = False
        self._look_at, self._disk_at, self._oldest = -math.inf, -math.inf, math.inf
        self._states: list[str] = []
        self._latest: Mapping[str, Latest] | None = None

    def resume(self, opened: Opened) -> None:
        self.alarms.resume(opened.alarms)
        self._oldest = opened.oldest or self._clock.now()
        self._done = opened.chores | (self._done or {})
        self._needs_verifying = opened.needs_verifying

    def change_station(self, station: Station) -> None:
        self._station, self._retry, self._look_at = station, {}, -math.inf

    def take_damage(self) -> DamagedError | None:
        """What a chore has found wrong with the database."""
        damage, self._damage = self._damage, None
        return damage

    @property
    def has_news(self) -> bool:
        return self.alarms.has_changed or self._done_has_changed

    @has_news.setter
    def has_news(self, value: bool) -> None:
        self.alarms.has_changed = self._done_has_changed = value

    def store(self, tx: Transaction) -> None:
        if self.has_news:
            journal.set_alarms(tx, [*self.alarms.active.values(), *self.alarms.ended])
            journal.set_chores(tx, self._done or {})

    def work(
        self,
        devices: Sequence[PolledDevice],
        failure: StoreError | None,
        is_trusted: bool,
        latest: Mapping[str, Latest] | None,
    ) -> None:
        monotonic = self._clock.monotonic()
        states = [device.health.state for device in devices]
        if monotonic < self._look_at and states == self._states and latest is self._latest:
            return
        health = {device.name: device.health for device in devices}
        self.alarms.judge(device_conditions(health.values()), _DEVICE_KINDS, monotonic)
        if monotonic >= self._disk_at or failure or not is_trusted or self.alarms.active:
            self.alarms.judge(self._station_conditions(failure, is_trusted), _STATION_KINDS, monotonic)
            self._disk_at = monotonic + _DISK_EVERY
        if latest is not None and latest is not self._latest and not failure:
            self.alarms.judge(
                value_conditions(self._station, latest, health, self._clock.now()), _VALUE_KINDS, monotonic
            )
        self._look_at = monotonic + _LOOK_EVERY
        self._states = states
        self._latest = latest
        self._collect()
        for name, work in self._due(is_trusted and not failure and latest is not None):
            if name not in self._running and monotonic >= self._retry.get(name, (-math.inf,))[0]:
                self._running[name] = chores.start(work), self._clock.now()

    def _station_conditions(self, failure: StoreError | None, is_trusted: bool) -> Iterator[Condition]:
        database, least = self._station.database, self._station.alarms.low_disk
        yield Condition("storage", "", bool(failure), f"{failure} Scans wait in memory.", after=30)
        message = "The computer's clock is earlier than it can be. Set it: until then scans are stored undated."
        yield Condition("clock-unset", "", not is_trusted, message)
        free, log_size = math.nan, 0
        with suppress(OSError):
            free = shutil.disk_usage(database.parent).free / 1e6
            log_size = Path(f"{database.resolve()}-wal").stat().st_size
        message = f"Only {free:.0f} MB are free in {database.parent}. Free some, or set `keep_samples`."
        yield Condition("low-disk", "", beyond(free, least, -0.2 * least - 1e-9), message)
        message = f"The database's log has grown to {log_size / 1e6:.0f} MB. Close the program that keeps reading it."
        yield Condition("storage", "log", beyond(log_size, _LARGEST_LOG, _LARGEST_LOG / 2), message, after=600)
        for kind, name in self.alarms.active.copy():
            if kind == "database-damaged":
                yield Condition(kind, name, database.resolve().with_name(name).exists(), "")

    def _due(self, is_up_to_date: bool) -> Iterator[tuple[str, Callable[[], Any]]]:
        station, now = self._station, self._clock.now()
        if (untold := self.alarms.untold()) and station.alarms.notify:
            yield "notify", partial(chores.apart, "notify", station, untold, timeout=120)
        elif untold:
            self.alarms.told(untold)
        if self._done is None or not is_up_to_date:
            return
        if self._needs_verifying:
            yield "verify", partial(chores.verify, station)
        if station.backup and not 0 <= now - self._done.get("backup", -math.inf) < station.backup.every:
            yield "backup", partial(chores.rotate_backups, station, now)
        today = station.calendar.start_of(now - _AFTER_MIDNIGHT, "day") + _AFTER_MIDNIGHT
        if station.export and not today <= self._done.get("export", -math.inf) <= now:
            yield "export", partial(chores.apart, "export", station, self._done.get("export"), now)
        if (
            station.alarms.diagnose
            and now > self._oldest + _DIAGNOSED_AFTER
            and not today <= self._done.get("diagnose", -math.inf) <= now
        ):
            yield "diagnose", partial(chores.apart, "diagnose", station, now)

    def _collect(self) -> None:
        for name, (outcome, began) in [item for item in self._running.items() if item[1][0].done()]:
            del self._running[name]
            self._needs_verifying &= name != "verify"
            if error := outcome.exception():
                self._failed(name, error)
                continue
            if self._retry.pop(name, None) and name == "notify":
                self._tell([Event(self._clock.now(), "notify", "", "Alarms can be sent again.")])
            self.alarms.clear("chore-failed", name)
            if name == "notify":
                self.alarms.told(outcome.result())
                continue
            self._done = (self._done or {}) | {name: began}
            self._done_has_changed = True
            if name == "diagnose":
                self.alarms.set_all("finding", outcome.result())
            elif isinstance(news := outcome.result(), str):
                self._tell([Event(self._clock.now(), name, "", news)])

    def _failed(self, name: str, error: BaseException) -> None:
        failures = self._retry.get(name, (0, 0))[1]
        pause = min(_RETRY.get(name, _LONGEST_RETRY) * 2 ** min(failures, 10), _LONGEST_RETRY)
        self._retry[name] = self._clock.monotonic() + pause, failures + 1
        if isinstance(error, DamagedError):
            self._damage = error
        elif name != "notify":
            self.alarms.sound("chore-failed", name, f"The scheduled {name} failed, and is tried every hour. {error}")
        elif not failures:
            self._tell(
                [Event(self._clock.now(), "notify", "", f"Alarms cannot be sent, and are kept until they can. {error}")]
            )

    def wait(self, seconds: float) -> None:
        """For the chores that are running."""
        wait([outcome for outcome, _ in self._running.values()], seconds)
        self._collect()
