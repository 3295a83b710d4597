"""A collector that gives too little."""

from typing import NamedTuple

import numpy as np

from daq.collectors.base import Collector
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History

_STRONG_SUN = 200  # W/m² of predicted power
_LEAST_HOURS = 2  # of strong sun, for a day to count
_LEAST_DAYS = 3
_DAYS_OF_A_SURE_LEVEL = 4

# The performance ratio is measured over predicted power.
_LEAST_NOISE = 0.012  # from day to day
_AS_PROMISED = 1.0
_LOW_RATIO = 0.925  # pipes and sensors account for less of a loss
_VERY_LOW_RATIO = 0.85  # is reported even before its level is sure
_STOPPED_RATIO = 0.2
_HIGHEST_CREDIBLE_RATIO = 1.05  # a fall is measured from no higher
_SMALLEST_FALL = 0.05
_ERRORS_OF_A_FALL = 3  # standard errors
_ERRORS_OF_A_LOW_RATIO = 4


class _Shortfall(NamedTuple):
    days: slice  # of the sunny days
    expected: float  # the performance ratio before it fell, or `_AS_PROMISED`


def find_underperformance(history: History, collector: Collector, failed: Bools, result: Diagnosis) -> None:
    """Report the spans in which a collector gives less than it did, or than its parameters promise."""
    name = collector.name
    measured = history.hourly(np.where(failed, np.nan, history.means[name, "power"]))
    predicted = history.hourly(np.where(failed, np.nan, history.means[name, "power_predicted"]))
    sunny_days = _hours_by_day(history, np.isfinite(measured) & (predicted > _STRONG_SUN * collector.area))
    if len(sunny_days) < _LEAST_DAYS:
        result.notes.append(f"{name} had strong sun on {days(len(sunny_days))}, too few to judge it.")
        return
    hourly_ratio = ratio(measured, predicted)
    daily_ratio = np.array([np.median(hourly_ratio[hours]) for hours in sunny_days])
    for shortfall in _shortfalls(daily_ratio):
        rows = np.concatenate(sunny_days[shortfall.days]) * history.steps_per_hour
        start, end = history.span_of(rows[0], rows[-1])
        result.findings.append(_finding(name, start, end, daily_ratio, shortfall))


def _hours_by_day(history: History, is_strong: Bools) -> list[Ints]:
    """List the hours of strong sun, for each day that has enough of them."""
    per_hour = history.steps_per_hour
    by_day = history.days(np.repeat(is_strong, per_hour))
    return [rows[::per_hour] // per_hour for rows in by_day if len(rows) >= _LEAST_HOURS * per_hour]


def _shortfalls(daily_ratio: Floats) -> list[_Shortfall]:
    """Find the levels that are too low, and join those that follow each other."""
    noise = trends.scatter(daily_ratio, _LEAST_NOISE)
    last_sound_level = -np.inf
    found: list[_Shortfall] = []
    for stretch in trends.levels(daily_ratio, noise):
        count = len(daily_ratio[stretch])
        level = float(np.median(daily_ratio[stretch]))
        error = trends.error_of_median(noise, count)
        is_sure = count >= _DAYS_OF_A_SURE_LEVEL
        least_fall = max(_SMALLEST_FALL, _ERRORS_OF_A_FALL * error)
        has_fallen = level < min(last_sound_level, _HIGHEST_CREDIBLE_RATIO) - least_fall
        is_low = level < min(_LOW_RATIO, _AS_PROMISED - _ERRORS_OF_A_LOW_RATIO * error)
        if has_fallen or (is_low and (is_sure or level < _VERY_LOW_RATIO)):
            if found and found[-1].days.stop == stretch.start:
                found[-1] = found[-1]._replace(days=slice(found[-1].days.start, stretch.stop))
            else:
                found.append(_Shortfall(stretch, expected=last_sound_level if has_fallen else _AS_PROMISED))
        elif is_sure:
            last_sound_level = level
    return found


def _finding(name: str, start: int, end: int, daily_ratio: Floats, shortfall: _Shortfall) -> Finding:
    ratios = daily_ratio[shortfall.days]
    level = float(np.median(ratios))
    loss = 100 * (1 - level / shortfall.expected)
    gave = (
        f"In the sunny hours of {days(len(ratios))} it gave {100 * level:.0f} % of the power predicted from "
        "measured irradiance"
    )
    if shortfall.expected == _AS_PROMISED:
        summary = f"{name} gives {loss:.0f} % less than its parameters promise."
        evidence = f"{gave}. Parameters that are too good look the same."
    else:
        summary = f"{name} gives {loss:.0f} % less than it did."
        evidence = f"{gave}, against {100 * shortfall.expected:.0f} % before."
    if level < _STOPPED_RATIO:
        advice = "Check that the pump runs and the fluid circulates, and that it is not covered."
    else:
        advice = (
            "Look for dirt, shade, air in the loop or scale. A sensor of heat that reads low, "
            "or of sun that reads high, looks the same."
        )
    return Finding(
        kind="collector-underperformance",
        subject=name,
        start=start,
        end=end,
        size=loss,
        unit="%",
        summary=summary,
        evidence=evidence,
        advice=advice,
        is_over=shortfall.days.stop < len(daily_ratio),
    )
