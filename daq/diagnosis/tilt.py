"""A pyranometer that is out of level reads more with the sun on the side to which it leans."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import HOUR_S, MINUTE_S
from daq.diagnosis import clock, trends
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
_LEAST_NOISE = 0.4  # from day to day
_LEVEL = 1.2  # a smaller lean is never reported
_SMALLEST_CHANGE = 1.5  # from the other days; a site's own bias is in both
_LARGEST = 15  # more is seen at a glance, so another cause is likelier
_SIGMA_PER_MEDIAN_DEVIATION = 1.5
_STANDARD_ERRORS = 3
_USUAL_DAYS = 0.75  # the share of sunny days on which a lean must show, by at least:
_USUAL_SIZE = 0.4  # of its size

# A wrong clock looks like a lean to the east or west.
_DEGREES_PER_MINUTE = 0.3  # at the equator: the earth's turn, and a little for the diffuse light
_DOUBT_MINUTES = 1
_LEFT_BY_THE_CLOCK = 0.8  # degrees that no error of the clock explains

# Haze and a sensor's cosine error look like a lean to the north or south, but its side changes with the season.
_ALL_SEASONS_DAYS = 270
_SEASONS = 4
_NORTH_BESIDE_EAST = 0.7  # of a sure lean to the east, from which a like sensor may add a part to the north


class _Rule(NamedTuple):
    """How to judge against one kind of reference. Pairs are degrees towards east and north."""

    least_days: int
    smallest: tuple[float, float]
    bias: tuple[float, float]  # by which a level sensor may seem to lean


_AGAINST_SENSORS = _Rule(least_days=3, smallest=(1.5, 2), bias=(0.35, 0.5))
_AGAINST_THE_SKY = _Rule(least_days=6, smallest=(2.2, 3), bias=(0.38, 1.5))


class _Lean(NamedTuple):
    degrees: Floats  # towards east and north
    errors: Floats  # their standard errors


class _Day(NamedTuple):
    rows: Ints  # the sunny ones
    lean: _Lean


class _Spell(NamedTuple):
    """Sunny days with one lean."""

    first: int
    stop: int
    east: float
    north: float


def find_tilt(history: History, sky: BaselineSky, channel: Channel, reference: Reference, result: Diagnosis) -> Floats:
    """Report the spans in which a horizontal sensor leans. Returns the factor by which that changes each reading."""
    name = channel.name
    factor = np.ones(len(history.middle))
    sunny = [
        _Day(rows, _lean_of_a_day(history.means[name], sky, reference, rows))
        for rows in history.days(reference.usable & (reference.dni > _LEAST_DNI))
        if len(rows) >= _LEAST_SUNNY_HOURS * history.steps_per_hour
        and np.ptp(sky.hours_from_noon[rows]) > _LEAST_SPREAD_HOURS
    ]
    if len(sunny) < _rule_for(reference).least_days:
        result.notes.append(f"{name} had long sunshine on {days(len(sunny))}, too few to tell whether it is level.")
        return factor
    north = _north_in_all_seasons(history, sunny, reference)
    if not north:
        result.notes.append(_north_note(name, sunny, reference))
    spells = _sideways_spells(history, sky, channel, sunny, reference, result)
    if north:
        spells = [spell._replace(north=north) for spell in spells or [_Spell(0, len(sunny), 0, north)]]
    for spell in spells:
        finding = _finding(history, name, sunny, spell, reference)
        leaning = history.during(finding.start, finding.end, is_first=spell.first == 0, is_last=not finding.is_over)
        factor[leaning] += _gain(sky, reference, spell.east, spell.north)[leaning]
        result.findings.append(finding)
    return factor


def _rule_for(reference: Reference) -> _Rule:
    return _AGAINST_SENSORS if reference.is_exact else _AGAINST_THE_SKY


def _sideways_spells(
    history: History, sky: BaselineSky, channel: Channel, sunny: list[_Day], reference: Reference, result: Diagnosis
) -> list[_Spell]:
    """List the spells with a lean to the east or west. One that may have another cause becomes a note."""
    spells = []
    for first, stop in _steady_stretches(sunny, reference):
        stretch = sunny[first:stop]
        lean = _combine(stretch, reference)
        east, north = lean.degrees
        level_days = _level_days(sunny[:first] + sunny[stop:], east, reference)
        is_large = level_days or abs(east) >= _rule_for(reference).smallest[_EAST]
        if not is_large or not _leans_sideways(stretch, lean):
            continue
        if doubt := _other_cause(history, sky, channel, (stretch, level_days), east, reference):
            since, until = (history.station.calendar.day_of(history.middle[stretch[i].rows[0]]) for i in (0, -1))
            result.notes.append(
                f"From {since} to {until}, {channel.name} read more in the {'morning' if east > 0 else 'afternoon'}, "
                f"as if it leaned {abs(east):.1f}°. {doubt} To settle it, look at its bubble and at the logger's clock."
            )
            continue
        shows_north = reference.is_exact and abs(north) >= max(_NORTH_BESIDE_EAST * abs(east), lean.errors[_NORTH])
        spells.append(_Spell(first, stop, east, north if shows_north and abs(north) <= _LARGEST else 0))
    return spells


def _steady_stretches(sunny: list[_Day], reference: Reference) -> list[tuple[int, int]]:
    """Cut the days where the lean to the east changes. Neighbours that lean the same way are one fault."""
    rule = _rule_for(reference)
    east = np.array([day.lean.degrees[_EAST] for day in sunny])
    starts = []
    last_side = None
    for stretch in trends.levels(east, trends.scatter(east, _LEAST_NOISE), shortest=rule.least_days):
        level = np.median(east[stretch])
        side = np.sign(level) if abs(level) >= _LEVEL else 0
        if side != last_side:
            starts.append(stretch.start)
        last_side = side
    return list(pairwise([*starts, len(sunny)]))


def _level_days(others: list[_Day], east: float, reference: Reference) -> list[_Day]:
    """Give the other sunny days if a lean is a clear change from them, or else none."""
    if len(others) < _rule_for(reference).least_days:
        return []
    usual = _combine(others, reference).degrees[_EAST]
    return others if abs(usual) < abs(east) and abs(east - usual) >= _SMALLEST_CHANGE else []


def _leans_sideways(stretch: list[_Day], lean: _Lean) -> bool:
    """Tell whether a lean is certain, and there on most days. Weather comes and goes."""
    east = lean.degrees[_EAST]
    if abs(east) < max(_LEVEL, _STANDARD_ERRORS * lean.errors[_EAST]):
        return False
    return bool(np.mean([day.lean.degrees[_EAST] / east > _USUAL_SIZE for day in stretch]) >= _USUAL_DAYS)


def _other_cause(
    history: History,
    sky: BaselineSky,
    channel: Channel,
    leaning_and_level: tuple[list[_Day], list[_Day]],
    east: float,
    reference: Reference,
) -> str:
    """Say what else may explain a lean to the east, if anything does."""
    if abs(east) > _LARGEST:
        return "That is too much to believe: its plane or the site may be wrong in the station file."
    if reference.name in history.station.channels:  # two pyranometers share the clock
        return ""
    diffuse = history.station.first("dhi") if reference.is_exact else None  # no lean moves its twilight
    leaning, level = leaning_and_level
    ahead = _still_ahead(history, sky, diffuse or channel, leaning)
    if np.isnan(ahead):
        return "A wrong clock looks the same, and there is no dawn or dusk to check it by."
    per_minute = _DEGREES_PER_MINUTE * np.cos(np.radians(history.station.site.latitude))
    left = east + per_minute * ahead
    if level:  # the horizon moves twilight on those days too
        usually_ahead = np.nan_to_num(_still_ahead(history, sky, diffuse or channel, level))
        left -= _combine(level, reference).degrees[_EAST] + per_minute * usually_ahead
    is_left = np.sign(east) * left >= _LEFT_BY_THE_CLOCK + per_minute * _DOUBT_MINUTES
    return "" if is_left else "A clock that is some minutes off looks the same."


def _still_ahead(history: History, sky: BaselineSky, channel: Channel, sunny: list[_Day]) -> float:
    """Give the minutes by which twilight is late on some days, beyond a known error of the clock. It may be NaN."""
    noon_rows, minutes = clock.middays(history, channel)
    inside = np.isin(history.day[noon_rows], [history.day[day.rows[0]] for day in sunny])
    if not inside.any():
        return np.nan
    rows = noon_rows[inside]
    corrected_hours = history.hours_from_noon(history.middle[rows]) - sky.hours_from_noon[rows]
    return float(np.median(minutes[inside] - corrected_hours * HOUR_S / MINUTE_S))


def _north_in_all_seasons(history: History, sunny: list[_Day], reference: Reference) -> float:
    """Give the lean to the north if every season shows it, or else 0."""
    rule = _rule_for(reference)
    number = np.array([history.day[day.rows[0]] for day in sunny])
    cuts = np.searchsorted(number, np.linspace(number[0], number[-1], _SEASONS + 1)[1:-1])
    seasons = [sunny[first:stop] for first, stop in pairwise([0, *cuts, len(sunny)])]
    if np.ptp(number) < _ALL_SEASONS_DAYS or min(map(len, seasons)) < rule.least_days:
        return 0
    by_season = np.array([_combine(season, reference).degrees[_NORTH] for season in seasons])
    north = float(np.median(by_season))
    persists = (np.sign(north) * by_season >= rule.smallest[_NORTH]).all()
    return north if persists and abs(north) <= _LARGEST else 0


def _north_note(name: str, sunny: list[_Day], reference: Reference) -> str:
    lean = _combine(sunny, reference)
    north = lean.degrees[_NORTH]
    if reference.is_exact and abs(north) >= max(
        _AGAINST_SENSORS.smallest[_NORTH], _STANDARD_ERRORS * lean.errors[_NORTH]
    ):
        return (
            f"{name} may lean {abs(north):.1f}° to the {_compass_point(0, north)}, against {reference.name}. "
            "In one season, sound sensors can differ like that. To settle it, look at its bubble."
        )
    return f"A lean of {name} to the north or south is found only if all seasons show it. Its bubble shows it at once."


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


def _combine(daily: list[_Day], reference: Reference) -> _Lean:
    """Make one lean of several days'."""
    degrees = np.array([day.lean.degrees for day in daily])
    errors = np.array([day.lean.errors for day in daily])
    median = np.array([_weighted_median(degrees[:, axis], 1 / errors[:, axis]) for axis in (_EAST, _NORTH)])
    usual_error = np.median(errors, axis=0)
    noise = np.maximum(_SIGMA_PER_MEDIAN_DEVIATION * np.median(np.abs(degrees - median), axis=0), usual_error)
    random_errors = [trends.error_of_median(noise[axis], len(daily)) for axis in (_EAST, _NORTH)]
    return _Lean(degrees=median, errors=np.hypot(random_errors, _rule_for(reference).bias))


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    share_below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return float(np.interp(0.5, share_below, values[order]))


def _gain(sky: BaselineSky, reference: Reference, east: float, north: float) -> Floats:
    """Compute the share by which a lean raises each reading."""
    towards_sun = east * np.sin(np.radians(sky.azimuth)) + north * np.cos(np.radians(sky.azimuth))
    extra_beam = reference.dni * np.sin(np.radians(sky.zenith)) * np.radians(towards_sun)
    return np.nan_to_num(ratio(extra_beam, reference.total))


def _compass_point(east: float, north: float) -> str:
    turns = float(np.degrees(np.arctan2(east, north))) / 360
    return _COMPASS[round(turns * len(_COMPASS)) % len(_COMPASS)]


def _finding(history: History, name: str, sunny: list[_Day], spell: _Spell, reference: Reference) -> Finding:
    start, end = history.span_of(sunny[spell.first].rows[0], sunny[spell.stop - 1].rows[-1])
    size = float(np.hypot(spell.east, spell.north))
    errors = _combine(sunny[spell.first : spell.stop], reference).errors
    interval = 2 * errors[_NORTH if spell.north else _EAST]
    if reference.is_clear_sky:
        certainty = "This is likely, though haze at the same hours of each day looks the same."
    else:
        certainty = "This is very likely, unless the fault is in what it was compared with."
    return Finding(
        kind="tilt",
        subject=name,
        start=start,
        end=end,
        size=size,
        unit="°",
        summary=f"{name} leans about {size:.1f}° to the {_compass_point(spell.east, spell.north)}.",
        evidence=(
            f"On {spell.stop - spell.first} sunny days it read more with the sun on that side, against "
            f"{reference.name}. The angle is good to about {interval:.1f}°. {certainty}"
        ),
        advice="Look at its bubble, and level it.",
        is_over=spell.stop < len(sunny),
    )
