"""Devices that keep records of their own, which are collected and not sampled."""

import json
import math
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from drivers.common import schema
from drivers.common.base import DeviceSettings, Driver, Sample
from drivers.common.tables.arrays import Floats, Ints
from drivers.common.tables.intervals import LONGEST_RECORD_S, LONGEST_STEP, intervals
from drivers.common.tables.stamps import DAY_S, MINUTE_S, MS_PER_S

FURTHEST_AHEAD_S = 30 * MINUTE_S  # a record that is dated later than that is set aside
_REMEMBERED_TIMES = 6  # by which a change of interval is noticed
_OFFSET = re.compile(r"(?i)(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>0?\d|1[0-4]):?(?P<minutes>[0-5]\d)?|UTC|GMT|Z")

# Keys of every logger's cursor, as they are stored.
_RECENT_TIMES = "recent"  # Unix s of the last records
_INTERVAL_MS = "pace"  # 0 while it is unknown


def parse_offset(value: object) -> timezone:
    name = schema.text(value).strip()
    match = _OFFSET.fullmatch(name)
    if not match:
        raise schema.SettingsError(f'{schema.quoted(name)} is no fixed offset from UTC. Write it like "+02:00".')
    size = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return timezone(-size if match["sign"] == "-" else size)


def spell_time(time: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


@dataclass(frozen=True, kw_only=True)
class LoggerSettings(DeviceSettings):
    """The keys that all loggers share. Their inputs are the names or numbers of columns."""

    keeps_records: ClassVar[bool] = True
    furthest_ahead_s: ClassVar[float] = FURTHEST_AHEAD_S

    table_interval: Annotated[float | None, schema.duration(1, DAY_S)] = None

    def parse_input(self, value: object) -> str:
        return str(value) if isinstance(value, int) else schema.text(value)


class StampedRow(NamedTuple):
    """A logger's record whose duration is not yet known."""

    time: float  # Unix s, at its end
    samples: Sequence[Sample]


class Row(NamedTuple):
    """A logger's record, with a sample for each input."""

    time: int  # Unix s, at its end
    duration: int
    samples: Sequence[Sample]


@dataclass
class Page:
    """Records, and the cursor that comes after them. They are stored together or not at all."""

    cursor: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    events: list[tuple[str, str]] = field(default_factory=list)  # for the event log: kind and message
    more: bool = False  # further records are waiting
    clock_skew: float | None = None  # s by which the logger is ahead

    @property
    def position(self) -> str:
        """The cursor as it is stored."""
        return json.dumps(self.cursor)

    @property
    def last_time(self) -> int:
        """The Unix time of the last record before the cursor, or 0."""
        recent = self.cursor.get(_RECENT_TIMES)
        return int(recent[-1]) if recent else 0

    @property
    def interval_ms(self) -> int:
        """The interval at which the logger was writing before the cursor, or 0."""
        return int(self.cursor.get(_INTERVAL_MS, 0))

    def forget_interval(self) -> None:
        self.cursor |= {_RECENT_TIMES: [], _INTERVAL_MS: 0}

    def add_rows(self, rows: Sequence[StampedRow], now: float, given_interval: float | None, zone: tzinfo) -> bool:
        """Add rows, each for the interval before its time. Returns False, with none added, if that is not yet known."""
        latest = now + FURTHEST_AHEAD_S
        sound = [row for row in rows if row.time <= latest]
        if sound and not self._add_with_durations(sound, given_interval):
            return False
        future = [row for row in rows if row.time > latest]
        if future:
            self._set_aside(future, zone)
        return True

    def _add_with_durations(self, rows: list[StampedRow], given_interval: float | None) -> bool:
        recent = self.cursor.get(_RECENT_TIMES, [])
        times = np.array(recent + [round(row.time) for row in rows], np.int64)
        interval = self._intervals(times, given_interval)
        if interval.min() <= 0:
            return False
        step = np.diff(times, prepend=times[0])
        durations = np.where((step > 0) & (step <= LONGEST_STEP * interval), step, interval).astype(int)
        for row, duration in zip(rows, durations[len(recent) :].tolist(), strict=True):
            self.rows.append(Row(round(row.time), duration, row.samples))
        self.cursor[_RECENT_TIMES] = times[-_REMEMBERED_TIMES:].tolist()
        self.cursor[_INTERVAL_MS] = int(interval[-1] * MS_PER_S)
        return True

    def _intervals(self, times: Ints, given_interval: float | None) -> Floats:
        """Give the interval at each time in seconds, or 0 where nothing shows it."""
        if given_interval:
            found = np.full(len(times), given_interval)
        else:
            found = np.ceil(intervals(times * MS_PER_S, self.interval_ms) / MS_PER_S)
        return np.where(found > 0, np.minimum(found, LONGEST_RECORD_S), self.interval_ms / MS_PER_S)

    def _set_aside(self, rows: list[StampedRow], zone: tzinfo) -> None:
        first = rows[0]
        values = ", ".join("none" if math.isnan(sample.value) else f"{sample.value:g}" for sample in first.samples)
        message = f"Set aside {len(rows)} dated in the future, the first {spell_time(first.time, zone)} ({values})."
        self.events.append(("set-aside", f"{message} Check the logger's clock and `utc_offset`."))


class Logger(Driver):
    """A driver that collects a device's own records. Its `poll` gives the newest of them, for `daq check`."""

    def clock_skew(self, now: float, timeout: float) -> float | None:
        """Ask by how many seconds the logger's clock is ahead. Returns None if it cannot be asked."""
        return None

    def tap_requests(self, tap: Callable[[str, bytes], None]) -> None:
        """Give `tap` what is "sent" to the logger and "heard" from it, if anything is, without the password."""

    @abstractmethod
    def collect(self, cursor: dict[str, Any], now: float, timeout: float) -> Page:
        """Fetch what comes after `cursor`, which is empty at first. Raises `DeviceError`."""
