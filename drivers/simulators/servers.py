"""Puts simulated instruments on a pseudo-terminal or a loopback socket."""

import io
import os
import sched
import selectors
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from drivers.simulators.habits import INSTANT, NETWORK, SERIAL, SERIAL_SERVER, Habits, Timing

Signal = Callable[[], float]  # gives what is on an instrument's input now

BUFFER_SIZE = 4096  # bytes that are read at once, and that an instrument keeps of what it has not understood
_LONGEST_WRITE_S = 1  # after which a client that does not read loses the bytes
_LINES_BEFORE_CONNECTING = 3  # that a new connection finds waiting, as if a board had been printing all along


class Instrument(ABC):
    """Plays an instrument's side of a protocol. One that is not `powered` hears and says nothing."""

    powered = True
    boot_message = b""
    _has_booted = False

    @abstractmethod
    def answer(self, heard: bytearray) -> bytes:
        """Consume the whole requests in `heard`, and return what goes back on the wire."""

    def unasked(self) -> bytes:
        """Return what it says of its own accord at each `tick`."""
        return b""

    def greet(self) -> bytes:
        """Return what it says first on each new TCP connection."""
        return b""

    def boot(self) -> bytes:
        """Return its boot message, if it has got power since the last call."""
        is_booting = self.powered and not self._has_booted
        self._has_booted = self.powered
        return self.boot_message if is_booting else b""


class _Loop:
    """A thread that calls each file's handler when there is something to read. Stopping it closes the files."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._timers = sched.scheduler(delayfunc=lambda seconds: None)
        self._waker, self._woken = socket.socketpair()  # closing the first stops the thread
        self._selector.register(self._woken, selectors.EVENT_READ, data=None)
        self._thread = threading.Thread(target=self._run, name="simulator", daemon=True)

    def watch(self, file: socket.socket | io.FileIO, handler: Callable[[], None]) -> None:
        self._selector.register(file, selectors.EVENT_READ, data=handler)

    def drop(self, file: socket.socket) -> None:
        self._selector.unregister(file)
        file.close()

    def write_later(self, write: Callable[[bytes], object], chunks: list[tuple[float, bytes]]) -> None:
        """Write each chunk at its time on the monotonic clock. Any thread may call this."""
        for due, chunk in chunks:
            self._timers.enterabs(due, 0, write, (chunk,))
        if threading.current_thread() is not self._thread:
            self._waker.send(b"!")

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._waker.close()
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()

    def _run(self) -> None:
        while True:
            for key, _ in self._selector.select(self._timers.run(blocking=False)):
                if handler := key.data:
                    handler()
                elif not self._woken.recv(BUFFER_SIZE):
                    return


class _Wire:
    """Carries bytes between a client and a server's instruments. Every instrument on a bus hears every byte."""

    def __init__(self, server: "Server", loop: _Loop, write: Callable[[bytes], object]) -> None:
        self._server = server
        self._loop = loop
        self._write = write
        self._buffers = [(instrument, bytearray()) for instrument in server.instruments]
        self._timing = Timing(server.habits)
        self._lock = threading.Lock()  # `say` is called from other threads

    def hear(self, request: bytes) -> None:
        if self._server.habits is INSTANT:
            self._write(self._answer(request))
            return
        with self._lock:
            now = time.monotonic()
            self._timing.habits = self._server.habits
            if self._timing.hears(now) and (reply := self._server.boot_messages() + self._answer(request)):
                self._loop.write_later(self._write, self._timing.reply(now, request, reply))

    def say(self, data: bytes) -> None:
        if self._server.habits is INSTANT:
            self._write(data)
            return
        with self._lock:
            self._timing.habits = self._server.habits
            self._loop.write_later(self._write, self._timing.speech(time.monotonic(), data))

    def _answer(self, request: bytes) -> bytes:
        replies = b""
        for instrument, heard in self._buffers:
            if instrument.powered:
                heard += request
                replies += instrument.answer(heard)
                del heard[:-BUFFER_SIZE]
        return replies


class Server(ABC):
    """Serves instruments from a thread while it is entered. Its `habits` may be changed at any time."""

    def __init__(self, instruments: Sequence[Instrument], habits: Habits) -> None:
        self.instruments = instruments
        self.habits = habits
        self.port = ""  # as a station file would write it, once it has been plugged in
        self._loop: _Loop | None = None

    def __enter__(self) -> Self:
        self.plug(True)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def plug(self, is_in: bool) -> None:
        """Pull the plug, or put it in. It comes back under the same `port`."""
        if not is_in:
            self.stop()
        elif not self._loop:
            loop = _Loop()
            self._open(loop)
            loop.start()
            self._loop = loop

    def stop(self) -> None:
        """Pull the plug."""
        if self._loop:
            self._loop.stop()
            self._loop = None
            self._close()

    def tick(self) -> None:
        """Send what the instruments say unasked."""
        if self._loop and (data := self._unasked()):
            self.send(data)

    def boot_messages(self) -> bytes:
        return b"".join(instrument.boot() for instrument in self.instruments) if self.habits.boots else b""

    def _unasked(self, times: int = 1) -> bytes:
        lines = b"".join(instrument.unasked() for instrument in self.instruments if instrument.powered)
        return self.boot_messages() + lines * times

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Send bytes to whoever is listening."""

    @abstractmethod
    def _open(self, loop: _Loop) -> None:
        """Open the port, and have `loop` watch it."""

    @abstractmethod
    def _close(self) -> None:
        """Release what the loop has not closed."""


class TcpServer(Server):
    """Serves on a loopback port. With `number` 0, the system chooses one. Behind rtu:// is a serial line."""

    def __init__(
        self, instruments: Sequence[Instrument], scheme: str = "tcp", number: int = 0, habits: Habits | None = None
    ) -> None:
        super().__init__(instruments, habits or (SERIAL_SERVER if scheme == "rtu" else NETWORK))
        self.number = number
        self._scheme = scheme
        self._wires: list[_Wire] = []  # one for each connection

    def url(self, scheme: str) -> str:
        return f"{scheme}://127.0.0.1:{self.number}"

    def _open(self, loop: _Loop) -> None:
        listener = socket.create_server(("127.0.0.1", self.number))
        _, self.number = listener.getsockname()
        self.port = self.url(self._scheme)
        loop.watch(listener, lambda: self._accept(listener, loop))

    def _accept(self, listener: socket.socket, loop: _Loop) -> None:
        connection, _ = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_LONGEST_WRITE_S)

        def write(data: bytes) -> None:
            with suppress(OSError):
                connection.sendall(data)

        wire = _Wire(self, loop, write)
        greetings = b"".join(instrument.greet() for instrument in self.instruments)
        if waiting := greetings + self._unasked(_LINES_BEFORE_CONNECTING):
            wire.say(waiting)

        def relay() -> None:
            with suppress(OSError):
                if data := connection.recv(BUFFER_SIZE):
                    wire.hear(data)
                    return
            self._wires.remove(wire)
            loop.drop(connection)

        self._wires.append(wire)
        loop.watch(connection, relay)

    def send(self, data: bytes) -> None:
        for wire in list(self._wires):
            wire.say(data)

    def _close(self) -> None:
        self._wires.clear()


class PtyServer(Server):
    """Serves on a serial port, under the name `link` if one is given. POSIX only."""

    def __init__(self, instruments: Sequence[Instrument], link: Path | None = None, habits: Habits = SERIAL) -> None:
        super().__init__(instruments, habits)
        self._link = link
        self._wire: _Wire | None = None
        self._slave: io.FileIO | None = None  # held open, so that clients can come and go

    def _open(self, loop: _Loop) -> None:
        import tty

        master_descriptor, slave_descriptor = os.openpty()
        tty.setraw(slave_descriptor)
        os.set_blocking(master_descriptor, False)
        self._slave = io.FileIO(slave_descriptor, "r")
        master = io.FileIO(master_descriptor, "r+")
        self.port = os.ttyname(slave_descriptor)
        if self._link:
            if self._link.is_symlink():
                self._link.unlink()
            self._link.symlink_to(self.port)
            self.port = str(self._link)
        self._wire = wire = _Wire(self, loop, master.write)

        def relay() -> None:
            if data := master.read(BUFFER_SIZE):
                wire.hear(data)

        loop.watch(master, relay)

    def send(self, data: bytes) -> None:
        assert self._wire
        self._wire.say(data)

    def _close(self) -> None:
        assert self._slave
        self._slave.close()
        if self._link:
            self._link.unlink(missing_ok=True)
