"""Today's two curves in characters: the measured one as an area, the clear sky as a dotted line."""

import math

import numpy as np
from rich.text import Text

from daq.common.arrays import Floats, Ints
from daq.station.calendar import Calendar
from daq.views.status import Today

MEASURED, CLEAR = "dark_orange", "deep_sky_blue1"

_EIGHTHS = " ▁▂▃▄▅▆▇█"
_BRAILLE = ((0x40, 0x04, 0x02, 0x01), (0x80, 0x20, 0x10, 0x08))  # by side, then from the bottom up
_AXIS = 6  # characters


def day_chart(today: Today, calendar: Calendar, width: int, height: int, ascii_only: bool = False) -> list[Text]:
    """`height` lines, the last of them the time axis."""
    columns, rows = max(width - _AXIS, 8), height - 1
    start, end = _daylight(today)
    edges = np.linspace(start, end, columns + 1).astype(np.int64)
    measured = today.measured.mean(edges[:-1], edges[1:])
    dots = start + (np.arange(2 * columns) + 0.5) * (end - start) / (2 * columns)
    clear = np.interp(dots, (today.edges[:-1] + today.edges[1:]) / 2, today.clear)
    top = 100 * math.ceil(np.nanmax([100, *measured, *clear]) / 100)
    marks = _dotted(clear / top * rows, rows)
    # The least sliver marks a measured zero, so that a gap looks different from darkness.
    fill = np.where(np.isnan(measured), 0, np.maximum(np.rint(np.nan_to_num(measured) / top * rows * 8), 1))
    tick = next((n for n in (50, 100, 200, 250, 500, 1000) if n / top * rows >= 2), top)
    labels = {min(int(value / top * rows), rows - 1): value for value in range(0, top + 1, tick)}
    lines = []
    for row in reversed(range(rows)):
        label = labels.get(row)
        line = Text.assemble((" " * 5 + "│" if label is None else f"{label:4} ┤", "dim"))
        for level, mark in zip(np.clip(fill - 8 * row, 0, 8).astype(int), marks[row], strict=True):
            if mark and level not in range(4, 8):
                line.append(
                    "." if ascii_only else chr(0x2800 + mark), f"{CLEAR} on {MEASURED}" if level == 8 else CLEAR
                )
            else:
                line.append((" _#"[(level + 5) // 6 if level < 7 else 2] if ascii_only else _EIGHTHS[level]), MEASURED)
        lines.append(line)
    return [*lines, Text(" " * _AXIS + _hours(edges, calendar), "dim")]


def _daylight(today: Today) -> tuple[int, int]:
    lit = np.flatnonzero(today.clear > 0)
    if not len(lit):
        return today.edges[0], today.edges[-1]
    return max(today.edges[lit[0]] - 1800, today.edges[0]), min(today.edges[lit[-1]] + 1800, today.edges[-1])


def _dotted(heights: Floats, rows: int) -> Ints:
    marks = np.zeros((rows, len(heights) // 2), np.int64)
    for index in np.flatnonzero(heights > 0):
        row, quarter = divmod(min(int(heights[index] * 4), 4 * rows - 1), 4)
        marks[row, index // 2] |= _BRAILLE[index % 2][quarter]
    return marks


def _hours(edges: Ints, calendar: Calendar) -> str:
    columns, hours = len(edges) - 1, (edges[-1] - edges[0]) / 3600
    every = next((n for n in (1, 2, 3, 4, 6) if columns / hours * n >= 8), 12)
    axis = ""
    for _, time in calendar.spans(int(edges[0]), int(edges[-1]), "hour"):
        local = calendar.local(time)
        place = int(np.searchsorted(edges, time)) - 3
        if local.hour % every == local.minute == 0 and len(axis) <= place <= columns - 5:
            axis = axis.ljust(place) + f"{local:%H:%M}"
    return axis
