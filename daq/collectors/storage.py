"""A storage heater: its keys, its outlook and its fit. `daq.collectors.tank` keeps its energy balance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from daq.collectors.account import HeatAccount
from daq.collectors.base import (
    A1,
    ETA0,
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
from daq.collectors.basis import METER_FAULTS, Basis
from daq.collectors.tank.design import LOOP_RISE, Design
from daq.collectors.tank.meters import Backup, DrawMeter
from daq.common.arrays import Floats
from daq.common.constants import HOUR_S, J_PER_MJ
from daq.common.quantities import TEMPERATURES
from daq.models.collector import WATER_HEAT_CAPACITY, stored_heat
from drivers.common import schema
from drivers.common.schema import SettingsError

_LOSS_PER_ROOT_KG = 0.16  # W/K of an insulated tank, for the square root of its water's mass
_SAME_SENSOR = 0.9  # correlation of one sensor's errors at sunrise and at the peak
_AIR_DOUBT = 2  # K by which the rest of the day may be warmer or colder
_COLDEST_FILL = 4  # °C
_LEAST_SUN = 150  # W/m²; below it, a thermosiphon stands still

# For a fit.
_UNFIT_DAYS = Basis.ELEMENT | Basis.ELEMENT_LATELY | Basis.SLOW_DRAWS | Basis.DIP | METER_FAULTS
_DAYS_WITH_UNSEEN_DRAWS = Basis.DRAWS | Basis.ONE_PROBE | Basis.LONG_RECORDS
_SETTLING = HOUR_S
_MODEL_ERROR = 0.04  # of eta0, since the model knows nothing of the loop's flow or the collector's own heat
_UNSEEN_DRAWS = 0.2


@dataclass(frozen=True, kw_only=True)
class StorageCollector(Collector):
    """A collector with a tank of its own, such as a thermosiphon or a batch heater."""

    TYPE = "storage"
    FIT_NEEDS = "sun, no undeclared element, no unmetered water drawn off"
    # Over hours, the layers that pass the probes matter less.
    FIT_BLOCKS: ClassVar[Mapping[int, int]] = {6 * HOUR_S: 10, 3 * HOUR_S: 12, HOUR_S: 20, 1800: 40, 600: 40}
    FIT_DROPS_OUTLIERS = True  # small draws, and a thermosiphon that has stopped

    eta0: Annotated[float, ETA0] = math.nan
    a1: Annotated[float, A1] = math.nan
    water_mass: Annotated[float, schema.positive]
    tank: Annotated[tuple[str, ...], schema.list_of(schema.text)]
    tank_weights: Annotated[tuple[float, ...] | None, schema.list_of(schema.positive)] = None
    target_temperature: Annotated[float, schema.number(0, 150, "°C")] = 60.0
    night_loss: Annotated[float | None, schema.positive] = None  # W/K
    draw: Annotated[DrawMeter | None, schema.mapping] = None  # these four are read by `channel_parsers`
    backup: Annotated[Backup | None, schema.mapping] = None
    inlet: Annotated[str | None, schema.text] = None
    outlet: Annotated[str | None, schema.text] = None

    def __post_init__(self) -> None:
        if math.isnan(self.eta0) != math.isnan(self.a1):
            missing = "eta0" if math.isnan(self.eta0) else "a1"
            raise SettingsError("is missing. Give both `eta0` and `a1`, or neither.", missing)
        if not self.tank:
            raise SettingsError("must name at least one temperature channel.", "tank")
        if self.tank_weights is not None and len(self.tank_weights) != len(self.tank):
            raise SettingsError(f"needs {len(self.tank)} values, one for each `tank` channel.", "tank_weights")

    @classmethod
    def channel_parsers(cls, channels: ChannelNames, table: Mapping[str, Any]) -> dict[str, schema.Parser[Any]]:
        def probes(value: object) -> tuple[str, ...]:
            names = [value] if isinstance(value, str) else value
            return schema.list_of(channels.measuring(*TEMPERATURES))(names)

        return super().channel_parsers(channels, table) | {
            "tank": probes,
            "draw": DrawMeter.parser(channels),
            "backup": Backup.parser(channels),
            "inlet": channels.measuring(*TEMPERATURES),
            "outlet": channels.measuring(*TEMPERATURES),
        }

    @property
    def channels(self) -> tuple[str, ...]:
        names = list(super().channels)
        if self.draw:
            names += self.draw.channels
        if self.backup:
            names.append(self.backup.channel)
        return tuple(dict.fromkeys(names))

    @property
    def needs_samples(self) -> bool:
        return self.draw is not None or self.backup is not None

    @property
    def fluid_sensors(self) -> tuple[str, ...]:
        return self.tank

    @property
    def heat_capacity(self) -> float:
        """That of the tank's water, in J/K."""
        return self.water_mass * WATER_HEAT_CAPACITY

    @property
    def water_tank(self) -> Tank:
        return Tank(
            heat_capacity=self.heat_capacity,
            target_temperature=self.target_temperature,
            night_loss=self.night_loss,
            probes=self.tank,
            is_metered=self.draw is not None,
            has_backup=self.backup is not None,
            inlet=self.inlet,
            outlet=self.outlet,
        )

    @property
    def design(self) -> Design:
        weights = self.tank_weights or (1.0,) * len(self.tank)
        return Design(
            area=self.area,
            heat_capacity=self.heat_capacity,
            weights=tuple(weight / sum(weights) for weight in weights),
            eta0=self.eta0,
            a1=self.a1,
            usual_loss=_LOSS_PER_ROOT_KG * math.sqrt(self.water_mass),
            stated_loss=self.night_loss,
        )

    def open_account(self, uncertainty_of: Callable[[str], float]) -> HeatAccount:
        from daq.collectors.tank.account import TankAccount  # only for a station that has a tank

        return TankAccount(
            self.name, self.tank, self.design, self.target_temperature, self.draw, self.backup, uncertainty_of
        )

    def heat_errors(self, uncertainty_of: Callable[[str], float]) -> HeatErrors:
        errors = [weight * uncertainty_of(name) for weight, name in zip(self.design.weights, self.tank, strict=True)]
        return HeatErrors(self.capacity_tolerance, kelvins=math.hypot(*errors) * math.sqrt(2 * (1 - _SAME_SENSOR)))

    def outlook(self, rest: RestOfDay) -> Outlook:
        peak = np.nanmax(np.append(rest.past_temperature[rest.sunrise_step :], rest.temperature))
        air = np.full(len(rest.dull), rest.air)
        low = self._course(rest.temperature, rest.dull, air - _AIR_DOUBT)
        high = self._course(rest.temperature, rest.bright, air + _AIR_DOUBT, colder_bottom=2 * LOOP_RISE)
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

    def _course(self, start: float, effective: Floats, ambient: Floats, colder_bottom: float = 0) -> Floats:
        """Give the tank's temperature at first and after each `FORECAST_STEP`. Its bottom is so many K colder."""
        design = self.design
        losses = design.losses(math.nan)
        course = [start]
        for sun, air in zip(effective.tolist(), ambient.tolist(), strict=True):
            gain = design.warming(FORECAST_STEP, sun, course[-1], course[-1] - colder_bottom, air, losses)
            course.append(course[-1] + gain)
        return np.array(course)

    def fit_terms(self, measured: Measurements) -> FitTerms:
        effective = measured.effective(self)
        air = measured.channels[self.ambient]
        bottom = np.min([measured.channels[name] for name in self.tank], axis=0)
        fluid = (measured.temperature + np.minimum(measured.temperature, bottom + LOOP_RISE)) / 2
        own_loss = self.design.losses(measured.night_loss).collecting * (measured.temperature - air) / self.area
        # What was estimated rests on the old parameters, and a draw's cold water takes a while to show.
        has_draw = measured.estimated != 0
        settling = np.ones(max(_SETTLING // int(measured.seconds[0]), 1) + 1)
        is_settled = np.convolve(has_draw, settling)[: len(has_draw)] == 0
        is_usable = is_settled & (effective >= _LEAST_SUN) & (measured.basis & _UNFIT_DAYS == 0)
        terms = {"eta0": _between_middles(effective), "a1": _between_middles(air - fluid)}
        return FitTerms(np.where(is_usable, measured.power + own_loss, np.nan), terms)

    def fit_doubt(self, basis: int, uncertainty_of: Callable[[str], float]) -> float:
        unseen_draws = _UNSEEN_DRAWS if basis & _DAYS_WITH_UNSEEN_DRAWS else 0
        return math.hypot(uncertainty_of(self.irradiance), self.capacity_tolerance, _MODEL_ERROR, unseen_draws)


def _between_middles(means: Floats) -> Floats:
    """Give the mean from the middle of the step before to each step's own middle, as a rise is taken."""
    return (means + np.roll(means, 1)) / 2
