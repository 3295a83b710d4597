"""A storage heater: heat from the tank's temperature, beside two simulated tanks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.series import Readings, Table
from daq.models.collector import WATER_HEAT_CAPACITY, solar_fraction, tank_response
from daq.prediction.collector import CollectorModel, Exposure, added
from daq.prediction.draws import DrawDetector
from daq.station.collectors import StorageCollector
from daq.station.station import Station

_USUAL_EXCESS = 40  # K of the tank over the air, where the air's temperature is missing


class _Peak:
    """The highest that a gain has been since sunrise, in K. A day with two sunrises adds both."""

    def __init__(self) -> None:
        self.total = math.nan
        self._gain = 0.0

    def restart(self) -> None:
        self._gain = 0 if math.isnan(self.total) else self.total

    def add(self, change: float, counting: bool) -> None:
        if change == change:  # not NaN
            self._gain += change * counting
            if not self._gain <= self.total:
                self.total = max(self._gain, 0)


@dataclass
class _Twin:
    """A simulated tank. Where it lacks inputs, it keeps its distance from the real one."""

    peak: _Peak
    temperature: float = math.nan
    lead: float = 0.0


class StorageModel(CollectorModel):
    def __init__(self, station: Station, collector: StorageCollector) -> None:
        super().__init__(station, collector, collector.tank)
        self._heater = collector
        self._capacity = collector.water_mass * WATER_HEAT_CAPACITY  # J/K
        self._previous = math.nan  # the last record's temperature
        self._previous_duration = 1
        self.new_day()

    def new_day(self) -> None:
        super().new_day()
        self._draws = DrawDetector()
        self._measured, self._paired = _Peak(), _Peak()
        self._twins = _Twin(_Peak()), _Twin(_Peak())
        self._sun_was_up = self._risen = False
        self._known, self._known_at = math.nan, math.nan  # the last temperature that was measured today
        self._start = self._highest = math.nan
        self._drawn = 0.0

    def _series(
        self, records: Table, rows: Ints, exposure: Exposure, samples: Mapping[str, Readings]
    ) -> dict[str, Floats]:
        heater, duration = self._heater, records.duration[rows]
        tank = np.average([records.on_rows(name, rows) for name in heater.tank], 0, heater.tank_weights)
        # A record's mean stands for its middle, so a step runs from one middle to the next.
        elapsed = (duration + np.concatenate([[self._previous_duration], duration[:-1]])) / 2
        self._previous_duration = duration[-1]
        inputs = (
            *(records.time[rows], self._follows_on(records, rows), exposure.sky.daylight, tank, exposure.ambient),
            tank_response(elapsed, heater.area, heater.water_mass, heater.a1),
            *(heater.eta0 * plane.effective for plane in (exposure.measured, exposure.clear)),
        )
        steps = np.array(list(map(self._step, *(column.tolist() for column in inputs))))
        power, predicted, clear = steps[:, :3].T * self._capacity / elapsed
        irradiation = heater.area * exposure.measured.irradiance * duration / 1e6
        self._update_day(np.where(np.isnan(power), np.nan, irradiation))
        return {
            **{"power": power, "power_predicted": predicted, "power_clear": clear},
            **{"temperature": tank, "temperature_predicted": steps[:, 3]},
        }

    def _step(
        self,
        time: int,
        follows_on: bool,
        sun_up: bool,
        tank: float,
        ambient: float,
        response: float,
        absorbed: float,
        absorbed_clear: float,
    ) -> tuple[float, float, float, float]:
        """The measured, predicted and clear-sky gain of one record in K, and the predicted temperature."""
        a1 = self._heater.a1
        before = self._previous if follows_on else math.nan
        if sun_up and not self._sun_was_up:
            self._sunrise(before)
        self._sun_was_up, self._previous = sun_up, tank
        drawn = 0.0
        if tank == tank:
            drawn = self._follow_tank(time, sun_up, tank, ambient, (absorbed - a1 * (before - ambient)) * response)
        gain = tank - before + drawn
        self._paired.add(gain if absorbed == absorbed else math.nan, self._risen)

        changes = []
        for twin, sun in zip(self._twins, (absorbed, absorbed_clear), strict=True):
            start = (twin.temperature if follows_on else math.nan) if self._risen else before
            if start != start:
                start = before + twin.lead
            changes.append(change := (sun - a1 * (start - ambient)) * response)
            twin.peak.add(change, self._risen)
            twin.temperature = start + change - drawn
            if self._risen and (lead := twin.temperature - tank) == lead:
                twin.lead = lead
        return gain, changes[0], changes[1], self._twins[0].temperature

    def _sunrise(self, temperature: float) -> None:
        self._risen, self._known = True, temperature
        if math.isnan(self._start):
            self._start = self._highest = temperature
        for twin in self._twins:
            twin.temperature, twin.lead = temperature, 0
        for peak in (self._measured, self._paired, *(twin.peak for twin in self._twins)):
            peak.restart()

    def _follow_tank(self, time: int, sun_up: bool, tank: float, ambient: float, expected: float) -> float:
        """Book a measured temperature, also across a gap. Returns the kelvins that were drawn off."""
        excess = max(tank - ambient, 0) if ambient == ambient else _USUAL_EXCESS
        cooling = self._heater.area * self._heater.a1 * excess / self._capacity
        drawn = self._draws.step(time, time - self._known_at, tank, cooling, expected if expected == expected else 0)
        drawn *= sun_up
        self._drawn += drawn
        self._measured.add(tank - self._known + drawn if self._known == self._known else 0, self._risen)
        self._known, self._known_at = tank, time
        if self._risen:
            if math.isnan(self._start):
                self._start = self._highest = tank
            self._highest = max(self._highest, tank)
        return drawn

    def _update_day(self, paired_irradiation: Floats) -> None:
        day = self.day
        per_kelvin = self._capacity / 1e6
        target = self._heater.target_temperature
        day.q = self._measured.total * per_kelvin
        day.paired_heat = self._paired.total * per_kelvin
        day.q_predicted, day.q_clear = (twin.peak.total * per_kelvin for twin in self._twins)
        day.q_drawn = math.nan if math.isnan(day.q) else self._drawn * per_kelvin
        day.paired_irradiation = added(day.paired_irradiation, paired_irradiation)
        day.q_per_kelvin = day.paired_per_kelvin = math.nan if math.isnan(day.q) else per_kelvin
        day.demand = float(np.maximum(target - self._start, 0)) * per_kelvin
        day.solar_fraction = float(solar_fraction(self._start, self._highest, target))
