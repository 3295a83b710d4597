"""What the adaptive clear sky takes from the database: the air's water now, and the clarity of earlier days."""

from typing import NamedTuple

import numpy as np

from daq.common.aggregate import Aggregate
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.series import Table
from daq.models import learning
from daq.models.atmosphere import precipitable_water
from daq.models.clouds import clear_steps
from daq.prediction.sky import Air, Sky, sunny_hours
from daq.station.station import Station
from daq.store import derived, grid
from daq.store.database import Transaction
from daq.store.derived import SKY

WATER_WINDOW = 3 * HOUR_S  # over which temperature and humidity are averaged

_WATER_STEP = 600  # s between such means
_STEPS_IN_WINDOW = WATER_WINDOW // _WATER_STEP
_NOT_GRAZING = 0.8  # of the horizontal clear sky; a plane that gets less teaches nothing


class _DayClarity(NamedTuple):
    clarity: float = np.nan
    weight: float = 0


class AirReader:
    """Reads the state of the air for the clear sky. It remembers answers, so make a new one if the past changes."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._thermometer = station.first("temp_air")
        self._hygrometer = station.first("relative_humidity")
        self._water: Floats = np.zeros(0)
        self._water_from = 0  # the step, counted from 1970, of its first value
        self._clarity = 0.0
        self._clarity_midnight: int | None = None

    def read(self, tx: Transaction, end: Ints) -> Air:
        """Give the air of intervals with these rising ends, from what was measured by then."""
        if not len(end):
            return Air()
        calendar = self._station.calendar
        days = list(calendar.spans(calendar.start_of(int(end[0]) - 1, "day"), int(end[-1]), "day"))
        clarity = np.array([self._clarity_on(tx, midnight) for midnight, _ in days])
        day_of_each = np.searchsorted([day_end for _, day_end in days], end)
        return Air(self.water(tx, end), clarity[day_of_each])

    def water(self, tx: Transaction, end: Ints) -> Floats:
        """Give the precipitable water in cm, or NaN without both a thermometer and a hygrometer."""
        if not (self._thermometer and self._hygrometer):
            return np.full(len(end), np.nan)
        steps = end // _WATER_STEP
        is_remembered = self._water_from <= steps[0] and steps[-1] < self._water_from + len(self._water)
        if not is_remembered:
            edges = np.arange(steps[0] - _STEPS_IN_WINDOW, steps[-1] + 1) * _WATER_STEP
            found = grid.aggregates(tx, edges, [self._thermometer.name, self._hygrometer.name])
            temperature = _window_means(found[self._thermometer.name])
            humidity = np.clip(_window_means(found[self._hygrometer.name]), 1, 100)
            self._water = precipitable_water(temperature, humidity)
            self._water_from = int(steps[0])
        return np.asarray(self._water[steps - self._water_from])

    def _clarity_on(self, tx: Transaction, midnight: int) -> float:
        if self._clarity_midnight != midnight:
            days = derived.read(tx, "sky_days", [SKY], midnight - (learning.MEMORY_DAYS + 1) * DAY_S, midnight)
            age = np.rint((midnight - days.time) / DAY_S) + 1
            self._clarity = learning.learned_clarity(age, days.get(SKY, "clarity"), days.get(SKY, "weight"))
            self._clarity_midnight = midnight
        return self._clarity

    def learn(self, tx: Transaction, start: int, end: int) -> bool:
        """Store the clarity of the day (start, end]. Returns whether it differs from what was stored."""
        found = self._measure_clarity(tx, start, end)
        stored = derived.read(tx, "sky_days", [SKY], start, end)
        before = list(zip(stored.get(SKY, "clarity"), stored.get(SKY, "weight"), strict=True)) or [_DayClarity()]
        rows = {}
        if found.weight:
            columns = {(SKY, field): np.array([value], float) for field, value in found._asdict().items()}
            rows[SKY] = Table(np.array([end]), np.array([end - start]), columns)
        derived.replace(tx, "sky_days", start, end, rows)
        return len(before) > 1 or not np.allclose(before[0], found, rtol=0, atol=1e-8, equal_nan=True)

    def _measure_clarity(self, tx: Transaction, start: int, end: int) -> _DayClarity:
        channel = self._station.pyranometer
        first, last = sunny_hours(self._station, start, end)
        if not channel or first == last:
            return _DayClarity()
        step = grid.usual_step(tx, channel.name, first, last)
        if not step:
            return _DayClarity()
        edges = np.arange(first, last + 1, step)
        sky = Sky(self._station, edges[1:], np.diff(edges), Air(self.water(tx, edges[1:])), "adaptive")
        measured = grid.means(tx, edges, [channel.name])[channel.name]
        unlearned = sky.clear_for(channel)
        is_clear = clear_steps(measured, unlearned, step / MINUTE_S) & (unlearned >= _NOT_GRAZING * sky.ghi_clear)
        return _DayClarity(*learning.day_clarity(measured, unlearned, sky.zenith, is_clear, step / MINUTE_S))


def _window_means(steps: Aggregate) -> Floats:
    """Give the mean over each `WATER_WINDOW` that ends with one of the steps."""
    window = np.ones(_STEPS_IN_WINDOW)
    integral = np.convolve(np.nan_to_num(steps.mean) * steps.seconds, window, "valid")
    return ratio(integral, np.convolve(steps.seconds, window, "valid"))
