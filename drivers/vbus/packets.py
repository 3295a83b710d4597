"""Finds the packets of live values in the bytes of a VBus, by RESOL's "VBus Protocol Specification"."""

import re
import struct
from typing import NamedTuple

SYNC = b"\xaa"  # begins each message, and is the only byte whose top bit is set
HEADER = struct.Struct("<HHBHB")  # destination, source, version, command, number of frames; a checksum follows
DISPLAY = 0x0010  # the destination of live values
VERSION = 0x10
LIVE_VALUES = 0x0100  # the command
DATA_PER_FRAME = 4  # bytes; their top bits and a checksum follow
MOST_DATA = 127 * DATA_PER_FRAME

_HEADER_SIZE = HEADER.size + 1
_FRAME_SIZE = DATA_PER_FRAME + 2
_MESSAGE = re.compile(SYNC + rb"([\x00-\x7f]*)")
_LONGEST_MESSAGE = len(SYNC) + _HEADER_SIZE + 127 * _FRAME_SIZE


class Packet(NamedTuple):
    """Holds the live values of one source, which is a controller or a part of one."""

    source: int
    data: bytes


def checksum(data: bytes) -> int:
    return 0x7F - (sum(data) & 0x7F)


class PacketReader:
    """Gives each sound packet once, however its bytes are cut up. It skips damaged ones and other messages."""

    def __init__(self) -> None:
        self._unfinished = b""

    def take(self, heard: bytes) -> list[Packet]:
        stream = self._unfinished + heard
        self._unfinished = b""
        packets = []
        for message in _MESSAGE.finditer(stream):
            if packet := _packet(message[1]):
                packets.append(packet)
            elif message.end() == len(stream) and len(message[0]) < _LONGEST_MESSAGE:
                self._unfinished = message[0]
        return packets


def _packet(message: bytes) -> Packet | None:
    if not _is_sound(message[:_HEADER_SIZE], _HEADER_SIZE):
        return None
    destination, source, version, command, frames = HEADER.unpack_from(message)
    if (destination, version, command) != (DISPLAY, VERSION, LIVE_VALUES) or not frames:
        return None
    data = bytearray()
    for start in range(_HEADER_SIZE, _HEADER_SIZE + frames * _FRAME_SIZE, _FRAME_SIZE):
        frame = message[start : start + _FRAME_SIZE]
        if not _is_sound(frame, _FRAME_SIZE):
            return None
        *low_parts, top_bits, _ = frame
        data.extend(low | (top_bits >> place & 1) << 7 for place, low in enumerate(low_parts))
    return Packet(source, bytes(data))


def _is_sound(part: bytes, size: int) -> bool:
    return len(part) == size and checksum(part[:-1]) == part[-1]
