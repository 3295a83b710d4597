"""Finds a probe that leaves its course at a jump, and comes back to it at another. No water does that."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from daq.collectors.tank.steps import Step
from daq.common.constants import HOUR_S, MINUTE_S

_JUMP = 2.0  # K from one step to the next …
_JUMP_PER_SECOND = 0.25 / MINUTE_S  # … and this much more, since the sun goes on
_MOST_JUMPS = 2  # each way, as a jump may straddle two records; a draw takes more
_MISMATCH = 0.25  # of the depth, by which the way back may differ from the way out
_BRIEF_S, _BRIEF_STEPS = 5 * MINUTE_S, 2  # any probe may dip or spike for the longer of these
_LONGEST_S = 4 * HOUR_S
_OTHERS_FALL = 0.3  # K; if other probes fall as much with it, water has moved


class Dip(NamedTuple):
    """The readings of one probe that are stamped in (after, until], which were off its course."""

    probe: int
    after: int
    until: int


@dataclass
class _Excursion:
    may_last: bool  # it is a fall that water could not undo as quickly
    jumps: list[int] = field(default_factory=list)  # the places of their steps


class DipFinder:
    """Watches the probes of a day's steps, and puts a probe back on its course once it has returned."""

    def __init__(self) -> None:
        self._excursions: dict[int, _Excursion] = {}

    def mend(self, steps: list[Step]) -> list[Dip]:
        """Look at the newest of `steps`. If it ends a dip, correct the steps of that dip in place."""
        if len(steps) < 2:
            return []
        before, step = steps[-2], steps[-1]
        least_jump = _JUMP + _JUMP_PER_SECOND * (step.middle - before.middle)
        found = []
        for probe, (old, new) in enumerate(zip(before.probes, step.probes, strict=True)):
            if abs(new - old) > least_jump and (dip := self._take_jump(steps, probe)):
                found.append(dip)
        return found

    def _take_jump(self, steps: list[Step], probe: int) -> Dip | None:
        newest = len(steps) - 1
        excursion = self._excursions.get(probe)
        if not excursion or not _may_go_on(excursion, steps):
            excursion = self._excursions[probe] = _Excursion(_is_lone_fall(steps[-2], steps[-1], probe))
        excursion.jumps.append(newest)

        sizes = [_change(steps, place, probe) for place in excursion.jumps]
        falls = [size for size in sizes if size < 0]
        rises = [size for size in sizes if size > 0]
        if max(len(falls), len(rises)) > _MOST_JUMPS or abs(sum(sizes)) > _MISMATCH * max(-sum(falls), sum(rises)):
            return None
        del self._excursions[probe]
        _smooth_out(steps, probe, excursion.jumps, to=sum(sizes) / len(sizes))
        return Dip(probe, after=steps[excursion.jumps[0] - 1].end, until=steps[newest - 1].end)


def _change(steps: list[Step], place: int, probe: int) -> float:
    return steps[place].probes[probe] - steps[place - 1].probes[probe]


def _may_go_on(excursion: _Excursion, steps: list[Step]) -> bool:
    first = excursion.jumps[0]
    seconds = steps[-1].end - steps[first].end
    if excursion.may_last:
        return seconds <= _LONGEST_S
    return seconds <= _BRIEF_S or len(steps) - 1 - first <= _BRIEF_STEPS


def _is_lone_fall(before: Step, step: Step, probe: int) -> bool:
    """Tell whether the probe fell and no other did. The lowest of several does that at a draw, so it never counts."""
    if step.probes[probe] > before.probes[probe]:
        return False
    others = [other for other in range(len(step.probes)) if other != probe]
    if others and before.probes[probe] == before.bottom:
        return False
    return all(before.probes[other] - step.probes[other] < _OTHERS_FALL for other in others)


def _smooth_out(steps: list[Step], probe: int, jumps: list[int], to: float) -> None:
    """Make each of the probe's jumps a change of `to`, and keep its other changes."""
    corrections = {place: to - _change(steps, place, probe) for place in jumps}
    shift = 0.0
    for place in range(jumps[0], jumps[-1]):
        shift += corrections.get(place, 0)
        probes = list(steps[place].probes)
        probes[probe] += shift
        steps[place] = replace(steps[place], probes=tuple(probes))
