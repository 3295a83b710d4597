"""Finds the units that a table states outside its header: in the cells, in a column of units, or above the header."""

import re
from collections import Counter
from collections.abc import Sequence

from drivers.common import units
from drivers.common.tables import columns, numbers
from drivers.common.tables.cells import Row, holds_numbers
from drivers.common.tables.columns import Column

_UNIT_WORD = re.compile(r"(?i)(?<![a-z])(units?( ?of ?measure\w*|_of_measure\w*)?|uom|einheit|unités?|unidad)(?![a-z])")
_VALUE_WORD = re.compile(r"(?i)val|wert|reading|state|result")
_TEMPERATURE = re.compile(r"(?i)temp")
_SCALE_LETTER = re.compile(
    r"(?:[ _.-]|(?<=[a-z0-9])(?=[A-Z])|(?i:(?<=temp)|(?<=tempin)))([A-Za-z])(?:_(?i:avg|max|min))?$"
)
_LEAST_KELVINS = 150  # below which a "K" names a type of thermocouple


def with_stated_units(
    all_columns: Sequence[Column], time_places: Sequence[int], sample: list[Row], above: list[Row]
) -> list[Column]:
    """Give the columns their units. `above` are the rows above the header."""
    measured = [c for c in all_columns if c.place not in time_places and holds_numbers(sample, c.place)]
    unit_places = _unit_places(all_columns, measured, sample)
    found = list(all_columns)
    for column in measured:
        cells = [row[column.place] for row in sample]
        unit_place = unit_places.get(column.place)
        unit = (
            _commonest([numbers.split_unit(cell)[1] for cell in cells])
            or (_commonest([row[unit_place] for row in sample]) if unit_place is not None else "")
            or column.unit
            or _unit_above(column, above, is_alone=len(measured) == 1)
            or _temperature_scale(column, measured, cells)
        )
        found[column.place] = column._replace(unit=unit, unit_place=unit_place)
    return found


def _commonest(texts: list[str]) -> str:
    counts = Counter(text for text in texts if not numbers.is_blank(text))
    return max(counts, key=lambda text: counts[text], default="")


def _unit_places(all_columns: Sequence[Column], measured: list[Column], sample: list[Row]) -> dict[int, int]:
    """Find the columns of units, by the place of the column that each speaks of."""
    places = {}
    for column in all_columns:
        cells = {row[column.place] for row in sample} - {""}
        if column in measured or not cells:
            continue
        if _UNIT_WORD.search(column.title) or all(len(cell) > 1 and units.is_known(cell) for cell in cells):
            subject = columns.key(_UNIT_WORD.sub("", column.title))
            beside = [other for other in measured if abs(other.place - column.place) == 1]
            candidates = (
                [other for other in measured if subject and columns.key(other.title) == subject]
                or [other for other in beside if _VALUE_WORD.search(other.title)]
                or [other for other in measured if _VALUE_WORD.match(other.title) and not subject]
                or [other for other in beside if other.place not in places]
            )
            for other in candidates[:1]:
                places[other.place] = column.place
    return places


def _unit_above(column: Column, above: list[Row], is_alone: bool) -> str:
    """Read a line such as "T2M  Air temperature (C)" or "Units: °F", or the cell below "GHI Units"."""
    if not column.title:
        return ""
    about_column = re.compile(rf"(?i)[#*\s]*(column \d+\W+)?{re.escape(column.title)}(?=[:=(\[]|\s|$)")
    for row, below in zip(above, [*above[1:], []], strict=False):
        line = " ".join(row).strip()
        stated = []
        if about_column.match(line):
            stated += [columns.unit_in(line), about_column.sub("", line, count=1)]
        if word := _UNIT_WORD.search(line):
            subject = line[: word.start()].strip("#* ")
            is_about_temperatures = _TEMPERATURE.match(subject) and _TEMPERATURE.search(column.title)
            if about_column.fullmatch(subject) or is_about_temperatures or (is_alone and not subject):
                stated.append(line[word.end() :])
        for cell, cell_below in zip(row, below, strict=False):
            if columns.key(cell) == columns.key(f"{column.title} units"):
                stated.append(cell_below)
        for text in stated:
            unit = text.strip(" :=,;()[]")
            if columns.is_unit(unit):
                return unit
    return ""


def scale_letter(title: str) -> str:
    """Give the single letter with which a title ends, as in "Tank_F" or "tempf", as a capital."""
    match = _SCALE_LETTER.search(title)
    return match[1].upper() if match else ""


def _temperature_scale(column: Column, measured: list[Column], cells: list[str]) -> str:
    """Read the last letter of "Temp_F" as its unit, unless letters only count the sensors."""
    if not _TEMPERATURE.search(column.title) or any(scale_letter(c.title) in ("B", "E") for c in measured):
        return ""
    letter = scale_letter(column.title)
    if letter == "K" and (numbers.read_column(cells, ".").values > _LEAST_KELVINS).any():
        return "K"
    return "°F" if letter == "F" else ""
