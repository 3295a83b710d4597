"""A `[collectors.NAME]` table."""

import math
from dataclasses import dataclass
from typing import Annotated

from daq.common.keys import AZIMUTH, TILT, percentage
from daq.models.fluids import Fluid, Table, water_with_glycol
from drivers.common import schema
from drivers.common.schema import SettingsError

# A collector's columns in exports, each after its name.
POWERS = ("power", "power_predicted")
TOTALS = (
    *("q", "q_predicted", "q_clear", "efficiency", "solar_fraction"),
    *("q_drawn", "q_coverage", "q_predicted_coverage", "q_uncertainty", "efficiency_uncertainty"),
)
POWER_CHECK = ("power_check", "power_check_hours")  # of flow collectors

_FLAT = (1.0,) * 9


def _property_table(low: float, high: float, unit: str) -> schema.Parser[Table]:
    def row(value: object) -> tuple[float, ...]:
        celsius, amount = schema.list_of(schema.number(), 2)(value)
        return celsius, schema.number(low, high, unit)(amount)

    def parse(value: object) -> Table:
        if not (rows := schema.list_of(row)(value)):
            raise SettingsError(f"needs at least one [°C, {unit}] pair.")
        return tuple(sorted(rows))

    return parse


@dataclass(frozen=True, kw_only=True)
class _Glycol:
    glycol: Annotated[str, schema.choice(("propylene", "ethylene"))]
    fraction: Annotated[float, schema.number(0, 0.6, "by mass")]


@dataclass(frozen=True, kw_only=True)
class _Tables:
    density: Annotated[Table, _property_table(300, 3000, "kg/m³")]
    heat_capacity: Annotated[Table, _property_table(500, 10000, "J/(kg K)")]


def _fluid(value: object) -> Fluid:
    if not isinstance(value, dict):
        if value != "water":
            raise SettingsError(
                f'{schema.quoted(value)} is no fluid. Write "water", {{ glycol = "propylene", fraction = 0.4 }}, '
                "or tables of `density` and `heat_capacity`."
            )
        return water_with_glycol()
    if value.keys() & {"density", "heat_capacity"}:
        tables = schema.read(_Tables, value)
        return Fluid(tables.density, tables.heat_capacity)
    mixture = schema.read(_Glycol, value)
    return water_with_glycol(mixture.glycol, mixture.fraction)


@dataclass(frozen=True, kw_only=True)
class Collector:
    name: str
    area: Annotated[float, schema.positive]
    tilt: Annotated[float, TILT]
    azimuth: Annotated[float, AZIMUTH]
    ambient: str
    irradiance: str
    eta0: Annotated[float, schema.number(0, 1)]
    a1: Annotated[float, schema.number(0, 100, "W/(m² K)")]
    iam: Annotated[tuple[float, ...], schema.list_of(schema.number(0, 3), 9)] = _FLAT
    b0: Annotated[float, schema.number(0, 1)] = 0.0
    kd: Annotated[float, schema.number(0, 3)] = 1.0
    tolerance: Annotated[float | None, percentage] = None

    @property
    def has_iam(self) -> bool:
        return self.iam != _FLAT

    @property
    def modifiers(self) -> tuple[float, ...]:
        """K(θ) for the beam, at 10° to 90°."""
        if self.has_iam or not self.b0:
            return self.iam
        return (*(max(1 - self.b0 * (1 / math.cos(math.radians(angle)) - 1), 0) for angle in range(10, 90, 10)), 0)

    @property
    def channels(self) -> tuple[str, ...]:
        """All that it reads."""
        keys = ("ambient", "irradiance", "inlet", "outlet", "flow", "diffuse", "shaded")
        named = (getattr(self, key, None) for key in keys)
        return (*getattr(self, "tank", ()), *(name for name in named if isinstance(name, str)))


@dataclass(frozen=True, kw_only=True)
class StorageCollector(Collector):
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


@dataclass(frozen=True, kw_only=True)
class FlowCollector(Collector):
    inlet: str
    outlet: str
    flow: Annotated[str | float, schema.positive]
    diffuse: Annotated[str | None, schema.text] = None
    a2: Annotated[float, schema.number(0, 1, "W/(m² K²)")] = 0.0
    a5: Annotated[float, schema.number(0, 1e6, "J/(m² K)")] = 0.0
    flow_meter: Annotated[str, schema.choice(("inlet", "outlet"))] = "inlet"
    fluid: Annotated[Fluid | None, _fluid] = None  # water
    daily_demand: Annotated[float | None, schema.positive] = None  # MJ
    shaded: Annotated[str | None, schema.text] = None
    safety_factor: Annotated[float, schema.number(0.1, 1)] = 0.9

    @property
    def least_flow(self) -> float:
        """L/min below which the pump is off. Low-flow systems run at 0.15 for each m², and more."""
        return 0.01 * self.area

    def __post_init__(self) -> None:
        if self.inlet == self.outlet:
            raise SettingsError("is the same channel as `inlet`. Name the other one.", "outlet")


COLLECTORS: dict[str, type[Collector]] = {"storage": StorageCollector, "flow": FlowCollector}
