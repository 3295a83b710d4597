"""A wrong clock, from dawn and dusk. Twilight comes whatever the weather, and whichever way the sensor leans."""

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History
from daq.models import sun
from daq.station.channels import Channel

_LIGHT = 6  # W/m² above the night's reading
_SMALLEST = 8  # minutes
_LEAST_NOISE = 4  # minutes from day to day
_NO_NIGHT = 20  # hours of daylight


def _daylight(history: History, values: Floats) -> tuple[Ints, Floats]:
    """For each spell of light, its middle row and the minutes by which that is after solar noon."""
    site, margin = history.station.site, max(1800 // history.step, 1)
    night = np.zeros(len(values))
    for day in history.days(np.isfinite(values)):
        night[day] = np.clip(np.quantile(values[day], 0.1), -20, 10)
    excess = np.concatenate([[np.nan], values - night - _LIGHT, [np.nan]])
    changes = np.flatnonzero(np.diff(excess > 0)).reshape(-1, 2)
    rows, times = [], []
    for first, last in changes[(np.diff(changes)[:, 0] * history.step > 3 * 3600)]:
        dark = np.concatenate([excess[max(first - margin + 1, 0) : first + 1], excess[last + 1 : last + 1 + margin]])
        if (dark <= 0).all():
            dawn = history.middle[first] - history.step * excess[first + 1] / (excess[first + 1] - excess[first])
            dusk = history.middle[last - 1] + history.step * excess[last] / (excess[last] - excess[last + 1])
            length = sun.day_length(site.latitude, sun.solar_day_of_year(dawn, site.longitude))
            if length < _NO_NIGHT and abs((dusk - dawn) / 3600 - length) < 1.5 + history.step / 3600:
                rows.append((first + last) // 2)
                times.append((dawn + dusk) / 2)
    return np.array(rows, np.int64), 60 * history.hours_from_noon(np.array(times))


def find_offsets(history: History, channel: Channel, result: Diagnosis) -> Floats:
    """Gives the seconds by which the clock is ahead at each step."""
    rows, minutes = _daylight(history, history.means[channel.name])
    ahead = np.zeros(len(history.middle))
    noise = trends.scatter(minutes, max(_LEAST_NOISE, history.step / 300))
    if len(rows) < 4:
        result.notes.append(
            f"{channel.name} shows dawn and dusk on {days(len(rows))}, too few to find a small error of the clock."
        )
    for part in trends.levels(minutes, noise):
        offset, count = float(np.median(minutes[part])), len(rows[part])
        error = 1.25 * noise / np.sqrt(count)
        if abs(offset) < max(_SMALLEST * (1 if channel.quantity == "ghi" else 2), 3.5 * error, history.step / 180):
            continue
        start, end = history.span_of(rows[part][0], rows[part][-1])
        ahead[
            (history.middle > (start if part.start else 0))
            & (history.middle < (end if part.stop < len(rows) else np.inf))
        ] = 60 * offset
        advice = "Set the logger's clock, and check the station's longitude."
        if abs(offset - 60 * round(offset / 60)) < 10 and abs(offset) > 45:
            is_summer = round(abs(offset) / 60) == 1
            advice = (
                f"That is a wrong time zone{', or summer time' * is_summer}: check `utc_offset`, "
                "or the import's --timezone."
            )
        elif abs(abs(offset) - history.step / 60) < 0.25 * history.step / 60:
            advice = "That is one record's length: check whether the file's stamps are starts or ends (--stamps)."
        summary = (
            f"The stamps of {channel.name} are {abs(offset):.0f} minutes {'ahead of' if offset > 0 else 'behind'} "
            "the sun."
        )
        evidence = (
            f"On {days(count)}, the middle between dawn and dusk was that far from solar noon, "
            f"to within {2 * error:.0f}."
        )
        result.findings.append(
            Finding(
                "clock-offset",
                channel.name,
                start,
                end,
                offset,
                "min",
                summary,
                evidence,
                advice,
                part.stop < len(rows),
            )
        )
    return ahead
