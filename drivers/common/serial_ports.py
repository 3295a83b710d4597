"""The computer's serial ports: which there are, and why one cannot be opened."""

import errno
import itertools
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from drivers.common.base import DeviceError, Fault

if TYPE_CHECKING:
    import serial

NO_PORTS = "No serial port is present."

_LASTING_NAMES = Path("/dev/serial/by-id")
_WINDOWS_DEVICES = "\\\\.\\"
_ERROR_TIMEOUT = 1460  # Windows' number
_COM_PORT = re.compile(r"(?:[\\/]{2}[.?][\\/])?(COM\d+):?", re.IGNORECASE)


class PortBusyError(DeviceError):
    """Another program holds the serial port."""


class PresentPort(NamedTuple):
    """A serial port that the computer has now."""

    name: str  # as a station file should write it
    description: str = ""
    is_usb: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({self.description})" if self.description else self.name


def windows_name(name: str) -> str | None:
    """Give the name by which a Windows port is opened, such as COM9. None if `name` is no such port."""
    if port := _COM_PORT.fullmatch(name):
        return port[1]
    return name if name.startswith(_WINDOWS_DEVICES) else None


def present_ports() -> list[PresentPort]:
    """List the ports without opening any, by their lasting names where they have one."""
    lasting = {os.path.realpath(link): str(link) for link in _LASTING_NAMES.glob("*")}
    ports = {device: PresentPort(name) for device, name in (_registered_ports() | lasting).items()}
    # pyserial fails if an adapter is pulled out meanwhile, and under Wine, which lacks a function that it imports.
    with suppress(OSError, TypeError, ValueError, AttributeError):
        from serial.tools.list_ports import comports

        for port in comports():
            description = port.description.removesuffix(f" ({port.device})")
            if description in ("n/a", port.name):
                description = ""
            ports[port.device] = PresentPort(lasting.get(port.device, port.device), description, port.vid is not None)
    return sorted(ports.values(), key=lambda port: (len(port.name), port.name))


def _registered_ports() -> dict[str, str]:
    """Give the ports in Windows' registry, which also has the virtual ones that pyserial does not list."""
    names: list[str] = []
    if sys.platform == "win32":
        import winreg

        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"HARDWARE\DEVICEMAP\SERIALCOMM") as key:
            for index in itertools.count():  # until there is no more, which is an error
                names.append(str(winreg.EnumValue(key, index)[1]))
    return {name: name for name in names}


def describe_ports() -> str:
    """Say in one sentence which ports are present."""
    ports = present_ports()
    return f"Serial ports that are present: {', '.join(map(str, ports))}." if ports else NO_PORTS


def read_byte(port: "serial.Serial") -> bytes:
    """Wait for one byte until the port's time-out. Wine reports that as an error, which is no loss of the link."""
    try:
        return port.read(1)
    except OSError as error:
        if f", {_ERROR_TIMEOUT})" in str(error):
            return b""
        raise


def explain(error: Exception, name: str, line: str) -> DeviceError:
    """Say why a port cannot be opened with the serial settings `line`."""
    code = getattr(error, "errno", None)
    # On Windows pyserial sets no errno, and quotes the cause, whose words are in the user's language.
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError(" in str(error) or "Access is denied" in str(error):
        return PortBusyError(
            Fault.NO_LINK,
            f"{name} is in use by another program. If that is `daq run`, see its readings with "
            "`daq status`; otherwise stop it.",
        )
    if code == errno.ENOENT or "FileNotFoundError(" in str(error):
        cure = f"Plug in the adapter, or correct `port`. {describe_ports()}"
        return DeviceError(Fault.NO_LINK, f"{name} does not exist. {cure}")
    if code == errno.EACCES:
        cure = "Join the group that owns it (`sudo usermod -aG dialout $USER`) and log in again."
        return DeviceError(Fault.NO_LINK, f"No permission to open {name}. {cure}")
    return DeviceError(Fault.NO_LINK, f"Cannot open {name} at {line}: {error}. Check that it is a serial port.")
