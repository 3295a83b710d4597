"""The live console: a `Status` laid out to fill a terminal of any size."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from daq.collectors.basis import Basis
from daq.common.errors import DaqError
from daq.common.text import age, cell, number, printable
from daq.views.channel_status import ChannelStatus
from daq.views.chart import CLEAR_STYLE, MEASURED_STYLE, day_chart
from daq.views.comparison import comparison_lines
from daq.views.following import FollowingReader
from daq.views.status import EVENTS_SHOWN, Status, StatusReader

# Widths are in characters and heights in lines. Those of a panel include its frame.
_FRAME = 2  # both sides together
_PADDING = 2  # likewise, left and right of a panel's text or of a column in it
_LEAST_WIDTH = 40
_COMPARISON_WIDTH = 42
_CHANNEL_WIDTH = 34  # the least for one column of channels
_ROOMY_CHANNEL_WIDTH = 42
_READING_WIDTH = 25  # what follows a channel's name
_LEAST_NAME_WIDTH = 6
_FULL_LEGEND_WIDTH = 51
_LEAST_CHART_HEIGHT = 5
_FAIR_CHART_HEIGHT = 9
_STACKED_CHART_HEIGHT = 12
_UNFITTED_CHART_HEIGHT = 13
_GOOD_CHART_HEIGHT = 18  # events get half of the lines beyond it
_DEVICES_SHARE = 6  # they get at most one line in so many
_NOTES_SHARE = 5  # likewise
_ALARMS_SHOWN = 2

_REDRAW_AT_S = 0.3  # into each second, which is just after a scan
_NO_BREAK_SPACE = "\u00a0"
_TITLE_STYLE = "bold default"
_STATE_STYLES = {"ok": "green", "offline": "bold red"}
_COMPARISON_TITLE = "Measured and predicted"


def watch(
    console: Console, reader: StatusReader | FollowingReader, note: str = "", until: Callable[[], bool] = lambda: False
) -> None:
    """Redraw the console every second, until Ctrl-C or `until`."""
    screen: RenderableType = Screen(reader.read(), note=note)
    with suppress(KeyboardInterrupt), Live(screen, console=console, screen=True, auto_refresh=False) as live:
        while not until():
            live.update(screen, refresh=True)
            time.sleep(1 - (time.time() - _REDRAW_AT_S) % 1)
            try:
                screen = Screen(reader.read(), note=note)
            except DaqError as error:
                screen = Text(printable(str(error)), "bold red")


class Screen:
    """Lays out a status for Rich: a heading with the alarms, the panels, notes on Q, and a line of devices.

    With `fit` it is exactly as high as the terminal, and otherwise as high as it takes to show everything.
    `note` follows the station's name.
    """

    def __init__(self, status: Status, fit: bool = True, note: str = "") -> None:
        self._status = status
        self._fit = fit
        self._note = note

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(options.max_width, _LEAST_WIDTH)
        heading = [self._title_line(width), *self._warning_lines(width)]
        devices = _device_lines(self._status, console, width)
        notes = _note_lines(self._status, console, width, console.height // _NOTES_SHARE if self._fit else None)
        height = None
        if self._fit:
            devices = devices[: max(console.height // _DEVICES_SHARE, 1)]
            height = (options.height or console.height) - len(heading) - len(notes) - len(devices)
        yield from heading
        yield from _Panels(self._status, options.ascii_only).arrange(width, height)
        yield from notes
        yield from devices

    def _title_line(self, width: int) -> Text:
        status = self._status
        state = ("● recording", "green") if status.running else ("● stopped", "bold red")
        right = Text.assemble(state, f"  {status.station.calendar.local(status.now):%a %d %b %Y  %H:%M:%S %Z} ")
        name = printable(status.station.site.name).replace("\n", " ")
        left = Text.assemble(" ", (name, "bold"), (self._note, "dim"))
        left.truncate(max(width - right.cell_len - 1, 1), overflow="ellipsis", pad=True)
        return Text.assemble(left, " ", right, no_wrap=True)

    def _warning_lines(self, width: int) -> list[Text]:
        """Say if the daemon has stopped, and list the alarms, the newest first."""
        lines = []
        alarms = list(reversed(self._status.alarms))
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


class _Panels:
    """Draws the chart, the channels, the comparison and the events, in the arrangement that suits the room."""

    def __init__(self, status: Status, ascii_only: bool) -> None:
        self._status = status
        self._ascii_only = ascii_only
        self._comparison_lines = comparison_lines(status)
        self._channel_count = max(len(status.channels), 1)

    def arrange(self, width: int, height: int | None) -> list[RenderableType]:
        """Fill `height` lines, or without it as many as are needed."""
        width_for_channels = width - _COMPARISON_WIDTH
        if width_for_channels < _CHANNEL_WIDTH:
            return self._stacked(width)
        columns = max((width_for_channels - _FRAME) // (_CHANNEL_WIDTH + _PADDING), 1)
        channel_rows = math.ceil(self._channel_count / columns)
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
        event_count = min((chart_height - _GOOD_CHART_HEIGHT) // 2, EVENTS_SHOWN)
        if event_count < 2 or not self._status.events:
            return [self._chart(width, chart_height), lists]
        events = self._event_lines(event_count)
        events_height = len(events) + _FRAME
        return [self._chart(width, chart_height - events_height), lists, _panel("Events", events, width, events_height)]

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

    def _chart(self, width: int, height: int) -> Panel:
        today = self._status.today
        title = Text.assemble((f"{today.channel or 'Sun'} today, W/m²", _TITLE_STYLE))
        if today.channel:
            title.append("  █ measured", MEASURED_STYLE)
        title.append("  ··· clear sky" if width >= _FULL_LEGEND_WIDTH else " ·· clear", CLEAR_STYLE)
        calendar = self._status.station.calendar
        lines = day_chart(today, calendar, width - _FRAME - _PADDING, max(height - _FRAME, 2), self._ascii_only)
        return _panel(title, lines, width, height)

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

        shown = list(channels)
        if len(shown) > rows * columns:  # flagged channels come first, and the last place says how many are hidden
            flagged = [name for name in shown if channels[name].flags]
            healthy = [name for name in shown if not channels[name].flags]
            shown = (flagged + healthy)[: rows * columns - 1]
        longest_name = max(map(len, shown), default=0)
        name_width = min(longest_name, max(column_width - _READING_WIDTH, _LEAST_NAME_WIDTH))
        cells = [self._channel_cell(name, channels[name], name_width, column_width) for name in shown]
        if hidden := len(channels) - len(shown):
            cells.append(cell(f"and {hidden} more: enlarge the window", column_width, "dim"))
        lines = [Text("  ").join(cells[row::rows]) for row in range(min(rows, len(cells)))]
        return _panel("Channels", lines, width, height)

    def _channel_cell(self, name: str, channel: ChannelStatus, name_width: int, width: int) -> Text:
        flags = " ".join(flag for flag in channel.flags if flag != "rejected")
        has_known_size = bool(self._status.station.channels[name].measurand.unit)
        value = number(channel.value, 1 if has_known_size else None)
        line = cell(name, name_width)
        line.append(f" {value:>6} ", "dim" if channel.is_stale else "bold")
        if math.isnan(channel.value) and flags:  # the reason takes the place of the unit
            line.append(flags, "red")
            if math.isfinite(channel.age_s):
                line.append(f" {age(channel.age_s)}", "dim")
        else:
            line.append_text(cell(channel.unit, 5))
            line.append(f" {age(channel.age_s):>3} ", "dim")
            if flags:
                line.append(flags, "yellow")
            else:
                line.append("ok", "green")
        line.truncate(width, overflow="ellipsis", pad=True)
        return line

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
