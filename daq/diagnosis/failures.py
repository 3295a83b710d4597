"""Sensors that have failed outright."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Ints
from daq.common.constants import HOUR_S
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES
from daq.diagnosis import trends
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import WATCHED_FLAGS, History
from daq.station.channels import Channel

_DESCRIPTIONS = {
    Flag.IMPOSSIBLE: "impossible values",
    Flag.OPEN_INPUT: "an open circuit",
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

_DAYLIGHT = 100  # W/m² under a clear sky
_LEAST_DAYLIGHT_HOURS = 3
_BRIGHT_QUANTILE = 0.9
_DARK_INDEX = 0.012  # of the clear sky's irradiance; the heaviest overcast lets through more


class _Symptom(NamedTuple):
    description: str
    shows: Bools  # by the hour
    least_hours: int  # in one spell, for it to be a failure


def find_failures(
    history: History, sky: BaselineSky, channel: Channel, clock_is_wrong: Bools, result: Diagnosis
) -> Bools:
    """Report a channel's failures. Returns the steps in which it has failed."""
    symptoms = [_flag_symptom(history, channel, flag, clock_is_wrong) for flag in WATCHED_FLAGS]
    symptoms.append(_Symptom(_DARKNESS, _dark_hours(history, sky, channel), _LEAST_HOURS))
    suspect_hours = np.flatnonzero(np.any([symptom.shows for symptom in symptoms], axis=0))
    failed_steps = np.zeros(len(history.middle), bool)
    failed_hours = np.zeros(len(history.hour_edges) - 1, bool)
    for spell in trends.runs(suspect_hours, _LONGEST_GAP_IN_A_SPELL_HOURS):
        if any(symptom.shows[spell].sum() >= symptom.least_hours for symptom in symptoms):
            failed_hours[spell] = True
            failed_steps |= history.between(history.hour_edges[spell[0]], history.hour_edges[spell[-1] + 1])
    for hours in trends.runs(np.flatnonzero(failed_hours), _LONGEST_GAP_IN_A_FINDING_HOURS):
        result.findings.append(_finding(history, channel.name, hours, symptoms))
    return failed_steps


def _flag_symptom(history: History, channel: Channel, flag: Flag, clock_is_wrong: Bools) -> _Symptom:
    is_weak = flag in _WEAK_FLAGS
    is_irradiance = channel.quantity in IRRADIANCES
    shows = history.flagged[channel.name, flag] > (_MOST_OF_AN_HOUR if is_weak else _SOME_OF_AN_HOUR)
    least_hours = _LEAST_HOURS_IF_WEAK if is_weak else _LEAST_HOURS
    if flag == Flag.NO_VALUE:
        has_ever_worked = np.cumsum(history.coverage[channel.name]) > 0
        shows &= has_ever_worked & _others_have_values(history, channel.name)
    elif flag == Flag.IMPOSSIBLE and is_irradiance:  # sunshine at night is the clock's doing
        shows &= ~clock_is_wrong[:: history.steps_per_hour]
    elif flag == Flag.STUCK and is_irradiance:  # daylight never stands still
        least_hours = _LEAST_HOURS
    return _Symptom(_DESCRIPTIONS[flag], shows, least_hours)


def _others_have_values(history: History, name: str) -> Bools:
    hours = np.zeros(len(history.hour_edges) - 1, bool)
    for other, coverage in history.coverage.items():
        if other != name:
            hours |= coverage > _MOST_OF_AN_HOUR
    return hours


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


def _finding(history: History, name: str, hours: Ints, symptoms: list[_Symptom]) -> Finding:
    start = int(history.hour_edges[hours[0]])
    end = int(history.hour_edges[hours[-1] + 1])
    is_intermittent = len(hours) < _INTERMITTENT * (end - start) / HOUR_S
    seen = [symptom for symptom in symptoms if symptom.shows[hours].any()]
    durations = [f"{symptom.description} for {symptom.shows[hours].sum()} h" for symptom in seen]
    advice = "Check its wires, its input and its power, and mask that span with `daq note --mask`."
    if [symptom.description for symptom in seen] == [_DARKNESS]:
        advice = f"Snow or a cover on it looks the same. {advice}"
    sound_hours_since = history.coverage[name][hours[-1] + 1 :].sum()
    return Finding(
        kind="sensor-failure",
        subject=name,
        start=start,
        end=end,
        size=len(hours),
        unit="h",
        summary=f"{name} has failed now and then." if is_intermittent else f"{name} has failed.",
        evidence=f"It gave {'; '.join(durations)}.",
        advice=advice,
        is_over=bool(sound_hours_since > _LONGEST_GAP_IN_A_SPELL_HOURS),
    )
