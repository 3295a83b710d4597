"""Modbus devices that are slow, deaf, strict or odd, and what the driver learns of them."""

import itertools
import random
import time
from contextlib import suppress

import pytest
from pytest import approx

from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.pacing import Pacer
from drivers.simulators import servers
from drivers.simulators.habits import Habits
from drivers.simulators.modbus import ModbusDevice
from tests.drivers.support import poll_once, values
from tests.drivers.test_modbus import H, register
from tests.instant import PtyServer, TcpServer
from tests.support import Script, daq, driver

LINKS = ["serial", "rtu", "tcp"]


def serve(link, device, **habits):
    if link == "serial":
        return servers.PtyServer([device], habits=Habits(**habits))
    return servers.TcpServer([device], link, habits=Habits(**habits))


def polls(device, count, timeout=0.1, between=0):
    """Give the values of each poll, or None for one that failed."""
    found = []
    for _ in range(count):
        found.append(None)
        with suppress(DeviceError):
            found[-1] = values(device.poll(timeout))
        time.sleep(between)  # the line's own silence is what is tested
    return found


class Picky(ModbusDevice):
    """Is silent, or sends another exception, where it lacks a register or is asked for too many."""

    def __init__(self, words, tcp=False, code=None, most=125):
        super().__init__(words=words, tcp=tcp)
        self.code, self.most = code, most

    def _serve(self, function, start, count):
        self.minds = count > self.most or not set(range(start, start + count)) <= set(self.words)
        return bytes((function | 0x80, self.code or 2)) if self.minds else super()._serve(function, start, count)

    def answer(self, heard):
        reply = super().answer(heard)
        return b"" if reply and self.minds and not self.code else reply


class Stalling(ModbusDevice):
    """Takes 80 ms for each reply, and stands still at some requests. What comes meanwhile queues up."""

    def __init__(self, stalls):
        super().__init__(words={0: 111, 1000: 222})
        self.delays = (0.38 if number in stalls else 0.08 for number in itertools.count())

    def answer(self, heard):
        replies = super().answer(heard)
        if replies:
            time.sleep(next(self.delays))
        return replies


@pytest.mark.parametrize("link", ["serial", pytest.param("rtu", marks=pytest.mark.long)])
@pytest.mark.parametrize("stalls", [{2}, pytest.param({2, 3}, marks=pytest.mark.long)], ids=str)
def test_replies_that_queue_behind_a_stall_land_in_no_other_channel(link, stalls):
    inputs = [register(0), register(1000)]
    with serve(link, Stalling(stalls)) as server, driver("modbus", inputs, port=server.port, timeout="250ms") as device:
        found = polls(device, 5, timeout=0.25)
    assert None in found
    assert all(poll in (None, [111, 222]) for poll in found)
    assert found[-1] == [111, 222]


@pytest.mark.parametrize(
    ("link", "deaf_s", "pause"),
    [("serial", 0.02, "30ms"), *(pytest.param(link, 0.1, "120ms", marks=pytest.mark.long) for link in LINKS)],
)
def test_a_deaf_device_gets_the_pause_that_it_needs(link, deaf_s, pause):
    meter = ModbusDevice(words={0: 111, 1000: 222}, tcp=link == "tcp")
    inputs = [register(0), register(1000)]
    with (
        serve(link, meter, deaf_s=deaf_s) as server,
        driver("modbus", inputs, port=server.port, timeout="150ms") as one,
    ):
        found = polls(one, 8 if deaf_s < 0.03 else 16, between=0.13)
        assert found[-3:] == [[111, 222]] * 3
        assert [pause in lesson for lesson in one.lessons] == [True]


def test_the_key_sets_a_longer_pause():
    meter = ModbusDevice(words={0: 111, 1000: 222})
    with (
        serve("serial", meter, deaf_s=0.15) as server,
        driver("modbus", [register(0), register(1000)], port=server.port, pause="200ms") as device,
    ):
        assert polls(device, 1, timeout=1) == [[111, 222]]


@pytest.mark.parametrize("trouble", ["off for a while", "noise"])
def test_no_pause_is_learnt_from_other_trouble(trouble):
    pacer, chance = Pacer(None), random.Random(1)
    for number in range(5000):
        is_lost = 100 < number % 1000 < 142 if trouble == "off for a while" else chance.random() < 0.1
        pacer.note("read", max(pacer.pause_s, 0.004), is_answered=not is_lost)
    assert pacer.learnt_s == 0


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("code", [None, 1, 4])
def test_any_lasting_failure_of_a_merged_request_leads_to_one_without_the_unused_registers(link, code):
    picky = Picky({10: 111, 12: 222}, link == "tcp", code)
    inputs = [register(10), register(12)]
    with serve(link, picky) as server, driver("modbus", inputs, port=server.port, timeout="50ms") as device:
        assert polls(device, 7, timeout=0.06)[-1] == [111, 222]
        assert any("max_gap = 0" in lesson for lesson in device.lessons)


def test_the_key_leaves_out_unused_registers_from_the_start():
    assert values(poll_once("modbus", Picky({10: 111, 12: 222}), [register(10), register(12)], max_gap=0)) == [111, 222]


def test_a_device_that_is_silent_on_a_long_read_gets_shorter_ones():
    picky = Picky({address: address for address in range(20)}, most=10)
    with (
        PtyServer([picky]) as server,
        driver("modbus", map(register, range(20)), port=server.port, timeout="50ms") as one,
    ):
        assert polls(one, 7, timeout=0.06)[-1] == list(range(20))


def test_a_register_that_is_ignored_costs_only_itself():
    inputs = [register(0), register(500), register(900)]
    with (
        PtyServer([Picky({500: 5, 900: 9})]) as server,
        driver("modbus", inputs, port=server.port, timeout="50ms") as device,
    ):
        polls(device, 7, timeout=0.06)
        absent, *good = device.poll(1)
    assert values(good) == [5, 9]
    assert "answers other requests" in absent.detail


def test_a_device_that_was_off_is_asked_as_before():
    meter = ModbusDevice(words={10: 1, 11: 0, 12: 2})
    with (
        PtyServer([meter]) as server,
        driver("modbus", [register(10), register(12)], port=server.port, timeout="50ms") as one,
    ):
        meter.powered = False
        polls(one, 6, timeout=0.02)
        meter.powered = True
        polls(one, 2, timeout=1)
        meter.requests = 0
        assert (polls(one, 1, timeout=1), meter.requests, one.lessons) == ([[1, 2]], 1, [])


def answered_on_tcp(reply):
    script = Script({H("0001 0000 0006 01 04 0000 0001"): H(reply)})
    with TcpServer([script]) as server, driver("modbus", [register(0, function=4)], port=server.port) as device:
        return values(device.poll(0.1))


@pytest.mark.parametrize("unit", ["00", "FF"])
def test_a_tcp_server_may_answer_with_its_own_unit(unit):
    assert answered_on_tcp(f"00 01 00 00 00 05 {unit} 04 02 00 6F") == [111]


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        ("00 01 00 00 00 05 07 04 02 00 6F", "`address = 7`"),
        ("00 01 00 00 00 06 01 04 02 03 E5", "wrong length"),
        ("00 01 00 00 00 07 01 04 04 03 E5 00 00", "does not fit"),
        ("", "connection is open"),
    ],
)
def test_advice_on_tcp_names_no_serial_setting(reply, advice):
    with pytest.raises(DeviceError) as error:
        answered_on_tcp(reply)
    assert advice in str(error.value)
    assert not {"baud", "parity", "wires"} & set(str(error.value).replace(",", " ").split())


def test_a_new_connection_is_kept_while_the_device_ignores_its_first_requests():
    meter = ModbusDevice(words={0: 111}, tcp=True)
    with TcpServer([meter]) as server, driver("modbus", [register(0)], port=server.port) as device:
        meter.powered = False
        polls(device, 1, timeout=0.05)
        connection = device.link._socket
        polls(device, 4, timeout=0.02)
        meter.powered = True
        assert polls(device, 1, timeout=1) == [[111]]
        assert device.link._socket is connection


def adam(code, words, enabled=0xFF):
    settings = dict.fromkeys(range(200, 208), code) | {210: 0x4117, 220: enabled}
    return ModbusDevice(words=dict.fromkeys(range(8), 0) | words | settings)


def test_an_input_that_is_switched_off_is_no_4_ma():
    on, off = poll_once("modbus", adam(0x07, {0: 0x8000}, enabled=0x0F), [0, 5], profile="adam-4000")
    assert on == Sample(12, "mA")
    assert off.fault == Fault.DEVICE_FAULT
    assert "switched off" in off.detail


def test_on_a_range_from_zero_no_counts_are_a_true_value():
    samples = poll_once("modbus", adam(0x4C, {0: 5859}), [0, 1], profile="adam-4000")
    assert samples == [Sample(approx(13.41, abs=0.005), "mV"), Sample(0, "mV")]


def test_scan_names_an_adam_by_its_model():
    with PtyServer([adam(0x4C, {})]) as server:
        found = daq("scan", server.port, "--addresses", 1, "--baudrate", 9600, "--parity", "N").stdout
    assert 'profile = "adam-4000"' in found


def test_an_m7018_has_one_range_for_all_its_inputs():
    module = ModbusDevice(words={0: 1493, 1: 1493, 486: 0x0F, 489: 0b01})
    on, off = poll_once("modbus", module, [0, 1], profile="icpdas-m7019")
    assert on == Sample(approx(62.51, abs=0.005), "degC")
    assert "switched off" in off.detail


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ({486: 0x0F}, Sample(approx(62.51, abs=0.005), "degC")),  # an M-7018, which answers zeros at 256
        ({}, Sample(approx(0.6835, abs=0.0005), "mV")),  # an M-7019, where zero is the range of 15 mV
        ({263: 0x0F, 486: 0x0F}, Sample(approx(0.6835, abs=0.0005), "mV")),
    ],
)
def test_zeros_in_all_range_registers_yield_to_the_common_one(others, expected):
    module = ModbusDevice(words={0: 1493, **dict.fromkeys(range(256, 264), 0), **others})
    assert poll_once("modbus", module, [0], profile="icpdas-m7019") == [expected]


def test_a_device_that_ignores_every_fifth_hasty_request_gets_a_pause():
    pacer = Pacer(fixed_s=None)
    lost = 0
    for number in range(1, 300):
        is_answered = pacer.pause_s > 0.01 or number % 5 != 0
        lost += not is_answered
        pacer.note("read", pacer.pause_s + 0.004, is_answered)
    assert (lost, pacer.learnt_s) == (3, 0.03)


def test_a_line_that_loses_every_fifth_request_whatever_the_pause_gets_none():
    pacer = Pacer(fixed_s=None)
    for number in range(1, 300):
        pacer.note("read", pacer.pause_s + 0.004, number % 5 != 0)
    assert pacer.learnt_s == 0
