"""A collector's `fluid` key: water, a mixture with glycol, air, or tables from a data sheet."""

from dataclasses import dataclass
from typing import Annotated

from daq.collectors.base import SiteAir
from daq.models.atmosphere import relative_pressure
from daq.models.fluids import Fluid, water_with_glycol
from drivers.common import schema
from drivers.common.schema import SettingsError

_SEA_LEVEL_PRESSURE = 1013.25  # hPa
_MOST_PRESSURE = 1.04  # times the usual one, by weather

_ByTemperature = tuple[tuple[float, ...], ...]


def usual_pressure(elevation: float) -> float:
    """Give the air's pressure at a site, in hPa."""
    return float(_SEA_LEVEL_PRESSURE * relative_pressure(elevation))


def highest_pressure(elevation: float) -> float:
    """Give the hPa above which a reading is a fault, or has been reduced to sea level."""
    return _MOST_PRESSURE * usual_pressure(elevation)


def _property_table(low: float, high: float, unit: str) -> schema.Parser[_ByTemperature]:
    def parse_row(value: object) -> tuple[float, ...]:
        celsius, amount = schema.list_of(schema.number(), 2)(value)
        return celsius, schema.number(low, high, unit)(amount)

    def parse(value: object) -> _ByTemperature:
        rows = schema.list_of(parse_row)(value)
        if not rows:
            raise SettingsError(f"needs at least one [°C, {unit}] pair.")
        return tuple(sorted(rows))

    return parse


@dataclass(frozen=True, kw_only=True)
class _Glycol:
    glycol: Annotated[str, schema.choice(("propylene", "ethylene"))]
    fraction: Annotated[float, schema.number(0, 0.6, "by mass")]


@dataclass(frozen=True, kw_only=True)
class _Tables:
    density: Annotated[_ByTemperature, _property_table(300, 3000, "kg/m³")]
    heat_capacity: Annotated[_ByTemperature, _property_table(500, 10000, "J/(kg K)")]


def parse_fluid(value: object) -> Fluid | SiteAir:
    if value == "air":
        return SiteAir()  # until the collector is told of its site
    if value == "water":
        return water_with_glycol()
    if not isinstance(value, dict):
        raise SettingsError(
            f'{schema.quoted(value)} is no fluid. Write "water", "air", {{ glycol = "propylene", fraction = 0.4 }}, '
            "or tables of `density` and `heat_capacity`."
        )
    if "density" in value or "heat_capacity" in value:
        tables = schema.read(_Tables, value)
        return Fluid(tables.density, tables.heat_capacity)
    mixture = schema.read(_Glycol, value)
    return water_with_glycol(mixture.glycol, mixture.fraction)
