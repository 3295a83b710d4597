"""What a tank shows while no sun reaches it: its own loss, and water that is drawn off slowly."""

import math
from collections.abc import Sequence

from daq.collectors.tank.design import Design
from daq.common.arrays import median
from daq.common.constants import HOUR_S

_LEAST_EXCESS = 8  # K over the air, for a loss to be measured
_LEAST_HOURS = 2
_QUIET_FOR = HOUR_S  # after a draw or the element, whose layers even out meanwhile
_SLOW_DRAW = 0.4 / HOUR_S  # K/s by which the tank cools faster than its top; losses cool the top fastest


class NightWatch:
    """Sums up each quiet hour without sun."""

    def __init__(self, design: Design, earlier_losses: Sequence[float]) -> None:
        self._design = design
        self._earlier_losses = earlier_losses
        self._hourly_losses: list[float] = []
        self._quiet_s = float(_QUIET_FOR)
        self._seconds = self._fall = self._top_fall = self._excess_seconds = 0.0  # of the present hour
        self.measured_loss = math.nan  # W/K, today
        self.losses = design.losses(median(earlier_losses))
        self.has_slow_draws = False

    def disturb(self) -> None:
        """Note a draw, or the element's work."""
        self._quiet_s = 0
        self.skip()

    def skip(self) -> None:
        """Note sun, or a gap."""
        self._seconds = self._fall = self._top_fall = self._excess_seconds = 0

    def step(self, seconds: float, fall: float, top_fall: float, excess: float) -> None:
        """Take in a step in which the tank, `excess` K over the air, and its top fell by so many kelvins."""
        self._quiet_s += seconds
        if self._quiet_s < _QUIET_FOR:
            return
        self._seconds += seconds
        self._fall += fall
        self._top_fall += top_fall
        self._excess_seconds += excess * seconds
        if self._seconds >= HOUR_S:
            self._close_hour()
            self.skip()

    def _close_hour(self) -> None:
        if self._fall - max(self._top_fall, 0) > _SLOW_DRAW * self._seconds:
            self.has_slow_draws = True
        elif self._excess_seconds >= _LEAST_EXCESS * self._seconds:
            self._hourly_losses.append(max(self._fall, 0) * self._design.heat_capacity / self._excess_seconds)
            if len(self._hourly_losses) >= _LEAST_HOURS:
                self.measured_loss = median(self._hourly_losses)
                self.losses = self._design.losses(median([*self._earlier_losses, self.measured_loss]))
