"""Puts simulated instruments on a pseudo-terminal or a loopback socket."""

import os
import selectors
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self


class Instrument(ABC):
    powered = True

    @abstractmethod
    def answer(self, heard: bytearray) -> bytes:
        """Consume the whole requests in `heard`, and return what goes back on the wire."""

    def unasked(self) -> bytes:
        """What it says of its own accord at each `tick`."""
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
                del heard[:-4096]
        return replies


class Server(ABC):
    """Serves from its own thread while it is entered."""

    port: str  # as a station file would write it

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self.instruments = instruments
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.plug(True)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def plug(self, is_in: bool) -> None:
        """It comes back under the same `port`."""
        if not is_in:
            self.stop()
        elif not self._thread:
            self._selector = selectors.DefaultSelector()
            self._stop, stop_signal = socket.socketpair()
            self._selector.register(stop_signal, selectors.EVENT_READ)
            self._open()
            self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
            self._thread.start()

    @abstractmethod
    def _open(self) -> None: ...

    def stop(self) -> None:
        """Pull the plug."""
        if not self._thread:
            return
        self._stop.close()
        self._thread.join()
        self._thread = None
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()

    def tick(self) -> None:
        if self._thread and (
            data := b"".join(instrument.unasked() for instrument in self.instruments if instrument.powered)
        ):
            self.send(data)

    def send(self, data: bytes) -> None:
        for key in list(self._selector.get_map().values()):
            if isinstance(key.fileobj, socket.socket) and key.data:
                with suppress(OSError):
                    key.fileobj.send(data, getattr(socket, "MSG_DONTWAIT", 0))

    def _serve(self) -> None:
        while True:
            for key, _ in self._selector.select():
                handle: Callable[[], None] | None = key.data
                if handle is None:
                    return
                handle()


class TcpServer(Server):
    def __init__(self, instruments: Sequence[Instrument], scheme: str = "tcp", number: int = 0) -> None:
        super().__init__(instruments)
        self._scheme, self.number = scheme, number

    def _open(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self.number))
        self.number = self._listener.getsockname()[1]
        self.port = f"{self._scheme}://127.0.0.1:{self.number}"
        self._selector.register(self._listener, selectors.EVENT_READ, self._accept)

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        wire = _Wire(self.instruments)
        connection.sendall(3 * b"".join(part.unasked() for part in self.instruments if part.powered))  # as if all along

        def relay() -> None:
            with suppress(OSError):
                if data := connection.recv(4096):
                    connection.sendall(wire.carry(data))
                    return
            self._selector.unregister(connection)
            connection.close()

        self._selector.register(connection, selectors.EVENT_READ, relay)


class PtyServer(Server):
    """A serial port, under the name `link` if one is given. POSIX only."""

    def __init__(self, instruments: Sequence[Instrument], link: Path | None = None) -> None:
        super().__init__(instruments)
        self._link = link

    def _open(self) -> None:
        import tty

        link, instruments = self._link, self.instruments
        master, slave = os.openpty()
        self._slave = os.fdopen(slave, "rb", buffering=0)  # held open, so that clients can come and go
        tty.setraw(slave)
        os.set_blocking(master, False)
        self._master = os.fdopen(master, "r+b", buffering=0)
        self.port = os.ttyname(slave)
        if link:
            if link.is_symlink():
                link.unlink()
            link.symlink_to(self.port)
            self.port = str(link)
        wire = _Wire(instruments)
        self._selector.register(
            self._master, selectors.EVENT_READ, lambda: self.send(wire.carry(self._master.read(4096) or b""))
        )

    def send(self, data: bytes) -> None:
        self._master.write(data)

    def stop(self) -> None:
        was_plugged = bool(self._thread)
        super().stop()
        self._slave.close()
        if self._link and was_plugged:
            self._link.unlink(missing_ok=True)
