"""A heater's fixed properties, and the model of its gain."""

import math
from dataclasses import dataclass

# Of a usual glazed heater. Draws are sought against these where a heater has no parameters of its own.
USUAL_ETA0 = 0.6
USUAL_A1 = 5.0  # W/(m² K)

_LOOP_RISE = 5.0  # K by which a thermosiphon's fluid is, on average, warmer than the tank's bottom that feeds it


@dataclass(frozen=True)
class Design:
    """What the energy balance needs to know of a heater."""

    area: float  # m²
    heat_capacity: float  # J/K
    weights: tuple[float, ...]  # the share of the water that each probe stands for
    eta0: float
    a1: float  # W/(m² K)
    usual_loss: float  # W/K of the tank, until a night has shown it

    def warming(self, seconds: float, effective: float, tank: float, bottom: float, air: float, loss: float) -> float:
        """Predict by how many kelvins the tank warms in steady weather.

        While the collector gains, `a1` stands for all the losses. Else the loop stands still, and the tank has only
        its own `loss` in W/K.
        """
        fluid = min(tank, bottom + _LOOP_RISE)
        gaining = (self.eta0 * effective - self.a1 * (fluid - air)) * self._response(seconds, self.a1 * self.area)
        standing = -loss * (tank - air) * self._response(seconds, loss)
        if math.isnan(gaining):
            return math.nan
        return max(gaining * self.area, standing)

    def _response(self, seconds: float, conductance: float) -> float:
        """Give the kelvins for each watt of net gain at the start, by the exact solution for a mixed tank."""
        if conductance == 0:
            return seconds / self.heat_capacity
        return -math.expm1(-seconds * conductance / self.heat_capacity) / conductance
