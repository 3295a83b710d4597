"""Judges rows that have another number of cells than the header."""

import re
from collections import Counter

from drivers.common.tables import numbers
from drivers.common.tables.cells import BLANKS, Row, is_data
from drivers.common.tables.time_columns import names_time

LEAST_HABIT = 3  # rows of one width, which are then no accident
# Columns that are filled now and then, and that many programs leave out of the other rows.
_OCCASIONAL = re.compile(
    r"(?i)note|comment|remark|event|alarm|flag|status|error|message|bemerk|kommentar|end of file|coupler|host|stopped"
    r"|button|batt"
)


def scheduled_widths(rows: list[Row], width: int) -> set[int]:
    """Find the widths of rows that end early because their schedule does: longer rows are empty where these end."""
    data = [row for row in rows if is_data(row)]
    found = set()
    for length, count in Counter(map(len, data)).items():
        longer = [row for row in data if len(row) > length]
        if length < width and count > 1 and len(longer) > 1 and not any(row[length - 1] for row in longer):
            found.add(length)
    return found


def occasional_widths(names: Row) -> set[int]:
    """Find the widths of rows that lack only notes and events at their end."""
    found = set()
    for length in reversed(range(1, len(names))):
        if not _OCCASIONAL.search(names[length]):
            break
        found.add(length)
    return found


def misfit(header: list[Row], names: Row, sample: list[Row], separator: str) -> str:
    """Say how the `header`, as it is written, does not fit the rows. Returns "" if it fits."""
    if not header or (separator == BLANKS and not any(map(names_time, names))):
        return ""
    width = len(sample[0])
    titled = max(map(len, header))
    said = f"Its header has {titled} cells, but its rows have {width}, so a title may stand above the wrong values."
    if titled >= width:
        lacking = [title for title in names[width:] if title.strip("# ") and not _OCCASIONAL.search(title)]
        return f"{said} Correct the header." if lacking else ""
    untitled = [cell for row in sample for cell in row[titled:] if cell]
    has_points = any("." in cell and numbers.is_number(cell) for row in sample for cell in row)
    may_be_split = separator == "," and not has_points
    if untitled:
        are_spare = bool(numbers.is_code(numbers.read_column([row[titled] for row in sample], ".").values, ()).all())
        fits = are_spare and not may_be_split
    else:
        fits = not (may_be_split and _OCCASIONAL.search(names[-1]) and all(r[titled - 1].isdecimal() for r in sample))
    if fits:
        return ""
    if may_be_split:
        return f"{said} If its numbers have decimal commas, export it again with semicolons between the cells."
    return f"{said} Correct the header."
