"""The `mqtt` driver, against Mosquitto."""

import math
import random
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from paho.mqtt.publish import multiple
from pytest import approx

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.schema import SettingsError
from drivers.mqtt.inbox import Inbox
from drivers.mqtt.payloads import OtherMessageError, sample_in
from tests.servers import Mosquitto
from tests.support import at, daq, driver, events, export, write_station

TASMOTA = b'{"Time":"2026-06-21T12:00:00","DS18B20-2":{"Id":"0316A2791FFF","Temperature":144.5},"TempUnit":"F"}'
TANK = ("DS18B20-2", "Temperature")
PASSWORD = "s3cr3t-word"


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server


def url(broker):
    return f"mqtt://127.0.0.1:{broker.port}"


def send(broker, *payloads, retain=False, **keys):
    multiple([("roof", payload, 1, retain) for payload in payloads], "127.0.0.1", broker.port, **keys)


@pytest.mark.parametrize(
    ("payload", "path", "expected"),
    [
        (b"-62.50\r\n", (), Sample(-62.5)),
        (b"ON", (), Sample(1, "on/off")),
        (b'{"StatusSNS":%s}' % TASMOTA, ("StatusSNS", *TANK), Sample(144.5, "°F")),
        (b'{"K":{"ProbeTemperature":104},"TempUnit":"F"}', ("K", "ProbeTemperature"), Sample(104, "°F")),
        (TASMOTA, TANK, Sample(144.5, "°F")),
        (b'{"a":nan,"t":[1,"2.5"]}', ("t", 1), Sample(2.5)),
    ],
)
def test_payloads(payload, path, expected):
    assert sample_in(payload, path) == expected


@pytest.mark.parametrize("payload", [b"nan", b"None", b"-127.00", b"1e999", b"62,5", b"1_0", b"offline", b"\xff"])
def test_what_is_no_number_is_missing(payload):
    assert math.isnan(sample_in(payload, (), missing=(-127,)).value)


def test_a_wrong_path_is_answered_with_the_right_ones():
    with pytest.raises(OtherMessageError, match=r'\["DS18B20-2", "Temperature"\]'):
        sample_in(TASMOTA, ("DS18B20", "Temperature"))


def test_fuzzed_payloads_give_a_number_or_a_fault():
    chance = random.Random(1)
    payloads = [b"[" * 60_000, b"9" * 9000, b"1" * 100_000]
    for _ in range(2000):
        payload = bytearray(chance.choice([TASMOTA, b"-62.5e1"]))
        place = chance.randrange(len(payload))
        payload[place : place + chance.randrange(3)] = chance.choices(b'{}[]":,.-e9\xff\0', k=chance.randrange(3))
        payloads.append(bytes(payload))
    for payload in payloads:
        with suppress(OtherMessageError):
            sample = sample_in(payload, chance.choice([(), TANK]))
            assert math.isfinite(sample.value) != bool(sample.fault)


@pytest.mark.parametrize("period", [10, 300])
def test_messages_that_jitter_about_the_poll_are_each_taken_once(period):
    chance, inbox, taken = random.Random(1), Inbox(period, ""), []
    arrivals = {number: (number + chance.uniform(-0.05, 0.05)) * period for number in range(1, 200)}
    for poll in range(1, 202):
        for number, arrival in arrivals.items():
            if (poll - 1) * period < arrival <= poll * period:
                inbox.put(Sample(number), arrival)
        taken.append(inbox.take(poll * period))
    assert [sample.value for sample in taken if not sample.fault] == list(arrivals)


def test_a_fast_board_gives_its_newest_message_and_an_old_message_is_dropped():
    inbox = Inbox(10, "")
    for second in range(10):
        inbox.put(Sample(second), second)
    assert inbox.take(10).value == 9
    inbox.put(Sample(11), 11)
    assert inbox.take(60).fault == Fault.NO_REPLY


def test_each_message_counts_once_and_a_retained_one_never(broker):
    send(broker, "11", retain=True)
    with driver("mqtt", ["roof"], url=url(broker)) as device:
        assert "retained" in device.poll(5)[0].detail
        send(broker, "12", "12", retain=True)
        assert [device.poll(5)[0].value for _ in range(3)] == approx([12, 12, math.nan], nan_ok=True)


def test_false_is_0_for_a_switch_but_no_temperature(broker):
    file = write_station(
        devices={"esp": {"driver": "mqtt", "url": url(broker), "interval": 1}},
        channels={
            "tank": {"device": "esp", "input": {"topic": "roof", "path": "tank"}, "quantity": "temperature"},
            "pump": {"device": "esp", "input": {"topic": "roof", "path": "pump"}, "quantity": "other"},
        },
    )
    clock = ManualClock(at("2026-06-21T12:00Z"))
    with Daemon(load_station(file), clock) as daemon:
        for tank in (1, "false", 40.5):
            send(broker, f'{{"tank":{tank},"pump":false}}')
            clock.advance(1)
            daemon.run_due()
    rows = export("--every", "sample").tail(2)
    assert (list(rows.tank), list(rows.pump)) == (approx([math.nan, 40.5], nan_ok=True), [0, 0])


def record(broker, period, interval, record_interval):
    """Run a station for half an hour, in which a board sends 600 W/m² every `period` seconds."""
    file = write_station(
        site={"record_interval": record_interval},
        devices={"esp": {"driver": "mqtt", "url": url(broker), "interval": interval}},
        channels={"ghi": {"device": "esp", "input": "roof", "quantity": "ghi"}},
    )
    clock = ManualClock(at("2026-06-21T12:00+03:00") - interval)
    with Daemon(load_station(file), clock) as daemon:
        for second in range(0, 1800 + interval, interval):
            if second and second % period == 0:
                send(broker, 600 + (-1) ** (second // period))
            clock.advance(interval)
            daemon.run_due()


@pytest.mark.long
@pytest.mark.parametrize(("period", "record_interval"), [(10, 60), (300, 300)])
def test_a_slow_board_gives_whole_records_and_totals(broker, period, record_interval):
    record(broker, period, period, record_interval)
    assert export("--every", "day").iloc[0].ghi_sum == approx(600 * 1800 / 1e6, rel=0.01)
    assert events("learnt") + events("device-offline") == []


@pytest.mark.long
def test_an_interval_that_does_not_fit_gives_one_warning_and_no_alarm(broker):
    record(broker, period=240, interval=10, record_interval=60)
    [warning] = events("learnt")
    assert 'Set interval = "4min"' in warning
    assert "no live value" not in daq("events").stdout
    assert events("device-offline") == []


@pytest.mark.long
def test_a_silent_board_raises_one_alarm(broker):
    record(broker, period=3600, interval=30, record_interval=60)
    assert daq("events").stdout.count("no live value") == 1


@pytest.mark.long
def test_it_outlasts_the_brokers_restart(broker):
    with driver("mqtt", ["roof"], url=url(broker)) as device:
        device.poll(5)
        broker.stop()
        with pytest.raises(DeviceError):
            device.poll(5)
        broker.start()
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            with suppress(DeviceError):
                device.poll(5)
                break
        send(broker, "5")
        assert device.poll(5)[0].value == 5


class GuardedMosquitto(Mosquitto):
    def _prepare(self):
        key, self.certificate, users = (self.folder / name for name in ("key", "certificate", "users"))
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([*request.split(), "-keyout", key, "-out", self.certificate], check=True, capture_output=True)
        subprocess.run(["mosquitto_passwd", "-c", "-b", users, "solar", PASSWORD], check=True, capture_output=True)
        lines = [f"listener {self.port} 127.0.0.1", f"keyfile {key}", f"certfile {self.certificate}"]
        (self.folder / "conf").write_text("\n".join([*lines, f"password_file {users}", "user root", ""]))


@pytest.mark.long
def test_tls_and_a_password_which_is_kept_secret():
    with GuardedMosquitto() as broker:
        keys = {"url": f"mqtts://127.0.0.1:{broker.port}", "username": "solar", "password": PASSWORD}
        with driver("mqtt", ["roof"], **keys) as device, pytest.raises(DeviceError, match="not trusted"):
            device.poll(5)
        keys["certificate"] = str(broker.certificate)
        with driver("mqtt", ["roof"], **keys) as device:
            device.poll(5)
            login = {"username": "solar", "password": PASSWORD}
            send(broker, "5", auth=login, tls={"ca_certs": keys["certificate"]})
            assert device.poll(5)[0].value == 5

        file = write_station(
            devices={"esp": keys | {"driver": "mqtt", "username": "other"}},
            channels={"x": {"device": "esp", "input": "roof", "quantity": "other"}},
        )
        clock = ManualClock(at("2026-06-21T12:00Z"))
        with Daemon(load_station(file), clock) as daemon:
            for _ in range(3):
                clock.advance(1)
                daemon.run_due()
    assert "refuses the login" in events("device-offline")[0]
    assert PASSWORD.encode() not in Path("station.db").read_bytes()


def test_a_password_in_the_url_is_refused_unquoted():
    with pytest.raises(SettingsError) as error, driver("mqtt", [], url=f"mqtt://solar:{PASSWORD}@127.0.0.1"):
        pass
    assert PASSWORD not in str(error.value)
