"""Tells from global irradiance alone when the sky was clear, and when the sun shone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.common.arrays import Bools, Floats, Values, ratio

_WINDOW = 10  # minutes


def _in_any(windows: Bools, size: int) -> Bools:
    return np.convolve(windows, np.ones(size)) > 0


def clear_minutes(measured: Floats, clear_sky: Floats) -> Bools:
    """Reno and Hansen's (2016) test, on evenly spaced one-minute values. The curve is scaled to the clear ones."""
    clear = np.zeros(len(measured), bool)
    if len(measured) < _WINDOW:
        return clear
    values = sliding_window_view(measured, _WINDOW)
    curve = sliding_window_view(clear_sky, _WINDOW)
    rows = np.flatnonzero(curve.mean(axis=1) > 0)
    rows = rows[ratio(np.diff(values[rows]).std(axis=1, ddof=1), values[rows].mean(axis=1)) < 0.005]
    values, curve = values[rows], curve[rows]
    steps, curve_steps = np.diff(values), np.diff(curve)
    length, scale = np.hypot(steps, 1).sum(axis=1), 1.0
    for _ in range(20):
        longer = length - np.hypot(scale * curve_steps, 1).sum(axis=1)
        windows = np.zeros(len(measured) - _WINDOW + 1, bool)
        windows[rows] = (
            (np.abs(values.mean(axis=1) - scale * curve.mean(axis=1)) < 75)
            & (np.abs(values.max(axis=1) - scale * curve.max(axis=1)) < 75)
            & (longer > -5)
            & (longer < 10)
            & (np.abs(steps - scale * curve_steps).max(axis=1) < 8)
        )
        if not (clear := _in_any(windows, _WINDOW)).any():
            break
        before = scale
        scale = float(measured[clear] @ clear_sky[clear] / (clear_sky[clear] @ clear_sky[clear]))
        if round(scale, 4) == round(before, 4):
            break
    return clear


def clear_steps(measured: Floats, clear_sky: Floats, minutes: float) -> Bools:
    """`clear_minutes`, or for longer steps: bright, and steady against the curve for half an hour and three steps."""
    if minutes <= 1:
        return clear_minutes(measured, clear_sky)
    size = max(round(30 / minutes), 3)
    if len(measured) < size:
        return np.zeros(len(measured), bool)
    index = sliding_window_view(ratio(measured, clear_sky), size)
    is_steady = np.ptp(index, axis=1) < (0.02 if minutes < 30 else 0.04)
    return _in_any(is_steady & (np.abs(index.mean(axis=1) - 1) < 0.25), size)


def is_sunny(ghi: Values, zenith: Values, day: Values, a: float = 0.73, b: float = 0.06) -> Bools:
    """Oliviéri's Carpentras method. `a` and `b` are those of southern France; `b` is negative in the south."""
    factor = a + b * np.cos(2 * np.pi * np.divide(day, 365))
    threshold = factor * 1080 * np.maximum(np.cos(np.radians(zenith)), 0) ** 1.25
    return np.asarray(np.greater(ghi, threshold) & np.less(zenith, 87))
