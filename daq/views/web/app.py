"""The page's routes. None changes anything."""

import gzip
import hmac
import ipaddress
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from http import HTTPStatus
from tempfile import TemporaryFile
from typing import Any
from urllib.parse import urlsplit

import orjson

from daq.common.clock import Clock
from daq.common.constants import DAY_S
from daq.common.errors import DaqError, InputError
from daq.common.extras import extra
from daq.common.formats import EXTENSIONS, ROWS
from daq.diagnosis.diagnose import diagnose
from daq.exchange import writing
from daq.exchange.export import Export
from daq.station.station import Station
from daq.store.source import open_source
from daq.views.following import FollowingReader
from daq.views.status import Status
from daq.views.web import plots, summary
from daq.views.web.metrics import Metrics
from daq.views.web.spans import Span
from drivers.common import schema

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_GZIP_LEVEL = 4
_LONG_SPAN_S = 40 * DAY_S
_DOWNLOADS_AT_ONCE = 2  # so that they leave threads for the page


def is_loopback(host: str) -> bool:
    """Say whether a name or address can only be this computer's."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Page:
    """Serves the live page, as the WSGI application `app`.

    Without a password it answers only to the names of this computer itself. In its routes, `number` is a station's
    place in `stations`.
    """

    def __init__(self, stations: Sequence[Station], clock: Clock, password: str = "") -> None:
        self._flask = extra("web", "flask")
        self._password = password
        self._readers = [(FollowingReader(station, clock), threading.Lock()) for station in stations]
        self._downloads = threading.Semaphore(_DOWNLOADS_AT_ONCE)
        self._long_work = threading.Lock()
        self.app = self._flask.Flask(__name__)
        self.app.before_request(self._check_access)
        self.app.after_request(_add_headers)
        self.app.register_error_handler(DaqError, self._explain)
        self.app.register_error_handler(schema.SettingsError, self._explain)
        routes = {
            "/": self._index,
            "/metrics": self._metrics,
            "/api/status": self._status_json,
            "/api/present": self._present,
            "/api/<int:number>/span": self._span_json,
            "/api/<int:number>/summary": self._summary,
            "/api/<int:number>/findings": self._findings,
            "/api/<int:number>/charts": self._charts,
            "/api/<int:number>/heat-map": self._heat_map,
            "/api/<int:number>/export": self._export,
        }
        for rule, view in routes.items():
            self.app.add_url_rule(rule, view_func=view)

    # Replies

    def _text(self, message: str, status: HTTPStatus, headers: dict[str, str] | None = None) -> Any:
        return self._flask.Response(message, status, headers, mimetype="text/plain")

    def _json(self, data: object) -> Any:
        body = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)
        headers = {"Cache-Control": "no-store", "Vary": "Accept-Encoding"}
        if self._flask.request.accept_encodings["gzip"]:
            body = gzip.compress(body, _GZIP_LEVEL)
            headers["Content-Encoding"] = "gzip"
        return self._flask.Response(body, mimetype="application/json", headers=headers)

    def _check_access(self) -> Any:
        """Give a refusal, or None to let the request in."""
        request = self._flask.request
        if not self._password:
            if is_loopback(urlsplit(f"//{request.host}").hostname or ""):
                return None
            return self._text("Under another name than localhost, this page needs a password.", HTTPStatus.FORBIDDEN)
        given = request.authorization.password if request.authorization else None
        if given and hmac.compare_digest(given.encode(), self._password.encode()):
            return None
        challenge = {"WWW-Authenticate": 'Basic realm="solardaq", charset="UTF-8"'}
        return self._text("Give the password, with any user name.", HTTPStatus.UNAUTHORIZED, challenge)

    def _explain(self, error: Exception) -> Any:
        if isinstance(error, InputError | schema.SettingsError):
            return self._text(str(error), HTTPStatus.BAD_REQUEST)
        return self._text(str(error), HTTPStatus.SERVICE_UNAVAILABLE)

    # What a request asks for

    def _status(self, number: int) -> Status:
        if number >= len(self._readers):
            self._flask.abort(HTTPStatus.NOT_FOUND)
        reader, lock = self._readers[number]
        with lock:
            return reader.read()

    def _all_statuses(self) -> list[Status]:
        return [self._status(number) for number in range(len(self._readers))]

    def _span(self, status: Status) -> Span:
        with open_source(status.station) as source, source.reading() as tx:
            return Span(tx, status, self._flask.request.args)

    def _turn(self, span: Span) -> AbstractContextManager[object]:
        """Let the work on long spans take turns, which bounds its memory. A short span never waits."""
        return self._long_work if span.end - span.start > _LONG_SPAN_S else nullcontext()

    # Routes

    def _index(self) -> Any:
        return self.app.send_static_file("index.html")

    def _status_json(self) -> Any:
        return self._json([status.as_json() for status in self._all_statuses()])

    def _metrics(self) -> Any:
        text = Metrics(self._all_statuses()).text()
        return self._flask.Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    def _present(self) -> Any:
        found = []
        for status in self._all_statuses():
            with open_source(status.station) as source, source.reading() as tx:
                found.append(summary.present(tx, status))
        return self._json(found)

    def _span_json(self, number: int) -> Any:
        return self._json(self._span(self._status(number)).as_json())

    def _summary(self, number: int) -> Any:
        status = self._status(number)
        span = self._span(status)
        with self._turn(span), open_source(status.station) as source, source.reading() as tx:
            return self._json(summary.summary(tx, status, span.start, span.end))

    def _findings(self, number: int) -> Any:
        status = self._status(number)
        span = self._span(status)
        with self._turn(span), open_source(status.station) as source:
            diagnosis = diagnose(source, status.station, span.start, span.end)
        return self._json(summary.findings(status.station, diagnosis))

    def _charts(self, number: int) -> Any:
        status = self._status(number)
        span = self._span(status)
        start, end = span.start, span.end
        with open_source(status.station) as source, source.reading() as tx:
            charts = plots.charts(tx, status, start, end, status.today if span.is_today else None)
        stamp = status.station.calendar.stamp
        return self._json(charts | {"from": stamp(start), "to": stamp(end), "live": start <= status.now <= end})

    def _heat_map(self, number: int) -> Any:
        status = self._status(number)
        span = self._span(status)
        name = self._flask.request.args.get("name", "")
        with open_source(status.station) as source, source.reading() as tx:
            return self._json(plots.heat_map(tx, status.station, name, span.start, span.end))

    def _export(self, number: int) -> Any:
        status = self._status(number)
        station = status.station
        span = self._span(status)
        query = self._flask.request.args
        form = schema.choice(EXTENSIONS, "an export format")(query.get("format", "csv"))
        every = schema.choice(ROWS)(query.get("every", "record"))
        if not self._downloads.acquire(blocking=False):
            message = "Two downloads are being made. Try again when they are done."
            return self._text(message, HTTPStatus.SERVICE_UNAVAILABLE)
        try:
            file = TemporaryFile()  # noqa: SIM115 - the response closes it
            with open_source(station) as source:
                writing.write(Export(source, station, every, span.start, span.end), form, file)
        finally:
            self._downloads.release()
        file.seek(0)
        name = f"{station.file.stem}-{station.calendar.day_of(span.start + 1)}-{every}{EXTENSIONS[form][0]}"
        return self._flask.send_file(file, as_attachment=True, download_name=" ".join(name.split()))


def _add_headers(response: Any) -> Any:
    response.headers.update(_HEADERS)
    return response
