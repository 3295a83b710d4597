"""One request to the web API and its JSON reply. No message or object here shows the password."""

import http.client
import json
import time
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote, urlencode

from drivers.common.base import DeviceError, Fault

_LONGEST = 400_000  # bytes taken of one reply; the rest is asked for again


def parse(body: bytes) -> dict[str, Any]:
    """A reply that was cut short gives its whole records, and says that there are more."""
    try:
        text = body.decode()
    except UnicodeDecodeError as error:
        text = body[: error.start].decode() if error.start > len(body) - 4 else body.decode("cp1252", "replace")
    ends = (len(text), cut := text.rfind("}"), cut := text.rfind("}", 0, max(cut, 0)))
    for end, closing in zip(ends, ("", *['}], "more": true}'] * 2), strict=True):
        try:
            reply = json.loads(text[:end] + closing, strict=False)
        except (ValueError, RecursionError):
            continue
        if isinstance(reply, dict) and (not closing or reply.get("data")):
            return reply
    raise DeviceError(Fault.BAD_REPLY, "The reply is not a logger's JSON. Check `url`, and that `table` exists.")


class Client:
    def __init__(self, url: str, username: str, password: str) -> None:
        self._url = url
        self._passwords = urllib.request.HTTPPasswordMgrWithPriorAuth()
        if username or password:
            self._passwords.add_password(None, url, username or "anonymous", password, is_authenticated=True)
        # Neither a proxy nor a redirect, which would take the password elsewhere.
        self._transport = (urllib.request.HTTPSHandler if url.startswith("https") else urllib.request.HTTPHandler)()

    def ask(self, timeout: float, **query: object) -> dict[str, Any]:
        opener = urllib.request.OpenerDirector()
        for handler in (
            *(self._transport, urllib.request.HTTPErrorProcessor(), urllib.request.HTTPDefaultErrorHandler()),
            *(
                urllib.request.HTTPDigestAuthHandler(self._passwords),
                urllib.request.HTTPBasicAuthHandler(self._passwords),
            ),
        ):
            opener.add_handler(handler)
        address = f"{self._url}?{urlencode(query | {'format': 'json'}, safe=':', quote_via=quote)}"
        body, deadline = b"", time.monotonic() + 3 * timeout
        try:
            with opener.open(address, timeout=timeout) as response:
                while len(body) < _LONGEST and time.monotonic() < deadline and (more := response.read1(65536)):
                    body += more
        except urllib.error.HTTPError as error:
            error.close()
            raise self._refused(error.code) from None
        except ValueError:  # an authentication scheme that urllib lacks
            raise self._refused(401) from None
        except (OSError, http.client.HTTPException) as error:
            if not body:
                raise self._unreachable(getattr(error, "reason", error)) from None
        return parse(body)

    def _refused(self, status: int) -> DeviceError:
        cure = "Set `username` and `password` to an account that may read." if status in (401, 403) else ""
        return DeviceError(
            Fault.REFUSED, f"{self._url} answers with HTTP {status}. {cure or 'Check `url` and `table`.'}"
        )

    def _unreachable(self, cause: object) -> DeviceError:
        if isinstance(cause, TimeoutError):
            return DeviceError(Fault.NO_REPLY, f"No reply from {self._url}. Check the network, or raise `timeout`.")
        why = getattr(cause, "strerror", None) or type(cause).__name__
        return DeviceError(
            Fault.NO_LINK, f"Cannot reach {self._url}: {why}. Check the logger, its address and the cable."
        )
