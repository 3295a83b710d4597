"""Tells from global irradiance alone when the sky was clear, and when the sun shone."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.common.arrays import Bools, Floats, Values, ratio
from daq.models.sun import YEAR_DAYS
from daq.models.times import Dates, day_of_year

# Reno and Hansen's limits for a window of measurements, against the scaled curve.
_WINDOW_MINUTES = 10
_MEAN_DIFFERENCE = 75  # W/m²
_PEAK_DIFFERENCE = 75  # W/m²
_LEAST_EXTRA_LENGTH = -5  # of the line through the values, in W/m² and minutes
_MOST_EXTRA_LENGTH = 10
_SLOPE_SCATTER = 0.005  # of the mean, per minute
_STEP_DIFFERENCE = 8  # W/m²
_MOST_RESCALINGS = 20
_SCALE_DECIMALS = 4

# The limits for longer steps, on the clear-sky index: measured over clear.
_STEADY_MINUTES = 30
_STEADY_STEPS = 3
_INDEX_RANGE = 0.02
_INDEX_RANGE_OF_LONG_STEPS = 0.04  # for steps of `_STEADY_MINUTES` or more
_INDEX_OFFSET = 0.25  # from 1

_HIGHEST_SUNNY_ZENITH = 87  # °


def _in_any_window(windows: Bools, size: int) -> Bools:
    """Mark each value that lies in a marked window. Window n holds `size` values, from value n on."""
    return np.convolve(windows, np.ones(size)) > 0


class _Windows(NamedTuple):
    """What the criteria need of each window of irradiances."""

    mean: Floats
    peak: Floats
    steps: Floats  # a row for each minute but the first


def _described(windows: Floats) -> _Windows:
    """`windows` has a column for each."""
    return _Windows(windows.mean(axis=0), windows.max(axis=0), np.diff(windows, axis=0))


def _follows_curve(values: _Windows, curve: _Windows, scale: float) -> Bools:
    """Apply the four criteria that involve the curve."""
    curve_steps = scale * curve.steps
    extra_length = (np.sqrt(values.steps**2 + 1) - np.sqrt(curve_steps**2 + 1)).sum(axis=0)
    return np.asarray(
        (np.abs(values.mean - scale * curve.mean) < _MEAN_DIFFERENCE)
        & (np.abs(values.peak - scale * curve.peak) < _PEAK_DIFFERENCE)
        & (extra_length > _LEAST_EXTRA_LENGTH)
        & (extra_length < _MOST_EXTRA_LENGTH)
        & (np.abs(values.steps - curve_steps).max(axis=0) < _STEP_DIFFERENCE)
    )


def clear_minutes(measured: Floats, clear_sky: Floats) -> Bools:
    """Find the minutes with a clear sky. The curve is scaled to the clear ones, so it need not be exact.

    measured: global irradiance, evenly spaced at one minute [W/m²].
    clear_sky: a model's global irradiance for the same minutes [W/m²].
    Returns: whether each minute lies in ten clear ones; False at night and for NaN [bool].
    Source: Reno and Hansen (2016), Renewable Energy 90, 520-531, as in pvlib.

    A cloud passes in the eleventh minute:

    >>> measured = np.array([780.0] * 10 + [300, 780])
    >>> print(clear_minutes(measured, clear_sky=np.full(12, 800.0)).astype(int))
    [1 1 1 1 1 1 1 1 1 1 0 0]
    """
    clear = np.zeros(len(measured), bool)
    if len(measured) < _WINDOW_MINUTES:
        return clear
    windows = np.zeros(len(measured) - _WINDOW_MINUTES + 1, bool)
    values = _described(sliding_window_view(measured, len(windows)))
    curve = _described(sliding_window_view(clear_sky, len(windows)))
    scatter = ratio(values.steps.std(axis=0, ddof=1), values.mean)
    smooth = np.flatnonzero((curve.mean > 0) & (scatter < _SLOPE_SCATTER))
    values = _Windows._make(part.take(smooth, axis=-1) for part in values)
    curve = _Windows._make(part.take(smooth, axis=-1) for part in curve)

    scale = 1.0
    for _ in range(_MOST_RESCALINGS):
        windows[smooth] = _follows_curve(values, curve, scale)
        clear = _in_any_window(windows, _WINDOW_MINUTES)
        if not clear.any():
            break
        previous_scale = scale
        scale = float(measured[clear] @ clear_sky[clear] / (clear_sky[clear] @ clear_sky[clear]))
        if round(scale, _SCALE_DECIMALS) == round(previous_scale, _SCALE_DECIMALS):
            break
    return clear


def clear_steps(measured: Floats, clear_sky: Floats, minutes: float) -> Bools:
    """Find the steps with a clear sky, whatever their length.

    Steps over a minute are clear when bright, and steady against the curve for half an hour and three steps.

    measured: global irradiance, evenly spaced [W/m²].
    clear_sky: a model's global irradiance for the same steps [W/m²].
    minutes: the length of a step [min].
    Returns: whether each step is clear [bool].
    Source: `clear_minutes` for steps of a minute; for longer ones, solardaq's own rule.

    >>> print(clear_steps(np.array([450, 540, 630, 400]), np.array([500, 600, 700, 800]), minutes=10))
    [ True  True  True False]
    """
    if minutes <= 1:
        return clear_minutes(measured, clear_sky)
    size = max(round(_STEADY_MINUTES / minutes), _STEADY_STEPS)
    if len(measured) < size:
        return np.zeros(len(measured), bool)
    index = sliding_window_view(ratio(measured, clear_sky), size)
    widest_range = _INDEX_RANGE if minutes < _STEADY_MINUTES else _INDEX_RANGE_OF_LONG_STEPS
    is_steady = np.ptp(index, axis=1) < widest_range
    is_bright = np.abs(index.mean(axis=1) - 1) < _INDEX_OFFSET
    return _in_any_window(is_steady & is_bright, size)


def is_sunny(ghi: Values, zenith: Values, day: Dates, a: float = 0.73, b: float = 0.06) -> Bools:
    """Tell from global irradiance whether the sun shone, for counting hours of sunshine.

    ghi: global horizontal irradiance [W/m²].
    zenith: the sun's zenith angle [°].
    day: of the year [1 to 366, or a date].
    a: the threshold's yearly mean; the default is that of southern France [1].
    b: its swing through the year, which is negative south of the equator [1].
    Returns: whether the sun is over 3° high and ghi > (a + b·cos(2π·day/365))·1080·(cos θz)^1.25; False for NaN [bool].
    Source: Oliviéri's Carpentras method, as in https://github.com/Jterrettaz/sunduration.

    Under an overhead sun at the turn of the year, the threshold is 0.79 · 1080 = 853.2:

    >>> print(is_sunny(np.array([853, 854]), zenith=0, day=365))
    [False  True]
    """
    factor = a + b * np.cos(2 * np.pi * (day_of_year(day) / YEAR_DAYS))
    threshold = factor * 1080 * np.maximum(np.cos(np.radians(zenith)), 0) ** 1.25
    return np.asarray(np.greater(ghi, threshold) & np.less(zenith, _HIGHEST_SUNNY_ZENITH))
