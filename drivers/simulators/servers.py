"""Puts simulated instruments on a pseudo-terminal or a loopback socket."""

import io
import os
import selectors
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

Signal = Callable[[], float]  # gives what is on an instrument's input now

BUFFER_SIZE = 4096  # bytes that are read at once, and that an instrument keeps of what it has not understood
_LINES_BEFORE_CONNECTING = 3  # that a new connection finds waiting, as if a board had been printing all along


class Instrument(ABC):
    """Plays an instrument's side of a protocol. One that is not `powered` hears and says nothing."""

    powered = True

    @abstractmethod
    def answer(self, heard: bytearray) -> bytes:
        """Consume the whole requests in `heard`, and return what goes back on the wire."""

    def unasked(self) -> bytes:
        """Return what it says of its own accord at each `tick`."""
        return b""


class _Wire:
    """Every instrument on a bus hears every byte."""

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self._buffers = [(instrument, bytearray()) for instrument in instruments]

    def carry(self, data: bytes) -> bytes:
        replies = b""
        for instrument, heard in self._buffers:
            if instrument.powered:
                heard += data
                replies += instrument.answer(heard)
                del heard[:-BUFFER_SIZE]
        return replies


class _Loop:
    """A thread that calls each file's handler when there is something to read. Stopping it closes the files."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._stop_sender, stop_receiver = socket.socketpair()
        self._selector.register(stop_receiver, selectors.EVENT_READ, data=None)
        self._thread = threading.Thread(target=self._run, name="simulator", daemon=True)

    def watch(self, file: socket.socket | io.FileIO, handler: Callable[[], None]) -> None:
        self._selector.register(file, selectors.EVENT_READ, data=handler)

    def drop(self, file: socket.socket) -> None:
        self._selector.unregister(file)
        file.close()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop_sender.close()
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()

    def _run(self) -> None:
        while True:
            for key, _ in self._selector.select():
                handler = key.data
                if handler is None:
                    return
                handler()


class Server(ABC):
    """Serves instruments from a thread while it is entered."""

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self.instruments = instruments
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

    def _unasked(self) -> bytes:
        return b"".join(instrument.unasked() for instrument in self.instruments if instrument.powered)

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
    """Serves on a loopback port. With `number` 0, the system chooses one."""

    def __init__(self, instruments: Sequence[Instrument], scheme: str = "tcp", number: int = 0) -> None:
        super().__init__(instruments)
        self.number = number
        self._scheme = scheme
        self._connections: list[socket.socket] = []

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
        connection.sendall(self._unasked() * _LINES_BEFORE_CONNECTING)
        wire = _Wire(self.instruments)

        def relay() -> None:
            with suppress(OSError):
                if data := connection.recv(BUFFER_SIZE):
                    connection.sendall(wire.carry(data))
                    return
            self._connections.remove(connection)
            loop.drop(connection)

        self._connections.append(connection)
        loop.watch(connection, relay)

    def send(self, data: bytes) -> None:
        for connection in list(self._connections):
            with suppress(OSError):
                connection.send(data, getattr(socket, "MSG_DONTWAIT", 0))

    def _close(self) -> None:
        self._connections.clear()


class PtyServer(Server):
    """Serves on a serial port, under the name `link` if one is given. POSIX only."""

    def __init__(self, instruments: Sequence[Instrument], link: Path | None = None) -> None:
        super().__init__(instruments)
        self._link = link
        self._master: io.FileIO | None = None
        self._slave: io.FileIO | None = None  # held open, so that clients can come and go

    def _open(self, loop: _Loop) -> None:
        import tty

        master_descriptor, slave_descriptor = os.openpty()
        tty.setraw(slave_descriptor)
        os.set_blocking(master_descriptor, False)
        self._slave = io.FileIO(slave_descriptor, "r")
        self._master = master = io.FileIO(master_descriptor, "r+")
        self.port = os.ttyname(slave_descriptor)
        if self._link:
            if self._link.is_symlink():
                self._link.unlink()
            self._link.symlink_to(self.port)
            self.port = str(self._link)
        wire = _Wire(self.instruments)

        def relay() -> None:
            if data := master.read(BUFFER_SIZE):
                master.write(wire.carry(data))

        loop.watch(master, relay)

    def send(self, data: bytes) -> None:
        assert self._master
        self._master.write(data)

    def _close(self) -> None:
        assert self._slave
        self._slave.close()
        if self._link:
            self._link.unlink(missing_ok=True)
