"""Something that stands between a pyranometer and the sun."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import HOUR_S, MINUTE_S
from daq.diagnosis import trends
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import FINEST_STEP, History
from daq.station.channels import Channel

_MOST_ZENITH = 78
_MOST_INCIDENCE = 75
_SUNNY_INDEX = 0.8  # clear-sky index of a sunny step
_SUNNY_SHARE = 0.35  # of a sunny day's steps

# Sunny days are looked at in overlapping windows.
_WINDOW_SUNNY_DAYS = 8
_WINDOW_STRIDE = 3
_LONGEST_WINDOW_DAYS = 40  # in more, the sun's path moves too far
_LEAST_DAYS = 5  # on which a time of day is seen, and dark on each
_UNSHADED_QUANTILE = 0.8  # of a day's clear-sky index
_SHADED = 0.72  # of the unshaded index, or less
_LONGEST_GAP_STEPS = 2  # within one shadow

# A shadow, unlike a cloud or a dropout
_LEAST_SKYLIGHT = 0.025  # clear-sky index; the sky still lights a sensor in the shade
_SHORTEST_SHADOW = 600  # s
_BESIDE = 2400  # s before and after it, in which the sun must shine steadily
_STEADY_STEPS = 3
_STEADY_INDEX = 0.03  # the most by which the index moves in these, at the finest step
_SAME_PLACE_DEGREES = 0.5
_LEAST_DAYS_IF_SEEN_BRIGHT = 10  # something may have been put up, or have grown leaves


def find_shading(history: History, sky: BaselineSky, channel: Channel, failed: Bools, result: Diagnosis) -> Bools:
    """Report the times of day that are dark on every sunny day. Returns the steps at those times."""
    index = sky.clear_sky_index(history, channel)
    judged = np.isfinite(index) & (sky.zenith < _MOST_ZENITH) & (sky.incidence(channel) < _MOST_INCIDENCE) & ~failed
    # In steps since solar midnight
    time_of_day = np.rint(sky.hours_from_noon * HOUR_S / history.step).astype(int) + history.steps_per_day // 2
    shaded = np.zeros(len(index), bool)
    certain = []
    doubts = []
    for rows in _spells(history, judged, time_of_day, index):
        shaded[rows] = True
        if doubt := _other_cause(history, sky, rows, time_of_day, np.where(judged, index, np.nan)):
            doubts.append(_note(history, sky, channel.name, rows, doubt))
        else:
            certain.append(rows)
    for rows in _by_direction(sky, certain):
        result.findings.append(_finding(history, sky, channel.name, rows, time_of_day[rows], index[rows]))
    result.notes += doubts[-1:]
    return shaded


def _spells(history: History, judged: Bools, time_of_day: Ints, index: Floats) -> list[Ints]:
    """List the dark rows of each spell of days that has a shadow."""
    sunny_days = [rows for rows in history.days(judged) if np.mean(index[rows] > _SUNNY_INDEX) > _SUNNY_SHARE]
    spells: list[Ints] = []
    for first in range(0, len(sunny_days) - _LEAST_DAYS + 1, _WINDOW_STRIDE):
        window = sunny_days[first : first + _WINDOW_SUNNY_DAYS]
        rows = np.concatenate(window)
        is_dark = _dark_times(history, window, time_of_day, index)
        if not is_dark.any() or history.day[rows[-1]] - history.day[rows[0]] > _LONGEST_WINDOW_DAYS:
            continue
        dark_rows = rows[is_dark[time_of_day[rows]]]
        if spells and spells[-1][-1] >= rows[0]:
            spells[-1] = np.union1d(spells[-1], dark_rows)
        else:
            spells.append(dark_rows)
    return spells


def _other_cause(history: History, sky: BaselineSky, rows: Ints, time_of_day: Ints, index: Floats) -> str:
    """Say what else may explain a spell of dark rows, if anything does."""
    by_day = np.split(rows, np.flatnonzero(np.diff(history.day[rows])) + 1)
    darkest = np.median([index[day].min() for day in by_day])
    is_brief = np.median([len(day) for day in by_day]) * history.step < _SHORTEST_SHADOW
    if darkest < _LEAST_SKYLIGHT or is_brief:
        return "a signal that drops out at the same time each day"
    least_days = (
        _LEAST_DAYS_IF_SEEN_BRIGHT if _is_bright_on_other_days(history, sky, rows, time_of_day, index) else _LEAST_DAYS
    )
    if sum(_has_an_edge(history, day, index) for day in by_day) < least_days:
        return "cloud at the same time each day"
    return ""


def _has_an_edge(history: History, rows: Ints, index: Floats) -> bool:
    """Tell whether there is steady sunshine close beside a day's dark rows. Beside a cloud, the light flickers."""
    reach = max(_BESIDE // history.step, _STEADY_STEPS)
    for shadow in trends.runs(rows, _LONGEST_GAP_STEPS):
        for beside in (index[max(shadow[0] - reach, 0) : shadow[0]], index[shadow[-1] + 1 :][:reach]):
            if len(beside) >= _STEADY_STEPS:
                steps = sliding_window_view(beside, _STEADY_STEPS)
                steady = np.ptp(steps, axis=1) < _STEADY_INDEX * (history.step / FINEST_STEP) ** 0.5
                if (steady & (steps.min(axis=1) > _SUNNY_INDEX)).any():
                    return True
    return False


def _is_bright_on_other_days(history: History, sky: BaselineSky, rows: Ints, time_of_day: Ints, index: Floats) -> bool:
    """Tell whether the sun has shone from most of the places that it has in the dark rows."""
    is_bright = index > _SUNNY_INDEX
    seen = []
    for time in np.unique(time_of_day[rows]):
        dark = sky.zenith[rows[time_of_day[rows] == time]]
        bright = sky.zenith[is_bright & (time_of_day == time)]
        seen += (np.abs(dark[:, None] - bright) < _SAME_PLACE_DEGREES).any(axis=1).tolist()
    return bool(np.mean(seen) > 1 / 2)


def _by_direction(sky: BaselineSky, spells: list[Ints]) -> list[Ints]:
    """Join the spells that have the sun in the same direction, since one thing casts them."""
    joined: dict[int, Ints] = {}
    for number, rows in enumerate(spells):
        azimuth = np.rint(sky.azimuth[rows])
        alike = [key for key, earlier in joined.items() if np.isin(azimuth, np.rint(sky.azimuth[earlier])).any()]
        joined[number] = np.unique(np.concatenate([rows, *(joined.pop(key) for key in alike)]))
    return list(joined.values())


def _note(history: History, sky: BaselineSky, name: str, rows: Ints, other_cause: str) -> str:
    since, until = (history.station.calendar.day_of(history.middle[row]) for row in rows[[0, -1]])
    middle = rows[np.argsort(sky.hours_from_noon[rows])[len(rows) // 2]]
    return (
        f"From {since} to {until}, {name} was dark with the sun near azimuth {sky.azimuth[middle]:.0f}°. That may be "
        f"shade, or {other_cause}. To settle it, look at the sensor when the sun shines from there."
    )


def _dark_times(history: History, window: list[Ints], time_of_day: Ints, index: Floats) -> Bools:
    """Tell for each time of day whether it is dark on all the days of a window."""
    brightness = np.full((len(window), history.steps_per_day + 1), np.nan)
    for day, rows in enumerate(window):
        brightness[day, time_of_day[rows]] = index[rows] / np.quantile(index[rows], _UNSHADED_QUANTILE)
    days_seen = np.isfinite(brightness).sum(axis=0)
    is_ever_bright = (brightness > _SHADED).any(axis=0)
    return np.asarray((days_seen >= _LEAST_DAYS) & ~is_ever_bright)


def _finding(history: History, sky: BaselineSky, name: str, rows: Ints, time_of_day: Ints, index: Floats) -> Finding:
    """Describe a spell of shade. `time_of_day` and `index` are those of its `rows`."""
    start, end = history.span_of(rows[0], rows[-1])
    loss = 100 * (1 - float(np.median(index)))
    day_count = len(np.unique(history.day[rows]))
    dark_times = np.unique(time_of_day)
    minutes = len(rows) / day_count * history.step / MINUTE_S
    longest_shadow = max(trends.runs(dark_times, _LONGEST_GAP_STEPS), key=len)
    in_longest = rows[np.isin(time_of_day, longest_shadow)]
    azimuth = sky.azimuth[in_longest]
    elevation = 90 - sky.zenith[in_longest]
    return Finding(
        kind="shading",
        subject=name,
        start=start,
        end=end,
        size=loss,
        unit="%",
        summary=(
            f"{name} is in shade for about {minutes:.0f} minutes a day, most of it with the sun at azimuth "
            f"{azimuth.min():.0f}° to {azimuth.max():.0f}° and {elevation.min():.0f}° to {elevation.max():.0f}° high."
        ),
        evidence=(
            f"It read about {loss:.0f} % too little at those times on each of {day_count} sunny days. "
            "The sun shone steadily just before or after, so this is very likely."
        ),
        advice="Look that way from the sensor, and move it or what stands there.",
    )
