"""A collector that gives too little, and a tank that cools too fast."""

import numpy as np

from daq.collectors.base import Collector, Tank
from daq.common.arrays import Bools, Floats, ratio
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import Heavens, History

_STRONG = 200  # W/m² of predicted power
_LEAST_SHARE = 0.925  # of the prediction; pipes and sensors account for the rest
_SMALLEST_FALL = 0.05
_FASTEST_COOLING = 0.03  # of the tank's excess over the air, in an hour


def _hourly(history: History, values: Floats) -> Floats:
    return np.asarray(values.reshape(-1, 3600 // history.step).mean(axis=1))


def find_underperformance(history: History, collector: Collector, failed: Bools, result: Diagnosis) -> None:
    name, per_hour = collector.name, 3600 // history.step
    measured, predicted = (
        _hourly(history, np.where(failed, np.nan, history.means[name, key])) for key in ("power", "power_predicted")
    )
    share = ratio(measured, predicted)
    strong = np.isfinite(measured) & (predicted > _STRONG * collector.area)
    each_day = [
        rows[::per_hour] // per_hour for rows in history.days(np.repeat(strong, per_hour)) if len(rows) >= 2 * per_hour
    ]
    if len(each_day) < 3:
        result.notes.append(f"{name} had strong sun on {days(len(each_day))}, too few to judge it.")
        return
    daily = np.array([np.median(share[hours]) for hours in each_day])
    noise, best = trends.scatter(daily, 0.012), -np.inf
    bad: list[tuple[slice, float]] = []
    for part in trends.levels(daily, noise):
        level = float(np.median(daily[part]))
        error = 1.25 * noise / np.sqrt(len(daily[part]))
        has_fallen = level < min(best, 1.05) - max(_SMALLEST_FALL, 3 * error)
        if has_fallen or (level < min(_LEAST_SHARE, 1 - 4 * error) and (len(daily[part]) >= 4 or level < 0.85)):
            joined = bad.pop() if bad and bad[-1][0].stop == part.start else (part, best if has_fallen else 1.0)
            bad.append((slice(joined[0].start, part.stop), joined[1]))
        elif len(daily[part]) >= 4:
            best = level
    for part, before in bad:
        level = float(np.median(daily[part]))
        loss = 100 * (1 - level / before)
        span = history.span_of(each_day[part][0][0] * per_hour, each_day[part][-1][-1] * per_hour)
        summary = f"{name} gives {loss:.0f} % less than {'its parameters promise' if before == 1 else 'it did'}."
        evidence = (
            f"In the sunny hours of {days(len(daily[part]))} it gave {100 * level:.0f} % of the power predicted from "
            "measured irradiance"
        )
        evidence += (
            ". Parameters that are too good look the same."
            if before == 1
            else f", against {100 * before:.0f} % before."
        )
        advice = (
            "Look for dirt, shade, air in the loop or scale. A sensor of heat that reads low, "
            "or of sun that reads high, looks the same."
        )
        if level < 0.2:
            advice = "Check that the pump runs and the fluid circulates, and that it is not covered."
        result.findings.append(
            Finding(
                "collector-underperformance", name, *span, loss, "%", summary, evidence, advice, part.stop < len(daily)
            )
        )


def find_night_loss(
    history: History, heavens: Heavens, heater: Collector, storage: Tank, failed: Bools, result: Diagnosis
) -> None:
    tank = _hourly(history, np.where(failed | (heavens.zenith < 90), np.nan, history.means[heater.name, "temperature"]))
    excess = tank - _hourly(history, history.means[heater.ambient])
    rate = ratio(-np.diff(tank), (excess[:-1] + excess[1:]) / 2)
    hours = np.flatnonzero(np.isfinite(rate) & (excess[1:] > 8))
    nights = [own for own in np.split(hours, np.flatnonzero(np.diff(hours) > 4) + 1) if len(own) >= 4]
    if len(nights) < 3:
        result.notes.append(f"{heater.name} stayed warm through {len(nights)} nights, too few to judge how it cools.")
        return
    # The quieter hours of each night, in which no water is drawn.
    nightly = np.array([np.quantile(rate[own], 0.35) for own in nights])
    per_rate = storage.heat_capacity / 3600  # W/K
    limit = storage.night_loss / per_rate if storage.night_loss else _FASTEST_COOLING
    usual, bad = np.inf, list[slice]()
    for part in trends.levels(nightly, trends.scatter(nightly, 0.001)):
        level = float(np.median(nightly[part]))
        if level > min(limit, max(1.7 * usual, usual + 0.005)):
            bad.append(slice(bad.pop().start if bad and bad[-1].stop == part.start else part.start, part.stop))
        elif len(nightly[part]) >= 3:
            usual = level
    for part in bad:
        level = float(np.median(nightly[part]))
        start = nights[part][0][0]
        end = nights[part][-1][-1] + 2
        fall = float(np.median([tank[own[0]] - tank[own[-1] + 1] for own in nights[part]]))
        summary = f"The tank of {heater.name} loses {level * per_rate:.1f} W/K at night, or about {fall:.0f} K."
        before = (
            f"before it was {100 * usual:.1f} %"
            if part.start and np.isfinite(usual)
            else f"{100 * limit:.1f} % is accepted"
        )
        evidence = (
            f"In {len(nightly[part])} nights it lost {100 * level:.1f} % of its lead over the air each hour; {before}."
        )
        advice = (
            "Look for backward circulation, wet insulation or a dripping tap. For a batch heater it may be normal: "
            "set `night_loss`."
        )
        span = int(history.hours[start]), int(history.hours[end])
        result.findings.append(
            Finding(
                "night-loss",
                heater.name,
                *span,
                level * per_rate,
                "W/K",
                summary,
                evidence,
                advice,
                part.stop < len(nights),
            )
        )
