"""The simulators are as awkward as they say, by default."""

import socket
import time
from dataclasses import replace
from itertools import pairwise

import pytest
import serial
from pytest import approx

from drivers.simulators.board import Board
from drivers.simulators.dcon import DconModule
from drivers.simulators.habits import SERIAL, Habits, Timing
from drivers.simulators.servers import PtyServer, TcpServer
from tests.support import Script


def test_bytes_travel_at_the_baud_rate_and_arrive_in_chunks():
    data = bytes(range(96))  # 100 ms at 9600 baud
    times, chunks = zip(*Timing(replace(SERIAL, stall_share=0)).reply(0, b"", data), strict=True)
    assert b"".join(chunks) == data
    assert 0.12 <= times[-1] <= 0.136
    assert [later - earlier for earlier, later in pairwise(times)] == approx([0.016] * (len(times) - 1))
    assert {len(chunk) for chunk in chunks[1:-1]} <= {15, 16}


@pytest.mark.parametrize("queues", [True, False])
def test_a_stall_holds_up_later_requests_and_deafness_follows_a_reply(queues):
    timing = Timing(Habits(reply_s=0.25, stall_share=1, stall_s=1, deaf_s=0.1, queues=queues))
    assert timing.reply(0, b"?", b"a") == [(1.25, b"a")]
    assert [timing.hears(now) for now in (0.5, 1.3, 1.4)] == [queues, False, True]
    assert timing.reply(0.5, b"?", b"b") == [(2.5, b"b")]


def test_a_serial_port_is_slow_by_default():
    with PtyServer([Script({b"?": bytes(96)})]) as server, serial.Serial(server.port, timeout=10) as port:
        start = time.monotonic()
        port.write(b"?")
        assert port.read(96) == bytes(96)
        assert time.monotonic() - start >= 0.12


def test_a_board_says_its_boot_message_each_time_that_it_gets_power():
    board = Board({0: lambda: 1.5}, request=b"?")
    with (
        TcpServer([board]) as server,
        socket.create_connection(("127.0.0.1", server.number), 10) as client,
        client.makefile("rb") as heard,
    ):
        for _ in range(2):
            client.sendall(b"?")
            expected = board.boot_message + b"1.5000\r\n"
            assert heard.read(len(expected)) == expected
            board.powered = False
            server.tick()
            board.powered = True


def test_a_dcon_module_takes_everything_since_the_last_cr_as_one_command():
    module = DconModule({})
    assert module.answer(bytearray(b"\x02\x04$01M\r")) == b""
    assert module.answer(bytearray(b"\x02\x04\r$01M\r")) == b"!014019P\r"
