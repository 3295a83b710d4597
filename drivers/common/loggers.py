"""Devices that keep records of their own, which are collected and not sampled."""

import json
import math
import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from drivers.common import schema
from drivers.common.base import DeviceSettings, Driver, Sample
from drivers.common.tables.pace import intervals

FURTHEST_AHEAD = 1800  # s; a record that is dated later than that is set aside
_REMEMBERED = 6  # stamps, by which a change of interval is noticed


def parse_offset(value: object) -> timezone:
    name = schema.text(value).strip()
    if match := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])(0?\d|1[0-4]):?([0-5]\d)?|UTC|GMT|Z", name):
        size = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-size if match[1] == "-" else size)
    raise schema.SettingsError(f'{schema.quoted(name)} is no fixed offset from UTC. Write it like "+02:00".')


@dataclass(frozen=True, kw_only=True)
class LoggerSettings(DeviceSettings):
    keeps_records: ClassVar[bool] = True

    table_interval: Annotated[float | None, schema.duration(1, 86400)] = None

    def parse_input(self, value: object) -> str:
        return str(value) if isinstance(value, int) else schema.text(value)


class Row(NamedTuple):
    time: int  # Unix s, at its end
    duration: int
    samples: Sequence[Sample]


@dataclass
class Page:
    """Records, and the cursor that comes after them. They are stored together or not at all."""

    cursor: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    events: list[tuple[str, str]] = field(default_factory=list)  # for the event log: kind and message
    more: bool = False
    clock_skew: float | None = None  # s by which the logger is ahead

    @property
    def position(self) -> str:
        return json.dumps(self.cursor)

    def take(
        self, rows: Sequence[tuple[float, Sequence[Sample]]], now: float, given: float | None, zone: timezone
    ) -> bool:
        """Add rows, each for the interval before its time. False, with none added, if that is not yet known."""
        sound = [(round(time), samples) for time, samples in rows if time <= now + FURTHEST_AHEAD]
        recent = self.cursor.get("recent", [])
        times = np.array([*recent, *(time for time, _ in sound)], np.int64) * 1000
        if sound:
            pace = np.full(len(times), given) if given else np.ceil(intervals(times, self.cursor.get("pace", 0)) / 1000)
            if pace.min() <= 0 and not self.cursor.get("pace"):
                return False
            pace = np.where(pace > 0, np.minimum(pace, 32 * 86400), self.cursor.get("pace", 0) / 1000)
            step = np.diff(times, prepend=times[0]) / 1000
            durations = np.where((step > 0) & (step <= 1.5 * pace), step, pace)[len(recent) :].astype(int).tolist()
            self.rows += [Row(time, n, samples) for (time, samples), n in zip(sound, durations, strict=True)]
            self.cursor |= {"recent": (times[-_REMEMBERED:] // 1000).tolist(), "pace": int(pace[-1] * 1000)}
        if future := [row for row in rows if row[0] > now + FURTHEST_AHEAD]:
            values = ", ".join("none" if math.isnan(sample.value) else f"{sample.value:g}" for sample in future[0][1])
            message = f"Set aside {len(future)} dated in the future, the first {spell(future[0][0], zone)} ({values})."
            self.events.append(("set-aside", f"{message} Check the logger's clock and `utc_offset`."))
        return True


def spell(time: float, zone: timezone) -> str:
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


class Logger(Driver):
    """`poll` gives the newest record, for `daq check`."""

    def clock_skew(self, now: float, timeout: float) -> float | None:
        """Seconds by which its clock is ahead, if it can be asked."""
        return None

    @abstractmethod
    def collect(self, cursor: dict[str, Any], now: float, timeout: float) -> Page:
        """What comes after `cursor`, which is empty at first. Raises `DeviceError`."""
