"""An MQTT broker with one board behind it."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

from drivers.mqtt.driver import MqttInput
from drivers.simulators.servers import Instrument, Signal

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE, _SUBACK, _UNSUBSCRIBE, _UNSUBACK, _PING, _PONG = 1, 2, 3, 8, 9, 10, 11, 12, 13
_MORE = 0x80  # in a byte of a packet's length: another follows
_STALE = 11.1  # the value that the broker has retained from long ago


class MqttBoard(Instrument):
    """Sends every `period` seconds, as ESPHome and Tasmota do. A new subscriber first gets a stale retained value."""

    def __init__(self, signals: Mapping[MqttInput, Signal], now: Callable[[], float], period: float) -> None:
        self._signals = signals
        self._now = now
        self._period = period
        self._round: float | None = None  # the last in which it has sent; None until someone listens

    def answer(self, heard: bytearray) -> bytes:
        replies = b""
        while packet := _take_packet(heard):
            kind, body = packet
            if kind == _CONNECT:
                replies += _packet(_CONNACK, bytes(2))
            elif kind == _SUBSCRIBE:
                granted = bytes(len({source.topic for source in self._signals}))
                replies += _packet(_SUBACK, body[:2] + granted) + self._messages(is_retained=True)
                self._round = self._now() // self._period
            elif kind == _UNSUBSCRIBE:
                replies += _packet(_UNSUBACK, body[:2])
            elif kind == _PING:
                replies += _packet(_PONG, b"")
        return replies

    def unasked(self) -> bytes:
        present = self._now() // self._period
        if self._round in (None, present):
            return b""
        self._round = present
        return self._messages(is_retained=False)

    def _messages(self, is_retained: bool) -> bytes:
        documents: dict[Any, Any] = {}  # by topic
        for source, signal in self._signals.items():
            *steps, last = source.topic, *source.path
            place = documents
            for step in steps:
                place = place.setdefault(step, {})
            value = _STALE if is_retained else signal()
            place[last] = None if math.isnan(value) else round(value, 6)
        packets = b""
        for topic, document in documents.items():
            payload = "nan" if document is None else json.dumps(_with_lists(document))
            name = topic.encode()
            packets += _packet(_PUBLISH, len(name).to_bytes(2, "big") + name + payload.encode(), flags=is_retained)
        return packets


def _with_lists(value: Any) -> Any:
    """Turn each table whose keys are places into a list."""
    if not isinstance(value, dict):
        return value
    if all(isinstance(key, int) for key in value):
        return [_with_lists(value.get(place)) for place in range(max(value) + 1)]
    return {key: _with_lists(entry) for key, entry in value.items()}


def _packet(kind: int, body: bytes, flags: int = 0) -> bytes:
    header = [kind << 4 | flags]
    length = len(body)
    while length >= _MORE:
        length, low = divmod(length, _MORE)
        header.append(low | _MORE)
    return bytes([*header, length]) + body


def _take_packet(heard: bytearray) -> tuple[int, bytes] | None:
    """Remove the first packet, if it is whole, and return its kind and body."""
    length = 0
    for place, byte in enumerate(heard[1:5]):
        length += byte % _MORE * _MORE**place
        start = place + 2
        if byte < _MORE:
            if len(heard) < start + length:
                return None
            packet = heard[0] >> 4, bytes(heard[start : start + length])
            del heard[: start + length]
            return packet
    return None
