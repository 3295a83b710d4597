"""Text files as editors really save them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that UTF-16's zero bytes betray."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) // 4 and min(even, odd) * 4 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """A settings file's text, with plain line ends. Comments may be in any code page."""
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
    stray = next((index for index, char in enumerate(line) if "\udc80" <= char <= "\udcff"), None)
    if stray is None:
        return line
    before, mark, _ = line[:stray].rpartition("#")
    if mark and before.partition("#")[0].count('"') % 2 == 0:
        return before
    raise UnicodeError(f"line {number} is in a legacy code page, which the file does not name.")
