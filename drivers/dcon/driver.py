"""Finds a module's checksum mode, format and ranges, then reads all its inputs at once. It never writes."""

import math
import re
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

from drivers.common import schema
from drivers.common.base import COLD_JUNCTION, DeviceError, Fault, Sample
from drivers.common.links import TimedOutError, show
from drivers.common.ports import PortDriver, PortSettings
from drivers.dcon import values

# Commands, without the module's address, which follows their first character.
_LONGEST_STALL_S = 10  # for which a module's late reply is reckoned with

_READ_INPUTS = "#"
_READ_CONFIGURATION = "$2"
_READ_COLD_JUNCTION = "$3"
_READ_RANGE = "$8"
_READ_OPEN_MASK = "$B"
_READ_MODEL = "$M"

_FRAME = re.compile(rb"[>!?][ -~]*(?=\r)")
_CONFIGURATION = re.compile("(?P<range>[0-9A-F]{2})(?P<baudrate>[0-9A-F]{2})(?P<flags>[0-9A-F]{2})")
_OPEN_MASK = "[0-9A-F]{2,4}"
_FORMAT_BITS = 0b11  # of the configuration's flags
_INPUT_COUNTS = (1, 8, 10, 16, 20)  # that the voltage and thermocouple models are made with
_HAS_USUAL_COUNT = re.compile(r"[47][01]1[789]")
USUAL_INPUT_COUNT = 8
_COLD_JUNCTION_RANGE = values.Range(-40, 100, "°C")

# Models whose silence on a query is a failure, and no sign that they lack the feature.
_HAS_CHANNEL_RANGES = re.compile(r"401[789][P+]|[47]019|411[78]|701[78]R?Z")
_HAS_COLD_JUNCTION = re.compile(r"[47][01]1[89]")
_HAS_OPEN_MASK = re.compile(r"4018[P+]|[47]019")


@dataclass(frozen=True, kw_only=True)
class DconSettings(PortSettings):
    """Holds the keys of a `dcon` device. An input is a number from 0, or the cold junction."""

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
    """How the module said it is set up."""

    form: values.Format
    maker: values.Maker
    range_codes: dict[int, int]  # by input
    has_cold_junction: bool
    has_open_mask: bool


def checksum(frame: bytes) -> bytes:
    return b"%02X" % (sum(frame) % 256)


class DconDriver(PortDriver):
    """Polls an ADAM-4000 or ICP DAS I-7000 analog input module."""

    Settings = DconSettings
    serial_is_a_name = True

    def __init__(self, settings: DconSettings, inputs: Sequence[int | str]) -> None:
        super().__init__(settings, inputs)
        self._address = f"{settings.address:02X}"
        self._uses_checksum = False
        self._module: _Module | None = None
        self._model = ""
        self._input_count: int | None = None  # of the module's data replies so far
        self._ignored_commands: set[str] = set()  # those that this model does not answer
        self._link_failures = 0  # the link's count at the end of the last poll
        self._link_openings = 0  # the link's count when the module was identified

    def poll(self, timeout: float) -> list[Sample]:
        try:
            if not self._module:
                self._module = self._identify(timeout)
            elif self._link_failures != self.link.failures:
                # A data reply has no address, so another module's late one could pass for ours. After a failure, first
                # ask for the configuration: its reply has an address, and all that comes before it is skipped.
                self._ask(_READ_CONFIGURATION, timeout)
            samples = self._read(self._module, timeout)
            if self._link_openings != self.link.openings:  # replugged, perhaps to another module
                self._module = self._identify(timeout)
                samples = self._read(self._module, timeout)
            return samples
        except DeviceError as error:
            if error.fault != Fault.BAD_REPLY:
                self._module = None  # it may come back set up differently
            raise
        finally:
            self._link_failures = self.link.failures

    def _read(self, module: _Module, timeout: float) -> list[Sample]:
        fields = self._read_fields(module, timeout)
        open_mask = 0
        if module.has_open_mask:
            open_mask = int(self._ask(_READ_OPEN_MASK, timeout, _OPEN_MASK), 16)
        samples = []
        for source in self.inputs:
            if source == COLD_JUNCTION:
                samples.append(self._read_cold_junction(module, timeout))
            else:
                samples.append(_sample(module, fields, source, open_mask))
        return samples

    def _read_fields(self, module: _Module, timeout: float) -> list[str]:
        """Ask for all inputs. A reply that has lost whole fields would shift the rest, so their number must hold."""
        data = self._ask(_READ_INPUTS, timeout)
        fields = values.split(data, module.form)
        if fields and self._input_count is None:
            if _HAS_USUAL_COUNT.search(self._model):
                self._input_count = len(fields) if len(fields) in _INPUT_COUNTS else None
            else:
                self._input_count = len(values.split(self._ask(_READ_INPUTS, timeout), module.form) or ())
        if not fields or len(fields) != self._input_count:
            self._module = None
            raise self._damaged(data)
        return fields

    def _read_cold_junction(self, module: _Module, timeout: float) -> Sample:
        if not module.has_cold_junction:
            detail = "This module has no cold-junction sensor. Give the thermocouple a `cold_junction`."
            return Sample.missing(Fault.REFUSED, detail, "°C")
        field = self._ask(_READ_COLD_JUNCTION, timeout, ".{0,7}")  # a longer one is some module's data reply
        return values.convert(field, values.Format.ENGINEERING, _COLD_JUNCTION_RANGE, module.maker)

    def _identify(self, timeout: float) -> _Module:
        self._input_count = None
        common_range, form = self._read_configuration(timeout)
        model = self._read_model(timeout)
        range_codes = self._read_range_codes(common_range, timeout)
        has_cold_junction = False
        if COLD_JUNCTION in self.inputs:
            expected = bool(_HAS_COLD_JUNCTION.search(model))
            has_cold_junction = bool(self._ask_if_supported(_READ_COLD_JUNCTION, timeout, expected=expected))
        has_open_mask = False
        maker = values.Maker.of(model)
        if _HAS_OPEN_MASK.search(model) or maker == values.Maker.UNKNOWN:
            has_open_mask = bool(re.fullmatch(_OPEN_MASK, self._ask_if_supported(_READ_OPEN_MASK, timeout)))
        self._link_openings = self.link.openings
        return _Module(
            form=form,
            maker=maker,
            range_codes=range_codes,
            has_cold_junction=has_cold_junction,
            has_open_mask=has_open_mask,
        )

    def _read_configuration(self, timeout: float) -> tuple[int, values.Format]:
        """Ask for the range code that the inputs have in common, and for the data format."""
        reply = self._ask_in_either_checksum_mode(_READ_CONFIGURATION, timeout)
        configuration = _CONFIGURATION.fullmatch(reply)
        if not configuration:
            raise self._damaged(reply)
        format_code = int(configuration["flags"], 16) & _FORMAT_BITS
        common_range = int(configuration["range"], 16)
        if format_code == values.Format.OHMS and common_range not in values.RTD_CODES:
            raise DeviceError(Fault.REFUSED, "The module is set to send ohms. Set it to engineering units.")
        return common_range, values.Format(format_code)

    def _read_model(self, timeout: float) -> str:
        model = self._ask_if_supported(_READ_MODEL, timeout, expected=bool(self._model))
        if model != self._model:
            self._model = model
            self._ignored_commands = set()
        mode = "checksum on" if self._uses_checksum else "checksum off"
        self.identity = f"{model}, {mode}" if model else mode
        if values.Maker.of(model) == values.Maker.UNKNOWN:
            self.identity += ", no known model, so read with ICP DAS's ranges"
        self.serial = model
        return model

    def _read_range_codes(self, common_range: int, timeout: float) -> dict[int, int]:
        has_channel_ranges = bool(_HAS_CHANNEL_RANGES.search(self._model))
        codes = {}
        for index in sorted(set(self.inputs) - {COLD_JUNCTION}):
            reply = self._ask_if_supported(
                f"{_READ_RANGE}C{index:X}",
                timeout,
                pattern=f"C{index:X}R[0-9A-F]{{2}}",
                expected=has_channel_ranges and index < USUAL_INPUT_COUNT,
            )
            if reply:
                codes[index] = int(reply[-2:], 16)
                has_channel_ranges = True
            else:
                codes[index] = common_range
        return codes

    def _ask_in_either_checksum_mode(self, command: str, timeout: float) -> str:
        """Ask in the mode last used, then in the other, and keep the mode that is answered."""
        try:
            return self._ask(command, timeout)
        except DeviceError as first_error:
            if first_error.fault == Fault.NO_LINK:
                raise
            self._uses_checksum = not self._uses_checksum
            try:
                return self._ask(command, timeout)
            except DeviceError:
                self._uses_checksum = not self._uses_checksum
                raise first_error from None

    def _ask_if_supported(self, command: str, timeout: float, pattern: str = ".+", expected: bool = False) -> str:
        """Send a query that not every model has. Returns "" if it is refused, or ignored where that is no failure."""
        without_arguments = command[:2]
        if without_arguments in self._ignored_commands and not expected:
            return ""
        for _ in range(2):  # one lost reply must not decide it, nor a module that was deaf for a moment
            try:
                return self._ask(command, timeout, pattern)
            except DeviceError as error:
                if error.fault == Fault.REFUSED:
                    return ""
                if error.fault != Fault.NO_REPLY or expected:
                    raise
        self._ask(_READ_CONFIGURATION, timeout)  # still there, so it was the query that it ignored
        self._ignored_commands.add(without_arguments)
        return ""

    def _ask(self, command: str, timeout: float, pattern: str = ".*") -> str:
        """Send a command, given without its address, and return the reply's content, which must fit `pattern`."""
        request = f"{command[0]}{self._address}{command[1:]}".encode()
        lead = b">" if command in (_READ_INPUTS, _READ_COLD_JUNCTION) else b"!" + self._address.encode()
        refusal = b"?" + self._address.encode()

        def take(heard: bytes) -> bytes | None:
            frames: list[bytes] = _FRAME.findall(heard)
            for frame in frames:
                if frame.startswith((lead, refusal)):
                    return frame
            return None

        ending = checksum(request) + b"\r" if self._uses_checksum else b"\r"
        overdue = self.link.nameless_until
        try:
            frame = self.exchange(self._line_break() + request + ending, take, timeout, name=request + ending)
        except TimedOutError:
            if lead == b">":
                overdue[self._address] = time.perf_counter() + _LONGEST_STALL_S
            raise
        if lead != b">":
            overdue.pop(self._address, None)  # a module answers in order
        elif overdue:
            self._refuse_second_reply()
        if frame.startswith(refusal):
            raise DeviceError(Fault.REFUSED, f"The module refused {show(request)}. Is it an analog input module?")
        if self._uses_checksum:
            if frame[-2:].upper() != checksum(frame[:-2]):
                raise self._damaged(frame.decode())
            frame = frame[:-2]
        content = frame[len(lead) :].decode()
        if not re.fullmatch(pattern, content):
            raise self._damaged(content)
        return content

    def _refuse_second_reply(self) -> None:
        """While another module owes a data reply, which has no address, believe only one that no other follows."""
        if max(self.link.nameless_until.values()) < time.perf_counter():
            self.link.nameless_until.clear()
        elif self.link.settle(self.reply_window_s):
            self.link.failures += 1
            raise DeviceError(Fault.BAD_REPLY, "Another module has answered late. Give that one a longer `timeout`.")

    def _line_break(self) -> bytes:
        """Return a CR if the module may have heard other traffic, which it would take for the start of the command."""
        speaker = self.link.last_speaker
        return b"" if isinstance(speaker, DconDriver) and speaker.line == self.line else b"\r"

    def _damaged(self, content: str) -> DeviceError:
        self.link.require_quiet()
        return DeviceError(
            Fault.BAD_REPLY, f"Damaged reply {show(content.encode())}. Check the bus wiring and termination."
        )


def _sample(module: _Module, fields: list[str], index: int, open_mask: int) -> Sample:
    if index >= len(fields):
        return Sample.missing(Fault.REFUSED, f"The module's inputs end at {len(fields) - 1}. Correct `input`.")
    code = module.range_codes[index]
    span = module.maker.range_of(code)
    if module.form == values.Format.OHMS:
        span = values.OHMS if code in values.RTD_CODES else None
    if not span:
        detail = f"Range code {code:02X} is unknown. Set the input to another range, or report the code and the model."
        return Sample.missing(Fault.DEVICE_FAULT, detail)
    sample = values.convert(fields[index], module.form, span, module.maker)
    if open_mask & (1 << index) and not math.isnan(sample.value):
        detail = "The module reports the input as open or out of range. Check the sensor's wires."
        return sample._replace(fault=Fault.OPEN_INPUT, detail=detail)
    return sample
