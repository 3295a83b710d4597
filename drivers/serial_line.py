"""Boards that print a line of numbers, such as `812.5,62.50,nan` or `ghi=812.5 tank=62.5`."""

import math
import re
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.links import show
from drivers.common.ports import PortDriver, PortSettings

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_NO_VALUE = re.compile(r"(?i)[+-]?(nan|inf|ovf)|")
_BACKLOG = 2048  # bytes; with more waiting, the system may have dropped the newest
_LONGEST_LINE = 4096
_LONGEST_SILENCE = 120  # s, after which a TCP connection is made anew
_RELEARN_AFTER = 3  # lines in a row with another number of fields


@dataclass(frozen=True, kw_only=True)
class SerialLineSettings(PortSettings):
    timeout: Annotated[float, schema.duration(0.01, 60)] = 2.0
    startup: Annotated[float, schema.duration(0, 60)] = 4.0
    fields: Annotated[int | None, schema.integer(1, 256)] = None
    request: Annotated[str, schema.secret] = ""
    missing: Annotated[tuple[float, ...], schema.list_of(schema.number())] = (-127.0,)

    shares_port = False

    def parse_input(self, value: object) -> Hashable:
        return schema.text(value) if isinstance(value, str) else schema.integer(0, 255)(value)

    def unit_of(self, source: int | str) -> str:
        return ""


def fields_in(line: bytes) -> list[tuple[str, float | None]] | None:
    """Each field's name, if it has one, and its number, if it is one. None for a banner or a damaged line."""
    text = re.sub(r"\s*([=:])\s*", r"\1", line.decode("latin-1").strip("\r\n "))
    if not text.replace("\t", " ").isprintable() or not text.isascii():
        return None
    separator = next((mark for mark in ";\t," if mark in text), None)
    found: list[tuple[str, float | None]] = []
    for field in text.split(separator):
        *name, value = re.split("[=:]", field.strip().replace(",", "."), maxsplit=1)
        number = float(value) if _NUMBER.fullmatch(value) else math.nan if _NO_VALUE.fullmatch(value) else None
        found.append(("".join(name), number))
    return found if any(number is not None for _, number in found) else None


class SerialLineDriver(PortDriver):
    """Keeps the port open, since opening it resets most boards."""

    Settings = SerialLineSettings

    def __init__(self, settings: SerialLineSettings, inputs: Sequence[int | str]) -> None:
        super().__init__(settings, inputs)
        self._partial: bytes | None = None  # None until a line has ended, since the first may be the tail of one
        self._is_open, self._heard_at = False, time.monotonic()
        self._count = settings.fields
        self._other_count, self._run = 0, 0
        self._last_unusable = b""

    def poll(self, timeout: float) -> list[Sample]:
        try:
            fields = self._await_line(timeout + (0 if self._is_open else self.settings.startup))
        except DeviceError as error:
            is_half_open = (
                self.settings.port.scheme != "serial" and time.monotonic() > self._heard_at + _LONGEST_SILENCE
            )
            if error.fault == Fault.NO_LINK or is_half_open:
                self.link.close()
                self._is_open = False
                self._partial = None
                self._heard_at = time.monotonic()
            raise
        self._heard_at = time.monotonic()
        return [self._sample(fields, source) for source in self.inputs]

    def _await_line(self, patience: float) -> list[tuple[str, float | None]]:
        deadline = time.monotonic() + patience
        request = self.settings.request.encode()
        asked_at = -math.inf
        waiting, self._last_unusable = b"", b""
        while (more := self.link.listen(self.line, patience, 0)) and time.monotonic() < deadline:
            waiting = waiting[-2 * _BACKLOG :] + more
        self._is_open = True
        if request or len(waiting) > _BACKLOG:
            waiting, self._partial = b"", b"" if request or waiting.endswith(b"\n") else None
        newest = self._take(waiting)
        while newest is None and (left := deadline - time.monotonic()) > 0:
            ask = bool(request) and time.monotonic() > asked_at + 1
            asked_at = time.monotonic() if ask else asked_at
            newest = self._take(heard := self.link.listen(self.line, patience, min(left, 1), request * ask))
            asked_at = -math.inf if heard.endswith(b"\n") else asked_at
        if newest is not None:
            return newest
        if unusable := self._last_unusable or self._partial:
            cure = "Check the baud rate, and that every line ends and has the same number of fields."
            raise DeviceError(Fault.BAD_REPLY, f"No usable line on {self.link.name}, only {show(unusable)}. {cure}")
        cure = "Check the board, and that it prints at least as often as it is polled."
        raise DeviceError(Fault.NO_REPLY, f"No line on {self.link.name} within {patience:.3g} s. {cure}")

    def _take(self, heard: bytes) -> list[tuple[str, float | None]] | None:
        *lines, rest = re.split(rb"[\r\n]", (self._partial or b"") + heard)
        if self._partial is None and not lines:
            self._last_unusable = heard or self._last_unusable
            return None
        whole, newest = lines[self._partial is None :], None
        self._partial = rest if len(rest) < _LONGEST_LINE else None
        for line in filter(None, whole):
            if (fields := fields_in(line)) and self._has_usual_count(len(fields)):
                newest = fields
            else:
                self._last_unusable = line
        return newest

    def _has_usual_count(self, count: int) -> bool:
        self._run = self._run + 1 if count == self._other_count else 1
        self._other_count = count
        if not self.settings.fields and self._run >= (_RELEARN_AFTER if self._count else 2):
            self._count = count
        return count == self._count

    def _sample(self, fields: list[tuple[str, float | None]], source: int | str) -> Sample:
        by_key: dict[int | str, float | None] = {n: value for n, (_, value) in enumerate(fields)}
        by_key |= {name: value for name, value in fields if name}
        if source not in by_key:
            return Sample.missing(Fault.REFUSED, f"The line has no field {source}. {schema.suggest(source, by_key)}")
        if (value := by_key[source]) is None:
            return Sample.missing(Fault.BAD_REPLY, "The field is no number. Print it without a unit.")
        if not math.isfinite(value) or value in self.settings.missing:
            return Sample.missing(Fault.NO_VALUE, "The board has no value for it. Check the sensor.")
        return Sample(value)
