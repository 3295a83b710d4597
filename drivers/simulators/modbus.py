"""A Modbus server. It shares no framing with the driver, so that each checks the other."""

import math
import struct
from collections.abc import Mapping

from drivers.modbus.registers import (
    FORMATS,
    MOST_REGISTERS,
    READ_COILS,
    READ_DISCRETE_INPUTS,
    REGISTER_FUNCTIONS,
    WRITE_COIL,
    Register,
)
from drivers.simulators.servers import Instrument, Signal

# Every request that is served here has a function code and two words.
_REQUEST = struct.Struct(">BHH")
_TCP_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes that follow it, unit
_RTU_FRAME_SIZE = 1 + _REQUEST.size + 2  # with the address and the CRC
_COIL_ON = 0xFF00

# Exception codes.
_ILLEGAL_FUNCTION = 1
_ILLEGAL_ADDRESS = 2
_ILLEGAL_VALUE = 3

_LIMITS = {
    "int16": (-0x7FFF, 0x7FFF),
    "uint16": (0, 0xFFFF),
    "int32": (-0x7FFFFFFF, 0x7FFFFFFF),
    "uint32": (0, 0xFFFFFFFF),
    "int64": (1 - 2**63, 2**63 - 1),
    "uint64": (0, 2**64 - 1),
}
_NO_VALUE = {
    "int16": -0x8000,
    "uint16": 0xFFFF,
    "int32": -0x80000000,
    "uint32": 0xFFFFFFFF,
    "int64": -(2**63),
    "uint64": 2**64 - 1,
}


def crc(data: bytes | bytearray) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


def encode(register: Register, value: float, decimals: int = 0) -> list[int]:
    """Return the words for `value`. NaN becomes the register's code for no value."""
    raw = (value - register.offset) * 10.0**decimals / register.scale
    if register.type in _LIMITS:
        raw = _whole(register, raw)
    data = struct.pack(FORMATS[register.type], raw)
    is_high_byte_first = "AB" in register.order
    pairs = (data[index : index + 2] for index in range(0, len(data), 2))
    words = [int.from_bytes(pair, "big" if is_high_byte_first else "little") for pair in pairs]
    return words if "A" in register.order[:2] else words[::-1]


def _whole(register: Register, raw: float) -> int:
    if math.isnan(raw):
        return round(register.missing[0]) if register.missing else _NO_VALUE[register.type]
    low, high = _LIMITS[register.type]
    return round(min(max(raw, low), high))


def _refusal(function: int, code: int) -> bytes:
    return bytes((function | 0x80, code))


class ModbusDevice(Instrument):
    """Serves `signals` in their registers, and `words` as they are. Other addresses are refused."""

    def __init__(
        self,
        address: int = 1,
        signals: Mapping[Register, Signal] | None = None,
        words: Mapping[int, int] | None = None,
        tcp: bool = False,
    ) -> None:
        self.address = address
        self.signals = dict(signals or {})
        self.words = dict(words or {})  # served by both read functions
        self.bits: dict[int, bool] = {}
        self.most_registers = MOST_REGISTERS  # over RTU it is silent on more, where that is fewer
        self.requests = 0
        self._tcp = tcp

    def answer(self, heard: bytearray) -> bytes:
        return self._answer_tcp(heard) if self._tcp else self._answer_rtu(heard)

    def _answer_tcp(self, heard: bytearray) -> bytes:
        replies = b""
        while len(heard) >= _TCP_HEADER.size + _REQUEST.size:
            transaction, protocol, length, unit = _TCP_HEADER.unpack_from(heard)
            request = _REQUEST.unpack_from(heard, _TCP_HEADER.size)
            del heard[: _TCP_HEADER.size - 1 + length]  # the length counts the unit, too
            if unit == self.address:
                body = self._serve(*request)
                replies += _TCP_HEADER.pack(transaction, protocol, 1 + len(body), unit) + body
        return replies

    def _answer_rtu(self, heard: bytearray) -> bytes:
        replies = b""
        while len(heard) >= _RTU_FRAME_SIZE:
            frame = heard[:_RTU_FRAME_SIZE]
            if frame[0] != self.address or crc(frame[:-2]) != frame[-2:]:
                del heard[0]
                continue
            del heard[:_RTU_FRAME_SIZE]
            function, start, count = _REQUEST.unpack(frame[1:-2])
            reply = bytes((self.address,)) + self._serve(function, start, count)
            is_too_many = function in REGISTER_FUNCTIONS and self.most_registers < count <= MOST_REGISTERS
            if not is_too_many:
                replies += reply + crc(reply)
        return replies

    def _serve(self, function: int, start: int, count: int) -> bytes:
        """Return the body of the reply. In a request to write a coil, `count` is the value."""
        self.requests += 1
        try:
            if function in REGISTER_FUNCTIONS:
                if not 1 <= count <= MOST_REGISTERS:
                    return _refusal(function, _ILLEGAL_VALUE)
                words = self._registers(function)
                data = b"".join(words[address].to_bytes(2) for address in range(start, start + count))
            elif function in (READ_COILS, READ_DISCRETE_INPUTS):
                packed = sum(1 << index for index, bit in enumerate(self.read_bits(start, count)) if bit)
                data = packed.to_bytes((count + 7) // 8, "little")
            elif function == WRITE_COIL:
                self.write_coil(start, count == _COIL_ON)
                return _REQUEST.pack(function, start, count)
            else:
                return _refusal(function, _ILLEGAL_FUNCTION)
        except KeyError:
            return _refusal(function, _ILLEGAL_ADDRESS)
        return bytes((function, len(data))) + data

    def _registers(self, function: int) -> dict[int, int]:
        words = dict(self.words)
        # This function's own registers come last, and so overwrite the other's where the two collide.
        for register in sorted(self.signals, key=lambda register: register.function == function):
            decimals = 0
            if register.decimals_register is not None:
                decimals = int.from_bytes(words[register.decimals_register].to_bytes(2), signed=True)
            value = self.signals[register]()
            words.update(enumerate(encode(register, value, decimals), start=register.register))
        return words

    def read_bits(self, start: int, count: int) -> list[bool]:
        return [self.bits[address] for address in range(start, start + count)]

    def write_coil(self, address: int, value: bool) -> None:
        raise KeyError(address)


class SmpPyranometer(ModbusDevice):
    """Plays a Kipp & Zonen SMP10, with status bits that latch as the real one's do."""

    STATUS = 3
    DECIMALS = 4
    _STATUS_INPUTS = range(2, 5)  # the discrete inputs that show the lowest status bits, and clear them when read
    _CLEAR_ERRORS_COIL = 10

    def __init__(self, address: int = 1, signals: Mapping[Register, Signal] | None = None, tcp: bool = False):
        at_power_up = {
            0: 617,  # the model
            1: 102,  # the version of the register map
            2: 1,  # normal mode
            self.STATUS: 0b1000,
            self.DECIMALS: 1,
            8: 253,  # 25.3 °C
            9: 121,  # 12.1 V
            45: address,
        }
        super().__init__(address, signals, dict.fromkeys(range(46), 0) | at_power_up, tcp)

    def read_bits(self, start: int, count: int) -> list[bool]:
        if start < self._STATUS_INPUTS.start or start + count > self._STATUS_INPUTS.stop:
            raise KeyError(start)
        bits = []
        for address in range(start, start + count):
            mask = 1 << self._STATUS_INPUTS.index(address)
            bits.append(bool(self.words[self.STATUS] & mask))
            self.words[self.STATUS] &= ~mask
        return bits

    def write_coil(self, address: int, value: bool) -> None:
        if address != self._CLEAR_ERRORS_COIL:
            raise KeyError(address)
        if value:
            self.words[self.STATUS] &= 0b111  # the lowest three are cleared only by reading
