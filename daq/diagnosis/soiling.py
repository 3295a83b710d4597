"""A dome that gathers dirt reads less from day to day, until it is cleaned."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import Heavens, History
from daq.diagnosis.references import Reference
from daq.station.channels import Channel


class _Rule(NamedTuple):
    noise: float  # of one day, at least
    smallest: float  # loss


_AGAINST_THE_SKY = _Rule(0.015, 0.07)
_ACROSS_PLANES = _Rule(0.005, 0.03)
_BESIDE_ITS_LIKE = _Rule(0.004, 0.025)
_WINDOWS = ((60, 0), (240, 0.05))  # days, and what the seasons may add to a loss in that time
_FASTEST = 0.009  # a day, against the sky; haze comes faster
_CERTAINTY = 4


def _comparable_days(history: History, heavens: Heavens, reference: Reference) -> Iterator[Ints]:
    half_day = 43200 // history.step
    for rows in history.days(reference.usable):
        noon = np.min(heavens.zenith[max(rows[0] - half_day, 0) : rows[0] + half_day])
        high = rows if reference.name else rows[heavens.zenith[rows] < max(noon + 12, 62)]  # haze dims a high sun least
        if len(high) * history.step >= 900:
            yield high


def find_soiling(
    history: History, heavens: Heavens, channel: Channel, reference: Reference, factor: Floats, result: Diagnosis
) -> None:
    """`factor` is what a lean explains. A span that is already reported is left out."""
    name = channel.name
    each_day = list(_comparable_days(history, heavens, reference))
    against = reference.name or "the clear sky"
    if len(each_day) < 6:
        result.notes.append(f"{name} can be compared with {against} on {days(len(each_day))}, too few to find soiling.")
        return
    share = ratio(history.means[name], reference.total * factor)
    day = np.array([history.day[rows[0]] for rows in each_day], float)
    level = np.array([np.quantile(share[rows], 0.5 if reference.name else 0.7) for rows in each_day])
    level /= np.median(level) if reference.name else 1
    weights = np.minimum([len(rows) * history.step / 7200 for rows in each_day], 1) ** 0.5
    rule = _BESIDE_ITS_LIKE if reference.is_exact else _ACROSS_PLANES if reference.name else _AGAINST_THE_SKY
    found = [
        ramp
        for window, seasons in _WINDOWS
        for ramp in trends.ramps(day, level, weights, window, rule.noise, dips=not reference.name)
        if ramp.fall >= rule.smallest + seasons
        and ramp.certainty >= _CERTAINTY
        and (reference.name or _is_no_haze(ramp, day, level))
    ]
    for ramp in sorted(found, key=lambda ramp: -ramp.certainty):
        start, end = history.span_of(each_day[ramp.first][0], each_day[ramp.last][-1])
        if any(
            (old.kind, old.subject) == ("soiling", name) and old.start < end - 86400 and old.end > start + 86400
            for old in result.findings
        ):
            continue
        summary = f"{name} lost {100 * ramp.fall:.0f} % in {days(int(day[ramp.last] - day[ramp.first]))}"
        advice = "Clean the dome. If that does not bring it back, recalibrate it."
        if ramp.recovers:
            back = history.station.calendar.day_of(history.middle[each_day[ramp.last + 1][0]])
            summary = f"{summary}, and had recovered by {back}"
            advice = "That span reads low. Clean the dome more often."
        evidence = f"It fell steadily against {against}, over {ramp.last - ramp.first + 1} days that could be compared."
        if not reference.is_exact:
            evidence += (
                " Between planes, the season may add to it."
                if reference.name
                else " Weeks of growing haze look the same."
            )
        result.findings.append(
            Finding("soiling", name, start, end, 100 * ramp.fall, "%", f"{summary}.", evidence, advice, ramp.recovers)
        )


def _is_no_haze(ramp: trends.Ramp, day: Floats, level: Floats) -> bool:
    """Haze lifts now and then, and dirt does not: even the best of its last days is dark."""
    last = level[max(ramp.first, ramp.last - 3) : ramp.last + 1]
    return bool(
        ramp.fall <= _FASTEST * (day[ramp.last] - day[ramp.first]) + 0.1 * (last.max() < 0.9)
        and np.sort(last)[-2] < 0.94
    )
