"""A Modbus server. It shares no framing with the driver, so that each checks the other."""

import math
import struct
from collections.abc import Callable, Mapping

from drivers.modbus.registers import FORMATS, Register
from drivers.simulators.servers import Instrument

Signal = Callable[[], float]

_LIMITS = {
    "int16": (-0x7FFF, 0x7FFF),
    "uint16": (0, 0xFFFF),
    "int32": (-0x7FFFFFFF, 0x7FFFFFFF),
    "uint32": (0, 0xFFFFFFFF),
}


def crc(data: bytes | bytearray) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def encode(register: Register, value: float, decimals: int = 0) -> list[int]:
    """The words for `value`. NaN becomes the register's code for no value."""
    raw = (value - register.offset) * 10.0**decimals / register.scale
    if register.type != "float32":
        low, high = _LIMITS[register.type]
        no_value = register.missing[0] if register.missing else low - 1 if low else high
        raw = round(no_value if math.isnan(raw) else min(max(raw, low), high))
    data = struct.pack(FORMATS[register.type], raw)
    order = register.order if len(data) == 4 else "AB" if "AB" in register.order else "BA"
    wire = bytes(data["ABCD".index(letter)] for letter in order)
    return [int.from_bytes(wire[index : index + 2]) for index in range(0, len(wire), 2)]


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
        self.most_registers = 125  # it is silent on more, where that is fewer
        self.requests = 0
        self._tcp = tcp

    def answer(self, heard: bytearray) -> bytes:
        replies = b""
        while len(heard) >= (12 if self._tcp else 8):
            if self._tcp:
                size = 6 + int.from_bytes(heard[4:6])
                head = bytes(heard[:4])
                unit = heard[6]
                request = bytes(heard[7:12])
                del heard[:size]
                if unit == self.address:
                    body = bytes((unit,)) + self._serve(request)
                    replies += head + len(body).to_bytes(2) + body
            elif heard[0] == self.address and crc(heard[:6]) == heard[6:8]:
                body = bytes((self.address,)) + self._serve(bytes(heard[1:6]))
                replies += b"" if heard[1] in (3, 4) and self.most_registers < heard[5] <= 125 else body + crc(body)
                del heard[:8]
            else:
                del heard[0]
        return replies

    def _serve(self, request: bytes) -> bytes:
        self.requests += 1
        function, start, count = struct.unpack(">BHH", request)
        if function in (3, 4) and not 1 <= count <= 125:
            return bytes((function | 0x80, 3))
        try:
            if function in (3, 4):
                words = self._registers(function)
                data = b"".join(words[address].to_bytes(2) for address in range(start, start + count))
            elif function in (1, 2):
                bits = self.read_bits(start, count)
                data = sum(bit << index for index, bit in enumerate(bits)).to_bytes((count + 7) // 8, "little")
            elif function == 5:
                self.write_coil(start, count == 0xFF00)
                return request
            else:
                return bytes((function | 0x80, 1))
        except KeyError:
            return bytes((function | 0x80, 2))
        return bytes((function, len(data))) + data

    def _registers(self, function: int) -> dict[int, int]:
        words = dict(self.words)
        # Where the two functions would collide, each serves its own.
        for register in sorted(self.signals, key=lambda register: register.function == function):
            decimals = 0
            if register.decimals_register is not None:
                decimals = int.from_bytes(words[register.decimals_register].to_bytes(2), signed=True)
            words.update(enumerate(encode(register, self.signals[register](), decimals), register.register))
        return words

    def read_bits(self, start: int, count: int) -> list[bool]:
        return [self.bits[address] for address in range(start, start + count)]

    def write_coil(self, address: int, value: bool) -> None:
        raise KeyError(address)


class SmpPyranometer(ModbusDevice):
    """A Kipp & Zonen SMP10, with status bits that latch as the real one's do."""

    STATUS, DECIMALS = 3, 4

    def __init__(self, address: int = 1, signals: Mapping[Register, Signal] | None = None, tcp: bool = False):
        idle = {0: 617, 1: 102, 2: 1, self.STATUS: 0b1000, self.DECIMALS: 1, 8: 253, 9: 121, 45: address}
        super().__init__(address, signals, dict.fromkeys(range(46), 0) | idle, tcp)

    def read_bits(self, start: int, count: int) -> list[bool]:
        if start < 2 or start + count > 5:
            raise KeyError(start)
        status = self.words[self.STATUS]
        self.words[self.STATUS] &= ~((1 << count) - 1 << start - 2)
        return [bool(status >> address - 2 & 1) for address in range(start, start + count)]

    def write_coil(self, address: int, value: bool) -> None:
        if address != 10:
            raise KeyError(address)
        if value:
            self.words[self.STATUS] &= 0b111
