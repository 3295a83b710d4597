"""The `port` key, and the base of drivers that talk through one."""

import os
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar
from urllib.parse import urlsplit

from drivers.common import schema
from drivers.common.base import DeviceSettings, Driver
from drivers.common.links import Line, Link, SerialLink, TcpLink

T = TypeVar("T")


class Port(NamedTuple):
    scheme: str  # "serial", "tcp" or "rtu"
    name: str  # a path, or a host
    number: int = 0

    def link(self) -> Link:
        return SerialLink(self.name) if self.scheme == "serial" else TcpLink(self.name, self.number)


def port_parser(*schemes: str, default_number: int | None = None) -> schema.Parser[Port]:
    def parse(value: object) -> Port:
        name = schema.text(value).strip()
        if "://" not in name:
            return Port("serial", name if re.fullmatch(r"(?i)COM\d+", name) else str(schema.path(name)))
        forms = " or ".join(f'"{scheme}://host:port"' for scheme in schemes)
        try:
            url = urlsplit(name)
            number = url.port or (default_number if url.scheme == "tcp" else None)
            if url.scheme in schemes and url.hostname and number:
                return Port(url.scheme, url.hostname, number)
        except ValueError:
            pass
        raise schema.SettingsError(f'{schema.quoted(name)} is no port. Write "/dev/ttyUSB0", "COM3", {forms}.')

    return parse


@dataclass(frozen=True, kw_only=True)
class LineSettings:
    baudrate: Annotated[int | None, schema.integer(50, 4_000_000)] = None
    parity: Annotated[str | None, schema.choice("NEO")] = None
    stopbits: Annotated[int | None, schema.choice((1, 2))] = None

    def over(self, default: Line) -> Line:
        return default._replace(
            baudrate=self.baudrate or default.baudrate,
            parity=self.parity or default.parity,
            stopbits=self.stopbits or default.stopbits,
        )


@dataclass(frozen=True, kw_only=True)
class PortSettings(DeviceSettings, LineSettings):
    port: Annotated[Port, port_parser("tcp")]
    echo: bool = False

    @property
    def line(self) -> Line:
        return self.over(Line())

    @property
    def bus(self) -> Hashable:
        if self.port.scheme == "serial":
            return os.path.realpath(self.port.name)
        return self.port.name, self.port.number


class PortDriver(Driver):
    """A driver on a serial port or TCP connection. Drivers of one bus are given the same `link`."""

    Settings: ClassVar[type[DeviceSettings]] = PortSettings

    def __init__(self, settings: Any, inputs: Sequence[Any]) -> None:
        super().__init__(settings, inputs)
        self.link: Link = settings.port.link()
        self.line: Line = settings.line

    def exchange(self, request: bytes, take: Callable[[bytes], T | None], timeout: float) -> T:
        """Send `request`, and call `take` with the bytes heard so far until it returns a reply."""
        return self.link.exchange(request, take, self.line, timeout, self.settings.echo)

    def close(self) -> None:
        self.link.close()
