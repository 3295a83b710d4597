"""The middle of the console: charts, channels, comparison and events, each in a frame."""

import math

from daq.views.channel_list import channel_cells
from daq.views.chart import CLEAR_STYLE, MEASURED_STYLE, Canvas, heat_chart, irradiance_chart, power_chart, tank_chart
from daq.views.comparison import comparison_lines
from daq.views.lines import FRAME, PADDING, Line, beside, cell, joined, one_line, panel
from daq.views.notation import Notation
from daq.views.recorded import EVENTS_SHOWN
from daq.views.status import Status

# Widths are in characters and heights in lines. Those of a panel include its frame.
_COMPARISON_WIDTH = 42
_CHANNEL_WIDTH = 34  # the least for one column of channels
_ROOMY_CHANNEL_WIDTH = 42
_CHART_ROW_WIDTH = 100  # the least for a collector's charts side by side
_CHART_ROW_HEIGHT = 9  # the least for them, and for the chart above them
_LEAST_CHART_HEIGHT = 5
_FAIR_CHART_HEIGHT = 9
_STACKED_CHART_HEIGHT = 12
_UNFITTED_CHART_HEIGHT = 13
_GOOD_CHART_HEIGHT = 13  # of each row of charts; events get half of the lines beyond that
_CHANNELS_SHARE = 5  # they may take one line in so many before they start another column

_TITLE_STYLE = "bold default"
_COMPARISON_TITLE = "Measured and predicted"

Charts = dict[tuple[str | None, int, int], list[Line]]  # by collector (None for the sun), width and height


class Panels:
    """Draws the chart, the channels, the comparison and the events, in the arrangement that suits the room."""

    def __init__(self, status: Status, notation: Notation, charts: Charts) -> None:
        self._kept_charts = charts
        self._status = status
        self._notation = notation
        self._day = "that day" if status.is_archive else "today"
        self._comparison_lines = comparison_lines(status, notation)
        self._channel_count = max(len(status.channels), 1)

    def arrange(self, width: int, height: int | None) -> list[Line]:
        """Fill `height` lines, or without it as many as are needed."""
        width_for_channels = width - _COMPARISON_WIDTH
        if width_for_channels < _CHANNEL_WIDTH:
            return self._stacked(width)
        columns = max((width_for_channels - FRAME) // (_CHANNEL_WIDTH + PADDING), 1)
        channel_rows = math.ceil(self._channel_count / columns)
        if height:  # fewer columns leave more room for the labels
            channel_rows = max(channel_rows, min(self._channel_count, height // _CHANNELS_SHARE))
        lists_height = max(channel_rows, len(self._comparison_lines)) + FRAME
        if not height:
            height = lists_height + _UNFITTED_CHART_HEIGHT
        is_higher_beside_channels = channel_rows > len(self._comparison_lines)
        if height - lists_height >= (_FAIR_CHART_HEIGHT if is_higher_beside_channels else _LEAST_CHART_HEIGHT):
            return self._chart_on_top(width, height, lists_height)
        return self._channels_at_full_height(width, height)

    def _stacked(self, width: int) -> list[Line]:
        """Put each panel under the last, for a narrow terminal."""
        return [
            *self._channels(width, self._channel_count + FRAME),
            *_panel(_COMPARISON_TITLE, self._comparison_lines, width),
            *self._chart(width, _STACKED_CHART_HEIGHT),
        ]

    def _chart_on_top(self, width: int, height: int, lists_height: int) -> list[Line]:
        """Put the channels and the comparison under the chart, and events under them if there is room."""
        columns = math.ceil(self._channel_count / (lists_height - FRAME))
        wanted_width = max(width // 2, columns * _ROOMY_CHANNEL_WIDTH + FRAME)
        left_width = min(wanted_width, width - _COMPARISON_WIDTH)
        lists = beside(self._channels(left_width, lists_height), self._comparison(width - left_width, lists_height))

        chart_height = height - lists_height
        good_height = _GOOD_CHART_HEIGHT * (1 + max(len(self._status.collectors), 1))
        event_count = min((chart_height - good_height) // 2, EVENTS_SHOWN)
        if event_count < 2 or not self._status.events:
            return [*self._charts(width, chart_height), *lists]
        events = self._event_lines(event_count)
        events_height = len(events) + FRAME
        return [
            *self._charts(width, chart_height - events_height),
            *lists,
            *_panel("Events", events, width, events_height),
        ]

    def _channels_at_full_height(self, width: int, height: int) -> list[Line]:
        """Put many channels on the left, and the chart over the comparison on the right."""
        width_for_channels = width - _COMPARISON_WIDTH
        columns = self._channel_columns(self._channel_count, width_for_channels, height)
        wanted_width = columns * (_ROOMY_CHANNEL_WIDTH - PADDING) + FRAME + PADDING
        left_width = min(wanted_width, width_for_channels)
        right_width = width - left_width
        comparison_height = min(len(self._comparison_lines) + FRAME, height - _LEAST_CHART_HEIGHT)
        comparison_height = max(comparison_height, FRAME + 1)
        chart = self._chart(right_width, height - comparison_height)
        comparison = self._comparison(right_width, comparison_height)
        return beside(self._channels(left_width, height), chart + comparison)

    def _charts(self, width: int, height: int) -> list[Line]:
        """Draw the irradiance, and under it a row for as many collectors as there is room for."""
        room = max(height // _CHART_ROW_HEIGHT - 1, 0) if width >= _CHART_ROW_WIDTH else 0
        names = list(self._status.collectors)[:room]
        row_height = height // (len(names) + 1)
        lines = self._chart(width, height - row_height * len(names))
        for name in names:
            lines = lines + self._chart(width, row_height, name)
        return lines

    def _chart(self, width: int, height: int, collector: str | None = None) -> list[Line]:
        """Give the sun's chart or a collector's, which is drawn only if it has not been kept."""
        key = (collector, width, height)
        if key not in self._kept_charts:
            self._kept_charts[key] = (
                self._sun_chart(width, height)
                if collector is None
                else self._collector_charts(collector, width, height)
            )
        return self._kept_charts[key]

    def _sun_chart(self, width: int, height: int) -> list[Line]:
        today = self._status.today
        label = "Sun"
        if today.channel:
            label = self._notation.label(self._status.channels[today.channel].label, today.channel)
        lines = irradiance_chart(today, self._canvas(width, height))
        title = _chart_title(label, f"{self._day}, W/m²", "clear sky", width, is_measured=bool(today.channel))
        return panel(title, lines, width, height)

    def _collector_charts(self, name: str, width: int, height: int) -> list[Line]:
        """Draw a tank's temperature or a loop's power, and beside it the growth of Q."""
        today, notation = self._status.today, self._notation
        left_width = width // 2
        left, right = self._canvas(left_width, height), self._canvas(width - left_width, height)

        def framed(subject: str, lines: list[Line], canvas: Canvas) -> list[Line]:
            outer_width = canvas.width + FRAME + PADDING
            title = _chart_title(f"{name}:", notation.spell(subject), "predicted", outer_width)
            return panel(title, lines, outer_width, height)

        def power(canvas: Canvas) -> list[Line]:
            return framed("power, kW", power_chart(today, name, canvas), canvas)

        heat = heat_chart(today, name, self._status.collectors[name], notation.per_megajoule, right)
        heat_panel = framed(f"heat Q, {notation.energy_unit}", heat, right) if heat else None
        if self._status.station.collectors[name].water_tank:
            return beside(framed("tank, °C", tank_chart(today, name, left), left), heat_panel or power(right))
        return beside(power(left), heat_panel) if heat_panel else power(self._canvas(width, height))

    def _canvas(self, width: int, height: int) -> Canvas:
        calendar = self._status.station.calendar
        return Canvas(calendar, width - FRAME - PADDING, max(height - FRAME, 2), self._notation.ascii_only)

    @staticmethod
    def _channel_columns(count: int, width: int, height: int) -> int:
        """Count the columns that so many channels need in a panel of this size, or as many as fit."""
        needed = math.ceil(count / max(height - FRAME, 1))
        fitting = (width - FRAME) // _CHANNEL_WIDTH
        return max(min(needed, fitting), 1)

    def _channels(self, width: int, height: int) -> list[Line]:
        channels = self._status.channels
        if not channels:
            return _panel("Channels", [Line("None in the station file.")], width, height)
        rows = max(height - FRAME, 1)
        columns = self._channel_columns(len(channels), width, height)
        column_width = (width - FRAME) // columns - PADDING

        cells = channel_cells(self._status, self._notation, rows * columns, column_width)
        lines = [joined(cells[row::rows], "  ") for row in range(min(rows, len(cells)))]
        return _panel("Channels", lines, width, height)

    def _comparison(self, width: int, height: int) -> list[Line]:
        indent = " " * ((width - _COMPARISON_WIDTH) // 2)
        lines = [Line(indent, line) for line in self._comparison_lines]
        room = height - FRAME
        hidden = len(lines) - room
        if hidden <= 0:
            return _panel(_COMPARISON_TITLE, lines, width, height)
        # The collectors come last, and matter most. If there is room, so do the heading and the first irradiance.
        kept = lines[hidden:]
        if room > 3:
            kept = lines[:2] + kept[2:]
        return _panel(f"{_COMPARISON_TITLE} ({hidden} hidden)", kept, width, height)

    def _event_lines(self, count: int) -> list[Line]:
        calendar = self._status.station.calendar
        return [
            Line((f"{calendar.local(event.time):%d %b %H:%M:%S}  ", "dim"), one_line(event.message))
            for event in self._status.events[-count:]
        ]


def _chart_title(label: str, subject: str, line: str, width: int, is_measured: bool = True) -> Line:
    """Name a chart and its two curves. In little room the legend is shortened, and then the label."""
    room = width - FRAME - 2 * PADDING
    area = "  █ measured" if is_measured else ""
    dots = f"  ··· {line}"
    if len(f"{label} {subject}{area}{dots}") > room:
        area, dots = area.replace("measured", "meas."), f" ·· {line.split()[0]}"
    title = cell(label, min(Line(label).width, max(room - len(f" {subject}{area}{dots}"), 1)), _TITLE_STYLE)
    return Line(title, (f" {subject}", _TITLE_STYLE), (area, MEASURED_STYLE), (dots, CLEAR_STYLE))


def _panel(title: str, lines: list[Line], width: int, height: int | None = None) -> list[Line]:
    return panel(Line((title, _TITLE_STYLE)), lines, width, height)
