"""An export as CSV, JSON Lines or TOA5. Numbers are formatted a whole chunk at a time."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import groupby
from typing import BinaryIO, TypeAlias

import numpy as np
import orjson

from daq.common.arrays import Floats, Ints
from daq.common.flags import flag_names
from daq.common.text import inert
from daq.exchange.export import Chunk, Export
from daq.exchange.side_by_side import SideBySide

Rows: TypeAlias = Export | SideBySide

_DECIMALS = 6
_ROWS_AT_ONCE = 4000
_PROCESSING = {"minimum": "Min", "maximum": "Max", "std": "Std", "sum": "Tot", "flags": "Smp", "count": "Tot"}


def _pieces(export: Rows, chunks: Iterable[Chunk], apart: bool = False) -> Iterator[tuple[Ints, list[list[bytes]]]]:
    """Times, and cells by column. Unless they are wanted `apart`, neighbouring numbers are joined by commas."""
    for chunk in chunks:
        for first in range(0, len(chunk.time), _ROWS_AT_ONCE):
            rows, cells = slice(first, first + _ROWS_AT_ONCE), []
            pairs = zip(export.columns, chunk.values, strict=True)
            for (kind, _), group in groupby(pairs, key=lambda pair: (pair[0].kind, pair[0].name * apart)):
                cells += _cells(kind, [values[rows] for _, values in group])
            yield chunk.time[rows], cells


def write_csv(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Names hold no comma or quote, so nothing needs quoting."""
    out.write(",".join(["time", *(column.name for column in export.columns)]).encode() + b"\n")
    for time, cells in _pieces(export, chunks):
        out.write(b"\n".join(map(b",".join, zip(stamps(export, time), *cells, strict=True))) + b"\n")


def write_semicolons(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """With decimal commas, and the byte-order mark by which spreadsheets know UTF-8."""
    out.write(";".join(["time", *(column.name for column in export.columns)]).encode("utf-8-sig") + b"\n")
    for time, cells in _pieces(export, chunks):
        lines = (
            b"\n".join(map(b",".join, zip(*cells, strict=True))).translate(bytes.maketrans(b",.", b";,")).split(b"\n")
        )
        out.write(b"\n".join(map(b";".join, zip(stamps(export, time), lines, strict=True))) + b"\n")


def write_json_lines(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    keys = (
        orjson.dumps(column.name).replace(b"%", b"%%") + (b':"%b"' if column.kind == "flags" else b":%b")
        for column in export.columns
    )
    line = b'{"time":"%b",' + b",".join(keys) + b"}\n"
    for time, cells in _pieces(export, chunks, apart=True):
        cells = [
            own if c.kind == "flags" else [cell or b"null" for cell in own]
            for c, own in zip(export.columns, cells, strict=True)
        ]
        out.write(b"".join(line % row for row in zip(stamps(export, time), *cells, strict=True)))


def write_toa5(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """As a logger would: on standard time all year, which the first line states."""
    offset = min(export.calendar.offset(instant) for instant in (1767225600, 1782864000))  # in a January and a July
    zone, columns = f"UTC{_offset_text(offset // 60)}", export.columns
    usual = "Smp" if export.every == "sample" else "Avg"
    for row in (
        ("TOA5", export.site.name, "solardaq", "0", version("solardaq"), f"Time zone {zone}", "0", export.every),
        ("TIMESTAMP", "RECORD", *(column.name for column in columns)),
        (
            "TS",
            "RN",
            *(column.unit.replace("°C", "Deg C").replace("²", "^2").replace("°", "degrees") for column in columns),
        ),
        ("", "", *(_PROCESSING.get(column.field, usual) for column in columns)),
    ):
        out.write(
            ",".join('"' + inert(" ".join(cell.split())).replace('"', '""') + '"' for cell in row).encode() + b"\r\n"
        )
    line = b'"%b",%d,' + b",".join(b'"%b"' if c.kind == "flags" else b"%b" for c in columns) + b"\r\n"
    number = 0
    for time, cells in _pieces(export, chunks, apart=True):
        local = (time + offset * 1000).astype("M8[ms]").astype("M8[ms]" if export.has_fractions else "M8[s]")
        cells = [
            own if c.kind == "flags" else [cell or b'"NAN"' for cell in own]
            for c, own in zip(columns, cells, strict=True)
        ]
        rows = zip(
            np.char.replace(local.astype("S"), b"T", b" ").tolist(),
            range(number, number := number + len(time)),
            *cells,
            strict=True,
        )
        out.write(b"".join(line % row for row in rows))


def _offset_text(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def stamps(export: Rows, time: Ints) -> list[bytes]:
    if export.every in ("day", "month"):
        length = 10 if export.every == "day" else 7
        return [export.calendar.day_of(end / 1000).isoformat()[:length].encode() for end in time.tolist()]
    offsets = export.calendar.offsets(time // 1000) // 60
    local = (time + offsets * 60_000).astype("M8[ms]").astype("M8[ms]" if export.has_fractions else "M8[s]")
    suffix = {n: _offset_text(n).encode() for n in np.unique(offsets).tolist()}
    return [stamp + suffix[n] for stamp, n in zip(local.astype("S").tolist(), offsets.tolist(), strict=True)]


def flag_words(column: Floats) -> list[str]:
    flags = np.nan_to_num(column).astype(int).tolist()
    names = {bits: " ".join(flag_names(bits)) for bits in set(flags)}
    return [names[bits] for bits in flags]


def _cells(kind: str, columns: list[Floats]) -> list[list[bytes]]:
    """Neighbouring columns of one kind, as one or more lists of text by row."""
    if kind == "flags":
        return [[words.encode() for words in flag_words(column)] for column in columns]
    block = np.stack(columns, axis=1)
    if kind == "any":  # seven digits at least, however small
        size = np.floor(np.log10(np.clip(np.abs(np.nan_to_num(block)), 1e-15, 1)))
        scale = 10.0 ** (_DECIMALS - size)
        block = np.where((np.abs(block) < 1e9) & (size > -15), np.rint(block * scale) / scale, block)
    else:
        block = np.round(block, _DECIMALS)
    text = orjson.dumps(block + 0.0, option=orjson.OPT_SERIALIZE_NUMPY)
    if kind == "count":
        text = text.replace(b".0", b"")
    return [text[2:-2].replace(b"null", b"").split(b"],[")]
