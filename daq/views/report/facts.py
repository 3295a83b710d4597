"""What the report says of one station."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from daq.analysis import parts, span
from daq.analysis.compare import Comparison
from daq.analysis.parts import Part
from daq.common.arrays import Floats, ratio
from daq.common.errors import InputError
from daq.common.flags import Flag, flag_names
from daq.diagnosis.diagnose import diagnose
from daq.station.station import Station
from daq.store import catalog, grid, notes, records
from daq.store.source import Source
from daq.views.figures.period import Period
from daq.views.report.opening import collector_verdict


@dataclass
class ChannelFacts:
    """Says how much of the span a channel covers, and how many of its records have each flag."""

    seconds: float = 0
    flags: Counter[str] = field(default_factory=Counter)


class Facts(Period):
    """Adds to a period what only the report tells: findings, air, coverage, calibrations and notes."""

    def __init__(self, source: Source, station: Station, start: float, end: float, now: float = math.inf) -> None:
        super().__init__(source, station, start, end, now)
        with source.reading() as tx:
            self.calibrations = catalog.calibrations(tx)
            self.notes = [note for note in notes.read(tx) if note.until >= self.start and note.start <= self.end]
            self.zones = parts.zones(tx, self.station, self.start, self.end)
        self.places = self.parts_by(parts.place)
        self.air, self.air_coverage = self._air_by_month()
        self.channels = self._channels()
        self.diagnosis = diagnose(source, station, self.start, self.end)
        self.verdicts = [collector_verdict(totals, self.diagnosis) for totals in self.collectors]
        self.compared: Part | None = None  # with the models
        self.clear: Comparison | None = None
        with suppress(InputError):  # there is no pyranometer, or it has only daily records
            self.compared, self.clear = self.comparison(None, clear_only=True)

    def _air_by_month(self) -> tuple[Floats, Floats]:
        """Give each month's mean, and the share of its days within the span that this covers."""
        integral, seconds = np.zeros((2, len(self.month_names)))
        for start, end, version in self.parts_by(_thermometer):
            name = str(_thermometer(version))
            edges = np.unique(np.clip(self.months, start, end))
            months = np.searchsorted(self.months, edges[1:]) - 1
            with self.source.reading() as tx:
                air = grid.aggregates(tx, edges, [name])[name]
            integral[months] += np.nan_to_num(air.mean) * air.seconds
            seconds[months] += air.seconds
        return ratio(integral, seconds), seconds / np.diff(self.months)

    def _channels(self) -> dict[str, ChannelFacts]:
        with self.source.reading() as tx:
            totals = grid.aggregates(tx, self.months, self.station.channels)
            chunks = list(span.chunks(tx, self.start, self.end))
        channels = {name: ChannelFacts(float(totals[name].seconds.sum())) for name in self.station.channels}
        for start, end in chunks:
            with self.source.reading() as tx:
                table = records.read(tx, start, end, channels, ["flags"])
            for name, channel in channels.items():
                flags = np.nan_to_num(table.get(name, "flags")).astype(int)
                flags_seen = Flag(int(np.bitwise_or.reduce(flags)))
                for flag in flags_seen:
                    [flag_name] = flag_names(flag)
                    channel.flags[flag_name] += int(np.count_nonzero(flags & flag))
        return channels


def _thermometer(station: Station) -> str | None:
    air = station.first("temp_air")
    return air.name if air else None
