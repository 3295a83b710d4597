"""A storage heater: heat from the tank's temperature, beside two model tanks."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np

from daq.collectors.account import Batch, DayTotals, HeatAccount, add_known
from daq.collectors.base import (
    FORECAST_STEP,
    ChannelNames,
    Collector,
    FitTerms,
    HeatErrors,
    Measurements,
    Outlook,
    RestOfDay,
    Tank,
)
from daq.collectors.draws import DrawDetector
from daq.common.arrays import Floats
from daq.common.constants import J_PER_MJ
from daq.common.quantities import TEMPERATURES
from daq.models.collector import WATER_HEAT_CAPACITY, solar_fraction, stored_heat, tank_response
from drivers.common import schema
from drivers.common.schema import SettingsError

_USUAL_EXCESS = 40  # K of the tank over the air, where the air's temperature is missing
_SAME_SENSOR = 0.9  # correlation of one sensor's errors at sunrise and at the peak
_AIR_DOUBT = 2  # K by which the rest of the day may be warmer or colder
_COLDEST_FILL = 4  # °C
_LEAST_SUN = 150  # W/m²; below it, a thermosiphon stands still
_DRAWN_POWER, _DRAWN_SHARE = 100, 0.3  # W/m² and share of the power, beyond which a step has a draw


@dataclass(frozen=True, kw_only=True)
class StorageCollector(Collector):
    """A collector with a tank of its own, such as a thermosiphon or a batch heater."""

    TYPE = "storage"
    FIT_NEEDS = "sun and no water drawn off"
    FIT_DROPS_OUTLIERS = True  # small draws, and a thermosiphon that has stopped

    water_mass: Annotated[float, schema.positive]
    tank: Annotated[tuple[str, ...], schema.list_of(schema.text)]
    tank_weights: Annotated[tuple[float, ...] | None, schema.list_of(schema.positive)] = None
    target_temperature: Annotated[float, schema.number(0, 150, "°C")] = 60.0
    night_loss: Annotated[float | None, schema.positive] = None  # W/K

    def __post_init__(self) -> None:
        if not self.tank:
            raise SettingsError("must name at least one temperature channel.", "tank")
        if self.tank_weights is not None and len(self.tank_weights) != len(self.tank):
            raise SettingsError(f"needs {len(self.tank)} values, one for each `tank` channel.", "tank_weights")

    @classmethod
    def channel_parsers(cls, channels: ChannelNames, table: Mapping[str, Any]) -> dict[str, schema.Parser[Any]]:
        def probes(value: object) -> tuple[str, ...]:
            names = [value] if isinstance(value, str) else value
            return schema.list_of(channels.measuring(*TEMPERATURES))(names)

        return super().channel_parsers(channels, table) | {"tank": probes}

    @property
    def fluid_sensors(self) -> tuple[str, ...]:
        return self.tank

    @property
    def heat_capacity(self) -> float:
        """That of the tank's water, in J/K."""
        return self.water_mass * WATER_HEAT_CAPACITY

    @property
    def water_tank(self) -> Tank:
        return Tank(self.heat_capacity, self.target_temperature, self.night_loss)

    def open_account(self) -> HeatAccount:
        return _TankAccount(self)

    def heat_errors(self, uncertainty_of: Callable[[str], float]) -> HeatErrors:
        weights = np.array(self.tank_weights or [1] * len(self.tank))
        errors = weights / weights.sum() * [uncertainty_of(name) for name in self.tank]
        return HeatErrors(self.capacity_tolerance, kelvins=math.hypot(*errors) * math.sqrt(2 * (1 - _SAME_SENSOR)))

    def outlook(self, rest: RestOfDay) -> Outlook:
        peak = np.nanmax(np.append(rest.past_temperature[rest.sunrise_step :], rest.temperature))
        air = np.full(len(rest.dull), rest.air)
        low = self._course(rest.temperature, rest.dull, air - _AIR_DOUBT)
        high = self._course(rest.temperature, rest.bright, air + _AIR_DOUBT, never_cools=True)
        if peak >= self.target_temperature:
            verdict = "reached"
        elif low.max() >= self.target_temperature:
            verdict = "yes"
        elif high.max() >= self.target_temperature:
            verdict = "maybe"
        else:
            verdict = "no"
        # Q is taken at the peak. The tank may be below an earlier one by cooling, or by a draw, whose heat has counted.
        mj_per_kelvin = self.heat_capacity / J_PER_MJ
        return Outlook(
            sunset=rest.sunset,
            q_low=float(rest.q + mj_per_kelvin * max(low.max() - peak, 0)),
            q_high=float(rest.q + mj_per_kelvin * (high.max() - rest.temperature)),
            temperature_low=float(low[-1]),
            temperature_high=float(high[-1]),
            target=verdict,
        )

    def day_heat(self, effective: Floats, air: Floats, mean_air: float, water: float | None) -> float:
        """`water` is the tank's temperature at sunrise."""
        if water is None:
            water = max(mean_air, _COLDEST_FILL)
        return float(stored_heat(self.water_mass, water, self._course(water, effective, air).max()))

    def _course(self, start: float, effective: Floats, ambient: Floats, never_cools: bool = False) -> Floats:
        """Give the tank's temperature at first, and after each `FORECAST_STEP`."""
        response = float(tank_response(FORECAST_STEP, self.area, self.water_mass, self.a1))
        course = [start]
        for sun, air in zip(effective.tolist(), ambient.tolist(), strict=True):
            gain = self.eta0 * sun - self.a1 * (course[-1] - air)
            if never_cools:
                gain = max(gain, 0)
            course.append(course[-1] + response * gain)
        return np.array(course)

    def fit_terms(self, measured: Measurements) -> FitTerms:
        effective = measured.effective(self)
        excess = measured.temperature - measured.channels[self.ambient]
        # What differs from the tank's own rise is a draw, whose heat was estimated with the old parameters.
        rise = np.diff(measured.temperature, prepend=np.nan) / measured.seconds * self.heat_capacity / self.area
        has_no_draw = measured.power - rise < np.maximum(_DRAWN_POWER, _DRAWN_SHARE * np.abs(measured.power))
        is_usable = has_no_draw & (effective >= _LEAST_SUN)
        terms = {"eta0": _between_middles(effective), "a1": _between_middles(-excess)}
        return FitTerms(np.where(is_usable, rise, np.nan), terms)


def _between_middles(means: Floats) -> Floats:
    """Give the mean from the middle of the step before to each step's own middle, as a rise is taken."""
    return (means + np.roll(means, 1)) / 2


class _Peak:
    """The highest that a gain has been since sunrise, in K. A day with two sunrises adds both."""

    def __init__(self) -> None:
        self.total = math.nan
        self._gain = 0.0

    def restart(self) -> None:
        self._gain = 0 if math.isnan(self.total) else self.total

    def add(self, change: float, counting: bool) -> None:
        if math.isnan(change):
            return
        if counting:
            self._gain += change
        if math.isnan(self.total) or self._gain > self.total:
            self.total = max(self._gain, 0)


@dataclass
class _ModelTank:
    """A tank that follows the model. Where it lacks inputs, it keeps its lead over the real one."""

    peak: _Peak = field(default_factory=_Peak)
    temperature: float = math.nan
    lead: float = 0.0


class _Record(NamedTuple):
    time: int
    follows_on: bool
    sun_up: bool
    tank: float
    ambient: float
    response: float  # K for each W/m² of net gain
    absorbed: float  # W/m²
    absorbed_clear: float


class _TankDay:
    """The real tank and its two models, from one midnight on. Gains are in K."""

    def __init__(self, heater: StorageCollector) -> None:
        self._heater = heater
        self._draws = DrawDetector()
        self._sun_was_up = False
        self._has_risen = False
        self._known = math.nan  # the last temperature that was measured today
        self._known_at = math.nan
        self.measured = _Peak()
        self.paired = _Peak()  # over the records that have irradiance too
        self.predicted = _ModelTank()
        self.clear = _ModelTank()
        self.at_sunrise = math.nan
        self.highest = math.nan
        self.drawn = 0.0

    def step(self, record: _Record, before: float) -> tuple[float, float, float]:
        """Take in a record, after one whose temperature was `before`. Returns the measured and both models' gains."""
        if record.sun_up and not self._sun_was_up:
            self._sunrise(before)
        self._sun_was_up = record.sun_up
        drawn = 0.0 if math.isnan(record.tank) else self._follow_tank(record, before)
        gain = record.tank - before + drawn
        if not math.isnan(record.absorbed):
            self.paired.add(gain, self._has_risen)
        predicted = self._follow_model(self.predicted, record.absorbed, record, before, drawn)
        clear = self._follow_model(self.clear, record.absorbed_clear, record, before, drawn)
        return gain, predicted, clear

    def _sunrise(self, temperature: float) -> None:
        self._has_risen = True
        self._known = temperature
        if math.isnan(self.at_sunrise):
            self.at_sunrise = self.highest = temperature
        for model in (self.predicted, self.clear):
            model.temperature = temperature
            model.lead = 0
        for peak in (self.measured, self.paired, self.predicted.peak, self.clear.peak):
            peak.restart()

    def _model_gain(self, temperature: float, absorbed: float, record: _Record) -> float:
        return (absorbed - self._heater.a1 * (temperature - record.ambient)) * record.response

    def _follow_tank(self, record: _Record, before: float) -> float:
        """Book a measured temperature, also across a gap. Returns the kelvins that were drawn off."""
        heater, tank = self._heater, record.tank
        excess = _USUAL_EXCESS if math.isnan(record.ambient) else max(tank - record.ambient, 0)
        cooling = heater.area * heater.a1 * excess / heater.heat_capacity
        expected = self._model_gain(before, record.absorbed, record)
        if math.isnan(expected):
            expected = 0
        drawn = self._draws.step(record.time, record.time - self._known_at, tank, cooling, expected)
        if not record.sun_up:
            drawn = 0.0
        self.drawn += drawn
        gain = 0 if math.isnan(self._known) else tank - self._known + drawn
        self.measured.add(gain, self._has_risen)
        self._known = tank
        self._known_at = record.time
        if self._has_risen:
            if math.isnan(self.at_sunrise):
                self.at_sunrise = self.highest = tank
            self.highest = max(self.highest, tank)
        return drawn

    def _follow_model(self, model: _ModelTank, absorbed: float, record: _Record, before: float, drawn: float) -> float:
        if not self._has_risen:
            start = before
        elif record.follows_on and not math.isnan(model.temperature):
            start = model.temperature
        else:
            start = before + model.lead
        gain = self._model_gain(start, absorbed, record)
        model.peak.add(gain, self._has_risen)
        model.temperature = start + gain - drawn
        lead = model.temperature - record.tank
        if self._has_risen and not math.isnan(lead):
            model.lead = lead
        return gain


class _TankAccount(HeatAccount):
    def __init__(self, heater: StorageCollector) -> None:
        super().__init__(heater.name, heater.tank)
        self._heater = heater
        self._today = _TankDay(heater)
        self._last_temperature = math.nan

    def new_day(self, earlier: Sequence[DayTotals]) -> None:
        super().new_day(earlier)
        self._today = _TankDay(self._heater)

    def take_in(self, batch: Batch) -> dict[str, Floats]:
        heater, exposure = self._heater, batch.exposure
        tank = np.average([batch.values(name) for name in heater.tank], axis=0, weights=heater.tank_weights)
        columns = (  # in the order of a `_Record`
            batch.time,
            batch.follows_on,
            exposure.daylight,
            tank,
            exposure.ambient,
            tank_response(batch.elapsed, heater.area, heater.water_mass, heater.a1),
            heater.eta0 * exposure.measured.effective,
            heater.eta0 * exposure.clear.effective,
        )
        gains = []
        predicted_temperature = []
        for record in map(_Record, *(column.tolist() for column in columns)):
            before = self._last_temperature if record.follows_on else math.nan
            gains.append(self._today.step(record, before))
            predicted_temperature.append(self._today.predicted.temperature)
            self._last_temperature = record.tank
        power, predicted, clear = np.transpose(gains) * heater.heat_capacity / batch.elapsed

        irradiation = heater.area * exposure.measured.irradiance * batch.duration / J_PER_MJ
        self._update_day(paired_irradiation=irradiation[~np.isnan(power)])
        return {
            "power": power,
            "power_predicted": predicted,
            "power_clear": clear,
            "temperature": tank,
            "temperature_predicted": np.array(predicted_temperature),
        }

    def _update_day(self, paired_irradiation: Floats) -> None:
        day, today = self.day, self._today
        mj_per_kelvin = self._heater.heat_capacity / J_PER_MJ
        target = self._heater.target_temperature
        day.q = today.measured.total * mj_per_kelvin
        day.q_predicted = today.predicted.peak.total * mj_per_kelvin
        day.q_clear = today.clear.peak.total * mj_per_kelvin
        day.paired_heat = today.paired.total * mj_per_kelvin
        day.paired_irradiation = add_known(day.paired_irradiation, paired_irradiation)
        if not math.isnan(day.q):
            day.q_drawn = today.drawn * mj_per_kelvin
            day.q_per_kelvin = day.paired_per_kelvin = mj_per_kelvin
        day.demand = float(np.maximum(target - today.at_sunrise, 0)) * mj_per_kelvin
        day.solar_fraction = float(solar_fraction(today.at_sunrise, today.highest, target))
