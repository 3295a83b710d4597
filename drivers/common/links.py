"""Serial ports and TCP connections: one request and its reply at a time, always with a deadline.

Times are from `perf_counter`, since `monotonic` ticks only every 16 ms on Windows.
"""

import errno
import math
import os
import re
import select
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from drivers.common.base import DeviceError, Fault
from drivers.common.serial_ports import explain, read_byte

T = TypeVar("T")

_QUIET_S = 0.05  # the silence that a line needs after a failure
_LONGEST_REPLY = 65536  # bytes
_SHOWN_BYTES = 40  # of a reply that a message quotes
_SILENCES_BEFORE_RECONNECTING = 3
_FIRST_REPLY_WITHIN_S = 30  # of connecting; some devices ignore all requests for a while
_LONGEST_SETTLING = 20  # times the silence that is waited for, on a line that never falls quiet

# Modbus RTU asks for 3.5 characters of silence between frames, and for 1.75 ms at least.
_FRAME_GAP_CHARACTERS = 3.5
_BITS_PER_CHARACTER = 11
_SHORTEST_FRAME_GAP_S = 0.00175


class Line(NamedTuple):
    """Holds the settings of a serial line. It always has eight data bits."""

    baudrate: int = 9600
    parity: str = "N"
    stopbits: int = 1
    xonxoff: bool = False

    def __str__(self) -> str:
        return f"{self.baudrate} baud 8{self.parity}{self.stopbits}"


class TimedOutError(DeviceError):
    """No fitting reply came in time, so it may yet come. `heard` is what came instead."""

    def __init__(self, fault: Fault, message: str, heard: bytes = b"") -> None:
        super().__init__(fault, message)
        self.heard = heard


class Link(ABC):
    """Carries requests and replies for all the devices on a port. It opens on first use, and again after any loss."""

    _whose_settings = "the"
    _frame_gap_s = 0.0

    def __init__(self, name: str) -> None:
        self.name = name
        self.failures = 0  # rises whenever a late reply may be on its way
        self.openings = 0  # of a serial port, after each of which another instrument may be on it
        self.echoes = False  # the adapter has been heard repeating a request
        self.waits_after_silence = True  # for a late reply; a search of many addresses has no time for that
        self.last_speaker: object = None  # the driver whose request was sent last
        self.tap: Callable[[str, bytes], None] | None = None  # is given what is "sent" and "heard"
        self.late_replies = 0  # that have been heard after their time-out
        self.owed: dict[Hashable, float] = {}  # by address: the silence that shows that its late replies are over
        self.nameless_until: dict[str, float] = {}  # by address: until when a reply without one may still come
        self.silence_s = math.inf  # on the line before the last request
        self.reply_s = 0.0  # that the last answered request took
        self._heard_at = -math.inf
        self._has_timed_out = False
        self._disturbed_at: float | None = None

    @property
    def is_held_by_dead_units(self) -> bool:
        """Tell whether it seems to lead to a gateway that serves nobody else while it waits for a silent device."""
        return False

    def exchange(
        self,
        request: bytes,
        take: Callable[[bytes], T | None],
        line: Line,
        timeout: float,
        echo: bool = False,
        pause: float = 0,
    ) -> T:
        """Send `request`, at least `pause` seconds after the last byte on the line, and return what `take` finds.

        `take` is given the bytes that follow. It returns None until the reply is whole, and raises `DeviceError` for
        a damaged one.
        """
        try:
            self._prepare(line, timeout)
            self._say(request, pause)
            return self._await_reply(request, take, line, timeout, echo)
        except OSError as error:
            raise self._lost(error) from error
        except DeviceError as error:
            if error.fault != Fault.NO_LINK:
                self.failures += 1
                if error.fault != Fault.NO_REPLY or self.waits_after_silence:
                    self.require_quiet()
            raise

    def listen(self, line: Line, timeout: float, wait: float, request: bytes = b"") -> bytes:
        """Return what a device has said unasked, or what it says first within `wait` seconds."""
        try:
            self.open(line, timeout)
            if request:
                self._say(request, pause=0)
            return self._hear(wait)
        except OSError as error:
            raise self._lost(error) from error

    def settle(self, quiet_s: float) -> bytes:
        """Wait until the line has been silent for `quiet_s`, and return the first of what came meanwhile."""
        deadline = time.perf_counter() + _LONGEST_SETTLING * quiet_s
        heard = b""
        try:
            while (wait := min(self._heard_at + quiet_s, deadline) - time.perf_counter()) > 0:
                heard = (heard + self._hear(wait))[:_LONGEST_REPLY]
            return heard + self._hear(0)
        except OSError as error:
            raise self._lost(error) from error

    def require_quiet(self) -> None:
        """Make the next request wait until the line has fallen quiet."""
        self._disturbed_at = time.perf_counter()

    def _say(self, request: bytes, pause: float) -> None:
        wait = self._heard_at + max(pause, self._frame_gap_s) - time.perf_counter()
        if wait > 0:
            time.sleep(wait)
        self.silence_s = time.perf_counter() - self._heard_at
        if self.tap:
            self.tap("sent", request)
        self._send(request)

    def _hear(self, wait: float) -> bytes:
        data = self._receive(wait)
        if data:
            self._heard_at = time.perf_counter()
            if self.tap:
                self.tap("heard", data)
        return data

    def _prepare(self, line: Line, timeout: float) -> None:
        self.open(line, timeout)
        try:
            self._drain(timeout)
        except OSError:  # an idle connection was dropped, or the adapter was replugged
            self.close()
            self.open(line, timeout)

    def _drain(self, timeout: float) -> None:
        """Drop the bytes that have come since the last reply. After a disturbance, go on until the line is quiet."""
        deadline = time.perf_counter() + timeout
        was_disturbed = self._disturbed_at is not None
        quiet_at = 0 if self._disturbed_at is None else self._disturbed_at + _QUIET_S
        self._disturbed_at = None
        while (now := time.perf_counter()) < deadline:
            if self._hear(max(quiet_at - now, 0)):
                if self._has_timed_out:
                    self.late_replies += 1
                if was_disturbed:
                    quiet_at = time.perf_counter() + _QUIET_S
            elif time.perf_counter() >= quiet_at:
                return

    def _await_reply(
        self, request: bytes, take: Callable[[bytes], T | None], line: Line, timeout: float, echo: bool
    ) -> T:
        sent_at = time.perf_counter()
        deadline = sent_at + timeout
        heard = b""
        reply = b""  # what was heard, less the adapter's echo
        while len(heard) < _LONGEST_REPLY:
            wait = deadline - time.perf_counter()
            if wait <= 0:
                break
            chunk = self._hear(wait)
            if not chunk:
                continue
            heard += chunk
            reply = heard
            if (echo or self.echoes) and request.startswith(heard):
                reply = b""  # only the echo so far
                continue
            if request and len(heard) > len(request) and heard.startswith(request):
                self.echoes = True
                reply = heard[len(request) :]
            result = take(reply)
            if result is not None:
                self.reply_s = self._heard_at - sent_at
                self._has_timed_out = False
                return result
        if reply and self._has_timed_out:
            self.late_replies += 1
        self._has_timed_out = True
        if reply and reply != request:
            raise self._no_valid_reply(reply, line)
        self._on_silence()
        raise self._no_reply(line, timeout, echoed=bool(heard))

    def _no_valid_reply(self, reply: bytes, line: Line) -> DeviceError:
        return TimedOutError(
            Fault.BAD_REPLY,
            f"No valid reply on {self._describe(line)}, only {show(reply)}. Check {self._whose_settings} baud rate "
            "and parity, the bus termination, and that no two devices share an address.",
            reply,
        )

    def _no_reply(self, line: Line, timeout: float, echoed: bool) -> DeviceError:
        only_echo = "; only the adapter's echo of the request came back" if echoed else ""
        return TimedOutError(
            Fault.NO_REPLY,
            f"No reply on {self._describe(line)} within {timeout:.3g} s{only_echo}. Check the device's power and "
            f"address, {self._whose_settings} serial settings, and that the two data wires are not swapped.",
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
        """Return whatever arrives first, or nothing. It may return before `wait` seconds are over."""


def show(data: bytes) -> str:
    """Write the first bytes from a device so that they are safe to print: as text if they are, else in hex."""
    head = data[:_SHOWN_BYTES]
    is_text = re.fullmatch(rb"[ -~\r\n]*", head)
    shown = repr(head).removeprefix("b") if is_text else head.hex(" ").upper()
    if len(data) > _SHOWN_BYTES:
        shown += "…"
    return shown


class SerialLink(Link):
    """Holds a serial port exclusively, and changes its settings to those of each device on it."""

    def __init__(self, name: str) -> None:
        import serial  # only for a station that has a serial port

        super().__init__(name)
        # A fixed short time-out: pyserial rewrites the port's settings whenever it changes.
        self._port = serial.Serial(timeout=0.01, write_timeout=1, exclusive=True)
        self._line = Line()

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
            raise explain(error, self.name, str(line)) from error
        self._line = line
        self._frame_gap_s = max(_FRAME_GAP_CHARACTERS * _BITS_PER_CHARACTER / line.baudrate, _SHORTEST_FRAME_GAP_S)

    def close(self) -> None:
        self._port.close()

    def _describe(self, line: Line) -> str:
        return f"{self.name} ({line})"

    def _send(self, data: bytes) -> None:
        self._port.write(data)

    def _receive(self, wait: float) -> bytes:
        data = read_byte(self._port) if wait else b""
        if waiting := self._port.in_waiting:
            data += self._port.read(waiting)
        return data


class TcpLink(Link):
    """Keeps a TCP connection to a device, a gateway or a serial server."""

    _whose_settings = "any serial server's"

    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"{host}:{port}")
        # As text, even an IPv4 address would load the tables for names with accents.
        self._address: Any = (host.encode() if re.fullmatch(r"[0-9]+(\.[0-9]+){3}", host) else host, port)
        self._socket: socket.socket | None = None
        self._silences = 0  # time-outs in a row
        self._patient_until = 0.0  # for the first reply of this connection

    @property
    def is_held_by_dead_units(self) -> bool:
        return self.late_replies > 0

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
        self._socket.setblocking(False)
        self._patient_until = time.perf_counter() + _FIRST_REPLY_WITHIN_S

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
        self._silences = 0

    def _on_silence(self) -> None:
        self._silences += 1
        if self._silences >= _SILENCES_BEFORE_RECONNECTING and time.perf_counter() >= self._patient_until:
            self.close()  # a rebooted gateway leaves the connection half open

    def _send(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)

    def _receive(self, wait: float) -> bytes:
        assert self._socket
        readable, _, _ = select.select([self._socket], [], [], wait)
        if not readable:
            return b""
        try:
            data = self._socket.recv(4096)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionResetError(errno.ECONNRESET, "closed by the other end")
        self._silences = 0
        self._patient_until = 0.0
        return data
