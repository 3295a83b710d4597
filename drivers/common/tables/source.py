"""A file as lines of text, whatever its encoding or packing, within stated limits."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, cast

from drivers.common.text import marked_encoding

LONGEST_LINE = 256 * 1024  # characters
MOST_COLUMNS = 4096
LARGEST = 64 * 2**30  # bytes, unpacked
MOST_PACKED = 400  # times; a logger's file packs about tenfold
_LARGEST_WORKBOOK = 2 * 2**30  # bytes unpacked; its texts, which are held in memory, a twentieth of that
_BLOCK = 256 * 1024  # characters
BLANKS = " "  # as a separator: any run of them


class TableError(ValueError):
    """The message names the cause and the cure."""


def guess_encoding(head: bytes) -> str:
    """Only names and units depend on it: the numbers are the same in every code page."""
    if marked := marked_encoding(head):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        mostly_utf8 = head.decode("utf-8", "replace")
        if mostly_utf8.count("\ufffd") * 2 < len(re.findall(r"[^\0-\x7f]", mostly_utf8)) * 0.8:
            return "utf-8"
        if len(re.findall(rb"[\x80-\xff].?[\x80-\xff].?[\x80-\xff]", head)) > 3:  # whole words: not a Western script
            from charset_normalizer import from_bytes

            if best := from_bytes(b"\n".join(line for line in head.split(b"\n")[:-1] if not line.isascii())).best():
                return best.encoding
        return "cp1252"
    return "utf-8"


class Source:
    """Can be read more than once. A workbook's sheet reads as tab-separated lines."""

    def __init__(self, path: Path, encoding: str | None = None, sheet: str | None = None) -> None:
        self.path, self.sheet = path, sheet
        self.progress = 0.0
        self.cut_short = False
        if not path.is_file():
            raise TableError("It is not a file that exists. Check the name.")
        self._size = path.stat().st_size
        _check_size(self._size, self._size)
        with path.open("rb") as file:
            magic = file.read(8)
        self.is_workbook = magic.startswith(b"PK\x03\x04")
        self.is_packed = magic.startswith(b"\x1f\x8b")
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise TableError("It is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if magic.startswith((b'"TOB', b"HOBO\x88")):
            raise TableError("It is a logger's binary file. Convert it to text with the maker's software.")
        self.encoding = "" if self.is_workbook else encoding or guess_encoding(self._first_bytes())

    def _first_bytes(self) -> bytes:
        with self.path.open("rb") as file:
            return self._read(self._unpacked(file), 65536)

    def _unpacked(self, file: BinaryIO) -> io.BufferedIOBase:
        return gzip.GzipFile(fileobj=file) if self.is_packed else cast(io.BufferedIOBase, file)

    def _read(self, stream: io.BufferedIOBase, size: int) -> bytes:
        data = b""
        try:
            while len(data) < size and (more := stream.read1(size - len(data))):
                data += more
        except EOFError:
            self.cut_short = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise TableError(f"Its gzip packing is damaged ({error}). Fetch the file again.") from error
        return data

    def head(self, lines: int) -> list[str]:
        return list(islice(chain.from_iterable(islice(self.blocks(), 16)), lines))

    def blocks(self) -> Iterator[list[str]]:
        """Whole lines, without their ends."""
        return self._sheet_blocks() if self.is_workbook else self._text_blocks()

    def _text_blocks(self) -> Iterator[list[str]]:
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self.encoding)("replace"), True)
        rest, unpacked, count = "", 0, 0
        with self.path.open("rb") as file:
            stream = self._unpacked(file)
            while data := self._read(stream, _BLOCK):
                _check_size(unpacked := unpacked + len(data), file.tell())
                text = rest + decoder.decode(data)
                if "\0\0" in text:  # what a power cut leaves on a memory card
                    text = re.sub("\0+", "\0", text)
                *lines, rest = text.replace("\ufeff", "").split("\n")
                if max(map(len, [*lines[:1], rest])) > LONGEST_LINE:
                    raise TableError(f"Line {count + 1} is longer than {LONGEST_LINE} characters, so this is no table.")
                count = count + len(lines)
                self.progress = file.tell() / max(self._size, 1)
                if lines:
                    yield lines
        if (rest := (rest + decoder.decode(b"", True)).rstrip("\n\x1a")) and not self.cut_short:
            yield [rest]

    def _sheet_blocks(self) -> Iterator[list[str]]:
        import warnings

        import openpyxl

        try:
            _check_workbook(self.path, self._size)
            with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                sheet = self._choose(openpyxl.load_workbook(file, read_only=True, data_only=True))
                length, count = sheet.max_row or 1, 0
                sheet.reset_dimensions()
                rows = sheet.iter_rows(values_only=True)
                while lines := ["\t".join(map(_cell_text, row)) for row in islice(rows, 1000)]:
                    self.progress = min((count := count + len(lines)) / length, 1)
                    if count > 2**20:
                        raise TableError("It has more rows than a sheet can hold. Save the table as CSV.")
                    yield lines
        except (TableError, MemoryError):
            raise
        except Exception as error:  # openpyxl raises whatever its parsers do
            raise TableError(f"It is no sound .xlsx workbook ({error}). Unzip it, or save it as CSV.") from error

    def _choose(self, workbook: Any) -> Any:
        sheets = {sheet.title: sheet for sheet in workbook.worksheets}
        if self.sheet is None:
            filled = [
                name
                for name, sheet in sheets.items()
                if sum(any(isinstance(cell, int | float) for cell in row) for row in islice(sheet.values, 200)) > 1
            ]
            if len(filled) > 1:
                raise TableError(f"Several sheets hold numbers: {', '.join(filled)}. Choose one with --sheet.")
            self.sheet = (filled or list(sheets))[0]
        if self.sheet not in sheets:
            raise TableError(f"It has no sheet {self.sheet}. Give --sheet one of: {', '.join(sheets)}.")
        return sheets[self.sheet]


def _check_size(unpacked: int, packed: int) -> None:
    if unpacked > LARGEST:
        raise TableError(f"It holds more than {LARGEST >> 30} GiB. Split it.")
    if unpacked > max(MOST_PACKED * packed, 2**21):
        raise TableError(
            f"It unpacks to over {MOST_PACKED} times its size, as no log does. If it is one, unpack it first."
        )


def _check_workbook(path: Path, size: int) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    _check_size(sum(sizes.values()), size)
    held = sum(size for name, size in sizes.items() if "worksheets/" not in name and name.endswith(".xml"))
    if sum(sizes.values()) > _LARGEST_WORKBOOK or held > _LARGEST_WORKBOOK / 20:
        raise TableError("The workbook unpacks to more than 2 GiB, or 100 MiB of text. Save the sheet as CSV.")


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # a spreadsheet's times are binary fractions of a day
        value += timedelta(microseconds=5000)
        return value.replace(microsecond=value.microsecond // 10000 * 10000).isoformat(" ")
    if isinstance(value, time):
        return _cell_text(datetime.combine(date(2000, 1, 1), value) - datetime.combine(date(2000, 1, 1), time()))
    text = "" if value is None else str(value)
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." else re.sub(r'[\t\r\n"]', " ", text)


def split(lines: list[str], separator: str) -> list[list[str]]:
    """A row for each line. A stray quote spoils only its own."""
    if separator == BLANKS:
        return [_split_at_blanks(line) if '"' in line or "M" in line else line.split() for line in lines]
    if not any('"' in line for line in lines):
        return [line.split(separator) for line in lines]
    try:
        if len(rows := list(csv.reader(lines, delimiter=separator, skipinitialspace=True))) == len(lines):
            return rows
    except csv.Error:
        pass
    rows, index = [], 0
    while index < len(lines):
        span = 1
        if lines[index].count('"') % 2:  # a line break within a cell, if the quote soon closes
            span += next((n for n, line in enumerate(lines[index + 1 : index + 4], 1) if line.count('"') % 2), 0)
        try:
            cells = next(
                csv.reader([" ".join(lines[index : index + span])], delimiter=separator, skipinitialspace=True), []
            )
        except csv.Error:
            cells = ["?"]
        rows += [cells, *([] for _ in range(span - 1))]
        index += span
    return rows


def _split_at_blanks(line: str) -> list[str]:
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [AP]M\b)?', line)]
