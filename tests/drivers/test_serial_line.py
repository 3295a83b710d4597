import math
from contextlib import contextmanager

import pytest
from pytest import approx

from drivers.board_lines import parse
from drivers.common.base import DeviceError, Fault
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


@pytest.mark.parametrize(("head", "rest"), [(b"81", [b"2.5,62.5\r\n"]), (b"-", [b"2.5,62.5\r\n"]), (b"> ", [])])
def test_the_rest_of_a_late_answer_is_not_taken_for_a_line_but_a_prompt_costs_nothing(head, rest):
    asked = Script({b"?": [b"700.0,61.0\r\n" + head, *rest, b"701.0,61.0\r\n"]})
    with PtyServer([asked]) as server, driver("serial-line", [0], port=server.port, request="?", fields=2) as device:
        assert values(device.poll(2)) + values(device.poll(2)) == [700, 701]


def test_the_request_is_sent_as_it_is_written():
    script = Script({b"READ\r": b"812.5\r\n"})
    assert values(poll_once("serial-line", script, [0], request="READ\r", fields=1)) == [812.5]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"812.5 62.5", [("", 812.5), ("", 62.5)]),
        (b"812,5;62,5", [("", 812.5), ("", 62.5)]),
        (b"ghi: 812.5\ttank = 62.5", [("ghi", 812.5), ("tank", 62.5)]),
        (b"812.5,62.5C", [("", 812.5), ("", 62.5)]),
        (b"812.5,62.5x,1.2k", [("", 812.5), ("", None), ("", None)]),
        ("Temperature: 23.00°C".encode(), [("Temperature", 23)]),
        (b"T1 = 40.25 C, T2 = 41 \xb0C, G=812 W/m^2", [("T1", 40.25), ("T2", 41), ("G", 812)]),
        (b"12:00:01,62.5", [("", None), ("", 62.5)]),
        (b"Sensor 2 failed", None),
        (b"Booting the logger", None),
        (b"Retrying in 5", None),
        (b"Sensor error 2", None),
        (b"Tank is 62", [("", None), ("", None), ("", 62)]),
        (b"Tank top 62 C", [("", None), ("", None), ("", 62), ("", None)]),
    ],
)
def test_the_forms_of_a_line(line, expected):
    printed = parse(line)
    assert (printed and [(field.name, field.value) for field in printed.fields]) == expected


@pytest.mark.parametrize(
    ("data", "source", "message"),
    [
        (b"812.5,62.50,21.0", 1, b"Sensor 2 failed"),
        (b"812.5,62.50,21.0", 1, b"ERR,2,0"),
        (b"812.5,62.50,21.0", 1, b"Gains,1.00,0.98"),
        (b"812.5 62.50", 1, b"Vcc 4.98"),
        (b"Tank 62.50", 1, b"Vcc 4.98"),
        (b"Tank is 62.50", 2, b"Tank offset 1.50"),
        (b"Tank is 62.50", 2, b"Uptime is 7"),
        (b"812.5 21.0 62.50", 2, b"Uptime is 7"),
        (b"62.50", 0, b"Error: 2"),
        (b"tank=62.50", 0, b"retries=2"),
        (b"tank=62.50", "tank", b"Lost tank: 2"),
    ],
)
def test_a_message_is_no_reading_however_often_it_comes(data, source, message):
    with board([source]) as poll_after:
        assert values(poll_after(b"\n" + (data + b"\n") * 2 + (message + b"\n") * 5)) == [62.5]


@pytest.mark.parametrize("odd", [b"err", b"--", b"6x.5", b"62.5V"])
def test_an_odd_field_costs_only_itself(odd):
    with board([0, 1, 2]) as poll_after:
        samples = poll_after(b"\n" + b"812.5,62.50,21.0\n" * 2 + b"813.5," + odd + b",22.0\n")
    assert values(samples) == approx([813.5, math.nan, 22], nan_ok=True)


def test_each_name_takes_its_newest_value_and_never_one_from_before_the_last_poll():
    with board(["inlet", "Outlet temp", "inlt"]) as poll_after:
        *found, misspelt = poll_after(b"\n" + b"inlet: 40.25\r\nOutlet temp: 62.50 C\r\n" * 3 + b"inlet: 41\r\n")
        assert values(found) == [41, 62.5]
        assert "inlet" in misspelt.detail
        assert faults(poll_after(b"inlet: 42\r\n")) == [Fault.NONE, Fault.NO_VALUE, Fault.REFUSED]


def test_a_board_that_is_asked_may_answer_with_a_line_for_each_value():
    script = Script({b"?": b"inlet: 40.25\r\noutlet: 62.50\r\n"})
    assert values(poll_once("serial-line", script, ["outlet", "inlet"], request="?")) == [62.5, 40.25]


def test_readable_lines_without_numbers_are_not_blamed_on_the_baud_rate():
    with board([0]) as poll_after, pytest.raises(DeviceError, match=r"23 furlongs.*prints numbers"):
        poll_after(b"\nfar=23 furlongs,near=no\n")


def test_data_replace_a_message_that_came_first():
    with board([0]) as poll_after:
        assert values(poll_after(b"\nRetry: 1\nRetry: 2\n" + b"tank=62.5\n" * 3)) == [62.5]


def test_a_sentence_with_a_whole_number_is_read():
    with board([2]) as poll_after:
        assert values(poll_after(b"\nTank is 61\nTank is 62\nTank sensor 1\n")) == [62]
