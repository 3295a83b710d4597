"""Cells to numbers, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.common.tables.source import TableError

# Codes that loggers write for no value, and that no sensor gives.
NO_VALUE = (-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -9999.99, -99999, -99999.9, -32768, -2147483648)
_OVERLOAD = 9e37
_WORDS = re.compile(
    r"(?i)[-–—_.*?/#x ]*|[+-]?(nan|inf\w*)|n[/.]?a\.?|n/?v|null|none|nil|nat|missing|no ?data|not available|unknown|tbd"
    r"|#[\w/]+[!?]?|[+-]?(over|under)\w*|o\.?l|ovf|err\w*|open|burn ?out|bad|invalid|off|\++|\\n|m"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 reads both ways
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().strip("'\"").replace("−", "-").replace("٫", ".")


def is_blank(cell: str) -> bool:
    """Empty, or a word for no value."""
    return bool(_WORDS.fullmatch(_tidy(cell)))


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell := _tidy(cell)) or _THOUSANDS.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """NaN for no value, and None for what is no number."""
    cell = re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", _tidy(cell))  # as accountants write a minus
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
        return float(cell.replace(grouped[1], ""))
    if _PLAIN.fullmatch(cell):
        return float(cell.replace(",", "."))
    if thousands := _THOUSANDS.fullmatch(cell):
        return float(cell.replace(thousands[1], "").replace(",", "."))
    return math.nan if _WORDS.fullmatch(cell) else None


def column(cells: Sequence[str], decimal: str) -> tuple[NDArray[np.float64], list[int]]:
    """The numbers, and the rows that hold none."""
    text = "\n".join(cells)
    if "_" not in text and (decimal == "." or "." not in text):
        try:
            plain = cells if decimal == "." else text.replace(",", ".").split("\n")
            return np.array([cell or "nan" for cell in plain] if "" in plain else plain, float), []
        except ValueError:
            pass
    known = {cell: number(cell, decimal) for cell in set(cells)}
    values = [known[cell] for cell in cells]
    return np.array(values, float), [row for row, value in enumerate(values) if value is None]


def is_no_value(values: NDArray[np.float64], codes: Iterable[float] = ()) -> NDArray[np.bool_]:
    return np.asarray(~(np.abs(values) < _OVERLOAD) | np.isin(values, [*NO_VALUE, *codes]))


def decimal_mark(blocks: Iterable[Iterable[str]], separator: str) -> str:
    """From the first block of cells that shows it."""
    doubtful: dict[str, str] = {}
    for cells in blocks:
        votes = {".": 0, ",": 0}
        for cell in {_tidy(cell) for cell in cells if "." in cell or "," in cell}:
            if grouped := _GROUPED.fullmatch(cell):
                doubtful.setdefault(grouped[1], cell)
            elif _PLAIN.fullmatch(cell):
                votes["," if "," in cell else "."] += 1
            elif (thousands := _THOUSANDS.fullmatch(cell)) and (thousands[2] or thousands[1] in ".,"):
                votes[thousands[2] or ",."[thousands[1] == ","]] += 1
        if votes["."] != votes[","]:
            return max(votes, key=votes.__getitem__)
    if "," not in doubtful:
        return "."
    if "." not in doubtful and separator == ";":  # which is why semicolons separate the cells
        return ","
    raise TableError(
        f"Nothing in it shows whether {doubtful[',']} has a decimal comma. Say so with --decimal , or --decimal ."
    )
