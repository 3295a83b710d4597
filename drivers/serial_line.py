"""Boards that print a line of numbers, such as `812.5,62.50,nan` or `ghi=812.5 tank=62.5`."""

import math
import re
import time
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

from drivers import board_lines
from drivers.board_lines import Field, PrintedLine, Shape
from drivers.common import schema
from drivers.common.base import TIMEOUT, DeviceError, Fault, Sample
from drivers.common.links import show
from drivers.common.ports import PortDriver, PortSettings

_BACKLOG = 2048  # bytes; with more waiting, the system may have dropped the newest
_LONGEST_LINE = 4096  # bytes
_LONGEST_SILENCE_S = 120  # after which a TCP connection is made anew
_ASK_AGAIN_AFTER_S = 1
_PART_OF_A_NUMBER = re.compile(rb"[-\d.,;]")
_ROUNDS_TO_WAIT = 3  # a name that is still absent when another line has come so often is not waited for
_MOST_NAMES = 256  # that are remembered, since noise makes ever new ones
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


class _Heard:
    """Holds what has come since the last poll."""

    def __init__(self) -> None:
        self.newest: dict[int | str, Field] = {}  # by place, and by name
        self.names: set[str] = set()
        self.rounds: Counter[tuple[str, ...]] = Counter()  # how often a line with these names has come
        self.last_unusable = b""


class SerialLineDriver(PortDriver):
    """Takes each input's newest value from a board's lines. The port stays open, since opening resets most boards."""

    Settings = SerialLineSettings

    def __init__(self, settings: SerialLineSettings, inputs: Sequence[int | str]) -> None:
        super().__init__(settings, inputs)
        self._shape = Shape(settings.fields, by_name=False)  # of the lines that are read by place
        self._shapes_by_name = {name: Shape(settings.fields, by_name=True) for name in inputs if isinstance(name, str)}
        self._reads_by_place = any(isinstance(source, int) for source in inputs)
        self._known_names: set[str] = set()  # that the board has printed
        self._awaited = set(self._shapes_by_name)  # the names that it has printed lately
        self._unfinished: bytes | None = None  # the line so far, or None if its beginning may have been missed
        self._is_open = False
        self._heard_at = time.monotonic()
        self._heard = _Heard()

    def poll(self, timeout: float) -> list[Sample]:
        if not self._is_open:
            timeout += self.settings.startup
        try:
            self._await_values(timeout)
        except DeviceError as error:
            if error.fault == Fault.NO_LINK or self._may_be_half_open():
                self._disconnect()
            raise
        self._heard_at = time.monotonic()
        self._awaited = self._heard.names & self._shapes_by_name.keys()
        return [self._sample(source) for source in self.inputs]

    def _may_be_half_open(self) -> bool:
        return not self.settings.port.is_serial and time.monotonic() > self._heard_at + _LONGEST_SILENCE_S

    def _disconnect(self) -> None:
        self.link.close()
        self._is_open = False
        self._unfinished = None
        self._heard_at = time.monotonic()
        for shape in (self._shape, *self._shapes_by_name.values()):
            shape.expect_another_board()

    def _await_values(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        self._heard = _Heard()
        self._take(self._read_backlog(timeout, deadline))
        if self.settings.request:  # only the answer to a new request counts
            self._awaited |= self._heard.names & self._shapes_by_name.keys()
            self._heard = _Heard()
            is_within_late_answer = _PART_OF_A_NUMBER.search(self._unfinished or b"")  # and not after a prompt
            self._unfinished = None if is_within_late_answer else b""
        asked_at = -math.inf
        while not self._has_all():
            now = time.monotonic()
            if now >= deadline:
                if self._heard.newest:
                    return
                raise self._no_line(timeout)
            request = b""
            if self.settings.request and now > asked_at + _ASK_AGAIN_AFTER_S:
                request = self.settings.request.encode()
                asked_at = now
            heard = self.link.listen(self.line, timeout, wait=min(deadline - now, _ASK_AGAIN_AFTER_S), request=request)
            self._take(heard)
            if heard.endswith(b"\n") and not self._heard.newest:
                asked_at = -math.inf  # it has answered, but the line is of no use, so ask again at once

    def _has_all(self) -> bool:
        """Say whether all has come that is worth waiting for."""
        heard = self._heard
        if self._reads_by_place and 0 not in heard.newest:
            return False
        if not heard.newest and (not heard.rounds or heard.names & self._shapes_by_name.keys()):
            return False
        return self._awaited <= heard.newest.keys() or max(heard.rounds.values(), default=0) >= _ROUNDS_TO_WAIT

    def _read_backlog(self, timeout: float, deadline: float) -> bytes:
        """Return what the board has printed since the last poll, or nothing if that is stale."""
        backlog = b""
        while True:
            more = self.link.listen(self.line, timeout, wait=0)
            if not more or time.monotonic() >= deadline:
                break
            backlog = backlog[-2 * _BACKLOG :] + more
        self._is_open = True
        if len(backlog) > _BACKLOG:
            self._unfinished = b"" if backlog.endswith(b"\n") else None
            return b""
        return backlog

    def _take(self, heard: bytes) -> None:
        """Add `heard` to the unfinished line, and take the values of the lines that it completes."""
        *lines, rest = re.split(rb"[\r\n]", (self._unfinished or b"") + heard)
        if self._unfinished is None:
            if not lines:
                if heard:
                    self._heard.last_unusable = heard
                return
            del lines[0]  # it may be only the end of a line
        self._unfinished = rest if len(rest) < _LONGEST_LINE else None
        for line in filter(None, lines):
            self._heard.last_unusable = line  # it is shown only if no line was of use
            if printed := board_lines.parse(line):
                self._take_values(printed)

    def _take_values(self, line: PrintedLine) -> None:
        heard = self._heard
        if data := self._shape.accept(line):
            heard.newest = {source: field for source, field in heard.newest.items() if isinstance(source, str)}
            if self._reads_by_place:
                heard.newest.update(enumerate(data.fields))
        places = line.places_by_name()
        if data or places:
            heard.rounds[line.names] += 1
        heard.names.update(places)
        if len(self._known_names) < _MOST_NAMES:
            self._known_names.update(places)
        for name in places.keys() & self._shapes_by_name.keys():
            if data := self._shapes_by_name[name].accept(line):
                heard.newest[name] = data.fields[places[name]]

    def _no_line(self, timeout: float) -> DeviceError:
        if unusable := self._heard.last_unusable or self._unfinished:
            shown = show(unusable)
            cure = "Check the baud rate."
            if text := board_lines.text_of(unusable):
                shown = schema.quoted(text)
                cure = (
                    "Check that the board prints numbers, in lines that end and have the same fields each time, "
                    "such as `812.5,62.5` or `tank=62.5`. After changing its lines, restart the daemon."
                )
            return DeviceError(Fault.BAD_REPLY, f"No usable line on {self.link.name}, only {shown}. {cure}")
        cure = "Check the board, and that it prints at least as often as it is polled."
        return DeviceError(Fault.NO_REPLY, f"No line on {self.link.name} within {timeout:.3g} s. {cure}")

    def _sample(self, source: int | str) -> Sample:
        field = self._heard.newest.get(source)
        if not field:
            if source in self._known_names:
                return Sample.missing(
                    Fault.NO_VALUE, "No sound line has held it since the last poll. Check the sensor."
                )
            known = [*(place for place in self._heard.newest if isinstance(place, int)), *sorted(self._known_names)]
            return Sample.missing(Fault.REFUSED, f"The line has no field {source}. {schema.suggest(source, known)}")
        if field.value is None:
            detail = f"The field {schema.quoted(field.text)} is no number. Check the sensor, or print no unit."
            return Sample.missing(Fault.BAD_REPLY, detail)
        if not field.is_finite or field.value in self.settings.missing:
            return Sample.missing(Fault.NO_VALUE, "The board has no value for it. Check the sensor.")
        return Sample(field.value)
