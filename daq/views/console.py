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

from daq.common.text import age, cell, number, printable
from daq.store.database import StoreError
from daq.views.chart import CLEAR, MEASURED, day_chart
from daq.views.comparison import comparison_lines
from daq.views.status import ChannelStatus, Status, StatusReader

_COMPARISON_WIDTH = 42
_CHANNEL_WIDTH = 34
_LEAST_CHART = 7  # lines, with its frame
_TITLE = "bold default"
_STATE_STYLE = {"ok": "green", "offline": "bold red"}


def _panel(title: Text | str, lines: list[Text], width: int, height: int | None = None) -> Panel:
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    heading = Text.assemble((title, _TITLE)) if isinstance(title, str) else title
    return Panel(
        Group(*lines), box.ROUNDED, title=heading, title_align="left", border_style="grey50", width=width, height=height
    )


def _beside(*parts: RenderableType) -> Table:
    grid = Table.grid()
    grid.add_row(*parts)
    return grid


class Screen:
    """With `fit`, exactly as high as the terminal; otherwise as high as it takes to show everything."""

    def __init__(self, status: Status, fit: bool = True, note: str = "") -> None:
        self._status, self._fit, self._note = status, fit, note

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(options.max_width, 40)
        self._ascii_only = options.ascii_only
        top, bottom = self._heading(width), self._devices(console, width)
        comparison = comparison_lines(self._status)
        count = max(len(self._status.channels), 1)
        room = (options.height or console.height) - len(top) - len(bottom) if self._fit else None
        left = width - _COMPARISON_WIDTH
        yield from top
        if left < _CHANNEL_WIDTH:
            yield self._channels(width, count + 2)
            yield _panel("Measured and predicted", comparison, width)
            yield self._chart(width, 12)
        else:
            lower = max(math.ceil(count / max((left - 2) // (_CHANNEL_WIDTH + 2), 1)), len(comparison)) + 2
            room = room or lower + 13
            if room - lower >= _LEAST_CHART + 2:
                events = self._events(width, min((room - lower - 18) // 2, 8))
                yield self._chart(width, room - lower - sum(panel.height or 0 for panel in events))
                left = min(left, max(width // 2, math.ceil(count / (lower - 2)) * (_CHANNEL_WIDTH + 8) + 2))
                yield _beside(self._channels(left, lower), self._comparison_panel(comparison, width - left, lower))
                yield from events
            else:  # many channels: they get the whole height
                columns = min(math.ceil(count / max(room - 2, 1)), max((left - 2) // _CHANNEL_WIDTH, 1))
                left = min(left, columns * (_CHANNEL_WIDTH + 6) + 4)
                lower = max(min(len(comparison) + 2, room - _LEAST_CHART), 3)
                right = self._comparison_panel(comparison, width - left, lower)
                yield _beside(self._channels(left, room), Group(self._chart(width - left, room - lower), right))
        yield from bottom

    def _heading(self, width: int) -> list[Text]:
        status = self._status
        state = ("● recording", "green") if status.running else ("● stopped", "bold red")
        right = Text.assemble(state, f"  {status.station.calendar.local(status.now):%a %d %b %Y  %H:%M:%S %Z} ")
        name = Text.assemble(" ", (printable(status.station.site.name).replace("\n", " "), "bold"), (self._note, "dim"))
        name.truncate(max(width - right.cell_len - 1, 1), overflow="ellipsis", pad=True)
        lines = [Text.assemble(name, " ", right, no_wrap=True)]
        if not status.running:
            warning = " The daemon is not running: nothing is being recorded. Start it with `daq run`."
            lines.append(cell(warning, width, "bold white on red"))
        alarms = [alarm for alarm in status.alarms if alarm.kind != "device-silent" or not status.running]
        shown = alarms[::-1][: 2 if self._fit else None]
        for place, alarm in enumerate(shown, 1):
            more = f" (and {len(alarms) - place} more)" * (place == len(shown) < len(alarms))
            text = f" ALARM{more}: {alarm.message}"
            lines.append(cell(text, width, "bold red") if self._fit else Text(printable(text), "bold red"))
        return lines

    def _chart(self, width: int, height: int) -> Panel:
        status = self._status
        title = Text.assemble((f"{status.today.channel or 'Sun'} today, W/m²", _TITLE))
        if status.today.channel:
            title.append("  █ measured", MEASURED)
        title.append("  ··· clear sky" if width > 50 else " ·· clear", CLEAR)
        lines = day_chart(status.today, status.station.calendar, width - 4, max(height - 2, 2), self._ascii_only)
        return _panel(title, lines, width, height)

    def _channels(self, width: int, height: int) -> Panel:
        channels = list(self._status.channels.items())
        rows = max(height - 2, 1)
        columns = min(max((width - 2) // _CHANNEL_WIDTH, 1), max(math.ceil(len(channels) / rows), 1))
        each = (width - 2) // columns - 2
        hidden = len(channels) - rows * columns
        if hidden > 0:  # keep those with something to say
            channels = sorted(channels, key=lambda item: not item[1].flags)[: rows * columns - 1]
        name_width = min(max((len(name) for name, _ in channels), default=0), max(each - 25, 6))
        cells = [self._channel(name, channel, name_width, each) for name, channel in channels]
        if hidden > 0:
            cells.append(cell(f"and {hidden + 1} more: enlarge the window", each, "dim"))
        lines = [Text("  ").join(cells[row::rows]) for row in range(min(rows, len(cells)))]
        return _panel("Channels", lines or [Text("None in the station file.")], width, height)

    def _channel(self, name: str, channel: ChannelStatus, name_width: int, width: int) -> Text:
        flags = [flag for flag in channel.flags if flag != "rejected"]
        decimals = None if self._status.station.channels[name].quantity == "other" else 1
        line = cell(name, name_width)
        line.append(f" {number(channel.value, decimals):>6} ", "dim" if "stale" in flags else "bold")
        if math.isnan(channel.value) and flags:  # the reason takes the place of the unit
            line.append(" ".join(flags), "red")
            if math.isfinite(channel.age_s):
                line.append(f" {age(channel.age_s)}", "dim")
        else:
            line.append_text(cell(channel.unit, 5))
            line.append(f" {age(channel.age_s):>3} ", "dim")
            line.append(" ".join(flags) or "ok", "yellow" if flags else "green")
        line.truncate(width, overflow="ellipsis", pad=True)
        return line

    def _comparison_panel(self, lines: list[Text], width: int, height: int) -> Panel:
        lines = [Text(" " * ((width - _COMPARISON_WIDTH) // 2)) + line for line in lines]
        if (hidden := len(lines) - (height - 2)) > 0:  # the collectors come last, and matter most
            lines = [*lines[: 2 if hidden < len(lines) - 3 else 0], *lines[hidden + 2 :]]
            return _panel(f"Measured and predicted ({hidden} hidden)", lines, width, height)
        return _panel("Measured and predicted", lines, width, height)

    def _events(self, width: int, count: int) -> list[Panel]:
        calendar = self._status.station.calendar
        lines = [
            Text.assemble((f"{calendar.local(event.time):%d %b %H:%M:%S}  ", "dim"), printable(event.message))
            for event in self._status.events[-count:]
        ]
        return [_panel("Events", lines, width, len(lines) + 2)] if count > 1 and lines else []

    def _devices(self, console: Console, width: int) -> list[Text]:
        status = self._status
        summary = Text.assemble((" Devices", "bold"))
        troubles = []
        for name, health in status.devices.items():
            words = health.state
            if health.state == "offline":
                words += f" for {age(max(status.now - health.since, 0))}"
                troubles.append(Text.assemble((printable(f" {name}: {health.message}"), "red")))
            elif health.failures:
                words += f", {health.failures} of {health.polls} polls failed"
            summary.append(f"   {name}\u00a0")
            summary.append(f"● {words}".replace(" ", "\u00a0"), _STATE_STYLE.get(health.state, "dim"))
        if not status.devices:
            summary.append("   none", "dim")
        if math.isfinite(status.memory):
            summary.append(f"   memory\u00a0{status.memory:.0f}\u00a0MiB", "dim")
        lines = [line for text in (summary, *troubles) for line in text.wrap(console, width)]
        for line in lines:
            line.plain = line.plain.replace("\u00a0", " ")
        return lines[: max(console.height // 6, 1)] if self._fit else lines


def watch(console: Console, reader: StatusReader, note: str = "", until: Callable[[], bool] = lambda: False) -> None:
    """Redraw every second, until Ctrl-C or `until`."""
    screen: RenderableType = Screen(reader.read(), note=note)
    with suppress(KeyboardInterrupt), Live(screen, console=console, screen=True, auto_refresh=False) as live:
        while not until():
            live.update(screen, refresh=True)
            time.sleep(1 - (time.time() - 0.3) % 1)  # just after a scan
            try:
                screen = Screen(reader.read(), note=note)
            except StoreError as error:
                screen = Text(printable(str(error)), "bold red")
