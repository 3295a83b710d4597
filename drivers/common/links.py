"""Serial ports and TCP connections: one request and its reply at a time, always with a deadline."""

import errno
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import serial

from drivers.common.base import DeviceError, Fault

T = TypeVar("T")

_QUIET = 0.05  # s of silence that a line needs after a failure
_LONGEST_REPLY = 65536  # bytes


class Line(NamedTuple):
    baudrate: int = 9600
    parity: str = "N"
    stopbits: int = 1
    xonxoff: bool = False

    def __str__(self) -> str:
        return f"{self.baudrate} baud 8{self.parity}{self.stopbits}"


class PortBusyError(DeviceError):
    """Another program holds the serial port."""


class Link(ABC):
    """Opens on first use, and again after any loss."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.failures = 0  # rises whenever a late reply may be on its way
        self.openings = 0  # of a serial port, after each of which another instrument may be on it
        self.echoes = False  # the adapter has been heard repeating a request
        self.hurried = False  # a search does not wait for late replies
        self._unsettled_at: float | None = None

    def exchange(
        self, request: bytes, take: Callable[[bytes], T | None], line: Line, timeout: float, echo: bool = False
    ) -> T:
        """Send `request`, and return what `take` finds in the bytes that follow.

        `take` returns None until the reply is whole, and raises `DeviceError` for a damaged one.
        """
        try:
            self._prepare(line, timeout)
            self._send(request)
            return self._await_reply(request, take, line, timeout, echo)
        except OSError as error:
            raise self._lost(error) from error
        except DeviceError as error:
            if error.fault != Fault.NO_LINK:
                self.failures += 1
                if error.fault != Fault.NO_REPLY or not self.hurried:
                    self.unsettle()
            raise

    def listen(self, line: Line, timeout: float, wait: float, request: bytes = b"") -> bytes:
        """For a device that speaks unasked: whatever has come, or comes first within `wait`."""
        try:
            self.open(line, timeout)
            if request:
                self._send(request)
            return self._receive(wait)
        except OSError as error:
            raise self._lost(error) from error

    def unsettle(self) -> None:
        """Wait for a quiet line before the next request."""
        self._unsettled_at = time.monotonic()

    def _prepare(self, line: Line, timeout: float) -> None:
        self.open(line, timeout)
        try:
            self._drain(timeout)
        except OSError:  # an idle connection was dropped, or the adapter was replugged
            self.close()
            self.open(line, timeout)

    def _drain(self, timeout: float) -> None:
        give_up = time.monotonic() + timeout
        quiet_at = 0 if self._unsettled_at is None else self._unsettled_at + _QUIET
        self._unsettled_at = None
        while (now := time.monotonic()) < give_up:
            if self._receive(max(quiet_at - now, 0)):
                quiet_at = quiet_at and time.monotonic() + _QUIET
            elif time.monotonic() >= quiet_at:
                return

    def _await_reply(
        self, request: bytes, take: Callable[[bytes], T | None], line: Line, timeout: float, echo: bool
    ) -> T:
        deadline = time.monotonic() + timeout
        heard = reply = b""
        while (left := deadline - time.monotonic()) > 0 and len(heard) < _LONGEST_REPLY:
            if not (chunk := self._receive(left)):
                continue
            reply = heard = heard + chunk
            if request and (echo or self.echoes) and request.startswith(heard):
                reply = b""
                continue
            if request and len(heard) > len(request) and heard.startswith(request):
                self.echoes, reply = True, heard[len(request) :]
            if (result := take(reply)) is not None:
                return result
        if reply and reply != request:
            raise DeviceError(
                Fault.BAD_REPLY,
                f"No valid reply on {self._describe(line)}, only {show(reply)}. Check the baud rate, "
                "the parity and the bus termination, and that no two devices share an address.",
            )
        self._on_silence()
        only_echo = "; only the adapter's echo of the request came back" if heard else ""
        raise DeviceError(
            Fault.NO_REPLY,
            f"No reply on {self._describe(line)} within {timeout:.3g} s{only_echo}. Check the device's power, "
            "address and serial settings, and that the two data wires are not swapped.",
        )

    def _lost(self, error: OSError) -> DeviceError:
        self.close()
        return DeviceError(
            Fault.NO_LINK, f"The link to {self.name} was lost ({error.strerror or error}). Check the cable."
        )

    def _describe(self, line: Line) -> str:
        return self.name

    def _on_silence(self) -> None:  # noqa: B027 - only TCP cares
        pass

    @abstractmethod
    def open(self, line: Line, timeout: float) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, wait: float) -> bytes:
        """Whatever arrives first, or nothing. May return before `wait` is over."""


def show(data: bytes) -> str:
    """Bytes from a device, safe to print."""
    head = data[:40]
    readable = all(32 <= byte < 127 or byte in b"\r\n" for byte in head)
    return (repr(head)[1:] if readable else head.hex(" ").upper()) + ("…" if len(data) > 40 else "")


class SerialLink(Link):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        # A fixed short time-out: pyserial rewrites the port's settings whenever it changes.
        self._port = serial.Serial(timeout=0.01, write_timeout=1, exclusive=True)
        self._line = Line()
        self._last_heard = 0.0

    def open(self, line: Line, timeout: float) -> None:
        if self._port.is_open and line == self._line:
            return
        wanted = line._asdict()
        if os.path.realpath(self.name).startswith("/dev/pts/"):
            wanted["parity"] = "N"  # a pseudo-terminal refuses any other
        try:
            self._port.apply_settings(wanted)
            if not self._port.is_open:
                self._port.port = self.name
                self._port.open()
                self.openings += 1
        except Exception as error:  # pyserial lets termios.error through, which Windows lacks
            self.close()
            raise self._explain(error, line) from error
        self._line = line

    def _explain(self, error: Exception, line: Line) -> DeviceError:
        code = getattr(error, "errno", None)
        if code in (errno.EAGAIN, errno.EBUSY) or "Access is denied" in str(error):
            return PortBusyError(
                Fault.NO_LINK,
                f"{self.name} is in use by another program. If that is `daq run`, see its readings with "
                "`daq status`; otherwise stop it.",
            )
        if code == errno.ENOENT:
            present = ", ".join(map(str, sorted(Path("/dev/serial/by-id").glob("*"))))
            cure = f"Adapters plugged in now: {present}." if present else "Plug in the adapter, or correct `port`."
            return DeviceError(Fault.NO_LINK, f"{self.name} does not exist. {cure}")
        if code == errno.EACCES:
            cure = "Join the group that owns it (`sudo usermod -aG dialout $USER`) and log in again."
            return DeviceError(Fault.NO_LINK, f"No permission to open {self.name}. {cure}")
        return DeviceError(
            Fault.NO_LINK, f"Cannot open {self.name} at {line}: {error}. Check that it is a serial port."
        )

    def close(self) -> None:
        self._port.close()

    def _describe(self, line: Line) -> str:
        return f"{self.name} ({line})"

    def _send(self, data: bytes) -> None:
        frame_gap = max(3.5 * 11 / self._line.baudrate, 0.00175)  # what Modbus RTU asks between frames
        if (early := self._last_heard + frame_gap - time.monotonic()) > 0:
            time.sleep(early)
        self._port.write(data)

    def _receive(self, wait: float) -> bytes:
        data = self._port.read(1) if wait else b""
        if waiting := self._port.in_waiting:
            data += self._port.read(waiting)
        if data:
            self._last_heard = time.monotonic()
        return data


class TcpLink(Link):
    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"{host}:{port}")
        self._address = (host, port)
        self._socket: socket.socket | None = None
        self._silences = 0

    def open(self, line: Line, timeout: float) -> None:
        if self._socket:
            return
        try:
            self._socket = socket.create_connection(self._address, timeout)
        except (OSError, UnicodeError) as error:
            raise DeviceError(
                Fault.NO_LINK,
                f"Cannot connect to {self.name}: {getattr(error, 'strerror', None) or error}. "
                "Check that the device is on, and its address and port number.",
            ) from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._silences = None, 0

    def _on_silence(self) -> None:
        self._silences += 1
        if self._silences >= 3:  # a rebooted gateway leaves the connection half open
            self.close()

    def _send(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)

    def _receive(self, wait: float) -> bytes:
        assert self._socket
        self._socket.settimeout(wait)
        try:
            data = self._socket.recv(4096)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionResetError(errno.ECONNRESET, "closed by the other end")
        self._silences = 0
        return data
