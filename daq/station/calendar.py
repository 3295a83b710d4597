"""The station's own hours, days and months, as spans of Unix seconds.

A period is (start, end]: the record stamped at midnight closes the day before.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from daq.common.arrays import Ints
from drivers.common import schema
from drivers.common.schema import SettingsError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_zone(value: object) -> tzinfo:
    """A zone by its name, or a fixed offset such as "+02:00" or "UTC-7"."""
    name = schema.text(value).strip()
    if match := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])(0?\d|1[0-4]):?([0-5]\d)?", name):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        match_ = schema.nearest(name, sorted(available_timezones()))
        cure = f'Did you mean "{match_}"?' if match_ else 'Write it like "Africa/Cairo" or "+02:00".'
        raise SettingsError(f"{schema.quoted(name)} is not a time zone. {cure}") from None


@dataclass(frozen=True)
class Calendar:
    zone: tzinfo

    def local(self, instant: float) -> datetime:
        return (_EPOCH + timedelta(seconds=instant)).astimezone(self.zone)

    def stamp(self, instant: float) -> str:
        return self.local(instant).isoformat(timespec="seconds")

    def offset(self, instant: float) -> int:
        return int((self.local(instant).utcoffset() or timedelta()).total_seconds())

    def offsets(self, instants: Ints) -> Ints:
        """`offset` for rising instants, looked up only where it may change."""
        if not len(instants):
            return instants
        first = self.offset(int(instants[0]))
        last = self.offset(int(instants[-1]))
        if first == last and instants[-1] - instants[0] < 7 * 86400:
            return np.full(len(instants), first)
        middle = len(instants) // 2
        return np.concatenate([self.offsets(instants[:middle]), self.offsets(instants[middle:])])

    def floor(self, instant: float, interval: int) -> int:
        """The last multiple of `interval`, which divides an hour, on the local clock."""
        return int(instant // 1 - (instant // 1 + self.offset(instant)) % interval)

    def ceil(self, instant: float, interval: int) -> int:
        below = self.floor(instant, interval)
        return below if below == instant else self.floor(below + interval, interval)

    def midnight(self, day: date) -> int:
        """When `day` begins, also where the clocks skip or repeat 00:00."""
        return int(datetime.combine(day, time(), self.zone).timestamp())

    def day_of(self, end: float) -> date:
        """The day that holds a record or sample stamped `end`."""
        return self.local(end - 0.0005).date()

    def day_span(self, day: date) -> tuple[int, int]:
        return self.midnight(day), self.midnight(day + timedelta(days=1))

    def next_edge(self, instant: float, period: str) -> int:
        """The first end of an "hour", "day" or "month" after `instant`."""
        if period == "hour":
            # Lord Howe Island moves its clocks by half an hour, which makes one hour longer.
            edge = self.floor(instant, 3600) + 3600
            while (edge + self.offset(edge)) % 3600 or edge <= instant:
                edge += 3600 - (edge + self.offset(edge)) % 3600
            return edge
        day = self.local(instant).date()
        if period == "month":
            return self.midnight((day.replace(day=1) + timedelta(days=31)).replace(day=1))
        return self.day_span(day)[1]

    def start_of(self, instant: float, period: str) -> int:
        """The last start of a period at or before `instant`."""
        if period == "hour":
            return self.floor(instant, 3600)
        day = self.local(instant).date()
        return self.midnight(day.replace(day=1) if period == "month" else day)

    def spans(self, start: int, end: int, period: str) -> Iterator[tuple[int, int]]:
        """(start, end] cut at the edges of the periods."""
        while start < end:
            edge = min(self.next_edge(start, period), end)
            yield start, edge
            start = edge

    def parse(self, text: str, whole_day: bool = False) -> float:
        """A date or time, local unless it has an offset. `whole_day` takes a date as its end."""
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            raise SettingsError(
                f"{schema.quoted(text)} is not a date or time. Write it like 2026-06-21, 2026-06-21T12:30 "
                "or 2026-06-21T12:30+02:00."
            ) from None
        if not 1900 <= moment.year < 2200:
            raise SettingsError(f"{schema.quoted(text)} is not between the years 1900 and 2200.")
        if len(text.strip()) <= 10:
            return self.day_span(moment.date())[whole_day]
        return (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).timestamp()
