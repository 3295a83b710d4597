"""Today's curves in characters: what was measured as an area, and what was predicted as a dotted line."""

import math
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S, J_PER_MJ
from daq.common.series import Timeline
from daq.station.calendar import Calendar
from daq.views.lines import Line
from daq.views.today import Today

MEASURED_STYLE = "dark_orange"
CLEAR_STYLE = "deep_sky_blue1"

# The area fills each character from the bottom, in eighths.
_FULL = 8
_BLOCKS = " ▁▂▃▄▅▆▇█"
_ASCII_BLOCKS = " ______##"

# The line is in Braille, whose characters are two dots wide and four high.
_BLANK_BRAILLE = 0x2800
_DOTS_WIDE = 2
_DOTS_HIGH = 4
_DOT_BITS = ((0x40, 0x04, 0x02, 0x01), (0x80, 0x20, 0x10, 0x08))  # by side, then from the bottom up

_AXIS_WIDTH = 6  # characters
_LEAST_COLUMNS = 8
_IRRADIANCE_STEP = 100  # W/m², of which the ends of the scale are multiples
_TEMPERATURE_STEP = 5  # K, likewise
_ROUND_STEPS = (1, 2, 2.5, 5)  # between the numbers on an axis, times a power of ten
_SAME_HEAT = 0.03  # the share by which a curve of Q may end beside the day's Q
_W_PER_KW = 1000
_TWILIGHT_S = HOUR_S // 2  # shown before sunrise and after sunset
_TIME_WIDTH = len("12:00")
_TIME_SPACING = 8  # the least characters from one time on the axis to the next


class Canvas(NamedTuple):
    """Says where a chart is drawn. The last of its lines is the time axis."""

    calendar: Calendar
    width: int
    height: int
    ascii_only: bool

    def edges(self, start: int, end: int, parts: int = 1) -> Ints:
        """Cut a span into columns, and each of those into so many parts."""
        columns = max(self.width - _AXIS_WIDTH, _LEAST_COLUMNS)
        return np.linspace(start, end, parts * columns + 1).astype(np.int64)


def irradiance_chart(today: Today, canvas: Canvas) -> list[Line]:
    edges = canvas.edges(*_daylight(today))
    dots = canvas.edges(*_daylight(today), _DOTS_WIDE)
    measured = today.measured.mean(edges[:-1], edges[1:])
    clear = np.interp((dots[:-1] + dots[1:]) / 2, (today.edges[:-1] + today.edges[1:]) / 2, today.clear)
    top = _IRRADIANCE_STEP * math.ceil(np.nanmax([_IRRADIANCE_STEP, *measured, *clear]) / _IRRADIANCE_STEP)
    return _draw(canvas, edges, measured, clear, 0, top)


def tank_chart(today: Today, name: str, canvas: Canvas) -> list[Line]:
    """Draw a tank's temperature from midnight to midnight."""
    edges, measured, predicted = _means(today, name, "temperature", canvas, today.edges[0], today.edges[-1])
    known = [value for value in (*measured, *predicted) if math.isfinite(value)] or [_TEMPERATURE_STEP]
    bottom = _TEMPERATURE_STEP * (math.ceil(min(known) / _TEMPERATURE_STEP) - 1)
    top = _TEMPERATURE_STEP * (math.floor(max(known) / _TEMPERATURE_STEP) + 1)
    return _draw(canvas, edges, measured, predicted, bottom, top)


def power_chart(today: Today, name: str, canvas: Canvas) -> list[Line]:
    """Draw a collector's power in kW."""
    edges, measured, predicted = _means(today, name, "power", canvas, *_daylight(today))
    return _draw_from_zero(canvas, edges, measured / _W_PER_KW, predicted / _W_PER_KW)


def heat_chart(
    today: Today, name: str, totals: dict[str, float], per_megajoule: float, canvas: Canvas
) -> list[Line] | None:
    """Draw how Q has grown. Gives None if the powers do not add up to the day's Q, as when a gap was bridged."""
    table = today.collectors
    is_measured = np.isfinite(table.get(name, "power"))

    def running_total(field: str, total: float, edges: Ints) -> Floats:
        line = Timeline(table.time, table.duration, np.where(is_measured, table.get(name, field), np.nan))
        sums = np.nancumsum(line.integral(edges[:-1], edges[1:], line.value)) / J_PER_MJ
        is_known = (line.seconds(edges[:-1], edges[1:]) > 0) & math.isclose(sums[-1], total, rel_tol=_SAME_HEAT)
        return np.where(is_known, sums * per_megajoule, np.nan)

    edges = canvas.edges(*_daylight(today))
    measured = running_total("power", totals["q"], edges)
    if np.isnan(measured).all():
        return None
    predicted = running_total("power_predicted", totals["q_predicted"], canvas.edges(*_daylight(today), _DOTS_WIDE))
    return _draw_from_zero(canvas, edges, measured, predicted)


def _means(today: Today, name: str, field: str, canvas: Canvas, start: int, end: int) -> tuple[Ints, Floats, Floats]:
    """Give the columns' edges, the measured mean of each column, and the predicted mean of each dot."""
    edges, dots = canvas.edges(start, end), canvas.edges(start, end, _DOTS_WIDE)
    measured = today.collectors.timeline(name, field).mean(edges[:-1], edges[1:])
    predicted = today.collectors.timeline(name, f"{field}_predicted").mean(dots[:-1], dots[1:])
    return edges, measured, predicted


def _draw_from_zero(canvas: Canvas, edges: Ints, area: Floats, line: Floats) -> list[Line]:
    highest = float(np.nanmax([1, *area, *line]))
    step = 10.0 ** math.floor(math.log10(highest)) / 2
    return _draw(canvas, edges, area, line, 0, step * math.ceil(highest / step))


def _draw(canvas: Canvas, edges: Ints, area: Floats, curve: Floats, bottom: float, top: float) -> list[Line]:
    rows = canvas.height - 1
    rows_per_unit = rows / (top - bottom)
    dots = _dotted_line((curve - bottom) * rows_per_unit, rows)
    eighths = _area((area - bottom) * rows_per_unit)
    ticks = _ticks(bottom, top, rows)
    lines = []
    for row in reversed(range(rows)):
        axis = f"{ticks[row]:4g} ┤" if row in ticks else "│".rjust(_AXIS_WIDTH)
        fills = np.clip(eighths - _FULL * row, 0, _FULL).tolist()
        places = zip(fills, dots[row].tolist(), strict=True)
        characters = [_character(fill, dot_bits, canvas.ascii_only) for fill, dot_bits in places]
        runs = [("".join(sign for sign, _ in run), style) for style, run in groupby(characters, itemgetter(1))]
        lines.append(Line((axis, "dim"), *runs))
    lines.append(Line((" " * _AXIS_WIDTH + _time_axis(edges, canvas.calendar), "dim")))
    return lines


def _daylight(today: Today) -> tuple[int, int]:
    """Find the span to draw: the sunlit part of the day, or all of a polar night."""
    day_start, day_end = today.edges[0], today.edges[-1]
    sunlit = today.edges[:-1][today.clear > 0]
    if len(sunlit) == 0:
        return day_start, day_end
    return max(sunlit[0] - _TWILIGHT_S, day_start), min(sunlit[-1] + _TWILIGHT_S, day_end)


def _area(heights: Floats) -> Ints:
    """Turn heights in rows into eighths. A measured zero gets one, so that a gap looks different from darkness."""
    eighths = np.maximum(np.rint(heights * _FULL), 1)
    return np.where(np.isnan(heights), 0, eighths).astype(np.int64)


def _dotted_line(heights: Floats, rows: int) -> Ints:
    """Turn heights in rows, two for each column, into the Braille dots of each row and column."""
    dots = np.zeros((rows, len(heights) // _DOTS_WIDE), np.int64)
    for index in np.flatnonzero(heights > 0):
        column, side = divmod(index, _DOTS_WIDE)
        height_in_dots = min(int(heights[index] * _DOTS_HIGH), _DOTS_HIGH * rows - 1)
        row, level = divmod(height_in_dots, _DOTS_HIGH)
        dots[row, column] |= _DOT_BITS[side][level]
    return dots


def _character(fill: int, dot_bits: int, ascii_only: bool) -> tuple[str, str]:
    """Choose a character and its style. The area's upper edge hides the line where it fills half or more."""
    hides_line = _FULL // 2 <= fill < _FULL
    if not dot_bits or hides_line:
        blocks = _ASCII_BLOCKS if ascii_only else _BLOCKS
        return blocks[fill], MEASURED_STYLE
    character = "." if ascii_only else chr(_BLANK_BRAILLE + dot_bits)
    style = f"{CLEAR_STYLE} on {MEASURED_STYLE}" if fill == _FULL else CLEAR_STYLE
    return character, style


def _ticks(bottom: float, top: float, rows: int) -> dict[int, float]:
    """Choose the round numbers to write on the axis, by row, at least two rows from each other."""
    least_step = min(2 / rows, 1) * (top - bottom)
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = min((step * decade for step in _ROUND_STEPS if step * decade >= least_step), default=10 * decade)
    values = [step * count for count in range(math.ceil(bottom / step), math.floor(top / step) + 1)]
    if len(values) < 2:
        values = [bottom, top]
    return {min(int((value - bottom) / (top - bottom) * rows), rows - 1): value for value in values}


def _time_axis(edges: Ints, calendar: Calendar) -> str:
    columns = len(edges) - 1
    columns_per_hour = columns / ((edges[-1] - edges[0]) / HOUR_S)
    step_h = min((hours for hours in (1, 2, 3, 4, 6) if columns_per_hour * hours >= _TIME_SPACING), default=12)
    axis = ""
    for _, time in calendar.spans(int(edges[0]), int(edges[-1]), "hour"):
        local = calendar.local(time)
        is_on_step = local.hour % step_h == 0 and local.minute == 0
        left = int(np.searchsorted(edges, time)) - math.ceil(_TIME_WIDTH / 2)
        if is_on_step and len(axis) <= left <= columns - _TIME_WIDTH:
            axis = axis.ljust(left) + f"{local:%H:%M}"
    return axis
