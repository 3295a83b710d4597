"""A dome that gathers dirt reads less from day to day, until it is cleaned."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S
from daq.diagnosis import ramps
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History
from daq.diagnosis.references import Reference
from daq.station.channels import Channel


class _Rule(NamedTuple):
    """How to judge against one kind of reference. The soiling ratio is the reading over the reference."""

    quantile: float  # of a day's ratios, that stands for the day
    least_noise: float  # from day to day
    smallest_loss: float
    caveat: str


class _Window(NamedTuple):
    days: int
    seasonal_loss: float  # what the seasons may add to a loss in that time


_AGAINST_THE_SKY = _Rule(
    quantile=0.7, least_noise=0.015, smallest_loss=0.07, caveat=" Weeks of growing haze look the same."
)
_ACROSS_PLANES = _Rule(
    quantile=0.5, least_noise=0.005, smallest_loss=0.03, caveat=" Between planes, the season may add to it."
)
_IN_ONE_PLANE = _Rule(quantile=0.5, least_noise=0.004, smallest_loss=0.025, caveat="")
_WINDOWS = (_Window(days=60, seasonal_loss=0), _Window(days=240, seasonal_loss=0.05))
_STANDARD_ERRORS = 4
_LEAST_OF_A_DAY = 900  # s that can be compared, for a day to count
_FULL_WEIGHT = 2 * HOUR_S  # a day with less that can be compared counts for less

# Against the clear sky, haze must be told from dirt. It dims a high sun least.
_HIGH_SUN_ZENITH = 62
_NEAR_NOON_DEGREES = 12  # of zenith; such a sun counts as high in any season
_FASTEST_DAILY_LOSS = 0.009  # haze comes faster
_LAST_DAYS = 4  # of a fall, which must be dim
_DIM_RATIO = 0.94  # all of them but one are under this
_VERY_DIM_RATIO = 0.9  # if all are under this, the loss may be larger by:
_SUDDEN_LOSS = 0.1


def find_soiling(
    history: History, sky: BaselineSky, channel: Channel, reference: Reference, tilt_factor: Floats, result: Diagnosis
) -> None:
    """Report steady falls against a reference, unless that span is already reported.

    `tilt_factor` is what a lean of the sensor explains of each reading.
    """
    name = channel.name
    day_rows = _comparable_days(history, sky, reference)
    if len(day_rows) < ramps.LEAST_DAYS:
        result.notes.append(
            f"{name} can be compared with {reference.name} on {days(len(day_rows))}, too few to find soiling."
        )
        return
    soiling_ratio = ratio(history.means[name], reference.total * tilt_factor)
    series = _daily_series(history, day_rows, soiling_ratio, reference)
    for ramp in _falls(series, reference):
        finding = _finding(history, name, reference, day_rows, ramp)
        if not any(_overlap(finding, earlier) for earlier in result.findings):
            result.findings.append(finding)


def _rule_for(reference: Reference) -> _Rule:
    if reference.is_clear_sky:
        return _AGAINST_THE_SKY
    return _IN_ONE_PLANE if reference.is_exact else _ACROSS_PLANES


def _comparable_days(history: History, sky: BaselineSky, reference: Reference) -> list[Ints]:
    """List the rows that can be compared, for each day that has enough of them."""
    half_day = history.steps_per_day // 2
    found = []
    for usable in history.days(reference.usable):
        rows = usable
        if reference.is_clear_sky:
            noon_zenith = np.min(sky.zenith[max(usable[0] - half_day, 0) : usable[0] + half_day])
            rows = usable[sky.zenith[usable] < max(noon_zenith + _NEAR_NOON_DEGREES, _HIGH_SUN_ZENITH)]
        if len(rows) * history.step >= _LEAST_OF_A_DAY:
            found.append(rows)
    return found


def _daily_series(
    history: History, day_rows: list[Ints], soiling_ratio: Floats, reference: Reference
) -> ramps.DailySeries:
    quantile = _rule_for(reference).quantile
    values = np.array([np.quantile(soiling_ratio[rows], quantile) for rows in day_rows])
    if not reference.is_clear_sky:  # two sensors' calibrations may differ
        values /= np.median(values)
    seconds = np.array([len(rows) * history.step for rows in day_rows])
    return ramps.DailySeries(
        day=np.array([history.day[rows[0]] for rows in day_rows], float),
        values=values,
        weights=np.minimum(seconds / _FULL_WEIGHT, 1) ** 0.5,
    )


def _falls(series: ramps.DailySeries, reference: Reference) -> list[ramps.Ramp]:
    """List the falls that are large and certain enough, the most certain first."""
    rule = _rule_for(reference)
    found = []
    for window in _WINDOWS:
        for ramp in ramps.find(series, window.days, rule.least_noise, has_dips=reference.is_clear_sky):
            if ramp.fall >= rule.smallest_loss + window.seasonal_loss and ramp.certainty >= _STANDARD_ERRORS:
                found.append(ramp)
    if reference.is_clear_sky:
        found = [ramp for ramp in found if _is_dirt(ramp, series)]
    return sorted(found, key=lambda ramp: -ramp.certainty)


def _is_dirt(ramp: ramps.Ramp, series: ramps.DailySeries) -> bool:
    """Tell dirt from haze, which comes faster and lifts now and then."""
    last_days = series.values[ramp.first : ramp.last + 1][-_LAST_DAYS:]
    second_brightest, brightest = np.sort(last_days)[-2:]
    largest_loss = _FASTEST_DAILY_LOSS * (series.day[ramp.last] - series.day[ramp.first])
    if brightest < _VERY_DIM_RATIO:
        largest_loss += _SUDDEN_LOSS
    return bool(ramp.fall <= largest_loss and second_brightest < _DIM_RATIO)


def _overlap(one: Finding, other: Finding) -> bool:
    """Tell whether two findings are of the same fault, and share more than a day."""
    is_same_fault = one.kind == other.kind and one.subject == other.subject
    return is_same_fault and other.start < one.end - DAY_S and other.end > one.start + DAY_S


def _finding(history: History, name: str, reference: Reference, day_rows: list[Ints], ramp: ramps.Ramp) -> Finding:
    first_row = day_rows[ramp.first][0]
    last_row = day_rows[ramp.last][-1]
    start, end = history.span_of(first_row, last_row)
    lost = f"{name} lost {100 * ramp.fall:.0f} % in {days(int(history.day[last_row] - history.day[first_row]))}"
    if ramp.recovers:
        clean_day = history.station.calendar.day_of(history.middle[day_rows[ramp.last + 1][0]])
        summary = f"{lost}, and had recovered by {clean_day}."
        advice = "That span reads low. Clean the dome more often."
    else:
        summary = f"{lost}."
        advice = "Clean the dome. If that does not bring it back, recalibrate it."
    evidence = (
        f"It fell steadily against {reference.name}, over {ramp.last - ramp.first + 1} days that could be compared."
    )
    return Finding(
        kind="soiling",
        subject=name,
        start=start,
        end=end,
        size=100 * ramp.fall,
        unit="%",
        summary=summary,
        evidence=evidence + _rule_for(reference).caveat,
        advice=advice,
        is_over=ramp.recovers,
    )
