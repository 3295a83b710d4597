"""A column's names and unit, from its header cells, and finding it by what a user types."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from drivers.common import schema, units
from drivers.common.tables.errors import TableError

_HOBO_SERIALS = re.compile(r"\(?(LGR|SEN) S/N.*|#\d+$")
_FULL_WIDTH = str.maketrans("（）［］，", "()[],")
_BRACKETED = re.compile(r"(?:[(\[{]|<(?=[^()]*>))([^()\[\]<>{}]*)[)\]>}]")
# These are units even as the last word of a name.
_PLAINLY_A_UNIT = re.compile(r"(?i)[°/]|^deg|heit$|^(m[va]|mph|k[mp]h|mps|knots|[lg]p[mh]|k?wm2|[hk]pa|lux|kw|kelvin)$")
# Where a unit may hide in a name, these would be too easily something else.
_NO_UNIT_IN_NAMES = ("1", "a", "rh", "0-1")
_MOST_NAMESAKES = 8  # that a message lists
_MOST_TITLES = 60


class Column(NamedTuple):
    """One column of a table: what it is called, and how its cells are read."""

    place: int  # from 0
    title: str  # as the file has it
    names: tuple[str, ...]  # by which it can be called, best first
    unit: str = ""
    codes: tuple[float, ...] = ()  # for no value, beside the common ones
    flag_place: int | None = None  # of the column that says with a 1 that this one's value is bad
    read: Callable[[str], float] | None = None  # for cells that are not numbers
    unit_place: int | None = None  # of the column that gives this one's unit in each row
    # A table with one row for each sensor gets a further column for each, after those that the file has.
    mixes: tuple[str, ...] = ()  # the titles of the sensors whose values take turns in this column
    sensor: tuple[str, ...] = ()  # the cells that name this further column's sensor
    sensor_value_place: int | None = None  # of the cells that it takes its values from

    def __str__(self) -> str:
        return self.title or f"column {self.place + 1}"


def key(name: str) -> str:
    """Strip a name of its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def column_of(place: int, header_cells: Sequence[str], unit_cell: str = "") -> Column:
    """Make a column from its cells in the header's rows, the main one first."""
    titles = [" ".join(cell.split()).lstrip("# ") or cell.strip() for cell in header_cells]
    unit = unit_cell.strip().strip("[]()").strip()
    names = []
    for title in filter(None, titles):
        label = _HOBO_SERIALS.sub("", title.translate(_FULL_WIDTH)).strip(" ,")
        stated_unit = unit_in(label)
        if stated_unit and not units.is_known(unit) and (units.is_known(stated_unit) or not unit):
            unit = stated_unit
        names += [title, label, *_shorter_names(label, stated_unit)]
    distinct = dict.fromkeys(name.strip() for name in names if name.strip())
    return Column(place, title=titles[0], names=tuple(distinct), unit=unit)


def is_unit(text: str) -> bool:
    """Tell whether a part of a name is a unit, even one that we cannot convert."""
    return (units.is_known(text) and text.lower() not in _NO_UNIT_IN_NAMES) or units.looks_like_unit(text)


def _in_brackets(label: str) -> list[str]:
    return [text.strip() for text in _BRACKETED.findall(label)]


def unit_in(label: str) -> str:
    """Find the unit in "Air (°C)", "Air, °C" or "Air_degC". Returns "" if there is none."""
    bracketed = _in_brackets(label)[::-1]
    parts = [part.strip() for text in bracketed for part in re.split(r"[,;]|^in ", text)]  # "(°F, mean)"
    if any("/" in part and is_unit(part) for part in parts):  # in "µmol/m2,sec", the time is a part of the unit
        parts = [part for part in parts if not units.conversion(part, "s")]
    stated = [text for text in [*bracketed, *(part for part in parts if len(part) > 1)] if is_unit(text)]
    if stated:
        return max(stated, key=units.is_known)
    _, comma, after_comma = label.rpartition(", ")
    if comma and is_unit(after_comma):
        return after_comma
    endings = [label[gap.end() :] for gap in re.finditer(r"[ _]|(?<=\w{3})/|(?<=\w)(?=°)", label)]
    for ending in endings:  # the longest first, since "W/m2" ends with another unit
        is_plain = len(ending) > 1 and not ending[0].isdigit() and _PLAINLY_A_UNIT.search(ending)
        if is_plain and is_unit(ending):
            return ending
        if ending.count("_") == 1 and units.is_known(ratio := ending.replace("_", "/")) and ending[0].isalpha():
            return ratio  # "flow_l_h"
    return ""


def _shorter_names(label: str, unit: str) -> list[str]:
    """List the label without its unit, without its brackets, and the names that stand in brackets."""
    before_comma, _, after_comma = label.rpartition(", ")
    if is_unit(after_comma):
        without_unit = before_comma
    else:
        without_unit = _BRACKETED.sub(lambda match: "" if is_unit(match[1].strip()) else match[0], label)
    names = [without_unit, _BRACKETED.sub("", label), label.removesuffix(unit)]
    return names + [text for text in _in_brackets(label) if not is_unit(text) and not text.isdecimal()]


def matching(columns: Sequence[Column], name: str) -> list[Column]:
    """Find the columns that fit a name best: by their title before any other name, and exactly before loosely."""
    wanted = " ".join(name.split())
    loose = key(wanted)
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.title == wanted,
        lambda column: column.title.casefold() == wanted.casefold(),
        lambda column: loose != "" and key(column.title) == loose,
        lambda column: wanted in column.names,
        lambda column: loose != "" and loose in map(key, column.names),
    ]
    for fits in tests:
        if found := [column for column in columns if fits(column)]:
            return found
    return []


def find(columns: Sequence[Column], name: str) -> Column:
    """Find one column by its name, or by its number from 1. "#2" is a number even if a column is called 2."""
    found = matching(columns, name)
    digits = name.strip().lstrip("#")
    is_number = digits.isdecimal() and 0 < float(digits) <= len(columns)
    if is_number and (not found or name.startswith("#")):
        return unmixed(columns[int(digits) - 1])
    if len(found) > 1:
        raise TableError(
            f"Several columns are called {schema.quoted(name)}. Give one's number instead: {list_namesakes(found)}."
        )
    if not found:
        titles = [column.title for column in columns if column.title][:_MOST_TITLES]
        cure = schema.suggest(name, titles) if titles else f"It has no header: give a number from 1 to {len(columns)}."
        raise TableError(f"It has no column {schema.quoted(name)}. {cure}")
    return unmixed(found[0])


def unmixed(column: Column) -> Column:
    """Refuse a column in which several sensors take turns."""
    if column.mixes:
        sensors = ", ".join(map(schema.quoted, column.mixes[:_MOST_TITLES]))
        raise TableError(
            f"Column {column} holds several sensors, each in its own rows: {sensors}. "
            f'Choose one by its name, as in --map "{column.mixes[0]}=CHANNEL".'
        )
    return column


def list_namesakes(columns: Sequence[Column]) -> str:
    """List, for a message, the columns that one name fits."""
    return ", ".join(f"{column.place + 1} ({column})" for column in columns[:_MOST_NAMESAKES])


def list_titles(columns: Sequence[Column]) -> str:
    """List, for a message, the columns that a user can choose from."""
    return ", ".join(f"{column.place + 1} {schema.quoted(column.title)}" for column in columns[:_MOST_TITLES])
