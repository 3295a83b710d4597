"""An export as CSV, JSON Lines or TOA5. For speed, numbers are formatted thousands of rows at a time."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import groupby
from typing import BinaryIO, TypeAlias

import numpy as np
import orjson
from numpy.typing import NDArray

from daq.common.arrays import Floats, Ints
from daq.common.constants import MINUTE_S, MS_PER_S
from daq.common.text import inert
from daq.exchange.columns import DATED_ROWS, Column, Kind
from daq.exchange.export import Chunk, Export
from daq.exchange.side_by_side import SideBySide
from daq.station.calendar import Calendar

Rows: TypeAlias = Export | SideBySide
_Cells: TypeAlias = list[bytes]  # the text of one column, or of several with commas between, by row

_DECIMALS = 6
_SMALLEST_ROUNDED_EXPONENT = -15  # numbers of unknown size are written in full outside these two
_LARGEST_ROUNDED = 1e9
_CELLS_AT_ONCE = 60_000
_FEWEST_ROWS_AT_ONCE = 100
_TO_DECIMAL_COMMAS = bytes.maketrans(b",.", b";,")
_JANUARY = 1767225600  # of 2026; in one of these two, every zone is on standard time
_JULY = 1782864000
_TOA5_PROCESSING = {"minimum": "Min", "maximum": "Max", "std": "Std", "sum": "Tot", "count": "Tot"}


def write_csv(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write plain CSV. Names hold no comma or quote, so nothing needs quoting."""
    out.write(",".join(headings(export)).encode() + b"\n")
    for batch in _batches(chunks):
        cells = _joined_cells(export.columns, batch)
        out.write(_join_rows(b",", stamps(export, batch.time_ms), *cells) + b"\n")


def write_semicolons(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write CSV with decimal commas, and the byte-order mark by which spreadsheets know UTF-8."""
    out.write(";".join(headings(export)).encode("utf-8-sig") + b"\n")
    for batch in _batches(chunks):
        with_points = _join_rows(b",", *_joined_cells(export.columns, batch))
        with_commas = with_points.translate(_TO_DECIMAL_COMMAS).split(b"\n")
        out.write(_join_rows(b";", stamps(export, batch.time_ms), with_commas) + b"\n")


def write_json_lines(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write an object for each row."""
    members = []
    for column in export.columns:
        key = orjson.dumps(column.name).replace(b"%", b"%%")
        members.append(key + b":" + _placeholder(column))
    template = b'{"time":"%b",' + b",".join(members) + b"}\n"
    for batch in _batches(chunks):
        cells = _joined_cells(export.columns, batch, missing=b"null")
        out.writelines(_filled(template, stamps(export, batch.time_ms), *cells))


def write_toa5(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write as a Campbell logger would: on standard time all year, which the first line states."""
    calendar = Calendar(export.site.timezone)
    offset_s = min(calendar.offset(_JANUARY), calendar.offset(_JULY))
    for line in _toa5_header(export, offset_s):
        out.write(",".join(map(_toa5_text, line)).encode() + b"\r\n")
    template = b'"%b",%b,' + b",".join(map(_placeholder, export.columns)) + b"\r\n"
    written = 0
    for batch in _batches(chunks):
        iso_times = _iso_times(export, batch.time_ms + offset_s * MS_PER_S)
        times = np.char.replace(iso_times, b"T", b" ").tolist()
        record_numbers = [b"%d" % number for number in range(written, written + len(times))]
        cells = _joined_cells(export.columns, batch, missing=b'"NAN"')
        out.writelines(_filled(template, times, record_numbers, *cells))
        written += len(times)


def _toa5_header(export: Rows, offset_s: int) -> list[list[str]]:
    zone = f"Time zone UTC{_offset_text(offset_s // MINUTE_S)}"
    usual_processing = "Smp" if export.every == "sample" else "Avg"
    names = ["TIMESTAMP", "RECORD"]
    units = ["TS", "RN"]
    processing = ["", ""]
    for column in export.columns:
        names.append(column.name)
        units.append(column.unit.replace("°C", "Deg C").replace("²", "^2").replace("°", "degrees"))
        processing.append("Smp" if column.kind == "flags" else _TOA5_PROCESSING.get(column.field, usual_processing))
    logger = ["TOA5", export.site.name, "solardaq", "0", version("solardaq"), zone, "0", export.every]
    return [logger, names, units, processing]


def _toa5_text(text: str) -> str:
    one_line = " ".join(text.split())
    return '"' + inert(one_line).replace('"', '""') + '"'


def _placeholder(column: Column) -> bytes:
    return b'"%b"' if column.kind == "flags" else b"%b"


def headings(export: Rows) -> list[str]:
    return ["time"] + [column.name for column in export.columns]


def stamps(export: Rows, time_ms: Ints) -> list[bytes]:
    """Write the rows' times in ISO 8601: as dates, as months, or as local times with their offset."""
    if export.every in DATED_ROWS:
        length = len("2026-06-21") if export.every == "day" else len("2026-06")
        days = [export.calendar.day_of(end_ms / MS_PER_S) for end_ms in time_ms.tolist()]
        return [day.isoformat()[:length].encode() for day in days]
    offsets_min = export.calendar.offsets(time_ms // MS_PER_S) // MINUTE_S
    times = _iso_times(export, time_ms + offsets_min * (MINUTE_S * MS_PER_S)).tolist()
    suffixes = {offset: _offset_text(offset).encode() for offset in np.unique(offsets_min).tolist()}
    return [time + suffixes[offset] for time, offset in zip(times, offsets_min.tolist(), strict=True)]


def _iso_times(export: Rows, local_ms: Ints) -> NDArray[np.bytes_]:
    resolution = "datetime64[ms]" if export.has_fractions else "datetime64[s]"
    return local_ms.astype("datetime64[ms]").astype(resolution).astype("S")


def _offset_text(offset_min: int) -> str:
    sign = "-" if offset_min < 0 else "+"
    hours, minutes = divmod(abs(offset_min), 60)
    return f"{sign}{hours:02}:{minutes:02}"


def flag_words(column: Column, values: Floats) -> list[str]:
    """Name each row's flags, with spaces between them."""
    flags = np.nan_to_num(values).astype(int).tolist()
    names = {bits: " ".join(column.names_of(bits)) for bits in set(flags)}
    return [names[bits] for bits in flags]


def _batches(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Cut chunks down to a size whose text takes little memory."""
    for chunk in chunks:
        at_once = max(_CELLS_AT_ONCE // (len(chunk.values) + 1), _FEWEST_ROWS_AT_ONCE)
        for first in range(0, len(chunk.time_ms), at_once):
            rows = slice(first, first + at_once)
            yield Chunk(chunk.time_ms[rows], [values[rows] for values in chunk.values], chunk.progress)


def _join_rows(separator: bytes, *columns: _Cells) -> bytes:
    return b"\n".join(map(separator.join, zip(*columns, strict=True)))


def _filled(template: bytes, *columns: _Cells) -> Iterator[bytes]:
    """Put each row's cells into the template."""
    return (template % tuple(b",".join(row).split(b",")) for row in zip(*columns, strict=True))


def _joined_cells(columns: list[Column], batch: Chunk, missing: bytes = b"") -> list[_Cells]:
    """Format a batch. Neighbouring columns of one kind are formatted together, which is much faster."""
    cells = []
    for kind, places in groupby(range(len(columns)), key=lambda place: columns[place].kind):
        if kind == "flags":
            cells += [_flag_cells(columns[place], batch.values[place]) for place in places]
        else:
            cells.append(_number_cells(kind, [batch.values[place] for place in places], missing))
    return cells


def _flag_cells(column: Column, values: Floats) -> _Cells:
    return [words.encode() for words in flag_words(column, values)]


def _number_cells(kind: Kind, columns: list[Floats], missing: bytes) -> _Cells:
    """Format columns of one kind, with commas between them and `missing` for NaN.

    orjson is the fastest formatter that we have. It writes `[[1.5,null],[2.5,3.0]]`, which is cut into rows.
    """
    block = np.stack(columns, axis=1)
    block = _round_to_seven_digits(block) if kind == "any" else np.round(block, _DECIMALS)
    block += 0.0  # turns -0.0 into 0.0
    text = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)
    if kind == "count":
        text = text.replace(b".0", b"")
    return text[2:-2].replace(b"null", missing).split(b"],[")


def _round_to_seven_digits(block: Floats) -> Floats:
    """Round to `_DECIMALS`, and to one more for each place that a number's first digit lies after the point."""
    exponent = np.floor(np.log10(np.clip(np.abs(np.nan_to_num(block)), 10.0**_SMALLEST_ROUNDED_EXPONENT, 1)))
    scale = 10.0 ** (_DECIMALS - exponent)
    is_rounded = (np.abs(block) < _LARGEST_ROUNDED) & (exponent > _SMALLEST_ROUNDED_EXPONENT)
    return np.where(is_rounded, np.rint(block * scale) / scale, block)
