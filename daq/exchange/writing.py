"""An export into a stream, in any format."""

from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from daq.common.errors import InputError
from daq.common.formats import EXTENSIONS
from daq.exchange import binary_formats, text_formats
from daq.exchange.export import Chunk
from daq.exchange.text_formats import Rows

BINARY = {
    "xlsx": binary_formats.write_xlsx,
    "parquet": binary_formats.write_parquet,
    "netcdf": binary_formats.write_netcdf,
}
_WRITERS = BINARY | {
    "csv": text_formats.write_csv,
    "csv-semicolon": text_formats.write_semicolons,
    "jsonl": text_formats.write_json_lines,
    "toa5": text_formats.write_toa5,
}


def format_of(file: Path) -> str:
    """Name the format that a file's extension stands for."""
    for name, extensions in EXTENSIONS.items():
        if file.suffix.lower() in extensions:
            return name
    known = ", ".join(dict.fromkeys(extensions[0] for extensions in EXTENSIONS.values()))
    raise InputError(f"There is no export format for {file.suffix} files. Use {known}, or add --format.")


def write(export: Rows, form: str, out: BinaryIO, progress: Callable[[float], None] = lambda _: None) -> int:
    """Write an export in the format `form`, and report the share that is done. Returns the number of rows."""
    rows = 0

    def chunks() -> Generator[Chunk, None, None]:
        nonlocal rows
        for chunk in export:
            if len(chunk.time_ms) > 0:
                progress(chunk.progress)
                rows += len(chunk.time_ms)
                yield chunk

    with closing(chunks()) as reading:  # so that the reading thread ends before the database is closed
        _WRITERS[form](export, reading, out)
    return rows
