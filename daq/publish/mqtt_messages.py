"""What is sent to an MQTT broker: a station's status, and its description for Home Assistant."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from daq.collectors.base import Collector
from daq.publish.topics import slug, slugs
from daq.station.station import Station
from daq.views.status import Status

_DEVICE_CLASSES = {  # Home Assistant's, by unit
    "W/m²": "irradiance",
    "°C": "temperature",
    "m/s": "wind_speed",
    "L/min": "volume_flow_rate",
    "W": "power",
}
_COLLECTOR_UNITS = {"power": "W", "power_predicted": "W", "q": "MJ", "q_predicted": "MJ", "q_uncertainty": "MJ"}
_TANK_UNITS = {"q_drawn": "MJ", "q_backup": "MJ", "solar_fraction": ""}


class _Entity(NamedTuple):
    component: str  # the kind of entity, as Home Assistant names it
    path: str  # of its state, under the station's topic
    settings: dict[str, str]


class Messages:
    """Makes the payloads of one station, by topic. Names keep the topics that `earlier_discovery` gave them."""

    def __init__(self, station: Station, topic: str, earlier_discovery: Iterable[str]) -> None:
        self._station = station
        self._topic = topic
        channels, collectors = _slugs_in_use(earlier_discovery, topic)
        self._channels = slugs(station, "channels", station.channels, channels)
        self._collectors = slugs(station, "collectors", station.collectors, collectors)

    def states(self, status: Status) -> dict[str, str]:
        """Give the values. A missing one is "None", which Home Assistant takes for unknown."""
        state = status.as_json()
        payloads = {}
        for name, channel in state["channels"].items():
            value = None if "stale" in channel["flags"] else channel["value"]
            payloads[self._channel_path(name)] = str(value)
        for name, collector in state["collectors"].items():
            for key in _units_of(self._station.collectors[name]):
                payloads[self._collector_path(name, key)] = str(collector[key])
            note = " ".join([collector["q_note"], *collector["advice"]]).strip()
            payloads[self._collector_path(name, "q_basis")] = " ".join(collector["q_basis"]) or "None"
            payloads[self._collector_path(name, "q_note")] = note or "None"
        payloads["ghi_clear"] = str(state["ghi_clear"])
        payloads["alarm"] = "ON" if status.alarms else "OFF"
        payloads["alarms"] = json.dumps({"alarms": state["alarms"]})
        payloads["status"] = json.dumps(state)
        payloads["availability"] = "online" if status.running else "offline"
        return {f"{self._topic}/{path}": payload for path, payload in payloads.items()}

    def discovery(self, expire_after_s: int) -> dict[str, str]:
        """Give the messages from which Home Assistant learns the station's entities."""
        device_id = _device_id(self._topic)
        messages = {}
        for component, path, settings in self._entities():
            config = {
                "unique_id": f"{device_id}_{path}",
                "state_topic": f"{self._topic}/{path}",
                "availability_topic": f"{self._topic}/availability",
                "expire_after": expire_after_s,
                "device": {"identifiers": [device_id], "name": self._station.site.name, "model": "solardaq"},
                **settings,
            }
            messages[f"homeassistant/{component}/{device_id}/{path.replace('/', '_')}/config"] = json.dumps(config)
        return messages

    def _entities(self) -> list[_Entity]:
        channels = self._station.channels
        entities = [_sensor(self._channel_path(name), name, channel.stored_unit) for name, channel in channels.items()]
        entities.append(_sensor("ghi_clear", "clear sky", "W/m²"))
        for name, collector in self._station.collectors.items():
            for key, unit in _units_of(collector).items():
                entities.append(_sensor(self._collector_path(name, key), f"{name} {key}", unit))
            entities.append(_Entity("sensor", self._collector_path(name, "q_basis"), {"name": f"{name} q_basis"}))
        alarm = {"name": "alarm", "device_class": "problem", "json_attributes_topic": f"{self._topic}/alarms"}
        entities.append(_Entity("binary_sensor", "alarm", alarm))
        return entities

    def _channel_path(self, name: str) -> str:
        return f"channels/{self._channels[name]}"

    def _collector_path(self, name: str, key: str) -> str:
        return f"collectors/{self._collectors[name]}/{key}"


def _units_of(collector: Collector) -> dict[str, str]:
    """Give the unit of each number that is sent of a collector, by key."""
    if collector.water_tank:
        return _COLLECTOR_UNITS | _TANK_UNITS
    return _COLLECTOR_UNITS


def _sensor(path: str, name: str, unit: str) -> _Entity:
    settings = {"name": name}
    if unit:
        settings["unit_of_measurement"] = unit
    if unit in _DEVICE_CLASSES:
        settings["device_class"] = _DEVICE_CLASSES[unit]
    settings["state_class"] = "measurement"
    return _Entity("sensor", path, settings)


def _device_id(topic: str) -> str:
    return slug(topic.replace("/", "_"))


def filters(topic: str) -> list[str]:
    """Give the subscriptions that find all messages whose topics depend on the station's channels and collectors."""
    return [f"{topic}/channels/+", f"{topic}/collectors/+/+", f"homeassistant/+/{_device_id(topic)}/+/config"]


def entity_in(payload: str, topic: str) -> dict[str, Any] | None:
    """Read a discovery message. Gives None unless it is one of the station under this topic."""
    try:
        config = json.loads(payload)
    except ValueError:
        return None
    is_ours = isinstance(config, dict) and config.get("availability_topic") == f"{topic}/availability"
    return config if is_ours else None


def _slugs_in_use(discovery: Iterable[str], topic: str) -> tuple[dict[str, str], dict[str, str]]:
    """Read from discovery messages the slug of each channel, and of each collector."""
    channels, collectors = {}, {}
    for payload in discovery:
        config = entity_in(payload, topic) or {}
        name = str(config.get("name"))
        match str(config.get("state_topic")).removeprefix(f"{topic}/").split("/"):
            case ["channels", word]:
                channels[name] = word
            case ["collectors", word, "q"]:
                collectors[name.removesuffix(" q")] = word
    return channels, collectors
