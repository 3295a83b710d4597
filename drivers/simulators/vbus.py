"""A RESOL controller that tells its values at each `tick`, on its own or behind a LAN adapter."""

import math
import struct
from collections.abc import Mapping

from drivers.simulators.servers import Instrument, Signal
from drivers.vbus import packets
from drivers.vbus.fields import LAYOUTS, OPEN_SENSOR, UNUSED_INPUT, Field, models
from drivers.vbus.lan import FACTORY_PASSWORD

_EXTENSION_MODULE = 0x6651
_SET_RELAYS = 0x0200  # a command
_DATAGRAM_VERSION = 0x20
_OFFER_BUS = 0x0500  # a command


def _checked(part: bytes) -> bytes:
    return part + bytes([packets.checksum(part)])


def packet(source: int, data: bytes, destination: int = packets.DISPLAY, command: int = packets.LIVE_VALUES) -> bytes:
    """Write a packet as it goes over the wire."""
    size = packets.DATA_PER_FRAME
    frames = [data[start : start + size].ljust(size, b"\0") for start in range(0, len(data), size)]
    wire = packets.SYNC + _checked(packets.HEADER.pack(destination, source, packets.VERSION, command, len(frames)))
    for frame in frames:
        top_bits = sum(byte >> 7 << place for place, byte in enumerate(frame))
        wire += _checked(bytes([*(byte & 0x7F for byte in frame), top_bits]))
    return wire


def _bytes_of(field: Field, value: float) -> bytes | None:
    """Write a value, or give None if the field has no way to say that it has none."""
    layout = LAYOUTS[field.type]
    if not math.isfinite(value):
        return layout.pack(OPEN_SENSOR) if field.type == "int16" else None
    count = round(value / field.scale)
    if field.type == "thousands":
        return layout.pack(count % 1000, count // 1000 % 1000, count // 1000**2 % 2**16)
    is_signed = field.type.startswith("int")
    limit = 2 ** (8 * layout.size - is_signed)
    return layout.pack(max(-limit if is_signed else 0, min(count, limit - 1)))


class Controller(Instrument):
    """Is the model that fits its `signals` best. Between its values it talks to others, as a real one does."""

    def __init__(self, signals: Mapping[str | Field, Signal]) -> None:
        self.signals = {key: signal for key, signal in signals.items() if isinstance(key, Field)}
        sources = {field.source for field in self.signals}
        self._unused: list[Field] = []
        if names := {key for key in signals if isinstance(key, str)}:
            model = max(models(), key=lambda one: (len(names & one.inputs.keys()), len(sources & one.sources)))
            self.signals |= {field: signals[name] for name, field in model.inputs.items() if name in names}
            sources = {field.source for field in self.signals}
            self._unused = [field for field in model.inputs.values() if field.source in sources]

    def answer(self, heard: bytearray) -> bytes:
        heard.clear()
        return b""

    def unasked(self) -> bytes:
        wire = b""
        for source in sorted({field.source for field in self.signals}):
            data = self._data(source)
            offer = struct.pack("<HHBH7x", 0, source, _DATAGRAM_VERSION, _OFFER_BUS)
            wire += packet(source, data)[1:14]  # the remains of a packet that was disturbed
            wire += packet(source, data)
            wire += packet(source, bytes(8), _EXTENSION_MODULE, _SET_RELAYS)
            wire += packets.SYNC + _checked(offer)
        return wire

    def _data(self, source: int) -> bytes:
        """Fill the packet of a source. It stays empty if a value is lacking that has no code for that."""
        fields = [field for field in (*self._unused, *self.signals) if field.source == source]
        data = bytearray(max(field.end for field in fields))
        for field in fields:
            if field in self.signals:
                value = _bytes_of(field, self.signals[field]())
                if value is None:
                    return b""
                data[field.byte : field.end] = value
            elif field.type == "int16":
                data[field.byte : field.end] = LAYOUTS["int16"].pack(UNUSED_INPUT)
        return bytes(data)


class LanAdapter(Instrument):
    """Passes on what a controller says, once the newest client has logged in."""

    def __init__(self, controller: Instrument, password: str = FACTORY_PASSWORD) -> None:
        self.controller = controller
        self.password = password
        self._is_trusted = False
        self._is_passing_on = False

    def greet(self) -> bytes:
        self._is_trusted = self._is_passing_on = False
        return b"+HELLO\r\n" if self.powered else b""

    def unasked(self) -> bytes:
        return self.controller.unasked() if self._is_passing_on else b""

    def answer(self, heard: bytearray) -> bytes:
        *lines, rest = bytes(heard).split(b"\r\n")
        heard[:] = rest
        return b"".join(map(self._obey, lines))

    def _obey(self, line: bytes) -> bytes:
        if line.startswith(b"PASS "):
            self._is_trusted = line == f"PASS {self.password}".encode()
            return b"+OK: Password accepted\r\n" if self._is_trusted else b"-ERROR: Password rejected\r\n"
        if line == b"DATA" and self._is_trusted:
            self._is_passing_on = True
            return b"+OK: Data incoming...\r\n" + self.unasked()
        return b"-ERROR: Command refused\r\n"
