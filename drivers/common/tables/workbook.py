"""A sheet of an .xlsx workbook as tab-separated lines."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.limits import GIB, check_size

_LARGEST = 2 * GIB  # unpacked
_MOST_TEXT = _LARGEST / 20  # bytes outside the sheets, which are held in memory
_MOST_ROWS = 2**20
_BLOCK_ROWS = 1000
_SAMPLE_ROWS = 200  # that show whether a sheet holds numbers
_RESOLUTION_US = 10_000  # a spreadsheet's times are binary fractions of a day


class Sheet(NamedTuple):
    """One sheet, of whichever kind of workbook."""

    rows: Callable[[], Iterator[Sequence[object]]]
    stated_rows: int


class Workbook:
    """Reads one sheet, as often as wanted: the named one, or else the only one that holds numbers."""

    _UNSOUND = "It is no sound .xlsx workbook ({}). Unzip it, or save it as CSV."

    def __init__(self, path: Path, sheet: str | None, resolution_us: int = _RESOLUTION_US) -> None:
        self._path = path
        self._resolution_us = resolution_us
        self.sheet = sheet
        self.progress = 0.0  # the share that has been read

    def blocks(self) -> Iterator[list[str]]:
        try:
            with self._sheets() as sheets:
                yield from self._blocks_of(self._choose_sheet(sheets))
        except (TableError, MemoryError):
            raise
        except Exception as error:  # the libraries raise whatever their parsers do
            raise TableError(self._UNSOUND.format(error)) from error

    @contextmanager
    def _sheets(self) -> Iterator[dict[str, Sheet]]:
        import openpyxl

        _check_unpacked_size(self._path)
        with self._path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield {sheet.title: Sheet(partial(_all_rows, sheet), sheet.max_row or 1) for sheet in workbook.worksheets}

    def _blocks_of(self, sheet: Sheet) -> Iterator[list[str]]:
        rows = sheet.rows()
        text_of = partial(_cell_text, resolution_us=self._resolution_us)
        count = 0
        while lines := ["\t".join(map(text_of, row)) for row in islice(rows, _BLOCK_ROWS)]:
            count += len(lines)
            if count > _MOST_ROWS:
                raise TableError("It has more rows than a sheet can hold. Save the table as CSV.")
            self.progress = min(count / sheet.stated_rows, 1)
            yield lines

    def _choose_sheet(self, sheets: dict[str, Sheet]) -> Sheet:
        if self.sheet is None:
            filled = [name for name, sheet in sheets.items() if _holds_numbers(sheet)]
            if len(filled) > 1:
                raise TableError(f"Several sheets hold numbers: {', '.join(filled)}.", Cure.GIVE_SHEET, filled)
            self.sheet = (filled or list(sheets))[0]
        if self.sheet not in sheets:
            raise TableError(f"It has no sheet {self.sheet}.", Cure.CHECK_SHEET, list(sheets))
        return sheets[self.sheet]


def _all_rows(sheet: Any) -> Iterator[Sequence[object]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    yield from sheet.iter_rows(values_only=True)


def _holds_numbers(sheet: Sheet) -> bool:
    sample = islice(sheet.rows(), _SAMPLE_ROWS)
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


def _cell_text(value: object, resolution_us: int) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        later = value + timedelta(microseconds=resolution_us / 2)
        rounded = later.replace(microsecond=later.microsecond - later.microsecond % resolution_us)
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
