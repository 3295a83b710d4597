"""A connection to a broker, which hands on the messages of some topics. No message here shows the password."""

import ssl
import sys
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from drivers.common.base import DeviceError, Fault

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_AT_MOST_ONCE = 0  # with this quality of service, a broker neither repeats a message nor keeps it for later
_KEEPALIVE_S = 30
_LONGEST_RETRY_S = 4
_UNUSED_TOPIC = "solardaq/ping"


class Subscription:
    """Connects when it is made, and again by itself, in a thread of the MQTT library. Raises `DeviceError`.

    That thread calls `on_message` with each topic and payload, and whether the broker had retained it from before.
    """

    def __init__(
        self,
        url: str,
        login: tuple[str, str],
        certificate: Path | None,
        topics: Collection[str],
        on_message: Callable[[str, bytes, bool], None],
    ) -> None:
        try:
            from paho.mqtt import client, enums
        except ImportError:
            message = "This needs paho, which is not installed. Run: pip install 'solardaq[mqtt]'"
            raise DeviceError(Fault.NO_LINK, message) from None
        self._url = url
        self._topics = list(topics)
        self._on_message = on_message
        self._changed = threading.Condition()
        self._is_subscribed = False
        self._failure: DeviceError | None = None  # why it is not
        self._thread = threading.current_thread()  # the library's, once that runs
        self._answered = 0  # the number of the last request that the broker has answered

        address = urlsplit(url)
        self._client = client.Client(enums.CallbackAPIVersion.VERSION2)
        if login[0]:
            self._client.username_pw_set(*login)
        if address.scheme == "mqtts":
            self._client.tls_set_context(_tls_context(certificate))
        self._client.reconnect_delay_set(min_delay=1, max_delay=_LONGEST_RETRY_S)
        self._client.on_pre_connect = self._note_thread
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._settle(self._unreachable(sys.exc_info()[1]))
        self._client.on_disconnect = self._on_disconnect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_unsubscribe = self._on_unsubscribe
        self._client.on_message = self._hand_on
        self._client.connect_async(address.hostname or "", address.port or _PORTS[address.scheme], _KEEPALIVE_S)
        self._client.loop_start()

    def catch_up(self, timeout: float) -> None:
        """Wait until all that the broker has sent is handed on. It answers in order, so any request shows that."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_subscribed or self._failure, timeout)
            is_subscribed = self._is_subscribed
        request = self._client.unsubscribe(_UNUSED_TOPIC)[1] if is_subscribed else None
        with self._changed:
            if request:
                self._changed.wait_for(lambda: self._answered == request or self._failure, timeout)
            if self._failure and self._thread.is_alive():  # a damaged packet can end the library's thread
                raise DeviceError(self._failure.fault, str(self._failure))
            if self._answered == request:
                return
        raise DeviceError(Fault.NO_REPLY, f"{self._url} does not answer. Check the broker, and the port in `url`.")

    def close(self) -> None:
        self._client.disconnect()
        threading.Thread(target=self._client.loop_stop, daemon=True).start()  # it waits out an attempt to connect

    def _note_thread(self, *_: object) -> None:
        self._thread = threading.current_thread()

    def _settle(self, failure: DeviceError | None) -> None:
        with self._changed:
            self._failure = failure
            self._is_subscribed = failure is None
            self._changed.notify_all()

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            cure = "Check `username`, and `password` or the variable that `password_env` names."
            self._settle(DeviceError(Fault.REFUSED, f"{self._url} refuses the login: {reason}. {cure}"))
        else:
            self._client.subscribe([(topic, _AT_MOST_ONCE) for topic in self._topics or [_UNUSED_TOPIC]])

    def _on_subscribe(self, _client: object, _data: object, _number: int, reasons: Any, _properties: object) -> None:
        if all(reason.is_failure for reason in reasons):
            self._settle(DeviceError(Fault.REFUSED, f"{self._url} refuses these topics. Let this user read them."))
        else:
            self._settle(None)

    def _on_unsubscribe(self, _client: object, _data: object, number: int, *_: object) -> None:
        with self._changed:
            self._answered = number
            self._changed.notify_all()

    def _on_disconnect(self, *_: object) -> None:
        if not self._failure:
            cure = "Check that the broker runs, and whether `url` needs mqtt:// or mqtts://."
            self._settle(DeviceError(Fault.NO_LINK, f"{self._url} has closed the connection. {cure}"))

    def _hand_on(self, _client: object, _data: object, message: Any) -> None:
        if self._is_subscribed or message.retain:
            self._on_message(message.topic, message.payload, message.retain)

    def _unreachable(self, cause: BaseException | None) -> DeviceError:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return DeviceError(
                Fault.NO_LINK,
                f"The certificate of {self._url} is not trusted: {cause.verify_message}. "
                "Name the PEM file of its issuer in `certificate`, and use in `url` the name that it states.",
            )
        reason = getattr(cause, "strerror", None) or type(cause).__name__
        return DeviceError(Fault.NO_LINK, f"Cannot reach {self._url}: {reason}. Check the broker, and its `url`.")


def _tls_context(certificate: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=certificate)
    except OSError:
        raise DeviceError(Fault.NO_LINK, f"Cannot read {certificate}. Set `certificate` to a PEM file.") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # which newer Pythons set, and home-made certificates fail
    return context
