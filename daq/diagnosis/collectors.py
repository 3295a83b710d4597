"""A collector that gives too little."""

from typing import NamedTuple

import numpy as np

from daq.collectors.base import Collector
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.diagnosis import heater_days, trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.heater_days import JudgedDay
from daq.diagnosis.history import History

_STRONG_SUN = 200  # W/m² of predicted power
_LEAST_HOURS = 2  # of strong sun, for a day to count
_LEAST_DAYS = 3
_DAYS_OF_A_SURE_LEVEL = 4

# The performance ratio is measured over predicted power.
_LEAST_NOISE = 0.012  # from day to day
_AS_PROMISED = 1.0
_STOPPED_RATIO = 0.2
_HIGHEST_CREDIBLE_RATIO = 1.05  # a fall is measured from no higher
_ERRORS_OF_A_FALL = 3  # standard errors
_ERRORS_OF_A_LOW_RATIO = 4


class _Limits(NamedTuple):
    low: float  # the model and the sensors account for less of a loss
    very_low: float  # is reported even before its level is sure
    smallest_fall: float


_OF_A_LOOP = _Limits(low=0.925, very_low=0.85, smallest_fall=0.05)
_OF_A_HEATER = _Limits(low=0.86, very_low=0.75, smallest_fall=0.12)  # its model knows nothing of flow or pipes


class _Shortfall(NamedTuple):
    days: slice  # of the sunny days
    expected: float  # the performance ratio before it fell, or `_AS_PROMISED`


def find_underperformance(history: History, collector: Collector, failed: Bools, result: Diagnosis) -> None:
    """Report the spans in which a collector gives less than it did, or than its parameters promise."""
    name = collector.name
    if not collector.has_parameters:
        result.notes.append(f"{name} has no `eta0` and `a1` to be judged by. `daq fit collector` finds them.")
        return
    if collector.water_tank:
        judged = heater_days.judged_days(history, collector, failed, result)
    else:
        judged = _sunny_days(history, collector, failed)
    if len(judged) < _LEAST_DAYS:
        result.notes.append(f"{name} had strong sun and a sound Q on {days(len(judged))}, too few to judge it.")
        return
    result.judged.add(name)
    daily_ratio = np.array([day.ratio for day in judged])
    for shortfall in _shortfalls(daily_ratio, _OF_A_HEATER if collector.water_tank else _OF_A_LOOP):
        concerned = judged[shortfall.days]
        result.findings.append(_finding(collector, concerned[0].start, concerned[-1].end, daily_ratio, shortfall))


def _sunny_days(history: History, collector: Collector, failed: Bools) -> list[JudgedDay]:
    """Judge each day by its hours of strong sun."""
    measured = history.hourly(np.where(failed, np.nan, history.means[collector.name, "power"]))
    predicted = history.hourly(np.where(failed, np.nan, history.means[collector.name, "power_predicted"]))
    hourly_ratio = ratio(measured, predicted)
    judged = []
    for hours in _hours_by_day(history, np.isfinite(measured) & (predicted > _STRONG_SUN * collector.area)):
        start, end = history.span_of(hours[0] * history.steps_per_hour, hours[-1] * history.steps_per_hour)
        judged.append(JudgedDay(start, end, ratio=float(np.median(hourly_ratio[hours]))))
    return judged


def _hours_by_day(history: History, is_strong: Bools) -> list[Ints]:
    """List the hours of strong sun, for each day that has enough of them."""
    per_hour = history.steps_per_hour
    by_day = history.days(np.repeat(is_strong, per_hour))
    return [rows[::per_hour] // per_hour for rows in by_day if len(rows) >= _LEAST_HOURS * per_hour]


def _shortfalls(daily_ratio: Floats, limits: _Limits) -> list[_Shortfall]:
    """Find the levels that are too low, and join those that follow each other."""
    noise = trends.scatter(daily_ratio, _LEAST_NOISE)
    last_sound_level = -np.inf
    found: list[_Shortfall] = []
    for stretch in trends.levels(daily_ratio, noise):
        count = len(daily_ratio[stretch])
        level = float(np.median(daily_ratio[stretch]))
        error = trends.error_of_median(noise, count)
        is_sure = count >= _DAYS_OF_A_SURE_LEVEL
        least_fall = max(limits.smallest_fall, _ERRORS_OF_A_FALL * error)
        has_fallen = level < min(last_sound_level, _HIGHEST_CREDIBLE_RATIO) - least_fall
        is_low = level < min(limits.low, _AS_PROMISED - _ERRORS_OF_A_LOW_RATIO * error)
        if has_fallen or (is_low and (is_sure or level < limits.very_low)):
            if found and found[-1].days.stop == stretch.start:
                found[-1] = found[-1]._replace(days=slice(found[-1].days.start, stretch.stop))
            else:
                found.append(_Shortfall(stretch, expected=last_sound_level if has_fallen else _AS_PROMISED))
        elif is_sure:
            last_sound_level = level
    return found


def _finding(collector: Collector, start: int, end: int, daily_ratio: Floats, shortfall: _Shortfall) -> Finding:
    name = collector.name
    ratios = daily_ratio[shortfall.days]
    level = float(np.median(ratios))
    loss = 100 * (1 - level / shortfall.expected)
    if collector.water_tank:
        gave = f"On {days(len(ratios))} of sun it gave {100 * level:.0f} % of the Q"
    else:
        gave = f"In the sunny hours of {days(len(ratios))} it gave {100 * level:.0f} % of the power"
    gave += " predicted from measured irradiance"
    if shortfall.expected == _AS_PROMISED:
        summary = f"{name} gives {loss:.0f} % less than its parameters promise."
        evidence = f"{gave}. Parameters that are too good look the same."
    else:
        summary = f"{name} gives {loss:.0f} % less than it did."
        evidence = f"{gave}, against {100 * shortfall.expected:.0f} % before."
    if len(ratios) >= _DAYS_OF_A_SURE_LEVEL:
        evidence += " The shortfall is certain, but its cause is not."
    else:
        evidence += " So few days make this likely, but not certain."
    if collector.heats_air:
        advice = (
            "First check that the fan runs. Then look for dirt, shade, a blocked filter, and leaks in the ducts. "
            "A sensor of heat that reads low, or of sun that reads high, looks the same."
        )
    elif level < _STOPPED_RATIO:
        advice = "First check that the pump runs and the fluid circulates, and that it is not covered."
    else:
        advice = (
            "First look for dirt and shade, then for air in the loop or scale. A sensor of heat that reads low, "
            "or of sun that reads high, looks the same."
        )
    if collector.water_tank and not collector.water_tank.is_metered:
        advice += " So does water that trickles off by day, which only a meter would show."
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
