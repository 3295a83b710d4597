"""Works out from its first lines how a table is laid out: separator, header, units, time columns and zone."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from drivers.common import units
from drivers.common.tables import columns, numbers, stamps
from drivers.common.tables.columns import Column
from drivers.common.tables.source import BLANKS, MOST_COLUMNS, TableError, split
from drivers.common.tables.stamps import TimeColumns

HEAD_LINES = 1000
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_OFFSET = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([+−-])\s*(\d\d?)(?::?(\d\d))?)?")
_STANDARD_TIMES = {"est": -5, "mst": -7, "pst": -8, "akst": -9, "hst": -10}  # as MIDC heads its time column
_SURFRAD = (
    *("year", "jday", "month", "day", "hour", "min", "dt", "solar_zenith zen", "ghi dw_solar W/m²", "uw_solar W/m²"),
    *("dni direct_n W/m²", "dhi diffuse W/m²", "dw_ir W/m²", "dw_casetemp", "dw_dometemp", "uw_ir W/m²", "uw_casetemp"),
    *("uw_dometemp", "uvb", "par W/m²", "netsolar W/m²", "netir W/m²", "totalnet W/m²", "temp_air temp °C"),
    *("relative_humidity rh %", "wind_speed windspd m/s", "wind_direction winddir", "pressure hPa"),
)

Row = list[str]


@dataclass(frozen=True)
class Shape:
    kind: str
    separator: str
    start: int  # lines before the first row
    width: int  # of a sound row
    columns: tuple[Column, ...]
    time: TimeColumns
    utc_offset: int | None  # s, where the header states it
    header: tuple[tuple[str, ...], ...]
    names_row: tuple[str, ...] = ()

    @property
    def codes(self) -> tuple[float, ...]:
        """For no value, in this kind of file alone."""
        return (7999,) if self.kind == "TOA5" else ()

    def flag_of(self, column: Column) -> int | None:
        """The column that says with a 1 that this one's value is bad."""
        return column.place + 1 if self.kind == "SURFRAD" and column.place >= 8 and column.place % 2 == 0 else None


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if len(cell) > 60:
        return "text"
    if numbers.is_number(cell):
        return "number"
    if numbers.is_blank(cell):
        return "blank"
    return "time" if stamps.is_stamp(cell) or stamps.time_of_day(cell) else "text"


def _is_data(row: Row) -> bool:
    kinds = Counter(map(_kind, row))
    return len(row) > 1 and kinds["number"] + kinds["time"] > kinds["text"] / 2 and kinds["number"] > 0


def _separator(lines: list[str]) -> str:
    sample = [line for line in lines if any(map(str.isdigit, line))][-40:]

    def score(separator: str) -> float:
        rows = [row for row in split(sample, separator) if len(row) > 1]
        if any(len(row) > MOST_COLUMNS for row in rows):
            raise TableError(f"It has more than {MOST_COLUMNS} columns. Export fewer.")
        kinds = [Counter(map(_kind, row)) for row in rows]
        # Blanks also stand within dates, so they are the separator only where no other does as well.
        shares = (
            1 - kind["text"] / kind.total() for kind in kinds if kind["number"] or (kind["time"] and kind["blank"])
        )
        return sum(shares) * (0.7 if separator == BLANKS else 1)

    return max(_SEPARATORS, key=score)


def shape_of(lines: list[str], time_columns: Sequence[str] = ()) -> Shape:
    """`lines` are the file's first `HEAD_LINES`. `time_columns` name the date's and time's, where the user has."""
    separator = _separator(lines)
    rows = [[cell.strip() for cell in row] for row in split(lines, separator)]
    data = [row for row in rows[-200:] if _is_data(row)] or [row for row in rows if _is_data(row)]
    dated = [row for row in rows[-200:] if "time" in map(_kind, row[:3])]
    if not (data := data or dated):
        raise TableError(f"No table of numbers begins in its first {HEAD_LINES} lines. Is it the right file?")
    widths = Counter(map(len, data[len(data) // 2 :]))
    width = max(widths, key=lambda each: (widths[each], each))
    data = [row for row in data if len(row) == width][-30:]
    if width >= 48 and re.fullmatch(
        r"-?[\d.]+ -?[\d.]+ -?\d+ m version \d+", " ".join(next(iter(rows[1:]), [])).strip().lower()
    ):
        return _surfrad(separator, rows, width, data)
    start, header = _header(rows, data)
    header = _realigned(header, data, separator)
    kind = _format(lines[:start], header)
    names, unit_row, others = _header_rows(header, data, kind)
    found = tuple(
        columns.column_of(index, [row[index] for row in (names, *others)], unit_row[index]) for index in range(width)
    )
    among = [columns.find(found, name).place for name in time_columns] or range(width)
    if not (time := stamps.find_time_columns([column.title for column in found], data, among)):
        cure = "Name them with --time, or have the logger write the date, too."
        raise TableError(f"No column holds dates; a row is: {' | '.join(data[-1][:6])[:100]}. {cure}")
    about_time = [row[index] for row in header for index in time.columns]
    about_time += [line for line in lines[:start] if re.search(r"(?i)time ?zone", line)]
    offset = time.utc_offset if time.utc_offset is not None else _stated_offset(about_time, kind)
    return Shape(kind, separator, start, width, found, time, offset, tuple(map(tuple, rows[:start])), tuple(names))


def _header(rows: list[Row], data: list[Row]) -> tuple[int, list[Row]]:
    """Where the data begins, and the rows above it that head its columns."""
    width = len(data[0])
    usual = [Counter(_kind(row[index]) for row in data).most_common(1)[0][0] for index in range(width)]
    leading = [index for index in range(width) if usual[index] in ("number", "time")]

    def is_row(row: Row) -> bool:
        kinds = [_kind(row[index]) for index in leading if index < len(row)]
        first_time = usual.index("time") if "time" in usual else leading[0]
        return (
            len(row) >= width
            and "text" not in kinds[:1]
            and _kind(row[first_time]) == usual[first_time]
            and kinds.count("text") * 2 < len(kinds)
        )

    first = next((index for index, row in enumerate(rows) if is_row(row)), rows.index(data[0]))
    start, header = first, list[Row]()
    for index in reversed(range(max(first - 12, 0), first)):
        row = rows[index]
        if not any(row):
            if any(map(stamps.names_time, (cell for above in header for cell in above))):
                break
        elif not header and ("time" in map(_kind, row[:3]) or (_is_data(row) and _kind(row[0]) == "number")):
            start = index  # a damaged first row
        elif len(row) >= width - 2 and len(row) > 1 and len(header) < 5:
            header.insert(0, row)
        elif header:
            break
    return start, header


def _realigned(header: list[Row], data: list[Row], separator: str) -> list[Row]:
    """Header rows as wide as the data, also where blanks split a stamp or a unit, or rows are named."""
    width, first = len(data[0]), data[0]
    aligned = []
    for row in header:
        if separator == BLANKS:
            row = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row).lstrip("# "))
            if len(row) == width - 1 and _kind(first[1]) == "time":
                row = [row[0], "", *row[1:]]
        elif (
            len(row) == width - 1
            and first[-1]
            and _kind(first[1]) == "time" != _kind(first[0])
            and stamps.names_time(row[0])
        ):
            row = ["", *row]
        aligned.append((row + [""] * width)[:width])
    return aligned


def _format(preamble: list[str], header: list[Row]) -> str:
    text = "\n".join(preamble).lower()
    marks = {"TOA5": r'(?m)^"?toa5\b', "HOBO": "plot title|lgr s/n", "BenchLink": r"scan +control:"}
    cells = {columns.key(cell) for row in header for cell in row}
    if cells >= {"year", "doy"} or "date (mm/dd/yyyy)" in text:
        marks["MIDC"] = r"(?<![a-z])([ecmph]|ak)st(?![a-z])"
    return next((kind for kind, mark in marks.items() if re.search(mark, text)), "table")


def _header_rows(header: list[Row], data: list[Row], kind: str) -> tuple[Row, Row, list[Row]]:
    """The names, the units, and rows of further names."""
    nothing = [""] * len(data[0])
    if kind == "TOA5":
        header = [row for row in header if row[0].upper() != "TOA5"]
    if not header:
        return nothing, nothing, []
    times = [index for index, cell in enumerate(data[-1]) if _kind(cell) == "time"][:1] or [0]

    def is_units(row: Row) -> bool:
        filled = [cell for index, cell in enumerate(row) if cell and index not in times]
        stated = [cell for cell in filled if units.is_known(cell.strip("[]() ")) or cell[0] in "[("]
        return bool(stated) and len(stated) * 3 >= len(filled)

    def merit(row: Row) -> tuple[bool, bool, bool]:
        filled = [cell for cell in row if cell]
        return (
            len(set(filled)) > 1 and len(filled) * 2 > len(row),
            not is_units(row),
            stamps.names_time(row[times[0]]) and not row[times[0]].endswith(":"),
        )

    names = header[0] if kind == "TOA5" and stamps.names_time(header[0][0]) else max(header, key=merit)
    below = header[header.index(names) + 1 :]
    if kind == "TOA5":
        return names, next(iter(below), nothing), []
    unit_row = next(filter(is_units, below), nothing)
    return names, unit_row, [row for row in below if row is not unit_row]


def _stated_offset(texts: list[str], kind: str) -> int | None:
    for text in texts:
        if match := _OFFSET.search(text):
            if not match[1] and re.match(r"[\W_]*\d", text[match.end() :]):  # an offset that has lost its sign
                return None
            size = int(match[2] or 0) * 3600 + int(match[3] or 0) * 60
            return None if size > 15 * 3600 else size if match[1] == "+" else -size
        for word in re.findall("[a-z]+", text.lower()):
            if hours := (_STANDARD_TIMES | {"cst": -6}).get(word) if kind == "MIDC" else None:
                return hours * 3600
    return None


def _surfrad(separator: str, rows: list[Row], width: int, data: list[Row]) -> Shape:
    found: list[Column] = []
    for entry in _SURFRAD:
        names = entry.split()
        unit = names.pop() if len(names) > 1 and names[-1] != "rh" and units.is_known(names[-1]) else ""
        found.append(Column(len(found), names[0], tuple(names), unit))
        if len(found) > 8:
            found.append(Column(len(found), f"{names[0]}_flag", (f"{names[0]}_flag",)))
    found += [Column(index, "", ()) for index in range(len(found), width)]
    time = stamps.find_time_columns([column.title for column in found], data, range(6))
    assert time
    return Shape("SURFRAD", separator, 2, width, tuple(found), time, 0, tuple(map(tuple, rows[:2])))
