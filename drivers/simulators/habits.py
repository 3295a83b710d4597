"""How real instruments and their wires take their time."""

import math
import random
from dataclasses import dataclass, replace

_BITS_PER_BYTE = 10  # with its start and stop bits


@dataclass(frozen=True, kw_only=True)
class Habits:
    """Says how awkward the instruments on one wire are."""

    reply_s: float = 0  # from a request to the start of its reply
    baudrate: float = math.inf
    chunk_s: float = 0  # for which an adapter collects bytes before it hands them over
    stall_share: float = 0  # of the requests, before which the instrument stands still for `stall_s`
    stall_s: float = 0
    queues: bool = True  # a request that finds it busy is answered later; otherwise it is lost
    deaf_s: float = 0  # after each reply
    boots: bool = False  # an instrument says its boot message when it gets power
    seed: int = 0


INSTANT = Habits()  # for a clock that runs faster than the real one
NETWORK = Habits(reply_s=0.01, stall_share=0.01, stall_s=0.1, boots=True)
SERIAL_SERVER = Habits(reply_s=0.02, baudrate=9600, chunk_s=0.016, stall_share=0.01, stall_s=0.1, boots=True)
# Deaf for nearly the shortest pause that Modbus asks for. A serial server makes that pause by itself.
SERIAL = replace(SERIAL_SERVER, deaf_s=0.0015)


class Timing:
    """Works out which requests one wire's instruments hear, and when their bytes arrive. Times are in seconds."""

    def __init__(self, habits: Habits) -> None:
        self.habits = habits
        self._random = random.Random(habits.seed)
        self._busy_until = -math.inf
        self._replied_at = -math.inf  # when the last reply ends, which may lie ahead

    def hears(self, now: float) -> bool:
        if now < self._replied_at:
            return self.habits.queues
        return now >= self._replied_at + self.habits.deaf_s

    def reply(self, now: float, request: bytes, data: bytes) -> list[tuple[float, bytes]]:
        """Return the chunks of a reply, each with its time. It waits for the replies before it."""
        start = max(now + self._on_wire_s(len(request)), self._busy_until) + self.habits.reply_s
        if self._random.random() < self.habits.stall_share:
            start += self.habits.stall_s
        chunks = self.speech(start, data)
        self._replied_at = self._busy_until
        return chunks

    def speech(self, now: float, data: bytes) -> list[tuple[float, bytes]]:
        """Return the chunks of what is said as soon as the wire is free, each with its time."""
        start = max(now, self._busy_until)
        chunk_s = self.habits.chunk_s
        first_chunk_s = self._random.uniform(0, chunk_s)  # the adapter's timer runs by itself
        chunks: dict[float, bytearray] = {}
        for count, byte in enumerate(data, start=1):
            delay = self._on_wire_s(count)
            if chunk_s:
                delay = first_chunk_s + math.ceil((delay - first_chunk_s) / chunk_s) * chunk_s
            chunks.setdefault(start + delay, bytearray()).append(byte)
        self._busy_until = max(chunks, default=start)
        return [(time, bytes(chunk)) for time, chunk in chunks.items()]

    def _on_wire_s(self, count: int) -> float:
        return count * _BITS_PER_BYTE / self.habits.baudrate
