"""An ADAM-4000 or ICP DAS I-7000 analog input module."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from drivers.dcon.values import ADAM_RANGES, CURRENT_LOOP, ICP_DAS_RANGES, OHMS, Format, Range
from drivers.simulators.servers import Instrument, Signal

_ONE_RANGE_MODELS = ("4017", "4018", "7018")
_DEFAULT_RANGE_CODE = 0x02
_BAUDRATE_CODE = 0x06  # 9600
_CHECKSUM_FLAG = 0x40
_HEADROOM = 1.1  # an ADAM reads a voltage up to so many times its range


class DconInput(NamedTuple):
    """Connects a signal to an input. It is in the unit of the input's range, and NaN is an open wire."""

    range_code: int
    signal: Signal


class DconModule(Instrument):
    """Answers as the `model` does, whose name is what `$AAM` returns.

    `inputs` are by number. 4017, 4018 and 7018 have one range for all inputs; x017 has no cold junction.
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
        used = {index: DconInput(*entry) for index, entry in inputs.items()}
        range_codes = [entry.range_code for entry in used.values()]
        unused = DconInput(range_codes[0] if range_codes else _DEFAULT_RANGE_CODE, lambda: 0.0)
        count = 8 if max(inputs, default=0) < 8 else 16
        self.inputs = [used.get(index, unused) for index in range(count)]
        self.address = address
        self.model = model
        self.cold_junction = cold_junction
        self.checksum = checksum
        self.form = form
        self._is_adam = model.startswith("4")

    def answer(self, heard: bytearray) -> bytes:
        *lines, rest = heard.split(b"\r")
        heard[:] = rest
        replies = ""
        for line in lines:
            reply = self._reply(self._command_in(line.decode("latin-1")))
            if reply:
                replies += reply + (_checksum(reply) if self.checksum else "") + "\r"
        return replies.encode()

    def _command_in(self, line: str) -> str:
        """Return the command without address and checksum, or "" if the line is none for this module.

        Everything since the last CR counts, so another protocol's bytes spoil the command that follows them.
        """
        match = re.fullmatch(r"[$#][0-9A-Z]+", line)
        if not match:
            return ""
        command = match[0]
        if self.checksum:
            if command[-2:] != _checksum(command[:-2]):
                return ""
            command = command[:-2]
        if command[1:3] != f"{self.address:02X}":
            return ""
        return command[0] + command[3:]

    def _reply(self, command: str) -> str | None:
        accepted = f"!{self.address:02X}"
        has_channel_ranges = self.model not in _ONE_RANGE_MODELS
        if command == "#":
            return ">" + "".join(map(self._field, self.inputs))
        if command == "$2":
            flags = self.form | (_CHECKSUM_FLAG if self.checksum else 0)
            return f"{accepted}{self.inputs[0].range_code:02X}{_BAUDRATE_CODE:02X}{flags:02X}"
        if command == "$M":
            return accepted + self.model
        if command == "$F":
            return accepted + "A1.0"
        if command == "$3" and "017" not in self.model:
            return f">{self.cold_junction():+07.1f}"
        if command == "$B" and has_channel_ranges:
            mask = sum(1 << index for index, entry in enumerate(self.inputs) if math.isnan(entry.signal()))
            return f"{accepted}{mask:0{len(self.inputs) // 4}X}"
        asks_value = re.fullmatch("#[0-9A-F]", command)
        asks_range = has_channel_ranges and re.fullmatch(r"\$8C[0-9A-F]", command)
        if not asks_value and not asks_range:
            return None
        index = int(command[-1], 16)
        if index >= len(self.inputs):
            return f"?{self.address:02X}"
        if asks_value:
            return f">{self._field(self.inputs[index])}"
        return f"{accepted}C{index:X}R{self.inputs[index].range_code:02X}"

    def _field(self, entry: DconInput) -> str:
        ranges = ADAM_RANGES if self._is_adam else ICP_DAS_RANGES
        span = OHMS if self.form == Format.OHMS else ranges[entry.range_code]
        value = entry.signal()
        reads_beyond_range = self._is_adam and not span.thermocouple
        if math.isnan(value) or not (reads_beyond_range or span.low <= value <= span.high):
            return self._fault_code(span, is_under=value < span.low)
        if self.form == Format.OHMS:
            return f"{value:+07.{2 if value < 1000 else 1}f}"
        if self.form == Format.ENGINEERING:
            decimals = 5 - len(str(int(span.high)))  # there are five digits in all
            return f"{_clipped(value, _HEADROOM * span.high):+07.{decimals}f}"
        if span == CURRENT_LOOP:
            share = _clipped((value - span.low) / (span.high - span.low), 1)
            full_scale = 0xFFFF
        else:
            share = _clipped(value / span.high, 1)
            full_scale = 0x7FFF if share > 0 else 0x8000
        if self.form == Format.PERCENT:
            return f"{100 * share:+07.2f}"
        return f"{round(share * full_scale) & 0xFFFF:04X}"

    def _fault_code(self, span: Range, is_under: bool) -> str:
        is_adam_thermocouple = self._is_adam and span.thermocouple
        if self.form == Format.HEX and is_adam_thermocouple:
            return "0000" if is_under else "FFFF"
        if self.form == Format.HEX:
            return "8000" if is_under else "7FFF"
        if is_adam_thermocouple:
            return "-0000" if is_under else "+9999"
        if self._is_adam:
            return "+888888"
        return "-9999.9" if is_under else "+9999.9"


def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def _checksum(frame: str) -> str:
    return f"{sum(frame.encode()) & 0xFF:02X}"
