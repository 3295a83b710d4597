"""Notices heat that the sun cannot have given."""

from daq.collectors.tank.design import Design

_BEST_EFFICIENCY = 0.9
_SMALLEST_ELEMENT = 300  # W; less is the probes' drift, or a pyranometer that reads low
_LEAST_IN_THE_DARK = 1.5  # K
_LEAST_IN_THE_SUN = 4.0  # K
_LOOP_LIFT = 15  # K by which the sun may make the top of a tank warmer than the rest
_ONE_PROBE_LIFT = 25  # K by which a lone probe may run ahead of the tank
_LAYER_SHARE = 0.7  # of a step between two probes, that its passing may add to their mean


def layering_allowance(probes: tuple[float, ...]) -> float:
    """Say by how many kelvins the probes' mean may outrun the tank, when the loop moves warm layers past them."""
    if len(probes) == 1:
        return _ONE_PROBE_LIFT
    return max(_LAYER_SHARE * max(max(probes) - min(probes), _LOOP_LIFT) / len(probes), _LEAST_IN_THE_SUN)


class ElementWatch:
    """Sums the tank's rise beyond all that the sunlight could give, for as long as that sum stays above zero."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._excess = 0.0  # K
        self._allowance = 0.0

    def is_at_work(
        self, seconds: float, rise: float, sun: float, probes_before: tuple[float, ...], loop_may_run: bool
    ) -> bool:
        """Take in a step's `rise` in K, under `sun` in W/m²."""
        most_power = _BEST_EFFICIENCY * self._design.area * sun + _SMALLEST_ELEMENT
        if self._excess == 0:
            self._allowance = _LEAST_IN_THE_DARK
        self._excess = max(self._excess + rise - most_power * seconds / self._design.heat_capacity, 0)
        if self._excess > 0 and loop_may_run:
            self._allowance = max(self._allowance, layering_allowance(probes_before))
        return self._excess > self._allowance and rise > 0
