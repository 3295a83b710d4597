"""Keysight 34970A and 34972A. The driver sets the instrument up itself, and again whenever that is lost."""

import dataclasses
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.links import Line, show
from drivers.common.ports import Port, PortDriver, PortSettings, port_parser

_OVERLOAD = 9e37
_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[Ee][+-]?\d{1,2})?"
_ERROR = r'[+-]?\d+, ?".*"'
_IDENTITY = r"[A-Za-z][^,]*,[^,]*,[^,]*,.*"


def _channel(value: object) -> int:
    if not 1 <= (number := schema.integer(101, 399)(value)) % 100 <= 64:
        raise schema.SettingsError(f"must be a slot and a channel, such as 101; found {number}.")
    return number


@dataclass(frozen=True, kw_only=True)
class ScpiInput:
    channel: Annotated[int, _channel]
    thermocouple: Annotated[str | None, schema.choice("BEJKNRST")] = None
    measure: Annotated[str | None, schema.choice(("voltage", "current"))] = None
    range: Annotated[float | None, schema.positive] = None  # V or A

    def __post_init__(self) -> None:
        if self.thermocouple and (self.measure or self.range):
            raise schema.SettingsError("goes without `measure` and `range`.", "thermocouple")

    @property
    def unit(self) -> str:
        return "°C" if self.thermocouple else "A" if self.measure == "current" else "V"

    @property
    def commands(self) -> list[str]:
        """CONF first, since it resets the channel's other settings."""
        at = f"(@{self.channel})"
        if self.thermocouple:
            sense = "SENS:TEMP:TRAN:TC"
            return [f"CONF:TEMP TC,{self.thermocouple},{at}", f"{sense}:RJUN:TYPE INT,{at}", f"{sense}:CHEC ON,{at}"]
        limit = f"{self.range:g}" if self.range else "AUTO"
        return [f"CONF:{'CURR' if self.measure == 'current' else 'VOLT'}:DC {limit},{at}"]


@dataclass(frozen=True, kw_only=True)
class ScpiSettings(PortSettings):
    port: Annotated[Port, port_parser("tcp", default_number=5025)]
    timeout: Annotated[float, schema.duration(0.01, 60)] = 5.0
    xonxoff: bool = True

    shares_port = False

    @property
    def line(self) -> Line:
        return self.over(Line(57600, xonxoff=self.xonxoff))

    def parse_input(self, value: object) -> Hashable:
        return schema.read(ScpiInput, value) if isinstance(value, dict) else ScpiInput(channel=_channel(value))

    def as_thermocouple(self, source: ScpiInput, kind: str) -> ScpiInput:
        is_bare = source == ScpiInput(channel=source.channel)
        return dataclasses.replace(source, thermocouple=kind) if is_bare else source

    def unit_of(self, source: ScpiInput) -> str:
        return source.unit


def readings_in(reply: str, channels: Sequence[int]) -> tuple[list[float], bool] | None:
    """The values by rising channel, and whether each named its channel. None if they are not these channels'."""
    fields = [field.strip() for field in reply.split(",")]
    if not all(re.fullmatch(_NUMBER, field) for field in fields):
        return None
    values = list(map(float, fields))
    if len(values) == 2 * len(channels) and values[1::2] == list(channels):
        return values[::2], True
    whole = len(values) == len(channels) and all("E" in field.upper() for field in fields)
    return (values, False) if whole else None


class ScpiDriver(PortDriver):
    Settings = ScpiSettings

    def __init__(self, settings: ScpiSettings, inputs: Sequence[ScpiInput]) -> None:
        super().__init__(settings, inputs)
        self._scan: dict[int, ScpiInput] | None = None
        self._refused: dict[ScpiInput, str] = {}
        self._names_channels = False

    def poll(self, timeout: float) -> list[Sample]:
        scan, self._scan = self._scan, None  # after any failure, set it up again
        values = self._read(scan, timeout) if scan else None
        if values is None:
            scan = self._set_up(timeout)
            if (values := self._read(scan, timeout) if scan else {}) is None:
                raise DeviceError(
                    Fault.BAD_REPLY, "The readings do not match the scan list. Is another program connected?"
                )
        self._scan = scan
        return [self._sample(source, values) for source in self.inputs]

    def _read(self, scan: dict[int, ScpiInput], timeout: float) -> dict[int, float] | None:
        found = readings_in(self._ask(["READ?"], rf"{_NUMBER}.*", timeout), list(scan))
        # Channel numbers that stop coming show a restart, after which the reference junction may be wrong.
        if not found or (self._names_channels and not found[1]):
            return None
        self._names_channels = found[1]
        return dict(zip(scan, found[0], strict=True))

    def _sample(self, source: ScpiInput, values: dict[int, float]) -> Sample:
        if source in self._refused:
            return Sample.missing(Fault.REFUSED, self._refused[source], source.unit)
        if abs(value := values[source.channel]) < _OVERLOAD:
            return Sample(value, source.unit)
        if source.thermocouple:
            return Sample.missing(Fault.OPEN_INPUT, "The thermocouple is open. Check its wires.", source.unit)
        return Sample.missing(Fault.OVERLOAD, "The input is beyond its `range`, or open.", source.unit)

    def _set_up(self, timeout: float) -> dict[int, ScpiInput]:
        self.identity = " ".join(self._ask(["*IDN?"], _IDENTITY, timeout).split(",")[:2])
        self._order(["*RST"], timeout)
        scan: dict[int, ScpiInput] = {}
        self._refused, self._names_channels = {}, False
        for source in sorted(dict.fromkeys(self.inputs), key=lambda source: source.channel):
            if source.channel in scan:
                self._refused[source] = f"Channel {source.channel} is already set up otherwise. Use it in one way."
            elif error := self._order(source.commands, timeout):
                self._refused[source] = f"The instrument says {error}. Check that the slot holds a multiplexer."
            else:
                scan[source.channel] = source
        if scan and (error := self._order([f"ROUT:SCAN (@{','.join(map(str, scan))})"], timeout)):
            raise DeviceError(Fault.REFUSED, f"The instrument refuses the scan list with {error}. See its manual.")
        self._order(["FORM:READ:CHAN ON"], timeout)
        return scan

    def _order(self, commands: list[str], timeout: float) -> str:
        """The first error that the commands cause, if any."""
        error = self._ask(["*CLS", *commands, "SYST:ERR?"], _ERROR, timeout)
        return "" if re.match(r"[+-]?0+,", error) else show(error.encode())

    def _ask(self, commands: list[str], form: str, timeout: float) -> str:
        def take(heard: bytes) -> str | None:
            lines = (line.strip("\r\x11\x13 ") for line in heard.decode("latin-1").split("\n")[:-1])
            return next((line for line in lines if re.fullmatch(form, line)), None)

        return self.exchange("".join(f"{command}\n" for command in commands).encode(), take, timeout)
