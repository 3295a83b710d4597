"""Cells to numbers, with either decimal mark."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from drivers.common import no_value, units
from drivers.common.tables.arrays import Bools, Floats
from drivers.common.tables.errors import Cure, TableError

_NO_VALUE_WORDS = re.compile(
    r"(?i)[-–—_.*?/#x ]*|[+-]?(nan|inf\w*)|n[/.]?a\.?|n/?v|null|none|nil|nat|missing|no ?data|not available|unknown|tbd"
    r"|#[\w/]+[!?]?|[+-]?(over|under)\w*|o\.?l|ovf|err\w*|open|burn ?out|bad|invalid|off|\++|\\n|m"
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}")  # 1,234 reads both ways
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(  # 1,234,567.8 or 1 234,5
    r"[+-]?\d{1,3}(?P<thousands>[.,' ’])\d{3}(?:(?P=thousands)\d{3})*(?:(?!(?P=thousands))(?P<decimal>[.,])\d*)?"
)
_ACCOUNTANTS_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # (12.5) or 12.5-
_DETACHED_SIGN = re.compile(r"^([+-]) +(?=\d)")  # as in "+ 20.1"
_WITH_UNIT = re.compile(r"(?P<number>[+−-]? ?\d[\d.,]*) ?(?P<unit>[^\d\s.,:+-].{0,19})")
_LARGEST_LAST_STEP = 2  # times the largest before it
_OTHER_MARK = {".": ",", ",": "."}


class Numbers(NamedTuple):
    """The numbers in a column's cells."""

    values: Floats  # NaN where there is none
    damaged: list[int]  # the rows that hold neither a number nor a word for no value


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().strip("'\"").replace("−", "-").replace("٫", ".")
    return _DETACHED_SIGN.sub(r"\1", text)


def split_unit(cell: str) -> tuple[str, str]:
    """Split "68.0 °F" into its number and its unit. Any other cell has no unit."""
    match = _WITH_UNIT.fullmatch(cell.strip().replace("\xa0", " "))
    if match and is_number(match["number"]):
        unit = match["unit"]
        is_flag = unit in ("A", "a", "s", "h")  # or a part of a time
        if not is_flag and (unit == "°" or units.is_known(unit) or units.looks_like_unit(unit)):
            return match["number"], unit
    return cell, ""


def may_be_cut(cell: str, earlier: Sequence[str], decimal: str) -> bool:
    """Tell whether a number looks like only the beginning of one, beside those above it."""
    earlier = [text.strip() for text in earlier if is_number(split_unit(text)[0])]
    cell = cell.strip()
    if not earlier or not is_number(cell):
        return False
    if len(cell.partition(decimal)[2]) < min(len(text.partition(decimal)[2]) for text in earlier):
        return True
    if decimal in cell[:-1] or len(cell) >= len(earlier[-1]):
        return False
    steps = np.abs(np.diff(read_column([*earlier, cell], decimal).values))
    return not steps[-1] <= _LARGEST_LAST_STEP * steps[:-1].max(initial=0)


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a word for no value."""
    return bool(_NO_VALUE_WORDS.fullmatch(_tidy(cell)))


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def _read_cell(cell: str, decimal: str) -> float | None:
    """Read a number in any spelling. Returns NaN for no value, and None for what is no number."""
    text = _ACCOUNTANTS_MINUS.sub(r"-\1\2", _tidy(cell))
    ambiguous = _AMBIGUOUS.fullmatch(text)
    if ambiguous and ambiguous["mark"] != decimal:
        return float(text.replace(ambiguous["mark"], ""))
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped["thousands"], "").replace(",", "."))
    return math.nan if _NO_VALUE_WORDS.fullmatch(text) else None


def _read_plain(cells: Sequence[str], decimal: str) -> Floats | None:
    """Read a column at numpy's speed. Returns None unless all its cells are plain numbers, or empty."""
    text = "\n".join(cells)
    if "_" in text:  # Python would read 1_000
        return None
    if decimal == ",":
        if "." in text:
            return None
        cells = text.replace(",", ".").split("\n")
    if "" in cells:
        cells = [cell or "nan" for cell in cells]
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def read_column(cells: Sequence[str], decimal: str) -> Numbers:
    plain = _read_plain(cells, decimal)
    if plain is not None:
        return Numbers(plain, damaged=[])
    by_cell = {cell: _read_cell(cell, decimal) for cell in set(cells)}
    values = [by_cell[cell] for cell in cells]
    return Numbers(np.array(values, float), damaged=[row for row, value in enumerate(values) if value is None])


def is_code(values: Floats, further_codes: Iterable[float]) -> Bools:
    """Tell which numbers are codes for no value."""
    return (np.abs(values) >= no_value.OVERLOAD) | np.isin(values, [*no_value.COMMON_CODES, *further_codes])


def settle_decimal_mark(blocks: Iterable[Iterable[str]], separator: str) -> str:
    """Take the decimal mark from the first block of cells that shows it."""
    ambiguous_cells: dict[str, str] = {}  # an example for each mark
    for cells in blocks:
        votes = Counter[str]()
        for cell in {_tidy(split_unit(cell)[0]) for cell in set(cells) if "." in cell or "," in cell}:
            if ambiguous := _AMBIGUOUS.fullmatch(cell):
                ambiguous_cells.setdefault(ambiguous["mark"], cell)
            elif mark := _decimal_mark_in(cell):
                votes[mark] += 1
        if votes["."] != votes[","]:
            return "." if votes["."] > votes[","] else ","
    if "," not in ambiguous_cells:
        return "."
    if "." not in ambiguous_cells and separator == ";":  # which is why semicolons separate the cells
        return ","
    raise TableError(
        f"Nothing in it shows whether {ambiguous_cells[',']} has a decimal comma.", Cure.GIVE_DECIMAL, (",", ".")
    )


def _decimal_mark_in(cell: str) -> str | None:
    if _PLAIN.fullmatch(cell):
        return "," if "," in cell else "."
    if grouped := _GROUPED.fullmatch(cell):
        return grouped["decimal"] or _OTHER_MARK.get(grouped["thousands"])
    return None
