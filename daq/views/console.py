"""The live console: a `Status` laid out to fill a terminal of any size."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.panel import Panel
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from daq.collectors.basis import Basis
from daq.common.errors import DaqError
from daq.common.text import age, cell, printable
from daq.views.channel_list import channel_cells
from daq.views.chart import CLEAR_STYLE, MEASURED_STYLE, Canvas, heat_chart, irradiance_chart, power_chart, tank_chart
from daq.views.comparison import comparison_lines
from daq.views.following import FollowingReader
from daq.views.keyboard import keyboard
from daq.views.notation import Notation, as_ascii
from daq.views.status import EVENTS_SHOWN, Status, StatusReader, on_its_last_day

# Widths are in characters and heights in lines. Those of a panel include its frame.
_FRAME = 2  # both sides together
_PADDING = 2  # likewise, left and right of a panel's text or of a column in it
_LEAST_WIDTH = 40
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
_NO_BREAK_SPACE = "\u00a0"
_TITLE_STYLE = "bold default"
_STATE_STYLES = {"ok": "green", "offline": "bold red"}
_COMPARISON_TITLE = "Measured and predicted"


def watch(
    console: Console,
    reader: StatusReader | FollowingReader,
    note: str = "",
    until: Callable[[], bool] = lambda: False,
    kwh: bool = False,
) -> None:
    """Redraw the console every second, until the key q, Ctrl-C or `until`."""

    def read() -> Screen:
        return Screen(on_its_last_day(reader.read()), note=f"{note}  q quits", kwh=kwh)

    screen: RenderableType = read()
    live = Live(screen, console=console, screen=True, auto_refresh=False)
    with suppress(KeyboardInterrupt), keyboard() as wait_for_keys, live:
        while not until():
            live.update(screen, refresh=True)
            if wait_for_keys(1 - (time.time() - _REDRAW_AT_S) % 1).lower().startswith("q"):
                return
            try:
                screen = read()
            except DaqError as error:
                screen = Text(printable(str(error)), "bold red")


class Screen:
    """Lays out a status for Rich: a heading with the alarms, the panels, notes on Q, and a line of devices.

    With `fit` it is exactly as high as the terminal, and otherwise as high as it takes to show everything.
    `note` follows the station's name.
    """

    def __init__(self, status: Status, fit: bool = True, note: str = "", kwh: bool = False) -> None:
        self._status = status
        self._fit = fit
        self._note = note
        self._kwh = kwh

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        parts = Group(*self._parts(console, options))
        if not options.ascii_only:
            yield parts
            return
        for text, style, control in console.render(parts, options):
            yield Segment(as_ascii(text), style, control)

    def _parts(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        notation = Notation(options.ascii_only, self._kwh)
        width = max(options.max_width, _LEAST_WIDTH)
        heading = [self._title_line(width), *self._warning_lines(width, notation)]
        devices = [] if self._status.is_archive else _device_lines(self._status, console, width)
        notes = _note_lines(self._status, console, width, console.height // _NOTES_SHARE if self._fit else None)
        height = None
        if self._fit:
            devices = devices[: max(console.height // _DEVICES_SHARE, 1)]
            height = (options.height or console.height) - len(heading) - len(notes) - len(devices)
        yield from heading
        yield from _Panels(self._status, notation).arrange(width, height)
        yield from notes
        yield from devices

    def _title_line(self, width: int) -> Text:
        status = self._status
        state = ("● recording", "green") if status.running else ("● stopped", "bold red")
        if status.is_archive:
            state = ("● archive", CLEAR_STYLE)
        right = Text.assemble(state, f"  {status.station.calendar.local(status.now):%a %d %b %Y  %H:%M:%S %Z} ")
        name = printable(status.station.site.name).replace("\n", " ")
        left = Text.assemble(" ", (name, "bold"), (self._note, "dim"))
        left.truncate(max(width - right.cell_len - 1, 1), overflow="ellipsis", pad=True)
        return Text.assemble(left, " ", right, no_wrap=True)

    def _warning_lines(self, width: int, notation: Notation) -> list[Text]:
        """Say if the daemon has stopped, and list the alarms, the newest first."""
        lines = []
        if self._status.is_archive:
            return [cell(f" {_about_archive(self._status)}", width, CLEAR_STYLE)]
        alarms = [alarm._replace(message=notation.spell(alarm.message)) for alarm in reversed(self._status.alarms)]
        if self._status.running:  # the line of devices says which are silent
            alarms = [alarm for alarm in alarms if alarm.kind != "device-silent"]
        else:
            warning = " The daemon is not running: nothing is being recorded. Start it with `daq run`."
            lines.append(cell(warning, width, "bold white on red"))
        for warning in self._status.warnings:
            lines.append(cell(f" {warning}", width, "yellow") if self._fit else Text(f" {warning}", "yellow"))
        if not self._fit:
            return lines + [Text(printable(f" ALARM: {alarm.message}"), "bold red") for alarm in alarms]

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

    def __init__(self, status: Status, notation: Notation) -> None:
        self._status = status
        self._notation = notation
        self._day = "that day" if status.is_archive else "today"
        self._comparison_lines = comparison_lines(status, notation)
        self._channel_count = max(len(status.channels), 1)

    def arrange(self, width: int, height: int | None) -> list[RenderableType]:
        """Fill `height` lines, or without it as many as are needed."""
        width_for_channels = width - _COMPARISON_WIDTH
        if width_for_channels < _CHANNEL_WIDTH:
            return self._stacked(width)
        columns = max((width_for_channels - _FRAME) // (_CHANNEL_WIDTH + _PADDING), 1)
        channel_rows = math.ceil(self._channel_count / columns)
        if height:  # fewer columns leave more room for the labels
            channel_rows = max(channel_rows, min(self._channel_count, height // _CHANNELS_SHARE))
        lists_height = max(channel_rows, len(self._comparison_lines)) + _FRAME
        if not height:
            height = lists_height + _UNFITTED_CHART_HEIGHT
        is_higher_beside_channels = channel_rows > len(self._comparison_lines)
        if height - lists_height >= (_FAIR_CHART_HEIGHT if is_higher_beside_channels else _LEAST_CHART_HEIGHT):
            return self._chart_on_top(width, height, lists_height)
        return self._channels_at_full_height(width, height)

    def _stacked(self, width: int) -> list[RenderableType]:
        """Put each panel under the last, for a narrow terminal."""
        return [
            self._channels(width, self._channel_count + _FRAME),
            _panel(_COMPARISON_TITLE, self._comparison_lines, width),
            self._chart(width, _STACKED_CHART_HEIGHT),
        ]

    def _chart_on_top(self, width: int, height: int, lists_height: int) -> list[RenderableType]:
        """Put the channels and the comparison under the chart, and events under them if there is room."""
        columns = math.ceil(self._channel_count / (lists_height - _FRAME))
        wanted_width = max(width // 2, columns * _ROOMY_CHANNEL_WIDTH + _FRAME)
        left_width = min(wanted_width, width - _COMPARISON_WIDTH)
        lists = _beside(self._channels(left_width, lists_height), self._comparison(width - left_width, lists_height))

        chart_height = height - lists_height
        good_height = _GOOD_CHART_HEIGHT * (1 + max(len(self._status.collectors), 1))
        event_count = min((chart_height - good_height) // 2, EVENTS_SHOWN)
        if event_count < 2 or not self._status.events:
            return [*self._charts(width, chart_height), lists]
        events = self._event_lines(event_count)
        events_height = len(events) + _FRAME
        return [
            *self._charts(width, chart_height - events_height),
            lists,
            _panel("Events", events, width, events_height),
        ]

    def _channels_at_full_height(self, width: int, height: int) -> list[RenderableType]:
        """Put many channels on the left, and the chart over the comparison on the right."""
        width_for_channels = width - _COMPARISON_WIDTH
        columns = self._channel_columns(self._channel_count, width_for_channels, height)
        wanted_width = columns * (_ROOMY_CHANNEL_WIDTH - _PADDING) + _FRAME + _PADDING
        left_width = min(wanted_width, width_for_channels)
        right_width = width - left_width
        comparison_height = min(len(self._comparison_lines) + _FRAME, height - _LEAST_CHART_HEIGHT)
        comparison_height = max(comparison_height, _FRAME + 1)
        chart = self._chart(right_width, height - comparison_height)
        comparison = self._comparison(right_width, comparison_height)
        return [_beside(self._channels(left_width, height), Group(chart, comparison))]

    def _charts(self, width: int, height: int) -> list[RenderableType]:
        """Draw the irradiance, and under it a row for as many collectors as there is room for."""
        room = max(height // _CHART_ROW_HEIGHT - 1, 0) if width >= _CHART_ROW_WIDTH else 0
        names = list(self._status.collectors)[:room]
        row_height = height // (len(names) + 1)
        rows = [self._collector_charts(name, width, row_height) for name in names]
        return [self._chart(width, height - row_height * len(names)), *rows]

    def _chart(self, width: int, height: int) -> Panel:
        today = self._status.today
        label = "Sun"
        if today.channel:
            label = self._notation.label(self._status.channels[today.channel].label, today.channel)
        lines = irradiance_chart(today, self._canvas(width, height))
        title = _chart_title(label, f"{self._day}, W/m²", "clear sky", width, is_measured=bool(today.channel))
        return _panel(title, lines, width, height)

    def _collector_charts(self, name: str, width: int, height: int) -> RenderableType:
        """Draw a tank's temperature or a loop's power, and beside it the growth of Q."""
        today, notation = self._status.today, self._notation
        left_width = width // 2
        left, right = self._canvas(left_width, height), self._canvas(width - left_width, height)

        def panel(subject: str, lines: list[Text], canvas: Canvas) -> Panel:
            outer_width = canvas.width + _FRAME + _PADDING
            title = _chart_title(f"{name}:", notation.spell(subject), "predicted", outer_width)
            return _panel(title, lines, outer_width, height)

        def power(canvas: Canvas) -> Panel:
            return panel("power, kW", power_chart(today, name, canvas), canvas)

        heat = heat_chart(today, name, self._status.collectors[name], notation.per_megajoule, right)
        heat_panel = panel(f"heat Q, {notation.energy_unit}", heat, right) if heat else None
        if self._status.station.collectors[name].water_tank:
            return _beside(panel("tank, °C", tank_chart(today, name, left), left), heat_panel or power(right))
        return _beside(power(left), heat_panel) if heat_panel else power(self._canvas(width, height))

    def _canvas(self, width: int, height: int) -> Canvas:
        calendar = self._status.station.calendar
        return Canvas(calendar, width - _FRAME - _PADDING, max(height - _FRAME, 2), self._notation.ascii_only)

    @staticmethod
    def _channel_columns(count: int, width: int, height: int) -> int:
        """Count the columns that so many channels need in a panel of this size, or as many as fit."""
        needed = math.ceil(count / max(height - _FRAME, 1))
        fitting = (width - _FRAME) // _CHANNEL_WIDTH
        return max(min(needed, fitting), 1)

    def _channels(self, width: int, height: int) -> Panel:
        channels = self._status.channels
        if not channels:
            return _panel("Channels", [Text("None in the station file.")], width, height)
        rows = max(height - _FRAME, 1)
        columns = self._channel_columns(len(channels), width, height)
        column_width = (width - _FRAME) // columns - _PADDING

        cells = channel_cells(self._status, self._notation, rows * columns, column_width)
        lines = [Text("  ").join(cells[row::rows]) for row in range(min(rows, len(cells)))]
        return _panel("Channels", lines, width, height)

    def _comparison(self, width: int, height: int) -> Panel:
        indent = Text(" " * ((width - _COMPARISON_WIDTH) // 2))
        lines = [indent + line for line in self._comparison_lines]
        room = height - _FRAME
        hidden = len(lines) - room
        if hidden <= 0:
            return _panel(_COMPARISON_TITLE, lines, width, height)
        # The collectors come last, and matter most. If there is room, so do the heading and the first irradiance.
        kept = lines[hidden:]
        if room > 3:
            kept = lines[:2] + kept[2:]
        return _panel(f"{_COMPARISON_TITLE} ({hidden} hidden)", kept, width, height)

    def _event_lines(self, count: int) -> list[Text]:
        calendar = self._status.station.calendar
        return [
            Text.assemble((f"{calendar.local(event.time):%d %b %H:%M:%S}  ", "dim"), printable(event.message))
            for event in self._status.events[-count:]
        ]


def _chart_title(label: str, subject: str, line: str, width: int, is_measured: bool = True) -> Text:
    """Name a chart and its two curves. In little room the legend is shortened, and then the label."""
    room = width - _FRAME - 2 * _PADDING
    area = "  █ measured" if is_measured else ""
    dots = f"  ··· {line}"
    if len(f"{label} {subject}{area}{dots}") > room:
        area, dots = area.replace("measured", "meas."), f" ·· {line.split()[0]}"
    title = cell(label, min(Text(label).cell_len, max(room - len(f" {subject}{area}{dots}"), 1)), _TITLE_STYLE)
    return Text.assemble(title, (f" {subject}", _TITLE_STYLE), (area, MEASURED_STYLE), (dots, CLEAR_STYLE))


def _panel(title: Text | str, lines: list[Text], width: int, height: int | None = None) -> Panel:
    for line in lines:
        line.no_wrap = True
        line.overflow = "ellipsis"
    if isinstance(title, str):
        title = Text.assemble((title, _TITLE_STYLE))
    return Panel(
        Group(*lines), box.ROUNDED, title=title, title_align="left", border_style="grey50", width=width, height=height
    )


def _beside(left: RenderableType, right: RenderableType) -> Table:
    grid = Table.grid()
    grid.add_row(left, right)
    return grid


def _note_lines(status: Status, console: Console, width: int, room: int | None) -> list[Text]:
    """Say what each Q rests on, and then give advice. In too little `room`, the reasons are cut short first."""

    def wrapped(notes: list[Text]) -> list[Text]:
        return [Text(" ") + line for note in notes for line in note.wrap(console, width - 1)]

    verdicts = []
    advice = []
    for name, verdict in status.verdicts.items():
        if verdict.sentence:
            style = "" if verdict.basis & (Basis.MEASURED | Basis.ESTIMATED) else "yellow"
            verdicts.append(Text.assemble((name, "bold"), ": ", (verdict.sentence, style)))
        advice += [Text.assemble((name, "bold"), ": ", (sentence, "yellow")) for sentence in status.advice(name)]
    lines = wrapped(verdicts + advice)
    if room is None or len(lines) <= room:
        return lines
    for note in verdicts:
        note.truncate(width - 1, overflow="ellipsis")
    return wrapped(verdicts + advice)[:room]


def _device_lines(status: Status, console: Console, width: int) -> list[Text]:
    """List the devices' states, wrapped only between devices, and then why any is offline."""

    def unbroken(text: str) -> str:
        return text.replace(" ", _NO_BREAK_SPACE)

    summary = Text.assemble((" Devices", "bold"))
    reasons = []
    for name, health in status.devices.items():
        state = health.state
        if health.state == "offline":
            state += f" for {age(max(status.now - health.since, 0))}"
            reasons.append(Text.assemble((printable(f" {name}: {health.message}"), "red")))
        elif health.failures:
            state += f", {health.failures} of {health.polls} polls failed"
        summary.append(f"   {name}{_NO_BREAK_SPACE}")
        summary.append(unbroken(f"● {state}"), _STATE_STYLES.get(health.state, "dim"))
    if not status.devices:
        summary.append("   none", "dim")
    if math.isfinite(status.memory):
        summary.append("   " + unbroken(f"memory {status.memory:.0f} MiB"), "dim")

    lines = list(summary.wrap(console, width))
    for reason in reasons:
        lines += reason.wrap(console, width)
    for line in lines:
        line.plain = line.plain.replace(_NO_BREAK_SPACE, " ")
    return lines
