"""Heat-transfer fluids, and the power that a stream of one carries."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from daq.common.arrays import Floats, Values
from daq.common.constants import MINUTE_S

Table = tuple[tuple[float, ...], ...]  # (°C, value), by rising temperature

_LITRES_PER_M3 = 1000
_TABLE_ROWS = 51


def _look_up(table: Table, temperature: Values) -> Floats:
    temperatures, values = np.transpose(table)
    return np.asarray(np.interp(temperature, temperatures, values))


@dataclass(frozen=True)
class Fluid:
    """A liquid's properties by temperature. Beyond its ends a table holds its end values."""

    density: Table  # kg/m³
    heat_capacity: Table  # J/(kg K)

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
        density = _look_up(self.density, at_meter)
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
