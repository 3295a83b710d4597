"""Reads the times and dates that the models are given: numbers, or those of Python, numpy and pandas.

Python's and pandas' types are known by their attributes, so that the models import neither.
"""

from typing import Any

import numpy as np

from daq.common.arrays import Floats

Times = Any  # one or many of: Unix seconds, or a datetime, datetime64 or pandas time
Dates = Any  # one or many of: a day of the year, or a date, datetime, datetime64 or pandas time

_YEAR_10000 = 253_402_300_800.0  # in Unix seconds. Any time since 1979 is a larger number in milliseconds.
_NUMBER_KINDS = "fiu"  # numpy's codes for floats, integers and unsigned integers
_DATETIME_KIND = "M"
_OBJECT_KIND = "O"
_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")
_DAY = np.timedelta64(1, "D")


def unix_seconds(time: Times) -> Floats:
    """Convert times to Unix seconds.

    time: numbers, datetimes or pandas times with a zone, or datetime64, which is UTC [Unix s, or a time].
    Returns: the same instants, with NaN for NaT [Unix s].
    Raises: ValueError for a time without a zone and for a number beyond the year 9999; TypeError for anything else.
    Source: POSIX time, which counts from 1970-01-01 00:00 UTC.

    >>> print(unix_seconds(np.datetime64("2001-09-09T01:46:40")))
    1000000000.0
    """
    if type(time) is np.ndarray or not _is_pandas_time(time):
        values = np.asarray(time)
    elif getattr(time.dtype, "tz", None) is None:
        values = np.asarray(time, dtype=object)  # each is then asked for its zone
    else:
        values = np.asarray(time, dtype="datetime64[us]")  # pandas gives UTC

    kind = values.dtype.kind
    if kind in _NUMBER_KINDS:
        seconds = values.astype(float, copy=False)
    elif kind == _DATETIME_KIND:
        seconds = np.asarray((values - _EPOCH) / _SECOND)
    elif kind == _OBJECT_KIND:
        seconds = np.array([_seconds_of_one(item) for item in values.flat]).reshape(values.shape)
    else:
        raise TypeError(f"A time must be Unix seconds, a datetime, a datetime64 or a pandas time, not {values.dtype}.")

    if np.count_nonzero(np.abs(seconds) > _YEAR_10000):
        raise ValueError(
            f"A time of {np.nanmax(np.abs(seconds)):.4g} cannot be Unix seconds. "
            "Divide milliseconds by 1e3, microseconds by 1e6 and nanoseconds by 1e9, or pass the times themselves."
        )
    return seconds


def day_of_year(day: Dates) -> Floats:
    """Convert dates to days of the year. A time counts by the date that it shows, in its own zone or without one.

    day: numbers, which stay as they are, or dates or times of Python, numpy or pandas [1 to 366, or a date].
    Returns: the day of the year, with NaN for NaT [1 to 366].
    Raises: TypeError for anything else.
    Source: the Gregorian calendar.

    >>> print(day_of_year(np.datetime64("2024-12-31")))
    366.0
    """
    if type(day) is not np.ndarray and _is_pandas_time(day):
        fields: Any = getattr(day, "dt", day)  # a Series has them under `dt`
        return np.asarray(fields.day_of_year, dtype=float)

    values = np.asarray(day)
    kind = values.dtype.kind
    if kind in _NUMBER_KINDS:
        return values
    if kind == _DATETIME_KIND:
        dates = values.astype("datetime64[D]", copy=False)
        return np.asarray((dates - dates.astype("datetime64[Y]")) / _DAY + 1)
    if kind == _OBJECT_KIND:
        return np.array([_day_of_one(item) for item in values.flat]).reshape(values.shape)
    raise TypeError(f"A day must be a number, a date, a datetime64 or a pandas time, not {values.dtype}.")


def is_numeric(time: Times) -> bool:
    """Tell plain numbers from dates and times.

    time: one value or many [any unit, or a time].
    Returns: whether they are plain numbers [bool].
    Source: numpy's kinds of data type.

    >>> is_numeric([6, 18.5]), is_numeric(np.datetime64("2026-06-21"))
    (True, False)
    """
    return not _is_pandas_time(time) and np.asarray(time).dtype.kind in _NUMBER_KINDS


def _is_pandas_time(time: Times) -> bool:
    """Tell whether this is a pandas index, Series or array of times. A single Timestamp is a datetime, and is not."""
    return hasattr(time, "tz_localize") and hasattr(time, "dtype") and time.dtype.kind == _DATETIME_KIND


def _is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ in ("NaTType", "NAType")


def _seconds_of_one(item: Any) -> float:
    if _is_missing(item):
        return np.nan
    if isinstance(item, int | float):
        return float(item)
    if isinstance(item, np.generic):
        return float(unix_seconds(item))
    if not hasattr(item, "utcoffset") or not hasattr(item, "timestamp"):
        raise TypeError(f"A time must be Unix seconds, a datetime, a datetime64 or a pandas time, not {item!r}.")
    if item.utcoffset() is None:
        raise ValueError(
            f"The time {item} has no time zone. Give it the zone of its clock: "
            'tz_localize("Africa/Cairo") in pandas, or replace(tzinfo=ZoneInfo("Africa/Cairo")) for a datetime.'
        )
    return float(item.timestamp())


def _day_of_one(item: Any) -> float:
    if _is_missing(item):
        return np.nan
    if isinstance(item, int | float):
        return float(item)
    if isinstance(item, np.generic):
        return float(day_of_year(item))
    if not hasattr(item, "timetuple"):
        raise TypeError(f"A day must be a number, a date, a datetime64 or a pandas time, not {item!r}.")
    return float(item.timetuple().tm_yday)
