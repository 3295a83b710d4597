"""Keeps a station's status on an MQTT broker."""

import logging
import math
import threading
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from daq.common.clock import Clock
from daq.common.constants import MINUTE_S
from daq.common.errors import InputError, PassingError
from daq.common.extras import extra
from daq.publish.mqtt_messages import Messages, entity_in, filters
from daq.publish.repeat import Repeater
from daq.publish.topics import slug
from daq.station.station import Station
from daq.store.database import StoreError
from daq.views.following import FollowingReader
from daq.views.status import Status

log = logging.getLogger("daq")

_PORT = 1883
_TLS_PORT = 8883
_AT_MOST_ONCE = 0  # MQTT's qualities of service
_AT_LEAST_ONCE = 1
_TIMEOUT_S = 10  # for the broker's first answer, and for its last
_KEEPALIVE_S = 30
_LONGEST_RETRY_S = 30
_MOST_QUEUED = 5000  # messages
_NO_CONNECTION = "no connection"
_WITHDRAWN = ""  # the payload that removes a retained message

_SENDS_TO_EXPIRY = 3  # that must be missed before Home Assistant drops a value
_LEAST_EXPIRY_S = 2 * MINUTE_S
_LEAST_EXPIRY_OF_ONCE_S = 15 * MINUTE_S  # so that a timer may repeat `--once`
_REDISCOVERY_S = 10 * MINUTE_S  # after which discovery is sent again, in case another has changed it


def keep_published(station: Station, url: str, password: str, repeater: Repeater, clock: Clock) -> None:
    """Send the station's status as often as `repeater` says. `password` serves where the URL has none."""
    reader = FollowingReader(station, clock)
    least_expiry_s = _LEAST_EXPIRY_OF_ONCE_S if repeater.once else _LEAST_EXPIRY_S
    expire_after_s = math.ceil(max(_SENDS_TO_EXPIRY * repeater.every, least_expiry_s))
    with Broadcaster(url, station, password, expire_after_s) as broadcaster:

        def send() -> None:
            try:
                broadcaster.send(reader.read())
            except StoreError as error:  # the daemon or a restore may yet put a sound database in its place
                broadcaster.go_offline()
                raise PassingError(str(error)) from None

        repeater.run(send)
        if not repeater.once:
            broadcaster.go_offline()


class _Broker(NamedTuple):
    host: str
    port: int
    uses_tls: bool
    user: str
    password: str
    topic: str  # empty if the URL has no path
    label: str  # for messages


def _parse_url(url: str) -> _Broker:
    not_mqtt = InputError(
        "That is no MQTT URL. Write it like mqtt://user@host:1883, with a topic as its path if you like."
    )
    try:
        parts = urlsplit(url)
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
    host_may_be_a_password = url.count("@") > parts.netloc.count("@")  # if that has a "/", "?" or "#" in it
    return _Broker(
        host=parts.hostname,
        port=port,
        uses_tls=uses_tls,
        user=unquote(parts.username or ""),
        password=unquote(parts.password or ""),
        topic=topic,
        label="that URL" if host_may_be_a_password else f"{parts.hostname}:{port}",
    )


class _Connection:
    """Connects to the broker for one topic. It reconnects unaided, in a thread of the MQTT library.

    Each time, it first finds out what the broker has retained from before, and only then `is_ready`.
    """

    def __init__(self, broker: _Broker, topic: str) -> None:
        self.topic = topic
        self.failure = _NO_CONNECTION  # why there is no connection, whenever there is none
        self.count = 0  # of the times that it has become ready
        self.retained: deque[tuple[str, str]] = deque()  # the topics and payloads that were found
        self._is_surveying = False
        self._has_answered = threading.Event()
        self._last_message: Any = None

        mqtt = extra("mqtt", "paho.mqtt.client")
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if broker.user:
            self._client.username_pw_set(broker.user, broker.password)
        if broker.uses_tls:
            self._client.tls_set()
        self._client.will_set(f"{topic}/availability", "offline", qos=_AT_LEAST_ONCE, retain=True)
        self._client.reconnect_delay_set(min_delay=1, max_delay=_LONGEST_RETRY_S)
        self._client.max_queued_messages_set(_MOST_QUEUED)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._fail(_NO_CONNECTION)
        self._client.on_message = self._on_message
        # A broker answers in order, so all that it has retained comes between its answers to these two.
        self._client.on_subscribe = lambda *_: self._client.unsubscribe(filters(topic))
        self._client.on_unsubscribe = lambda *_: self._become_ready()
        self._client.connect_async(broker.host, broker.port, keepalive=_KEEPALIVE_S)
        self._client.loop_start()
        self._has_answered.wait(_TIMEOUT_S)

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            self._fail(str(reason))
        elif self._is_surveying:  # it was cut off, as some brokers do to a user who may not subscribe
            self._become_ready()
        else:
            self._is_surveying = True
            self._client.subscribe([(pattern, _AT_MOST_ONCE) for pattern in filters(self.topic)])

    def _on_message(self, _client: object, _data: object, message: Any) -> None:
        if message.retain:
            self.retained.append((message.topic, message.payload.decode(errors="replace")))

    def _become_ready(self) -> None:
        self.failure = _NO_CONNECTION
        self.count += 1
        self._is_surveying = False
        self._has_answered.set()

    def _fail(self, failure: str) -> None:
        self.failure = failure
        self._has_answered.set()

    @property
    def is_ready(self) -> bool:
        return self._client.is_connected() and self.count > 0 and not self._is_surveying

    def publish(self, topic: str, payload: str) -> bool:
        """Send a retained message. Returns whether it is on its way."""
        message = self._client.publish(topic, payload, qos=_AT_LEAST_ONCE, retain=True)
        if message.rc:
            return False
        self._last_message = message
        return True

    def flush(self) -> None:
        """Wait until the broker has all that was sent."""
        if self._last_message is not None and self._client.is_connected():
            with suppress(RuntimeError):  # the connection has just broken
                self._last_message.wait_for_publish(_TIMEOUT_S)

    def close(self) -> None:
        self.flush()
        self._client.disconnect()
        self._client.loop_stop()


class Broadcaster:
    """Sends a station's status to a broker, as retained messages, and withdraws what is gone. Enter it to connect."""

    def __init__(self, url: str, station: Station, password: str = "", expire_after_s: int = _LEAST_EXPIRY_S) -> None:
        broker = _parse_url(url)
        self._broker = broker._replace(password=broker.password or password)
        self._first_topic = self._topic_of(station)
        self._expire_after_s = expire_after_s

    def __enter__(self) -> Self:
        self._connect(self._first_topic)
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection.close()

    def _topic_of(self, station: Station) -> str:
        return self._broker.topic or f"solardaq/{slug(station.site.name)}"

    def _connect(self, topic: str) -> None:
        self._connection = _Connection(self._broker, topic)
        self._states: set[str] = set()  # the topics of values that the broker may have
        self._discovery: dict[str, str] = {}  # the discovery messages that it may have, by topic
        self._discovered_in = 0  # the connection's count when all of them were last sent
        self._discovered_at = -math.inf

    def send(self, status: Status) -> None:
        """Raises `PassingError` while the broker is away: old values are not kept for it.

        Every value goes each time, changed or not. That keeps it from expiring, and overrules the late will of a
        connection that broke.
        """
        topic = self._topic_of(status.station)
        if topic != self._connection.topic:
            self._move_to(topic)
        self._take_stock()
        if not self._discovered_in:
            log.info("Sending under the topic %s.", topic)
        messages = Messages(status.station, topic, self._discovery.values())
        discovery = messages.discovery(self._expire_after_s)
        states = messages.states(status)
        self._withdraw_all_but(discovery, states)
        self._send_discovery(discovery, status.now)
        self._states.update(states)
        for state_topic, payload in states.items():
            self._connection.publish(state_topic, payload)

    def go_offline(self) -> None:
        """Say that no more will come for now."""
        if self._connection.is_ready:
            self._connection.publish(f"{self._connection.topic}/availability", "offline")

    def flush(self) -> None:
        """Wait until the broker has all that was sent."""
        self._connection.flush()

    def _move_to(self, topic: str) -> None:
        """Follow a renamed station. That takes a new connection, since the will names the topic."""
        self._take_stock()
        self._withdraw_all_but({}, {})
        self._connection.close()
        self._connect(topic)

    def _take_stock(self) -> None:
        """Make sure that the broker is there, and note what it has from before."""
        connection = self._connection
        if not connection.is_ready:
            raise PassingError(
                f"Cannot use the broker at {self._broker.label}: {connection.failure}. "
                "Check the URL, and the password in DAQ_MQTT_PASSWORD."
            )
        while connection.retained:
            topic, payload = connection.retained.popleft()
            if entity_in(payload, connection.topic):
                self._discovery[topic] = payload
            elif topic.startswith((f"{connection.topic}/channels/", f"{connection.topic}/collectors/")):
                self._states.add(topic)

    def _withdraw_all_but(self, discovery: dict[str, str], states: dict[str, str]) -> None:
        for topic in self._discovery.keys() - discovery.keys():
            if self._connection.publish(topic, _WITHDRAWN):
                del self._discovery[topic]
        for topic in self._states - states.keys():
            if self._connection.publish(topic, _WITHDRAWN):
                self._states.remove(topic)

    def _send_discovery(self, discovery: dict[str, str], now: float) -> None:
        """Send what has changed, or all of it if the broker may have lost some."""
        count = self._connection.count
        sends_all = count != self._discovered_in or abs(now - self._discovered_at) >= _REDISCOVERY_S
        if sends_all:
            self._discovered_in, self._discovered_at = count, now
        for topic, payload in discovery.items():
            if (sends_all or payload != self._discovery.get(topic)) and self._connection.publish(topic, payload):
                self._discovery[topic] = payload
