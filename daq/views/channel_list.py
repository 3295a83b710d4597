"""The console's list of channels: each one's label, value, age and flags."""

import math
from collections import Counter

from daq.common.text import age, number
from daq.views.lines import Line, cell, one_line
from daq.views.notation import Notation
from daq.views.status import Status

_READING_WIDTH = 20  # characters after the label of a channel that has no flags
_FLAGS_WIDTH = 5  # more for one that has
_LEAST_LABEL_WIDTH = 6


def channel_cells(status: Status, notation: Notation, places: int, width: int) -> list[Line]:
    """Fill up to so many places. If they are too few, flagged channels come first, and the last counts the rest."""
    channels = status.channels
    shown = list(channels)
    if len(shown) > places:
        shown = sorted(shown, key=lambda name: not channels[name].flags)[: places - 1]
    has_flags = any(channels[name].flags for name in shown)
    room = max(width - _READING_WIDTH - (_FLAGS_WIDTH if has_flags else 0), _LEAST_LABEL_WIDTH)
    labels = fitting_labels(status, notation, shown, room)
    label_width = min(max((Line(label).width for label in labels.values()), default=0), room)

    cells = []
    for name, label in labels.items():
        line = Line(cell(label, label_width), _reading(status, notation, name))
        if label != name and line.width + len(name) + 2 <= width:  # alarms and exports go by the name
            line = Line(line, (f"  {name}", "dim"))
        cells.append(line.fit(width))
    if hidden := len(channels) - len(shown):
        cells.append(cell(f"and {hidden} more: enlarge the window", width, "dim"))
    return cells


def fitting_labels(status: Status, notation: Notation, names: list[str], width: int) -> dict[str, str]:
    """Give the channels' labels. Those that would look alike when cut to `width` give way to their names."""
    labels = {name: notation.label(status.channels[name].label, name) for name in names}
    cut = {name: Line(one_line(label)).cut(width).plain.rstrip() for name, label in labels.items()}
    counts = Counter(cut.values())
    return {name: label if counts[cut[name]] == 1 else name for name, label in labels.items()}


def _reading(status: Status, notation: Notation, name: str) -> Line:
    channel = status.channels[name]
    flags = " ".join(flag for flag in channel.flags if flag != "rejected")
    has_known_size = bool(status.station.channels[name].measurand.unit)
    value = number(channel.value, 1 if has_known_size else None)
    figure = (f" {value:>6} ", "dim" if channel.is_stale else "bold")
    if math.isnan(channel.value) and flags:  # the reason takes the place of the unit
        its_age = f" {age(channel.age_s)}" if math.isfinite(channel.age_s) else ""
        return Line(figure, (flags, "dim" if status.is_archive else "red"), (its_age, "dim"))
    unit = cell(notation.spell(channel.unit), 5)
    if status.is_archive and not flags:  # it has no age to speak of
        return Line(figure, unit)
    return Line(figure, unit, (f" {age(channel.age_s):>3} ", "dim"), (flags or "ok", "yellow" if flags else "green"))
