"""A heater's fixed properties, and the model of its gain."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# Of a usual glazed heater. Draws are sought against these where a heater has no parameters of its own.
USUAL_ETA0 = 0.6
USUAL_A1 = 5.0  # W/(m² K)

LOOP_RISE = 5.0  # K by which a thermosiphon's fluid is, on average, warmer than the tank's bottom that feeds it
_MOST_OWN_LOSS = 1.5  # times the usual one
_UNINSULATED = 4  # likewise


class Losses(NamedTuple):
    """A tank's losses in W/K, besides its collector's."""

    standing: float  # while the collector gives nothing
    collecting: float = 0


@dataclass(frozen=True)
class Design:
    """What the energy balance needs to know of a heater."""

    area: float  # m²
    heat_capacity: float  # J/K
    weights: tuple[float, ...]  # the share of the water that each probe stands for
    eta0: float
    a1: float  # W/(m² K)
    usual_loss: float  # W/K of an insulated tank of its size
    stated_loss: float | None

    def losses(self, measured: float) -> Losses:
        """Give the losses that follow from the one `measured` by night, which is NaN until a night has shown it.

        A tank that loses nearly as much by night as its collector does by day is a batch heater, whose `a1` has it all.
        """
        if math.isnan(measured):
            return Losses(standing=self.stated_loss or self.usual_loss)
        if measured > _UNINSULATED * self.usual_loss:
            return Losses(standing=measured)
        through_collector = self.area * (USUAL_A1 if math.isnan(self.a1) else self.a1)
        own = min(measured, _MOST_OWN_LOSS * self.usual_loss, max(through_collector - measured, 0))
        return Losses(standing=measured, collecting=own)

    def warming(
        self, seconds: float, effective: float, tank: float, bottom: float, air: float, losses: Losses
    ) -> float:
        """Predict by how many kelvins the tank warms in steady weather. Its loop runs only while that gains."""
        fluid = (tank + min(tank, bottom + LOOP_RISE)) / 2
        collected = self.area * (self.eta0 * effective - self.a1 * (fluid - air)) - losses.collecting * (tank - air)
        if math.isnan(collected):
            return math.nan
        running = collected * self._response(seconds, self.a1 * self.area + losses.collecting)
        standing = -losses.standing * (tank - air) * self._response(seconds, losses.standing)
        return max(running, standing)

    def _response(self, seconds: float, conductance: float) -> float:
        """Give the kelvins for each watt of net gain at the start, by the exact solution for a mixed tank."""
        if conductance == 0:
            return seconds / self.heat_capacity
        return -math.expm1(-seconds * conductance / self.heat_capacity) / conductance
