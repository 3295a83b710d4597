"""Heat-transfer fluids, and the power that a stream of one carries."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from daq.common.arrays import Floats, Values

Table = tuple[tuple[float, ...], ...]  # (°C, value), by rising temperature


@dataclass(frozen=True)
class Fluid:
    density: Table  # kg/m³
    heat_capacity: Table  # J/(kg K)

    def power(self, flow: Values, inlet: Values, outlet: Values, at_meter: Values) -> Floats:
        """Watts, from a flow in L/min measured at temperature `at_meter`. Tables hold their end values."""
        density = np.interp(at_meter, *np.transpose(self.density))
        heat_capacity = np.interp(np.add(inlet, outlet) / 2, *np.transpose(self.heat_capacity))
        return np.asarray(np.divide(flow, 60000) * density * heat_capacity * np.subtract(outlet, inlet))


@cache
def water_with_glycol(glycol: str = "", fraction: float = 0) -> Fluid:
    """Water, or its mixture with a mass fraction of "propylene" or "ethylene" glycol, up to 100 °C."""
    from scp.ethylene_glycol import EthyleneGlycol
    from scp.propylene_glycol import PropyleneGlycol
    from scp.water import Water

    fluid = {"propylene": PropyleneGlycol, "ethylene": EthyleneGlycol}[glycol](fraction) if glycol else Water()
    temperatures = np.linspace(fluid.t_min, fluid.t_max, 51).tolist()
    return Fluid(
        tuple((t, fluid.density(t)) for t in temperatures), tuple((t, fluid.specific_heat(t)) for t in temperatures)
    )
