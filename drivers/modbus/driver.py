"""Reads a device's registers in few requests, and turns them into samples."""

import math
import time
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated

from drivers.common import schema
from drivers.common.base import COLD_JUNCTION, DeviceError, Fault, Sample
from drivers.common.links import Line
from drivers.common.ports import Port, PortDriver, PortSettings, port_parser
from drivers.modbus import profile as profiles
from drivers.modbus.client import Client, RefusedError
from drivers.modbus.profile import Profile, Status
from drivers.modbus.registers import FORMATS, ORDERS, Block, Register, decode, plan

_CLEAR_AT_MOST_EVERY = 10  # s between writes to an error coil
_Replies = dict[Block, list[int] | RefusedError]


@dataclass(frozen=True, kw_only=True)
class ModbusSettings(PortSettings):
    port: Annotated[Port, port_parser("tcp", "rtu", default_number=502)]
    address: Annotated[int, schema.integer(0, 255)] = 1
    profile: Annotated[Profile | None, profiles.load] = None
    max_registers: Annotated[int | None, profiles.MAX_REGISTERS] = None
    order: Annotated[str | None, schema.choice(ORDERS)] = None  # in place of the profile's

    def __post_init__(self) -> None:
        if self.port.scheme != "tcp" and not 1 <= self.address <= 247:
            raise schema.SettingsError(f"must be from 1 to 247 on an RTU bus; found {self.address}.", "address")

    @property
    def line(self) -> Line:
        return self.over(self.profile.over(Line()) if self.profile else Line())

    @property
    def has_cold_junction(self) -> bool:
        return bool(self.profile and COLD_JUNCTION in self.profile.inputs)

    def parse_input(self, value: object) -> Hashable:
        if isinstance(value, dict):
            if "type" not in value and "register" in value and len(value) < 3:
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
        if isinstance(source, Register):
            return source
        assert self.profile
        return replace(self.profile.inputs[source], order=self.order or self.profile.inputs[source].order)

    def unit_of(self, source: Register | str) -> str | None:
        register = self.register_of(source)
        return None if register.range_block else register.unit


class ModbusDriver(PortDriver):
    Settings = ModbusSettings

    def __init__(self, settings: ModbusSettings, inputs: Sequence[Register | str]) -> None:
        super().__init__(settings, inputs)
        profile = settings.profile or Profile(title="", inputs={})
        self.identity = profile.title
        self._is_rtu = settings.port.scheme != "tcp"
        self._client = Client(self.exchange, settings.address, tcp=not self._is_rtu)
        self._registers = [settings.register_of(source) for source in inputs]
        self._guards = [[status for status in profile.status if source in status.inputs] for source in inputs]
        self._statuses = [status for status in profile.status if set(status.inputs) & set(inputs)]
        self._limit = settings.max_registers or profile.max_registers
        self._needed = {item.block for item in self._registers} | {item.block for item in self._statuses}
        self._needed |= {item.range_block for item in self._registers if item.range_block}
        self._ranges = profile.ranges
        together = [
            block
            for block in profile.read_together
            if any(map(block.holds, self._needed)) and block.stop - block.start <= self._limit
        ]
        self._use(plan([*self._needed, *together], self._limit))
        self._serial_block, self._serial_read_at = profile.serial, -1
        self._timed_out = False
        self._cleared_at = -math.inf

    def _use(self, requests: list[Block]) -> None:
        self._requests = requests
        self._request_of = {block: next(r for r in requests if r.holds(block)) for block in self._needed}
        self._plain = [  # where nothing but its own words makes a value: their request, and their place in it
            None
            if guards or own.range_block or own.decimals_register is not None
            else (request := self._request_of[own.block], slice(at := own.register - request.start, at + own.width))
            for own, guards in zip(self._registers, self._guards, strict=True)
        ]

    def poll(self, timeout: float) -> list[Sample]:
        try:
            if self._timed_out and self._is_rtu and self._requests:
                # RTU replies carry no request number, so the first may be the late one. Drop it.
                self._read(self._requests[0], timeout)
                self.link.require_quiet()
            replies = self._read_all(timeout)
            self._read_serial(timeout)
        except DeviceError as error:
            self._serial_read_at = -1
            self._timed_out = self._timed_out or error.fault != Fault.NO_LINK
            raise
        self._timed_out = False
        self._clear_latched_faults(replies, timeout)
        samples = []
        for register, guards, plain in zip(self._registers, self._guards, self._plain, strict=True):
            if plain and isinstance(words := replies[plain[0]], list):
                raw = decode(words[plain[1]], register.type, register.order)
                if not register.is_missing(raw):
                    samples.append(Sample(register.scaled(raw), register.unit))
                    continue
            samples.append(self._sample(register, guards, replies))
        return samples

    def _read_serial(self, timeout: float) -> None:
        """After each break in contact. A device that has never told it is not asked again."""
        if (block := self._serial_block) and self._serial_read_at != self.link.openings:
            try:
                words = self._client.read(block.function, block.start, block.stop - block.start, timeout)
                self.serial = "-".join(map(str, words))
                self._serial_read_at = self.link.openings
            except DeviceError:
                if self.serial:
                    raise
                self._serial_block = None

    def words_at(self, function: int, address: int, timeout: float) -> list[int]:
        """Two registers, or one if the device has no second."""
        try:
            return self._client.read(function, address, min(2, 65536 - address), timeout)
        except RefusedError:
            return self._client.read(function, address, 1, timeout)

    def _read(self, block: Block, timeout: float) -> list[int] | RefusedError:
        try:
            return self._client.read(block.function, block.start, block.stop - block.start, timeout)
        except RefusedError as refusal:
            return refusal

    def _read_all(self, timeout: float) -> _Replies:
        replies: _Replies = {}
        waiting = self._requests[::-1]
        while waiting:
            request = waiting.pop()
            reply = self._read(request, timeout)
            if isinstance(reply, RefusedError) and reply.code in (2, 3) and (parts := self._split(request)):
                waiting += parts[::-1]
            else:
                replies[request] = reply
        if list(replies) != self._requests:
            self._use(list(replies))
        return replies

    def _split(self, request: Block) -> list[Block] | None:
        """Smaller requests for a refused one: first without its unused registers, then value by value."""
        inside = [block for block in self._needed if request.holds(block)]
        for limit in (self._limit, 0):
            if (parts := plan(inside, limit, gap=0)) != [request]:
                return parts
        return None

    def _words(self, replies: _Replies, block: Block, address: int, count: int = 1) -> list[int]:
        request = self._request_of[block]
        if isinstance(reply := replies[request], RefusedError):
            raise reply
        return reply[address - request.start :][:count]

    def _faults(self, status: Status, replies: _Replies) -> list[str]:
        if status.optional and isinstance(replies[self._request_of[status.block]], RefusedError):
            return []
        return status.faults(self._words(replies, status.block, status.register)[0])

    def _sample(self, register: Register, guards: list[Status], replies: _Replies) -> Sample:
        block, decimals = register.block, 0
        try:
            words = self._words(replies, block, register.register, register.width)
            if register.decimals_register is not None:
                decimals = int(decode(self._words(replies, block, register.decimals_register), "int16", "ABCD"))
            raised = {fault: status for status in guards for fault in self._faults(status, replies)}
            if register.range_block:
                [code] = self._words(replies, register.range_block, register.range_block.start)
                if code not in self._ranges:
                    detail = f"The profile has no range with code {code:#04x}. Set the input to another."
                    return Sample.missing(Fault.DEVICE_FAULT, detail)
                register = self._ranges[code].of(register)
        except RefusedError as refusal:
            return Sample.missing(Fault.REFUSED, str(refusal), register.unit)
        raw = decode(words, register.type, register.order)
        if register.is_missing(raw):
            detail = f"The device sends its code for no value ({raw:.10g}). Check the sensor on this input."
            return Sample.missing(Fault.NO_VALUE, detail, register.unit)
        if abs(decimals) > 6:
            detail = f"The scale register holds {decimals}, which is no scale. Is `profile` right for this device?"
            return Sample.missing(Fault.DEVICE_FAULT, detail, register.unit)
        sample = Sample(register.scaled(raw, decimals), register.unit)
        if raised:
            detail = f"The device reports: {', '.join(raised)}. If it lasts, see the device's manual."
            is_open = all(status.open_input for status in raised.values())
            return sample._replace(fault=Fault.OPEN_INPUT if is_open else Fault.DEVICE_FAULT, detail=detail)
        return sample

    def _clear_latched_faults(self, replies: _Replies, timeout: float) -> None:
        for status in self._statuses:
            with suppress(DeviceError):  # the readings stand; the next poll tries again
                if not self._faults(status, replies):
                    continue
                if status.clear_by_reading:
                    first, last = status.clear_by_reading
                    self._client.read(2, first, last - first + 1, timeout)
                if status.clear_by_coil is not None and time.monotonic() > self._cleared_at + _CLEAR_AT_MOST_EVERY:
                    self._cleared_at = time.monotonic()
                    self._client.set_coil(status.clear_by_coil, timeout)
