"""One request to the web API and its JSON reply. No message or object here shows the password."""

import base64
import http.client
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from drivers.campbell.parsing import parse
from drivers.common.base import DeviceError, Fault
from drivers.common.secrecy import HIDDEN

_LONGEST_REPLY_BYTES = 400_000  # the rest is asked for again
_CHUNK_BYTES = 65536
_TIMEOUTS_PER_REPLY = 3  # for which a reply may trickle in


class Client:
    """Asks one logger over HTTP, and logs in if it was given an account."""

    def __init__(self, url: str, username: str, password: str, certificate: Path | None = None) -> None:
        self._url = url
        self._certificate = certificate
        self.tap: Callable[[str, bytes], None] | None = None  # is given no header, since those carry the login
        login = f"{username or 'anonymous'}:{password}".encode()
        self._secrets = (base64.b64encode(login), password.encode()) if password else ()
        self._passwords = urllib.request.HTTPPasswordMgrWithPriorAuth()
        if username or password:
            self._passwords.add_password(None, url, username or "anonymous", password, is_authenticated=True)
        self._transport: urllib.request.BaseHandler | None = None

    def ask(self, timeout: float, **query: object) -> dict[str, Any]:
        """Send a query, and parse as much of the reply as arrives in time. Raises `DeviceError`."""
        address = f"{self._url}?{urlencode(query | {'format': 'json'}, safe=':', quote_via=quote)}"
        deadline = time.monotonic() + _TIMEOUTS_PER_REPLY * timeout
        body = b""
        target = urlsplit(address)
        self._note("sent", f"GET {target.path}?{target.query} HTTP/1.1\r\n\r\n".encode())
        try:
            with self._opener().open(address, timeout=timeout) as response:
                while len(body) < _LONGEST_REPLY_BYTES and time.monotonic() < deadline:
                    chunk = response.read1(_CHUNK_BYTES)
                    if not chunk:
                        break
                    body += chunk
        except urllib.error.HTTPError as error:
            error.close()
            self._note_reply(error.code, b"")
            raise self._refused(error.code) from None
        except ValueError:  # an authentication scheme that urllib lacks
            raise self._refused(HTTPStatus.UNAUTHORIZED) from None
        except (OSError, http.client.HTTPException) as error:
            if not body:
                raise self._unreachable(getattr(error, "reason", error)) from None
        self._note_reply(HTTPStatus.OK, body)
        return parse(body)

    def _note(self, direction: str, data: bytes) -> None:
        if self.tap:
            self.tap(direction, data)

    def _note_reply(self, status: int, body: bytes) -> None:
        if not self.tap:
            return
        for secret in self._secrets:  # a server may quote the request
            body = body.replace(secret, HIDDEN.encode())
        self._note("heard", b"HTTP/1.1 %d\r\nContent-Length: %d\r\n\r\n%s" % (status, len(body), body))

    def _opener(self) -> urllib.request.OpenerDirector:
        """Make an opener that follows neither a proxy nor a redirect, which would take the password elsewhere."""
        opener = urllib.request.OpenerDirector()
        self._transport = self._transport or self._new_transport()
        opener.add_handler(self._transport)
        opener.add_handler(urllib.request.HTTPErrorProcessor())
        opener.add_handler(urllib.request.HTTPDefaultErrorHandler())
        opener.add_handler(urllib.request.HTTPDigestAuthHandler(self._passwords))
        opener.add_handler(urllib.request.HTTPBasicAuthHandler(self._passwords))
        return opener

    def _new_transport(self) -> urllib.request.BaseHandler:
        if not self._url.startswith("https"):
            return urllib.request.HTTPHandler()
        if not self._certificate:
            return urllib.request.HTTPSHandler()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # which trusts nothing but the file
        context.check_hostname = False  # a logger's own certificate seldom names its address
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        try:
            context.load_verify_locations(self._certificate)
        except OSError as error:
            cause = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
            raise DeviceError(Fault.NO_LINK, f"Cannot use {self._certificate}: {cause}. Check `certificate`.") from None
        return urllib.request.HTTPSHandler(context=context)

    def _refused(self, status: int) -> DeviceError:
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            cure = "Set `username` and `password` to an account that may read."
        else:
            cure = "Check `url` and `table`."
        return DeviceError(Fault.REFUSED, f"{self._url} answers with HTTP {status}. {cure}")

    def _unreachable(self, cause: object) -> DeviceError:
        if isinstance(cause, TimeoutError):
            return DeviceError(Fault.NO_REPLY, f"No reply from {self._url}. Check the network, or raise `timeout`.")
        if isinstance(cause, ssl.SSLCertVerificationError):
            return DeviceError(
                Fault.NO_LINK,
                f"The certificate of {self._url} is not trusted: {cause.verify_message}. "
                "Save the logger's present certificate as a PEM file, and name that file in `certificate`.",
            )
        if isinstance(cause, ssl.SSLError):
            return DeviceError(
                Fault.NO_LINK,
                f"No secure connection to {self._url}: {cause.reason}. "
                "Check that HTTPS is switched on in the logger, and the port number in `url`.",
            )
        reason = getattr(cause, "strerror", None) or type(cause).__name__
        return DeviceError(
            Fault.NO_LINK, f"Cannot reach {self._url}: {reason}. Check the logger, its address and the cable."
        )
