"""A tracker that has lost the sun, or a shadow ball out of place. These are tested before they judge anybody."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Ints
from daq.common.constants import HOUR_S
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History
from daq.station.channels import Channel

_MOST_ZENITH = 78

# Clear-sky indices of the pyranometer
_SUNNY_INDEX = 0.65
_BRIGHT_INDEX = 0.85  # a sky that hides the sun does not stay so bright for hours
_HIGHEST_INDEX = 1.35  # above this, the pyranometer itself is in doubt

_STRONG_BEAM = 0.4  # of the clear sky's
_NO_BEAM = 0.05  # of the clear sky's
_FULL_BEAM = 0.6  # of the clear sky's
_MOSTLY_MISSING = 0.3  # of the beam that the other sensors show
_PARTLY_MISSING = 0.6
_TOO_MUCH = 1.2  # of the other sensors and of the clear sky alike, which shows who is wrong
_FAR_TOO_MUCH = 1.5
_HIGH_SUN_ZENITH = 70  # neither a lean nor frost adds so much to a higher sun
_DOUBT_DAYS = 7  # around a day on which the pyranometer read too much

_LEAST_FAULTY_S = 2 * HOUR_S  # of a day
_LEAST_SOUND_S = HOUR_S  # of a day
_LONGEST_GAP_DAYS = 10  # a fault that returns sooner is the same one


class _Test(NamedTuple):
    """The steps in which a sensor is seen to fail, and those in which it is seen to work."""

    fails: Bools
    works: Bools


class _Words(NamedTuple):
    summary: str
    symptom: str
    advice: str


_STALLED = _Words(
    summary="The tracker of {name} has lost the sun.",
    symptom="{name} gave far too little beam while {witness} showed sunshine",
    advice=(
        "First look whether the tracker moves and points at the sun. "
        "If it does, look for snow, frost or a shadow on its window, and check its wires."
    ),
)
_UNSHADED = _Words(
    summary="The shadow ball or band of {name} is out of place.",
    symptom="{name} read far more in sunshine than {witness} leaves room for",
    advice="First look in sunshine whether the shadow covers the whole dome, and set the ball or band so that it does.",
)

_TOO_HIGH = _Words(
    summary="{name} reads far too much.",
    symptom="{name} read at least half as much again as the clear sky, and as beam plus diffuse",
    advice="First check its sensitivity in the station file, and then its input.",
)


def find_faults(history: History, sky: BaselineSky, failed: Mapping[str, Bools], result: Diagnosis) -> dict[str, Bools]:
    """Report faults of the beam and diffuse sensors. Returns `failed` with the steps that these faults spoil."""
    station = history.station
    witness, dni, dhi = station.pyranometer, station.first("dni"), station.first("dhi")
    failed = dict(failed)
    if not witness:
        return failed
    unknown = np.full(len(history.middle), np.nan)
    total, beam, diffuse = (
        np.where(failed[sensor.name], np.nan, history.means[sensor.name]) if sensor else unknown
        for sensor in (witness, dni, dhi)
    )
    index = sky.clear_sky_index(history, witness)
    is_sunny = np.isfinite(total) & (index > _SUNNY_INDEX) & (index < _HIGHEST_INDEX) & (sky.zenith < _MOST_ZENITH)
    if witness.quantity != "ghi":
        diffuse = unknown
    cos_zenith = np.cos(np.radians(sky.zenith))
    summed = beam * cos_zenith + diffuse
    implied = (total - diffuse) / cos_zenith  # the beam, by the other two sensors
    reads_high = (beam > _FULL_BEAM * sky.dni) & (total > _TOO_MUCH * summed) & (index > _TOO_MUCH)
    is_far_too_high = reads_high & (total > _FAR_TOO_MUCH * summed) & (index > _FAR_TOO_MUCH)
    is_reported = _near_days_with(history, failed[witness.name])
    test = _Test(
        fails=is_far_too_high & (sky.zenith < _HIGH_SUN_ZENITH) & ~is_reported,
        works=is_sunny & (total < _TOO_MUCH * summed),
    )
    failed[witness.name] = failed[witness.name] | _report(history, witness, witness, test, _TOO_HIGH, result)
    is_sunny &= ~_near_days_with(history, reads_high & (sky.zenith < _MOST_ZENITH))
    is_bright = is_sunny & (index > _BRIGHT_INDEX)
    has_beam = beam > _STRONG_BEAM * sky.dni
    has_implied_beam = implied > _STRONG_BEAM * sky.dni

    if dni:
        least_share = np.where(is_bright & (index < _TOO_MUCH), _PARTLY_MISSING, _MOSTLY_MISSING)
        disagrees = is_sunny & has_implied_beam & (beam < least_share * implied)
        # A tracker that also carries the shadow ball leaves the three sensors in agreement.
        test = _Test(fails=disagrees | (is_bright & (beam < _NO_BEAM * sky.dni)), works=is_sunny & has_beam)
        stalled = _report(history, dni, witness, test, _STALLED, result)
        failed[dni.name] = failed[dni.name] | stalled
        if dhi:
            failed[dhi.name] = failed[dhi.name] | stalled
    if dhi:
        if dni:
            is_unshaded = is_sunny & has_beam & (implied < _MOSTLY_MISSING * beam)
            is_unshaded |= is_bright & has_beam & (summed > _TOO_MUCH * np.maximum(total, sky.clear[witness.name]))
        else:
            is_unshaded = is_bright & (implied < _NO_BEAM * sky.dni)
        test = _Test(fails=is_unshaded & ~failed[dhi.name], works=is_sunny & has_implied_beam)
        failed[dhi.name] = failed[dhi.name] | _report(history, dhi, witness, test, _UNSHADED, result)
    return failed


def _near_days_with(history: History, steps: Bools) -> Bools:
    """Tell which steps lie within some days of a day that has enough of `steps`."""
    found = np.flatnonzero(np.bincount(history.day, steps) * history.step >= _LEAST_SOUND_S)
    return np.isin(history.day, found[:, None] + np.arange(-_DOUBT_DAYS, _DOUBT_DAYS + 1))


def _report(
    history: History, sensor: Channel, witness: Channel, test: _Test, words: _Words, result: Diagnosis
) -> Bools:
    """Report each spell of faulty days. Returns all the steps between the sound days on either side of a faulty one."""
    failing_s = np.bincount(history.day, test.fails) * history.step
    working_s = np.bincount(history.day, test.works & ~test.fails) * history.step
    faulty_days = np.flatnonzero(failing_s >= _LEAST_FAULTY_S)
    sound_days = np.flatnonzero((working_s >= _LEAST_SOUND_S) & (failing_s < _LEAST_SOUND_S))
    # Days with the same number of sound days before them have none between them.
    stretch = np.searchsorted(sound_days, np.arange(len(failing_s)))
    is_spoilt = np.isin(stretch, stretch[faulty_days])
    is_spoilt[sound_days] = False

    is_new = (np.diff(faulty_days) > _LONGEST_GAP_DAYS) & (np.diff(stretch[faulty_days]) > 0)
    for spell in np.split(faulty_days, np.flatnonzero(is_new) + 1):
        if len(spell):
            rows = np.flatnonzero(test.fails & np.isin(history.day, spell))
            is_over = bool((sound_days > spell[-1]).any())
            result.findings.append(_finding(history, sensor, witness, rows, words, is_over))
    return is_spoilt[history.day]


def _finding(history: History, sensor: Channel, witness: Channel, rows: Ints, words: _Words, is_over: bool) -> Finding:
    hours = len(rows) * history.step / HOUR_S
    day_count = len(np.unique(history.day[rows]))
    symptom = words.symptom.format(name=sensor.name, witness=witness.name)
    certainty = "Weather does not do that, so this is certain." if day_count > 1 else "One day makes this likely."
    return Finding(
        kind="sensor-failure",
        subject=sensor.name,
        start=int(history.edges[rows[0]]),
        end=int(history.edges[rows[-1] + 1]),
        size=hours,
        unit="h",
        summary=words.summary.format(name=sensor.name),
        evidence=f"For {hours:.0f} h on {days(day_count)}, {symptom}. {certainty}",
        advice=f"{words.advice} Then mask that span with `daq note --mask`.",
        is_over=is_over,
    )
