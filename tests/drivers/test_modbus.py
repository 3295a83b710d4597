import math
import re
import subprocess
from functools import partial

import pytest

from drivers.common.base import DeviceError, Fault, Sample
from drivers.modbus.registers import Register
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer, crc
from tests.drivers.support import poll_once
from tests.instant import PtyServer, TcpServer
from tests.support import Script, driver

H = bytes.fromhex
SMP = "kipp-zonen-smp"
SERIAL_REQUEST = H("01 04 00 29 00 02 A0 03")
SERIAL_REPLY = H("01 04 04 00 16 04 D2")
SERIAL = {SERIAL_REQUEST: SERIAL_REPLY + crc(SERIAL_REPLY)}
SMP_REQUEST = H("01 04 00 02 00 08 50 0C")
SMP_NORMAL = H("01 04 10 00 01 00 00 00 00 03 2C 03 2F 00 0C 00 FD 00 79 76 26")
SMP_AT_NIGHT = H("01 04 10 00 01 00 08 00 01 FF E9 FF EA 00 01 FF D3 00 79 20 FA")


def register(address, kind="int16", **keys):
    return {"register": address, "type": kind, **keys}


poll = partial(poll_once, "modbus")


@pytest.mark.parametrize(("reply", "expected"), [(SMP_NORMAL, [812, 25.3, 12.1]), (SMP_AT_NIGHT, [-2.3, -4.5, 12.1])])
def test_the_smp_example_frames(reply, expected):
    smp = Script({SMP_REQUEST: reply} | SERIAL)
    samples = poll(smp, ["irradiance", "body_temperature", "supply_voltage"], profile=SMP)
    assert [sample.value for sample in samples] == expected
    assert not any(sample.fault for sample in samples)
    assert smp.heard == [SMP_REQUEST, SERIAL_REQUEST]


FRAMES = [
    ("01 03 00 02 00 02 65 CB", "01 03 04 FF FF FF 29 7A 39", [register(2, "int32", scale=0.01)], [-2.15]),
    ("01 03 00 02 00 02 65 CB", "01 03 04 44 4B 20 00 87 15", [register(2, "float32")], [812.5]),
    ("01 03 00 00 00 02 C4 0B", "01 03 04 13 33 44 4B 7D 8F", [register(0, "float32", order="CDAB")], [812.3]),
    ("01 03 00 00 00 02 C4 0B", "01 03 04 86 A0 00 01 12 99", [register(0, "uint32", order="CDAB")], [100000]),
    ("01 04 00 00 00 01 31 CA", "01 04 02 1F BD 71 71", [register(0, "uint16", function=4, scale=0.1)], [812.5]),
    ("01 04 00 07 00 01 80 0B", "01 04 02 FF CC F8 95", [register(7, function=4, scale=0.1)], [-5.2]),
    ("01 03 00 00 00 01 84 0A", "01 03 02 04 F0 BA C0", [register(0, "uint16", scale=1370 / 65536)], [26.42]),
    ("01 04 00 00 00 01 31 CA", "01 04 02 05 D5 7B FF", [register(0, function=4, scale=1372 / 32767)], [62.51]),
    (
        "01 04 00 01 00 02 20 0B",
        "01 04 04 FF DD 02 22 DA D3",
        [register(n, function=4, scale=0.1) for n in (1, 2)],
        [-3.5, 54.6],
    ),
    (
        "40 03 10 00 00 04 4F D8",
        "40 03 08 00 40 00 05 00 01 7C 4F 79 DA",
        [register(4096), register(4097), register(4098, "int32", scale=0.01)],
        [64, 5, 973.59],
    ),
]


@pytest.mark.parametrize(("asked", "reply", "inputs", "expected"), FRAMES)
def test_the_driver_reads_the_makers_frames(asked, reply, inputs, expected):
    samples = poll(Script({H(asked): H(reply)}), inputs, address=H(asked)[0])
    assert [round(sample.value, 2) for sample in samples] == expected


@pytest.mark.parametrize(("asked", "reply", "inputs", "values"), FRAMES)
def test_the_simulator_writes_the_makers_frames(asked, reply, inputs, values):
    signals = {Register(**keys): lambda value=value: value for keys, value in zip(inputs, values, strict=True)}
    assert ModbusDevice(H(asked)[0], signals).answer(bytearray(H(asked))) == H(reply)


def test_the_simulator_refuses_and_ignores_as_a_real_device_does():
    assert ModbusDevice().answer(bytearray(SMP_REQUEST)) == H("01 84 02 C2 C1")
    assert ModbusDevice(2).answer(bytearray(SMP_REQUEST)) == b""
    assert SmpPyranometer().answer(bytearray(SMP_REQUEST[:-1] + b"\0")) == b""


@pytest.mark.parametrize(
    ("order", "words"),
    [("ABCD", (0x444B, 0x1333)), ("CDAB", (0x1333, 0x444B)), ("BADC", (0x4B44, 0x3313)), ("DCBA", (0x3313, 0x4B44))],
)
def test_four_byte_orders(order, words):
    source = register(0, "float32", order=order)
    assert poll(ModbusDevice(words=dict(enumerate(words))), [source])[0].value == 812.3
    written = ModbusDevice(signals={Register(**source): lambda: 812.3}).answer(bytearray(H("01 03 00 00 00 02 C4 0B")))
    assert written[3:7] == b"".join(word.to_bytes(2) for word in words)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (register(0, scale=0.1), [0x8000]),
        (register(0, "int32"), [0x8000, 0]),
        (register(0, "float32"), [0x7FC0, 0]),
        (register(0, "float32"), [0xFF80, 0]),
        (register(0, "uint16", missing=[65535]), [0xFFFF]),
    ],
)
def test_a_code_for_no_value_is_not_scaled(source, words):
    [sample] = poll(ModbusDevice(words=dict(enumerate(words))), [source])
    assert math.isnan(sample.value)
    assert sample.fault == Fault.NO_VALUE


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"scale": 0.1, "offset": -25, "unit": "degC"}, Sample(25.3, "degC")),
        ({"offset": 7}, Sample(510)),
        ({"decimals_register": 3}, Sample(5.03)),
        ({"order": "BADC"}, Sample(-2303)),  # 01F7 read as F701
    ],
)
def test_the_keys_that_turn_a_word_into_a_value(keys, expected):
    assert poll(ModbusDevice(words={2: 503, 3: 2}), [register(2, **keys)]) == [expected]


def test_a_resistance_that_fills_its_register_is_an_open_sensor():
    sources = [register(0, scale=0.01, unit="ohm"), register(1, "uint16", unit="ohm"), register(1, "uint16")]
    pt100, ntc, count = poll(ModbusDevice(words={0: 0x7FFF, 1: 0xFFFF}), sources)
    assert pt100.fault == ntc.fault == Fault.OPEN_INPUT
    assert math.isnan(pt100.value)
    assert count == Sample(65535)


def test_missing_replaces_the_types_own_code():
    assert poll(ModbusDevice(words={0: 0x8000}), [register(0, missing=[9999])]) == [Sample(-32768)]


@pytest.mark.parametrize(("keys", "requests"), [({}, 2), ({"max_registers": 5}, 5)])
def test_few_requests_per_scan(keys, requests):
    device = ModbusDevice(words={address: address for address in range(300)})
    addresses = [*range(0, 24, 3), 200]
    assert [sample.value for sample in poll(device, map(register, addresses), **keys)] == addresses
    assert device.requests == requests


def test_holes_in_a_map_are_learnt_and_a_wrong_register_costs_only_itself():
    device = ModbusDevice(words={0: 10, 1: 11, 5: 15})
    with PtyServer([device]) as server, driver("modbus", map(register, (0, 1, 5, 6)), port=server.port) as modbus:
        modbus.poll(2)
        device.requests = 0
        *good, wrong = modbus.poll(2)
    assert [sample.value for sample in good] == [10, 11, 15]
    assert wrong.fault == Fault.REFUSED
    assert "no such register" in wrong.detail
    assert device.requests == 3


def test_smp_scale_changes_and_latched_status_bits():
    smp = SmpPyranometer()
    with (
        PtyServer([smp]) as server,
        driver("modbus", ["irradiance", "supply_voltage"], port=server.port, profile=SMP) as device,
    ):
        for decimals, raw, expected in ((1, 8120, 812), (0, 812, 812), (0xFFFF, 81, 810)):
            smp.words |= {4: decimals, 5: raw}
            assert device.poll(2)[0].value == expected
        for bit, meaning in ((1, "overflow"), (4, "ADC error")):
            smp.words[3] |= 1 << bit
            voided, voltage = device.poll(2)
            assert voided.fault == Fault.DEVICE_FAULT
            assert voided.value == 810
            assert voltage.fault == Fault.NONE
            assert meaning in voided.detail
            assert not device.poll(2)[0].fault


def test_smp_faults_are_cleared_with_the_documented_frames():
    clear_bits = H("01 02 00 02 00 03 99 CB")
    clear_errors = H("01 05 00 0A FF 00 AC 38")
    faulty = SMP_NORMAL[:6] + b"\x1a" + SMP_NORMAL[7:-2]
    smp = Script(
        SERIAL | {SMP_REQUEST: faulty + crc(faulty), clear_bits: H("01 02 01 02 20 49"), clear_errors: clear_errors}
    )
    poll(smp, ["irradiance"], profile=SMP)
    assert smp.heard == [SMP_REQUEST, SERIAL_REQUEST, clear_bits, clear_errors]


@pytest.mark.parametrize("before", [b"\x00", b"\xff\x01", SMP_REQUEST], ids=["zero", "noise", "echo"])
def test_noise_or_an_echo_before_the_reply(before):
    assert poll(Script({SMP_REQUEST: before + SMP_NORMAL} | SERIAL), ["irradiance"], profile=SMP)[0].value == 812


@pytest.mark.parametrize(
    "frame",
    [b"\x02" + SMP_NORMAL[1:-2], b"\x01\x03" + SMP_NORMAL[2:-2], H("01 04 02 03 2C")],
    ids=["unit", "function", "length"],
)
def test_a_sound_frame_that_answers_something_else_is_not_taken(frame):
    with pytest.raises(DeviceError) as error:
        poll(Script({SMP_REQUEST: frame + crc(frame)} | SERIAL), ["irradiance"], 0.2, profile=SMP)
    assert error.value.fault == Fault.BAD_REPLY


def test_a_bad_crc_costs_one_poll():
    smp = Script({SMP_REQUEST: [SMP_NORMAL.replace(b"\x2c", b"\x2d"), SMP_NORMAL]} | SERIAL)
    with PtyServer([smp]) as server, driver("modbus", ["irradiance"], port=server.port, profile=SMP) as device:
        with pytest.raises(DeviceError, match="Damaged"):
            device.poll(2)
        assert device.poll(2)[0].value == 812


def test_the_first_reply_after_a_time_out_is_distrusted():
    smp = Script({SMP_REQUEST: [b"", SMP_AT_NIGHT, SMP_NORMAL]} | SERIAL)
    with PtyServer([smp]) as server, driver("modbus", ["irradiance"], port=server.port, profile=SMP) as device:
        with pytest.raises(DeviceError, match="No reply"):
            device.poll(0.1)
        assert device.poll(2)[0].value == 812


def test_tcp_replies_are_matched_by_transaction():
    stale = H("0001 0000 0005 01 03 02 0001")
    fresh = H("0002 0000 0005 01 03 02 0002")
    gateway = Script({H("0002 0000 0006 01 03 0000 0001"): stale + fresh})
    with TcpServer([gateway]) as server, driver("modbus", [register(0)], port=server.port) as device:
        with pytest.raises(DeviceError):
            device.poll(0.1)
        assert device.poll(2)[0].value == 2


@pytest.mark.parametrize("tcp", [False, True], ids=["rtu", "tcp"])
def test_mbpoll_reads_the_simulator(program, tcp):
    signals = {Register(register=5, type="int16", decimals_register=4): lambda: 812.3}
    signals[Register(register=20, type="float32", order="CDAB")] = lambda: -2.5
    smp = SmpPyranometer(3, signals, tcp)
    with TcpServer([smp]) if tcp else PtyServer([smp]) as server:
        link = ["-p", str(server.number), "127.0.0.1"] if tcp else ["-m", "rtu", "-P", "none", server.port]

        def read(*options):
            done = subprocess.run(
                [program("mbpoll"), "-1", "-0", "-a", "3", *options, *link], capture_output=True, check=True
            )
            return re.findall(r"\[\d+\]:\s+(\S+)", done.stdout.decode())

        assert read("-t", "3", "-r", "0", "-c", "6") == ["617", "102", "1", "8", "1", "8123"]
        assert read("-t", "4:float", "-r", "20") == ["-2.5"]
