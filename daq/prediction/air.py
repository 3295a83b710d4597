"""What the adaptive clear sky takes from the database: the air and the beam now, and the clarity of earlier days."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from daq.common.aggregate import Aggregate
from daq.common.arrays import Floats, Ints, distinct, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.series import Table
from daq.models import learning, recent_sky
from daq.models.atmosphere import precipitable_water
from daq.models.clearsky import Irradiance
from daq.models.clouds import clear_steps
from daq.models.recent_sky import ClearDay, RecentSky
from daq.prediction.sky import Air, Sky, sunny_hours
from daq.station.station import Station
from daq.store import derived, grid, records
from daq.store.database import Transaction
from daq.store.derived import SKY

_AIR_WINDOW = 3 * HOUR_S  # over which temperature, humidity and pressure are averaged
_AIR_STEP = 600  # s between such means
_STEPS_IN_WINDOW = _AIR_WINDOW // _AIR_STEP
_BEAM_HOLDS = 3 * HOUR_S  # after its last clear record
_BEAM_LEAD = 2 * recent_sky.LONGEST_BEAM_RECORD_S + recent_sky.BEAM_MEAN_S  # before a record, by which it is judged
_LEAST_DNI = 50  # W/m², below which no record is clear
_NOT_GRAZING = 0.8  # of the horizontal clear sky; a plane that gets less teaches nothing
_UNUSUAL_FALL = 0.07  # of the recent clarity below the usual one

_LEARNING_MEMORY = learning.MEMORY_DAYS * DAY_S
_FIELDS = ("value", "covered")

AIR_MEMORY = _AIR_WINDOW + _BEAM_HOLDS  # for which a record bears on the clear sky of later ones


class _Day(NamedTuple):
    """A row of the table `sky_days`."""

    clarity: float = np.nan
    weight: float = 0
    effect: float = np.nan
    spread: float = np.nan
    slope: float = np.nan
    own_clarity: float = np.nan
    own_slope: float = np.nan


class _Learnt(NamedTuple):
    """What the days before a midnight teach."""

    days: Table
    alone: RecentSky
    beside_beam: RecentSky  # what is to be added to the beam's clarity


class _Span(NamedTuple):
    """Holds what is known of (start, end]."""

    start: int
    end: int
    table: Table

    def holds(self, start: int, end: int) -> bool:
        return self.start <= start and end <= self.end


_NO_SPAN = _Span(1, 0, Table.of_rows([]))


def air_channels(station: Station) -> list[str]:
    """Name the channels on which the clear sky depends."""
    humid = [station.first("temp_air"), station.first("relative_humidity")]
    channels = [*(humid if all(humid) else []), station.first("pressure"), station.first("dni"), station.pyranometer]
    return [channel.name for channel in channels if channel]


class AirReader:
    """Reads the state of the air for the clear sky. It remembers answers, so make a new one if the past changes."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._thermometer = station.first("temp_air")
        self._hygrometer = station.first("relative_humidity")
        self._barometer = station.first("pressure")
        self._pyrheliometer = station.first("dni")
        self._water: Floats = np.zeros(0)
        self._pressure: Floats = np.zeros(0)
        self._first_step = 0  # of those two, counted from 1970
        self._learnt: dict[int, _Learnt] = {}  # by the midnights that were last asked for
        self._records = self._beam = _NO_SPAN  # from `preload`

    def preload(self, tx: Transaction, table: Table, start: int, end: int) -> None:
        """Work out a long span at once, from a table of the records that cover it. That spares reading them again."""
        names = air_channels(self._station)
        first_beam = start - _BEAM_HOLDS - _BEAM_LEAD
        earliest = first_beam - _AIR_WINDOW - _AIR_STEP
        earlier = records.read(tx, earliest, start, names, _FIELDS)
        self._records = _Span(earliest, end, Table.join([earlier, table], product(names, _FIELDS)))
        self._unlearned(tx, np.array([first_beam, end]))
        if self._pyrheliometer:
            self._beam = _Span(start, end, self._clear_beam(tx, start, end))

    def _read(self, tx: Transaction, start: int, end: int, names: list[str]) -> Table:
        if self._records.holds(start, end):
            return self._records.table.covering(start, end)
        return records.read(tx, start, end, names, _FIELDS, covering=True)

    def read(self, tx: Transaction, end: Ints) -> Air:
        """Give the air of intervals with these rising ends, from what was measured by then."""
        if not len(end):
            return Air()
        calendar = self._station.calendar
        days = list(calendar.spans(calendar.start_of(int(end[0]) - 1, "day"), int(end[-1]), "day"))
        learnt = self._learnt_by(tx, [midnight for midnight, _ in days])
        day_of_each = np.searchsorted([day_end for _, day_end in days], end)
        clarity, level, _ = np.array([day.alone for day in learnt])[day_of_each].T
        if self._pyrheliometer:
            beam = self._beam_clarity(tx, end)
            own_clarity, own_level, _ = np.array([day.beside_beam for day in learnt])[day_of_each].T
            clarity = np.where(np.isnan(beam), clarity, beam + own_clarity)
            level = np.where(np.isnan(beam), level, own_level)
        return self._unlearned(tx, end)._replace(clarity=clarity, level=level)

    def water(self, tx: Transaction, end: Ints) -> Floats:
        """Give the precipitable water in cm, or NaN without both a thermometer and a hygrometer."""
        return np.asarray(self._unlearned(tx, end).water)

    def _unlearned(self, tx: Transaction, end: Ints) -> Air:
        humid = [self._thermometer.name, self._hygrometer.name] if self._thermometer and self._hygrometer else []
        names = [*humid, self._barometer.name] if self._barometer else humid
        if not names:
            return Air(water=np.full(len(end), np.nan))
        steps = end // _AIR_STEP
        is_remembered = self._first_step <= steps[0] and steps[-1] < self._first_step + len(self._water)
        if not is_remembered:
            edges = np.arange(steps[0] - _STEPS_IN_WINDOW, steps[-1] + 1) * _AIR_STEP
            preloaded = [self._read(tx, edges[0], edges[-1], names)] if self._records.holds(edges[0], edges[-1]) else []
            means = [_window_means(found) for found in grid.aggregates(tx, edges, names, preloaded=preloaded).values()]
            unknown = np.full(len(means[0]), np.nan)
            self._water = precipitable_water(means[0], np.clip(means[1], 1, 100)) if humid else unknown
            self._pressure = means[-1] if self._barometer else unknown
            self._first_step = int(steps[0])
        rows = steps - self._first_step
        return Air(water=self._water[rows], pressure=self._pressure[rows])

    def _beam_clarity(self, tx: Transaction, end: Ints) -> Floats:
        """Give the clarity that the beam's last clear minutes have shown, or NaN if there were none lately."""
        first, last = int(end[0]), int(end[-1])
        clear = self._beam.table if self._beam.holds(first, last) else self._clear_beam(tx, first, last)
        time, clarity = np.append(-np.inf, clear.time), np.append(np.nan, clear.get(SKY, "clarity"))
        latest = np.searchsorted(time, end, side="right") - 1
        return np.where(end - time[latest] < _BEAM_HOLDS, clarity[latest], np.nan)

    def _clear_beam(self, tx: Transaction, start: int, end: int) -> Table:
        """Give the clarity of the beam's clear records that bear on the times from `start` to `end`."""
        assert self._pyrheliometer
        name = self._pyrheliometer.name
        table = self._read(tx, start - _BEAM_HOLDS - _BEAM_LEAD, end, [name])
        is_lit = (table.get(name) > _LEAST_DNI) & (table.time <= end)
        if not is_lit.any():
            return Table.of_rows([])
        time, duration = table.time[is_lit], table.duration[is_lit]
        self._unlearned(tx, np.array([min(time[0], start), end]))  # one reading serves the caller too
        sky = Sky(self._station, time, duration, self._unlearned(tx, time), "adaptive")
        prior = Irradiance(*map(sky.clear, Irradiance._fields))
        clarity = recent_sky.beam_clarity(time, duration, table.get(name)[is_lit], prior, sky.zenith)
        return Table(time, duration, {(SKY, "clarity"): clarity}).select(np.isfinite(clarity))

    def _learnt_by(self, tx: Transaction, midnights: Sequence[int]) -> list[_Learnt]:
        if list(self._learnt) != midnights:
            stored = derived.read(tx, "sky_days", [SKY], midnights[0] - _LEARNING_MEMORY, midnights[-1])
            self._learnt = {}
            for midnight in midnights:
                days = stored.select((stored.time > midnight - _LEARNING_MEMORY) & (stored.time <= midnight))
                alone = _recent(days, midnight, "clarity", "slope")
                self._learnt[midnight] = _Learnt(days, alone, _recent(days, midnight, "own_clarity", "own_slope"))
        return list(self._learnt.values())

    def unusual_fall(self, tx: Transaction, now: float) -> float | None:
        """Give the share by which the last clear days were darker than is usual here, if that is much.

        Where the beam has shown the haze, only the rest counts.
        """
        midnight = self._station.calendar.start_of(now, "day")
        [(days, alone, beside_beam)] = self._learnt_by(tx, [midnight])
        has_beam = np.isfinite(days.get(SKY, "own_clarity")[-1:]).any()
        clarity = days.get(SKY, "own_clarity" if has_beam else "clarity")
        weight = np.where(np.isnan(clarity), 0, days.get(SKY, "weight"))
        usual = learning.slow_clarity(_ages(days, midnight), clarity, weight)
        fall = usual - (beside_beam if has_beam else alone).day_clarity
        return fall if fall > _UNUSUAL_FALL else None

    def learn(self, tx: Transaction, midnights: Sequence[int]) -> bool:
        """Store what the days between these midnights teach. Returns whether it differs from what was stored."""
        start, end = midnights[0], midnights[-1]
        found = np.array(self._measure_days(tx, midnights), float)
        columns = {(SKY, field): column for field, column in zip(_Day._fields, found.T, strict=True)}
        days = Table(np.array(midnights[1:]), np.diff(midnights), columns)
        days = days.select(days.get(SKY, "weight") > 0)
        stored = derived.read(tx, "sky_days", [SKY], start, end)
        derived.replace(tx, "sky_days", start, end, {SKY: days})
        if len(stored.time) != len(days.time) or (stored.time != days.time).any():
            return True
        return not all(np.allclose(stored.get(*name), days.get(*name), 0, 1e-8, equal_nan=True) for name in columns)

    def _measure_days(self, tx: Transaction, midnights: Sequence[int]) -> list[_Day]:
        """Set the pyranometer beside the sky that has learnt nothing, in the sunny hours of each day."""
        channel = self._station.pyranometer
        if not channel:
            return [_Day()] * (len(midnights) - 1)
        table = self._read(tx, midnights[0], midnights[-1], [channel.name])
        days = [_sunny_steps(self._station, table, channel.name, *day) for day in pairwise(midnights)]
        steps = Table.join(days)
        if not len(steps.time):
            return [_Day()] * len(days)
        sky = Sky(self._station, steps.time, steps.duration, self._unlearned(tx, steps.time), "adaptive")
        unlearned = sky.clear_for(channel)
        edges = distinct(steps.start, steps.time)  # with the nights between the days
        measured = grid.means(tx, edges, [channel.name], preloaded=[table])[channel.name]
        steps.columns |= {
            (SKY, "measured"): measured[np.searchsorted(edges, steps.start)],
            (SKY, "unlearned"): unlearned,
            (SKY, "zenith"): sky.zenith,
            (SKY, "grazing"): _NOT_GRAZING * sky.ghi_clear,
        }
        if self._pyrheliometer:
            steps.columns[SKY, "beam"] = self._beam_clarity(tx, steps.time)
        return [_taught_by(steps.covering(*day)) for day in pairwise(midnights)]


def _sunny_steps(station: Station, records: Table, name: str, start: int, end: int) -> Table:
    """Cut a day's sunny hours into steps that are as long as a channel's records. Gives none if it has no records."""
    first, last = sunny_hours(station, start, end)
    day = records.covering(first, last)
    durations = day.duration[np.isfinite(day.get(name)) & (day.time <= last)]
    step = grid.step_for(durations) if len(durations) else None
    if not step:
        return Table.of_rows([])
    time = np.arange(first + step, last + 1, step)
    return Table(time, np.full(len(time), step), {})


def _taught_by(steps: Table) -> _Day:
    """Learn from one day's steps."""
    if not len(steps.time):
        return _Day()
    measured, unlearned, zenith = (steps.get(SKY, field) for field in ("measured", "unlearned", "zenith"))
    minutes = steps.duration[0] / MINUTE_S
    is_clear = clear_steps(measured, unlearned, minutes) & (unlearned >= steps.get(SKY, "grazing"))
    is_clear &= zenith < learning.HIGHEST_ZENITH
    clarity, weight = learning.day_clarity(measured, unlearned, zenith, is_clear, minutes)
    if not weight:
        return _Day()
    excess = ratio(measured, unlearned) - 1
    day = _Day(clarity, weight, *recent_sky.day_shape(excess[is_clear], zenith[is_clear], clarity))

    excess -= steps.get(SKY, "beam") * learning.haze_effect(np.cos(np.radians(zenith)))
    is_clear &= np.isfinite(excess)
    own_clarity, own_weight = learning.day_clarity((1 + excess) * unlearned, unlearned, zenith, is_clear, minutes)
    if not own_weight:
        return day
    *_, own_slope = recent_sky.day_shape(excess[is_clear], zenith[is_clear], own_clarity)
    return day._replace(own_clarity=own_clarity, own_slope=own_slope)


def _ages(days: Table, midnight: int) -> Floats:
    return np.asarray(np.rint((midnight - days.time) / DAY_S) + 1)


def _recent(days: Table, midnight: int, clarity: str, slope: str) -> RecentSky:
    """Learn from the stored days, by the two columns with these names."""
    columns = [days.get(SKY, field) for field in (clarity, "weight", "effect", "spread", slope)]
    rows = np.column_stack([_ages(days, midnight), *columns])[np.isfinite(columns[0])]
    return recent_sky.recent_sky(list(map(ClearDay._make, rows.tolist())))


def _window_means(steps: Aggregate) -> Floats:
    """Give the mean over each `_AIR_WINDOW` that ends with one of the steps."""
    window = np.ones(_STEPS_IN_WINDOW)
    integral = np.convolve(np.nan_to_num(steps.mean) * steps.seconds, window, "valid")
    return ratio(integral, np.convolve(steps.seconds, window, "valid"))
