"""Works out from its first lines how a table is laid out: separator, header, units, time columns and zone."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from drivers.common.tables import columns, formats, stamps, widths
from drivers.common.tables.cells import BLANKS, Kind, Row, begins_with_stamp, is_data, kind_of, split
from drivers.common.tables.columns import Column
from drivers.common.tables.elapsed import Start, find_elapsed_column
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.formats import Format
from drivers.common.tables.header import Header, aligned, find_header, sort_header, titles_in
from drivers.common.tables.limits import MOST_COLUMNS
from drivers.common.tables.stamps import HOUR_S, LARGEST_OFFSET_S, MINUTE_S
from drivers.common.tables.stated_units import with_stated_units
from drivers.common.tables.time_columns import TimeColumns, find_time_columns

HEAD_LINES = 1000  # within which a table must begin
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_BLANKS_WEIGHT = 0.7  # blanks also stand within dates, so they are the separator only where no other does as well
_SEPARATOR_SAMPLE_LINES = 40
_SEARCHED_ROWS = 200  # the last of the head, which are the least likely to be a title
_SAMPLE_ROWS = 30
# Windows labels a zone by its offset in winter: "(UTC+01:00) Amsterdam, Berlin". So may a zone's name: Europe/Berlin.
_ZONE_WITH_PLACES = re.compile(
    r"(?i)(?:^|[:=,;\t])[\s\"]*\((?:utc|gmt)[^)]*\)\s*(?!coordinated)[a-z]|(?:europe|america|australia|africa|asia)/"
)
_OFFSET = re.compile(
    r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:(?P<sign>[+−-])\s*(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
)


@dataclass(frozen=True, kw_only=True)
class Shape:
    """How a table is laid out."""

    format: Format
    separator: str
    preamble: tuple[tuple[str, ...], ...]  # the cells of all lines above the data, the header's too
    columns: tuple[Column, ...]
    time: TimeColumns
    utc_offset_s: int | None  # where the header states it
    short_widths: frozenset[int] = frozenset()  # of sound rows that lack the last cells
    sensor_places: tuple[int, ...] = ()  # of the columns that say which sensor a row is of
    doubt: str = ""  # why it may be misread, and the cure

    @property
    def start(self) -> int:
        """The number of lines before the first row."""
        return len(self.preamble)

    @property
    def width(self) -> int:
        """The number of cells in a sound row."""
        return sum(not column.sensor for column in self.columns)


def shape_of(lines: list[str], time_columns: Sequence[str] = (), began: Start | None = None) -> Shape:
    """Work out the shape from a file's first lines. `time_columns` name the stamp's columns, where the user has."""
    separator = _find_separator(lines)
    rows = [[cell.strip() for cell in row] for row in split(lines, separator)]
    sample = _sample_of_data(rows)
    if formats.is_surfrad(rows, width=len(sample[0])):
        return _surfrad_shape(separator, rows, sample)

    start, header_rows = find_header(rows, sample)
    written = [titles_in(row, sample[0], separator) for row in header_rows]
    header_start = next((index for index, row in enumerate(rows) if header_rows and row is header_rows[0]), start)
    header_rows = [aligned(row, sample[0], separator) for row in header_rows]
    table_format = formats.format_of(lines[:start], header_rows)
    header = sort_header(header_rows, sample, table_format)
    all_columns = _columns_of(header, table_format)
    named_places = [columns.find(all_columns, name).place for name in time_columns]
    time = _time_columns_of(all_columns, sample, among=named_places or range(len(all_columns)), began=began)

    texts = [row[place] for row in header_rows for place in time.places]
    texts += [line for line in lines[:start] if re.search(r"(?i)time ?zone", line)]
    utc_offset_s = _stated_offset_s(texts, table_format)
    written_names = next((row for row, fit in zip(written, header_rows, strict=True) if fit is header.names), [])
    short_widths = _short_widths(header.names, rows[start:], separator)
    short_rows = [row + [""] * (len(all_columns) - len(row)) for row in rows[start:] if len(row) in short_widths]
    examples = sample + [row for row in short_rows if is_data(row)][-_SAMPLE_ROWS:]
    all_columns = with_stated_units(all_columns, time.places, examples, above=rows[:header_start])
    shape = Shape(
        format=table_format,
        separator=separator,
        preamble=tuple(map(tuple, rows[:start])),
        columns=tuple(all_columns),
        time=time,
        utc_offset_s=utc_offset_s,
        short_widths=short_widths,
        doubt=widths.misfit(written, written_names, sample, separator) if written_names else "",
    )
    return _with_other_tables(shape, written_names, lines, rows, time_columns)


def _with_other_tables(
    shape: Shape, written_names: Row, lines: list[str], rows: list[Row], time_columns: Sequence[str]
) -> Shape:
    """Take in data that stands above the header, or below a further header with fewer columns."""
    start = shape.start
    rows_above = [index for index, row in enumerate(rows[:start]) if _is_row_of(shape, row)]
    if len(rows_above) > 1 or (rows_above and rows[rows_above[0] - 1][:1] == written_names[:1]):
        return _joined(lines[: rows_above[-1] + 1], shape, time_columns, first_line=rows_above[0] + 1)
    for index, row in enumerate(rows[start:], start):
        if shape.doubt and row == written_names[: shape.width] and any(map(is_data, rows[index:])):  # it loses columns
            later = shape_of([""] * index + lines[index:], time_columns)
            return _joined(lines[:index], later, time_columns, first_line=start + 1)
    return shape


def _short_widths(names: Row, data: list[Row], separator: str) -> frozenset[int]:
    found = {len(names) - 1} if any(names) and not names[-1] else set()  # the names end with a separator
    if separator != BLANKS:
        found |= widths.scheduled_widths(data, len(names)) | widths.occasional_widths(names)
    return frozenset(found)


def _is_row_of(shape: Shape, row: Row) -> bool:
    """Tell whether a row has numbers, and a stamp where this table has its own."""
    if len(row) <= max(shape.time.places) or not is_data(row):
        return False
    return bool(stamps.days_by_order(shape.time.read(row)[0]))


def _joined(lines_above: list[str], later: Shape, time_columns: Sequence[str], first_line: int) -> Shape:
    """Join a table to the one above it, if it only gains or loses columns at its end."""
    doubt = (
        f"Line {first_line} looks like data, but stands above line {later.start}, which heads a table with other "
        "columns. Split the file there, or all above it is left out."
    )
    try:
        earlier = shape_of(lines_above, time_columns)
    except TableError:
        return replace(later, doubt=doubt)
    pairs = list(zip(earlier.columns, later.columns, strict=False))
    are_alike = all(above.title == below.title and below.unit in (above.unit, "") for above, below in pairs)
    if earlier.separator != later.separator or not are_alike:
        return replace(later, doubt=doubt)
    return replace(
        earlier,
        columns=earlier.columns + later.columns[earlier.width :],
        short_widths=earlier.short_widths | later.short_widths | {earlier.width, later.width},
        doubt=earlier.doubt or later.doubt,
    )


def _surfrad_shape(separator: str, rows: list[Row], sample: list[Row]) -> Shape:
    all_columns = formats.surfrad_columns(width=len(sample[0]))
    return Shape(
        format=Format.SURFRAD,
        separator=separator,
        preamble=tuple(map(tuple, rows[: formats.SURFRAD_HEADER_LINES])),
        columns=tuple(all_columns),
        time=_time_columns_of(all_columns, sample, among=formats.SURFRAD_TIME_PLACES),
        utc_offset_s=0,
    )


def _find_separator(lines: list[str]) -> str:
    with_digits = [line for line in lines if any(map(str.isdigit, line))]
    sample = with_digits[-_SEPARATOR_SAMPLE_LINES:]
    return max(_SEPARATORS, key=lambda separator: _merit_of_separator(sample, separator))


def _merit_of_separator(lines: list[str], separator: str) -> float:
    """Add up, over the lines that it splits into data, the share of their cells that are not text."""
    shares = []
    for row in split(lines, separator):
        if len(row) > MOST_COLUMNS:
            raise TableError(f"It has more than {MOST_COLUMNS} columns. Export fewer.")
        if len(row) > 1:
            kinds = Counter(map(kind_of, row))
            if kinds[Kind.NUMBER] or (kinds[Kind.TIME] and kinds[Kind.BLANK]):
                shares.append(1 - kinds[Kind.TEXT] / len(row))
    weight = _BLANKS_WEIGHT if separator == BLANKS else 1
    return weight * sum(shares)


def _sample_of_data(rows: list[Row]) -> list[Row]:
    """Pick rows that are surely data, and have the commonest width."""
    last_rows = rows[-_SEARCHED_ROWS:]
    data = [row for row in last_rows if is_data(row)]
    if not data:
        data = [row for row in rows if is_data(row)]
    if not data:  # the file begins with a long gap
        data = [row for row in last_rows if begins_with_stamp(row)]
    if not data:
        raise TableError(f"No table of numbers begins in its first {HEAD_LINES} lines. Is it the right file?")
    counts = Counter(len(row) for row in data[len(data) // 2 :])
    commonest = max(counts, key=lambda width: (counts[width], width))
    if commonest in widths.scheduled_widths(data, widest := max(map(len, data))):
        commonest = widest
    return [row for row in data if len(row) == commonest][-_SAMPLE_ROWS:]


def _columns_of(header: Header, table_format: Format) -> list[Column]:
    codes = formats.NO_VALUE_CODES.get(table_format, ())
    found = []
    for place, unit in enumerate(header.units):
        titles = [row[place] for row in (header.names, *header.further_names)]
        found.append(columns.column_of(place, titles, unit)._replace(codes=codes))
    return found


def _time_columns_of(
    all_columns: list[Column], sample: list[Row], among: Sequence[int], began: Start | None = None
) -> TimeColumns:
    if began:
        return find_elapsed_column([f"{column.title} {column.unit}" for column in all_columns], sample, among, began)
    time = find_time_columns([column.title for column in all_columns], sample, among)
    if not time:
        example = " | ".join(sample[-1][:6])
        raise TableError(f"No column holds dates; a row is: {example[:100]}.", Cure.GIVE_TIME_COLUMNS)
    return time


def _stated_offset_s(texts: list[str], table_format: Format) -> int | None:
    """Read the offset from UTC in the first of these texts that names a zone."""
    for text in texts:
        if _ZONE_WITH_PLACES.search(text):
            return None
        if match := _OFFSET.search(text):
            return _offset_s(match, following=text[match.end() :])
        if table_format == Format.MIDC:
            for word in re.findall("[a-z]+", text.lower()):
                if word in formats.MIDC_ZONES:
                    return formats.MIDC_ZONES[word] * HOUR_S
    return None


def _offset_s(match: re.Match[str], following: str) -> int | None:
    if not match["sign"]:
        has_lost_its_sign = re.match(r"[\W_]*\d", following)
        return None if has_lost_its_sign else 0
    size = int(match["hours"]) * HOUR_S + int(match["minutes"] or 0) * MINUTE_S
    if size > LARGEST_OFFSET_S:
        return None
    return size if match["sign"] == "+" else -size
