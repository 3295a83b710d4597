"""A wrong clock, from dawn and dusk. Twilight comes whatever the weather, and whichever way the sensor leans."""

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S, MINUTE_S
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History
from daq.models import sun
from daq.station.channels import Channel

_MINUTES_PER_HOUR = HOUR_S // MINUTE_S

# Dawn and dusk
_NIGHT_QUANTILE = 0.1  # of a day's readings, which gives the sensor's offset at night
_LOWEST_NIGHT_OFFSET = -20  # W/m²
_HIGHEST_NIGHT_OFFSET = 10
_TWILIGHT = 6  # W/m² above the night's reading
_DARK_MARGIN = 1800  # s that must be dark before a dawn and after a dusk
_SHORTEST_DAY_HOURS = 3
_LONGEST_DAY_HOURS = 20  # a longer one has no real night
_DAY_LENGTH_TOLERANCE_HOURS = 1.5

# The offset
_LEAST_DAYS = 4  # to find a small one
_LEAST_NOISE_MINUTES = 4  # from day to day
_STEPS_PER_NOISE = 5  # with long steps, the noise is at least a fifth of one
_SMALLEST_MINUTES = 8
_SMALLEST_TILTED_MINUTES = 16
_STEPS_PER_SMALLEST = 3  # with long steps, an offset is at least a third of one
_STANDARD_ERRORS = 3.5
_WHOLE_HOUR_TOLERANCE_MINUTES = 10
_ONE_STEP_TOLERANCE = 0.25  # of a step


def find_offsets(history: History, channel: Channel, result: Diagnosis) -> Floats:
    """Report the spans with a wrong clock. Returns the seconds by which it is ahead at each step."""
    noon_rows, minutes = _middays(history, history.means[channel.name])
    if len(noon_rows) < _LEAST_DAYS:
        result.notes.append(
            f"{channel.name} shows dawn and dusk on {days(len(noon_rows))}, too few to find a small error of the clock."
        )
    step_minutes = history.step / MINUTE_S
    noise = trends.scatter(minutes, max(_LEAST_NOISE_MINUTES, step_minutes / _STEPS_PER_NOISE))
    smallest = _SMALLEST_MINUTES if channel.quantity == "ghi" else _SMALLEST_TILTED_MINUTES
    ahead = np.zeros(len(history.middle))
    for stretch in trends.levels(minutes, noise):
        rows = noon_rows[stretch]
        offset = float(np.median(minutes[stretch]))
        error = trends.error_of_median(noise, len(rows))
        if abs(offset) < max(smallest, _STANDARD_ERRORS * error, step_minutes / _STEPS_PER_SMALLEST):
            continue
        start, end = history.span_of(rows[0], rows[-1])
        is_last = stretch.stop == len(noon_rows)
        ahead[history.during(start, end, is_first=stretch.start == 0, is_last=is_last)] = MINUTE_S * offset
        direction = "ahead of" if offset > 0 else "behind"
        finding = Finding(
            kind="clock-offset",
            subject=channel.name,
            start=start,
            end=end,
            size=offset,
            unit="min",
            summary=f"The stamps of {channel.name} are {abs(offset):.0f} minutes {direction} the sun.",
            evidence=(
                f"On {days(len(rows))}, the middle between dawn and dusk was that far from solar noon, "
                f"to within {2 * error:.0f}."
            ),
            advice=_advice(abs(offset), step_minutes),
            is_over=not is_last,
        )
        result.findings.append(finding)
    return ahead


def _advice(offset_minutes: float, step_minutes: float) -> str:
    hours = round(offset_minutes / _MINUTES_PER_HOUR)
    if hours and abs(offset_minutes - hours * _MINUTES_PER_HOUR) < _WHOLE_HOUR_TOLERANCE_MINUTES:
        cause = "a wrong time zone, or summer time" if hours == 1 else "a wrong time zone"
        return f"That is {cause}: check `utc_offset`, or the import's --timezone."
    if abs(offset_minutes - step_minutes) < _ONE_STEP_TOLERANCE * step_minutes:
        return "That is one record's length: check whether the file's stamps are starts or ends (--stamps)."
    return "Set the logger's clock, and check the station's longitude."


def _middays(history: History, values: Floats) -> tuple[Ints, Floats]:
    """Find each day's row half way between dawn and dusk, and the minutes by which that is after solar noon."""
    step = history.step
    margin = max(_DARK_MARGIN // step, 1)
    # With an unknown step at each end, light[row + 1] belongs to `row`.
    light = np.concatenate([[np.nan], values - _night_offsets(history, values) - _TWILIGHT, [np.nan]])
    rows = []
    times = []
    for first, stop in np.flatnonzero(np.diff(light > 0)).reshape(-1, 2):  # the rows of each spell of light
        before = light[max(first + 1 - margin, 0) : first + 1]
        after = light[stop + 1 : stop + 1 + margin]
        is_between_nights = (before <= 0).all() and (after <= 0).all()
        if (stop - first) * step <= _SHORTEST_DAY_HOURS * HOUR_S or not is_between_nights:
            continue
        dawn = history.middle[first] - step * light[first + 1] / (light[first + 1] - light[first])
        dusk = history.middle[stop - 1] + step * light[stop] / (light[stop] - light[stop + 1])
        if _is_a_whole_day(history, dawn, dusk):
            rows.append((first + stop) // 2)
            times.append((dawn + dusk) / 2)
    return np.array(rows, np.int64), _MINUTES_PER_HOUR * history.hours_from_noon(np.array(times))


def _night_offsets(history: History, values: Floats) -> Floats:
    """Give each step what the sensor reads in the dark on its day."""
    offsets = np.zeros(len(values))
    for rows in history.days(np.isfinite(values)):
        offsets[rows] = np.clip(np.quantile(values[rows], _NIGHT_QUANTILE), _LOWEST_NIGHT_OFFSET, _HIGHEST_NIGHT_OFFSET)
    return offsets


def _is_a_whole_day(history: History, dawn: float, dusk: float) -> bool:
    site = history.station.site
    day_length = sun.day_length(site.latitude, sun.solar_day_of_year(dawn, site.longitude))
    tolerance = _DAY_LENGTH_TOLERANCE_HOURS + history.step / HOUR_S
    return bool(day_length < _LONGEST_DAY_HOURS and abs((dusk - dawn) / HOUR_S - day_length) < tolerance)
