"""A pumped collector or an air heater: power from flow and temperature rise, beside the ISO 9806 equation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from daq.collectors.account import Batch, DayTotals, Exposure, HeatAccount, OnPlane
from daq.collectors.base import (
    FORECAST_STEP,
    USUAL_B0,
    ChannelNames,
    Collector,
    FitTerms,
    HeatErrors,
    Measurements,
    Outlook,
    PowerCheck,
    RestOfDay,
    SiteAir,
)
from daq.collectors.basis import Basis
from daq.collectors.flow_meters import Duct, Flow, MassMeter, flow_parser
from daq.collectors.fluid import highest_pressure, parse_fluid, usual_pressure
from daq.common.arrays import Bools, Floats, Ints, Values, median, ratio
from daq.common.constants import J_PER_MJ, MINUTE_S
from daq.common.quantities import TEMPERATURES
from daq.common.series import Readings
from daq.models.collector import collector_power
from daq.models.fluids import Fluid, air_density, air_heat_capacity, humidity_ratio, water_with_glycol
from drivers.common import schema
from drivers.common.schema import SettingsError

_PUMP_OFF_FLOW = 0.01  # L/min for each m²; low-flow systems run at 0.15 and more
_STEADY_FLOW = 0.05  # L/min for each m², above which a step is fitted
_DECLARED_FLOW_TOLERANCE = 0.10
_USUAL_TEMPERATURE = 50  # °C of the fluid, where nothing better is known
_RUNNING_POWER = 20  # W/m², above which the loop has been at work
_WORKING_DAY_HEAT = 1.0  # MJ/m², from which a day shows the temperature at which the loop works
_FLUSHING_TURNOVERS = 2  # of the collector's heat capacity, after which no stagnant fluid passes the sensors

_LITRES_A_MINUTE = 1000 * MINUTE_S  # in 1 m³/s
_ROUGH_LIQUID_DENSITY = 1000  # kg/m³
_ROUGH_AIR_DENSITY = 1.2

# For air.
_FAN_OFF_FLOW = 25  # L/min for each m², or 0.0005 kg/s; natural draught gives 0.002 and more
_STEADY_AIR_FLOW = 75
_DUCT_TOLERANCE = 0.10  # of the mean speed in a duct, where it is measured at one point
_AIR_EXCESS_PER_SUN = 0.015  # K of the mean air over the outdoor air for each W/m², where nothing better is known
_LEAST_INLET_SPREAD = 2  # K over the outdoor air, or else …
_LEAST_FLOW_SPREAD = 0.1  # … this share of the flow, by which a fit can tell the losses from `eta0`

# For the outlook.
_RECENT_STEPS = 3
_USUAL_EXCESS = 30  # K of the fluid over the air, before the loop has been at work
_TEMPERATURE_DOUBT = 5  # K by which the fluid may run warmer or colder
_STORED_DOUBT = 10  # K by which it may end the day warmer or colder


@dataclass(frozen=True, kw_only=True)
class FlowCollector(Collector):
    """A collector through which a fluid is pumped, with a thermometer at its inlet and one at its outlet."""

    TYPE = "flow"
    FIT_NEEDS = "the pump running"

    inlet: str
    outlet: str
    flow: Annotated[Flow, schema.positive]
    diffuse: Annotated[str | None, schema.text] = None
    a2: Annotated[float, schema.number(0, 1, "W/(m² K²)")] = 0.0
    a5: Annotated[float, schema.number(0, 1e6, "J/(m² K)")] = 0.0
    flow_meter: Annotated[str, schema.choice(("inlet", "outlet"))] = "inlet"
    fluid: Annotated[Fluid | SiteAir | None, parse_fluid] = None  # water
    daily_demand: Annotated[float | None, schema.positive] = None  # MJ
    shaded: Annotated[str | None, schema.text] = None
    safety_factor: Annotated[float, schema.number(0.1, 1)] = 0.9

    def __post_init__(self) -> None:
        if self.inlet == self.outlet:
            raise SettingsError("is the same channel as `inlet`. Name the other one.", "outlet")
        if isinstance(self.flow, Duct) and not self.heats_air:
            raise SettingsError('is a speed in a duct, which is for air. Add `fluid = "air"`.', "flow")

    @classmethod
    def channel_parsers(cls, channels: ChannelNames, table: Mapping[str, Any]) -> dict[str, schema.Parser[Any]]:
        is_horizontal = channels.quantity_of(table.get("irradiance")) == "ghi"
        return super().channel_parsers(channels, table) | {
            "inlet": channels.measuring(*TEMPERATURES),
            "outlet": channels.measuring(*TEMPERATURES),
            "flow": flow_parser(channels),
            "shaded": channels.measuring("other"),
            "diffuse": channels.measuring("dhi" if is_horizontal else "poa_diffuse"),
        }

    def at_site(self, air: SiteAir) -> Collector:
        return replace(self, fluid=air) if self.heats_air else self

    @property
    def channels(self) -> tuple[str, ...]:
        optional = [self.flow_source, self.diffuse, self.shaded]
        if isinstance(self.fluid, SiteAir):
            optional += [self.fluid.barometer, self.fluid.hygrometer]
        named = [name for name in optional if isinstance(name, str)]
        return (self.ambient, self.irradiance, self.inlet, self.outlet, *named)

    @property
    def flow_source(self) -> str | float:
        """The channel that gives its flow, in whatever unit, or the constant L/min."""
        if isinstance(self.flow, MassMeter):
            return self.flow.channel
        return self.flow.speed if isinstance(self.flow, Duct) else self.flow

    @property
    def heats_air(self) -> bool:
        return isinstance(self.fluid, SiteAir)

    @property
    def duct_anemometer(self) -> str | None:
        return self.flow.speed if isinstance(self.flow, Duct) else None

    @property
    def fluid_sensors(self) -> tuple[str, ...]:
        return self.inlet, self.outlet

    @property
    def pipe_sensors(self) -> tuple[str, ...]:
        return self.inlet, self.outlet

    @property
    def diffuse_channel(self) -> str | None:
        return self.diffuse

    @property
    def stated_flow(self) -> float | None:
        return None if isinstance(self.flow_source, str) else self.flow_source

    @property
    def can_freeze(self) -> bool:
        return self.fluid is None or self.fluid == water_with_glycol()

    @property
    def needs_samples(self) -> bool:
        return True

    @property
    def power_check(self) -> PowerCheck:
        return PowerCheck(self.safety_factor, self.shaded)

    @property
    def flow_per_litre(self) -> float:
        """What `flow_source` reads at 1 L/min. For a mass this is rough, and serves only to tell a flow from none."""
        if isinstance(self.flow, MassMeter):
            return (_ROUGH_AIR_DENSITY if self.heats_air else _ROUGH_LIQUID_DENSITY) / _LITRES_A_MINUTE
        return 1 / (self.flow.duct_area * _LITRES_A_MINUTE) if isinstance(self.flow, Duct) else 1

    @property
    def least_flow(self) -> float:
        """The reading of `flow_source` below which the pump or fan is off."""
        return (_FAN_OFF_FLOW if self.heats_air else _PUMP_OFF_FLOW) * self.area * self.flow_per_litre

    def is_pumping(self, readings: Mapping[str, Readings], time_ms: Ints) -> Bools:
        if isinstance(self.flow_source, str) and self.flow_source in readings:
            return readings[self.flow_source].at(time_ms) > self.least_flow
        return super().is_pumping(readings, time_ms)

    def carried_power(
        self, flow: Values, inlet: Values, outlet: Values, values_of: Callable[[str], Floats] | None = None
    ) -> Floats:
        """Give the W that the fluid takes up, at this reading of `flow_source`.

        `values_of` gives the channels of pressure and humidity. Without it, air is dry and has its usual pressure.
        """
        at_meter = inlet if self.flow_meter == "inlet" else outlet
        is_mass = isinstance(self.flow, MassMeter)
        if not isinstance(self.fluid, SiteAir):
            liquid = self.fluid or water_with_glycol()
            litres = flow * _LITRES_A_MINUTE / liquid.density_at(at_meter) if is_mass else flow
            return liquid.power(litres, inlet, outlet, at_meter)
        moisture, pressure = self._air_state(self.fluid, values_of)
        mass = flow
        if not is_mass:
            mass = flow / self.flow_per_litre / _LITRES_A_MINUTE * air_density(at_meter, moisture, pressure)
        return np.asarray(mass * air_heat_capacity(moisture) * (outlet - inlet))

    def _air_state(self, air: SiteAir, values_of: Callable[[str], Floats] | None) -> tuple[Values, Values]:
        """Give the humidity ratio and the hPa. Where they were not measured, the usual ones are within a few %."""
        usual = usual_pressure(air.elevation)
        pressure: Values = usual
        moisture: Values = 0.0
        if values_of and air.barometer:
            measured = values_of(air.barometer)  # a low one is believed, since `elevation` may have been left out
            pressure = np.where(measured <= highest_pressure(air.elevation), measured, usual)
        if values_of and air.hygrometer:
            moisture = np.nan_to_num(humidity_ratio(values_of(self.ambient), values_of(air.hygrometer), pressure))
        return moisture, pressure

    def open_account(self, uncertainty_of: Callable[[str], float]) -> HeatAccount:
        return _LoopAccount(self)

    def power_per_area(self, effective: Values, excess: Values, warming: Values = 0) -> Floats:
        return collector_power(
            effective, 0, excess, eta0=self.eta0, a1=self.a1, a2=self.a2, a5=self.a5, warming=warming
        )

    def heat_errors(self, uncertainty_of: Callable[[str], float]) -> HeatErrors:
        if isinstance(self.flow_source, str):
            share = math.hypot(self.capacity_tolerance, uncertainty_of(self.flow_source))
            if self.duct_anemometer and self.tolerance is None:
                share = math.hypot(share, _DUCT_TOLERANCE)
        elif self.tolerance is None:
            share = _DECLARED_FLOW_TOLERANCE
        else:
            share = self.tolerance
        return HeatErrors(share, kelvins=math.hypot(uncertainty_of(self.inlet), uncertainty_of(self.outlet)))

    def outlook(self, rest: RestOfDay) -> Outlook:
        at_work = rest.past_temperature[np.nan_to_num(rest.past_power) > _RUNNING_POWER * self.area]
        recent = at_work[np.isfinite(at_work)][-_RECENT_STEPS:]
        temperature = recent[-1] if len(recent) else max(rest.temperature, rest.air + _USUAL_EXCESS)
        most: Values = temperature - rest.air  # K of the fluid over the air
        least = most
        if self.heats_air:  # which may stay as warm, or follow the sun
            most = np.maximum(most, _AIR_EXCESS_PER_SUN * rest.dull)
            least = np.minimum(least, _AIR_EXCESS_PER_SUN * rest.bright)
        stored = self.a5 * self.area * _STORED_DOUBT / J_PER_MJ
        return Outlook(
            sunset=rest.sunset,
            q_low=rest.q + self._heat(rest.dull, most + _TEMPERATURE_DOUBT) - stored,
            q_high=rest.q + self._heat(rest.bright, least - _TEMPERATURE_DOUBT) + stored,
        )

    def day_heat(self, effective: Floats, air: Floats, mean_air: float, water: float | None) -> float:
        """`water` is the fluid's mean temperature."""
        return self._heat(effective, self.usual_excess(effective, air) if water is None else water - air)

    def usual_excess(self, effective: Floats, air: Floats) -> Floats:
        """Give the K by which the fluid is warmer than the air, where nothing better is known."""
        return _AIR_EXCESS_PER_SUN * effective if self.heats_air else _USUAL_TEMPERATURE - air

    def _heat(self, effective: Floats, excess: Values) -> float:
        """Sum the MJ over steps of `FORECAST_STEP`, with a pump that runs whenever it gains."""
        power = np.maximum(self.power_per_area(effective, excess), 0)
        return float(power.sum() * self.area * FORECAST_STEP / J_PER_MJ)

    def fit_terms(self, measured: Measurements) -> FitTerms:
        usual = self if self.has_iam else replace(self, b0=USUAL_B0)
        effective = measured.effective(usual)
        excess = measured.temperature - measured.channels[self.ambient]
        terms = {
            "eta0": effective,
            "a1": -excess,
            "a2": -(excess**2),
            "a5": -np.diff(measured.temperature, prepend=np.nan) / measured.seconds,
            "kd": np.zeros(len(effective)),  # cannot be determined without a diffuse channel
        }
        if self.diffuse:
            terms["kd"] = measured.effective(replace(usual, kd=self.kd + 1)) - effective
        if not self.has_iam:
            terms["b0"] = (measured.effective(replace(usual, b0=2 * USUAL_B0)) - effective) / USUAL_B0

        if isinstance(self.flow_source, str):
            flow = measured.channels[self.flow_source]
        else:
            flow = np.where(measured.power > 0, self.flow_source, 0)
        is_usable = flow > (_STEADY_AIR_FLOW if self.heats_air else _STEADY_FLOW) * self.area * self.flow_per_litre
        if self.shaded:
            is_usable &= measured.channels[self.shaded] == 0
        power = np.where(is_usable, measured.power, np.nan)

        inlet_excess = measured.channels[self.inlet] - measured.channels[self.ambient]
        is_known = np.isfinite(power) & np.isfinite(inlet_excess)
        if self.heats_air and _is_one_working_point(inlet_excess[is_known], flow[is_known]):
            # The air's warmth is then only the power in other units, and would "explain" all of it.
            power = power - self.a1 * terms["a1"] - self.a2 * terms["a2"]
            terms["a1"] = terms["a2"] = np.zeros(len(power))
        return FitTerms(power, terms)


def _is_one_working_point(inlet_excess: Floats, flow: Floats) -> bool:
    """Tell whether a collector always had the same flow, and an inlet that was as much warmer than the air."""
    if not len(flow):
        return False
    return bool(inlet_excess.std() < _LEAST_INLET_SPREAD and flow.std() < _LEAST_FLOW_SPREAD * flow.mean())


class _Warming:
    """Tells how fast a collector warms, from the sensors in its pipes.

    When the pump starts, the fluid that stood in the pipes and the collector passes them in hot and cold slugs.
    Until those are flushed out, the collector follows the sensors only as fast as the flow can carry heat to it.
    """

    def __init__(self, capacity: float) -> None:
        self._capacity = capacity  # J/K
        self._last_mean = math.nan
        self._turnovers = math.inf  # since the pump started
        self._lag = 0.0  # K by which the collector is behind the sensors

    def forget_start(self) -> None:
        """Take the loop as flushed, so that a day does not depend on how much of the day before was followed."""
        self._turnovers = math.inf
        self._lag = 0.0

    def follow(self, batch: Batch, mean: Floats, watts_per_kelvin: Floats, pump_off: Bools) -> Floats:
        """Give the warming in K/s by record, from the sensors' `mean` and the heat that the flow carries."""
        if not self._capacity:
            return np.zeros(len(mean))
        rise = np.diff(mean, prepend=self._last_mean)
        rise = np.where(batch.follows_on & np.isfinite(rise), rise, 0)
        self._last_mean = mean[-1]
        turnovers = np.nan_to_num(watts_per_kelvin) * batch.seconds / self._capacity
        kelvins = list(map(self._step, rise.tolist(), turnovers.tolist(), pump_off.tolist()))
        return ratio(np.array(kelvins), batch.elapsed)

    def _step(self, rise: float, turnovers: float, pump_off: bool) -> float:
        """Give the K by which the collector warms in a record in which the sensors `rise`."""
        if pump_off:
            self._turnovers = 0.0
            self._lag = 0.0
            return 0.0
        at_once = rise
        if self._turnovers < _FLUSHING_TURNOVERS:
            self._lag += rise
            at_once = 0.0
        self._turnovers += turnovers
        caught_up = self._lag * (1 - math.exp(-turnovers))
        self._lag -= caught_up
        return at_once + caught_up


class _LoopAccount(HeatAccount):
    def __init__(self, loop: FlowCollector) -> None:
        super().__init__(loop.name, loop.fluid_sensors)
        self._loop = loop
        self._warming = _Warming(loop.a5 * loop.area)
        self._usual_temperature = math.nan  # at which the loop has worked on earlier days
        self._working_heat = 0.0  # MJ today, from the records in which it was at work
        self._weighted_temperature = 0.0  # the sum of their heat times their temperature

    def new_day(self, earlier: Sequence[DayTotals]) -> None:
        super().new_day(earlier)
        self._warming.forget_start()
        known = [day.working_temperature for day in earlier if math.isfinite(day.working_temperature)]
        self._usual_temperature = median(known)
        self._working_heat = 0.0
        self._weighted_temperature = 0.0

    def take_in(self, batch: Batch) -> dict[str, Floats]:
        loop = self._loop
        inlet = batch.values(loop.inlet)
        outlet = batch.values(loop.outlet)
        flow = batch.values(loop.flow_source)
        power = batch.mean_of(loop.carried_power, loop.flow_source, loop.inlet, loop.outlet)
        if loop.heats_air:  # pressure and humidity change slowly, so they are taken by record
            power = power * loop.carried_power(1, 0, 1, batch.values) / loop.carried_power(1, 0, 1)

        mean = (inlet + outlet) / 2
        excess = mean - batch.exposure.ambient
        pump_off = flow < loop.least_flow
        watts_per_kelvin = loop.carried_power(flow, mean - 0.5, mean + 0.5, batch.values)
        warming = self._warming.follow(batch, mean, watts_per_kelvin, pump_off)
        so_far_today = self._add_working_temperature(batch, power, mean)
        series = {
            "power": power,
            "power_predicted": self._predicted(batch.exposure.measured, excess, warming, pump_off),
            "power_clear": self._under_clear_sky(batch.exposure, so_far_today),
            "temperature": mean,
        }
        self.add_powers(batch, series, loop.area, watts_per_kelvin)
        if loop.stated_flow:
            self.day.basis |= Basis.DECLARED_FLOW
        if loop.daily_demand:
            self.day.demand = loop.daily_demand
            self.day.solar_fraction = float(np.clip(self.day.q / loop.daily_demand, 0, 1))
        return series

    def _add_working_temperature(self, batch: Batch, power: Floats, mean: Floats) -> Floats:
        """Add a batch to today's working temperature. Returns it as of each record: NaN until the loop has worked."""
        is_at_work = power > _RUNNING_POWER * self._loop.area
        heat = np.where(is_at_work, power * batch.seconds / J_PER_MJ, 0)
        heat_so_far = self._working_heat + np.cumsum(heat)
        weighted_so_far = self._weighted_temperature + np.cumsum(np.where(is_at_work, heat * mean, 0))
        self._working_heat = heat_so_far[-1]
        self._weighted_temperature = weighted_so_far[-1]
        if self._working_heat >= _WORKING_DAY_HEAT * self._loop.area:
            self.day.working_temperature = float(self._weighted_temperature / self._working_heat)
        return ratio(weighted_so_far, heat_so_far)

    def _under_clear_sky(self, exposure: Exposure, so_far_today: Floats) -> Floats:
        """Give the power at the temperature at which the loop works in the sun, with a pump that runs when it gains."""
        temperature = so_far_today if math.isnan(self._usual_temperature) else self._usual_temperature
        usual = self._loop.usual_excess(exposure.clear.effective, exposure.ambient)
        excess = np.where(np.isnan(temperature), usual, temperature - exposure.ambient)
        per_area = self._loop.power_per_area(exposure.clear.effective, excess)
        is_gaining = exposure.daylight & (per_area > 0)
        return np.where(is_gaining | np.isnan(per_area), self._loop.area * per_area, 0)

    def _predicted(self, sun: OnPlane, excess: Floats, warming: Floats, pump_off: Bools) -> Floats:
        loop = self._loop
        steady = loop.area * loop.power_per_area(sun.effective, excess)
        # With the pump off the sensors sit in cooling pipes, and the collector takes no heat from the loop.
        # What it could give still counts, so that a stalled pump shows.
        return np.where(pump_off, np.maximum(steady, 0), steady - loop.area * loop.a5 * warming)
