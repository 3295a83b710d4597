"""A reply's bytes to JSON. A value or a record that is not valid JSON costs only itself."""

import json
import re
from typing import Any

from drivers.common.base import DeviceError, Fault

_WIDEST_CHARACTER_BYTES = 4
_END_OF_CUT_TABLE = '], "more": true}'
_RECORD_START = re.compile(r'(?=\{\s*"(?:time|no|vals)"\s*:)')
_DATA_START = re.compile(r'"data"\s*:\s*\[')
_NUMBER = re.compile(r'"no"\s*:\s*(\d{1,10})\s*[,}]')
_STAMP = re.compile(r'"time"\s*:\s*"([^"]*)"')
_VALUES = re.compile(r'"vals"\s*:\s*\[([^\]]*)\]')
_CELL = re.compile(r'(\s*"[^"]*"\s*|[^,]*),')
_END_OF_DATA = re.compile(r'\}\s*,?\s*(\]\s*(?:,\s*"[^{}]*)?\}\s*)$')


def parse(body: bytes) -> dict[str, Any]:
    """Parse a reply. One that was cut short gives its whole records, and says that there are more."""
    text = _decode(body)
    reply = _json(text)
    if not isinstance(reply, dict):
        reply = _record_by_record(text)
    if reply is None:
        raise DeviceError(Fault.BAD_REPLY, "The reply is not a logger's JSON. Check `url`, and that `table` exists.")
    return reply


def _decode(body: bytes) -> str:
    try:
        return body.decode()
    except UnicodeDecodeError as error:
        is_cut_within_character = error.start > len(body) - _WIDEST_CHARACTER_BYTES
        if is_cut_within_character:
            return body[: error.start].decode()
        return body.decode("cp1252", "replace")


def _json(text: str) -> object:
    """Give the value of a JSON text, or None if it is not valid."""
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None


def _record_by_record(text: str) -> dict[str, Any] | None:
    """Read a table that is not valid as a whole. Returns None if its head or all of its records are lost."""
    start = _DATA_START.search(text)
    if not start:
        return None
    head, data = text[: start.end()], text[start.end() :]
    end = _END_OF_DATA.search(data)
    reply = _json(head + (end[1] if end else _END_OF_CUT_TABLE))
    if end:
        data = data[: end.start(1)]
    texts = [piece.strip().removesuffix(",") for piece in _RECORD_START.split(data) if piece.strip()]
    if texts and not end:
        last, brace, _ = texts.pop().rpartition("}")
        if _json(last + brace):  # else it is the one that was cut
            texts.append(last + brace)
    if not texts or not isinstance(reply, dict):
        return None
    return reply | {"data": [_json(piece) or _damaged_record(piece) for piece in texts]}


def _damaged_record(text: str) -> dict[str, Any]:
    """Take from a record what can be read. A value that cannot, such as a bare NAN, becomes None."""
    number, stamp, values = _NUMBER.search(text), _STAMP.search(text), _VALUES.search(text)
    return {
        "no": int(number[1]) if number else None,
        "time": stamp[1] if stamp else None,
        "vals": [_json(cell) for cell in _CELL.findall(f"{values[1]},")] if values else None,
    }
