"""A wrong clock, from dawn and dusk. Twilight comes whatever the weather, and whichever way the sensor leans.

Hills move it too, so a small offset must also show in sunshine.
"""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S, MINUTE_S
from daq.diagnosis import trends
from daq.diagnosis.baseline import clear_readings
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
_LEAST_DAYS = 6  # to find a small one
_LEAST_NOISE_MINUTES = 4  # from day to day
_STEPS_PER_NOISE = 5  # with long steps, the noise is at least a fifth of one
_SMALLEST_MINUTES = 8
_SMALLEST_TILTED_MINUTES = 16
_STEPS_PER_SMALLEST = 3  # with long steps, an offset is at least a third of one
_STANDARD_ERRORS = 3.5
_WHOLE_HOUR_TOLERANCE_MINUTES = 10
_ONE_STEP_TOLERANCE = 0.25  # of a step
_LONGEST_BREAK_DAYS = 5  # within one fault
_NEW_FAULT_MINUTES = 35  # a jump of this size has a cause of its own

# The same offset in sunshine
_MOST_BY_THE_HORIZON_MINUTES = _DAY_LENGTH_TOLERANCE_HOURS * _MINUTES_PER_HOUR / 2  # if it hides one end of a whole day
_LEVELS = (0.2, 0.35, 0.5)  # of the clear sky's noon
_LEAST_LEVELS = 2
_CLEAREST_DAYS = 0.2  # a quantile
_LEAST_CONFIRMED = 0.4  # of the offset at twilight


class _Spell(NamedTuple):
    """Days on which the clock is off by the same."""

    days: slice  # of those with a dawn and a dusk
    minutes: float  # ahead


def find_offsets(history: History, channel: Channel, result: Diagnosis) -> Floats:
    """Report the spans with a wrong clock. Returns the seconds by which it is ahead at each step."""
    noon_rows, minutes = middays(history, channel)
    if len(noon_rows) < _LEAST_DAYS:
        result.notes.append(
            f"{channel.name} shows dawn and dusk on {days(len(noon_rows))}, too few to find a small error of the clock."
        )
    step_minutes = history.step / MINUTE_S
    noise = trends.scatter(minutes, max(_LEAST_NOISE_MINUTES, step_minutes / _STEPS_PER_NOISE))
    by_plane = _SMALLEST_MINUTES if channel.quantity == "ghi" else _SMALLEST_TILTED_MINUTES
    smallest = max(by_plane, step_minutes / _STEPS_PER_SMALLEST)
    spells = []
    doubtful = []
    for stretch in trends.levels(minutes, noise):
        rows = noon_rows[stretch]
        at_twilight = float(np.median(minutes[stretch]))
        if abs(at_twilight) < max(smallest, _STANDARD_ERRORS * trends.error_of_median(noise, len(rows))):
            continue
        offset = _shown_in_sunshine(history, channel, rows, at_twilight)
        if abs(offset) >= max(smallest, _LEAST_CONFIRMED * abs(at_twilight)):
            spells.append(_Spell(stretch, offset))
        elif len(rows) >= _LEAST_DAYS:
            doubtful.append(_Spell(stretch, at_twilight))
    if doubtful:
        longest = max(doubtful, key=lambda spell: len(noon_rows[spell.days]))
        result.notes.append(_doubt(history, channel.name, noon_rows[longest.days], longest.minutes))

    ahead = np.zeros(len(history.middle))
    for fault in _by_cause(spells):
        for spell in fault:
            rows = noon_rows[spell.days]
            start, _ = history.span_of(rows[0], rows[-1])
            _, end = history.span_of(rows[0], noon_rows[fault[-1].days][-1])
            is_last = fault[-1].days.stop == len(noon_rows)
            during = history.during(start, end, is_first=spell.days.start == 0, is_last=is_last)
            ahead[during] = MINUTE_S * spell.minutes
        result.findings.append(_finding(history, channel.name, noon_rows, fault, noise))
    return ahead


def _shown_in_sunshine(history: History, channel: Channel, noon_rows: Ints, at_twilight: float) -> float:
    """Give as much of an offset at twilight as shows at every brighter level too. A hill delays only a low sun."""
    if abs(at_twilight) > _MOST_BY_THE_HORIZON_MINUTES:
        return at_twilight
    if len(noon_rows) < _LEAST_DAYS:
        return 0
    rows = np.flatnonzero(np.isin(history.day, history.day[noon_rows]))
    clear = clear_readings(history, channel, rows)
    shifts = [_shift_at(history, history.means[channel.name][rows], clear, rows, level) for level in _LEVELS]
    shares = np.array(shifts)[np.isfinite(shifts)] / at_twilight
    if len(shares) < _LEAST_LEVELS or shares.min() < _LEAST_CONFIRMED:
        return 0
    return at_twilight * min(float(np.median(shares)), 1)


def _shift_at(history: History, values: Floats, clear: Floats, rows: Ints, level: float) -> float:
    """Find by how many minutes the readings pass a share of the clear noon later than the clear sky does.

    Cloud and haze make the morning late and the evening early, so the earliest mornings and the latest evenings count.
    """
    delays = []
    for day in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(history.day[rows])) + 1):
        time = history.middle[rows[day]] / MINUTE_S
        irradiance = level * clear[day].max()
        delays.append(_crossings(time, values[day] - irradiance) - _crossings(time, clear[day] - irradiance))
    mornings, evenings = (side[np.isfinite(side)] for side in np.transpose(delays))
    if not len(mornings) or not len(evenings):
        return np.nan
    return float(np.quantile(mornings, _CLEAREST_DAYS) + np.quantile(evenings, 1 - _CLEAREST_DAYS)) / 2


def _crossings(time: Floats, excess: Floats) -> Floats:
    """Give the times at which `excess` first rises above zero and last falls below it, or NaN."""
    above = np.flatnonzero(excess > 0)
    if not len(above) or above[0] == 0 or above[-1] == len(excess) - 1:
        return np.full(2, np.nan)
    inside = above[[0, -1]]
    outside = inside + np.array([-1, 1])
    share = excess[inside] / (excess[inside] - excess[outside])
    return np.asarray(time[inside] + share * (time[outside] - time[inside]))


def _by_cause(spells: list[_Spell]) -> list[list[_Spell]]:
    """Join the spells of one fault. A clock may drift, and the seasons move twilight a little."""
    faults: list[list[_Spell]] = []
    for spell in spells:
        if faults and _goes_on(faults[-1][-1], spell):
            faults[-1].append(spell)
        else:
            faults.append([spell])
    return faults


def _goes_on(earlier: _Spell, later: _Spell) -> bool:
    is_alike = earlier.minutes * later.minutes > 0 and abs(earlier.minutes - later.minutes) < _NEW_FAULT_MINUTES
    return is_alike and later.days.start - earlier.days.stop <= _LONGEST_BREAK_DAYS


def _doubt(history: History, name: str, rows: Ints, minutes: float) -> str:
    calendar = history.station.calendar
    return (
        f"From {calendar.day_of(history.middle[rows[0]])} to {calendar.day_of(history.middle[rows[-1]])}, "
        f"dawn and dusk at {name} came {abs(minutes):.0f} minutes {'late' if minutes > 0 else 'early'}, but brighter "
        "sunshine does not confirm it. Hills or buildings can do that. "
        "To be sure, compare the logger's clock with a phone's."
    )


def _finding(history: History, name: str, noon_rows: Ints, fault: list[_Spell], noise: float) -> Finding:
    by_day = np.concatenate([np.full(len(noon_rows[spell.days]), spell.minutes) for spell in fault])
    offset = float(np.median(by_day))
    start, end = history.span_of(noon_rows[fault[0].days][0], noon_rows[fault[-1].days][-1])
    error = max(2 * trends.error_of_median(noise, len(by_day)), np.abs(by_day - offset).max(), 1)
    is_beyond_doubt = abs(offset) > _MOST_BY_THE_HORIZON_MINUTES
    reason = "Neither weather nor hills move them so far" if is_beyond_doubt else "Brighter sunshine was shifted too"
    return Finding(
        kind="clock-offset",
        subject=name,
        start=start,
        end=end,
        size=offset,
        unit="min",
        summary=f"The stamps of {name} are {abs(offset):.0f} minutes {'ahead of' if offset > 0 else 'behind'} the sun.",
        evidence=(
            f"On {days(len(by_day))}, dawn and dusk both came that much too {'late' if offset > 0 else 'early'}, "
            f"to within {error:.0f}. {reason}, so this is {'certain' if is_beyond_doubt else 'very likely'}."
        ),
        advice=_advice(abs(offset), history.step / MINUTE_S),
        is_over=fault[-1].days.stop < len(noon_rows),
    )


def _advice(offset_minutes: float, step_minutes: float) -> str:
    hours = round(offset_minutes / _MINUTES_PER_HOUR)
    if hours and abs(offset_minutes - hours * _MINUTES_PER_HOUR) < _WHOLE_HOUR_TOLERANCE_MINUTES:
        cause = "a wrong time zone, or summer time" if hours == 1 else "a wrong time zone"
        return f"That is {cause}: check `utc_offset`, or the import's --timezone."
    if abs(offset_minutes - step_minutes) < _ONE_STEP_TOLERANCE * step_minutes:
        return "That is one record's length: check whether the file's stamps are starts or ends (--stamps)."
    return "Set the logger's clock, and check the station's longitude."


def middays(history: History, channel: Channel) -> tuple[Ints, Floats]:
    """Find each day's row half way between dawn and dusk, and the minutes by which that is after solar noon."""
    values = history.means[channel.name]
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
