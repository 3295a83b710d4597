"""Tells a file of a known format by how it begins."""

import re
from pathlib import Path

from drivers.common.tables.known import exports, modelled, networks
from drivers.common.tables.known.translation import Translation
from drivers.common.tables.source import Source, TextFile
from drivers.common.tables.workbook import Workbook

_HEAD_LINES = 200
_PARQUET = b"PAR1\x15"
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_PVGIS_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"inputs"\s*:')
_OF_TEXT = (
    networks.bsrn,
    networks.solrad,
    networks.srml,
    networks.uscrn,
    modelled.epw,
    modelled.pvgis,
    modelled.cams,
    exports.json_lines,
    exports.dated_toa5,
)


def translate(path: Path, source: Source, as_plain_table: bool) -> Translation | None:
    """Give None for a plain table, and for any text or workbook that the user wants read as one."""
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(_PARQUET):
        return exports.parquet(path)
    if start.startswith(_NETCDF):
        return exports.netcdf(path)
    if _PVGIS_JSON.match(start):
        return modelled.pvgis_json(path)
    if as_plain_table:
        return None
    if isinstance(source, Workbook):
        return exports.xlsx(path)
    return _of_text(source)


def _of_text(text: TextFile) -> Translation | None:
    head = next(text.blocks(), [""])[:_HEAD_LINES]
    return next(filter(None, (recognise(text, head) for recognise in _OF_TEXT)), None)
