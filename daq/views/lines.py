"""Lines of styled text, and panels of them. Rich's own layout takes too long to be done again for every picture."""

from functools import lru_cache
from itertools import zip_longest

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from daq.common.text import printable

Piece = tuple[str, str]  # a text, and its style as Rich writes it

FRAME = 2  # characters or lines of a panel, both sides together
PADDING = 2  # likewise, left and right of a panel's text or of a column in it

_FRAME_STYLE = "grey50"
_WRAPS_KEPT = 64


class Line:
    """Holds one line of the screen, which is its `parts` in a row. It is never changed."""

    __slots__ = ("pieces", "width")

    def __init__(self, *parts: "str | Piece | Line") -> None:
        self.pieces: list[Piece] = []
        self.width = 0  # in the terminal's columns, of which some characters take two
        for part in parts:
            if isinstance(part, Line):
                self.pieces += part.pieces
                self.width += part.width
                continue
            text, style = (part, "") if isinstance(part, str) else part
            if text:
                self.pieces.append((text, style))
                self.width += len(text) if text.isascii() else cell_len(text)

    @property
    def plain(self) -> str:
        return "".join(text for text, _ in self.pieces)

    def cut(self, width: int) -> "Line":
        """End the line with "…" if it is wider than this."""
        if self.width <= width:
            return self
        kept = []
        room = width - 1
        for text, style in self.pieces:
            if cell_len(text) > room:
                kept.append((set_cell_size(text, room) + "…", style))
                break
            kept.append((text, style))
            room -= cell_len(text)
        return Line(*kept) if width > 0 else Line()

    def fit(self, width: int) -> "Line":
        """Cut or pad the line to exactly this width."""
        return self.cut(width) if self.width >= width else Line(self, " " * (width - self.width))


def one_line(text: str) -> str:
    """Make a user's text safe for a line."""
    return text if text.isprintable() else printable(text).replace("\n", " ")


def cell(text: str, width: int, style: str = "") -> Line:
    """Cut or pad a user's text to `width` columns."""
    return Line((one_line(text), style)).fit(width)


def joined(lines: list[Line], between: str) -> Line:
    return Line(*[part for line in lines for part in (between, line)][1:])


@lru_cache(maxsize=_WRAPS_KEPT)
def wrapped(console: Console, width: int, *pieces: Piece) -> tuple[Line, ...]:
    """Break text into lines at its spaces."""
    return tuple(
        Line(*((text, str(style) if style else "") for text, style, _ in line.render(console)))
        for line in Text.assemble(*pieces).wrap(console, width)
    )


def panel(title: Line, lines: list[Line], width: int, height: int | None = None) -> list[Line]:
    """Put lines in a frame. Without a `height`, it is as high as they need."""
    room = width - FRAME - PADDING
    rows = len(lines) if height is None else max(height - FRAME, 0)
    title = title.cut(room - PADDING)
    rule = "─" * (room - PADDING - title.width)
    side = ("│", _FRAME_STYLE)
    return [
        Line(("╭─ ", _FRAME_STYLE), title, (f" {rule}─╮", _FRAME_STYLE)),
        *(
            Line(side, " ", line.cut(room), " " * max(room - line.width, 0) + " ", side)
            for line in (lines + [Line()] * rows)[:rows]
        ),
        Line((f"╰{'─' * (width - FRAME)}╯", _FRAME_STYLE)),
    ]


def beside(left: list[Line], right: list[Line]) -> list[Line]:
    """Set two panels side by side. The lower one is filled up with blanks."""
    pairs = zip_longest(left, right, fillvalue=Line())
    return [Line(one.fit(left[0].width), other) for one, other in pairs]
