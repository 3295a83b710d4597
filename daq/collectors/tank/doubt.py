"""By how much a tank's Q may be wrong, beyond its probes' tolerances.

Each doubt is half a 95 % interval, in kelvins of the whole tank. The shares were chosen on a simulated heater.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from daq.collectors.tank.balance import Balance, Sums

_STEP_SHARE = 0.115  # of the largest step between two probes, over the number of steps
_ONE_PROBE_SHARE = 0.35  # of a lone probe's excess over the mains …
_ONE_PROBE_TOO_HIGH = 0.08  # … and the same for a lower bound
_PROFILE_SHARE = 0.03  # of Q, for the water above and below the probes
_ONE_PROBE_PROFILE_SHARE = 0.25
_UNSETTLED_SHARE = 0.5  # of what the probes show beyond the meters; what they lack counts whole
_ESTIMATE_SHARE = 0.3  # of the estimated draws …
_ESTIMATE_TOO_HIGH = 0.1  # … and the same for a lower bound
_SHORTFALL_MARGIN = 1.2
_SMALLEST_DRAW = 0.005  # of Q; less leaves it measured


class Doubts(NamedTuple):
    """The causes of doubt, which are taken as independent."""

    layering: float
    draws: float
    meters: float


def of(balance: Balance, backup_tolerance: float, is_lower_bound: bool) -> Doubts:
    """Weigh a day's balance. Of a lower bound, only what may have made it too high counts."""
    peak = balance.at_peak
    layering = math.hypot(
        _layering(balance.at_sunrise, is_lower_bound),
        _layering(peak, is_lower_bound),
        max(_UNSETTLED_SHARE * peak.unsettled, -peak.unsettled),
        (_PROFILE_SHARE if len(peak.probes) > 1 else _ONE_PROBE_PROFILE_SHARE) * balance.solar.highest,
    )
    return Doubts(
        layering=layering,
        draws=_ESTIMATE_TOO_HIGH * peak.estimated_draws if is_lower_bound else _draws(balance),
        meters=math.hypot(peak.drawn_doubt, backup_tolerance * peak.backup),
    )


def has_draws(balance: Balance) -> bool:
    return balance.at_peak.seen_draws > _SMALLEST_DRAW * balance.solar.highest


def _draws(balance: Balance) -> float:
    """Where draws are seen, smaller ones go unseen. They may make up all that the tank falls short of the model."""
    peak = balance.at_peak
    if not has_draws(balance):
        return peak.seen_draws
    shortfall = max(balance.expected.highest - balance.solar.highest, 0)
    return math.hypot(_ESTIMATE_SHARE * peak.estimated_draws, _SHORTFALL_MARGIN * shortfall)


def _layering(sums: Sums, is_lower_bound: bool) -> float:
    if not sums.probes:
        return 0.0
    if len(sums.probes) == 1:
        share = _ONE_PROBE_TOO_HIGH if is_lower_bound else _ONE_PROBE_SHARE
        return share * max(sums.probes[0] - sums.cold, 0)
    steps = [warmer - colder for colder, warmer in pairwise(sorted(sums.probes))]
    return _STEP_SHARE * max(steps) / len(steps)
