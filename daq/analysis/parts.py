"""A span of the past, cut at the edits of the station file that matter to an analysis.

An analysis takes one version of the station. Its `Key` gives what it uses of a version, or None if that is missing.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from daq.analysis import span
from daq.collectors.base import Collector
from daq.station.calendar import Calendar
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import records
from daq.store.database import Transaction

Key = Callable[[Station], object]


class Part(NamedTuple):
    """Holds days with records, (start, end], and the version that judges them. An edit may cut a day short."""

    start: int
    end: int
    station: Station

    def whole_days(self) -> "Part":
        """Leave out a day that is cut short. There may be nothing left."""
        calendar = self.station.calendar
        start = calendar.next_edge(self.start - 1, "day")
        return Part(start, max(calendar.start_of(self.end, "day"), start), self.station)

    @property
    def dates(self) -> str:
        return " to ".join(self._edges())

    @property
    def options(self) -> str:
        """What to give a command, to have it use this part."""
        return "--from {} --to {}".format(*self._edges())

    def _edges(self) -> tuple[str, str]:
        calendar = self.station.calendar
        return _spell(calendar, self.start, day_at=self.start + 1), _spell(calendar, self.end, day_at=self.end)


def _spell(calendar: Calendar, edge: int, day_at: int) -> str:
    is_midnight = calendar.start_of(edge, "day") == edge
    return str(calendar.day_of(day_at)) if is_midnight else calendar.stamp(edge)


def cut(tx: Transaction, station: Station, start: float, end: float, key: Key) -> list[Part]:
    """Cut (start, end] where the `key` changes, oldest first. Versions with no records or no key are left out."""
    joined: list[Part] = []
    for one in _recorded(tx, station, start, end):
        is_like_the_last = joined and key(joined[-1].station) == key(one.station)
        joined.append(one._replace(start=joined.pop().start) if is_like_the_last else one)
    found = []
    for number, part in enumerate(joined):
        first, last = span.whole_days(station.calendar, part.start, part.end)
        if number > 0 and joined[number - 1].end > first:
            first = max(part.start, joined[number - 1].end)
        if number + 1 < len(joined) and joined[number + 1].start < last:
            last = part.end
        if key(part.station) is not None:
            found.append(Part(math.floor(max(first, start)), math.ceil(min(last, end)), part.station))
    return found


def _recorded(tx: Transaction, station: Station, start: float, end: float) -> list[Part]:
    """Give the versions that have records in (start, end], each from its first record to its last."""
    found = station.versions(start, end)
    return [Part(*extent, one.station) for one in found if (extent := records.span(tx, one.start, one.end))]


def as_it_was(tx: Transaction, station: Station, start: float, end: float) -> Station:
    """Give a station with only the channels and collectors that it had in (start, end], each as it last was.

    Like `Station.over`, this is for listing and labelling them.
    """
    if not station.past:
        return station
    versions = [part.station for part in _recorded(tx, station, start, end)] or [station.at(end)]
    return dataclasses.replace(
        station,
        site=versions[-1].site,
        clear_sky=versions[-1].clear_sky,
        channels={name: one for version in versions for name, one in version.channels.items()},
        collectors={name: one for version in versions for name, one in version.collectors.items()},
    )


def zones(tx: Transaction, station: Station, start: float, end: float) -> str:
    """Name the time zones in which a span was recorded."""
    found = cut(tx, station, start, end, lambda version: version.site.timezone) if station.past else []
    return ", then ".join(str(part.station.site.timezone) for part in found) or str(station.site.timezone)


# Keys


def place(station: Station) -> object:
    site = station.site
    return site.latitude, site.longitude, site.elevation, site.albedo


def sky(station: Station, *radiometers: Channel) -> object:
    """Give what decides how these radiometers compare with the clear sky."""
    air = [station.first(quantity) for quantity in ("temp_air", "relative_humidity")]
    return place(station), station.clear_sky, [_what_it_measures(one) for one in (*air, *radiometers) if one]


def pyranometer(station: Station) -> object:
    return sky(station, station.pyranometer) if station.pyranometer else None


def _collectors(station: Station, *chosen: Collector | None) -> object:
    """Give what decides the measured and the predicted power of these collectors."""
    found = [
        (one, station.sensor_plane(one), [_what_it_measures(station.channels[name]) for name in one.channels])
        for one in chosen
        if one
    ]
    return (place(station), found) if found else None


def collector(name: str) -> Key:
    return lambda station: _collectors(station, station.collectors.get(name))


def all_collectors(station: Station) -> object:
    return _collectors(station, *station.collectors.values())


def _what_it_measures(channel: Channel) -> object:
    return channel.name, channel.quantity, channel.plane
