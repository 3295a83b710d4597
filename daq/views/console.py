"""The live console: a `Status` laid out to fill a terminal of any size."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import cycle

from rich.console import Console, ConsoleDimensions, ConsoleOptions, RenderResult
from rich.segment import Segment

from daq.collectors.basis import Basis
from daq.common.errors import DaqError
from daq.common.text import age, printable
from daq.views.channel_list import channel_cells
from daq.views.chart import CLEAR_STYLE, MEASURED_STYLE, Canvas, heat_chart, irradiance_chart, power_chart, tank_chart
from daq.views.comparison import comparison_lines
from daq.views.following import FollowingReader
from daq.views.keyboard import keyboard
from daq.views.lines import FRAME, PADDING, Line, beside, cell, joined, one_line, panel, wrapped
from daq.views.notation import Notation
from daq.views.painter import Painter, segments
from daq.views.recorded import EVENTS_SHOWN
from daq.views.status import Status, StatusReader, on_its_last_day
from daq.views.today import Today

# Widths are in characters and heights in lines. Those of a panel include its frame.
_LEAST_WIDTH = 10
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
_DEVICES_SHARE = 6  # they get at most one line in so many
_NOTES_SHARE = 5  # likewise
_CHANNELS_SHARE = 5  # they may take one line in so many before they start another column
_ALARMS_SHOWN = 2

_REDRAW_AT_S = 0.3  # into each second, which is just after a scan
_TITLE_STYLE = "bold default"
_STATE_STYLES = {"ok": "green", "offline": "bold red"}
_COMPARISON_TITLE = "Measured and predicted"
_MISTAKE = " The station file has a mistake, so the last good one is used. Run `daq check`."

_Charts = dict[tuple[str | None, int, int], list[Line]]  # by collector (None for the sun), width and height


def watch(
    console: Console,
    reader: StatusReader | FollowingReader,
    note: str = "",
    until: Callable[[], bool] = lambda: False,
    kwh: bool = False,
) -> None:
    """Keep the console up to date, until the key q, Ctrl-C or `until`. Any other key draws it anew."""
    view = LiveView(console, reader, f"{note}  q quits", kwh)
    steps = cycle((view.refresh, view.tick))  # so the status is read every two seconds
    step = view.draw
    with suppress(KeyboardInterrupt), keyboard() as wait_for_keys, console.screen():
        while not until():
            step()
            keys = wait_for_keys(1 - (time.time() - _REDRAW_AT_S) % 1)
            if keys.lower().startswith("q"):
                return
            step = view.redraw if keys else next(steps)


class LiveView:
    """Holds the picture on a terminal, and keeps those of its parts that still hold."""

    def __init__(self, console: Console, reader: StatusReader | FollowingReader, note: str, kwh: bool) -> None:
        self._console = console
        self._reader = reader
        self._note = note
        self._kwh = kwh
        self._painter = Painter(console)
        self._lines: list[Line] = []
        self._size: ConsoleDimensions | None = None  # for which they were laid out
        self._charts: _Charts = {}
        self._today: Today | None = None  # a reader gives the same one for as long as its records are the same
        self._failure = ""
        self._read()

    def refresh(self) -> None:
        """Read the status, and draw it, or why it cannot be read."""
        try:
            self._read()
        except DaqError as error:
            self._failure = printable(str(error))
        self.draw()

    def redraw(self) -> None:
        """Refresh, and write also the lines that the terminal should have already."""
        self._painter.forget()
        self.refresh()

    def draw(self) -> None:
        """Lay out the status that was last read."""
        options = self._console.options
        if options.size != self._size:
            self._size = options.size
            self._charts.clear()
        if self._failure:
            self._lines = list(wrapped(self._console, options.max_width, (self._failure, "bold red")))
        else:
            self._lines = self._screen(self._status).lines(self._console, options, self._charts)
        self._painter.paint(self._lines, options.size)

    def tick(self) -> None:
        """Move only the clock on, unless the window has been resized."""
        size = self._console.size
        if size != self._size:
            self.refresh()
            return
        if not self._failure and not self._status.is_archive:
            later = replace(self._status, now=self._status.now + time.monotonic() - self._read_at)
            self._lines[0] = self._screen(later).title_line(size.width)
        self._painter.paint(self._lines, size)

    def _read(self) -> None:
        self._read_at = time.monotonic()
        status = self._reader.read()
        if status.today is not self._today or status.is_archive != self._status.is_archive:
            self._status: Status = on_its_last_day(status)
            self._today = status.today
            self._charts.clear()
        elif not status.is_archive:
            self._status = status
        self._status = replace(self._status, file_has_mistake=status.file_has_mistake)
        self._failure = ""

    def _screen(self, status: Status) -> "Screen":
        return Screen(status, note=self._note, kwh=self._kwh)


class Screen:
    """Lays out a status: a heading with the alarms, the panels, notes on Q, and a line of devices. Rich can print it.

    With `fit` it is exactly as high as the terminal, and otherwise as high as it takes to show everything.
    `note` follows the station's name.
    """

    def __init__(self, status: Status, fit: bool = True, note: str = "", kwh: bool = False) -> None:
        self._status = status
        self._fit = fit
        self._note = note
        self._kwh = kwh

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for line in self.lines(console, options, charts={}):
            yield from segments(line.cut(options.max_width), options.ascii_only)
            yield Segment.line()

    def lines(self, console: Console, options: ConsoleOptions, charts: _Charts) -> list[Line]:
        """`charts` has those that were drawn of the same records before, and gets the new ones."""
        notation = Notation(options.ascii_only, self._kwh)
        width = max(options.max_width, _LEAST_WIDTH)
        rows = options.size.height
        heading = [self.title_line(width), *self._warning_lines(console, width, notation)]
        devices = [] if self._status.is_archive else _device_lines(self._status, console, width)
        notes = _note_lines(self._status, console, width, rows // _NOTES_SHARE if self._fit else None)
        height = None
        if self._fit:
            devices = devices[: max(rows // _DEVICES_SHARE, 1)]
            height = rows - len(heading) - len(notes) - len(devices)
        panels = _Panels(self._status, notation, charts).arrange(width, height)
        return heading + panels + notes + devices

    def title_line(self, width: int) -> Line:
        status = self._status
        state = ("● recording", "green") if status.running else ("● stopped", "bold red")
        if status.is_archive:
            state = ("● archive", CLEAR_STYLE)
        right = Line(state, f"  {status.station.calendar.local(status.now):%a %d %b %Y  %H:%M:%S %Z} ")
        left = Line(" ", (one_line(status.station.site.name), "bold"), (self._note, "dim"))
        return Line(left.fit(max(width - right.width - 1, 1)), " ", right)

    def _warning_lines(self, console: Console, width: int, notation: Notation) -> list[Line]:
        """Say if the daemon has stopped, and list the alarms, the newest first."""
        lines = [cell(_MISTAKE, width, "yellow")] if self._status.file_has_mistake else []
        if self._status.is_archive:
            return [*lines, cell(f" {_about_archive(self._status)}", width, CLEAR_STYLE)]
        alarms = [alarm._replace(message=notation.spell(alarm.message)) for alarm in reversed(self._status.alarms)]
        if self._status.running:  # the line of devices says which are silent
            alarms = [alarm for alarm in alarms if alarm.kind != "device-silent"]
        else:
            warning = " The daemon is not running: nothing is being recorded. Start it with `daq run`."
            lines.append(cell(warning, width, "bold white on red"))
        for warning in self._status.warnings:
            lines += (
                [cell(f" {warning}", width, "yellow")]
                if self._fit
                else wrapped(console, width, (f" {warning}", "yellow"))
            )
        if not self._fit:
            for alarm in alarms:
                lines += wrapped(console, width, (printable(f" ALARM: {alarm.message}"), "bold red"))
            return lines

        hidden = len(alarms) - _ALARMS_SHOWN
        for place, alarm in enumerate(alarms[:_ALARMS_SHOWN], start=1):
            label = "ALARM"
            if hidden > 0 and place == _ALARMS_SHOWN:
                label += f" (and {hidden} more)"
            lines.append(cell(f" {label}: {alarm.message}", width, "bold red"))
        return lines


def _about_archive(status: Status) -> str:
    if status.last_record is None:
        return "The daemon is not running, and has no device to poll. Use `daq import FILE`."
    if status.station.devices:
        return "This is the last day of the imported data. `daq run` starts to record."
    return "This is the last day of the stored data. `daq web` shows the other days."


class _Panels:
    """Draws the chart, the channels, the comparison and the events, in the arrangement that suits the room."""

    def __init__(self, status: Status, notation: Notation, charts: _Charts) -> None:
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


def _note_lines(status: Status, console: Console, width: int, room: int | None) -> list[Line]:
    """Say what each Q rests on, and then give advice. In too little `room`, the reasons are cut short first."""

    def indented(notes: list[Line]) -> list[Line]:
        return [Line(" ", line) for note in notes for line in wrapped(console, width - 1, *note.pieces)]

    verdicts = []
    advice = []
    for name, verdict in status.verdicts.items():
        if sentence := verdict.sentence:
            style = "" if verdict.basis & (Basis.MEASURED | Basis.ESTIMATED) else "yellow"
            verdicts.append(Line((name, "bold"), ": ", (sentence, style)))
        advice += [Line((name, "bold"), ": ", (sentence, "yellow")) for sentence in status.advice(name)]
    lines = indented(verdicts + advice)
    if room is None or len(lines) <= room:
        return lines
    return indented([note.cut(width - 1) for note in verdicts] + advice)[:room]


def _device_lines(status: Status, console: Console, width: int) -> list[Line]:
    """List the devices' states, wrapped only between devices, and then why any is offline."""
    entries = []
    reasons: list[Line] = []
    for name, health in status.devices.items():
        state = health.state
        if health.state == "offline":
            state += f" for {age(max(status.now - health.since, 0))}"
            reasons += wrapped(console, width, (printable(f" {name}: {health.message}"), "red"))
        elif health.failures:
            state += f", {health.failures} of {health.polls} polls failed"
        entries.append(Line(f"{name} ", (f"● {state}", _STATE_STYLES.get(health.state, "dim"))))
    if not status.devices:
        entries.append(Line(("none", "dim")))
    if math.isfinite(status.memory):
        entries.append(Line((f"memory {status.memory:.0f} MiB", "dim")))

    lines = [Line((" Devices", "bold"))]
    for entry in entries:
        longer = Line(lines[-1], "   ", entry)
        if longer.width <= width:
            lines[-1] = longer
        else:
            lines.append(entry)
    return lines + reasons
