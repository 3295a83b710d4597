"""Keysight 34970A and 34972A. The driver sets the instrument up itself, and again whenever that is lost."""

import dataclasses
import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from drivers.common import schema
from drivers.common.base import TIMEOUT, DeviceError, Fault, Sample
from drivers.common.links import Line, show
from drivers.common.ports import Port, PortDriver, PortSettings, port_parser

# The types that the instrument itself converts to °C. It measures any other as a voltage.
_BUILT_IN_THERMOCOUPLES = ("B", "E", "J", "K", "N", "R", "S", "T")
_UNITS = {"voltage": "V", "current": "A", "resistance": "ohm"}
_CHANNELS_PER_SLOT = 64
_OVERLOAD = 9e37  # the instrument reads ±9.9E+37

_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[Ee][+-]?\d{1,2})?"
_READING = r"[+-]?\d\.\d+[Ee][+-]\d\d"  # as the instrument writes it; with its point or a last digit lost, it is none
_READINGS = rf"{_NUMBER}.*|.*,{_READING}.*"
_ERROR = r'[+-]?\d+, ?".*"'
_NO_ERROR = r"[+-]?0+,"
_IDENTITY = r"[A-Za-z][^,]*,[^,]*,[^,]*,.*"
_PADDING = "\r\x11\x13 "  # around a reply, with XON and XOFF


def _channel(value: object) -> int:
    """Accept a channel's number, whose hundreds are its slot."""
    number = schema.integer(101, 399)(value)
    if not 1 <= number % 100 <= _CHANNELS_PER_SLOT:
        raise schema.SettingsError(f"must be a slot and a channel, such as 101; found {number}.")
    return number


@dataclass(frozen=True, kw_only=True)
class ScpiInput:
    """Says what the instrument is to measure on one of its channels."""

    channel: Annotated[int, _channel]
    thermocouple: Annotated[str | None, schema.choice(_BUILT_IN_THERMOCOUPLES)] = None
    measure: Annotated[str | None, schema.choice(_UNITS)] = None
    range: Annotated[float | None, schema.positive] = None  # V, A or Ω
    wires: Annotated[int | None, schema.choice((2, 4))] = None  # of a resistance

    def __post_init__(self) -> None:
        if self.thermocouple and (self.measure or self.range):
            raise schema.SettingsError("goes without `measure` and `range`.", "thermocouple")
        if self.wires and self.measure != "resistance":
            raise schema.SettingsError('needs `measure = "resistance"`.', "wires")

    @property
    def unit(self) -> str:
        if self.thermocouple:
            return "°C"
        return _UNITS[self.measure or "voltage"]

    @property
    def commands(self) -> list[str]:
        """The commands that set the channel up. CONF comes first, since it resets the channel's other settings."""
        channel = f"(@{self.channel})"
        if self.thermocouple:
            return [
                f"CONF:TEMP TC,{self.thermocouple},{channel}",
                f"SENS:TEMP:TRAN:TC:RJUN:TYPE INT,{channel}",
                f"SENS:TEMP:TRAN:TC:CHEC ON,{channel}",
            ]
        function = "CURR:DC" if self.measure == "current" else "VOLT:DC"
        if self.measure == "resistance":
            function = "FRES" if self.wires == 4 else "RES"
        limit = f"{self.range:g}" if self.range else "AUTO"
        return [f"CONF:{function} {limit},{channel}"]


@dataclass(frozen=True, kw_only=True)
class ScpiSettings(PortSettings):
    """Holds the keys of a `scpi` device. An input is a channel's number, or a table for a `ScpiInput`."""

    port: Annotated[Port, port_parser("tcp", default_number=5025)]
    timeout: Annotated[float, TIMEOUT] = 5.0
    xonxoff: bool = True

    shares_port = False

    @property
    def line(self) -> Line:
        return self.over(Line(baudrate=57600, xonxoff=self.xonxoff))

    def parse_input(self, value: object) -> Hashable:
        if isinstance(value, dict):
            return schema.read(ScpiInput, value)
        return ScpiInput(channel=_channel(value))

    def as_thermocouple(self, source: ScpiInput, kind: str) -> ScpiInput:
        is_bare = source == ScpiInput(channel=source.channel)
        if is_bare and kind in _BUILT_IN_THERMOCOUPLES:
            return dataclasses.replace(source, thermocouple=kind)
        return source

    def as_resistance(self, source: ScpiInput) -> ScpiInput:
        if source.measure or source.thermocouple:
            return source
        return dataclasses.replace(source, measure="resistance")

    def unit_of(self, source: ScpiInput) -> str:
        return source.unit


class _Readings(NamedTuple):
    by_channel: dict[int, float]  # NaN for a field that is no reading
    names_channels: bool  # each value was followed by its channel's number


def _readings_in(reply: str, channels: list[int]) -> _Readings | None:
    """Parse the reply to READ?. Returns None if it does not hold one reading for each of the channels."""
    fields = [field.strip() for field in reply.split(",")]
    labels = [float(field) if re.fullmatch(_NUMBER, field) else None for field in fields[1::2]]
    names_channels = len(fields) == 2 * len(channels) and labels == channels
    if names_channels:
        fields = fields[::2]
    elif len(fields) != len(channels) or any(re.fullmatch(r"[+-]?\d+", field) for field in fields):
        return None  # a whole number is that of a channel or an error
    numbers = [float(field) if re.fullmatch(_READING, field) else math.nan for field in fields]
    if all(map(math.isnan, numbers)):
        return None
    return _Readings(dict(zip(channels, numbers, strict=True)), names_channels)


class ScpiDriver(PortDriver):
    """Polls a Keysight 34970A or 34972A, with one scan of all its channels."""

    Settings = ScpiSettings

    def __init__(self, settings: ScpiSettings, inputs: Sequence[ScpiInput]) -> None:
        super().__init__(settings, inputs)
        self._scan_list: list[int] = []  # rising; empty while the instrument needs setting up
        self._refusals: dict[ScpiInput, str] = {}  # why an input is not in the scan list
        self._names_channels = False

    def poll(self, timeout: float) -> list[Sample]:
        scan_list = self._scan_list
        self._scan_list = []  # after any failure, set it up again
        values = self._read(scan_list, timeout) if scan_list else None
        if values is None:
            scan_list = self._set_up(timeout)
            values = self._read(scan_list, timeout) if scan_list else {}
        if values is None:
            raise DeviceError(Fault.BAD_REPLY, "The readings do not match the scan list. Is another program connected?")
        self._scan_list = scan_list
        return [self._sample(source, values) for source in self.inputs]

    def _read(self, scan_list: list[int], timeout: float) -> dict[int, float] | None:
        """Scan once. Returns the values by channel, or None if the instrument is no longer as it was set up."""
        readings = _readings_in(self._ask(["READ?"], _READINGS, timeout), scan_list)
        if not readings:
            return None
        # Channel numbers that stop coming show a restart, after which the reference junction may be wrong.
        if self._names_channels and not readings.names_channels:
            return None
        self._names_channels = readings.names_channels
        return readings.by_channel

    def _sample(self, source: ScpiInput, values: dict[int, float]) -> Sample:
        if source in self._refusals:
            return Sample.missing(Fault.REFUSED, self._refusals[source], source.unit)
        value = values[source.channel]
        if math.isnan(value):
            return Sample.missing(
                Fault.BAD_REPLY, "Its field of the reply is no reading. Check the cable.", source.unit
            )
        if abs(value) < _OVERLOAD:
            return Sample(value, source.unit)
        if source.thermocouple:
            return Sample.missing(Fault.OPEN_INPUT, "The thermocouple is open. Check its wires.", source.unit)
        if source.measure == "resistance":
            detail = "The sensor is open, or beyond the input's `range`. Check its wires."
            return Sample.missing(Fault.OPEN_INPUT, detail, source.unit)
        return Sample.missing(Fault.OVERLOAD, "The input is beyond its `range`, or open.", source.unit)

    def _set_up(self, timeout: float) -> list[int]:
        """Reset the instrument and set up each input. Returns the channels that it accepted."""
        maker, model, *_ = self._ask(["*IDN?"], _IDENTITY, timeout).split(",")
        self.identity = f"{maker} {model}"
        self._command(["*RST"], timeout)
        self._refusals = {}
        self._names_channels = False
        scan_list: list[int] = []
        for source in sorted(dict.fromkeys(self.inputs), key=lambda source: source.channel):
            if source.channel in scan_list:
                self._refusals[source] = f"Channel {source.channel} is already set up otherwise. Use it in one way."
            elif error := self._command(source.commands, timeout):
                self._refusals[source] = f"The instrument says {error}. Check that the slot holds a multiplexer."
            else:
                scan_list.append(source.channel)
        if scan_list:
            channels = ",".join(map(str, scan_list))
            if error := self._command([f"ROUT:SCAN (@{channels})"], timeout):
                raise DeviceError(Fault.REFUSED, f"The instrument refuses the scan list with {error}. See its manual.")
        self._command(["FORM:READ:CHAN ON"], timeout)
        return scan_list

    def _command(self, commands: list[str], timeout: float) -> str:
        """Send commands that have no reply. Returns the first error that they cause, or "" if there is none."""
        error = self._ask(["*CLS", *commands, "SYST:ERR?"], _ERROR, timeout)
        return "" if re.match(_NO_ERROR, error) else show(error.encode())

    def _ask(self, commands: list[str], pattern: str, timeout: float) -> str:
        """Send commands, and return the first whole line that fits `pattern`."""

        def take(heard: bytes) -> str | None:
            *whole_lines, _ = heard.decode("latin-1").split("\n")
            for line in whole_lines:
                reply = line.strip(_PADDING)
                if re.fullmatch(pattern, reply):
                    return reply
            return None

        return self.exchange("".join(f"{command}\n" for command in commands).encode(), take, timeout)
