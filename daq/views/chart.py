"""Today's two curves in characters: the measured one as an area, the clear sky as a dotted line."""

import math

import numpy as np
from rich.text import Text

from daq.common.arrays import Floats, Ints
from daq.common.constants import HOUR_S
from daq.station.calendar import Calendar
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
_SCALE_STEP = 100  # W/m², of which the top of the scale is a multiple
_TICK_STEPS = (50, 100, 200, 250, 500, 1000)  # W/m²
_TWILIGHT_S = HOUR_S // 2  # shown before sunrise and after sunset
_TIME_WIDTH = len("12:00")
_TIME_SPACING = 8  # the least characters from one time on the axis to the next


def day_chart(today: Today, calendar: Calendar, width: int, height: int, ascii_only: bool = False) -> list[Text]:
    """Draw the chart in `height` lines, the last of which is the time axis."""
    columns = max(width - _AXIS_WIDTH, _LEAST_COLUMNS)
    rows = height - 1
    start, end = _daylight(today)
    edges = np.linspace(start, end, columns + 1).astype(np.int64)
    measured = today.measured.mean(edges[:-1], edges[1:])
    dot_count = _DOTS_WIDE * columns
    dot_times = start + (np.arange(dot_count) + 0.5) * (end - start) / dot_count
    clear = np.interp(dot_times, (today.edges[:-1] + today.edges[1:]) / 2, today.clear)

    top = _SCALE_STEP * math.ceil(np.nanmax([_SCALE_STEP, *measured, *clear]) / _SCALE_STEP)
    dots = _dotted_line(clear / top * rows, rows)
    eighths = _area(measured / top * rows)
    ticks = _ticks(top, rows)
    lines = []
    for row in reversed(range(rows)):
        axis = f"{ticks[row]:4} ┤" if row in ticks else "│".rjust(_AXIS_WIDTH)
        line = Text.assemble((axis, "dim"))
        fills = np.clip(eighths - _FULL * row, 0, _FULL)
        for fill, dot_bits in zip(fills, dots[row], strict=True):
            line.append(*_character(fill, dot_bits, ascii_only))
        lines.append(line)
    lines.append(Text(" " * _AXIS_WIDTH + _time_axis(edges, calendar), "dim"))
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


def _ticks(top: int, rows: int) -> dict[int, int]:
    """Choose the irradiances to write on the axis, by row, at least two rows from each other."""
    step = min((step for step in _TICK_STEPS if step / top * rows >= 2), default=top)
    return {min(int(value / top * rows), rows - 1): value for value in range(0, top + 1, step)}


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
