"""A sheet of an .xlsx workbook as tab-separated lines."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.limits import GIB, check_size

_LARGEST = 2 * GIB  # unpacked
_MOST_TEXT = _LARGEST / 20  # bytes outside the sheets, which are held in memory
_MOST_ROWS = 2**20
_BLOCK_ROWS = 1000
_SAMPLE_ROWS = 200  # that show whether a sheet holds numbers
_RESOLUTION_US = 10_000  # a spreadsheet's times are binary fractions of a day


class Workbook:
    """Reads one sheet, as often as wanted: the named one, or else the only one that holds numbers."""

    def __init__(self, path: Path, sheet: str | None) -> None:
        self._path = path
        self.sheet = sheet
        self.progress = 0.0  # the share that has been read

    def blocks(self) -> Iterator[list[str]]:
        import openpyxl

        try:
            _check_unpacked_size(self._path)
            with self._path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
                yield from self._blocks_of(self._choose_sheet(workbook))
        except (TableError, MemoryError):
            raise
        except Exception as error:  # openpyxl raises whatever its parsers do
            raise TableError(f"It is no sound .xlsx workbook ({error}). Unzip it, or save it as CSV.") from error

    def _blocks_of(self, sheet: Any) -> Iterator[list[str]]:
        stated_rows = sheet.max_row or 1
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=True)
        count = 0
        while lines := ["\t".join(map(_cell_text, row)) for row in islice(rows, _BLOCK_ROWS)]:
            count += len(lines)
            if count > _MOST_ROWS:
                raise TableError("It has more rows than a sheet can hold. Save the table as CSV.")
            self.progress = min(count / stated_rows, 1)
            yield lines

    def _choose_sheet(self, workbook: Any) -> Any:
        sheets = {sheet.title: sheet for sheet in workbook.worksheets}
        if self.sheet is None:
            filled = [name for name, sheet in sheets.items() if _holds_numbers(sheet)]
            if len(filled) > 1:
                raise TableError(f"Several sheets hold numbers: {', '.join(filled)}.", Cure.GIVE_SHEET, filled)
            self.sheet = filled[0] if filled else workbook.worksheets[0].title
        if self.sheet not in sheets:
            raise TableError(f"It has no sheet {self.sheet}.", Cure.CHECK_SHEET, list(sheets))
        return sheets[self.sheet]


def _holds_numbers(sheet: Any) -> bool:
    sample = islice(sheet.values, _SAMPLE_ROWS)
    rows_with_numbers = [row for row in sample if any(isinstance(cell, int | float) for cell in row)]
    return len(rows_with_numbers) > 1


def _check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    unpacked = sum(sizes.values())
    check_size(unpacked, path.stat().st_size)
    text = sum(size for name, size in sizes.items() if "worksheets/" not in name and name.endswith(".xml"))
    if unpacked > _LARGEST or text > _MOST_TEXT:
        raise TableError("The workbook unpacks to more than 2 GiB, or 100 MiB of text. Save the sheet as CSV.")


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        later = value + timedelta(microseconds=_RESOLUTION_US / 2)
        rounded = later.replace(microsecond=later.microsecond - later.microsecond % _RESOLUTION_US)
        return rounded.isoformat(" ")
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours}:{minutes:02}:{seconds:02}"
    text = str(value)
    if isinstance(value, float) and text[-4:-3] == ".":
        return text + "0"  # or 1.234 could be taken for a thousand and more
    return re.sub(r'[\t\r\n"]', " ", text)
