"""Reads a device's registers in few requests, and turns them into samples."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, TypeVar

from drivers.common import schema
from drivers.common.base import COLD_JUNCTION, DeviceError, Fault, Sample
from drivers.common.links import Line, TimedOutError
from drivers.common.ports import Port, PortDriver, PortSettings, port_parser
from drivers.common.registers import Decodings, HasRegisters
from drivers.modbus import profile as profiles
from drivers.modbus.client import Client, RefusedError
from drivers.modbus.decodings import decodings
from drivers.modbus.profile import Profile, Status
from drivers.modbus.registers import (
    FORMATS,
    LAST_REGISTER,
    MOST_REGISTERS,
    ORDERS,
    READ_DISCRETE_INPUTS,
    REGISTER_FUNCTIONS,
    RTU_ADDRESSES,
    WIDEST_GAP,
    Block,
    Register,
    decode,
)
from drivers.modbus.requests import Requests

PORT = port_parser("tcp", "rtu", default_number=502)

_CLEAR_AT_MOST_EVERY_S = 10  # between writes to an error coil
_COMMON_RANGE_TRIES = 3  # before silence at that register means that the device has none
_MOST_DECIMALS = 6  # that a scale register can plausibly hold
_LONGEST_QUIET_S = 1.0  # that is waited for after a time-out, unless the device is known to be slower
_QUIET_ON_TCP_S = 0.15  # where it only lets a device get its breath back

T = TypeVar("T")
_Replies = dict[Block, list[int] | DeviceError]  # by request


@dataclass(frozen=True, kw_only=True)
class ModbusSettings(PortSettings):
    """Holds the keys of a `modbus` device. An input is a name from the profile, or a table for a `Register`."""

    port: Annotated[Port, PORT]
    address: Annotated[int, schema.integer(0, 255)] = 1
    profile: Annotated[Profile | None, profiles.load] = None
    max_registers: Annotated[int | None, profiles.MAX_REGISTERS] = None
    max_gap: Annotated[int, schema.integer(0, MOST_REGISTERS)] = WIDEST_GAP  # unused registers within a request
    order: Annotated[str | None, schema.choice(ORDERS)] = None  # in place of the profile's

    def __post_init__(self) -> None:
        if self.is_rtu and self.address not in RTU_ADDRESSES:
            raise schema.SettingsError(f"must be from 1 to 247 on an RTU bus; found {self.address}.", "address")

    @property
    def is_rtu(self) -> bool:
        return self.port.scheme != "tcp"

    @property
    def line(self) -> Line:
        factory_line = self.profile.over(Line()) if self.profile else Line()
        return self.over(factory_line)

    @property
    def has_cold_junction(self) -> bool:
        return self.profile is not None and COLD_JUNCTION in self.profile.inputs

    def parse_input(self, value: object) -> Hashable:
        if isinstance(value, dict):
            # With more keys than these, `type` may only be misspelt, which `schema.read` explains.
            if "register" in value and "type" not in value and len(value) <= 2:
                cure = f"`daq check --register {value['register']}` shows it in each decoding."
                raise schema.SettingsError(f"is missing. {schema.suggest('', FORMATS)} {cure}", "type")
            return schema.read(Register, value)
        if self.profile:
            return schema.choice(self.profile.inputs, "an input of the device's profile")(str(value))
        raise schema.SettingsError(
            f"{schema.quoted(value)} needs a valid `profile` on the device. Without one, describe the "
            'register: { register = 5, function = 4, type = "int16" }.'
        )

    def register_of(self, source: Register | str) -> Register:
        """Return the register of an input, from the profile if the input is a name."""
        if isinstance(source, Register):
            return source
        assert self.profile
        register = self.profile.inputs[source]
        if self.order:
            return replace(register, order=self.order)
        return register

    def unit_of(self, source: Register | str) -> str | None:
        register = self.register_of(source)
        return None if register.range_block else register.unit


@dataclass(frozen=True, slots=True)
class _Place:
    """Where a value's words are among the replies."""

    request: Block
    words: slice


@dataclass(slots=True)
class _Input:
    register: Register
    statuses: list[Status]  # those that can void its value
    place: _Place | None = None  # if its value depends on no other register, so that a poll can take the quick way


class ModbusDriver(PortDriver, HasRegisters):
    """Polls one Modbus device, and learns to split the requests that it refuses."""

    Settings = ModbusSettings
    has_gateways = True

    def __init__(self, settings: ModbusSettings, inputs: Sequence[Register | str]) -> None:
        super().__init__(settings, inputs)
        profile = settings.profile or Profile(title="", inputs={})
        self.identity = profile.title
        self._client = Client(self.exchange, settings.address, tcp=not settings.is_rtu)
        self._statuses = [status for status in profile.status if set(status.inputs) & set(inputs)]
        self._inputs = [
            _Input(settings.register_of(source), [status for status in self._statuses if source in status.inputs])
            for source in inputs
        ]
        self._ranges = profile.ranges
        self._common_range_register = profile.common_range_register
        self._common_range_tries = _COMMON_RANGE_TRIES
        self._together = profile.read_together
        self._max_registers = settings.max_registers or profile.max_registers
        self._serial_block = profile.serial
        self._serial_opening: int | None = None  # the link's count of openings when the serial number was read
        self._cleared_at = -math.inf
        self._failed_polls = 0  # in a row
        self._plan()

    @property
    def lessons(self) -> list[str]:
        lessons = super().lessons
        if self._requests.were_split:
            longest = max(request.size for request in self._requests.blocks)
            lessons.append(
                "It does not take a long request, so it gets smaller ones. "
                f"`max_gap = 0` and `max_registers = {longest}` set that."
            )
        for request in self._requests.unanswered:
            asked = f"function {request.function} at register {request.start}"
            lessons.append(f"It ignores {asked}, so that is seldom sent.")
        return lessons

    def _plan(self) -> None:
        self._requests = Requests(self._needed_blocks(), self._together, self._max_registers, self.settings.max_gap)
        self._place_inputs()

    def _needed_blocks(self) -> set[Block]:
        needed = {status.block for status in self._statuses}
        for source in self._inputs:
            needed.add(source.register.block)
            if source.register.range_block:
                needed.add(source.register.range_block)
        return needed

    def _place_inputs(self) -> None:
        self._placed_by = self._requests.holding
        for source in self._inputs:
            source.place = self._place_of(source)

    def _place_of(self, source: _Input) -> _Place | None:
        register = source.register
        if source.statuses or register.range_block or register.decimals_register is not None:
            return None
        request = self._requests.holding[register.block]
        first = register.register - request.start
        return _Place(request, slice(first, first + register.width))

    def poll(self, timeout: float) -> list[Sample]:
        replies = self._fetch(timeout)
        if self._common_range_register is not None and self._has_common_range(replies, timeout):
            self._use_common_range_register()
            replies = self._fetch(timeout)
        if self._placed_by is not self._requests.holding:
            self._place_inputs()
        self._clear_latched_faults(replies, timeout)
        samples = []
        for source in self._inputs:
            register = source.register
            if source.place:
                reply = replies[source.place.request]
                if isinstance(reply, list):
                    raw = decode(reply[source.place.words], register.type, register.order)
                    if not register.is_missing(raw):
                        samples.append(Sample(register.scaled(raw), register.unit))
                        continue
            samples.append(self._sample(register, source.statuses, replies))
        return samples

    def _has_common_range(self, replies: _Replies, timeout: float) -> bool:
        """Tell whether it lacks a range register for each input. It may refuse those, or answer them with zeros."""
        blocks = [source.register.range_block for source in self._inputs if source.register.range_block]
        found = [replies[self._requests.holding[block]] for block in blocks]
        if not found:
            return False
        if all(_is_lacking(reply) for reply in found):
            return True
        if not self._common_range_tries or any(isinstance(reply, DeviceError) or any(reply) for reply in found):
            return False
        return self._gives_only_common_range(blocks[0].function, timeout)

    def _gives_only_common_range(self, function: int, timeout: float) -> bool:
        """Tell whether the common range register has a code, while those of all the inputs hold zero."""
        assert self.settings.profile
        assert self._common_range_register is not None
        own = [source.range_block.start for source in self.settings.profile.inputs.values() if source.range_block]
        self._common_range_tries -= 1
        common = self._read_or_refusal(
            Block(function, self._common_range_register, self._common_range_register + 1), timeout
        )
        is_common = False
        if isinstance(common, list) and common[0] and common[0] in self._ranges:
            codes = self._read_or_refusal(Block(function, min(own), max(own) + 1), timeout)
            is_common = isinstance(codes, RefusedError) or not any(codes)
        self._common_range_tries = 0
        return is_common

    def _use_common_range_register(self) -> None:
        for source in self._inputs:
            if source.register.range_block:
                source.register = replace(source.register, range_register=self._common_range_register)
        self._common_range_register = None
        self._plan()

    def exchange(self, request: bytes, take: Callable[[bytes], T | None], timeout: float, name: Hashable = None) -> T:
        """Exchange as any driver does, and note on the link if this address may still send a reply."""
        late_before = self._client.late_replies
        try:
            return super().exchange(request, take, timeout, name)
        except DeviceError as error:
            if error.fault != Fault.NO_LINK:
                self._owe(self._quiet_s(isinstance(error, TimedOutError)))
            raise
        finally:
            self.link.late_replies += self._client.late_replies - late_before

    def _owe(self, quiet_s: float) -> None:
        address = self.settings.address
        self.link.owed[address] = max(quiet_s, self.link.owed.get(address, 0))

    def _quiet_s(self, has_timed_out: bool) -> float:
        """Give the silence after which no further reply is to be expected."""
        if not self.settings.is_rtu:
            return _QUIET_ON_TCP_S if has_timed_out else 0
        if has_timed_out:
            return max(self.reply_window_s, min(self.settings.timeout, _LONGEST_QUIET_S))
        return self.reply_window_s

    def _fetch(self, timeout: float) -> _Replies:
        try:
            if not self.settings.is_rtu and self._failed_polls < 2:  # on TCP, only a lasting failure needs a probe
                self.link.owed.pop(self.settings.address, None)
            is_owed = self.settings.address in self.link.owed and bool(self._requests.blocks)
            if is_owed:
                self._await_late_replies(timeout)
            replies = self._read_all(timeout, is_device_there=is_owed)
            if is_owed and self.settings.is_rtu:
                self._refuse_trailing_reply()
            self._read_serial(timeout)
        except DeviceError:
            self._serial_opening = None
            self._failed_polls += 1
            raise
        self._failed_polls = 0
        return replies

    def _await_late_replies(self, timeout: float) -> None:
        """Get the device to speak, and drop all that it says until it has answered every queued request.

        An RTU reply does not name its request, so a late one would pass for the next.
        """
        try:
            self._read_or_refusal(self._requests.probe, timeout)
        except DeviceError:
            self._requests.change_probe()
            raise
        self.link.settle(self.link.owed[self.settings.address])
        del self.link.owed[self.settings.address]

    def _refuse_trailing_reply(self) -> None:
        """Make sure that the replies were not one behind after all, as they are if the device stood still again."""
        if self.link.settle(self.reply_window_s):
            self._owe(self._quiet_s(has_timed_out=True))
            raise DeviceError(Fault.BAD_REPLY, "The device answers too late. Give it a longer `timeout`.")

    def _read_serial(self, timeout: float) -> None:
        """Read the serial number after each break in contact. A device that has never given it is not asked again."""
        block = self._serial_block
        if not block or self._serial_opening == self.link.openings:
            return
        try:
            words = self._client.read(block.function, block.start, block.size, timeout)
        except DeviceError:
            if self.serial:
                raise
            self._serial_block = None
            return
        self.serial = "-".join(map(str, words))
        self._serial_opening = self.link.openings

    def _read_or_refusal(self, block: Block, timeout: float) -> list[int] | RefusedError:
        try:
            return self._client.read(block.function, block.start, block.size, timeout)
        except RefusedError as refusal:
            return refusal

    def _read_all(self, timeout: float, is_device_there: bool) -> _Replies:
        requests = self._requests
        replies: _Replies = {}
        waiting = list(requests.blocks)
        while waiting:
            request = waiting.pop(0)
            is_unanswered = request in requests.unanswered
            if is_unanswered and (requests.is_resting(request) or self.settings.address in self.link.owed):
                replies[request] = _ignored(request)
                continue
            try:
                reply = self._read_or_refusal(request, timeout)
            except DeviceError as error:
                if error.fault == Fault.NO_LINK:
                    raise
                requests.note_failure(request, is_device_there)
                if not is_unanswered:
                    raise
                replies[request] = _ignored(request)
                continue
            requests.note_answer(request)
            if _is_lacking(reply) and (smaller := requests.split(request)):
                waiting = smaller + waiting
            else:
                replies[request] = reply
        return replies

    def _words(self, replies: _Replies, block: Block, address: int, count: int = 1) -> list[int]:
        """Pick words of a needed block from the replies. Raises `DeviceError` if the device did not give them."""
        request = self._requests.holding[block]
        reply = replies[request]
        if isinstance(reply, DeviceError):
            raise reply
        first = address - request.start
        return reply[first : first + count]

    def _faults(self, status: Status, replies: _Replies) -> list[str]:
        if status.optional and _is_lacking(replies[self._requests.holding[status.block]]):
            return []
        [word] = self._words(replies, status.block, status.register)
        return status.faults(word)

    def _decimals(self, register: Register, replies: _Replies) -> int:
        if register.decimals_register is None:
            return 0
        return int(decode(self._words(replies, register.block, register.decimals_register), "int16", "ABCD"))

    def _sample(self, register: Register, statuses: list[Status], replies: _Replies) -> Sample:
        try:
            words = self._words(replies, register.block, register.register, register.width)
            decimals = self._decimals(register, replies)
            faults = {fault: status for status in statuses for fault in self._faults(status, replies)}
            if register.range_block:
                [code] = self._words(replies, register.range_block, register.range_block.start)
                if code not in self._ranges:
                    detail = f"The profile has no range with code {code:#04x}. Set the input to another."
                    return Sample.missing(Fault.DEVICE_FAULT, detail)
                register = self._ranges[code].applied_to(register)
        except DeviceError as error:
            return Sample.missing(error.fault, str(error), register.unit)
        raw = decode(words, register.type, register.order)
        if register.is_open(raw):
            detail = "The resistance is the highest that this register can hold. Check the sensor's wires."
            return Sample.missing(Fault.OPEN_INPUT, detail, register.unit)
        if register.is_missing(raw):
            detail = f"The device sends its code for no value ({raw:.10g}). Check the sensor on this input."
            return Sample.missing(Fault.NO_VALUE, detail, register.unit)
        if abs(decimals) > _MOST_DECIMALS:
            detail = f"The scale register holds {decimals}, which is no scale. Is `profile` right for this device?"
            return Sample.missing(Fault.DEVICE_FAULT, detail, register.unit)
        sample = Sample(register.scaled(raw, decimals), register.unit)
        if faults:
            detail = f"The device reports: {', '.join(faults)}. If it lasts, see the device's manual."
            is_open = all(status.open_input for status in faults.values())
            return sample._replace(fault=Fault.OPEN_INPUT if is_open else Fault.DEVICE_FAULT, detail=detail)
        return sample

    def _clear_latched_faults(self, replies: _Replies, timeout: float) -> None:
        for status in self._statuses:
            with suppress(DeviceError):  # the readings stand; the next poll tries again
                if not self._faults(status, replies):
                    continue
                if status.clear_by_reading:
                    first, last = status.clear_by_reading
                    self._client.read(READ_DISCRETE_INPUTS, first, last - first + 1, timeout)
                if status.clear_by_coil is not None and time.monotonic() > self._cleared_at + _CLEAR_AT_MOST_EVERY_S:
                    self._cleared_at = time.monotonic()
                    self._client.set_coil(status.clear_by_coil, timeout)

    def decode_registers(self, asked: Sequence[int], timeout: float) -> Iterator[Decodings | DeviceError]:
        described = [
            Block(source.function, source.register, source.register + source.width)
            for source in self.inputs
            if isinstance(source, Register)
        ]
        asked_blocks = [Block(function, first, first + 2) for first in asked for function in REGISTER_FUNCTIONS]
        for block in dict.fromkeys(described + asked_blocks):
            try:
                words = self._read_to_decode(block, timeout)
                yield decodings(block, words[: block.size])
            except DeviceError as error:
                if block in asked_blocks:
                    yield error

    def _read_to_decode(self, block: Block, timeout: float) -> list[int]:
        """Read the block and at least two registers, or one if the device has no second."""
        count = 1 if block.start == LAST_REGISTER else max(block.size, 2)
        try:
            return self._client.read(block.function, block.start, count, timeout)
        except RefusedError:
            return self._client.read(block.function, block.start, 1, timeout)


def _is_lacking(reply: list[int] | DeviceError) -> bool:
    """Tell whether the device will not give what was asked, however often it is asked."""
    return isinstance(reply, DeviceError) and not (isinstance(reply, RefusedError) and reply.may_pass)


def _ignored(request: Block) -> DeviceError:
    return DeviceError(
        Fault.NO_REPLY,
        f"The device answers other requests, but not function {request.function} at register {request.start}. "
        "Check `register` and `function`.",
    )
