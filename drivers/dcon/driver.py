"""Finds a module's checksum mode, format and ranges, then reads all its inputs at once. It never writes."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

from drivers.common import schema
from drivers.common.base import COLD_JUNCTION, DeviceError, Fault, Sample
from drivers.common.links import show
from drivers.common.ports import PortDriver, PortSettings
from drivers.dcon import values

_FRAME = re.compile(rb"[>!?][ -~]*(?=\r)")
# Models whose silence on a query is a failure, and no sign that they lack the feature.
_HAS_CHANNEL_RANGES = re.compile(r"401[789][P+]|[47]019|411[78]|701[78]R?Z")
_HAS_COLD_JUNCTION = re.compile(r"[47][01]1[89]")
_HAS_OPEN_MASK = re.compile(r"4018[P+]|[47]019")
_OPEN = "The module reports the input as open or out of range. Check the sensor's wires."


@dataclass(frozen=True, kw_only=True)
class DconSettings(PortSettings):
    address: Annotated[int, schema.integer(0, 255)] = 1

    def parse_input(self, value: object) -> Hashable:
        if isinstance(value, str):
            return schema.choice([COLD_JUNCTION], "an input number (0 to 15, without quotes)")(value)
        return schema.integer(0, 15)(value)

    @property
    def has_cold_junction(self) -> bool:
        return True


@dataclass(frozen=True)
class _Module:
    form: values.Format
    adam: bool
    codes: dict[int, int]  # range code by input
    cold_junction: bool
    open_mask: bool


def checksum(frame: bytes) -> bytes:
    return b"%02X" % (sum(frame) % 256)


class DconDriver(PortDriver):
    Settings = DconSettings

    def __init__(self, settings: DconSettings, inputs: Sequence[int | str]) -> None:
        super().__init__(settings, inputs)
        self._address = f"{settings.address:02X}"
        self._checksum = False
        self._module: _Module | None = None
        self._model = ""
        self._unsupported: set[str] = set()
        self._link_failures = self._link_openings = 0

    def poll(self, timeout: float) -> list[Sample]:
        try:
            if not self._module:
                self._module = self._identify(timeout)
                self._link_openings = self.link.openings
            elif self._link_failures != self.link.failures:
                # Data replies carry no address. One that does clears the line of another module's late one.
                self._ask("$2", timeout)
            samples = self._read(self._module, timeout)
            if self._link_openings != self.link.openings:  # replugged, perhaps to another module
                self._module = self._identify(timeout)
                self._link_openings = self.link.openings
                samples = self._read(self._module, timeout)
            return samples
        except DeviceError as error:
            if error.fault != Fault.BAD_REPLY:
                self._module = None  # it may come back set up differently
            raise
        finally:
            self._link_failures = self.link.failures if self._module else -1

    def _read(self, module: _Module, timeout: float) -> list[Sample]:
        data = self._ask("#", timeout)
        fields = values.split(data, module.form)
        if not fields or len(fields) not in (1, 8, 10, 16):
            self._module = None
            raise self._damaged(data)
        open_mask = 0
        if module.open_mask:
            open_mask = int(self._ask("$B", timeout, "[0-9A-F]{2,4}"), 16)
        return [
            self._cold_junction(module, timeout)
            if source == COLD_JUNCTION
            else self._sample(module, fields, source, open_mask)
            for source in self.inputs
        ]

    def _sample(self, module: _Module, fields: list[str], index: int, open_mask: int) -> Sample:
        if index >= len(fields):
            return Sample.missing(Fault.REFUSED, f"The module's inputs end at {len(fields) - 1}. Correct `input`.")
        code = module.codes[index]
        span = (values.ADAM_RANGES if module.adam else values.ICP_DAS_RANGES).get(code)
        if not span:
            detail = f"Range code {code:02X} is unknown. Set the input to a mV, V, mA or thermocouple range."
            return Sample.missing(Fault.DEVICE_FAULT, detail)
        sample = values.convert(fields[index], module.form, span, module.adam)
        if open_mask >> index & 1 and not sample.fault:
            return sample._replace(fault=Fault.OPEN_INPUT, detail=_OPEN)
        if span.low < 0 and not span.thermocouple and abs(sample.value) > span.high:
            detail = f"The signal is beyond the ±{span.high:g} {span.unit} range. Choose a wider one."
            return sample._replace(fault=Fault.OVERLOAD, detail=detail)
        return sample

    def _cold_junction(self, module: _Module, timeout: float) -> Sample:
        if not module.cold_junction:
            detail = "This module has no cold-junction sensor. Give the thermocouple a `cold_junction`."
            return Sample.missing(Fault.REFUSED, detail, "°C")
        field = self._ask("$3", timeout, r"[+-][\d.]{4,6}")
        if not values.split(field, values.Format.ENGINEERING):
            raise self._damaged(field)
        return values.convert(field, values.Format.ENGINEERING, values.Range(-40, 100, "°C"), module.adam)

    def _identify(self, timeout: float) -> _Module:
        try:
            configuration = self._ask("$2", timeout)
        except DeviceError as error:
            if error.fault == Fault.NO_LINK:
                raise
            self._checksum = not self._checksum
            try:
                configuration = self._ask("$2", timeout)
            except DeviceError:
                self._checksum = not self._checksum
                raise error from None
        if not re.fullmatch("[0-9A-F]{6}", configuration) or int(configuration[4:], 16) & 3 == 3:
            raise self._damaged(configuration)
        model = self._optional("$M", timeout, ".+", expected=bool(self._model)) or ""
        if model != self._model:
            self._model, self._unsupported = model, set()
        self.identity = ", ".join(filter(None, (model, f"checksum {'on' if self._checksum else 'off'}")))
        self.serial = model
        wants_junction = COLD_JUNCTION in self.inputs
        return _Module(
            form=values.Format(int(configuration[4:], 16) & 3),
            adam=not re.match(r"\D*7", model),
            codes=self._range_codes(int(configuration[:2], 16), timeout),
            cold_junction=wants_junction
            and bool(self._optional("$3", timeout, ".+", bool(_HAS_COLD_JUNCTION.search(model)))),
            open_mask=bool(_HAS_OPEN_MASK.search(model) and self._optional("$B", timeout, ".+")),
        )

    def _range_codes(self, common: int, timeout: float) -> dict[int, int]:
        expected = bool(_HAS_CHANNEL_RANGES.search(self._model))
        codes = {}
        for index in sorted(set(self.inputs) - {COLD_JUNCTION}):
            reply = self._optional(f"$8C{index:X}", timeout, f"C{index:X}R[0-9A-F]{{2}}", expected and index < 8)
            codes[index] = int(reply[-2:], 16) if reply else common
            expected = expected or bool(reply)
        return codes

    def _optional(self, command: str, timeout: float, form: str, expected: bool = False) -> str | None:
        """The reply to a query that not every model has, or None."""
        kind = command[:2]
        if kind in self._unsupported and not expected:
            return None
        try:
            return self._ask(command, timeout, form)
        except DeviceError as error:
            if error.fault != Fault.REFUSED and (expected or error.fault != Fault.NO_REPLY):
                raise
            if error.fault == Fault.NO_REPLY:
                self._ask("$2", timeout)  # still there, so it was the query that it ignored
                self._unsupported.add(kind)
            return None

    def _ask(self, command: str, timeout: float, form: str = ".*") -> str:
        """Send a command, given without its address, and return the reply's content."""
        request = f"{command[0]}{self._address}{command[1:]}".encode()
        lead = b">" if command in ("#", "$3") else b"!" + self._address.encode()
        refusal = b"?" + self._address.encode()

        def take(heard: bytes) -> bytes | None:
            return next((frame for frame in _FRAME.findall(heard) if frame.startswith((lead, refusal))), None)

        frame = self.exchange(request + (checksum(request) if self._checksum else b"") + b"\r", take, timeout)
        if frame.startswith(refusal):
            raise DeviceError(Fault.REFUSED, f"The module refused {show(request)}. Is it an analog input module?")
        if self._checksum:
            frame, received = frame[:-2], frame[-2:]
            if received.upper() != checksum(frame):
                raise self._damaged((frame + received).decode())
        content = frame[len(lead) :].decode()
        if not re.fullmatch(form, content):
            raise self._damaged(content)
        return content

    def _damaged(self, content: str) -> DeviceError:
        self.link.require_quiet()
        return DeviceError(
            Fault.BAD_REPLY, f"Damaged reply {show(content.encode())}. Check the bus wiring and termination."
        )
