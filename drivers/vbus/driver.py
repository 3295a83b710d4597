"""Listens to a RESOL controller. Nothing is ever sent to the controller itself."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from drivers.common import schema
from drivers.common.base import TIMEOUT, DeviceError, Fault, Sample
from drivers.common.links import show
from drivers.common.ports import Port, PortDriver, PortSettings, port_parser
from drivers.common.registers import Decodings, HasRegisters
from drivers.vbus import lan, listing
from drivers.vbus.fields import Field, fields_by_name, models
from drivers.vbus.packets import PacketReader

# With more bytes than these waiting, the system may have dropped or held back the newest.
_SERIAL_BACKLOG = 3500
_NETWORK_BACKLOG = 30_000
_LONGEST_SILENCE_S = 30  # after which a TCP connection is made anew
_ROUNDS_TO_WAIT = 3  # a packet that is still absent when another has come so often is not waited for
_MOST_SOURCES = 64  # that are remembered


def _password(value: object) -> str:
    password = schema.secret(value)
    if not password.isprintable():
        raise schema.SettingsError("must be one line of text.")
    return password


@dataclass(frozen=True, kw_only=True)
class VbusSettings(PortSettings):
    """Holds the keys of a `vbus` device. An input is a name that a model gives, or the table of a `Field`."""

    port: Annotated[Port, port_parser("tcp", default_number=lan.PORT_NUMBER)]
    timeout: Annotated[float, TIMEOUT] = 4.0
    password: Annotated[str, _password] = field(default=lan.FACTORY_PASSWORD, repr=False)

    shares_port = False

    def parse_input(self, value: object) -> str | Field:
        if isinstance(value, dict):
            return schema.read(Field, value)
        if isinstance(value, str) and value in fields_by_name():
            return value
        name = schema.nearest(str(value), fields_by_name()) or "sensor_1"
        raise schema.SettingsError(
            f'{schema.quoted(value)} is no input of a RESOL controller. Write a name such as "{name}", or a table '
            "such as { source = 0x7E11, byte = 0 }. `daq check` shows what the controller sends."
        )

    def unit_of(self, source: str | Field) -> str:
        return _candidates(source)[0].unit


def _candidates(wanted: str | Field) -> list[Field]:
    return fields_by_name()[wanted] if isinstance(wanted, str) else [wanted]


class VbusDriver(PortDriver, HasRegisters):
    """Takes each input from the newest packet that has come since the last poll."""

    Settings = VbusSettings

    def __init__(self, settings: VbusSettings, inputs: Sequence[str | Field]) -> None:
        super().__init__(settings, inputs)
        self._fresh: dict[int, bytes] = {}  # by source: its newest data since the last poll
        self._rounds: Counter[int] = Counter()  # by source: its packets since the last poll
        self._last_bytes = b""  # since the last poll
        self._start_anew()

    def _start_anew(self) -> None:
        self._reader = PacketReader()
        self._seen: dict[int, bytes] = {}  # by source: its last data, which is only ever shown
        self._absent: set[str | Field] = set()  # the inputs whose packet the last poll lacked
        self._first_bytes = None if self.settings.port.is_serial else b""  # while they may yet be a greeting
        self._heard_at = time.monotonic()

    def close(self) -> None:
        super().close()
        self._start_anew()

    def poll(self, timeout: float) -> list[Sample]:
        try:
            self._await_packets(timeout)
        except DeviceError as error:
            if error.fault in (Fault.NO_LINK, Fault.REFUSED) or self._may_be_half_open():
                self.close()
            raise
        self._heard_at = time.monotonic()
        self._absent = self._lacking()
        titles = [model.title for model in models() if model.sources & self._seen.keys()]
        self.identity = " and ".join(titles) or f"an unknown model, 0x{min(self._seen):04X}"
        return [self._sample(wanted) for wanted in self.inputs]

    def decode_registers(self, asked: Sequence[int], timeout: float) -> Iterator[Decodings]:
        """Show all that the controller sends."""
        if not self._seen:
            self.poll(timeout)
        yield from listing.tables(self._seen)

    def _may_be_half_open(self) -> bool:
        return not self.settings.port.is_serial and time.monotonic() > self._heard_at + _LONGEST_SILENCE_S

    def _await_packets(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        self._fresh.clear()
        self._rounds.clear()
        self._last_bytes = b""
        self._take(self._read_backlog(timeout, deadline), timeout)
        while not self._has_all() and (wait := deadline - time.monotonic()) > 0:
            self._take(self.link.listen(self.line, timeout, wait), timeout)
        if not self._fresh:
            raise self._no_packet(timeout)

    def _read_backlog(self, timeout: float, deadline: float) -> bytes:
        """Return what has come since the last poll, or nothing if that is stale."""
        most = _SERIAL_BACKLOG if self.settings.port.is_serial else _NETWORK_BACKLOG
        backlog = b""
        while more := self.link.listen(self.line, timeout, wait=0):
            backlog = backlog[: most + 1] + more
            if time.monotonic() >= deadline:
                break
        if len(backlog) <= most:
            return backlog
        self._reader = PacketReader()
        return b""

    def _take(self, heard: bytes, timeout: float) -> None:
        if self._first_bytes is not None:  # a plain serial server does not greet, and is sent nothing
            self._first_bytes += heard
            if lan.GREETING.match(self._first_bytes):
                self._first_bytes = None
                self._last_bytes = b""
                heard = lan.log_in(self.link, self.settings.password, timeout)
            elif len(self._first_bytes) > lan.LONGEST_LINE:
                self._first_bytes = None
        self._last_bytes = heard or self._last_bytes
        for source, data in self._reader.take(heard):
            if source in self._seen or len(self._seen) < _MOST_SOURCES:
                self._fresh[source] = self._seen[source] = data
                self._rounds[source] += 1

    def _lacking(self) -> set[str | Field]:
        return {wanted for wanted in self.inputs if not any(one.source in self._fresh for one in _candidates(wanted))}

    def _has_all(self) -> bool:
        """Say whether all has come that is worth waiting for."""
        lacking = self._lacking()
        if lacking <= self._absent and lacking != set(self.inputs):
            return True
        return max(self._rounds.values(), default=0) >= _ROUNDS_TO_WAIT

    def _no_packet(self, timeout: float) -> DeviceError:
        if self._last_bytes:
            return DeviceError(
                Fault.BAD_REPLY,
                f"No sound packet of values on {self.link.name}, only {show(self._last_bytes)}. Check that the line "
                "has 9600 baud and leads to a VBus adapter, and that no other program reads it.",
            )
        return DeviceError(
            Fault.NO_REPLY,
            f"No packet on {self.link.name} within {timeout:.3g} s. Check the controller's power, and the two wires "
            "from its VBus terminals to the adapter.",
        )

    def _sample(self, wanted: str | Field) -> Sample:
        unit = self.settings.unit_of(wanted)
        fields = [one for one in _candidates(wanted) if one.source in self._seen]
        if len(fields) > 1:
            detail = f"Both {self.identity} have this input. Write `input` as a table, with its `source`."
            return Sample.missing(Fault.REFUSED, detail, unit)
        if not fields:
            sources = ", ".join(f"0x{source:04X}" for source in sorted(self._seen))
            detail = f"No packet holds it. They come from {sources}. Choose an `input` from what `daq check` shows."
            return Sample.missing(Fault.REFUSED, detail, unit)
        [found] = fields
        if found.source not in self._fresh:
            detail = f"No sound packet has come from 0x{found.source:04X} since the last poll. Raise `interval`."
            return Sample.missing(Fault.NO_REPLY, detail, unit)
        return found.read(self._fresh[found.source])
