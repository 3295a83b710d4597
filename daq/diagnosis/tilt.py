"""A pyranometer that is out of level reads more with the sun on the side to which it leans."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.diagnosis import trends
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History
from daq.diagnosis.references import Reference
from daq.station.channels import Channel

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_EAST = 0
_NORTH = 1

# A sunny day
_LEAST_DNI = 300  # W/m²
_LEAST_SUNNY_HOURS = 2
_LEAST_SPREAD_HOURS = 4  # from the first of them to the last

# One day's fit. A prior is the size that an unknown is expected to have.
_READING_NOISE = 0.008  # of the reference
_INDEPENDENT_READINGS = 12  # in a day, at most
_OUTLIER = 0.02  # a step that is so far off counts half
_ITERATIONS = 4
_PRIOR_LEAN_DEGREES = 10
_PRIOR_SENSITIVITY = 0.1
_PRIOR_BEAM_SENSITIVITY = 0.015
_PRIOR_HAZE = 0.03
_HAZE_EXPONENT = 0.7  # of the air mass
_HAZE_SCALE = 1.5

# A lean over several days, in degrees
_LEAST_DAYS = 3
_LEAST_NOISE = 0.4  # from day to day
_SMALLEST = 1.2
_BIAS_AGAINST_SENSORS = (0.35, 0.5)  # by which a level sensor may seem to lean east and north
_BIAS_AGAINST_THE_SKY = (0.38, 1.5)
_SIGMA_PER_MEDIAN_DEVIATION = 1.5
_STANDARD_ERRORS = 3
_STANDARD_ERRORS_OF_A_COMPONENT = 1.5  # against the sky, a smaller one is taken as zero


class _Lean(NamedTuple):
    degrees: Floats  # towards east and north
    errors: Floats  # their standard errors


def find_tilt(history: History, sky: BaselineSky, channel: Channel, reference: Reference, result: Diagnosis) -> Floats:
    """Report the spans in which a horizontal sensor leans. Returns the factor by which that changes each reading."""
    name = channel.name
    factor = np.ones(len(history.middle))
    sunny_days = [
        rows
        for rows in history.days(reference.usable & (reference.dni > _LEAST_DNI))
        if len(rows) >= _LEAST_SUNNY_HOURS * history.steps_per_hour
        and np.ptp(sky.hours_from_noon[rows]) > _LEAST_SPREAD_HOURS
    ]
    if len(sunny_days) < _LEAST_DAYS:
        result.notes.append(
            f"{name} had long sunshine on {days(len(sunny_days))}, too few to tell whether it is level."
        )
        return factor
    if not reference.is_exact:
        result.notes.append(
            f"With no like sensor beside {name}, a lean of under 5° to the north or south cannot be told from haze."
        )
    daily = [_lean_of_a_day(history.means[name], sky, reference, rows) for rows in sunny_days]
    for first, stop in pairwise(_changes(daily, reference)):
        lean = _combine(daily[first:stop], reference)
        if stop - first < _LEAST_DAYS or not _is_real(lean):
            continue
        east, north = _credible_components(lean, reference)
        start, end = history.span_of(sunny_days[first][0], sunny_days[stop - 1][-1])
        is_last = stop == len(daily)
        leaning = history.during(start, end, is_first=first == 0, is_last=is_last)
        factor[leaning] += _gain(sky, reference, east, north)[leaning]
        size = float(np.hypot(east, north))
        finding = Finding(
            kind="tilt",
            subject=name,
            start=start,
            end=end,
            size=size,
            unit="°",
            summary=f"{name} leans about {size:.1f}° to the {_compass_point(east, north)}.",
            evidence=_evidence(lean, stop - first, reference),
            advice="Level it by its bubble.",
            is_over=not is_last,
        )
        result.findings.append(finding)
    return factor


def _lean_of_a_day(values: Floats, sky: BaselineSky, reference: Reference, rows: Ints) -> _Lean:
    """Fit a lean to one day's readings, by robust least squares."""
    total = reference.total[rows]
    zenith = np.radians(sky.zenith[rows])
    azimuth = np.radians(sky.azimuth[rows])
    beam = reference.dni[rows] / total
    gain_per_degree = np.radians(beam * np.sin(zenith))  # of lean towards the sun
    # The sensitivity is unknown too, and so is either the beam sensor's or the day's haze.
    if reference.is_exact:
        nuisance = beam * np.cos(zenith)
        nuisance_prior = _PRIOR_BEAM_SENSITIVITY
    else:
        nuisance = np.cos(zenith) ** -_HAZE_EXPONENT / _HAZE_SCALE
        nuisance_prior = _PRIOR_HAZE
    design = np.column_stack(
        [gain_per_degree * np.sin(azimuth), gain_per_degree * np.cos(azimuth), np.ones(len(rows)), nuisance]
    )
    prior = np.diag(np.array([_PRIOR_LEAN_DEGREES, _PRIOR_LEAN_DEGREES, _PRIOR_SENSITIVITY, nuisance_prior]) ** -2)
    target = values[rows] / total - 1
    full_weight = min(_INDEPENDENT_READINGS / len(rows), 1) / _READING_NOISE**2
    weights = np.full(len(rows), full_weight)
    for _ in range(_ITERATIONS):
        covariance = np.linalg.inv(design.T @ (design * weights[:, None]) + prior)
        solution = covariance @ design.T @ (weights * target)
        weights = full_weight / (1 + ((target - design @ solution) / _OUTLIER) ** 2)
    return _Lean(degrees=solution[[_EAST, _NORTH]], errors=np.sqrt(np.diag(covariance)[[_EAST, _NORTH]]))


def _changes(daily: list[_Lean], reference: Reference) -> list[int]:
    """List the days on which the lean changes, from 0 to their number. Against the sky, only east and west count."""
    axes = (_EAST, _NORTH) if reference.is_exact else (_EAST,)
    cuts = {len(daily)}
    for axis in axes:
        degrees = np.array([lean.degrees[axis] for lean in daily])
        noise = trends.scatter(degrees, _LEAST_NOISE)
        cuts |= {stretch.start for stretch in trends.levels(degrees, noise, shortest=_LEAST_DAYS)}
    return sorted(cuts)


def _combine(daily: list[_Lean], reference: Reference) -> _Lean:
    """Make one lean of several days'."""
    degrees = np.array([lean.degrees for lean in daily])
    errors = np.array([lean.errors for lean in daily])
    median = np.array([_weighted_median(degrees[:, axis], errors[:, axis] ** -2) for axis in (_EAST, _NORTH)])
    usual_error = np.median(errors, axis=0)
    noise = np.maximum(_SIGMA_PER_MEDIAN_DEVIATION * np.median(np.abs(degrees - median), axis=0), usual_error)
    bias = _BIAS_AGAINST_SENSORS if reference.is_exact else np.maximum(_BIAS_AGAINST_THE_SKY, usual_error)
    random_errors = [trends.error_of_median(noise[axis], len(daily)) for axis in (_EAST, _NORTH)]
    return _Lean(degrees=median, errors=np.hypot(random_errors, bias))


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    share_below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return float(np.interp(0.5, share_below, values[order]))


def _is_real(lean: _Lean) -> bool:
    is_large = np.linalg.norm(lean.degrees) >= _SMALLEST
    is_certain = np.linalg.norm(lean.degrees / lean.errors) >= _STANDARD_ERRORS
    return bool(is_large and is_certain)


def _credible_components(lean: _Lean, reference: Reference) -> Floats:
    if reference.is_exact:
        return lean.degrees
    return np.where(np.abs(lean.degrees) > _STANDARD_ERRORS_OF_A_COMPONENT * lean.errors, lean.degrees, 0)


def _gain(sky: BaselineSky, reference: Reference, east: float, north: float) -> Floats:
    """Compute the share by which a lean raises each reading."""
    towards_sun = east * np.sin(np.radians(sky.azimuth)) + north * np.cos(np.radians(sky.azimuth))
    extra_beam = reference.dni * np.sin(np.radians(sky.zenith)) * np.radians(towards_sun)
    return np.nan_to_num(ratio(extra_beam, reference.total))


def _compass_point(east: float, north: float) -> str:
    turns = float(np.degrees(np.arctan2(east, north))) / 360
    return _COMPASS[round(turns * len(_COMPASS)) % len(_COMPASS)]


def _evidence(lean: _Lean, day_count: int, reference: Reference) -> str:
    east, north = lean.degrees
    east_interval, north_interval = 2 * lean.errors
    if reference.is_clear_sky:
        other_cause = "Haze at the same hours each day"
    else:
        other_cause = "The other sensor leaning the other way"
    return (
        f"On {day_count} sunny days it read more with the sun on that side, against {reference.name}: "
        f"{east:+.1f}° ±{east_interval:.1f} east and {north:+.1f}° ±{north_interval:.1f} north. "
        f"{other_cause} looks the same."
    )
