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
from daq.views.chart import CLEAR_STYLE
from daq.views.following import FollowingReader
from daq.views.keyboard import keyboard
from daq.views.lines import Line, cell, one_line, wrapped
from daq.views.notation import Notation
from daq.views.painter import Painter, segments
from daq.views.panels import Charts, Panels
from daq.views.status import Status, StatusReader, on_its_last_day
from daq.views.today import Today

# Widths are in characters and heights in lines. Those of a panel include its frame.
_LEAST_WIDTH = 10
_DEVICES_SHARE = 6  # they get at most one line in so many
_NOTES_SHARE = 5  # likewise
_ALARMS_SHOWN = 2

_REDRAW_AT_S = 0.3  # into each second, which is just after a scan
_STATE_STYLES = {"ok": "green", "offline": "bold red"}
_MISTAKE = " The station file has a mistake, so the last good one is used. Run `daq check`."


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
        self._charts: Charts = {}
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

    def lines(self, console: Console, options: ConsoleOptions, charts: Charts) -> list[Line]:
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
        panels = Panels(self._status, notation, charts).arrange(width, height)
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
