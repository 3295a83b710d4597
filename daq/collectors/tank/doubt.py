"""By how much a tank's Q may be wrong, beyond its probes' tolerances.

Each doubt is half a 95 % interval, in kelvins of the whole tank.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from daq.collectors.tank.balance import Balance, Sums

_STEP_SHARE = 0.2
_ONE_PROBE_SHARE = 0.4
_SEEN_SHARE = 0.6
_UNSETTLED_SHARE = 0.5


class Doubts(NamedTuple):
    """The causes of doubt, which are taken as independent."""

    layering: float
    draws: float
    meters: float


def of(balance: Balance, backup_tolerance: float) -> Doubts:
    peak = balance.at_peak
    return Doubts(
        layering=math.hypot(_layering(balance.at_sunrise), _layering(peak), _UNSETTLED_SHARE * peak.unsettled),
        draws=_SEEN_SHARE * max(peak.seen_draws, peak.estimated_draws),
        meters=math.hypot(peak.drawn_doubt, backup_tolerance * peak.backup),
    )


def _layering(sums: Sums) -> float:
    if not sums.probes:
        return 0.0
    if len(sums.probes) == 1:
        return _ONE_PROBE_SHARE * max(sums.probes[0] - sums.cold, 0)
    steps = [warmer - colder for colder, warmer in pairwise(sorted(sums.probes))]
    return _STEP_SHARE * max(steps) / len(sums.probes)
