"""A sheet of an .xls workbook, as Excel wrote them until 2003."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import Any

from drivers.common.tables.errors import TableError
from drivers.common.tables.libraries import library
from drivers.common.tables.limits import MIB
from drivers.common.tables.workbook import Sheet, Workbook

_LARGEST = 100 * MIB  # it is held in memory


class OldWorkbook(Workbook):
    """Reads one sheet of an .xls file."""

    _UNSOUND = "It is an encrypted or damaged Excel file ({}). Save it as .xlsx or CSV."

    @contextmanager
    def _sheets(self) -> Iterator[dict[str, Sheet]]:
        xlrd = library("xlrd", extra="xls")
        if self._path.stat().st_size > _LARGEST:
            raise TableError(f"It is an .xls workbook of more than {_LARGEST // MIB} MiB. Save the sheet as CSV.")
        book = xlrd.open_workbook(file_contents=self._path.read_bytes(), logfile=io.StringIO())

        def value_of(cell: Any) -> object:
            if cell.ctype == xlrd.XL_CELL_DATE:
                is_time_of_day = cell.value <= 1
                return timedelta(cell.value) if is_time_of_day else xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.ctype == xlrd.XL_CELL_ERROR:  # whose value is a number
                return xlrd.error_text_from_code.get(cell.value, "#N/A")
            if cell.ctype == xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
                return int(cell.value)
            return cell.value

        def rows_of(sheet: Any) -> Iterator[list[object]]:
            return (list(map(value_of, row)) for row in sheet.get_rows())

        yield {sheet.name: Sheet(partial(rows_of, sheet), sheet.nrows) for sheet in book.sheets()}
