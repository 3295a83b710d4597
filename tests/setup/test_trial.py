"""`daq check` against devices that take real time, and the replay of what it has captured."""

import base64
import json
import time
from pathlib import Path

import pytest

from drivers.simulators.campbell import CampbellLogger
from drivers.simulators.habits import INSTANT, Habits
from drivers.simulators.modbus import ModbusDevice
from drivers.simulators.servers import Instrument, PtyServer, TcpServer
from tests.drivers.replay import replayed
from tests.support import daq, write_station

WILL_LOSE = "will lose data"


@pytest.fixture
def _short_trial():
    """Leave the trial its full length."""


class Awkward(Instrument):
    """A Modbus TCP device that takes `reply_s` to answer, and ignores the requests that `ignores` picks."""

    def __init__(self, reply_s=0, ignores=lambda number, age_s: False):
        self._device = ModbusDevice(words={0: 4321}, tcp=True)
        self._reply_s = reply_s
        self._ignores = ignores
        self._first_heard = {}  # by the buffer of each connection, which is kept so that its id stays its own
        self.requests = 0

    def answer(self, heard):
        self.requests += 1
        since, _ = self._first_heard.setdefault(id(heard), (time.monotonic(), heard))
        if self._ignores(self.requests, time.monotonic() - since):
            heard.clear()
            return b""
        reply = self._device.answer(heard)
        time.sleep(self._reply_s if reply else 0)
        return reply


def check(port, devices, *options):
    write_station(
        devices={name: {"driver": "modbus", "port": port} | keys for name, keys in devices.items()},
        channels={
            f"x_{name}": {"device": name, "input": {"register": 0, "type": "int16"}, "quantity": "other"}
            for name in devices
        },
    )
    return " ".join(daq("check", *options).stdout.split())


def test_long_intervals_are_not_waited_for():
    device = Awkward()
    with TcpServer([device, ModbusDevice(address=2, words={0: 5}, tcp=True)]) as server:
        started = time.monotonic()
        shown = check(server.port, {"a": {"interval": "1min"}, "b": {"interval": "1s", "address": 2}})
    assert time.monotonic() - started < 15
    assert device.requests > 10
    assert "2 of 2 devices answer" in shown
    assert "lost" not in shown
    assert WILL_LOSE not in shown


@pytest.mark.long
@pytest.mark.parametrize(
    ("device", "cause"),
    [
        (Awkward(reply_s=0.3), "longer than the interval"),
        (Awkward(reply_s=0.203), "longer than the interval"),
        (Awkward(ignores=lambda number, age_s: number % 6 == 0), "does not answer every request"),
    ],
    ids=["slow", "barely too slow", "deaf at times"],
)
def test_a_device_that_answers_one_poll_but_drops_scans_does_not_pass(device, cause):
    with TcpServer([device], habits=INSTANT) as server:
        shown = check(server.port, {"a": {"interval": "200ms", "timeout": "150ms" if "every" in cause else "1s"}})
    assert "LOSES DATA" in shown
    assert cause in shown
    assert f"{WILL_LOSE} from a." in shown


@pytest.mark.long
def test_a_link_that_has_learnt_its_pause_passes_and_says_so():
    devices = [ModbusDevice(address=address, words={0: 7}) for address in (1, 2)]
    with PtyServer(devices, habits=Habits(deaf_s=0.04)) as server:
        shown = check(server.port, {"a": {}, "b": {"address": 2}})
    assert "Learnt:" in shown
    assert WILL_LOSE not in shown


@pytest.mark.long
def test_a_dead_neighbour_does_not_pass():
    with TcpServer([Awkward()]) as server:
        shown = check(server.port, {"a": {}, "b": {"address": 2}})
    assert "a (modbus): answers" in shown
    assert "b (modbus): FAILED" in shown
    assert WILL_LOSE in shown


@pytest.mark.long
def test_a_device_that_ignores_a_new_connection_for_five_seconds_is_waited_for():
    with TcpServer([Awkward(ignores=lambda number, age_s: age_s < 5)]) as server:
        shown = check(server.port, {"a": {}})
    assert "4321" in shown
    assert "in a row" in shown
    assert WILL_LOSE not in shown


@pytest.mark.parametrize("scheme", ["tcp", pytest.param("rtu", marks=pytest.mark.long)])
def test_a_capture_replays_without_the_instrument(scheme):
    with TcpServer([ModbusDevice(words={0: 4321}, tcp=scheme == "tcp")], scheme) as server:
        check(server.port, {"a": {}}, "--capture", "capture.jsonl")
    _, *entries = map(json.loads, Path("capture.jsonl").read_text().splitlines())
    assert "10 e1" in " ".join(entry.get("heard", "") for entry in entries)  # 4321
    assert entries[0]["time"] < entries[-1]["time"]
    with replayed("capture.jsonl", "a", scheme, timed=scheme == "rtu") as server:
        shown = check(server.port, {"a": {}})
    assert "4321" in shown
    assert WILL_LOSE not in shown
    assert "already exists" in daq("check", "--capture", "station.toml", status=2).stderr
    assert "absent" in daq("check", "--capture", "absent/capture.jsonl", status=2).stderr


def test_a_capture_of_a_logger_holds_no_password_and_replays():
    def check_logger(url, *options):
        keys = {"url": url, "table": "OneMin", "utc_offset": "UTC", "username": "reader", "password": "s3cret"}
        channels = {"x": {"device": "cr", "input": "X", "quantity": "other"}}
        write_station(devices={"cr": {"driver": "campbell"} | keys}, channels=channels)
        return daq("check", *options).stdout

    now = time.time() - 300
    logger = CampbellLogger(
        {"X": ("", lambda t: 43.25), "s3cret": ("", lambda t: 1)}, lambda: now, login="reader:s3cret"
    )
    now += 300
    with TcpServer([logger], "http") as server:
        assert "43.25" in check_logger(server.port, "--capture", "capture.jsonl")
    text = Path("capture.jsonl").read_text()
    for secret in (b"s3cret", base64.b64encode(b"reader:s3cret")):
        assert secret.hex(" ") not in text
        assert secret.decode() not in text
    with replayed("capture.jsonl", "cr", "http") as server:
        assert "43.25" in check_logger(server.port)
