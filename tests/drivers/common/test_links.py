import threading
from pathlib import Path

import pytest

from drivers.common.base import DeviceError, Fault
from drivers.common.links import Line, SerialLink, TcpLink
from drivers.common.serial_ports import PortBusyError
from tests.instant import PtyServer, TcpServer
from tests.support import Script


def whole_line(heard):
    return heard if heard.endswith(b"\n") else None


def ping(link, timeout=2, take=whole_line):
    return link.exchange(b"ping", take, Line(parity="E"), timeout)


def pong():
    return Script({b"ping": b"pong\n"})


def test_an_adapter_that_returns_under_another_name_is_found_by_its_link():
    link = SerialLink("by-id")
    with pytest.raises(DeviceError, match="by-id does not exist"):
        ping(link)
    for _ in range(2):
        with PtyServer([]), PtyServer([pong()], Path("by-id")):
            assert ping(link) == b"pong\n"
    with pytest.raises(DeviceError) as error:
        ping(link)
    assert error.value.fault == Fault.NO_LINK


def test_a_gateway_that_reboots_is_reconnected():
    with TcpServer([pong()]) as server:
        link = TcpLink("127.0.0.1", server.number)
        assert ping(link) == b"pong\n"
    with pytest.raises(DeviceError, match="Cannot connect"):
        ping(link)
    with TcpServer([pong()], number=server.number):
        assert ping(link) == b"pong\n"
        link.close()


def test_a_port_is_opened_exclusively():
    with PtyServer([pong()]) as server:
        first = SerialLink(server.port)
        ping(first)
        with pytest.raises(PortBusyError, match="in use by another program"):
            ping(SerialLink(server.port))
        first.close()


def test_a_file_that_is_no_port_is_explained():
    Path("plain").touch()
    with pytest.raises(DeviceError, match="Check that it is a serial port"):
        ping(SerialLink("plain"))


def test_a_reply_in_pieces_is_put_together():
    with PtyServer([Script({b"ping": b"p"})]) as server:
        pieces = [b"on", b"g\n"]

        def take(heard):
            if pieces:
                server.send(pieces.pop(0))
            return whole_line(heard)

        assert ping(SerialLink(server.port), take=take) == b"pong\n"


def test_an_echo_alone_is_named():
    with PtyServer([Script({b"ping": b"ping"})]) as server, pytest.raises(DeviceError, match="echo"):
        ping(SerialLink(server.port), 0.2)


def test_endless_chatter_does_not_hold_a_poll_for_ever():
    stop = threading.Event()
    with PtyServer([]) as server:

        def chatter():
            while not stop.wait(0.001):
                server.send(b"\x55" * 20)

        thread = threading.Thread(target=chatter)
        thread.start()
        try:
            with pytest.raises(DeviceError, match="baud rate"):
                ping(SerialLink(server.port), 0.2)
        finally:
            stop.set()
            thread.join()
