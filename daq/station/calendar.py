"""The station's own hours, days and months, as spans of Unix seconds.

A period is (start, end]: the record stamped at midnight closes the day before.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from daq.common.arrays import Ints, distinct
from daq.common.constants import DAY_S, HOUR_S
from drivers.common import schema
from drivers.common.schema import SettingsError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIXED_OFFSET = re.compile(r"(?i)(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>0?\d|1[0-4]):?(?P<minutes>[0-5]\d)?")
_MONTH_OR_YEAR = re.compile(r"(?P<year>(19|20|21)[0-9]{2})(-(?P<month>0?[1-9]|1[0-2]))?")
_QUARTER_HOUR_S = 900  # every zone's offset is a multiple of it
_CLOCK_CHANGES_APART = 7 * DAY_S  # at the least
_HALF_A_MILLISECOND = 0.0005
_LONGEST_DATE = len("2026-06-21")


def parse_zone(value: object) -> tzinfo:
    """Read a zone by its name, or a fixed offset such as "+02:00" or "UTC-7"."""
    name = schema.text(value).strip()
    if match := _FIXED_OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return timezone(-offset if match["sign"] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        nearest = _zone_of_city(name) or schema.nearest(name, zones)
        nearest = nearest or _zone_of_city(schema.nearest(name, map(_city, zones)) or "")
        cure = f'Did you mean "{nearest}"?' if nearest else 'Write it like "Africa/Cairo" or "+02:00".'
        raise SettingsError(f"{schema.quoted(name)} is not a time zone. {cure}") from None


def zone_name(text: str) -> str:
    """Give the full name of the zone that a user means by "Cairo" or "new york". Any other text stays as it is."""
    return _zone_of_city(text) or text.strip()


def _city(zone: str) -> str:
    return zone.rpartition("/")[2].replace("_", " ").casefold()


def _zone_of_city(text: str) -> str | None:
    """Find a zone by its city, or by its name in any letter case. Etc/GMT+2 is left out: it is two hours west."""
    wanted = text.strip().replace("_", " ").casefold()
    zones = sorted((zone for zone in available_timezones() if not zone.startswith("Etc/")), key=lambda z: (len(z), z))
    found = [zone for zone in zones if wanted in (_city(zone), zone.replace("_", " ").casefold())]
    return found[0] if found and not _FIXED_OFFSET.fullmatch(text.strip()) else None


@dataclass(frozen=True)
class Calendar:
    """Turns instants, which are Unix seconds, into the local hours, days and months of a time zone."""

    zone: tzinfo
    earlier_zones: tuple[tuple[int, tzinfo], ...] = ()  # each with the instant before which it held, by rising time

    @classmethod
    def of_zones(cls, zones: Sequence[tuple[float, tzinfo]]) -> "Calendar":
        """Make the calendar of a station that has had these zones, each from a time on. The first is its oldest.

        The zone changes at the start of that hour, as for summer time, or later if the date would go back.
        """
        calendar = cls(zones[0][1])
        for since, zone in zones[1:]:
            if zone == calendar.zone:
                continue
            change = calendar.floor(since, HOUR_S)
            if cls(zone).local(change).date() < calendar.local(change).date():
                change = cls(zone).next_edge(change, "day")
            change = max([change, *(until for until, _ in calendar.earlier_zones)])
            calendar = cls(zone, (*calendar.earlier_zones, (change, calendar.zone)))
        return calendar

    def local(self, instant: float) -> datetime:
        moment = _EPOCH + timedelta(seconds=instant)
        for until, zone in self.earlier_zones:
            if instant < until:
                return moment.astimezone(zone)
        return moment.astimezone(self.zone)

    def _instant(self, wall_clock: datetime) -> float:
        """Find when the clock first showed this time. One that a change of zone skipped is that of the change."""
        since = -math.inf
        for until, zone in self.earlier_zones:
            instant = wall_clock.replace(tzinfo=zone).timestamp()
            if instant < until:
                return max(instant, since)
            since = until
        return max(wall_clock.replace(tzinfo=self.zone).timestamp(), since)

    def stamp(self, instant: float) -> str:
        return self.local(instant).isoformat(timespec="seconds")

    def offset(self, instant: float) -> int:
        return int((self.local(instant).utcoffset() or timedelta()).total_seconds())

    def offsets(self, instants: Ints) -> Ints:
        """Give the `offset` of rising instants, looking it up only where it may change."""
        if not len(instants):
            return instants
        first = self.offset(int(instants[0]))
        last = self.offset(int(instants[-1]))
        has_one_zone = not any(instants[0] < until <= instants[-1] for until, _ in self.earlier_zones)
        if first == last and has_one_zone and instants[-1] - instants[0] < _CLOCK_CHANGES_APART:
            return np.full(len(instants), first)
        middle = len(instants) // 2
        return np.concatenate([self.offsets(instants[:middle]), self.offsets(instants[middle:])])

    def floor(self, instant: float, interval: int) -> int:
        """Find the last multiple of `interval`, which divides an hour, on the local clock."""
        second = math.floor(instant)
        return second - (second + self.offset(instant)) % interval

    def ceil(self, instant: float, interval: int) -> int:
        below = self.floor(instant, interval)
        return below if below == instant else self.floor(below + interval, interval)

    def midnight(self, day: date) -> int:
        """Find when `day` begins, also where the clocks skip or repeat 00:00."""
        return int(self._instant(datetime.combine(day, time())))

    def day_of(self, end: float) -> date:
        """Find the day that holds a record or sample stamped `end`."""
        return self.local(end - _HALF_A_MILLISECOND).date()

    def day_span(self, day: date) -> tuple[int, int]:
        return self.midnight(day), self.midnight(day + timedelta(days=1))

    def next_edge(self, instant: float, period: str) -> int:
        """Find the first end of an "hour", "day" or "month" after `instant`."""
        if period == "hour":
            # Lord Howe Island moves its clocks by half an hour, which makes one hour longer.
            edge = self.floor(instant, HOUR_S) + HOUR_S
            while (edge + self.offset(edge)) % HOUR_S or edge <= instant:
                edge += HOUR_S - (edge + self.offset(edge)) % HOUR_S
            return edge
        day = self.local(instant).date()
        if period == "month":
            return self.midnight((day.replace(day=1) + timedelta(days=31)).replace(day=1))
        edge = self.midnight(day + timedelta(days=1))
        return edge if edge > instant else self.midnight(day + timedelta(days=2))  # a new zone may repeat a date

    def start_of(self, instant: float, period: str) -> int:
        """Find the last start of a period at or before `instant`."""
        if period == "hour":
            return self.floor(instant, HOUR_S)
        day = self.local(instant).date()
        return self.midnight(day.replace(day=1) if period == "month" else day)

    def spans(self, start: int, end: int, period: str) -> Iterator[tuple[int, int]]:
        """Cut (start, end] at the edges of the periods."""
        while start < end:
            edge = min(self.next_edge(start, period), end)
            yield start, edge
            start = edge

    def edges(self, start: int, end: int, period: str) -> Ints:
        """List `start`, the edges of the periods after it, and `end`."""
        return np.array([start] + [edge for _, edge in self.spans(start, end, period)])

    def steps(self, start: int, end: int, step: int) -> Ints:
        """List the times, from one midnight to another, at which the clock shows a multiple of `step` seconds."""
        candidates = np.arange(start, end + 1, math.gcd(step, _QUARTER_HOUR_S))
        on_the_clock = candidates[(candidates + self.offsets(candidates)) % step == 0]
        return distinct(on_the_clock, self.edges(start, end, "day"))

    def parse(self, text: str, whole_day: bool = False) -> float:
        """Read a date or time, which is local unless it has an offset. `whole_day` takes a date as its end.

        A month or a year counts as its first day, or with `whole_day` as its last.
        """
        if period := _MONTH_OR_YEAR.fullmatch(text.strip()):
            year = int(period["year"])
            month = int(period["month"] or (12 if whole_day else 1))
            first = self.midnight(date(year, month, 1))
            return self.next_edge(first, "month") if whole_day else first
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            raise SettingsError(
                f"{schema.quoted(text)} is not a date or time. Write it like 2026-06-21, 2026-06, 2026, "
                "2026-06-21T12:30 or 2026-06-21T12:30+02:00."
            ) from None
        if not 1900 <= moment.year < 2200:
            raise SettingsError(f"{schema.quoted(text)} is not between the years 1900 and 2200.")
        if len(text.strip()) <= _LONGEST_DATE:
            day_start, day_end = self.day_span(moment.date())
            return day_end if whole_day else day_start
        if moment.tzinfo is None:
            return self._instant(moment)
        return moment.timestamp()
