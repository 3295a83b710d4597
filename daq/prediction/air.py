"""What the adaptive clear sky takes from the database: the air's water now, and the lessons of earlier days."""

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.common.series import Table
from daq.models import learning
from daq.models.atmosphere import precipitable_water
from daq.models.clouds import clear_steps
from daq.prediction.sky import Air, Sky, sunny_hours
from daq.station.station import Station
from daq.store import derived, grid
from daq.store.database import Transaction
from daq.store.derived import SKY

WATER_WINDOW = 3 * 3600  # s over which temperature and humidity are averaged
_WATER_STEP = 600  # s between such means


class AirReader:
    """Remembers the last answer, so make a new one after the past has changed."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._sensors = [c.name for c in (station.first("temp_air"), station.first("relative_humidity")) if c]
        self._water: tuple[int, Floats] | None = None
        self._clarity: tuple[int, float] | None = None

    def read(self, tx: Transaction, end: Ints) -> Air:
        """For intervals with these rising ends, from what was measured by then."""
        if not len(end):
            return Air()
        calendar = self._station.calendar
        days = list(calendar.spans(calendar.start_of(int(end[0]) - 1, "day"), int(end[-1]), "day"))
        clarity = np.array([self._clarity_on(tx, start) for start, _ in days])
        return Air(self.water(tx, end), clarity[np.searchsorted([stop for _, stop in days], end)])

    def water(self, tx: Transaction, end: Ints) -> Floats:
        marks, steps = end // _WATER_STEP, WATER_WINDOW // _WATER_STEP
        if len(self._sensors) < 2:
            return np.full(len(end), np.nan)
        if self._water and self._water[0] <= marks[0] and marks[-1] < self._water[0] + len(self._water[1]):
            return np.asarray(self._water[1][marks - self._water[0]])
        edges = np.arange(marks[0] - steps, marks[-1] + 1) * _WATER_STEP
        means = []
        for part in grid.aggregates(tx, edges, self._sensors).values():
            sums = (
                np.convolve(x, np.ones(steps), "valid") for x in (np.nan_to_num(part.mean) * part.seconds, part.seconds)
            )
            means.append(ratio(*sums))
        water = precipitable_water(means[0], np.clip(means[1], 1, 100))
        self._water = int(marks[0]), water
        return np.asarray(water[marks - marks[0]])

    def _clarity_on(self, tx: Transaction, midnight: int) -> float:
        if not self._clarity or self._clarity[0] != midnight:
            days = derived.read(tx, "sky_days", [SKY], midnight - (learning.MEMORY + 1) * 86400, midnight)
            age = np.rint((midnight - days.time) / 86400) + 1
            self._clarity = midnight, learning.learned_clarity(age, days.get(SKY, "clarity"), days.get(SKY, "weight"))
        return self._clarity[1]

    def learn(self, tx: Transaction, start: int, end: int) -> bool:
        """Store what the day (start, end] teaches. True if that differs from what was stored."""
        channel, lesson = self._station.pyranometer, np.array([np.nan, 0])
        first, last = sunny_hours(self._station, start, end)
        if channel and first < last and (step := grid.usual_step(tx, channel.name, first, last)):
            edges = np.arange(first, last + 1, step)
            sky = Sky(self._station, edges[1:], np.diff(edges), Air(self.water(tx, edges[1:])), "adaptive")
            measured = grid.means(tx, edges, [channel.name])[channel.name]
            prior = sky.clear_for(channel)
            clear = clear_steps(measured, prior, step / 60) & (prior >= 0.8 * sky.ghi_clear)  # not grazing a plane
            lesson[:] = learning.day_clarity(measured, prior, sky.zenith, clear, step / 60)
        before = derived.read(tx, "sky_days", [SKY], start, end)
        known = [*before.get(SKY, "clarity"), *before.get(SKY, "weight")] or [np.nan, 0]
        row = Table(
            np.array([end]), np.array([end - start]), {(SKY, "clarity"): lesson[:1], (SKY, "weight"): lesson[1:]}
        )
        derived.replace(tx, "sky_days", start, end, {SKY: row} if lesson[1] else {})
        return len(known) != 2 or not np.allclose(known, lesson, 0, 1e-8, equal_nan=True)
