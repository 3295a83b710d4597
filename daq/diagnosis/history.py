"""The history as the detectors see it: means over short steps, and flags by the hour."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daq.analysis import span
from daq.common.aggregate import Aggregate
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES
from daq.models import sun
from daq.prediction.air import AirReader
from daq.prediction.sky import Air, Sky
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import grid, records
from daq.store.database import Transaction
from daq.store.source import Source

_FINEST = 300  # s
WATCHED_FLAGS = (
    *(Flag.IMPOSSIBLE, Flag.OPEN_INPUT, Flag.OVERLOAD, Flag.DEVICE_FAULT, Flag.NO_VALUE),
    *(Flag.BROKEN_CIRCUIT, Flag.STUCK, Flag.WRONG_UNIT),
)


@dataclass
class History:
    station: Station
    edges: Ints  # from a midnight to a midnight
    means: dict[grid.Key, Floats]  # of irradiance with its impossible values, which a wrong clock also causes
    roughness: dict[str, Floats]  # of irradiance: the largest bend between minutes, in W/m²
    water: Floats
    hours: Ints  # edges
    flagged: dict[tuple[str, int], Floats]  # the share of each hour with a flag; with flag 0, with a value

    @property
    def step(self) -> int:
        return int(self.edges[1] - self.edges[0])

    @cached_property
    def middle(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def day(self) -> Ints:
        """By the sun, so that no daylight is cut in two; from 0."""
        number = ((self.middle + 240 * self.station.site.longitude) // 86400).astype(np.int64)
        return number - int(number[0])

    def days(self, chosen: Bools) -> list[Ints]:
        """The chosen rows, a day at a time."""
        rows = np.flatnonzero(chosen)
        return np.split(rows, np.flatnonzero(np.diff(self.day[rows])) + 1) if len(rows) else []

    def span_of(self, first_row: int, last_row: int) -> tuple[int, int]:
        """The station's days that hold these rows."""
        calendar = self.station.calendar
        return calendar.start_of(self.middle[first_row], "day"), calendar.next_edge(self.middle[last_row], "day")

    def hours_from_noon(self, time: Floats) -> Floats:
        site = self.station.site
        return sun.solar_hours(sun.sun_position(time, site.latitude, site.longitude), site.latitude)[0]


@dataclass
class Heavens:
    """The clear sky that nothing has been learned into, at each step's true time."""

    zenith: Floats
    azimuth: Floats
    hours: Floats  # after solar noon
    dni: Floats
    dhi: Floats
    clear: dict[str, Floats]  # by channel

    @classmethod
    def of(cls, history: History, clock_ahead: Floats) -> "Heavens":
        station, parts = history.station, []
        names = [name for name, channel in station.channels.items() if channel.quantity in IRRADIANCES]
        for rows in np.array_split(np.arange(len(clock_ahead)), len(clock_ahead) // 10_000 + 1):
            time = (history.middle[rows] - clock_ahead[rows]).astype(np.int64)
            length = np.full(len(rows), history.step * (history.step > 600))
            sky = Sky(station, time + length // 2, length, Air(history.water[rows]), "adaptive")
            own = (sky.clear_for(station.channels[name]) for name in names)
            parts.append([sky.zenith, sky.azimuth, sky.clear("dni"), sky.clear("dhi"), *own])
        zenith, azimuth, dni, dhi, *clear = np.hstack(parts)
        hours = sun.solar_hours(sun.SunPosition(zenith, azimuth), station.site.latitude)[0]
        return cls(zenith, azimuth, hours, dni, dhi, dict(zip(names, clear, strict=True)))

    def is_clear(self, history: History, channel: Channel) -> Bools:
        """Bright and smooth. It allows for a sensor that reads a third too little, or is some degrees off."""
        index = ratio(history.means[channel.name], self.clear[channel.name])
        bend = np.abs(np.diff(index, 2, prepend=np.nan, append=np.nan))
        is_smooth = (bend < 0.012 * (history.step / _FINEST) ** 0.5) & ~(history.roughness[channel.name] > 8)
        return np.asarray(is_smooth & (index > 0.65) & (index < 1.35) & (self.zenith < 80))


def read_history(database: Source, station: Station, start: int, end: int, step: int) -> History:
    """`step` is that of the records, and divides an hour."""
    step = next(size for size in (_FINEST, 600, 900, 1200, 1800, 3600) if size % step == 0)
    end = start + (end - start) // 3600 * 3600
    edges = np.arange(start, end + 1, step)
    hours = np.arange(start, end + 1, 3600)
    keys: list[grid.Key] = [collector.ambient for collector in station.collectors.values()]
    keys += [(name, field) for name in station.collectors for field in ("power", "power_predicted", "temperature")]
    means = span.means(database, edges, set(keys))
    sensors = [name for name, channel in station.channels.items() if channel.quantity in IRRADIANCES]
    history = History(
        *(station, edges, means | {name: np.full(len(edges) - 1, np.nan) for name in sensors}),
        *({name: np.full(len(edges) - 1, np.nan) for name in sensors}, np.full(len(edges) - 1, np.nan), hours),
        {(name, flag): np.zeros(len(hours) - 1) for name in station.channels for flag in (0, *WATCHED_FLAGS)},
    )
    for first in range(start, int(hours[-1]), 7 * 86400):
        last = min(first + 7 * 86400, int(hours[-1]))
        with database.reading() as tx:
            _read_week(tx, history, first, last)
    return history


def _read_week(tx: Transaction, history: History, start: int, end: int) -> None:
    steps = slice(*np.searchsorted(history.edges, [start, end]))
    history.water[steps] = AirReader(history.station).water(tx, history.edges[1:][steps])
    minutes = {name: Aggregate(np.arange(start, end + 1, 60)) for name in history.roughness}
    hours = slice(*np.searchsorted(history.hours, [start, end]))
    position = start
    edges = history.hours[hours.start : hours.stop + 1]
    while position < end:
        until = records.chunk_end(tx, position, end)
        table = records.read(tx, position, until, history.station.channels, ["flags"], covering=True)
        values = records.read(tx, position, until, minutes, ["unchecked"], covering=True)
        within = np.clip(edges, position, until)
        for name, part in minutes.items():
            part.add(values, position, until, name, "unchecked")
        for name in history.station.channels:
            line = table.timeline(name, "flags")
            bits = line.value.astype(np.int64)
            for flag in (flag for flag in (0, *WATCHED_FLAGS) if not flag or (bits & flag).any()):
                has = (
                    bits & flag != 0
                    if flag
                    else bits & (Flag.REJECTED | Flag.NO_VALUE | Flag.NO_REPLY | Flag.NO_LINK) == 0
                )
                history.flagged[name, flag][hours] += line.integral(within[:-1], within[1:], has / 3600)
        position = until
    for name, part in minutes.items():
        history.means[name][steps] = part.mean.reshape(-1, history.step // 60).mean(axis=1)
        if history.step == _FINEST:
            history.roughness[name][steps] = np.abs(np.diff(part.mean.reshape(-1, 5), 2)).max(axis=1)
