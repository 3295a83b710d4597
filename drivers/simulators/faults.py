"""Faults of the wire, for any simulated instrument."""

import random

from drivers.simulators.servers import Instrument

WIRE_FAULTS = {
    "late": "a reply comes only with the next request",
    "echo": "the adapter repeats each request",
    "noise": "a stray byte comes before or within a reply, or one is lost",
    "silent": "the device does not answer",
}


class Faulty(Instrument):
    """Sound until `fault` is set. `late` and `noise` strike the share `rate` of the replies."""

    def __init__(self, instrument: Instrument, fault: str | None = None, rate: float = 0.2, seed: int = 0) -> None:
        self.instrument, self.fault, self.rate = instrument, fault, rate
        self._random = random.Random(seed)
        self._held = b""
        self._heard = bytearray()

    def unasked(self) -> bytes:
        return self._spoiled(self.instrument.unasked()) if self.instrument.powered else b""

    def answer(self, heard: bytearray) -> bytes:
        request, late, self._held = bytes(heard), self._held, b""
        self._heard = self._heard[-4096:] + heard
        heard.clear()
        reply = self._spoiled(self.instrument.answer(self._heard)) if self.instrument.powered else b""
        return request * (self.fault == "echo") + late + reply

    def _spoiled(self, reply: bytes) -> bytes:
        if self.fault == "silent":
            return b""
        if not reply or self.fault not in ("late", "noise") or self._random.random() >= self.rate:
            return reply
        if self.fault == "late":
            self._held = reply
            return b""
        place = self._random.choice([0, self._random.randrange(len(reply))])
        return reply[:place] + self._random.choice(
            [b"\x00" + reply[place:], b"\xff" + reply[place:], reply[place + 1 :]]
        )
