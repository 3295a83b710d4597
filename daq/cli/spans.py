"""Which part of the past a command analyses."""

from typing import TYPE_CHECKING

from daq.cli.options import parse_span
from daq.cli.output import say
from daq.cli.stations import the_collector
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.analysis.parts import Key
    from daq.collectors.base import Collector
    from daq.station.station import Station, Version
    from daq.store.source import Source


def past_span(source: "Source", station: "Station", start: str | None, end: str | None) -> tuple[float, float]:
    """Read --from and --to. Without --to, records that are dated in the future are left out."""
    from daq.analysis import span
    from daq.common.clock import SystemClock

    first, last = parse_span(station.calendar, start, end)
    with source.reading() as tx:
        stored = span.extent(tx)
        so_far = span.extent(tx, span.horizon(first, last, SystemClock().now()))
    if end is None and so_far and so_far != stored:
        last = station.calendar.next_edge(max(so_far[1] - 1, first), "day")
    return first, last


def newest_part(
    source: "Source", station: "Station", span: tuple[float, float], key: "Key", what: str, whole_days: bool = False
) -> "Version":
    """Choose the part of a span since the last edit that changed the `key`, and say so if there are others.

    `what` names the thing without which a version has no key.
    """
    from daq.analysis import parts
    from daq.analysis.span import to_midnights
    from daq.station.station import Version

    start, end = to_midnights(station.calendar, *span) if whole_days else span
    with source.reading() as tx:
        found = parts.cut(tx, station, start, end, key)
        recorded = parts.cut(tx, station, start, end, lambda _: True)
    if not found:
        had_it = [version for version in (station, *dict(station.past).values()) if key(version) is not None]
        if recorded and had_it:
            raise InputError(
                f"The station had no {what} in that span. Give other dates, or apply today's station file to the "
                "past with `daq recompute`."
            )
        return Version(start, end, had_it[0] if had_it else station)  # the analysis says what is missing
    is_all = [part[:2] for part in found] == [part[:2] for part in recorded]
    if whole_days:
        found = [days for part in found if (days := part.whole_days()).start < days.end]
    if not found:
        raise InputError(
            "The station file was edited on each day of that span, and this command needs whole days without an edit."
        )
    *earlier, newest = found
    if not is_all:
        say(f"The station file of {station.site.name} was edited in that span, so this uses only {newest.dates}.")
        for part in earlier:
            say(f"For an earlier part, give {part.options}")
    return Version(*newest)


def collector_part(
    source: "Source", station: "Station", span: tuple[float, float], name: str | None
) -> tuple["Collector", "Version"]:
    """Find a collector and its `newest_part`. It needs no name if the station had only one then."""
    from daq.analysis import parts

    if name:
        the_collector(station.over(), name)
        part = newest_part(source, station, span, parts.collector(name), f"collector {name}")
    else:
        part = newest_part(source, station, span, parts.all_collectors, "collector")
    return the_collector(part.station, name), part
