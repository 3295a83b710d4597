"""The `mqtt` driver: its keys, and one sample for each message."""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from drivers.common import schema
from drivers.common.base import TIMEOUT, DeviceError, DeviceSettings, Fault, Sample, Subscriber
from drivers.mqtt.inbox import Inbox
from drivers.mqtt.payloads import JsonPath, OtherMessageError, is_tasmota_temperature, sample_in
from drivers.mqtt.subscription import Subscription

_LISTEN_S = 22  # in `daq check`: enough for two messages of a board that sends every 10 s
_LONGEST_TOPIC = 1000  # characters
_DS18B20_UNPLUGGED = -127.0  # what Arduino's library gives for one
_SILENT = "No message has come on {}. Check the board and the topic's spelling, unless the board sends only seldom."
_RETAINED = "The broker holds an old (retained) message on {}, which is no reading. No new one has come yet."


def _parse_url(value: object) -> str:
    """Check a broker's address. The errors do not quote it, since it may hold a password."""
    text = value.strip() if isinstance(value, str) else ""
    if "@" in text:
        raise schema.SettingsError("must not hold a user or password. Move them to `username` and `password`.")
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        is_sound = url.scheme in ("mqtt", "mqtts") and bool((url.hostname or "").encode("idna")) and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or " " in text or url.path.strip("/") or url.query or url.fragment:
        raise schema.SettingsError('is no broker\'s address. Write it like "mqtt://192.0.2.20", or mqtts:// for TLS.')
    return f"{url.scheme}://{url.netloc}"


def _parse_topic(value: object) -> str:
    topic = schema.text(value)
    if "+" in topic or "#" in topic or not topic.isprintable() or len(topic) > _LONGEST_TOPIC:
        raise schema.SettingsError('must be one topic, without + or #, such as "roof/sensor/tank/state".')
    return topic


def _parse_path(value: object) -> JsonPath:
    def parse_step(step: object) -> str | int:
        return schema.integer(0)(step) if isinstance(step, int) else schema.text(step)

    return schema.list_of(parse_step)([value] if isinstance(value, str) else value)


@dataclass(frozen=True, kw_only=True)
class MqttInput:
    """Says where a value is: in the messages of a topic, and there at a path into JSON."""

    topic: Annotated[str, _parse_topic]
    path: Annotated[JsonPath, _parse_path] = ()


@dataclass(frozen=True, kw_only=True)
class MqttSettings(DeviceSettings):
    """Holds the keys of an `mqtt` device."""

    url: Annotated[str, _parse_url]
    username: str = ""
    password: Annotated[str, schema.secret] = field(default="", repr=False)
    password_env: str = ""
    certificate: Annotated[Path | None, schema.path] = None
    missing: Annotated[tuple[float, ...], schema.list_of(schema.number())] = (_DS18B20_UNPLUGGED,)
    timeout: Annotated[float, TIMEOUT] = 5.0

    def __post_init__(self) -> None:
        if self.certificate and not self.url.startswith("mqtts"):
            raise schema.SettingsError('`certificate` needs a `url` that begins with "mqtts://".')
        if (self.password or self.password_env) and not self.username:
            raise schema.SettingsError("A password needs a `username`. Add it.")

    def parse_input(self, value: object) -> MqttInput:
        return schema.read(MqttInput, value) if isinstance(value, dict) else MqttInput(topic=_parse_topic(value))

    def unit_of(self, source: MqttInput) -> str | None:
        return None if is_tasmota_temperature(source.path) else ""


class MqttDriver(Subscriber):
    """Gathers messages between the polls. A silent board gives missing samples; only the broker can be offline."""

    Settings = MqttSettings

    def __init__(self, settings: MqttSettings, inputs: Sequence[MqttInput]) -> None:
        super().__init__(settings, inputs)
        self._subscription: Subscription | None = None
        self._arrived = threading.Condition()  # guards the inboxes
        self._inboxes: dict[MqttInput, Inbox] = {}
        self._misfits: dict[str, str] = {}  # the warning about each topic, which is worded only once
        self._has_listened = False

    @property
    def lessons(self) -> list[str]:
        return list(self._misfits.values())

    def poll(self, timeout: float) -> list[Sample]:
        failure = None
        try:
            self._catch_up(timeout)
        except DeviceError as error:
            failure = error
        with self._arrived:
            samples = {source: self._take(source, inbox) for source, inbox in self._inboxes.items()}
        self._has_listened = False
        if failure and all(sample.fault == Fault.NO_REPLY for sample in samples.values()):
            raise failure  # but what came before the broker went away still counts
        return [samples[source] for source in self.inputs]

    def listen(self, timeout: float) -> None:
        self._catch_up(timeout)
        wanted = 2 if self.poll_interval_s < _LISTEN_S else 1  # two messages show how often the board sends
        with self._arrived:
            self._arrived.wait_for(
                lambda: all(len(box.arrivals) >= wanted for box in self._inboxes.values()), _LISTEN_S
            )
        self._has_listened = True

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()
            self._subscription = None

    def _catch_up(self, timeout: float) -> None:
        settings = self.settings
        if not self._inboxes:
            self._inboxes = {one: Inbox(self.poll_interval_s, _SILENT.format(one.topic)) for one in self.inputs}
        if not self._subscription:
            login = settings.username, os.environ.get(settings.password_env, settings.password)
            topics = {source.topic for source in self.inputs}
            self._subscription = Subscription(settings.url, login, settings.certificate, topics, self._receive)
        try:
            self._subscription.catch_up(timeout)
        except DeviceError as error:
            if error.fault == Fault.NO_REPLY:  # the connection may be dead, so the next poll makes a new one
                self.close()
            raise

    def _receive(self, topic: str, payload: bytes, is_retained: bool) -> None:
        with self._arrived:
            for source, inbox in self._inboxes.items():
                if source.topic != topic or not payload:  # an empty message only withdraws a retained one
                    continue
                try:
                    sample = sample_in(payload, source.path, self.settings.missing)
                except OtherMessageError as error:
                    inbox.why_empty = str(error)
                    continue
                if is_retained:
                    inbox.why_empty = _RETAINED.format(topic)
                else:
                    inbox.put(sample, self.monotonic())
            self._arrived.notify_all()

    def _take(self, source: MqttInput, inbox: Inbox) -> Sample:
        period = inbox.unfitting_period(least_gaps=1) if self._has_listened else inbox.unfitting_period()
        if period is not None:
            self._misfits.setdefault(source.topic, _misfit(source.topic, period, self.poll_interval_s))
        sample = inbox.take(self.monotonic())
        return inbox.newest if self._has_listened and inbox.newest else sample


def _misfit(topic: str, period: float, interval: float) -> str:
    fitting = schema.spell_duration(round(period) if period >= 2 else max(round(period, 1), 0.1))
    harm = "scans stay empty and totals are incomplete" if period > interval else "some messages are not stored"
    return (
        f"{topic} comes about every {fitting}, but `interval` is {schema.spell_duration(interval)}, so {harm}. "
        f'Set interval = "{fitting}" for this device, and a `record_interval` that is no shorter.'
    )
