"""Estimates the heat of water that is drawn off without a meter. All heat is in kelvins of the whole tank."""

import math
from dataclasses import dataclass

from daq.collectors.tank.steps import Step
from daq.common.constants import HOUR_S, MINUTE_S

_SLOWEST = 1 / HOUR_S  # K/s beyond the tank's losses; a slower fall is no draw
_SLOWEST_AT_BOTTOM = 3 / HOUR_S  # the same for the lowest probe, which cold water below it also cools
_SMALLEST, _SMALLEST_AT_BOTTOM = 0.25, 0.2  # K
_LEAST_DEVIATIONS = 6  # of the noise, and …
_LEAST_DIGITS = 1.5  # … of the probes' resolution, for a fall to be a draw
_NO_CHANGE = 1e-6  # K
_NOISE_MEMORY = 30  # steps
_MEAN_BEND = 1.95  # of white noise, in standard deviations
_PACE_MEMORY = 20 * MINUTE_S  # over which the tank's pace is compared with the model's
_TREND_MEMORY = 3 * MINUTE_S
_TREND_SHARE = 0.7
_CLOUD_SHARE = 0.7  # of the expected rise, by which a step may fall short without a draw
_TRUST_IN_MODEL = 6.0  # K of undisturbed rise that count as much as the model
_SETTLING = 4.0  # K of expected rise, in which the loop takes up the cold water of a draw
_MARGIN = 1.5  # on what a draw is thought to hide
_TAKEN_BACK = 0.5  # at the most, of what was seen
_LEAST_GRADIENT = 5  # K from the tank's bottom to its top


@dataclass(slots=True)
class Change:
    """What one step did to the tank."""

    last: Step
    step: Step
    seconds: float
    mean: float  # K, without a metered element's part
    bottom: float  # K of the lowest probe
    expected: float  # K by the model
    cooling: float  # K; the most that losses could have taken
    stirring: float  # K; the most that the loop could have taken from the probes' mean, by moving the layers

    def hidden_per_seen(self) -> float:
        """Say how much more a small draw takes than the probes show.

        It lifts all layers, so each probe falls by the tank's gradient. But it swaps the hottest water for the mains'.
        """
        last = self.last
        count = len(last.probes)
        gradient = (last.top - last.bottom) * count / (count - 1) if count > 1 else 0
        return max((last.top - last.mains) / max(gradient, _LEAST_GRADIENT) - 1, 0)

    def below_probes(self, weights: tuple[float, ...]) -> float:
        """Give the most kelvins that cold water could take without reaching the lowest probe."""
        last = self.last
        return weights[last.probes.index(last.bottom)] / 2 * max(last.bottom - self.step.mains, 0)


class _Noise:
    """Learns how large a change one temperature can show without cause."""

    def __init__(self) -> None:
        self._deviation = 0.05  # K
        self._resolution = 1.0  # K
        self._last_change = math.nan

    @property
    def least_fall(self) -> float:
        return max(_LEAST_DEVIATIONS * self._deviation, _LEAST_DIGITS * self._resolution)

    def learn(self, change: float) -> None:
        size, bend = abs(change), abs(change - self._last_change)
        if _NO_CHANGE < size < self._resolution:
            self._resolution = size
        if _NO_CHANGE < bend < self._resolution:
            self._resolution = bend
        if not math.isnan(bend):
            largest = 3 * self._deviation + 0.02  # so that a draw does not pass for noise
            self._deviation += (min(bend / _MEAN_BEND, largest) - self._deviation) / _NOISE_MEMORY
        self._last_change = change


class DrawEstimator:
    """Finds draws by a rise that falls short, or a lowest probe that falls, and gives each step's share of their heat.

    The probes show only a part of a draw, since its cold water lies below them at first. The rest shows as a slow rise
    while the loop takes that water up. So for that time, and within bounds, the model stands in for the probes.
    """

    def __init__(self, weights: tuple[float, ...], trusts_model: bool) -> None:
        self._weights = weights
        self._trusts_model = trusts_model
        self._bottom_trend = 0.0  # K/s of late
        self.seen = 0.0  # of all draws so far, the part that the probes showed at once
        self._mean_noise = _Noise()
        self._bottom_noise = _Noise()
        self._mean_evidence = 0.0  # K of shortfall beyond what is allowed, summed while it stays above zero
        self._bottom_evidence = 0.0
        self._unbooked = 0.0  # the whole shortfall since there has been evidence
        self._pace = 0.0  # the recent rise over the model's, 0 to 1
        self._settling = 0.0  # K of expected rise until the last draw has settled
        self._may_add = 0.0
        self._may_take_back = 0.0
        self._quiet_rise = 0.0  # in the steps without a draw, as measured and …
        self._quiet_expected = 0.0  # … by the model

    @property
    def performance(self) -> float:
        """The tank's rise over the model's, in today's undisturbed sun, if the model is only a usual one."""
        if self._trusts_model:
            return 1.0
        return max(self._quiet_rise + _TRUST_IN_MODEL, 0) / (self._quiet_expected + _TRUST_IN_MODEL)

    def step(self, change: Change) -> float:
        """Give the heat drawn off in this step. It is negative where an earlier estimate was too high."""
        seen = self._seen_draw(change)
        self._mean_noise.learn(change.mean)
        self._bottom_noise.learn(change.bottom)
        if seen:
            self.seen += seen
            self._settling = _SETTLING
            hidden = _MARGIN * change.hidden_per_seen() * seen
            self._may_add = min(self._may_add + hidden, change.below_probes(self._weights))
            self._may_take_back += _TAKEN_BACK * seen
            return seen
        if change.expected <= 0:
            return 0.0
        if self._settling > 0:
            return self._settle(change)
        self._may_add = self._may_take_back = 0
        self._quiet_rise += change.mean
        self._quiet_expected += change.expected
        return 0.0

    def _seen_draw(self, change: Change) -> float:
        sun, loss = (change.expected, 0.0) if change.expected > 0 else (0.0, change.expected)
        shortfall = self._pace * sun + loss - change.mean
        allowed = _CLOUD_SHARE * sun + change.cooling + change.stirring + _SLOWEST * change.seconds
        self._mean_evidence = max(self._mean_evidence + shortfall - allowed, 0)
        # The lowest probe is judged against its own rise of late, since that is steadier than the sun.
        bottom_shortfall = _TREND_SHARE * max(self._bottom_trend, 0) * change.seconds - change.bottom
        allowed_at_bottom = change.cooling + _SLOWEST_AT_BOTTOM * change.seconds
        if len(self._weights) == 1:
            allowed_at_bottom += change.stirring
        self._bottom_evidence = max(self._bottom_evidence + bottom_shortfall - allowed_at_bottom, 0)
        if change.seconds <= _TREND_MEMORY:
            self._bottom_trend += (change.bottom - self._bottom_trend * change.seconds) / _TREND_MEMORY
        has_evidence = self._mean_evidence > 0 or self._bottom_evidence > 0
        # A draw that begins within a step shows too little in it to be evidence.
        self._unbooked = self._unbooked + shortfall if has_evidence else max(shortfall, 0)

        mean_shows_it = self._mean_evidence > _SMALLEST and self._mean_evidence > self._mean_noise.least_fall
        bottom_shows_it = (
            self._bottom_evidence > _SMALLEST_AT_BOTTOM and self._bottom_evidence > self._bottom_noise.least_fall
        )
        if mean_shows_it or bottom_shows_it:
            seen = max(self._unbooked, 0)
            self._mean_evidence = self._bottom_evidence = self._unbooked = 0
            return seen
        if sun > 0 and not has_evidence:
            self._pace -= math.expm1(-change.seconds / _PACE_MEMORY) * (change.mean / sun - self._pace)
            self._pace = min(max(self._pace, 0), 1)
        return 0.0

    def _settle(self, change: Change) -> float:
        self._settling -= change.expected
        shortfall = self.performance * change.expected - change.mean
        booked = min(max(shortfall, -self._may_take_back), self._may_add)
        self._may_add -= booked
        self._may_take_back += booked
        self._unbooked -= booked
        return booked
