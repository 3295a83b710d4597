"""Sensors that have failed outright."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import DAY_S, HOUR_S
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES
from daq.diagnosis import trends
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import WATCHED_FLAGS, History
from daq.models import limits, sun
from daq.station.channels import Channel

_DESCRIPTIONS = {
    Flag.IMPOSSIBLE: "impossible values",
    Flag.OPEN_INPUT: "an open circuit",
    Flag.SHORTED: "a short circuit",
    Flag.OVERLOAD: "an overload",
    Flag.DEVICE_FAULT: "a fault that its device reports",
    Flag.NO_VALUE: "no value while other sensors had one",
    Flag.BROKEN_CIRCUIT: "the believable value of a broken circuit",
    Flag.STUCK: "a value that did not move",
    Flag.WRONG_UNIT: "a signal in the wrong unit",
}
_DARKNESS = "darkness in daylight"

_WEAK_FLAGS = (Flag.NO_VALUE, Flag.STUCK)  # a sound sensor has these at times, so they must last longer
_SOME_OF_AN_HOUR = 0.25
_MOST_OF_AN_HOUR = 0.9
_LEAST_HOURS = 2
_LEAST_HOURS_IF_WEAK = 6
_LONGEST_GAP_IN_A_SPELL_HOURS = 20
_LONGEST_GAP_IN_A_FINDING_HOURS = 240
_INTERMITTENT = 0.25  # a failure that shows in a smaller share of its span

_TOGETHER_HOURS = 3  # like failures have one cause if they begin or end so close to each other …
_LEAST_OVERLAP = 0.5  # … and share so much of their span
_MOST_DAYS = 1 / 3  # of a span; with impossible sunshine on more, clouds only hid the fault on the others
_CLOCK_DOUBT_S = 7 * DAY_S  # a clock may have been wrong for so long before and after it was seen to be
_LEAST_LIGHT = 30  # W/m²; a wrong clock makes no lower reading impossible

_DAYLIGHT = 100  # W/m² under a clear sky
_LEAST_DAYLIGHT_HOURS = 3
_BRIGHT_QUANTILE = 0.9
_DARK_INDEX = 0.012  # of the clear sky's irradiance; the heaviest overcast lets through more


class _Symptom(NamedTuple):
    description: str
    shows: Bools  # by the hour
    least_hours: int  # in one spell, for it to be a failure


class _Failure(NamedTuple):
    name: str  # of the channel
    hours: Ints
    symptoms: dict[str, int]  # for how many hours each was seen


def find_failures(history: History, sky: BaselineSky, clock_ahead: Floats, result: Diagnosis) -> dict[str, Bools]:
    """Report the channels' failures. Returns the steps in which each has failed."""
    failed = {}
    causes: list[list[_Failure]] = []
    working = np.count_nonzero([share > _MOST_OF_AN_HOUR for share in history.coverage.values()], axis=0)
    for name, channel in history.station.channels.items():
        others_work = working > (history.coverage[name] > _MOST_OF_AN_HOUR)
        failures, failed[name] = _failures_of(history, sky, channel, clock_ahead, others_work)
        for failure in failures:
            if cause := next((cause for cause in causes if _have_one_cause(cause[0], failure)), None):
                cause.append(failure)
            else:
                causes.append([failure])
    result.findings += [_finding(history, cause) for cause in causes]
    return failed


def _failures_of(
    history: History, sky: BaselineSky, channel: Channel, clock_ahead: Floats, others_work: Bools
) -> tuple[list[_Failure], Bools]:
    """List a channel's failures, and tell which steps they spoil. `others_work` is by the hour."""
    flags = [flag for flag in WATCHED_FLAGS if (channel.name, flag) in history.flagged]
    symptoms = [_flag_symptom(history, channel, flag, clock_ahead, others_work) for flag in flags]
    symptoms.append(_Symptom(_DARKNESS, _dark_hours(history, sky, channel), _LEAST_HOURS))
    suspect_hours = np.flatnonzero(np.any([symptom.shows for symptom in symptoms], axis=0))
    failed_steps = np.zeros(len(history.middle), bool)
    failed_hours = np.zeros(len(history.hour_edges) - 1, bool)
    for spell in trends.runs(suspect_hours, _LONGEST_GAP_IN_A_SPELL_HOURS):
        if any(symptom.shows[spell].sum() >= symptom.least_hours for symptom in symptoms):
            failed_hours[spell] = True
            failed_steps[spell[0] * history.steps_per_hour : (spell[-1] + 1) * history.steps_per_hour] = True
    failures = []
    for hours in trends.runs(np.flatnonzero(failed_hours), _LONGEST_GAP_IN_A_FINDING_HOURS):
        seen = {symptom.description: int(symptom.shows[hours].sum()) for symptom in symptoms}
        failures.append(_Failure(channel.name, hours, {symptom: count for symptom, count in seen.items() if count}))
        if channel.quantity in IRRADIANCES and seen.get(_DESCRIPTIONS[Flag.IMPOSSIBLE]):
            rows = hours * history.steps_per_hour
            first_day, last_day = history.day[rows[[0, -1]]]
            failed_days = np.unique(history.day[rows[sky.zenith[rows] < 90]])
            if len(failed_days) > max(_MOST_DAYS * (last_day - first_day + 1), 1):
                failed_steps |= (history.day >= first_day) & (history.day <= last_day)
    return failures, failed_steps


def _have_one_cause(one: _Failure, other: _Failure) -> bool:
    starts, ends = sorted([one.hours[0], other.hours[0]]), sorted([one.hours[-1], other.hours[-1]])
    is_together = min(starts[1] - starts[0], ends[1] - ends[0]) <= _TOGETHER_HOURS
    overlap = (ends[0] - starts[1] + 1) / (ends[1] - starts[0] + 1)
    return bool(is_together and overlap > _LEAST_OVERLAP and one.symptoms.keys() == other.symptoms.keys())


def _flag_symptom(history: History, channel: Channel, flag: Flag, clock_ahead: Floats, others_work: Bools) -> _Symptom:
    is_weak = flag in _WEAK_FLAGS
    is_irradiance = channel.quantity in IRRADIANCES
    shows = history.flagged[channel.name, flag] > (_MOST_OF_AN_HOUR if is_weak else _SOME_OF_AN_HOUR)
    least_hours = _LEAST_HOURS_IF_WEAK if is_weak else _LEAST_HOURS
    if flag == Flag.NO_VALUE:
        has_ever_worked = np.cumsum(history.coverage[channel.name]) > 0
        shows &= has_ever_worked & others_work
    elif flag == Flag.IMPOSSIBLE and is_irradiance and shows.any():
        shows &= ~_explained_by_the_clock(history, channel, clock_ahead)
    elif flag == Flag.STUCK and is_irradiance:  # daylight never stands still
        least_hours = _LEAST_HOURS
    return _Symptom(_DESCRIPTIONS[flag], shows, least_hours)


def _explained_by_the_clock(history: History, channel: Channel, clock_ahead: Floats) -> Bools:
    """Find the hours whose light is possible at its true time, such as sunshine that a wrong clock puts at night."""
    values = history.means[channel.name]
    explained = np.zeros(len(history.hour_edges) - 1, bool)
    for offset in np.unique(clock_ahead[clock_ahead != 0]):
        seen = history.middle[clock_ahead == offset]
        is_near = history.between(seen[0] - _CLOCK_DOUBT_S, seen[-1] + _CLOCK_DOUBT_S)
        is_too_high = values >= _highest_possible(history, channel, offset)
        explained |= (history.hourly(is_near & (values > _LEAST_LIGHT)) > 0) & (history.hourly(is_too_high) == 0)
    return explained


def _highest_possible(history: History, channel: Channel, clock_ahead: float) -> Floats:
    site = history.station.site
    at_edges = sun.sun_position(history.edges - clock_ahead, site.latitude, site.longitude).zenith
    zenith = np.minimum(at_edges[:-1], at_edges[1:])
    dni_extra = sun.extraterrestrial_normal(sun.solar_day_of_year(history.middle, site.longitude))
    if channel.quantity in ("poa", "poa_diffuse"):
        return limits.upper_limits_on_plane(channel.quantity == "poa_diffuse", zenith, 0, dni_extra).possible
    return limits.upper_limits(channel.quantity, zenith, dni_extra).possible


def _dark_hours(history: History, sky: BaselineSky, channel: Channel) -> Bools:
    """Find the daylight hours of the days on which a pyranometer stayed dark."""
    dark = np.zeros(len(history.hour_edges) - 1, bool)
    if channel.quantity not in IRRADIANCES or channel.quantity == "dni":
        return dark
    ghi_clear = sky.dni * np.cos(np.radians(sky.zenith)) + sky.dhi
    values = history.means[channel.name]
    for rows in history.days(np.isfinite(values) & (ghi_clear > _DAYLIGHT)):
        if len(rows) < _LEAST_DAYLIGHT_HOURS * history.steps_per_hour:
            continue
        if np.quantile(values[rows] / ghi_clear[rows], _BRIGHT_QUANTILE) < _DARK_INDEX:
            dark[rows // history.steps_per_hour] = True
    return dark


def _finding(history: History, cause: list[_Failure]) -> Finding:
    """Describe the failures that have one cause. The first channel is the subject."""
    name, hours, symptoms = cause[0]
    start = int(history.hour_edges[min(failure.hours[0] for failure in cause)])
    end = int(history.hour_edges[max(failure.hours[-1] for failure in cause) + 1])
    when = " now and then" if len(hours) < _INTERMITTENT * (end - start) / HOUR_S else ""
    gave = "; ".join(f"{symptom} for {count} h" for symptom, count in symptoms.items())
    if len(cause) == 1:
        summary = f"{name} has failed{when}."
        evidence = f"It gave {gave}."
        check = "check its wires, its input and its power"
    else:
        *others, last = (failure.name for failure in cause)
        summary = f"{', '.join(others)} and {last} have failed together{when}."
        evidence = f"{name} gave {gave}, and the rest much the same."
        check = "check what they share: the logger, its power and the cable"
    if list(symptoms) == [_DARKNESS]:
        evidence += " The readings are surely wrong, but snow or a cover looks the same as a broken sensor."
        advice = f"First look for snow or a cover. If there is none, {check}."
    else:
        if list(symptoms) == [_DESCRIPTIONS[Flag.STUCK]]:
            evidence += " A fault is likely, though a very steady value looks the same."
        else:
            evidence += " Weather does not do that, so this is certain."
        advice = f"First {check}."
    sound_hours_since = min(history.coverage[failure.name][failure.hours[-1] + 1 :].sum() for failure in cause)
    return Finding(
        kind="sensor-failure",
        subject=name,
        start=start,
        end=end,
        size=len(hours),
        unit="h",
        summary=summary,
        evidence=evidence,
        advice=f"{advice} Then mask that span with `daq note --mask`.",
        is_over=bool(sound_hours_since > _LONGEST_GAP_IN_A_SPELL_HOURS),
    )
