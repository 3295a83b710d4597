"""The `vbus` driver, against fixed bytes, a controller's own recordings and the simulator."""

import json
import random
import struct
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean

import pytest

from drivers.common.base import DeviceError, Fault
from drivers.common.schema import SettingsError
from drivers.simulators.vbus import Controller, LanAdapter, packet
from drivers.vbus.fields import Field, fields_by_name, models
from drivers.vbus.packets import PacketReader
from tests.drivers.support import Listener, faults, values
from tests.drivers.test_fuzz import damaged
from tests.instant import PtyServer, TcpServer
from tests.support import daq, driver, write_station

# A DeltaSol BS Plus with 65.3, -5.2 and 41.2 °C, and an open sensor.
BS_PLUS = bytes.fromhex("AA 10 00 21 42 10 00 01 02 79 0D 02 4C 7F 0D 18 1C 01 38 22 05 03")
SENSORS = ["sensor_1", "sensor_2", "sensor_3", "sensor_4"]
SHORT_S = 0.05


@contextmanager
def listening(inputs, serve=PtyServer):
    """Give a function that puts bytes on the wire and polls. Nothing may be sent to the controller."""
    bus = Listener()
    with serve([bus]) as server, driver("vbus", inputs, port=server.port) as device:
        with pytest.raises(DeviceError, match="No packet"):
            device.poll(SHORT_S)

        def poll(wire, timeout=2):
            server.send(wire)
            return device.poll(timeout)

        yield poll
    assert bus.heard == []


class Chatty(LanAdapter):
    """Quotes each command in its answer."""

    def _obey(self, line):
        return super()._obey(line).replace(b"\r\n", b" " + line + b"\r\n", 1)


@pytest.mark.parametrize("serve", [PtyServer, TcpServer], ids=["serial", "serial server"])
def test_a_fixed_packet(serve):
    with listening(SENSORS, serve) as poll:
        samples = poll(BS_PLUS)
    assert values(samples)[:3] == [65.3, -5.2, 41.2]
    assert faults(samples)[3] == Fault.OPEN_INPUT


def test_each_code_is_missing_with_its_reason():
    with listening(SENSORS[:3]) as poll:
        samples = poll(packet(0x4221, struct.pack("<3h", 8888, -8888, 9999)))
    assert [sample.detail.split(".")[0] for sample in samples] == [
        "The sensor is open, or not connected",
        "The sensor is shorted",
        "The controller does not use this input",
    ]


def test_heat_is_counted_in_ones_thousands_and_millions():
    with listening(["heat", "hours_1"]) as poll:
        assert values(poll(packet(0x4221, struct.pack("<16x5H", 8888, 0, 789, 456, 123)))) == [123456789, 8888]


@pytest.mark.long
def test_heat_in_wh_is_converted_for_a_channel_in_kwh():
    with TcpServer([LanAdapter(Controller({"heat": lambda: 45_500}))]) as server:
        write_station(
            devices={"box": {"driver": "vbus", "port": server.port}},
            channels={"heat": {"device": "box", "input": "heat", "quantity": "other", "unit": "kWh"}},
        )
        assert "45500 Wh 45.5 kWh ok" in " ".join(daq("check").stdout.split())


def test_a_packet_is_given_once():
    with listening(["sensor_1"]) as poll:
        poll(BS_PLUS)
        with pytest.raises(DeviceError):
            poll(b"\0", SHORT_S)


def test_a_source_that_falls_silent_is_missing_while_another_goes_on():
    with listening(["sensor_1", "module_1_sensor_1"]) as poll:
        poll(packet(0x7E11, b"\1") + packet(0x7E12, b"\2"))
        assert faults(poll(packet(0x7E11, b"\1"), SHORT_S)) == [Fault.NONE, Fault.NO_REPLY]


def test_a_backlog_that_may_have_overflowed_is_dropped():
    with listening(["sensor_1"], TcpServer) as poll, pytest.raises(DeviceError):
        poll(BS_PLUS * 1400, SHORT_S)


def test_a_name_that_two_controllers_have_is_refused():
    with listening(["sensor_1"], TcpServer) as poll:
        assert faults(poll(BS_PLUS + packet(0x7E11, b"\1"))) == [Fault.REFUSED]


def test_a_name_has_one_unit_and_no_fields_overlap():
    assert all(len({field.unit for field in fields}) == 1 for fields in fields_by_name().values())
    for model in models():
        places = [(field.source, byte) for field in model.inputs.values() for byte in range(field.byte, field.end)]
        assert len(places) == len(set(places)), model.title


@pytest.mark.parametrize("source", ["sensor1", 1, {"byte": 0}, {"source": 1, "byte": 0, "type": "float"}])
def test_a_wrong_input_is_refused(source):
    with pytest.raises(SettingsError), driver("vbus", [source], port="unused"):
        pass


def test_the_lan_adapter_is_logged_in_to_again_after_its_restart():
    adapter = LanAdapter(Controller({"sensor_1": lambda: 62.5}), "sesame")
    with TcpServer([adapter]) as server, driver("vbus", ["sensor_1"], port=server.port, password="sesame") as device:
        device.poll(2)
        server.plug(False)
        with pytest.raises(DeviceError):
            device.poll(2)
        server.plug(True)
        assert values(device.poll(2)) == [62.5]


def test_a_wrong_password_is_named_but_never_shown():
    with TcpServer([Chatty(Controller({}), "other")]) as server:
        write_station(
            devices={"box": {"driver": "vbus", "port": server.port, "password": "sesame"}},
            channels={"tank": {"device": "box", "input": "sensor_1", "quantity": "temperature"}},
        )
        report = daq("check", "--capture", "capture.jsonl").stdout
    assert "refuses the password" in report
    entries = map(json.loads, Path("capture.jsonl").read_text().splitlines()[1:])
    traffic = b"".join(bytes.fromhex(entry.get("sent") or entry["heard"]) for entry in entries)
    assert b"PASS (secret)" in traffic
    assert "sesame" not in report + traffic.decode()


def test_an_unknown_models_fields_are_shown():
    adapter = LanAdapter(Controller({Field(source=0x1234, byte=2, scale=0.1): lambda: 62.5}))
    with TcpServer([adapter]) as server, driver("vbus", ["sensor_1"], port=server.port) as device:
        assert faults(device.poll(0.2)) == [Fault.REFUSED]
        [table] = device.decode_registers([], 1)
    assert "source = 0x1234" in table.title
    assert table.rows[1][:3] == ["2", "625", "62.5"]


def recorded_sets(file):
    """Give the bytes on the wire for each set of packets in one of RESOL's recordings."""
    content, start, sets = file.read_bytes(), 0, []
    while start < len(content):
        kind, length = struct.unpack_from("<xBH", content, start)
        if kind == 0x44:
            sets.append(b"")
        elif kind == 0x66:
            destination, source, _, command, size = struct.unpack_from("<5H", content, start + 14)
            sets[-1] += packet(source, content[start + 26 : start + 26 + size], destination, command)
        start += length
    return sets


@pytest.mark.parametrize(("day", "mean", "lowest", "highest"), [(14, 14.952, 0.7, 54.5), (15, 17.950, 7.8, 48.1)])
def test_a_real_day_of_a_deltasol_mx(reference_data, day, mean, lowest, highest):
    inputs = ["sensor_1", {"source": 0x7E11, "byte": 0, "scale": 0.1}, "module_1_sensor_6", "module_2_sensor_1"]
    with listening([*inputs, "irradiance"], TcpServer) as poll:
        scans = [poll(wire) for wire in recorded_sets(reference_data / f"controllers/resol_2014-02-{day}.vbus")]
    found = [scan[0].value for scan in scans]
    assert (len(found), fmean(found), min(found), max(found)) == (288, pytest.approx(mean, abs=5e-4), lowest, highest)
    assert [scan[1].value for scan in scans] == found
    assert {tuple(faults(scan[2:])) for scan in scans} == {(Fault.OPEN_INPUT, Fault.NO_VALUE, Fault.NO_VALUE)}


def test_no_single_wrong_bit_or_lost_byte_gives_a_packet():
    for place in range(len(BS_PLUS)):
        for piece in (b"", *(bytes([BS_PLUS[place] ^ 1 << bit]) for bit in range(8))):
            assert PacketReader().take(BS_PLUS[:place] + piece + BS_PLUS[place + 1 :]) == []


def test_fuzz_the_reader_finds_the_next_sound_packet_however_it_is_cut(long):
    sound = Controller({"sensor_1": lambda: -3.5, "heat": lambda: 1234567}).unasked()
    for dice in map(random.Random, range(10_000 if long else 200)):
        wire = damaged(sound, dice) + BS_PLUS
        reader, size = PacketReader(), dice.randint(1, 40)
        found = [one for start in range(0, len(wire), size) for one in reader.take(wire[start : start + size])]
        assert found == PacketReader().take(wire)
        assert found[-1] == (0x4221, struct.pack("<4h", 653, -52, 412, 8888))
