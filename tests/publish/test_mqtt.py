"""Publishing to a real Mosquitto."""

import json
import queue
import signal
import subprocess
from contextlib import contextmanager

import paho.mqtt.client as mqtt
import pytest
from pytest import approx

from daq.collectors.basis import Basis
from daq.common.clock import ManualClock, SystemClock
from daq.publish.mqtt import Broadcaster
from daq.publish.topics import slug
from tests.daemon.support import NOON
from tests.servers import Mosquitto, free_port
from tests.support import DAQ, Bench, daq, samples, sql, write_station
from tests.views.support import heater, judge_days, status_of


@contextmanager
def listening(broker):
    """Gives a function that waits for a topic to have a payload that passes a test, and returns it."""
    messages = queue.Queue()
    seen = {}
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("#", 1)
    client.on_message = lambda _, __, message: messages.put((message.topic, message.payload.decode()))
    client.connect("127.0.0.1", broker.port)
    client.loop_start()

    def wait_for(topic, test=bool):
        while not test(seen.get(topic, "")):
            seen.update([messages.get(timeout=30)])
        return seen[topic]

    try:
        yield wait_for
    finally:
        client.disconnect()
        client.loop_stop()


def test_mqtt_has_values_alarms_discovery_and_a_last_will_and_outlasts_its_broker(program):
    program("mosquitto")
    bench = Bench(
        NOON,
        {"Tank top": {"quantity": "temperature", "alarm": {"above": 40}}},
        {"Tank top": 55.5},
        {"record_interval": "5s"},
    )
    bench.clock = ManualClock(SystemClock().now() // 1 - 10)
    bench.site["sample_interval"] = "5s"
    with Mosquitto() as broker, bench.running():
        bench.scan_for(10)
        command = [*DAQ, "publish", f"mqtt://127.0.0.1:{broker.port}", "--every", "50ms"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                with listening(broker) as wait_for:
                    entity = json.loads(wait_for("homeassistant/sensor/solardaq_test/channels_tank_top/config"))
                    assert entity["device_class"] == "temperature"
                    assert entity["unit_of_measurement"] == "°C"
                    assert float(wait_for(entity["state_topic"])) == approx(55.5)
                    assert "above its limit" in wait_for("solardaq/test/alarms")
                broker.stop()
                assert any("tried again" in line for line in process.stderr)
                bench.scan_for(10)
                broker.start()
                with listening(broker) as wait_for:
                    alarm = json.loads(wait_for("homeassistant/binary_sensor/solardaq_test/alarm/config"))
                    assert alarm["device_class"] == "problem"
                    wait_for(entity["availability_topic"], lambda payload: payload == "online")
                    process.send_signal(signal.SIGKILL)
                    wait_for(entity["availability_topic"], lambda payload: payload == "offline")
            finally:
                process.kill()
    assert samples()["Tank top"].count() == 4


class GuardedMosquitto(Mosquitto):
    """Lets in only the user `solar`, with the password `PASSWORD`."""

    PASSWORD = "p@ss word"

    def _prepare(self):
        passwords = self.folder / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "solar", self.PASSWORD], check=True)
        self.folder.chmod(0o755)  # started by root, the broker reads the file as another user
        passwords.chmod(0o644)
        (self.folder / "conf").write_text(f"listener {self.port} 127.0.0.1\npassword_file {passwords}\n")


def test_the_password_comes_from_the_url_or_the_environment(program, monkeypatch):
    program("mosquitto")
    write_station()
    with GuardedMosquitto() as broker:
        address = f"127.0.0.1:{broker.port}"
        assert "Not authorized" in daq("publish", f"mqtt://solar@{address}", "--once", status=1).stderr
        daq("publish", f"mqtt://solar:p%40ss%20word@{address}", "--once")
        monkeypatch.setenv("DAQ_MQTT_PASSWORD", broker.PASSWORD)
        daq("publish", f"mqtt://solar@{address}", "--once")


def test_once_leaves_a_station_online_under_the_urls_topic_and_the_end_of_for_does_not(program):
    program("mosquitto")
    bench = Bench(NOON, {"air": "temp_air"}, {"air": 21.5})
    bench.clock = ManualClock(SystemClock().now() // 1 - 3600)
    with Mosquitto() as broker, bench.running():
        bench.scan_for(2)
        url = f"mqtt://127.0.0.1:{broker.port}/farm/roof"
        daq("publish", url, "--once")
        with listening(broker) as wait_for:
            assert wait_for("farm/roof/availability") == "online"
            assert wait_for("farm/roof/channels/air") == "None"  # an hour old, and so stale
        daq("publish", url, "--for", "10ms")
        with listening(broker) as wait_for:
            assert wait_for("farm/roof/availability") == "offline"


def test_a_broker_that_is_away_is_named():
    write_station()
    address = f"127.0.0.1:{free_port()}"
    assert f"{address}: no connection" in daq("publish", f"mqtt://{address}", "--once", status=1).stderr


@pytest.mark.parametrize("url", ["mqtt://", "mqtt://127.0.0.1:port", "mqtt://127.0.0.1:{port}/a/+/b"])
def test_a_bad_url_is_refused(url):
    write_station()
    assert "no MQTT URL" in daq("publish", url.format(port=free_port()), "--once", status=2).stderr


def test_names_that_differ_keep_different_topics():
    assert slug("Tank top") == "tank_top"
    assert len({slug("tank_top"), slug("tank/top"), slug("tank+top")}) == 3


def test_mqtt_says_what_q_rests_on(program):
    program("mosquitto")
    bench = heater().run(900)
    judge_days(Basis.DRAWS)
    sql("UPDATE collector_days SET q_backup = 7.5")
    with Mosquitto() as broker, Broadcaster(f"mqtt://127.0.0.1:{broker.port}", bench.station) as broadcaster:
        broadcaster.send(status_of(bench))
        broadcaster.flush()
        with listening(broker) as wait_for:
            entity = json.loads(wait_for("homeassistant/sensor/solardaq_test/collectors_roof_q_basis/config"))
            assert "state_class" not in entity  # Home Assistant would demand a number
            assert wait_for(entity["state_topic"]) == "estimated draws"
            assert "without a meter" in wait_for("solardaq/test/collectors/roof/q_note")
            assert wait_for("solardaq/test/collectors/roof/q_backup") == "7.5"
