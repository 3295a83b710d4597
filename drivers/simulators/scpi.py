"""A Keysight 34970A with a 20-channel multiplexer in slot 1, and the traps of the real one."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from drivers.simulators.servers import Instrument

TERMINALS = 24.0  # °C


@dataclass
class _Setting:
    function: str = "VOLT"
    range: float = math.inf
    internal_junction: bool = False
    checks_open: bool = False


class Keysight(Instrument):
    """Signals are in °C, V or A, as their channels are set up. NaN is an open wire."""

    def __init__(self, signals: Mapping[int, Callable[[], float]], slots: int = 1) -> None:
        self.signals, self._slots = signals, slots
        self._errors: list[str] = []
        self.reset()

    def reset(self) -> None:
        self._settings: dict[int, _Setting] = {}
        self._scan: list[int] = []
        self.power_cycle()

    def power_cycle(self) -> None:
        self._names_channels = False

    def answer(self, heard: bytearray) -> bytes:
        *lines, rest = heard.split(b"\n")
        heard[:] = rest
        replies = (self._obey(line.decode("latin-1").strip().upper()) for line in lines if line.strip())
        return "".join(f"{reply}\n" for reply in replies if reply).encode()

    def _obey(self, line: str) -> str | None:
        header, _, arguments = line.partition(" ")
        listed = re.search(r"\(@([\d,:]+)\)", arguments)
        spans = [part.split(":") for part in listed[1].split(",")] if listed else []
        channels = [n for span in spans for n in range(int(span[0]), int(span[-1]) + 1)]
        if any(not (1 <= n // 100 <= self._slots and 1 <= n % 100 <= 22) for n in channels):
            self._errors.append('+112,"Channel list: channel number out of range"')
        elif header == "*IDN?":
            return "HEWLETT-PACKARD,34970A,0,13-2-2"
        elif header == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '+0,"No error"'
        elif header == "READ?" and self._scan:
            return ",".join(f"{self._measure(n):+.8E}" + f",{n}" * self._names_channels for n in sorted(self._scan))
        else:
            self._set(header, arguments.split(",")[0], channels)
        return None

    def _set(self, header: str, first: str, channels: list[int]) -> None:
        if header == "*RST":
            self.reset()
        elif header == "*CLS":
            self._errors.clear()
        elif header in ("CONF:TEMP", "CONF:VOLT:DC", "CONF:CURR:DC"):
            limit = float(first) if first[:1].isdigit() else math.inf
            self._settings |= {n: _Setting(header.split(":")[1], limit) for n in channels}
            self._scan, self._names_channels = channels, False
        elif header in ("SENS:TEMP:TRAN:TC:RJUN:TYPE", "SENS:TEMP:TRAN:TC:CHEC"):
            for n in channels:
                field = "checks_open" if header.endswith("CHEC") else "internal_junction"
                setattr(self._settings.setdefault(n, _Setting()), field, first in ("INT", "ON"))
        elif header == "ROUT:SCAN":
            self._scan = channels
        elif header == "FORM:READ:CHAN":
            self._names_channels = first == "ON"
        else:
            self._errors = [*self._errors[:9], '-113,"Undefined header"']

    def _measure(self, channel: int) -> float:
        setting = self._settings.get(channel, _Setting())
        value = self.signals.get(channel, lambda: math.nan)()
        if setting.function != "TEMP":
            return value if abs(value) <= 1.2 * setting.range else 9.9e37
        if math.isnan(value):
            return 9.9e37 if setting.checks_open else TERMINALS  # unchecked, an open wire reads believably
        return value if setting.internal_junction else value - TERMINALS
