"""A table with one row for each sensor, read as if it had one column for each."""

import re
from collections.abc import Iterable
from dataclasses import replace

from drivers.common.tables import columns, numbers
from drivers.common.tables.cells import Kind, Row, holds_numbers, kind_of, split
from drivers.common.tables.columns import Column
from drivers.common.tables.errors import TableError
from drivers.common.tables.limits import MOST_COLUMNS
from drivers.common.tables.shape import Shape

_NAMES_SENSORS = re.compile(
    r"(entity|sensor|channel|kanal|ch|variable|parameter|param|tag|topic|device|station|site|field|metric|measurement"
    r"|probe|node|series|item|location|statistic|element|point|logger|serial)(id|name|no|nr|number|code|key|type)?"
    r"|name|id|key|address|mac|rom"
)
_NAMES_NUMBERED_SENSORS = re.compile(
    r".*(id|no|nr|number|code|address)|sensor|channel|kanal|ch|node|device|probe|station"
)
_LEAST_ROUNDS = 3  # in which sensors take turns


def with_sensor_columns(shape: Shape, head: list[str], blocks: Iterable[list[str]]) -> Shape:
    """Add a column for each sensor, if the rows name several. The data's `blocks` are read only if they may."""
    rows = _sound_rows(shape, head[shape.start :])
    taken = {*shape.time.places, *(column.unit_place for column in shape.columns)}
    free = [column for column in shape.columns if column.place not in taken]
    places = [column.place for column in free if rows and _names_sensors(column, shape, rows)]
    measured = [column for column in free if column.place not in places and holds_numbers(rows, column.place)]
    if not places or not measured:
        return shape
    examples: dict[tuple[str, ...], Row] = {}
    for lines in blocks:
        for row in _sound_rows(shape, lines):
            examples.setdefault(tuple(row[place] for place in places), row)
        if len(examples) * len(measured) > MOST_COLUMNS:
            raise TableError(f"Its rows name so many sensors that they make over {MOST_COLUMNS} columns. Export fewer.")
    places = _telling_places(places, list(examples.values()))
    if not places:
        return shape
    by_sensor = {tuple(row[place] for place in places): row for row in examples.values()}
    all_columns = list(shape.columns)
    for column in measured:
        first = len(all_columns)
        for sensor, row in by_sensor.items():
            all_columns.append(_sensor_column(len(all_columns), column, sensor, row, is_alone=len(measured) == 1))
        all_columns[column.place] = column._replace(mixes=tuple(added.title for added in all_columns[first:]))
    return replace(shape, columns=tuple(all_columns), sensor_places=tuple(places))


def _sound_rows(shape: Shape, lines: list[str]) -> list[Row]:
    rows = ([cell.strip() for cell in row] for row in split(lines, shape.separator) if len(row) >= shape.width)
    return [row for row in rows if any(map(str.isdigit, row[shape.time.places[0]]))]


def _names_sensors(column: Column, shape: Shape, rows: list[Row]) -> bool:
    """Tell by a column's title, or else by its cells, whether it says which sensor a row is of."""
    cells = [row[column.place] for row in rows]
    count = len(set(cells))
    title = columns.key(column.title)
    is_named = bool(_NAMES_SENSORS.fullmatch(title))
    is_text = all(kind_of(cell) == Kind.TEXT for cell in set(cells) - {""}) and any(cells)
    stamps = [shape.time.read(row) for row in rows]
    distinct_stamps = len(set(stamps))
    tells_rows_apart = len(set(zip(stamps, cells, strict=True))) >= 1.5 * distinct_stamps
    if is_text:
        takes_turns = 1 < count <= len(cells) / _LEAST_ROUNDS and cells[count:] == cells[:-count]
        is_repeated = count <= len(cells) / 2
        return (is_named and (is_repeated or tells_rows_apart)) or (tells_rows_apart and is_repeated) or takes_turns
    if not is_named or not _NAMES_NUMBERED_SENSORS.fullmatch(title) or not all(map(str.isalnum, cells)):
        return False
    is_plainly_a_name = title.endswith("id") and count <= len(cells) / 2
    takes_turns = 1 < count <= len(cells) / 2 and cells[count:] == cells[:-count]
    return is_plainly_a_name or takes_turns or (tells_rows_apart and count <= len(cells) / 2)


def _telling_places(places: list[int], rows: list[Row]) -> list[int]:
    """Keep the places that tell more sensors apart than those before them."""
    kept: list[int] = []
    count = 1
    for place in places:
        with_this = len({tuple(row[each] for each in [*kept, place]) for row in rows})
        if with_this > count:
            kept.append(place)
            count = with_this
    return kept


def _sensor_column(place: int, values: Column, sensor: tuple[str, ...], row: Row, is_alone: bool) -> Column:
    name = " ".join(sensor).strip() or "unnamed"
    if name.isdecimal():  # which would be taken for the number of a column
        name = f"sensor {name}"
    named = columns.column_of(place, [name if is_alone else f"{name} {values.title}"])
    last_part = re.split(r"[./]", named.title)[-1]  # of "sensor.tank" or "roof/tank"
    if values.unit_place is not None:
        unit = row[values.unit_place]
    else:
        unit = numbers.split_unit(row[values.place])[1] or named.unit or values.unit
    return values._replace(
        place=place,
        title=named.title,
        names=(*named.names, last_part),
        unit=unit,
        sensor=sensor,
        sensor_value_place=values.place,
    )
