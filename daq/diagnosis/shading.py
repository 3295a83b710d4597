"""Something that stands between a pyranometer and the sun."""

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import HOUR_S, MINUTE_S
from daq.diagnosis import trends
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import History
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


def find_shading(history: History, sky: BaselineSky, channel: Channel, failed: Bools, result: Diagnosis) -> Bools:
    """Report the times of day that are dark on every sunny day. Returns the steps at those times."""
    index = sky.clear_sky_index(history, channel)
    judged = np.isfinite(index) & (sky.zenith < _MOST_ZENITH) & (sky.incidence(channel) < _MOST_INCIDENCE) & ~failed
    sunny_days = [rows for rows in history.days(judged) if np.mean(index[rows] > _SUNNY_INDEX) > _SUNNY_SHARE]
    # In steps since solar midnight
    time_of_day = np.rint(sky.hours_from_noon * HOUR_S / history.step).astype(int) + history.steps_per_day // 2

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

    shaded = np.zeros(len(index), bool)
    for rows in spells:
        shaded[rows] = True
        result.findings.append(_finding(history, sky, channel.name, rows, time_of_day[rows], index[rows]))
    return shaded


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
    minutes = len(dark_times) * history.step / MINUTE_S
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
        evidence=f"It read about {loss:.0f} % too little at those times on each of {day_count} sunny days.",
        advice="Look that way from the sensor, and move it or what stands there.",
    )
