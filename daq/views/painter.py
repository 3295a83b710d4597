"""Writes lines to a terminal. Of a picture that is already there, only the lines that have changed are written."""

import math
import time
from itertools import zip_longest

from rich.console import Console, ConsoleDimensions
from rich.control import Control
from rich.segment import Segment, Segments
from rich.style import Style

from daq.views.lines import Line
from daq.views.notation import as_ascii

_REPAINT_S = 10  # after which all is written again, since another program may have written to the terminal


def segments(line: Line, ascii_only: bool) -> list[Segment]:
    """Give a line as Rich prints it."""
    return [
        Segment(as_ascii(text) if ascii_only else text, Style.parse(style) if style else None)
        for text, style in line.pieces
    ]


class Painter:
    """Remembers what a terminal shows."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._ascii_only = console.options.ascii_only
        self._shown: list[Line] = []
        self._size: ConsoleDimensions | None = None
        self._repainted_at = -math.inf

    def forget(self) -> None:
        """Have the next picture written in full."""
        self._shown = []

    def paint(self, lines: list[Line], size: ConsoleDimensions) -> None:
        """Fill a terminal of this size with these lines."""
        if size != self._size or time.monotonic() >= self._repainted_at + _REPAINT_S:
            self._size = size
            self._repainted_at = time.monotonic()
            self.forget()
        lines = (lines + [Line()] * size.height)[: size.height]
        changes = []
        for row, (line, shown) in enumerate(zip_longest(lines, self._shown)):
            if shown is None or line.pieces != shown.pieces:
                changes += [Control.move_to(0, row).segment, *segments(line.fit(size.width), self._ascii_only)]
        self._shown = lines
        # From the top, a stray message cannot scroll the screen.
        self._console.print(Segments([*changes, Control.home().segment]), crop=False)
