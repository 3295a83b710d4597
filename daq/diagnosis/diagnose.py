"""Runs the detectors in an order in which each is spared what the earlier ones explain."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from daq.analysis import parts, span
from daq.analysis.parts import Part
from daq.common.arrays import Bools, Floats
from daq.common.constants import DAY_S, HOUR_S
from daq.common.quantities import IRRADIANCES
from daq.diagnosis import (
    clock,
    coarseness,
    collectors,
    failures,
    heater_days,
    night_loss,
    shading,
    soiling,
    tilt,
    tracker,
)
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import History, read_collectors, read_history
from daq.diagnosis.references import misfit, sensor_reference, sky_reference, steps_in_the_sun
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import grid
from daq.store.database import Transaction
from daq.store.source import Source

_WEEK_S = 7 * DAY_S
_FITTING_WEEKS = 0.75  # the share of the weeks whose records must fit into a step

# The sensors' steps of many years do not fit into the memory of a small computer.
_LONGEST_STRETCH_DAYS = 2 * 366
_OVERLAP_S = 90 * DAY_S  # by which a stretch reaches back into the one before, so that no cut hides a slow fault


class SensorHours(NamedTuple):
    """What the judging of collectors takes from that of the sensors. Each is true if it is in any step of an hour."""

    is_day: Bools
    failed: dict[str, Bools]


def diagnose(database: Source, station: Station, start: float, end: float) -> Diagnosis:
    """Look for faults in the whole days from `start` to `end`, apart on each side of an edit that matters."""
    with database.reading() as tx:
        found = parts.cut(tx, station, *span.to_midnights(station.calendar, start, end), _sky_key)
    if not found:
        return Diagnosis(notes=["There are no records in that span."], has_data=False)
    if len(found) == 1:
        return _diagnose_part(database, station, found[0])
    result = Diagnosis(notes=[_judged_apart("The site, the clear sky or its sensors", found)], has_data=False)
    for part in _in_whole_days(found):
        result.add(_diagnose_part(database, station, part), part.dates)
    return result


def is_outdated(finding: Finding, station: Station, now: float) -> bool:
    """Tell whether what a finding is about has been edited or removed since."""
    then, today = station.at(finding.end), station.at(now)
    key = parts.collector(finding.subject)
    is_removed = finding.subject in then.channels and finding.subject not in today.channels
    return is_removed or key(then) != key(today) or _sky_key(then) != _sky_key(today)


def _sky_key(station: Station) -> object:
    return parts.sky(station, *(channel for channel in station.channels.values() if channel.quantity in IRRADIANCES))


def _in_whole_days(found: list[Part]) -> list[Part]:
    return [days for part in found if (days := part.whole_days()).start < days.end]


def _judged_apart(what: str, found: list[Part]) -> str:
    spans = "; ".join(part.dates for part in _in_whole_days(found)) or "there are none"
    return f"{what} changed in the station file, so the whole days between the edits are judged apart: {spans}."


def _diagnose_part(database: Source, dated: Station, part: Part) -> Diagnosis:
    with database.reading() as tx:
        station = parts.as_it_was(tx, dated, part.start, part.end)
        step = _record_step(tx, station, part.start, part.end)
        of_collectors = {
            name: parts.cut(tx, dated, part.start, part.end, parts.collector(name)) for name in station.collectors
        }
    if not step:
        note = "There are no records of an hour or less in that span, which a diagnosis needs."
        return Diagnosis(notes=[note], has_data=False)
    result, hours = _diagnose_sensors(database, station, part, step)
    if of_collectors:
        history = read_collectors(database, station, part.start, part.end, step)
        _judge_collectors(history, hours, of_collectors, result)
    result.findings.sort(key=lambda finding: (finding.start, finding.kind, finding.subject))
    return result


def _diagnose_sensors(database: Source, station: Station, part: Part, step: int) -> tuple[Diagnosis, SensorHours]:
    """Judge the sensors, in a long span one stretch at a time."""
    stretches = _stretches(part)
    result = Diagnosis()
    if len(stretches) > 1:
        result.notes.append("The sensors are judged about two years at a time, so a long fault may be listed in parts.")
    hour_count = (part.end - part.start) // HOUR_S
    hours = SensorHours(np.zeros(hour_count, bool), {name: np.zeros(hour_count, bool) for name in station.channels})
    for stretch in stretches:
        found, its_hours = judge_sensors(read_history(database, station, stretch.start, stretch.end, step))
        result.findings, found.findings = _without_repeats(result.findings, found.findings)
        result.add(found, stretch.dates if len(stretches) > 1 else "")
        first = (stretch.start - part.start) // HOUR_S
        rows = slice(first, first + len(its_hours.is_day))
        hours.is_day[rows] = its_hours.is_day
        for name, failed in its_hours.failed.items():
            hours.failed[name][rows] |= failed
    return result, hours


def _stretches(part: Part) -> list[Part]:
    """Cut a part into overlapping stretches of like length, unless it is short enough."""
    day_count = round((part.end - part.start) / DAY_S)
    count = math.ceil(day_count / _LONGEST_STRETCH_DAYS)
    calendar = part.station.calendar
    cuts = [calendar.start_of(part.start + number * day_count // count * DAY_S, "day") for number in range(1, count)]
    return [
        Part(max(calendar.start_of(start - _OVERLAP_S, "day"), part.start), end, part.station)
        for start, end in pairwise([part.start, *cuts, part.end])
    ]


def _without_repeats(earlier: list[Finding], later: list[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Of a fault that two stretches show, drop the finding that lies within the other.

    An earlier finding that does not go on in the later stretch is over.
    """

    def lies_within(one: Finding, others: list[Finding]) -> bool:
        alike = [other for other in others if (other.kind, other.subject) == (one.kind, one.subject)]
        return any(other.start - DAY_S <= one.start and one.end <= other.end + DAY_S for other in alike)

    going_on = {(finding.kind, finding.subject) for finding in later if not finding.is_over}
    kept = [
        finding if (finding.kind, finding.subject) in going_on else replace(finding, is_over=True)
        for finding in earlier
        if not lies_within(finding, later)
    ]
    return kept, [finding for finding in later if not lies_within(finding, kept)]


def _record_step(tx: Transaction, station: Station, start: int, end: int) -> int | None:
    """Find the usual duration of the pyranometer's records, or else of the first channel's that has any."""
    names = list(station.channels)
    if station.pyranometer:
        names.insert(0, station.pyranometer.name)
    for name in names:
        weekly = (grid.usual_step(tx, name, first, min(first + _WEEK_S, end)) for first in range(start, end, _WEEK_S))
        if steps := [step for step in weekly if step]:
            return int(np.quantile(steps, _FITTING_WEEKS, method="higher"))
    return None


def judge_sensors(history: History) -> tuple[Diagnosis, SensorHours]:
    """Run the detectors of the clock and the sensors."""
    result = Diagnosis()
    clock_ahead = _judge_clock(history, result)
    sky = BaselineSky.of(history, clock_ahead)
    failed = failures.find_failures(history, sky, clock_ahead, result)
    failed = tracker.find_faults(history, sky, failed, result)
    _judge_pyranometers(history, sky, failed, result)
    failed_hours = {name: history.hourly(steps) > 0 for name, steps in failed.items()}
    return result, SensorHours(is_day=history.hourly(sky.zenith < 90) > 0, failed=failed_hours)


def _judge_collectors(
    history: History, hours: SensorHours, of_collectors: Mapping[str, list[Part]], result: Diagnosis
) -> None:
    """Run the detectors of collectors, which see one of a collector's parts at a time."""
    for name, found in of_collectors.items():
        if len(found) > 1:
            result.notes.append(_judged_apart(f"Collector {name}", found))
        for part in _in_whole_days(found):
            of_part = _judge_collector(history.of_collector(name, part), hours, name)
            result.add(of_part, part.dates if len(found) > 1 else "")


def _judge_clock(history: History, result: Diagnosis) -> Floats:
    """Look for a wrong clock. Returns the seconds by which it is ahead at each step."""
    if pyranometer := history.station.pyranometer:
        return clock.find_offsets(history, pyranometer, result)
    result.notes.append(
        "The clock and the irradiance cannot be judged without a ghi channel, or a poa one with its plane."
    )
    return np.zeros(len(history.middle))


def _judge_pyranometers(history: History, sky: BaselineSky, failed: Mapping[str, Bools], result: Diagnosis) -> None:
    pyranometers = [
        channel
        for channel in history.station.channels.values()
        if channel.plane and channel.quantity in IRRADIANCES and np.isfinite(history.means[channel.name]).any()
    ]
    unfit = dict(failed)
    scopes = {channel.name: coarseness.scope_of(history, channel, result) for channel in pyranometers}
    for channel in pyranometers:
        reported_in = result if scopes[channel.name].shading else Diagnosis()
        shaded = shading.find_shading(history, sky, channel, failed[channel.name], reported_in)
        unfit[channel.name] = failed[channel.name] | shaded
    in_the_sun = steps_in_the_sun(history, sky, unfit)
    for channel in pyranometers:
        _judge_tilt_and_soiling(history, sky, channel, scopes[channel.name], in_the_sun, result)
    _drop_mirrored_leans(history, sky, result)


def _drop_mirrored_leans(history: History, sky: BaselineSky, result: Diagnosis) -> None:
    """Of two sensors that seem to lean against each other, acquit the one that follows the clear sky better."""
    if history.station.first("dni") and history.station.first("dhi"):  # each was judged by those
        return

    @cache
    def misfit_of(name: str, start: int, end: int) -> float:
        return misfit(history, sky, history.station.channels[name], history.between(start, end))

    leans = [finding for finding in result.findings if finding.kind == "tilt"]
    acquitted: set[Finding] = set()
    for one, other in combinations(leans, 2):
        start, end = max(one.start, other.start), min(one.end, other.end)
        if one.subject != other.subject and start < end and not acquitted >= {one, other}:
            acquitted.add(min(one, other, key=lambda lean: misfit_of(lean.subject, start, end)))
    result.findings = [finding for finding in result.findings if finding not in acquitted]


def _judge_tilt_and_soiling(
    history: History,
    sky: BaselineSky,
    channel: Channel,
    scope: coarseness.Scope,
    in_the_sun: Mapping[str, Bools],
    result: Diagnosis,
) -> None:
    by_sky = sky_reference(history, sky, channel, in_the_sun)
    by_sensors = sensor_reference(history, sky, channel, in_the_sun)
    exact = by_sensors if by_sensors and by_sensors.is_exact else None

    tilt_factor = np.ones(len(history.middle))
    if channel.quantity == "ghi" and (exact or scope.tilt):
        tilt_factor = tilt.find_tilt(history, sky, channel, exact or by_sky, result)

    if by_sensors:
        soiling.find_soiling(history, sky, channel, by_sensors, tilt_factor, result)
    # Two domes may soil alike, which only the sky shows. Beam and diffuse show the haze that would pass for that.
    if not exact or not history.station.first("dni"):
        soiling.find_soiling(history, sky, channel, by_sky, tilt_factor, result)


def _judge_collector(history: History, hours: SensorHours, name: str) -> Diagnosis:
    result = Diagnosis()
    collector = history.station.collectors[name]
    any_failed = np.any([hours.failed[channel] for channel in collector.channels], axis=0)
    collectors.find_underperformance(history, collector, any_failed, result)
    if collector.water_tank:
        heater_days.find_element(history, collector, result)
        heater_days.find_meter_faults(history, collector, result)
        night_loss.find_night_loss(history, hours.is_day, collector, collector.water_tank, any_failed, result)
    return result
