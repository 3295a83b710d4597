"""By how much a tank's Q may be wrong, beyond its probes' tolerances.

Each doubt is half a 95 % interval, in kelvins of the whole tank.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from daq.collectors.tank.balance import Balance, Sums

_STEP_SHARE = 0.17
_ONE_PROBE_SHARE = 0.15
_ESTIMATE_SHARE = 0.3
_OVERESTIMATE_SHARE = 0.1
_SHORTFALL_MARGIN = 1.2
_SMALLEST_DRAW = 0.005  # of Q; less leaves it measured
_PROFILE_SHARE = 0.03
_UNSETTLED_SHARE = 0.5


class Doubts(NamedTuple):
    """The causes of doubt, which are taken as independent."""

    layering: float
    draws: float
    meters: float


def of(balance: Balance, backup_tolerance: float, is_lower_bound: bool) -> Doubts:
    """Of a lower bound, only what may have made it too high counts."""
    peak = balance.at_peak
    return Doubts(
        layering=math.hypot(
            _layering(balance.at_sunrise),
            _layering(peak),
            _UNSETTLED_SHARE * peak.unsettled,
            _PROFILE_SHARE * balance.solar.highest,
        ),
        draws=_OVERESTIMATE_SHARE * peak.estimated_draws if is_lower_bound else _draws(balance),
        meters=math.hypot(peak.drawn_doubt, backup_tolerance * peak.backup),
    )


def _draws(balance: Balance) -> float:
    """Where draws are seen, smaller ones go unseen. They may make up all that the tank falls short of the model."""
    peak = balance.at_peak
    if not has_draws(balance):
        return peak.seen_draws
    shortfall = max(balance.expected.highest - balance.solar.highest, 0)
    return math.hypot(_ESTIMATE_SHARE * peak.estimated_draws, _SHORTFALL_MARGIN * shortfall)


def has_draws(balance: Balance) -> bool:
    return balance.at_peak.seen_draws > _SMALLEST_DRAW * balance.solar.highest


def _layering(sums: Sums) -> float:
    if not sums.probes:
        return 0.0
    if len(sums.probes) == 1:
        return _ONE_PROBE_SHARE * max(sums.probes[0] - sums.cold, 0)
    steps = [warmer - colder for colder, warmer in pairwise(sorted(sums.probes))]
    return _STEP_SHARE * max(steps) / len(sums.probes)
