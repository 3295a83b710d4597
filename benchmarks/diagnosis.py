"""The diagnosis of whole years: its false findings, and how often it finds faults that are put in at seeded times.

Each year is imported and read once. Faults are put into its five-minute means, which then pass the check for
impossible values again. The findings that count as false go to standard error.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pvlib

from benchmarks import years
from daq.common.constants import DAY_S, MINUTE_S
from daq.common.flags import Flag
from daq.diagnosis.diagnose import judge_sensors
from daq.diagnosis.finding import Finding
from daq.diagnosis.history import FINEST_STEP, History, read_history
from daq.jobs.diagnosis import DIAGNOSED_S, still_holds
from daq.models import sun
from daq.pipeline.quality import Checker
from daq.station.load import load_station
from daq.store.source import open_source

HEADER = ("Station", "Measure", "Result")
TRIALS = 10
NIGHTS_APART = 5
FAULT_DAYS = 60
STALLED_DAYS = 12
FIRST_FAULT_DAY = 10


class Real(NamedTuple):
    """A fault that a year really has. They are model-labelled, from plots of the readings and the data's notes."""

    kind: str
    first_day: str
    last_day: str


class Case(NamedTuple):
    """A year with some or all of its sensors."""

    year: str
    radiometers: tuple[str, ...]
    real: tuple[Real, ...] = ()
    last_fault_day: int = 290  # on which a seeded fault may begin


_OUTAGES = (Real("sensor-failure", "2024-05-10", "2024-05-14"), Real("sensor-failure", "2024-06-18", "2024-06-19"))
_IN_GRAZ = (
    Real("sensor-failure", "2017-01-03", "2017-01-06"),  # the horizontal sensor reads twice what is possible
    Real("shading", "2017-01-01", "2017-12-31"),  # obstacles hide a low sun
)
_IN_CONDAT = (
    Real("shading", "2020-02-01", "2020-10-05"),  # a shadow passes each morning
    Real("sensor-failure", "2020-08-03", "2020-08-03"),  # a flat line at noon
    Real("sensor-failure", "2020-10-05", "2020-11-27"),  # dead
)
CASES = (
    Case("qiqihar", ("ghi", "dni", "dhi"), _OUTAGES),
    Case("qiqihar", ("ghi",), _OUTAGES),
    Case("desert_rock", ("ghi",)),
    Case("graz", ("ghi", "poa"), _IN_GRAZ),
    Case("condat", ("ghi",), _IN_CONDAT, last_fault_day=210),
)


def read(case: Case, folder: Path) -> History:
    station = load_station(years.imported(case.year, folder))
    kept = (*case.radiometers, "temp_air", "relative_humidity")
    station = replace(station, channels={name: one for name, one in station.channels.items() if name in kept})
    year = int(years.YEARS[case.year].title[-4:])
    start, end = (station.calendar.start_of(seconds(f"{each}-01-01T12"), "day") for each in (year, year + 1))
    with open_source(station) as database:
        return read_history(database, station, start, end, FINEST_STEP)


def seconds(time: str) -> int:
    return int(np.datetime64(time, "s").astype(int))


def last_days(history: History, end: int) -> History:
    """Cut out what the nightly diagnosis sees."""
    start = max(end - DIAGNOSED_S, history.edges[0])
    first, last = np.searchsorted(history.edges, [start, end])
    first_hour, last_hour = np.searchsorted(history.hour_edges, [start, end])
    return replace(
        history,
        edges=history.edges[first : last + 1],
        means={key: values[first:last] for key, values in history.means.items()},
        flickers={key: values[first:last] for key, values in history.flickers.items()},
        water=history.water[first:last],
        hour_edges=history.hour_edges[first_hour : last_hour + 1],
        coverage={key: values[first_hour:last_hour] for key, values in history.coverage.items()},
        flagged={key: values[first_hour:last_hour] for key, values in history.flagged.items()},
    )


def alarms(history: History) -> list[Finding]:
    """List the findings that raise an alarm night by night. One that held on the night before raises none."""
    raised = []
    held: dict[tuple[str, str], Finding] = {}
    for now in history.edges[:: NIGHTS_APART * history.steps_per_day][1:].tolist():
        found = judge_sensors(last_days(history, now))[0].findings
        holding = {(finding.kind, finding.subject): finding for finding in found if still_holds(finding, now)}
        raised += [finding for key, finding in holding.items() if key not in held]
        held = holding
    return raised


def count_false(case: Case, history: History, found: list[Finding]) -> str:
    false = [finding for finding in found if not any(is_of(finding, real) for real in case.real)]
    day_of = history.station.calendar.day_of
    for finding in false:
        print(f"{day_of(finding.start)} to {day_of(finding.end)}: {finding.summary}", file=sys.stderr)
    return f"{len(false)} of {len(found)}"


def is_of(finding: Finding, real: Real) -> bool:
    overlaps = finding.start < seconds(real.last_day) + DAY_S and finding.end > seconds(real.first_day)
    return finding.kind == real.kind and overlaps


class Trial(NamedTuple):
    """A year with a fault, and what must be found."""

    history: History
    rows: np.ndarray  # in which the fault is
    expected: list[tuple[str, str, str]]  # each finding's kind, subject, and words of its summary


def with_readings(history: History, **readings: np.ndarray) -> History:
    flagged = dict(history.flagged)
    ends = history.edges[1:].astype(float)
    for name, values in readings.items():
        checker = Checker(history.station, history.station.channels[name], averaged=True)
        flags = checker.flags(ends, np.full(len(ends), history.step), values, np.zeros(len(ends), np.int64))
        flagged[name, Flag.IMPOSSIBLE] = history.hourly(flags & Flag.IMPOSSIBLE != 0)
    return replace(history, means=history.means | readings, flagged=flagged)


def during(history: History, first_day: int, day_count: int) -> np.ndarray:
    return (history.day >= first_day) & (history.day < first_day + day_count)


def shifted(history: History, first_day: int, random: np.random.Generator) -> Trial:
    rows = during(history, first_day, FAULT_DAYS)
    steps = random.choice([-15, 15]) * MINUTE_S // history.step

    def late(series: dict) -> dict:
        return {name: np.where(rows, np.roll(series[name], steps), series[name]) for name in history.flickers}

    history = replace(with_readings(history, **late(history.means)), flickers=late(history.flickers))
    return Trial(history, rows, [("clock-offset", "ghi", "ahead" if steps > 0 else "behind")])


def tilted(history: History, first_day: int, random: np.random.Generator) -> Trial:
    """Lean the pyranometer. Where no beam is measured, it comes from the model of Erbs."""
    rows = during(history, first_day, FAULT_DAYS)
    site = history.station.site
    zenith, azimuth = sun.sun_position(history.middle, site.latitude, site.longitude)
    ghi = history.means["ghi"]
    beam = (
        history.means["dni"] if "dni" in history.means else pvlib.irradiance.erbs(ghi, zenith, history.day + 1)["dni"]
    )
    side = random.choice(["east", "west"])
    facing = pvlib.irradiance.aoi_projection(3, 90 if side == "east" else 270, zenith, azimuth).clip(0)
    error = np.nan_to_num(beam).clip(0) * (facing - np.cos(np.radians(zenith)))
    return Trial(
        with_readings(history, ghi=ghi + np.where(rows & (zenith < 90), error, 0)), rows, [("tilt", "ghi", side)]
    )


def soiled(loss: float) -> Callable[[History, int, np.random.Generator], Trial]:
    def change(history: History, first_day: int, random: np.random.Generator) -> Trial:
        rows = during(history, first_day, FAULT_DAYS)
        ghi = history.means["ghi"] * np.where(rows, 1 - loss * np.cumsum(rows) / rows.sum(), 1)
        return Trial(with_readings(history, ghi=ghi), rows, [("soiling", "ghi", "")])

    return change


def stalled(history: History, first_day: int, random: np.random.Generator) -> Trial:
    """Stop the tracker. Half of the time it carries the shadow ball too."""
    rows = during(history, first_day, STALLED_DAYS)
    dni = np.where(rows, 0.005 * history.means["dni"], history.means["dni"])
    dhi = np.where(rows & (random.random() < 0.5), history.means["ghi"], history.means["dhi"])
    return Trial(with_readings(history, dni=dni, dhi=dhi), rows, [("sensor-failure", "dni", "tracker")])


def shifted_and_broken(history: History, first_day: int, random: np.random.Generator) -> Trial:
    """Let the pyranometer read five times too much in the second half of the wrong clock's span."""
    history, rows, expected = shifted(history, first_day, random)
    gain = np.where(during(history, first_day + FAULT_DAYS // 2, FAULT_DAYS // 2), 5, 1)
    return Trial(
        with_readings(history, ghi=gain * history.means["ghi"]), rows, [*expected, ("sensor-failure", "ghi", "")]
    )


FAULTS = {  # each with the number of radiometers that it needs
    "Clock 15 minutes off": (shifted, 1),
    "3° of tilt to the east or west": (tilted, 1),
    "Soiling to 20 %, then cleaned": (soiled(0.2), 1),
    "Soiling to 5 %, beside a second sensor": (soiled(0.05), 2),
    "A stalled tracker": (stalled, 3),
    "A gross failure and a wrong clock": (shifted_and_broken, 1),
}


def is_found(trial: Trial, untouched: list[Finding]) -> bool:
    """Tell whether all that is expected is found in the fault's span, and was not there before."""
    start, *_, end = trial.history.middle[trial.rows]
    before = {(old.kind, old.subject, old.start, old.end) for old in untouched}
    new = [
        finding
        for finding in judge_sensors(trial.history)[0].findings
        if finding.start < end and finding.end > start
        if (finding.kind, finding.subject, finding.start, finding.end) not in before
    ]
    return all(
        any((finding.kind, finding.subject) == (kind, subject) and words in finding.summary for finding in new)
        for kind, subject, words in trial.expected
    )


def measure(case: Case, folder: Path) -> Iterator[tuple[str, ...]]:
    title = f"{years.YEARS[case.year].title} ({', '.join(case.radiometers)})"
    history = read(case, folder)
    untouched = judge_sensors(history)[0].findings
    yield title, "False findings in the whole year", count_false(case, history, untouched)
    yield title, "False alarms, night by night", count_false(case, history, alarms(history))
    for label, (change, radiometers_needed) in FAULTS.items():
        if len(case.radiometers) >= radiometers_needed:
            found = 0
            for seed in range(TRIALS):
                random = np.random.default_rng(seed)
                first_day = int(random.integers(FIRST_FAULT_DAY, case.last_fault_day))
                found += is_found(change(history, first_day, random), untouched)
            yield title, label, f"{found} of {TRIALS}"


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    for case in CASES:
        yield from measure(case, folder)
