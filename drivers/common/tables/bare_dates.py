"""What a date without a time of day means in a file that is still growing, and so cannot be judged as a whole."""

import calendar

import numpy as np

from drivers.common.tables.arrays import Bools, Ints
from drivers.common.tables.intervals import LONGEST_STEP, intervals
from drivers.common.tables.stamps import DAY_S, naive_datetime


def period_s(local_ms: float, is_monthly: bool) -> int:
    """Give the length of the day or the month that begins at a time on the file's clock."""
    if not is_monthly:
        return DAY_S
    start = naive_datetime(local_ms)
    _, days = calendar.monthrange(start.year, start.month)
    return days * DAY_S


def stray_dates(time_ms: Ints, is_bare: Bools, previous_ms: int, interval_ms: int) -> Bools:
    """Among stamps with a time of day, tell which bare dates are damaged: those whose midnight is out of step.

    `previous_ms` is the time of the row before these, and `interval_ms` the interval until then. Each may be 0.
    """
    with_clock = time_ms[~is_bare]
    if len(with_clock):
        interval_ms = int(intervals(with_clock, interval_ms)[-1])
    longest_ms = LONGEST_STEP * interval_ms or np.inf
    before_ms = np.diff(time_ms, prepend=previous_ms)
    after_ms = np.diff(time_ms, append=0)
    is_in_step = (before_ms <= longest_ms) | ((after_ms > 0) & (after_ms <= longest_ms))
    is_stray: Bools = is_bare & ~((before_ms > 0) & is_in_step)
    return is_stray
