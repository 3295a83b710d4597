import math
import threading
from functools import partial

import pytest
from pytest import approx

from drivers.common.base import DeviceError, Fault, Sample
from drivers.dcon.values import Format
from drivers.simulators.dcon import DconInput, DconModule
from drivers.simulators.modbus import SmpPyranometer
from drivers.simulators.servers import Instrument
from tests.drivers.support import poll_once
from tests.instant import PtyServer, TcpServer
from tests.support import Script, driver

EIGHT = b">+05.123+04.153+07.234-02.356+10.000-05.133+02.345+08.234"  # from the I-7018 manual


class Lines(Script):
    """Ignores an empty line before a command, as a module does."""

    def answer(self, heard):
        heard[:] = heard.lstrip(b"\r")
        return super().answer(heard)


def script(replies):
    return Lines({request + b"\r": reply + b"\r" for request, reply in replies.items()})


def module(address, configuration, model, data, more=None):
    """A module with one range for all inputs, which refuses what it lacks."""
    lacking = [b"3", b"B"] + [b"8C%d" % index for index in range(8)]
    refusals = {b"$" + address + query: b"?" + address for query in lacking}
    known = {b"$%s2" % address: b"!" + address + configuration, b"$%sM" % address: b"!" + address + model}
    return script(refusals | known | {b"#" + address: data} | (more or {}))


poll = partial(poll_once, "dcon")


def test_the_manuals_eight_channel_reply():
    samples = poll(module(b"04", b"080600", b"7018", EIGHT), range(8), address=4)
    assert [sample.value for sample in samples] == [5.123, 4.153, 7.234, -2.356, 10, -5.133, 2.345, 8.234]
    assert {(sample.unit, sample.fault) for sample in samples} == {("V", Fault.NONE)}


def test_the_manuals_cold_junction_reply():
    [junction] = poll(module(b"09", b"010600", b"7018", EIGHT, {b"$093": b">+0036.8"}), ["cold_junction"], address=9)
    assert junction == Sample(36.8, "°C")


def test_checksum_mode_is_found_and_the_manuals_frame_is_read():
    frames = {b"$052BB": b"!05090640B9", b"$05MD6": b"!0570114F", b"$058C034": b"?05A4", b"#0588": b">+3.56719D"}
    assert poll(script(frames), [0], 0.3, address=5) == [Sample(3.5671, "V")]
    with pytest.raises(DeviceError, match="Damaged reply"):
        poll(script(frames | {b"#0588": b">+3.56819D"}), [0], 0.3, address=5)


def test_type_k_with_checksum():
    frames = {b"$012B7": b"!010F0640C2", b"$01MD2": b"!0140184F", b"$018C030": b"?01A0", b"#0184": b">+0062.594"}
    assert poll(script(frames), [0], 0.3) == [Sample(62.5, "°C")]


def test_the_simulator_writes_the_manuals_frames():
    values = [5.123, 4.153, 7.234, -2.356, 10, -5.133, 2.345, 8.234]
    inputs = {index: (0x08, lambda value=value: value) for index, value in enumerate(values)}
    assert DconModule(inputs, 4, "7018").answer(bytearray(b"#04\r")) == EIGHT + b"\r"
    assert DconModule({}, 9, "7018", lambda: 36.8).answer(bytearray(b"$093\r")) == b">+0036.8\r"
    checked = DconModule({0: (0x0F, lambda: 20)}, checksum=True)
    assert checked.answer(bytearray(b"$012B7\r")) == b"!010F0640C2\r"
    assert checked.answer(bytearray(b"$012\r$012B8\r$022B8\r")) == b""


@pytest.mark.parametrize(
    ("model", "code", "fault"),
    [
        (b"4018", b"+9999", Fault.OPEN_INPUT),
        (b"4018", b"-0000", Fault.OVERLOAD),
        (b"4018", b"+888888", Fault.OPEN_INPUT),
        (b"7018", b"+9999.9", Fault.OPEN_INPUT),
        (b"7018", b"-9999.9", Fault.OVERLOAD),
        (b"7018", b"       ", Fault.NO_VALUE),
        (b"4018", b"-999999", Fault.DEVICE_FAULT),
        (b"4018", b"+8888.8", Fault.DEVICE_FAULT),
        (b"4018", b"+05.1x3", Fault.DEVICE_FAULT),
        (b"4018", b"-------", Fault.DEVICE_FAULT),
    ],
)
def test_a_fault_code_is_no_number_and_leaves_its_neighbours_alone(model, code, fault):
    data = b">+0021.5" + code + b"+0000.0" + b"+0023.5" * 5
    first, broken, third = poll(module(b"01", b"0F0600", model, data), [0, 1, 2])
    assert first == Sample(21.5, "°C")
    assert third == Sample(0, "°C")
    assert math.isnan(broken.value)
    assert broken.fault == fault


@pytest.mark.parametrize(
    "data",
    [
        b">+05.123+4.153" + b"+01.000" * 6,
        b">" + b"+01.000" * 7,
        b">" + b"+01.000" * 6,
        b">+5.123+004.153" + b"+01.000" * 6,
    ],
)
def test_lost_characters_give_no_value(data):
    with pytest.raises(DeviceError) as error:
        poll(module(b"01", b"080600", b"4017", data), [0, 1])
    assert error.value.fault == Fault.BAD_REPLY


@pytest.mark.parametrize(
    ("model", "configuration", "field", "expected"),
    [
        (b"7018", b"090602", b"1999", 1.0),  # ±5 V
        (b"7018", b"090602", b"CCCD", -2.0),
        (b"4018", b"100602", b"E000", -100),  # type T
        (b"7018", b"100602", b"A99A", -270),  # type T
        (b"7018", b"0F0602", b"05D5", 62.51),  # type K
        (b"4017", b"080601", b"+040.00", 4.0),  # per cent of ±10 V
    ],
)
def test_hex_and_per_cent_formats(model, configuration, field, expected):
    assert poll(module(b"01", configuration, model, b">" + field * 8), [3])[0].value == approx(expected, abs=0.005)


@pytest.mark.parametrize("checksum", [False, True])
@pytest.mark.parametrize("form", [Format.ENGINEERING, Format.PERCENT, Format.HEX])
@pytest.mark.parametrize("model", ["4019P", "7019R"])
def test_each_input_has_its_own_range_in_every_format(model, form, checksum):
    signals = {0: (0x01, 13.41), 1: (0x10, 62.5), 2: (0x07, 12), 3: (0x09, -1.5), 4: (0x0F, math.nan)}
    inputs = {index: (code, lambda value=value: value) for index, (code, value) in signals.items()}
    simulated = DconModule(inputs, model=model, checksum=checksum, form=form)
    with TcpServer([simulated]) as server, driver("dcon", [*signals, "cold_junction", 9], port=server.port) as device:
        *good, broken, junction, absent = device.poll(0.3)
    assert [sample.value for sample in good] == approx([13.41, 62.5, 12, -1.5], abs=0.03)
    assert [sample.unit for sample in good] == ["mV", "°C", "mA", "V"]
    assert broken.fault == Fault.OPEN_INPUT
    assert junction.value == 25
    assert absent.fault == Fault.REFUSED


def test_the_open_input_mask_voids_a_believable_value():
    more = {b"$018C0": b"!01C0R0F", b"$018C1": b"!01C1R0F", b"$01B": b"!0102"}
    sound, floating = poll(module(b"01", b"0F0600", b"4018P", b">" + b"+0021.5" * 8, more), [0, 1])
    assert sound.fault == Fault.NONE
    assert floating.fault == Fault.OPEN_INPUT
    assert floating.value == 21.5


def test_a_signal_beyond_the_range_is_an_overload():
    assert poll(DconModule({0: (0x00, lambda: 31)}, model="4018"), [0], 0.3)[0].fault == Fault.OVERLOAD


def test_a_plain_4017_is_not_asked_again_for_what_it_lacks():
    plain = script({b"$012": b"!010C0600", b"$01M": b"!014017", b"#01": b">" + b"+013.41" * 8})
    with (
        PtyServer([plain]) as server,
        driver("dcon", [0, 1, "cold_junction"], port=server.port) as device,
    ):
        device.poll(0.2)
        plain.heard.clear()
        first, _, junction = device.poll(0.2)
    assert first == Sample(13.41, "mV")
    assert junction.fault == Fault.REFUSED
    assert plain.heard == [b"#01\r"]


def test_a_lost_range_reply_is_not_taken_for_a_common_range():
    with pytest.raises(DeviceError):
        poll(script({b"$012": b"!01080600", b"$01M": b"!014019P", b"#01": EIGHT}), [0], 0.1)


def test_ranges_are_read_again_after_an_outage():
    simulated = DconModule({0: (0x01, lambda: 13.41)})
    with PtyServer([simulated]) as server, driver("dcon", [0], port=server.port) as device:
        assert device.poll(2) == [Sample(13.41, "mV")]
        simulated.powered = False
        with pytest.raises(DeviceError, match="No reply"):
            device.poll(0.05)
        simulated.inputs[0] = DconInput(0x04, lambda: 0.0134)
        simulated.powered = True
        assert device.poll(2) == [Sample(0.0134, "V")]


def test_another_modules_late_reply_is_not_taken_for_ours():
    own = b">" + b"+01.000" * 8
    wire = module(b"02", b"080600", b"4017", own)
    wire.replies |= module(b"01", b"080600", b"4017", b"").replies | {b"#01\r": b""}
    with (
        PtyServer([wire]) as server,
        driver("dcon", [0], port=server.port) as slow,
        driver("dcon", [0], port=server.port, address=2) as other,
    ):
        other.link = slow.link
        other.poll(2)
        with pytest.raises(DeviceError):
            slow.poll(0.2)
        late = EIGHT + b"\r"  # arrives after whatever is sent next
        wire.replies[b"$022\r"] = late + wire.replies[b"$022\r"]
        wire.heard.clear()
        assert other.poll(2)[0].value == 1
    assert wire.heard == [b"$022\r", b"#02\r"]


@pytest.mark.parametrize("name", [b"ROOF", b"TANK7", b"4TH"])
def test_with_a_changed_name_neither_makers_fault_code_is_a_temperature(name):
    whole, *broken = poll(module(b"01", b"100602", name, b">14007FFF8000FFFF0000" + b"1400" * 3), range(5))
    assert whole.value == approx(62.5, abs=0.01)
    assert all(sample.fault and math.isnan(sample.value) for sample in broken)


@pytest.mark.parametrize(
    ("model", "configuration", "data", "value", "unit"),
    [
        (b"7018", b"150600", b"+0062.5" * 8, 62.5, "°C"),  # type N
        (b"4117", b"150600", b"+12.500" * 8, 12.5, "V"),
        (b"4117", b"4C0600", b"+013.41" * 8, 13.41, "mV"),
        (b"7018", b"180602", b"2000" * 8, 50, "°C"),  # type M, whose 100 °C is 4000
        (b"7015", b"200600", b"+062.50" + b"+9999.9" * 5, 62.5, "°C"),
        (b"4015", b"200600", b"+140.00" * 6, 140, "°C"),
        (b"7033", b"200602", b"4000" * 3, 50, "°C"),
        (b"4015", b"200602", b"4000" * 6, math.nan, "°C"),  # its scale is not known
        (b"7019", b"070602", b"0000" * 8, math.nan, "mA"),  # 4 mA, or a broken loop
    ],
)
def test_each_makers_ranges_and_numbers_of_inputs(model, configuration, data, value, unit):
    [sample] = poll(module(b"01", configuration, model, b">" + data), [0])
    assert (sample.value, sample.unit) == (approx(value, abs=0.01, nan_ok=True), unit)


def test_a_reply_that_has_lost_whole_fields_is_not_taken():
    wire = module(b"01", b"080600", b"ROOF", EIGHT)
    wire.replies[b"#01\r"] = [EIGHT[:1] + EIGHT[15:] + b"\r", EIGHT + b"\r"]
    with pytest.raises(DeviceError, match="Damaged"):
        poll(wire, [0])


def test_an_odd_cold_junction_costs_only_itself():
    wire = module(b"01", b"080600", b"7018", EIGHT, {b"$013": b">-999999"})
    sound, junction = poll(wire, [0, "cold_junction"])
    assert (sound.value, junction.fault) == (5.123, Fault.DEVICE_FAULT)


class Strict(Instrument):
    """Takes all that it has heard since the last CR for one command."""

    def __init__(self, replies):
        self._replies = replies
        self._line = b""

    def answer(self, heard):
        *commands, self._line = (self._line + heard).split(b"\r")
        heard.clear()
        return b"".join(self._replies.get(command + b"\r", b"") for command in commands)


def test_the_line_is_ended_after_modbus_traffic():
    strict = Strict(module(b"04", b"080600", b"7018", EIGHT).replies)
    with (
        PtyServer([strict, SmpPyranometer()]) as server,
        driver("dcon", [0], port=server.port, address=4) as text,
        driver("modbus", ["irradiance"], port=server.port, profile="kipp-zonen-smp") as binary,
    ):
        text.link = binary.link
        binary.line = text.line
        binary.poll(1)
        assert text.poll(1) == [Sample(5.123, "V")]


def test_another_modules_late_data_is_not_taken_for_ours():
    slow, quick = DconModule({0: (0x10, lambda: 11)}, 1), DconModule({0: (0x10, lambda: 22)}, 2)
    with (
        PtyServer([slow, quick]) as server,
        driver("dcon", [0], port=server.port, address=1) as one,
        driver("dcon", [0], port=server.port, address=2) as two,
    ):
        two.link = one.link
        late = slow.answer(bytearray(b"#01\r"))
        assert (one.poll(2)[0].value, two.poll(2)[0].value) == (11, 22)
        slow.powered = False
        with pytest.raises(DeviceError):
            one.poll(0.05)
        answer = quick.answer

        def answer_after_the_late_one(heard):
            if not heard.startswith(b"#02"):
                return answer(heard)
            threading.Timer(0.02, server.send, [answer(heard)]).start()
            return late

        quick.answer = answer_after_the_late_one
        with pytest.raises(DeviceError, match="answered late"):
            two.poll(2)
