"""The status on an MQTT broker, described for Home Assistant."""

import hashlib
import json
import re
import threading
from collections.abc import Iterator
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from daq.common.errors import InputError, PassingError
from daq.common.extras import extra
from daq.station.station import Station
from daq.views.status import Status

_DEVICE_CLASSES = {
    "W/m²": "irradiance",
    "°C": "temperature",
    "m/s": "wind_speed",
    "L/min": "volume_flow_rate",
    "W": "power",
}
_COLLECTOR_UNITS = {"power": "W", "power_predicted": "W", "q": "MJ", "q_predicted": "MJ"}
_PATIENCE = 10  # s


def slug(name: str) -> str:
    """Fit for a topic and an id. Names that lose more than blanks get a mark, so that they stay apart."""
    plain = re.sub(r"[^a-z0-9_]+", "_", name.lower()).strip("_")
    return (
        plain if plain == name.lower().replace(" ", "_") else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
    )


class Broadcaster:
    """Enter it to connect. It reconnects unaided, and describes the station again each time."""

    def __init__(self, url: str, station: Station, password: str = "") -> None:
        mqtt, parts = extra("mqtt", "paho.mqtt.client"), urlsplit(url)
        try:
            self._address = parts.hostname or "", parts.port or (8883 if parts.scheme == "mqtts" else 1883)
        except ValueError:
            self._address = "", 0
        self.topic = unquote(parts.path).strip("/") or f"solardaq/{slug(station.site.name)}"
        if not self._address[0] or re.search("[+#]", self.topic):
            raise InputError(
                "That is no MQTT URL. Write it like mqtt://user@host:1883, with a topic as its path if you like."
            )
        self._station = station
        self._id = slug(self.topic.replace("/", "_"))
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if parts.username:
            client.username_pw_set(unquote(parts.username), unquote(parts.password or "") or password)
        if parts.scheme == "mqtts":
            client.tls_set()
        client.will_set(f"{self.topic}/availability", "offline", 1, retain=True)
        client.reconnect_delay_set(1, 30)
        client.max_queued_messages_set(2000)
        client.on_connect = lambda _, __, ___, reason, ____: self._note(str(reason) if reason.is_failure else "")
        client.on_connect_fail = lambda *_: self._note("no connection")
        self._heard, self._trouble = threading.Event(), ""
        self._retained: dict[str, str] = {}
        self._sent: Any = None

    def _note(self, trouble: str) -> None:
        self._trouble, self._retained = trouble, {}
        self._heard.set()

    def _complaint(self, trouble: str) -> str:
        host, port = self._address
        return (
            f"Cannot use the broker at {host}:{port}: {trouble}. Check the URL, and the password in DAQ_MQTT_PASSWORD."
        )

    def __enter__(self) -> Self:
        self._client.connect_async(*self._address, keepalive=30)
        self._client.loop_start()
        self._heard.wait(_PATIENCE)
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _entities(self) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """Each one's component, topic and particulars."""
        sensors = {f"channels/{slug(name)}": (name, c.stored_unit) for name, c in self._station.channels.items()}
        sensors["ghi_clear"] = "clear sky", "W/m²"
        for name in self._station.collectors:
            sensors |= {
                f"collectors/{slug(name)}/{key}": (f"{name} {key}", unit) for key, unit in _COLLECTOR_UNITS.items()
            }
        for topic, (name, unit) in sensors.items():
            kinds = {
                "unit_of_measurement": unit,
                "device_class": _DEVICE_CLASSES.get(unit),
                "state_class": "measurement",
            }
            yield "sensor", topic, {"name": name} | {key: value for key, value in kinds.items() if value}
        yield (
            "binary_sensor",
            "alarm",
            {"name": "alarm", "device_class": "problem", "json_attributes_topic": f"{self.topic}/alarms"},
        )

    def send(self, status: Status) -> None:
        """Raises while the broker is away. Nothing is kept for it, since old values are of no use live."""
        if not self._client.is_connected():
            raise PassingError(self._complaint(self._trouble or "no connection"))
        state, topic = status.as_json(), self.topic
        device = {"identifiers": [self._id], "name": self._station.site.name, "model": "solardaq"}
        retained = {
            f"homeassistant/{component}/{self._id}/{own.replace('/', '_')}/config": json.dumps(
                {
                    "unique_id": f"{self._id}_{own}",
                    "state_topic": f"{topic}/{own}",
                    "availability_topic": f"{topic}/availability",
                }
                | {"device": device, **particulars}
            )
            for component, own, particulars in self._entities()
        }
        values = {
            f"channels/{slug(name)}": None if "stale" in own["flags"] else own["value"]
            for name, own in state["channels"].items()
        }
        for name, own in state["collectors"].items():
            values |= {f"collectors/{slug(name)}/{key}": own[key] for key in _COLLECTOR_UNITS}
        # Home Assistant takes "None" for unknown.
        retained |= {
            f"{topic}/{key}": str(value) for key, value in (values | {"ghi_clear": state["ghi_clear"]}).items()
        }
        retained |= {
            f"{topic}/alarm": "ON" if status.alarms else "OFF",
            f"{topic}/alarms": json.dumps({"alarms": state["alarms"]}),
        }
        retained |= {
            f"{topic}/status": json.dumps(state),
            f"{topic}/availability": "online" if status.running else "offline",
        }
        known, self._retained = self._retained, retained
        for name, payload in (item for item in retained.items() if known.get(item[0]) != item[1]):
            self._sent = self._client.publish(name, payload, 1, retain=True)

    def finish(self, is_last: bool) -> None:
        """Wait for what was sent. A broadcaster that `is_last` says that no more will come."""
        if self._client.is_connected():
            if is_last:
                self._sent = self._client.publish(f"{self.topic}/availability", "offline", 1, retain=True)
            if self._sent and not self._sent.rc:
                self._sent.wait_for_publish(_PATIENCE)
