"""A file as lines of text, whatever its encoding or packing."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

from drivers.common.tables.errors import TableError
from drivers.common.tables.limits import LONGEST_LINE, check_size
from drivers.common.tables.old_workbook import OldWorkbook
from drivers.common.tables.workbook import Workbook
from drivers.common.text import marked_encoding

_BLOCK_BYTES = 256 * 1024
_SAMPLE_BYTES = 64 * 1024  # that show the encoding
_MOST_DAMAGED_UTF8 = 0.4  # share of the characters beyond ASCII

_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BINARY_LOGS = (b'"TOB', b"HOBO\x88")
_DOS_END_OF_FILE = "\x1a"
BYTE_ORDER_MARK = "\ufeff"


def guess_encoding(head: bytes) -> str:
    """Guess a file's encoding. Only names and units depend on it: the numbers are the same in every code page."""
    if marked := marked_encoding(head):
        return marked
    if _is_mostly_utf8(head):
        return "utf-8"
    words_beyond_ascii = re.findall(rb"[\x80-\xff].?[\x80-\xff].?[\x80-\xff]", head)
    if len(words_beyond_ascii) > 3:  # not a Western script
        from charset_normalizer import from_bytes

        whole_lines = head.split(b"\n")[:-1]
        if best := from_bytes(b"\n".join(line for line in whole_lines if not line.isascii())).best():
            return best.encoding
    return "cp1252"


def _is_mostly_utf8(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)  # which lets it end within a character
    except UnicodeDecodeError:
        text = head.decode("utf-8", "replace")
        return text.count("\ufffd") < _MOST_DAMAGED_UTF8 * len(re.findall(r"[^\0-\x7f]", text))
    return True


class TextFile:
    """Reads a text file, which may be gzipped, as often as wanted."""

    def __init__(self, path: Path, encoding: str | None, is_gzipped: bool) -> None:
        self._path = path
        self._size = path.stat().st_size
        self.is_gzipped = is_gzipped
        self.is_cut_short = False  # its packing ends too soon
        self.is_in_last_line = False  # the block just given is a last line without a line end
        self.progress = 0.0  # the share that has been read
        self.encoding = encoding or guess_encoding(self._first_bytes())

    def blocks(self) -> Iterator[list[str]]:
        """Give blocks of whole lines, without their ends."""
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self.encoding)("replace"), translate=True)
        self.is_in_last_line = False
        unfinished = ""
        unpacked_bytes = 0
        line_count = 0
        with self._path.open("rb") as file:
            stream = self._unpacked(file)
            while data := self._read(stream, _BLOCK_BYTES):
                unpacked_bytes += len(data)
                check_size(unpacked_bytes, file.tell())
                *lines, unfinished = _tidy(unfinished + decoder.decode(data)).split("\n")
                # The lines in between lie within the block, which is no longer than a line may be.
                if len(unfinished) > LONGEST_LINE or (lines and len(lines[0]) > LONGEST_LINE):
                    raise TableError(
                        f"Line {line_count + 1} is longer than {LONGEST_LINE} characters, so this is no table."
                    )
                line_count += len(lines)
                self.progress = file.tell() / max(self._size, 1)
                if lines:
                    yield lines
        rest = unfinished + decoder.decode(b"", final=True)
        last_line = rest.rstrip("\n" + _DOS_END_OF_FILE)
        if last_line and not self.is_cut_short:
            self.is_in_last_line = rest == last_line
            yield [last_line]

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(self.blocks())

    def _first_bytes(self) -> bytes:
        with self._path.open("rb") as file:
            return self._read(self._unpacked(file), _SAMPLE_BYTES)

    def _unpacked(self, file: BinaryIO) -> io.BufferedIOBase:
        return gzip.GzipFile(fileobj=file) if self.is_gzipped else cast(io.BufferedIOBase, file)

    def _read(self, stream: io.BufferedIOBase, size: int) -> bytes:
        """Read piece by piece, so that a file that is cut short gives all that it has."""
        data = b""
        try:
            while len(data) < size:
                piece = stream.read1(size - len(data))
                if not piece:
                    break
                data += piece
        except EOFError:
            self.is_cut_short = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise TableError(f"Its gzip packing is damaged ({error}). Fetch the file again.") from error
        return data


def _tidy(text: str) -> str:
    if "\0\0" in text:  # what a power cut leaves on a memory card
        text = re.sub("\0+", "\0", text)
    return text.replace(BYTE_ORDER_MARK, "")


Source = TextFile | Workbook


def open_source(path: Path, encoding: str | None, sheet: str | None) -> Source:
    """Choose by a file's first bytes how to read it."""
    if not path.is_file():
        raise TableError("It is not a file that exists. Check the name.")
    size = path.stat().st_size
    check_size(size, size)
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(_OLD_EXCEL):
        return OldWorkbook(path, sheet)
    if magic.startswith(_BINARY_LOGS):
        raise TableError("It is a logger's binary file. Convert it to text with the maker's software.")
    if magic.startswith(_ZIP):
        return Workbook(path, sheet)
    return TextFile(path, encoding, is_gzipped=magic.startswith(_GZIP))
