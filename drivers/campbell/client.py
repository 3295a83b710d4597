"""One request to the web API and its JSON reply. No message or object here shows the password."""

import http.client
import json
import time
import urllib.error
import urllib.request
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlencode

from drivers.common.base import DeviceError, Fault

_LONGEST_REPLY_BYTES = 400_000  # the rest is asked for again
_CHUNK_BYTES = 65536
_TIMEOUTS_PER_REPLY = 3  # for which a reply may trickle in
_WIDEST_CHARACTER_BYTES = 4
_END_OF_CUT_TABLE = '}], "more": true}'


def parse(body: bytes) -> dict[str, Any]:
    """Parse a reply. One that was cut short gives its whole records, and says that there are more."""
    text = _decode(body)
    whole = _json_object(text)
    if whole is not None:
        return whole
    end = len(text)
    for _ in range(2):  # the last brace may lie within the record that was cut
        end = text.rfind("}", 0, max(end, 0))
        shortened = _json_object(text[:end] + _END_OF_CUT_TABLE)
        if shortened and shortened.get("data"):
            return shortened
    raise DeviceError(Fault.BAD_REPLY, "The reply is not a logger's JSON. Check `url`, and that `table` exists.")


def _decode(body: bytes) -> str:
    try:
        return body.decode()
    except UnicodeDecodeError as error:
        is_cut_within_character = error.start > len(body) - _WIDEST_CHARACTER_BYTES
        if is_cut_within_character:
            return body[: error.start].decode()
        return body.decode("cp1252", "replace")


def _json_object(text: str) -> dict[str, Any] | None:
    try:
        value = json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


class Client:
    """Asks one logger over HTTP, and logs in if it was given an account."""

    def __init__(self, url: str, username: str, password: str) -> None:
        self._url = url
        self._passwords = urllib.request.HTTPPasswordMgrWithPriorAuth()
        if username or password:
            self._passwords.add_password(None, url, username or "anonymous", password, is_authenticated=True)
        self._transport = urllib.request.HTTPSHandler() if url.startswith("https") else urllib.request.HTTPHandler()

    def ask(self, timeout: float, **query: object) -> dict[str, Any]:
        """Send a query, and parse as much of the reply as arrives in time. Raises `DeviceError`."""
        address = f"{self._url}?{urlencode(query | {'format': 'json'}, safe=':', quote_via=quote)}"
        deadline = time.monotonic() + _TIMEOUTS_PER_REPLY * timeout
        body = b""
        try:
            with self._opener().open(address, timeout=timeout) as response:
                while len(body) < _LONGEST_REPLY_BYTES and time.monotonic() < deadline:
                    chunk = response.read1(_CHUNK_BYTES)
                    if not chunk:
                        break
                    body += chunk
        except urllib.error.HTTPError as error:
            error.close()
            raise self._refused(error.code) from None
        except ValueError:  # an authentication scheme that urllib lacks
            raise self._refused(HTTPStatus.UNAUTHORIZED) from None
        except (OSError, http.client.HTTPException) as error:
            if not body:
                raise self._unreachable(getattr(error, "reason", error)) from None
        return parse(body)

    def _opener(self) -> urllib.request.OpenerDirector:
        """Make an opener that follows neither a proxy nor a redirect, which would take the password elsewhere."""
        opener = urllib.request.OpenerDirector()
        opener.add_handler(self._transport)
        opener.add_handler(urllib.request.HTTPErrorProcessor())
        opener.add_handler(urllib.request.HTTPDefaultErrorHandler())
        opener.add_handler(urllib.request.HTTPDigestAuthHandler(self._passwords))
        opener.add_handler(urllib.request.HTTPBasicAuthHandler(self._passwords))
        return opener

    def _refused(self, status: int) -> DeviceError:
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            cure = "Set `username` and `password` to an account that may read."
        else:
            cure = "Check `url` and `table`."
        return DeviceError(Fault.REFUSED, f"{self._url} answers with HTTP {status}. {cure}")

    def _unreachable(self, cause: object) -> DeviceError:
        if isinstance(cause, TimeoutError):
            return DeviceError(Fault.NO_REPLY, f"No reply from {self._url}. Check the network, or raise `timeout`.")
        reason = getattr(cause, "strerror", None) or type(cause).__name__
        return DeviceError(
            Fault.NO_LINK, f"Cannot reach {self._url}: {reason}. Check the logger, its address and the cable."
        )
