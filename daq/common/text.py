"""Numbers and users' text, made fit for a terminal."""

import math
import re

from daq.common.constants import DAY_S, HOUR_S, MINUTE_S

MISSING = "–"

_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")  # control characters and surrogates
_LARGEST_IN_FULL = 1e7  # from here on, a number is written with an exponent
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Put "?" in place of each control character that a terminal would obey. Line breaks stay."""
    return _UNPRINTABLE.sub("?", text)


def number(value: float, decimals: int | None = 1) -> str:
    """Write a number with so many decimals, or with six significant digits if `decimals` is None."""
    if math.isnan(value):
        return MISSING
    if decimals is None or abs(value) >= _LARGEST_IN_FULL:
        return f"{value:.6g}"
    return f"{value:z.{decimals}f}"


def percent(share: float) -> str:
    """Write 0.25 as "25 %"."""
    return MISSING if math.isnan(share) else f"{100 * share:z.0f} %"


def age(seconds: float) -> str:
    """Write a time in about three characters, such as "45s", "12m", "30h" or "3d"."""
    if math.isnan(seconds):
        return MISSING
    if seconds < 100:
        return f"{seconds // 1:.0f}s"
    if seconds < 100 * MINUTE_S:
        return f"{seconds // MINUTE_S:.0f}m"
    if seconds < 2 * DAY_S:
        return f"{seconds // HOUR_S:.0f}h"
    return f"{seconds // DAY_S:.0f}d"


def inert(text: str) -> str:
    """Make text safe for a CSV cell, so that a spreadsheet will not take it for a formula."""
    text = printable(text)
    if text.lstrip().startswith(_FORMULA_STARTS):
        return f"'{text}"
    return text
