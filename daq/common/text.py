"""Numbers and users' text, made fit for a terminal."""

import math
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.text import Text

MISSING = "–"


def printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join("?" if unicodedata.category(char) in ("Cc", "Cs") and char != "\n" else char for char in text)


def cell(text: str, width: int, style: str = "") -> "Text":
    from rich.text import Text

    line = Text.assemble((printable(text).replace("\n", " "), style))
    line.truncate(width, overflow="ellipsis", pad=True)
    return line


def number(value: float, decimals: int | None = 1) -> str:
    if math.isnan(value):
        return MISSING
    return f"{value:.6g}" if decimals is None or abs(value) >= 1e7 else f"{value:z.{decimals}f}"


def percent(share: float) -> str:
    return MISSING if math.isnan(share) else f"{100 * share:z.0f} %"


def age(seconds: float) -> str:
    if math.isnan(seconds):
        return MISSING
    for unit, size, limit in (("s", 1, 100), ("m", 60, 100), ("h", 3600, 48)):
        if seconds < limit * size:
            return f"{seconds // size:.0f}{unit}"
    return f"{seconds // 86400:.0f}d"


def inert(text: str) -> str:
    """For a CSV cell: text that a spreadsheet will not take for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text
