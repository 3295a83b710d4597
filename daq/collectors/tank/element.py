"""Notices heat that the sun cannot have given."""

import math

from daq.collectors.tank.design import Design
from daq.collectors.tank.steps import Step
from daq.common.constants import HOUR_S, MINUTE_S

_BEST_EFFICIENCY = 0.9
_SMALLEST_ELEMENT = 300  # W; less is the probes' drift, or a pyranometer that reads low
_LEAST_IN_THE_DARK = 1.5  # K
_LEAST_IN_THE_SUN = 4.0  # K
_LOOP_LIFT = 15  # K by which the sun may make the top of a tank warmer than the rest
_ONE_PROBE_LIFT = 25  # K by which a lone probe may run ahead of the tank
_LAYER_SHARE = 0.7  # of a step between two probes, that its passing may add to their mean

_DARK = 30  # W/m² on the collector, under which no loop runs
_AFTERGLOW = 30 * MINUTE_S  # for which a collector may still give up heat
_LEAST_A1_SHARE = 0.7  # of the stated losses, that a collector surely has
_LEAST_A1 = 1.0  # W/(m² K), where none is stated
_MOST_A1 = 8.0  # W/(m² K) by which warm air heats cold water through the collector
_DRIFT = 1 / HOUR_S  # K/s
_ONE_PROBE_DRIFT = 3 / HOUR_S  # a lone probe may lie under hot water, which warms it
_LEAST_AT_THE_TOP = 2.0  # K
_BOTTOM_SHARE = 0.25  # of the top's rise; if the bottom rises by more, the loop runs


def layering_allowance(probes: tuple[float, ...]) -> float:
    """Say by how many kelvins the probes' mean may outrun the tank, when the loop moves warm layers past them."""
    if len(probes) == 1:
        return _ONE_PROBE_LIFT
    return max(_LAYER_SHARE * max(max(probes) - min(probes), _LOOP_LIFT) / len(probes), _LEAST_IN_THE_SUN)


class ElementWatch:
    """Looks for a tank that gains more than all its sunlight, or whose top warms beyond the collector's reach."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._least_a1 = _LEAST_A1 if math.isnan(design.a1) else _LEAST_A1_SHARE * design.a1
        self._excess = 0.0  # K of the tank, summed while it stays above zero
        self._allowance = 0.0
        self._reached_at = -math.inf  # when the collector could last be as hot as the top
        self._top_rise = 0.0  # K since then, likewise
        self._bottom_rise = 0.0

    def is_at_work(self, last: Step, step: Step, rise: float, is_dark: bool) -> bool:
        """Take in a step in which the tank rose by so many kelvins."""
        beyond_sunlight = self._is_beyond_the_sunlight(last, step, rise, is_dark)
        beyond_reach = self._is_beyond_reach(last, step)
        return (beyond_sunlight or beyond_reach) and rise > 0

    def _is_beyond_the_sunlight(self, last: Step, step: Step, rise: float, is_dark: bool) -> bool:
        most_power = _BEST_EFFICIENCY * self._design.area * step.most_sun + _SMALLEST_ELEMENT
        is_air_warmer = step.air > last.bottom
        if is_air_warmer:
            most_power += _MOST_A1 * self._design.area * (step.air - last.bottom)
        most_rise = most_power * (step.middle - last.middle) / self._design.heat_capacity
        if len(step.probes) == 1:
            most_rise += _ONE_PROBE_DRIFT * (step.middle - last.middle)
        if self._excess == 0:
            self._allowance = _LEAST_IN_THE_DARK
        self._excess += rise - most_rise
        if self._excess <= 0:
            self._excess = 0
            return False
        if is_air_warmer or not is_dark:
            self._allowance = max(self._allowance, layering_allowance(last.probes))
        is_beyond = self._excess > self._allowance
        self._excess = min(self._excess, self._allowance)  # so that it ends when the element stops
        return is_beyond

    def _is_beyond_reach(self, last: Step, step: Step) -> bool:
        top = last.top
        # With one probe, nothing would show that the loop runs while the pyranometer is in shade.
        sun = step.most_sun if len(step.probes) > 1 else max(step.most_sun, step.clear_irradiance)
        needed = _DARK if math.isnan(step.air) else self._least_a1 * (top - step.air) / _BEST_EFFICIENCY
        drift = _DRIFT if len(step.probes) > 1 else _ONE_PROBE_DRIFT
        if sun > needed:
            self._reached_at = step.end
        if step.end - self._reached_at <= _AFTERGLOW:
            self._top_rise = 0
        else:
            self._top_rise = max(self._top_rise + step.top - top - drift * (step.middle - last.middle), 0)
        if self._top_rise == 0 or len(step.probes) == 1:
            self._bottom_rise = 0
        else:
            self._bottom_rise += step.bottom - last.bottom
        return self._top_rise > _LEAST_AT_THE_TOP and self._bottom_rise < _BOTTOM_SHARE * self._top_rise
