"""An export as CSV. Numbers are formatted a whole chunk at a time."""

from collections.abc import Iterable
from itertools import groupby
from typing import BinaryIO

import numpy as np
import orjson

from daq.arrays import Floats, Ints
from daq.exchange.export import Chunk, Export
from daq.flags import flag_names

_DECIMALS = 6
_ROWS_AT_ONCE = 4000


def write_csv(export: Export, chunks: Iterable[Chunk], out: BinaryIO) -> int:
    """Returns the number of rows. Names hold no comma or quote, so nothing needs quoting."""
    out.write(",".join(["time", *(column.name for column in export.columns)]).encode() + b"\n")
    kinds, count = [column.kind for column in export.columns], 0
    for chunk in chunks:
        for first in range(0, len(chunk.time), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            cells = [_stamps(export, chunk.time[rows])]
            for kind, group in groupby(zip(kinds, chunk.values, strict=True), key=lambda pair: pair[0]):
                cells += _cells(kind, [values[rows] for _, values in group])
            out.write(b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n")
        count += len(chunk.time)
    return count


def _stamps(export: Export, time: Ints) -> list[bytes]:
    if export.every in ("day", "month"):
        length = 10 if export.every == "day" else 7
        return [export.calendar.day_of(end / 1000).isoformat()[:length].encode() for end in time.tolist()]
    offsets = export.calendar.offsets(time // 1000) // 60
    local = (time + offsets * 60_000).astype("M8[ms]").astype("M8[ms]" if export.has_fractions else "M8[s]")
    suffix = {
        n: f"{'-' if n < 0 else '+'}{abs(n) // 60:02}:{abs(n) % 60:02}".encode() for n in np.unique(offsets).tolist()
    }
    return [stamp + suffix[n] for stamp, n in zip(local.astype("S").tolist(), offsets.tolist(), strict=True)]


def _cells(kind: str, columns: list[Floats]) -> list[list[bytes]]:
    """Neighbouring columns of one kind, as one or more lists of text by row."""
    if kind == "flags":
        flags = [np.nan_to_num(column).astype(int).tolist() for column in columns]
        names = {bits: " ".join(flag_names(bits)).encode() for column in flags for bits in set(column)}
        return [[names[bits] for bits in column] for column in flags]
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
