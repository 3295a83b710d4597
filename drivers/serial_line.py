"""Boards that print a line of numbers, such as `812.5,62.50,nan` or `ghi=812.5 tank=62.5`."""

import math
import re
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from drivers.common import schema
from drivers.common.base import TIMEOUT, DeviceError, Fault, Sample
from drivers.common.links import show
from drivers.common.ports import PortDriver, PortSettings

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_NO_VALUE = re.compile(r"(?i)[+-]?(nan|inf|ovf)|")
_SEPARATORS = (";", "\t", ",")  # the first that a line has; a line with none is cut at its spaces
_BACKLOG = 2048  # bytes; with more waiting, the system may have dropped the newest
_LONGEST_LINE = 4096  # bytes
_LONGEST_SILENCE_S = 120  # after which a TCP connection is made anew
_ASK_AGAIN_AFTER_S = 1
_LEARN_AFTER = 2  # lines in a row with the same number of fields
_RELEARN_AFTER = 3  # lines in a row with another number of fields
_DS18B20_UNPLUGGED = -127.0  # what Arduino's library prints for one


@dataclass(frozen=True, kw_only=True)
class SerialLineSettings(PortSettings):
    """Holds the keys of a `serial-line` device. An input is a field's place from 0, or its name."""

    timeout: Annotated[float, TIMEOUT] = 2.0
    startup: Annotated[float, schema.duration(0, 60)] = 4.0
    fields: Annotated[int | None, schema.integer(1, 256)] = None
    request: Annotated[str, schema.secret] = ""
    missing: Annotated[tuple[float, ...], schema.list_of(schema.number())] = (_DS18B20_UNPLUGGED,)

    shares_port = False

    def parse_input(self, value: object) -> Hashable:
        if isinstance(value, str):
            return schema.text(value)
        return schema.integer(0, 255)(value)

    def unit_of(self, source: int | str) -> str:
        return ""


class Field(NamedTuple):
    """Holds one field of a line."""

    name: str  # empty if the board prints none
    value: float | None  # NaN where the board says that it has none; None if the field is no number


def fields_in(line: bytes) -> list[Field] | None:
    """Cut a line into its fields. Returns None for a banner or a damaged line."""
    text = re.sub(r"\s*([=:])\s*", r"\1", line.decode("latin-1").strip("\r\n "))
    if not text.replace("\t", " ").isprintable() or not text.isascii():
        return None
    fields = [_field(piece) for piece in _split(text)]
    if all(field.value is None for field in fields):
        return None
    return fields


def _split(text: str) -> list[str]:
    for separator in _SEPARATORS:
        if separator in text:
            return text.split(separator)
    return text.split()


def _field(text: str) -> Field:
    name = ""
    text = text.strip().replace(",", ".")  # a comma that separates nothing is a decimal one
    if "=" in text or ":" in text:
        name, text = re.split("[=:]", text, maxsplit=1)
    if _NUMBER.fullmatch(text):
        return Field(name, float(text))
    if _NO_VALUE.fullmatch(text):
        return Field(name, math.nan)
    return Field(name, None)


class _FieldCount:
    """Knows how many fields a sound line has: from the station file, or else from the lines themselves."""

    def __init__(self, stated: int | None) -> None:
        self._is_stated = stated is not None
        self._usual = stated
        self._latest = 0
        self._lines_in_a_row = 0  # with the latest count

    def accepts(self, count: int) -> bool:
        """Take note of a line with `count` fields, and say whether that is the usual number."""
        if count != self._latest:
            self._latest = count
            self._lines_in_a_row = 0
        self._lines_in_a_row += 1
        needed = _RELEARN_AFTER if self._usual else _LEARN_AFTER
        if not self._is_stated and self._lines_in_a_row >= needed:
            self._usual = count
        return count == self._usual


class SerialLineDriver(PortDriver):
    """Takes the newest whole line that a board has printed. The port stays open, since opening resets most boards."""

    Settings = SerialLineSettings

    def __init__(self, settings: SerialLineSettings, inputs: Sequence[int | str]) -> None:
        super().__init__(settings, inputs)
        self._field_count = _FieldCount(settings.fields)
        self._unfinished: bytes | None = None  # the line so far, or None if its beginning may have been missed
        self._is_open = False
        self._heard_at = time.monotonic()
        self._last_unusable = b""

    def poll(self, timeout: float) -> list[Sample]:
        if not self._is_open:
            timeout += self.settings.startup
        try:
            fields = self._await_line(timeout)
        except DeviceError as error:
            if error.fault == Fault.NO_LINK or self._may_be_half_open():
                self._disconnect()
            raise
        self._heard_at = time.monotonic()
        values: dict[int | str, float | None] = {place: field.value for place, field in enumerate(fields)}
        values |= {field.name: field.value for field in fields if field.name}
        return [self._sample(values, source) for source in self.inputs]

    def _may_be_half_open(self) -> bool:
        return not self.settings.port.is_serial and time.monotonic() > self._heard_at + _LONGEST_SILENCE_S

    def _disconnect(self) -> None:
        self.link.close()
        self._is_open = False
        self._unfinished = None
        self._heard_at = time.monotonic()

    def _await_line(self, timeout: float) -> list[Field]:
        deadline = time.monotonic() + timeout
        self._last_unusable = b""
        fields = self._newest_line(self._read_backlog(timeout, deadline))
        asked_at = -math.inf
        while fields is None:
            now = time.monotonic()
            if now >= deadline:
                raise self._no_line(timeout)
            request = b""
            if self.settings.request and now > asked_at + _ASK_AGAIN_AFTER_S:
                request = self.settings.request.encode()
                asked_at = now
            heard = self.link.listen(self.line, timeout, wait=min(deadline - now, _ASK_AGAIN_AFTER_S), request=request)
            if heard.endswith(b"\n"):
                asked_at = -math.inf  # it has answered, so if the line is of no use, ask again at once
            fields = self._newest_line(heard)
        return fields

    def _read_backlog(self, timeout: float, deadline: float) -> bytes:
        """Return what the board has printed since the last poll, or nothing if that is stale."""
        backlog = b""
        while True:
            more = self.link.listen(self.line, timeout, wait=0)
            if not more or time.monotonic() >= deadline:
                break
            backlog = backlog[-2 * _BACKLOG :] + more
        self._is_open = True
        if self.settings.request:  # only the answer to a new request counts
            self._unfinished = b""
            return b""
        if len(backlog) > _BACKLOG:
            self._unfinished = b"" if backlog.endswith(b"\n") else None
            return b""
        return backlog

    def _newest_line(self, heard: bytes) -> list[Field] | None:
        """Add `heard` to the unfinished line. Returns the fields of the last usable line that it completes."""
        *lines, rest = re.split(rb"[\r\n]", (self._unfinished or b"") + heard)
        if self._unfinished is None:
            if not lines:
                if heard:
                    self._last_unusable = heard
                return None
            del lines[0]  # it may be only the end of a line
        self._unfinished = rest if len(rest) < _LONGEST_LINE else None
        newest = None
        for line in lines:
            if not line:
                continue
            fields = fields_in(line)
            if fields and self._field_count.accepts(len(fields)):
                newest = fields
            else:
                self._last_unusable = line
        return newest

    def _no_line(self, timeout: float) -> DeviceError:
        if unusable := self._last_unusable or self._unfinished:
            cure = "Check the baud rate, and that every line ends and has the same number of fields."
            return DeviceError(Fault.BAD_REPLY, f"No usable line on {self.link.name}, only {show(unusable)}. {cure}")
        cure = "Check the board, and that it prints at least as often as it is polled."
        return DeviceError(Fault.NO_REPLY, f"No line on {self.link.name} within {timeout:.3g} s. {cure}")

    def _sample(self, values: dict[int | str, float | None], source: int | str) -> Sample:
        if source not in values:
            return Sample.missing(Fault.REFUSED, f"The line has no field {source}. {schema.suggest(source, values)}")
        value = values[source]
        if value is None:
            return Sample.missing(Fault.BAD_REPLY, "The field is no number. Print it without a unit.")
        if not math.isfinite(value) or value in self.settings.missing:
            return Sample.missing(Fault.NO_VALUE, "The board has no value for it. Check the sensor.")
        return Sample(value)
