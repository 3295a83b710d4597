"""Connections that do nothing, or next to nothing."""

import socket
from contextlib import ExitStack
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest

from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.views.web.app import Page
from daq.views.web.serving import serving
from tests.daemon.support import NOON
from tests.support import at, write_station


@pytest.mark.parametrize(
    "sent",
    [b"", b"GET /metrics HTTP/1.1\r\nHo", b"GET /nothing HTTP/1.1\r\nHost: localhost\r\n\r\n"],
    ids=["silent", "half a request", "kept alive"],
)
def test_idle_connections_keep_nobody_out(sent):
    page = Page([load_station(write_station())], ManualClock(at(NOON)))
    with serving(page, "127.0.0.1", 0) as url, ExitStack() as idle:
        for _ in range(300):
            idle.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port))).sendall(sent)
        with build_opener(ProxyHandler({})).open(f"{url}metrics", timeout=20) as reply:
            assert b"solardaq_running" in reply.read()
