"""Keeps a station's status on an MQTT broker, and describes it for Home Assistant."""

import hashlib
import json
import logging
import re
import threading
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from daq.collectors.base import Collector
from daq.common.clock import Clock
from daq.common.errors import InputError, PassingError
from daq.common.extras import extra
from daq.publish.repeat import Repeater
from daq.station.station import Station
from daq.views.status import Status, StatusReader

log = logging.getLogger("daq")

_DEVICE_CLASSES = {  # Home Assistant's, by unit
    "W/m²": "irradiance",
    "°C": "temperature",
    "m/s": "wind_speed",
    "L/min": "volume_flow_rate",
    "W": "power",
}
_COLLECTOR_UNITS = {"power": "W", "power_predicted": "W", "q": "MJ", "q_predicted": "MJ", "q_uncertainty": "MJ"}
_TANK_UNITS = {"q_drawn": "MJ", "q_backup": "MJ", "solar_fraction": ""}
_MARK_LENGTH = 6  # hex digits

_PORT = 1883
_TLS_PORT = 8883
_AT_LEAST_ONCE = 1  # MQTT's quality of service
_TIMEOUT_S = 10  # for the broker's first answer, and for its last
_KEEPALIVE_S = 30
_LONGEST_RETRY_S = 30
_MOST_QUEUED = 2000  # messages
_NO_CONNECTION = "no connection"


def keep_published(station: Station, url: str, password: str, repeater: Repeater, clock: Clock) -> None:
    """Send the station's status as often as `repeater` says. `password` serves where the URL has none."""
    reader = StatusReader(station, clock)
    with Broadcaster(url, station, password) as broadcaster:
        log.info("Sending under the topic %s.", broadcaster.topic)
        repeater.run(lambda: broadcaster.send(reader.read()))
        if not repeater.once:
            broadcaster.go_offline()
        broadcaster.flush()


def slug(name: str) -> str:
    """Make a name fit for a topic and an id. One that loses more than blanks gets a mark, to keep it distinct."""
    plain = re.sub(r"[^a-z0-9_]+", "_", name.lower()).strip("_")
    if plain == name.lower().replace(" ", "_"):
        return plain
    mark = hashlib.sha256(name.encode()).hexdigest()[:_MARK_LENGTH]
    return f"{plain}_{mark}"


class _Broker(NamedTuple):
    host: str
    port: int
    uses_tls: bool
    user: str
    password: str
    topic: str  # empty if the URL has no path


def _parse_url(url: str) -> _Broker:
    not_mqtt = InputError(
        "That is no MQTT URL. Write it like mqtt://user@host:1883, with a topic as its path if you like."
    )
    parts = urlsplit(url)
    try:
        port = parts.port
    except ValueError:
        raise not_mqtt from None
    topic = unquote(parts.path).strip("/")
    has_wildcard = "+" in topic or "#" in topic
    if not parts.hostname or has_wildcard:
        raise not_mqtt
    uses_tls = parts.scheme == "mqtts"
    if not port:
        port = _TLS_PORT if uses_tls else _PORT
    return _Broker(
        host=parts.hostname,
        port=port,
        uses_tls=uses_tls,
        user=unquote(parts.username or ""),
        password=unquote(parts.password or ""),
        topic=topic,
    )


class Broadcaster:
    """Sends a station's status to a broker, as retained messages.

    Enter it to connect. It reconnects unaided, in a thread of the MQTT library, and then sends everything again.
    """

    def __init__(self, url: str, station: Station, password: str = "") -> None:
        mqtt = extra("mqtt", "paho.mqtt.client")
        self._broker = _parse_url(url)
        self.topic = self._broker.topic or f"solardaq/{slug(station.site.name)}"
        self._discovery = _discovery_messages(station, self.topic)
        self._has_answered = threading.Event()
        self._failure = _NO_CONNECTION  # why there is no connection, whenever there is none
        self._on_broker: dict[str, str] = {}  # the payloads that it has, by topic
        self._last_message: Any = None

        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if self._broker.user:
            self._client.username_pw_set(self._broker.user, self._broker.password or password)
        if self._broker.uses_tls:
            self._client.tls_set()
        self._client.will_set(f"{self.topic}/availability", "offline", qos=_AT_LEAST_ONCE, retain=True)
        self._client.reconnect_delay_set(min_delay=1, max_delay=_LONGEST_RETRY_S)
        self._client.max_queued_messages_set(_MOST_QUEUED)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._start_afresh(_NO_CONNECTION)

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        self._start_afresh(str(reason) if reason.is_failure else _NO_CONNECTION)

    def _start_afresh(self, failure: str) -> None:
        """Forget what was sent, since the broker may have lost it."""
        self._failure = failure
        self._on_broker = {}
        self._has_answered.set()

    def __enter__(self) -> Self:
        self._client.connect_async(self._broker.host, self._broker.port, keepalive=_KEEPALIVE_S)
        self._client.loop_start()
        self._has_answered.wait(_TIMEOUT_S)
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, status: Status) -> None:
        """Send what has changed. Raises `PassingError` while the broker is away: old values are not kept for it."""
        if not self._client.is_connected():
            raise PassingError(
                f"Cannot use the broker at {self._broker.host}:{self._broker.port}: {self._failure}. "
                "Check the URL, and the password in DAQ_MQTT_PASSWORD."
            )
        messages = self._discovery | _state_messages(status, self.topic)
        already_sent = self._on_broker
        self._on_broker = messages
        for topic, payload in messages.items():
            if payload != already_sent.get(topic):
                self._publish(topic, payload)

    def go_offline(self) -> None:
        """Say that no more will come."""
        if self._client.is_connected():
            self._publish(f"{self.topic}/availability", "offline")

    def flush(self) -> None:
        """Wait until the broker has all that was sent."""
        was_queued = self._last_message is not None and not self._last_message.rc
        if was_queued and self._client.is_connected():
            self._last_message.wait_for_publish(_TIMEOUT_S)

    def _publish(self, topic: str, payload: str) -> None:
        self._last_message = self._client.publish(topic, payload, qos=_AT_LEAST_ONCE, retain=True)


def _channel_path(name: str) -> str:
    return f"channels/{slug(name)}"


def _collector_path(name: str, key: str) -> str:
    return f"collectors/{slug(name)}/{key}"


def _units_of(collector: Collector) -> dict[str, str]:
    """Give the unit of each number that is sent of a collector, by key."""
    if collector.water_tank:
        return _COLLECTOR_UNITS | _TANK_UNITS
    return _COLLECTOR_UNITS


def _state_messages(status: Status, topic: str) -> dict[str, str]:
    """Give the payloads of a status, by topic. A missing value is "None", which Home Assistant takes for unknown."""
    state = status.as_json()
    payloads = {}
    for name, channel in state["channels"].items():
        value = None if "stale" in channel["flags"] else channel["value"]
        payloads[_channel_path(name)] = str(value)
    for name, collector in state["collectors"].items():
        for key in _units_of(status.station.collectors[name]):
            payloads[_collector_path(name, key)] = str(collector[key])
        payloads[_collector_path(name, "q_basis")] = " ".join(collector["q_basis"]) or "None"
        payloads[_collector_path(name, "q_note")] = (
            " ".join([collector["q_note"], *collector["advice"]]).strip() or "None"
        )
    payloads["ghi_clear"] = str(state["ghi_clear"])
    payloads["alarm"] = "ON" if status.alarms else "OFF"
    payloads["alarms"] = json.dumps({"alarms": state["alarms"]})
    payloads["status"] = json.dumps(state)
    payloads["availability"] = "online" if status.running else "offline"
    return {f"{topic}/{path}": payload for path, payload in payloads.items()}


class _Entity(NamedTuple):
    component: str  # the kind of entity, as Home Assistant names it
    path: str  # of its state, under the station's topic
    settings: dict[str, str]


def _sensor(path: str, name: str, unit: str) -> _Entity:
    settings = {"name": name}
    if unit:
        settings["unit_of_measurement"] = unit
    if unit in _DEVICE_CLASSES:
        settings["device_class"] = _DEVICE_CLASSES[unit]
    settings["state_class"] = "measurement"
    return _Entity("sensor", path, settings)


def _entities(station: Station, topic: str) -> list[_Entity]:
    entities = [_sensor(_channel_path(name), name, channel.stored_unit) for name, channel in station.channels.items()]
    entities.append(_sensor("ghi_clear", "clear sky", "W/m²"))
    for name, collector in station.collectors.items():
        for key, unit in _units_of(collector).items():
            entities.append(_sensor(_collector_path(name, key), f"{name} {key}", unit))
        entities.append(_Entity("sensor", _collector_path(name, "q_basis"), {"name": f"{name} q_basis"}))
    alarm = {"name": "alarm", "device_class": "problem", "json_attributes_topic": f"{topic}/alarms"}
    entities.append(_Entity("binary_sensor", "alarm", alarm))
    return entities


def _discovery_messages(station: Station, topic: str) -> dict[str, str]:
    """Give the payloads from which Home Assistant learns the station's entities, by topic."""
    device_id = slug(topic.replace("/", "_"))
    messages = {}
    for component, path, settings in _entities(station, topic):
        config = {
            "unique_id": f"{device_id}_{path}",
            "state_topic": f"{topic}/{path}",
            "availability_topic": f"{topic}/availability",
            "device": {"identifiers": [device_id], "name": station.site.name, "model": "solardaq"},
            **settings,
        }
        messages[f"homeassistant/{component}/{device_id}/{path.replace('/', '_')}/config"] = json.dumps(config)
    return messages
