"""The `port` key, and the base of drivers that talk through one."""

import os
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar
from urllib.parse import urlsplit

from drivers.common import schema
from drivers.common.base import DeviceSettings, Driver
from drivers.common.links import Line, Link, SerialLink, TcpLink, TimedOutError
from drivers.common.pacing import Pacer
from drivers.common.serial_ports import windows_name

T = TypeVar("T")

LOWEST_BAUDRATE = 50
HIGHEST_BAUDRATE = 4_000_000
PARITIES = ("N", "E", "O")

_LONGEST_PAUSE_S = 10
_SHORTEST_WINDOW_S = 0.05
_REPLY_MARGIN = 1.5  # times the slowest reply so far


class Port(NamedTuple):
    """Says where a device is reached: on a serial port, or at a host's TCP port."""

    scheme: str  # "serial", "tcp" or "rtu"
    name: str  # a path, or a host
    number: int = 0

    @property
    def is_serial(self) -> bool:
        return self.scheme == "serial"

    def link(self) -> Link:
        """Make a link to this port. It opens on first use."""
        if self.is_serial:
            return SerialLink(self.name)
        return TcpLink(self.name, self.number)


def port_parser(*schemes: str, default_number: int | None = None) -> schema.Parser[Port]:
    """Make a parser for a serial port, or a URL with one of `schemes`. `default_number` holds for tcp:// only."""

    def parse(value: object) -> Port:
        name = schema.text(value).strip()
        if com_port := windows_name(name):
            return Port("serial", com_port)
        if "://" not in name:
            return Port("serial", str(schema.path(name)))
        with suppress(ValueError):
            url = urlsplit(name)
            number = url.port
            if not number and url.scheme == "tcp":
                number = default_number
            if url.scheme in schemes and url.hostname and number:
                return Port(url.scheme, url.hostname, number)
        forms = " or ".join(f'"{scheme}://host:port"' for scheme in schemes)
        raise schema.SettingsError(f'{schema.quoted(name)} is no port. Write "/dev/ttyUSB0", "COM3", {forms}.')

    return parse


@dataclass(frozen=True, kw_only=True)
class LineSettings:
    """Holds the serial settings that a device's table or a profile states. Those that it leaves out are None."""

    baudrate: Annotated[int | None, schema.integer(LOWEST_BAUDRATE, HIGHEST_BAUDRATE)] = None
    parity: Annotated[str | None, schema.choice(PARITIES)] = None
    stopbits: Annotated[int | None, schema.choice((1, 2))] = None

    def over(self, default: Line) -> Line:
        """Return `default` with the stated settings in place of its own."""
        return default._replace(
            baudrate=self.baudrate or default.baudrate,
            parity=self.parity or default.parity,
            stopbits=self.stopbits or default.stopbits,
        )


@dataclass(frozen=True, kw_only=True)
class PortSettings(DeviceSettings, LineSettings):
    """Adds the keys of a device on a serial port or TCP connection."""

    port: Annotated[Port, port_parser("tcp")]
    echo: bool = False
    pause: Annotated[float | None, schema.duration(0, _LONGEST_PAUSE_S)] = None

    @property
    def line(self) -> Line:
        """The serial settings to use. A driver with other defaults overrides this."""
        return self.over(Line())

    @property
    def bus(self) -> Hashable:
        if self.port.is_serial:
            if com_port := windows_name(self.port.name):
                return com_port.upper()
            return os.path.realpath(self.port.name)
        return self.port.name, self.port.number


class PortDriver(Driver):
    """A driver on a serial port or TCP connection. Drivers of one bus are given the same `link`."""

    Settings: ClassVar[type[DeviceSettings]] = PortSettings
    has_gateways: ClassVar[bool] = False  # its protocol has some that queue requests; a plain serial server does not

    def __init__(self, settings: Any, inputs: Sequence[Any]) -> None:
        super().__init__(settings, inputs)
        self.link: Link = settings.port.link()
        self.line: Line = settings.line
        self._pacer = Pacer(settings.pause)
        self._slowest_reply_s = 0.0

    @property
    def reply_window_s(self) -> float:
        """The time within which the device answers a request that it has heard, by its replies so far."""
        return _SHORTEST_WINDOW_S + _REPLY_MARGIN * min(self._slowest_reply_s, self.settings.timeout)

    @property
    def lessons(self) -> list[str]:
        if not self._pacer.learnt_s:
            return []
        pause = f"{self._pacer.learnt_s * 1000:.0f}ms"
        return [f'It ignores a request right after a reply, so it gets a pause. `pause = "{pause}"` sets that.']

    def exchange(self, request: bytes, take: Callable[[bytes], T | None], timeout: float, name: Hashable = None) -> T:
        """Send `request`, and call `take` with the bytes heard so far until it returns a reply.

        A request whose bytes differ each time needs a `name`.
        """
        link = self.link
        link.last_speaker = self
        try:
            reply = link.exchange(request, take, self.line, timeout, self.settings.echo, self._pacer.pause_s)
        except TimedOutError:
            self._pacer.note(name or request, link.silence_s, is_answered=False)
            raise
        self._pacer.note(name or request, link.silence_s, is_answered=True)
        self._slowest_reply_s = max(self._slowest_reply_s, link.reply_s)
        return reply

    def close(self) -> None:
        self.link.close()
