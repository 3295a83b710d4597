"""Text files as editors really save them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SNIFFED_BYTES = 400
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # what "surrogateescape" puts for a byte that it cannot decode


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, or that the zero bytes of UTF-16 show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    head = head[:_SNIFFED_BYTES]
    zeros_at_even = head[0::2].count(0)
    zeros_at_odd = head[1::2].count(0)
    fewer, more = sorted((zeros_at_even, zeros_at_odd))
    if more > len(head) // 4 and more > 4 * fewer:
        return "utf-16-le" if zeros_at_odd > zeros_at_even else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Decode a settings file, and make its line ends plain. Comments may be in any code page."""
    if encoding := marked_encoding(data):
        try:
            content = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise UnicodeError(f"the file starts as {encoding}, but byte {error.start} is not.") from error
    else:
        content = data.decode("utf-8", errors="surrogateescape")
    lines = content.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return "\n".join(_without_legacy_comment(line, number) for number, line in enumerate(lines, 1))


def _without_legacy_comment(line: str, number: int) -> str:
    """Cut off a comment that is not UTF-8. Such bytes anywhere else are an error."""
    stray = _NOT_UTF8.search(line)
    if not stray:
        return line
    before, comment_mark, _ = line[: stray.start()].rpartition("#")
    is_within_quotes = before.partition("#")[0].count('"') % 2 == 1
    if comment_mark and not is_within_quotes:
        return before
    raise UnicodeError(f"line {number} is in a legacy code page, which the file does not name.")
