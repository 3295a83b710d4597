"""Faults of the wire, for any simulated instrument."""

import random

from drivers.simulators.servers import BUFFER_SIZE, Instrument

WIRE_FAULTS = {
    "late": "a reply comes only with the next request",
    "echo": "the adapter repeats each request",
    "noise": "a stray byte comes before or within a reply, or one is lost",
    "silent": "the device does not answer",
}


class Faulty(Instrument):
    """Stands between an instrument and the wire, and is sound until `fault` is set to one of `WIRE_FAULTS`.

    `late` and `noise` strike the share `rate` of the replies.
    """

    def __init__(self, instrument: Instrument, fault: str | None = None, rate: float = 0.2, seed: int = 0) -> None:
        self.instrument = instrument
        self.fault = fault
        self.rate = rate
        self._random = random.Random(seed)
        self._late_reply = b""
        self._heard = bytearray()  # by the instrument

    def greet(self) -> bytes:
        return self.instrument.greet()

    def boot(self) -> bytes:
        return self.instrument.boot()

    def unasked(self) -> bytes:
        return self._spoiled(self.instrument.unasked()) if self.instrument.powered else b""

    def answer(self, heard: bytearray) -> bytes:
        sent = bytes(heard) if self.fault == "echo" else b""
        sent += self._late_reply
        self._late_reply = b""
        self._heard = self._heard[-BUFFER_SIZE:] + heard
        heard.clear()
        if self.instrument.powered:
            sent += self._spoiled(self.instrument.answer(self._heard))
        return sent

    def _spoiled(self, reply: bytes) -> bytes:
        if not reply or self.fault == "silent":
            return b""
        if self.fault == "late" and self._strikes():
            self._late_reply = reply
            return b""
        if self.fault == "noise" and self._strikes():
            place = self._random.choice([0, self._random.randrange(len(reply))])
            rest = reply[place:]
            return reply[:place] + self._random.choice([b"\x00" + rest, b"\xff" + rest, rest[1:]])
        return reply

    def _strikes(self) -> bool:
        return self._random.random() < self.rate
