"""A column's names and unit, from its header cells, and finding it by what a user types."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from drivers.common import schema, units
from drivers.common.tables.source import TableError

_SERIALS = re.compile(r"\(?(LGR|SEN) S/N.*|#\d+$")  # HOBO's
_WIDE = str.maketrans("（）［］，", "()[],")
_BRACKETED = re.compile(r"[(\[<{]([^()\[\]<>{}]*)[)\]>}]")
# Where a unit may hide in a name, these would be too easily something else.
_NO_UNIT_IN_NAMES = ("1", "a", "rh", "0-1")


class Column(NamedTuple):
    place: int  # from 0
    title: str  # as the file has it
    names: tuple[str, ...]  # by which it can be called, best first
    unit: str = ""
    read: Callable[[str], float] | None = None  # for cells that are not numbers

    def __str__(self) -> str:
        return self.title or f"column {self.place + 1}"


def key(name: str) -> str:
    """What is left of a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def column_of(index: int, titles: Sequence[str], unit_cell: str = "") -> Column:
    """`titles` are its cells in the header's rows, the main one first."""
    titles = [" ".join(title.split()).lstrip("# ") or title.strip() for title in titles]
    names, unit = [], unit_cell.strip().strip("[]()").strip()
    for title in filter(None, titles):
        short = _SERIALS.sub("", title.translate(_WIDE)).strip(" ,")
        stem, comma, after = short.rpartition(", ")
        inner = [text.strip() for text in _BRACKETED.findall(short)]
        stated = [text for text in [*inner[::-1], after * bool(comma)] if _is_unit(text)]
        stated += [
            last for last in re.split(r"[ _]", short)[1:][-1:] if len(last) > 1 and _is_unit(last) and _is_marked(last)
        ]
        unit = stated[0] if stated and not units.is_known(unit) else unit
        without_unit = _BRACKETED.sub(lambda match: "" if _is_unit(match[1].strip()) else match[0], short)
        names += [title, short, stem if _is_unit(after) else without_unit, _BRACKETED.sub("", short)]
        names += [short.removesuffix(stated[0])] if stated else []
        names += [text for text in inner if not _is_unit(text) and not text.isdecimal()]
    return Column(index, titles[0] if titles else "", tuple(dict.fromkeys(filter(None, map(str.strip, names)))), unit)


def _is_unit(text: str) -> bool:
    return units.is_known(text) and text.lower() not in _NO_UNIT_IN_NAMES


def _is_marked(word: str) -> bool:
    """Plainly a unit, even at the end of a name."""
    return bool(re.search(r"(?i)[°/]|^deg|^m[va]$", word))


def matching(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns that fit best: by their very title, by any name, then without regard to case and punctuation."""
    wanted = " ".join(name.split())
    for fits in (
        lambda column: column.title == wanted,
        lambda column: column.title.casefold() == wanted.casefold(),
        lambda column: key(wanted) and key(column.title) == key(wanted),
        lambda column: wanted in column.names,
        lambda column: key(wanted) and key(wanted) in map(key, column.names),
    ):
        if found := [column for column in columns if fits(column)]:
            return found
    return []


def find(columns: Sequence[Column], name: str) -> Column:
    """By its name, or its number from 1."""
    found, digits = matching(columns, name), name.strip().lstrip("#")
    if (not found or name.startswith("#")) and digits.isdecimal() and 0 < float(digits) <= len(columns):
        return columns[int(digits) - 1]
    if len(found) > 1:
        options = ", ".join(f"{column.place + 1} ({column})" for column in found[:8])
        raise TableError(f"Several columns are called {schema.quoted(name)}. Give one's number instead: {options}.")
    if not found:
        titles = [column.title for column in columns if column.title][:60]
        cure = schema.suggest(name, titles) if titles else f"It has no header: give a number from 1 to {len(columns)}."
        raise TableError(f"It has no column {schema.quoted(name)}. {cure}")
    return found[0]
