"""Heat-transfer fluids, and the power that a stream of one carries."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from daq.common.arrays import Floats, Values
from daq.common.constants import MINUTE_S

Table = tuple[tuple[float, ...], ...]  # (°C, value), by rising temperature

_LITRES_PER_M3 = 1000
_TABLE_ROWS = 51

_ZERO_CELSIUS = 273.15  # K
_PA_PER_HPA = 100
_DRY_AIR_GAS_CONSTANT = 287.042  # J/(kg K)
_WATER_OVER_AIR = 0.621945  # the ratio of their molar masses
_DRY_AIR_HEAT_CAPACITY = 1006  # J/(kg K)
_VAPOUR_HEAT_CAPACITY = 1860


def _look_up(table: Table, temperature: Values) -> Floats:
    temperatures, values = np.transpose(table)
    return np.asarray(np.interp(temperature, temperatures, values))


@dataclass(frozen=True)
class Fluid:
    """A liquid's properties by temperature. Beyond its ends a table holds its end values."""

    density: Table  # kg/m³
    heat_capacity: Table  # J/(kg K)

    def density_at(self, temperature: Values) -> Floats:
        """Look up its density.

        temperature: of the liquid [°C].
        Returns: the density [kg/m³].
        Source: its table, with straight lines between the rows.

        >>> print(Fluid(density=((20, 1000), (60, 980)), heat_capacity=((20, 4186),)).density_at(40))
        990.0
        """
        return _look_up(self.density, temperature)

    def power(self, flow: Values, inlet: Values, outlet: Values, at_meter: Values) -> Floats:
        """Compute the heat that a stream of the fluid takes up.

        flow: by volume [L/min].
        inlet: the temperature before the collector [°C].
        outlet: the temperature after it [°C].
        at_meter: the temperature where the flow is measured [°C].
        Returns: the power, which is negative where the fluid cools [W].
        Source: the heat balance P = V̇·ρ(T at the meter)·cp(mean T)·(Tout − Tin).

        A kilogram a second, warmed by 10 K:

        >>> fluid = Fluid(density=((20, 1000),), heat_capacity=((20, 4186),))
        >>> print(f"{fluid.power(flow=60, inlet=35, outlet=45, at_meter=35):.0f}")
        41860
        """
        m3_per_s = np.divide(flow, _LITRES_PER_M3 * MINUTE_S)
        density = self.density_at(at_meter)
        heat_capacity = _look_up(self.heat_capacity, np.add(inlet, outlet) / 2)
        return np.asarray(m3_per_s * density * heat_capacity * np.subtract(outlet, inlet))


@cache
def water_with_glycol(glycol: str = "", fraction: float = 0) -> Fluid:
    """Tabulate water, or its mixture with a glycol, from its freezing point to 100 °C.

    glycol: "propylene" or "ethylene", or "" for plain water [name].
    fraction: the glycol's share of the mass [0 to 0.6].
    Returns: the tables of density [kg/m³] and heat capacity [J/(kg K)].
    Source: the SecondaryCoolantProps library, which takes its glycols from Melinder (2010), Properties of Secondary
        Working Fluids.

    Water at 40 °C has 992.2 kg/m³ and 4179 J/(kg K), so a litre a second that is warmed by 10 K carries:

    >>> print(f"{water_with_glycol().power(flow=60, inlet=35, outlet=45, at_meter=40) / 1000:.1f} kW")
    41.5 kW
    """
    from scp.ethylene_glycol import EthyleneGlycol
    from scp.propylene_glycol import PropyleneGlycol
    from scp.water import Water

    mixtures = {"propylene": PropyleneGlycol, "ethylene": EthyleneGlycol}
    fluid = mixtures[glycol](fraction) if glycol else Water()
    temperatures = np.linspace(fluid.t_min, fluid.t_max, _TABLE_ROWS).tolist()
    return Fluid(
        density=tuple((celsius, fluid.density(celsius)) for celsius in temperatures),
        heat_capacity=tuple((celsius, fluid.specific_heat(celsius)) for celsius in temperatures),
    )


def humidity_ratio(temperature: Values, relative_humidity: Values, pressure: Values) -> Floats:
    """Compute how much water the air carries. Warming the air does not change it.

    temperature: of the air [°C].
    relative_humidity: at that temperature, over liquid water [%].
    pressure: of the air [hPa].
    Returns: the mass of vapour over that of dry air [kg/kg].
    Source: ASHRAE Handbook, Fundamentals (2017), chapter 1, with the saturation pressure of Buck (1996).

    >>> print(f"{humidity_ratio(temperature=25, relative_humidity=50, pressure=1013.25):.4f}")
    0.0099
    """
    celsius = np.asarray(temperature)
    saturation = 6.1121 * np.exp((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))  # hPa
    vapour = saturation * np.clip(relative_humidity, 0, 100) / 100
    return np.asarray(_WATER_OVER_AIR * vapour / np.where(vapour < pressure, pressure - vapour, np.nan))


def air_density(temperature: Values, moisture: Values, pressure: Values) -> Floats:
    """Compute the density of moist air.

    temperature: of the air [°C].
    moisture: its humidity ratio [kg/kg].
    pressure: of the air [hPa].
    Returns: the mass of air and vapour in a volume [kg/m³].
    Source: ASHRAE Handbook, Fundamentals (2017), chapter 1.

    >>> print(f"{air_density(temperature=30, moisture=0.02, pressure=954.61):.4f}")
    1.0841
    """
    dry = np.multiply(pressure, _PA_PER_HPA) / (_DRY_AIR_GAS_CONSTANT * np.add(temperature, _ZERO_CELSIUS))
    return np.asarray(dry * (1 + moisture) / (1 + moisture / _WATER_OVER_AIR))


def air_heat_capacity(moisture: Values) -> Floats:
    """Compute the specific heat of moist air.

    moisture: its humidity ratio [kg/kg].
    Returns: for a kilogram of air and vapour together [J/(kg K)].
    Source: the slope of the enthalpy in ASHRAE Handbook, Fundamentals (2017), chapter 1.

    >>> print(f"{air_heat_capacity(moisture=0.02):.0f}")
    1023
    """
    return np.asarray((_DRY_AIR_HEAT_CAPACITY + _VAPOUR_HEAT_CAPACITY * moisture) / (1 + moisture))
