"""An ADAM-4000 or ICP DAS I-7000 analog input module."""

import math
import re
from collections.abc import Callable, Mapping

from drivers.dcon.values import ADAM_RANGES, ICP_DAS_RANGES, Format, Range
from drivers.simulators.servers import Instrument

Signal = Callable[[], float]


class DconModule(Instrument):
    """`inputs` maps an input to its range code and its signal in that range's unit. NaN is an open wire.

    `model` is what `$AAM` returns. 4017, 4018 and 7018 have one range for all inputs; x017 has no cold junction.
    """

    def __init__(
        self,
        inputs: Mapping[int, tuple[int, Signal]],
        address: int = 1,
        model: str = "4019P",
        cold_junction: Signal = lambda: 25.0,
        checksum: bool = False,
        form: Format = Format.ENGINEERING,
    ) -> None:
        unused = (next(iter(inputs.values()), (0x02,))[0], lambda: 0.0)
        self.inputs = [inputs.get(index, unused) for index in range(8 if max(inputs, default=0) < 8 else 16)]
        self.address = address
        self.model = model
        self.cold_junction = cold_junction
        self.checksum = checksum
        self.form = form
        self._adam = model.startswith("4")

    def answer(self, heard: bytearray) -> bytes:
        *lines, rest = heard.split(b"\r")
        heard[:] = rest
        replies = ""
        for line in lines:
            match = re.search(r"[$#][0-9A-Z]+$", line.decode("latin-1"))
            command = match[0] if match else ""
            if self.checksum:
                command = command[:-2] if command[-2:] == _sum(command[:-2]) else ""
            if command[1:3] == f"{self.address:02X}" and (reply := self._reply(command[0] + command[3:])):
                replies += reply + (_sum(reply) if self.checksum else "") + "\r"
        return replies.encode()

    def _reply(self, command: str) -> str | None:
        accepted = f"!{self.address:02X}"
        has_channel_ranges = self.model not in ("4017", "4018", "7018")
        if command == "#":
            return ">" + "".join(map(self._field, range(len(self.inputs))))
        if command == "$2":
            return f"{accepted}{self.inputs[0][0]:02X}06{self.form | self.checksum << 6:02X}"
        if command in ("$M", "$F"):
            return accepted + (self.model if command == "$M" else "A1.0")
        if command == "$3" and "017" not in self.model:
            return f">{self.cold_junction():+07.1f}"
        if command == "$B" and has_channel_ranges:
            mask = sum(math.isnan(signal()) << index for index, (_, signal) in enumerate(self.inputs))
            return f"{accepted}{mask:0{len(self.inputs) // 4}X}"
        match = re.fullmatch(r"(#|\$8C)([0-9A-F])", command)
        if not match or (match[1] != "#" and not has_channel_ranges):
            return None
        if (index := int(match[2], 16)) >= len(self.inputs):
            return f"?{self.address:02X}"
        return f">{self._field(index)}" if match[1] == "#" else f"{accepted}C{index:X}R{self.inputs[index][0]:02X}"

    def _field(self, index: int) -> str:
        code, signal = self.inputs[index]
        span = (ADAM_RANGES if self._adam else ICP_DAS_RANGES)[code]
        value = signal()
        if math.isnan(value) or (not span.low <= value <= span.high and (span.thermocouple or not self._adam)):
            return self._fault_code(span, under=value < span.low)
        if self.form == Format.ENGINEERING:
            decimals = 5 - len(str(int(span.high)))
            return f"{min(max(value, -1.1 * span.high), 1.1 * span.high):+07.{decimals}f}"
        share = min(max((value - 4) / 16 if span.low == 4 else value / span.high, -1), 1)
        if self.form == Format.PERCENT:
            return f"{100 * share:+07.2f}"
        return f"{round(share * (65535 if span.low == 4 else 32767 if share > 0 else 32768)) & 0xFFFF:04X}"

    def _fault_code(self, span: Range, under: bool) -> str:
        adam_thermocouple = self._adam and span.thermocouple
        if self.form == Format.HEX:
            return (("FFFF", "0000") if adam_thermocouple else ("7FFF", "8000"))[under]
        if adam_thermocouple:
            return ("+9999", "-0000")[under]
        return "+888888" if self._adam else ("+9999.9", "-9999.9")[under]


def _sum(frame: str) -> str:
    return f"{sum(frame.encode()) & 0xFF:02X}"
