"""What a tank shows while no sun reaches it: its own loss, and water that is drawn off slowly."""

import math
import statistics
from collections.abc import Sequence

from daq.collectors.tank.design import Design
from daq.common.constants import HOUR_S

_LEAST_EXCESS = 8  # K over the air, for a loss to be measured
_LEAST_HOURS = 2
_QUIET_FOR = 2 * HOUR_S  # after a draw or the element, whose layers even out meanwhile
_LOSS_MARGIN = 2  # a factor on the loss, and …
_FALL_MARGIN = 0.5  # … K an hour, beyond which a smooth fall is a draw


class NightWatch:
    """Sums up each quiet hour without sun."""

    def __init__(self, design: Design, earlier_losses: Sequence[float]) -> None:
        self._design = design
        self._earlier_losses = earlier_losses
        self._hourly_losses: list[float] = []
        self._quiet_s = float(_QUIET_FOR)
        self._seconds = self._fall = self._excess_seconds = 0.0  # of the present hour
        self.measured_loss = math.nan  # W/K, today
        self.losses = design.losses(statistics.median(earlier_losses) if earlier_losses else math.nan)
        self.has_slow_draws = False

    def disturb(self) -> None:
        """Note a draw, or the element's work."""
        self._quiet_s = 0
        self.skip()

    def skip(self) -> None:
        """Note sun, or a gap."""
        self._seconds = self._fall = self._excess_seconds = 0

    def step(self, seconds: float, fall: float, excess: float) -> None:
        """Take in a step in which the tank, `excess` K over the air, fell by so many kelvins."""
        self._quiet_s += seconds
        if self._quiet_s < _QUIET_FOR:
            return
        self._seconds += seconds
        self._fall += fall
        self._excess_seconds += excess * seconds
        if self._seconds >= HOUR_S:
            self._close_hour()
            self.skip()

    def _close_hour(self) -> None:
        knows_its_loss = len(self._hourly_losses) >= _LEAST_HOURS or self._earlier_losses
        by_loss = self.losses.standing * max(self._excess_seconds, 0) / self._design.heat_capacity
        if knows_its_loss and self._fall > _LOSS_MARGIN * by_loss + _FALL_MARGIN * self._seconds / HOUR_S:
            self.has_slow_draws = True
        if self._excess_seconds >= _LEAST_EXCESS * self._seconds:
            self._hourly_losses.append(max(self._fall, 0) * self._design.heat_capacity / self._excess_seconds)
            if len(self._hourly_losses) >= _LEAST_HOURS:
                self.measured_loss = statistics.median(self._hourly_losses)
                self.losses = self._design.losses(statistics.median([*self._earlier_losses, self.measured_loss]))
