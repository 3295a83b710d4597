"""Settles by which version of the station file an import is judged.

Days before the first or after the last stored day take today's file, the earlier ones with the first day's zone. The
days between keep their version, which gains only the imported channels that it lacks, and the collectors that they
make possible.
"""

import math
from collections.abc import Collection

from daq.history.recompute import mark_changed
from daq.station.meaning import Meaning, edits, is_same, meaning_of
from daq.station.station import Station
from daq.store import records, versions
from daq.store.database import Transaction
from daq.store.versions import Span

_SOURCE = "daq import"


class Admission:
    """Lays the versions for one import. Make it before any of its rows is stored."""

    def __init__(self, tx: Transaction, station: Station, channels: Collection[str], now: float) -> None:
        self._station = station
        self._today = meaning_of(station.document)
        self._channels = channels
        self._now = now
        self._calendar = versions.dated(tx, station).calendar
        self._first = self._last = now  # of the stored days
        self._earlier = self._today  # for the days before them
        if stored := records.span(tx, -math.inf, now):
            self._first = self._calendar.start_of(stored[0], "day")
            self._last = self._calendar.next_edge(stored[1] - 1, "day")
            # Another zone would move the midnight at which the first stored day begins, and so change its totals.
            for first in versions.spans(tx, self._first, self._last)[:1]:
                zone = {"timezone": first.meaning["station"]["timezone"]}
                self._earlier = self._today | {"station": self._today["station"] | zone}

    def admit(self, tx: Transaction, start: float, end: float) -> bool:
        """Prepare for rows in (start, end]. Returns whether a version has changed."""
        new = []
        if start < self._first:
            new.append(Span(-math.inf, self._first, self._earlier))
        if end > self._last:
            new.append(Span(self._last, math.inf, self._today))
        has_changed = False
        for span in new:
            has_changed |= versions.lay(tx, span, _SOURCE, self._now)
        for span in self._stored_spans(tx, start, end):
            if versions.lay(tx, span._replace(meaning=self._extended(span.meaning)), _SOURCE, self._now):
                mark_changed(tx, self._station, span.start, span.end, records_too=False)
                has_changed = True
        return has_changed

    def older_versions(self, tx: Transaction, start: float, end: float) -> list[tuple[float, float, str]]:
        """List the spans in (start, end] that keep another version, each with what today's file has instead."""
        return [
            (max(span.start, start), min(span.end, end), listed)
            for span in self._stored_spans(tx, start, end)
            if span.start < end and span.end > start and (listed := edits(self._extended(span.meaning), self._today))
        ]

    def _stored_spans(self, tx: Transaction, start: float, end: float) -> list[Span]:
        """Give the versions of the whole days of (start, end] that lie among the stored ones."""
        start = max(self._calendar.start_of(start, "day"), self._first)
        end = min(self._calendar.next_edge(math.ceil(end) - 1, "day"), self._last)
        return versions.spans(tx, start, end) if start < end else []

    def _extended(self, meaning: Meaning) -> Meaning:
        if is_same(meaning, self._today):
            return meaning
        today = self._today
        channels = dict(meaning["channels"])
        for name in today["channels"]:
            if name in self._channels and name not in channels:
                channels[name] = today["channels"][name]
                junction = self._station.channels[name].calibration.cold_junction_source
                if isinstance(junction, str):
                    channels.setdefault(junction, today["channels"][junction])
        collectors = dict(meaning["collectors"])
        for name, collector in self._station.collectors.items():
            has_its_channels = all(channels.get(one) == today["channels"][one] for one in collector.channels)
            is_made_possible = any(one not in meaning["channels"] for one in collector.channels)
            if name not in collectors and has_its_channels and is_made_possible:
                collectors[name] = today["collectors"][name]
        return meaning | {"channels": channels, "collectors": collectors}
