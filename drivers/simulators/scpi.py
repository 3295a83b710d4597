"""A Keysight 34970A with a 20-channel multiplexer in slot 1, and the traps of the real one."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from drivers.simulators.servers import Instrument, Signal

TERMINALS = 24.0  # °C

_CHANNELS_PER_SLOT = 22  # with the two for current
_OVERLOAD = 9.9e37
_HEADROOM = 1.2  # it reads up to so many times its range
_MOST_ERRORS = 10  # in its queue


@dataclass
class _Setting:
    function: str = "VOLT"
    range: float = math.inf
    internal_junction: bool = False
    checks_open: bool = False


class Keysight(Instrument):
    """Obeys the commands that the driver sends. Signals are by channel, in °C, V, A or Ω. NaN is an open wire."""

    def __init__(self, signals: Mapping[int, Signal], slots: int = 1) -> None:
        self.signals = signals
        self._slots = slots
        self._errors: list[str] = []
        self._settings: dict[int, _Setting] = {}
        self._scan_list: list[int] = []
        self._names_channels = False

    def reset(self) -> None:
        self._settings = {}
        self._scan_list = []
        self._names_channels = False

    def answer(self, heard: bytearray) -> bytes:
        *lines, rest = heard.split(b"\n")
        heard[:] = rest
        replies = (self._obey(line.decode("latin-1").strip().upper()) for line in lines if line.strip())
        return "".join(f"{reply}\n" for reply in replies if reply).encode()

    def _obey(self, line: str) -> str | None:
        header, _, arguments = line.partition(" ")
        channels = _channels_in(arguments)
        if not all(map(self._has_channel, channels)):
            self._errors.append('+112,"Channel list: channel number out of range"')
        elif header == "*IDN?":
            return "HEWLETT-PACKARD,34970A,0,13-2-2"
        elif header == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '+0,"No error"'
        elif header == "READ?" and self._scan_list:
            return ",".join(map(self._reading, sorted(self._scan_list)))
        else:
            first_argument, _, _ = arguments.partition(",")
            self._set(header, first_argument, channels)
        return None

    def _has_channel(self, channel: int) -> bool:
        slot, place = divmod(channel, 100)
        return 1 <= slot <= self._slots and 1 <= place <= _CHANNELS_PER_SLOT

    def _set(self, header: str, argument: str, channels: list[int]) -> None:
        if header == "*RST":
            self.reset()
        elif header == "*CLS":
            self._errors.clear()
        elif header in ("CONF:TEMP", "CONF:VOLT:DC", "CONF:CURR:DC", "CONF:RES", "CONF:FRES"):
            _, function, *_ = header.split(":")
            limit = float(argument) if argument[:1].isdigit() else math.inf
            self._settings |= {channel: _Setting(function, limit) for channel in channels}
            self._scan_list = channels
            self._names_channels = False
        elif header == "SENS:TEMP:TRAN:TC:RJUN:TYPE":
            for channel in channels:
                self._settings.setdefault(channel, _Setting()).internal_junction = argument == "INT"
        elif header == "SENS:TEMP:TRAN:TC:CHEC":
            for channel in channels:
                self._settings.setdefault(channel, _Setting()).checks_open = argument == "ON"
        elif header == "ROUT:SCAN":
            self._scan_list = channels
        elif header == "FORM:READ:CHAN":
            self._names_channels = argument == "ON"
        else:
            self._errors[_MOST_ERRORS - 1 :] = ['-113,"Undefined header"']

    def _reading(self, channel: int) -> str:
        value = f"{self._measure(channel):+.8E}"
        return f"{value},{channel}" if self._names_channels else value

    def _measure(self, channel: int) -> float:
        setting = self._settings.get(channel, _Setting())
        value = self.signals[channel]() if channel in self.signals else math.nan
        if setting.function != "TEMP":
            return value if abs(value) <= _HEADROOM * setting.range else _OVERLOAD
        if math.isnan(value):
            return _OVERLOAD if setting.checks_open else TERMINALS  # unchecked, an open wire reads believably
        return value if setting.internal_junction else value - TERMINALS


def _channels_in(arguments: str) -> list[int]:
    """Write out a channel list such as (@101:103,105)."""
    listed = re.search(r"\(@([\d,:]+)\)", arguments)
    if not listed:
        return []
    channels: list[int] = []
    for span in listed[1].split(","):
        first, _, last = span.partition(":")
        channels += range(int(first), int(last or first) + 1)
    return channels
