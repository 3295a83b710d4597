"""What a real Mosquitto retains after breaks, edits and restarts."""

import json
import os
import threading
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest
from paho.mqtt.publish import single

from daq.common.clock import ManualClock
from daq.daemon import last_good
from daq.publish.mqtt import keep_published
from daq.publish.repeat import Repeater
from daq.station.load import load_station
from daq.store.lock import daemon_lock
from tests.publish.test_mqtt import listening
from tests.servers import Mosquitto, free_port
from tests.support import at, channels_of, daq, write_station

NOW = at("2026-03-20T12:02Z")
LOOP = {"type": "flow", "area": 2, "tilt": 0, "azimuth": 180, "eta0": 0.7, "a1": 4, "flow": 5}
LOOP |= {"irradiance": "sun", "ambient": "air", "inlet": "air", "outlet": "hot"}


@pytest.fixture
def broker(program):
    program("mosquitto")
    with Mosquitto() as server:
        yield server


def url_of(broker):
    return f"mqtt://127.0.0.1:{broker.port}"


def retained(broker):
    found = {}
    has_all = threading.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_subscribe = lambda *_: client.unsubscribe("#")
    client.on_unsubscribe = lambda *_: has_all.set()
    client.on_message = lambda _, __, message: found.update({message.topic: message.payload.decode()})
    client.connect("127.0.0.1", broker.port)
    while not has_all.is_set():
        assert not client.loop(30)
    client.disconnect()
    return found


def topics_by_name(broker):
    configs = [json.loads(payload) for topic, payload in retained(broker).items() if topic.endswith("/config")]
    return {config["name"]: config["state_topic"].removeprefix("solardaq/test/") for config in configs}


def retain(broker, topic, payload):
    single(topic, payload, qos=1, retain=True, hostname="127.0.0.1", port=broker.port)


def describe(*names, collectors=(), **site):
    channels = channels_of(**dict.fromkeys(names, "temperature"), sun="ghi", air="temp_air", hot="temperature")
    return write_station(site=site, channels=channels, collectors=dict.fromkeys(collectors, LOOP))


class Script(Repeater):
    """Does one of these between each two sends."""

    def __init__(self, *between):
        super().__init__(once=False, every=10)
        self._between = list(between)

    def pause(self, seconds):
        if self._between:
            self._between.pop(0)()
        else:
            self.stop()


def publish_while(broker, *between):
    keep_published(load_station(Path("station.toml")), url_of(broker), "", Script(*between), ManualClock(NOW))


def test_the_late_will_of_a_broken_connection_is_overruled_by_the_next_send(broker):
    describe()
    seen = []
    topic = "solardaq/test/availability"
    with daemon_lock(Path("station.db")), listening(broker) as wait_for:

        def late_will():
            wait_for(topic, lambda payload: payload == "online")
            retain(broker, topic, "offline")
            wait_for(topic, lambda payload: payload == "offline")

        publish_while(broker, late_will, lambda: seen.append(wait_for(topic, lambda payload: payload == "online")))
    assert seen == ["online"]


@pytest.mark.parametrize(
    ("options", "seconds"), [(["--once"], 900), (["--for", "1ms"], 120), (["--once", "--every", "1h"], 10800)]
)
def test_every_entity_expires(broker, options, seconds):
    describe(collectors=["loop"])
    daq("publish", url_of(broker), *options)
    configs = [json.loads(payload) for topic, payload in retained(broker).items() if topic.endswith("/config")]
    assert {config["expire_after"] for config in configs} == {seconds}


def test_names_that_collide_have_a_topic_each(broker):
    describe("T1", "t1", "tank top", "tank_top", collectors=["Loop", "loop"])
    Path("rows.csv").write_text("time,T1,t1\n2026-03-20T12:00Z,99,7\n2026-03-20T12:01Z,99,7\n")
    daq("import", "rows.csv", "--map", "T1=T1", "--map", "t1=t1")
    publish_while(broker)
    topics = topics_by_name(broker)
    assert len({topics[name] for name in ("T1", "t1", "tank top", "tank_top", "Loop q", "loop q")}) == 6
    assert [retained(broker)[f"solardaq/test/{topics[name]}"] for name in ("T1", "t1")] == ["99.0", "7.0"]


@pytest.mark.parametrize(("old", "new"), [("T1", "t1"), ("t1", "T1")])
def test_a_name_keeps_its_topic_as_a_namesake_comes_and_goes(broker, old, new):
    def topics_with(*names):
        describe(*names, collectors=names)
        publish_while(broker)
        topics = topics_by_name(broker)
        return {name: (topics[name], topics[f"{name} q"]) for name in names}

    assert topics_with(old) == {old: ("channels/t1", "collectors/t1/q")}
    both = topics_with(new, old)
    assert both[old] == ("channels/t1", "collectors/t1/q")
    assert topics_with(old, new) == both
    assert topics_with(new) == {new: both[new]}


@pytest.mark.parametrize(("old", "new"), [("T1", "t1"), ("t1", "T1")])
def test_on_a_broker_that_knows_nothing_the_older_name_has_the_plain_topic(broker, old, new):
    for names in ([old], [new, old]):
        describe(*names)
        daq("note", "loaded")
    publish_while(broker)
    assert topics_by_name(broker)[old] == "channels/t1"


def test_an_edit_is_followed_and_what_is_gone_is_withdrawn(broker):
    describe("tank", collectors=["loop"])
    publish_while(broker, lambda: describe("top"), lambda: Path("station.toml").write_text("slip"))
    assert topics_by_name(broker)["top"] == "channels/top"
    assert [topic for topic in retained(broker) if "tank" in topic or "loop" in topic] == []


def test_a_service_that_starts_with_a_mistake_goes_on_by_the_last_good_file(broker, monkeypatch):
    file = describe("tank")
    last_good.keep(load_station(file))
    file.write_text("slip")
    daq("publish", url_of(broker), "--once", status=2)
    monkeypatch.setenv("SYSTEMD_EXEC_PID", str(os.getpid()))
    daq("publish", url_of(broker), "--once")
    assert "tank" in topics_by_name(broker)


def test_what_an_earlier_run_left_is_withdrawn_and_nothing_else(broker):
    describe("tank", collectors=["loop"])
    daq("publish", url_of(broker), "--once")
    daq("publish", f"{url_of(broker)}/solardaq/other", "--once")
    retain(broker, "solardaq/test/remark", "mine")
    retain(broker, "homeassistant/sensor/solardaq_test/by_hand/config", '{"name": "mine"}')
    before = retained(broker).keys()
    describe()
    daq("publish", url_of(broker), "--once")
    gone = {topic for topic in before if "test" in topic and ("tank" in topic or "loop" in topic)}
    assert {"solardaq/test/channels/tank", "solardaq/test/collectors/loop/q_note"} < gone
    assert retained(broker).keys() == before - gone


def test_a_renamed_station_moves_to_its_new_topic(broker):
    describe()
    publish_while(broker, lambda: describe(name="Roof"))
    topics = retained(broker)
    assert "solardaq/roof/channels/air" in topics
    assert [topic for topic in topics if "test" in topic] == []


def test_a_damaged_database_is_outlasted(broker):
    describe()
    database = Path("station.db")

    def replace_it():
        database.unlink()
        describe("afterwards")

    publish_while(broker, lambda: database.write_bytes(b"damaged" * 1000), replace_it)
    assert "afterwards" in topics_by_name(broker)


@pytest.mark.parametrize(("password", "status"), [("open[sesame", 2), ("open/sesame", 2), ("{port}/sesame", 1)])
def test_a_password_that_is_not_escaped_is_not_quoted(password, status):
    describe()
    port = free_port()
    url = f"mqtt://127.0.0.1:{password.format(port=port)}@127.0.0.1:{port}"
    said = daq("publish", url, "--once", status=status).stderr
    assert "sesame" not in said
    assert str(port) not in said
