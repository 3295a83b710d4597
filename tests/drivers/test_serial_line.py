import math
from contextlib import contextmanager

import pytest
from pytest import approx

from drivers.common.base import DeviceError, Fault
from drivers.serial_line import fields_in
from drivers.simulators.board import Board
from tests.drivers.support import faults, poll_once, values
from tests.instant import PtyServer
from tests.support import Script, driver


@contextmanager
def board(inputs, **keys):
    """Give a function that prints bytes on an open port, and then polls."""
    with PtyServer([]) as server, driver("serial-line", inputs, port=server.port, startup=0, **keys) as device:

        def poll_after(printed):
            server.send(printed)
            return device.poll(0.15)

        with pytest.raises(DeviceError, match="No line"):
            device.poll(0.01)
        yield poll_after


def test_only_whole_lines_of_the_right_length_are_taken():
    with board([0, 1, 2, 5], fields=3) as poll_after:
        samples = poll_after(b"2.5,61.0,1\r\nReady.\r\n812.5,62.50,nan\r\n812.5,6")
        assert values(samples[:2]) == [812.5, 62.5]
        assert faults(samples[2:]) == [Fault.NO_VALUE, Fault.REFUSED]
        assert values(poll_after(b"3.00,-127\r\n")[:3]) == approx([812.5, 63, math.nan], nan_ok=True)
        for damaged in (b"812.5,63.0\r\n", b"81\xff.5,63.0,1\r\n", b""):  # and never the line before
            with pytest.raises(DeviceError):
                poll_after(damaged)


def test_the_number_of_fields_is_learnt_and_follows_a_lasting_change():
    with board([0]) as poll_after:
        assert values(poll_after(b"\n1,0\n2,0\n3,0,0\n4,0,0\n")) == [2]
        assert values(poll_after(b"5,0,0\n")) == [5]


def test_a_stated_number_of_fields_is_not_relearnt():
    with board([0], fields=2) as poll_after:
        assert values(poll_after(b"\n1,0\n2,0,0\n3,0,0\n4,0,0\n5,0,0\n")) == [1]


def test_missing_replaces_the_codes_for_no_value():
    with board([0, 1], fields=2, missing=[-999]) as poll_after:
        code, former_code = poll_after(b"\n-999,-127\n")
    assert code.fault == Fault.NO_VALUE
    assert former_code.value == -127


def test_only_the_first_poll_waits_for_the_startup():
    with PtyServer([]) as server, driver("serial-line", [0], port=server.port, startup="70ms") as device:
        with pytest.raises(DeviceError, match=r"within 0\.09 s"):
            device.poll(0.02)
        with pytest.raises(DeviceError, match=r"within 0\.02 s"):
            device.poll(0.02)


def test_fields_by_name_from_a_board_that_is_asked():
    asked = Board({"ghi": lambda: 812.5, "tank": lambda: 62.5}, request=b"?")
    assert values(poll_once("serial-line", asked, ["tank", "ghi"], request="?")) == [62.5, 812.5]


def test_the_request_is_sent_as_it_is_written():
    script = Script({b"READ\r": b"812.5\r\n"})
    assert values(poll_once("serial-line", script, [0], request="READ\r", fields=1)) == [812.5]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"812.5 62.5", [("", 812.5), ("", 62.5)]),
        (b"812,5;62,5", [("", 812.5), ("", 62.5)]),
        (b"ghi: 812.5\ttank = 62.5", [("ghi", 812.5), ("tank", 62.5)]),
        (b"812.5,62.5C", [("", 812.5), ("", None)]),
        (b"Booting the logger", None),
    ],
)
def test_the_forms_of_a_line(line, expected):
    assert fields_in(line) == expected
