"""A dome that gathers dirt reads less from day to day, until it is cleaned."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints, ratio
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
    smallest_sure_loss: float  # a smaller one is only a note


class _Window(NamedTuple):
    days: int
    seasonal_loss: float  # what the seasons may add to a loss in that time


class _Comparison(NamedTuple):
    """A sensor beside one reference."""

    history: History
    sky: BaselineSky
    channel: Channel
    reference: Reference
    soiling_ratio: Floats  # by the step
    day_rows: list[Ints]
    series: ramps.DailySeries


_AGAINST_THE_SKY = _Rule(quantile=0.7, least_noise=0.015, smallest_loss=0.07, smallest_sure_loss=0.12)
_ACROSS_PLANES = _Rule(quantile=0.5, least_noise=0.005, smallest_loss=0.03, smallest_sure_loss=0.035)
_IN_ONE_PLANE = _Rule(quantile=0.5, least_noise=0.004, smallest_loss=0.025, smallest_sure_loss=0.03)
_WINDOWS = (_Window(days=60, seasonal_loss=0), _Window(days=240, seasonal_loss=0.05))
_STANDARD_ERRORS = 4
_LEAST_OF_A_DAY = 900  # s that can be compared, for a day to count
_FULL_WEIGHT = 2 * HOUR_S  # a day with less that can be compared counts for less
_LARGEST_LOSS = 0.5  # more is snow, a cover or a failure
_LEAST_OF_A_THIRD = 0.1  # of the loss, from each third of a fall to the next
_SHORTEST_DAYS = 12  # smoke and dust storms come faster

# A cleaning
_DAYS_AROUND = 3  # that can be compared, on each side of it
_SUDDEN_SHARE = 0.5  # of the loss, which must come back at once

# Against the clear sky, haze must be told from dirt. Dirt dims every sun alike, and haze dims a low one more.
_HIGH_SUN_ZENITH = 62
_NEAR_NOON_DEGREES = 12  # of zenith; such a sun counts as high in any season
_CLEAN_QUANTILE = 0.8  # of all days, which gives the level of the clean sensor
_DIM_RATIO = 0.9  # of that level; the end of a fall must be under it
_HIGH_SUN_AIR_MASS = 1.25  # over that of the highest sun, at most
_LOW_SUN_AIR_MASSES = (1.7, 3)
_LIKE_DIRT = 1.2  # the low sun's loss over the high sun's, at most
_LIKE_HAZE = 1.45  # at least

# Between two sensors, the sun's changing height moves the ratio in sunshine, but hardly under cloud.
_OVERCAST_INDEX = 0.45
_LIKE_IN_ALL_WEATHER = 0.5  # of the loss, which must show both in sunshine and under cloud

_DAYS_OF_A_LEVEL = 8  # that can be compared, at most
_LEAST_DAYS_OF_A_LEVEL = 2


def find_soiling(
    history: History, sky: BaselineSky, channel: Channel, reference: Reference, tilt_factor: Floats, result: Diagnosis
) -> None:
    """Report steady falls against a reference, unless that span is already reported.

    `tilt_factor` is what a lean of the sensor explains of each reading. Of the falls that the weather or the season
    may explain, the latest becomes a note.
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
    comparison = _Comparison(history, sky, channel, reference, soiling_ratio, day_rows, series)
    possible = []
    for ramp in _falls(series, reference):
        proof = _proof(comparison, ramp)
        finding = _finding(comparison, ramp, proof)
        if not proof:
            possible.append(finding)
        elif not _is_reported(finding, result):
            result.findings.append(finding)
    if possible := [finding for finding in possible if not _is_reported(finding, result)]:
        result.notes.append(_note(comparison, max(possible, key=lambda finding: finding.end)))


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
    has_dips = reference.is_clear_sky
    found = [
        ramp
        for window in _WINDOWS
        for ramp in ramps.find(series, window.days, rule.least_noise, has_dips)
        if ramp.fall >= rule.smallest_loss + window.seasonal_loss
    ]
    for last in range(ramps.LEAST_DAYS - 1, len(series.day) - 1):
        if _jump_after(series, last) >= _SUDDEN_SHARE * rule.smallest_sure_loss:
            ramp = ramps.ending_at(series, last, rule.least_noise, has_dips)
            if ramp and ramp.fall >= rule.smallest_loss:
                found.append(ramp)
    return sorted((ramp for ramp in found if ramp.certainty >= _STANDARD_ERRORS), key=lambda ramp: -ramp.certainty)


def _end_level(series: ramps.DailySeries, last: int) -> float:
    """Give the brightest of the last days up to a place. Haze lifts now and then, but dirt lets no day be bright."""
    return float(series.values[last + 1 - _DAYS_AROUND : last + 1].max())


def _jump_after(series: ramps.DailySeries, last: int) -> float:
    after = series.values[last + 1 : last + 1 + _DAYS_AROUND]
    return float(np.median(after)) - _end_level(series, last) if len(after) > 1 else 0


def _proof(comparison: _Comparison, ramp: ramps.Ramp) -> str:
    """Say what shows that a fall is not the weather's or the season's doing, if anything does."""
    series, reference = comparison.series, comparison.reference
    if not _rule_for(reference).smallest_sure_loss <= ramp.fall <= _LARGEST_LOSS:
        return ""
    if not reference.is_clear_sky and not _is_steady(series, ramp):
        return ""
    if reference.is_exact:
        is_in_one_weather = (_shares_by_weather(comparison, ramp) < _LIKE_IN_ALL_WEATHER).any()
        return "" if is_in_one_weather else "Weather dims both alike, so this is very likely."
    if series.day[ramp.last] - series.day[ramp.first] < _SHORTEST_DAYS:
        return ""
    if not reference.is_clear_sky:
        is_in_all_weather = (_shares_by_weather(comparison, ramp) >= _LIKE_IN_ALL_WEATHER).all()
        return "It shows in sunshine and under cloud, so this is likely." if is_in_all_weather else ""
    if _end_level(series, ramp.last) > _DIM_RATIO * np.quantile(series.values, _CLEAN_QUANTILE):
        return ""
    low_over_high = _low_over_high_sun(comparison, ramp)  # NaN if it is not known
    if _jump_after(series, ramp.last) >= _SUDDEN_SHARE * ramp.fall and not low_over_high >= _LIKE_HAZE:
        return "It came back at once, as after a cleaning, so this is likely."
    if low_over_high <= _LIKE_DIRT:
        return "A low sun lost no more than a high one, which is unlike haze, so this is likely."
    return ""


def _is_steady(series: ramps.DailySeries, ramp: ramps.Ramp) -> bool:
    """Tell whether each third of a fall is lower than the last. One step down may be the other sensor's cleaning."""
    thirds = [np.median(third) for third in np.array_split(series.values[ramp.first : ramp.last + 1], 3)]
    return bool((-np.diff(thirds) >= _LEAST_OF_A_THIRD * ramp.fall).all())


def _dirty_and_clean(comparison: _Comparison, ramp: ramps.Ramp) -> tuple[Bools, Bools]:
    """Choose the usable steps of the days at the end of a fall, and of those before it and after its recovery."""
    day = comparison.series.day
    count = min(max((ramp.last - ramp.first + 1) // 3, _DAYS_AROUND), _DAYS_OF_A_LEVEL)
    before = day[max(ramp.first + 1 - count, 0) :][:count]
    after = day[ramp.last + 1 :][:count]
    dirty, clean = (
        np.isin(comparison.history.day, chosen) & comparison.reference.usable
        for chosen in (day[: ramp.last + 1][-count:], np.concatenate([before, after]))
    )
    return dirty, clean


def _loss(comparison: _Comparison, dirty: Bools, clean: Bools) -> float:
    """Give the logarithm of the clean steps' ratio over the dirty ones', or NaN if there are too few."""
    levels = []
    for steps in (clean, dirty):
        if len(comparison.history.days(steps)) < _LEAST_DAYS_OF_A_LEVEL:
            return np.nan
        levels.append(np.quantile(comparison.soiling_ratio[steps], _rule_for(comparison.reference).quantile))
    return float(np.log(levels[0] / levels[1])) if min(levels) > 0 else np.nan


def _low_over_high_sun(comparison: _Comparison, ramp: ramps.Ramp) -> float:
    """Divide the loss under a low sun by that under a high one, at heights that both dirty and clean days have."""
    dirty, clean = _dirty_and_clean(comparison, ramp)
    zenith = comparison.sky.zenith
    highest = max(zenith[dirty].min(), zenith[clean].min())
    air_mass = ratio(np.full(len(zenith), np.cos(np.radians(highest))), np.cos(np.radians(zenith)))
    is_high = (zenith >= highest) & (air_mass < _HIGH_SUN_AIR_MASS)
    is_low = (air_mass > _LOW_SUN_AIR_MASSES[0]) & (air_mass < _LOW_SUN_AIR_MASSES[1])
    high, low = (_loss(comparison, dirty & band, clean & band) for band in (is_high, is_low))
    if high < _SUDDEN_SHARE * ramp.fall:  # the sun's height made the fall
        return np.inf
    return low / high


def _shares_by_weather(comparison: _Comparison, ramp: ramps.Ramp) -> Floats:
    """Give the share of a fall that shows under cloud, and in sunshine. It is NaN for weather that did not occur."""
    dirty, clean = _dirty_and_clean(comparison, ramp)
    is_overcast = comparison.sky.clear_sky_index(comparison.history, comparison.channel) < _OVERCAST_INDEX
    losses = [_loss(comparison, dirty & weather, clean & weather) for weather in (is_overcast, ~is_overcast)]
    return np.array([loss / ramp.fall for loss in losses])


def _is_reported(finding: Finding, result: Diagnosis) -> bool:
    return any(_overlap(finding, earlier) for earlier in result.findings)


def _overlap(one: Finding, other: Finding) -> bool:
    """Tell whether two findings are of the same fault, and share more than a day."""
    is_same_fault = one.kind == other.kind and one.subject == other.subject
    return is_same_fault and other.start < one.end - DAY_S and other.end > one.start + DAY_S


def _note(comparison: _Comparison, fall: Finding) -> str:
    reference = comparison.reference
    since, until = (comparison.history.station.calendar.day_of(time) for time in (fall.start, fall.end - 1))
    cause = "haze" if reference.is_clear_sky else "the season"
    second = "" if reference.is_exact else " A second pyranometer in its plane would also tell."
    return (
        f"From {since} to {until}, {fall.subject} fell by {fall.size:.0f} % against {reference.name}. "
        f"That may be dirt, or only {cause}. "
        f"To settle it, wipe the dome in steady sunshine and see whether the reading jumps.{second}"
    )


def _finding(comparison: _Comparison, ramp: ramps.Ramp, proof: str) -> Finding:
    history, name, day_rows = comparison.history, comparison.channel.name, comparison.day_rows
    first_row = day_rows[ramp.first][0]
    last_row = day_rows[ramp.last][-1]
    start, end = history.span_of(first_row, last_row)
    lost = f"{name} lost {100 * ramp.fall:.0f} % in {days(int(history.day[last_row] - history.day[first_row]))}"
    if ramp.recovers:
        clean_day = history.station.calendar.day_of(history.middle[day_rows[ramp.last + 1][0]])
        summary = f"{lost}, and had recovered by {clean_day}."
        advice = "Treat that span as too low, and clean the dome more often."
    else:
        summary = f"{lost}."
        advice = "Clean the dome. If that does not bring it back, recalibrate it."
    compared = ramp.last - ramp.first + 1
    evidence = f"It fell steadily against {comparison.reference.name}, over {compared} days that could be compared."
    return Finding(
        kind="soiling",
        subject=name,
        start=start,
        end=end,
        size=100 * ramp.fall,
        unit="%",
        summary=summary,
        evidence=f"{evidence} {proof}",
        advice=advice,
        is_over=ramp.recovers,
    )
