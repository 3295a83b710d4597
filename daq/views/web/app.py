"""The page's routes. None changes anything."""

import gzip
import hmac
import ipaddress
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from urllib.parse import urlsplit

import orjson

from daq.analysis.curves import extent
from daq.common.clock import Clock
from daq.common.errors import DaqError, InputError
from daq.common.extras import extra
from daq.common.formats import EXTENSIONS, ROWS
from daq.exchange import writing
from daq.exchange.export import Export
from daq.station.station import Station
from daq.store.source import open_source
from daq.views.status import Status, StatusReader
from daq.views.web import plots
from daq.views.web.metrics import Metrics
from drivers.common import schema

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_LONGEST_SPAN = 50 * 366 * 86400


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@cache
def _plotly() -> bytes:
    folder = Path(str(extra("web", "plotly").__file__)).parent
    return gzip.compress((folder / "package_data" / "plotly.min.js").read_bytes(), 6)


class Page:
    """`app` is its WSGI application. Without a password it answers only to the names of this computer itself."""

    def __init__(self, stations: Sequence[Station], clock: Clock, password: str = "") -> None:
        self._flask = extra("web", "flask")
        self._stations = stations
        self._password = password
        self._readers = [(StatusReader(station, clock), threading.Lock()) for station in stations]
        self._downloads = threading.Semaphore(2)  # so that they leave threads for the page
        app = self.app = self._flask.Flask(__name__)
        app.before_request(self._admit)
        app.after_request(lambda response: (response.headers.update(_HEADERS), response)[1])
        for kind in (DaqError, schema.SettingsError):
            app.register_error_handler(kind, self._explain)
        app.add_url_rule("/", "index", lambda: app.send_static_file("index.html"))
        for rule, view in {
            "/plotly.js": self._script,
            "/metrics": self._metrics,
            "/api/status": self._statuses,
            "/api/<int:number>/charts": self._charts,
            "/api/<int:number>/heat-map": self._heat_map,
            "/api/<int:number>/export": self._export,
        }.items():
            app.add_url_rule(rule, view_func=view)

    def _text(self, message: str, status: int, headers: dict[str, str] | None = None) -> Any:
        return self._flask.Response(message, status, headers, mimetype="text/plain")

    def _json(self, data: object) -> Any:
        body = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)
        return self._flask.Response(body, mimetype="application/json", headers={"Cache-Control": "no-store"})

    def _admit(self) -> Any:
        request = self._flask.request
        if not self._password:
            is_own = is_loopback(urlsplit(f"//{request.host}").hostname or "")
            return None if is_own else self._text("Under another name than localhost, this page needs a password.", 403)
        given = request.authorization.password or "" if request.authorization else ""
        if hmac.compare_digest(given.encode(), self._password.encode()):
            return None
        return self._text(
            "Give the password, with any user name.",
            401,
            {"WWW-Authenticate": 'Basic realm="solardaq", charset="UTF-8"'},
        )

    def _explain(self, error: Exception) -> Any:
        return self._text(str(error), 400 if isinstance(error, InputError | schema.SettingsError) else 503)

    def _script(self) -> Any:
        packed = "gzip" in self._flask.request.accept_encodings
        headers = {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
        headers |= {"Content-Encoding": "gzip"} if packed else {}
        return self._flask.Response(
            _plotly() if packed else gzip.decompress(_plotly()), headers=headers, mimetype="text/javascript"
        )

    def _status(self, number: int) -> Status:
        if number >= len(self._readers):
            self._flask.abort(404)
        reader, lock = self._readers[number]
        with lock:
            return reader.read()

    def _statuses(self) -> Any:
        return self._json([self._status(number).as_json() for number in range(len(self._stations))])

    def _metrics(self) -> Any:
        text = Metrics([self._status(number) for number in range(len(self._stations))]).text()
        return self._flask.Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    def _span(self, status: Status) -> tuple[int, int, bool]:
        """From `from` to `to`, or the last `days` that have records; and whether that is the running day."""
        asked, calendar = self._flask.request.args, status.station.calendar
        with open_source(status.station) as source, source.reading() as tx:
            oldest, newest = extent(tx) or (status.now, status.now)
        today = calendar.day_span(calendar.day_of(status.now))
        end = today[1] if status.running else calendar.next_edge(max(newest - 7200, oldest - 1), "day")
        end = int(calendar.parse(asked["to"], whole_day=True)) if asked.get("to") else end
        days = min(max(asked.get("days", 1, int), 1), _LONGEST_SPAN // 86400)
        start = calendar.start_of(max(end - days * 86400 + 7200, min(oldest - 1, end - 1)), "day")
        start = int(calendar.parse(asked["from"])) if asked.get("from") else start
        if not 0 < end - start <= _LONGEST_SPAN:
            raise InputError("The span must begin before it ends, and last at most 50 years.")
        return start, end, (start, end) == today

    def _charts(self, number: int) -> Any:
        start, end, is_today = self._span(status := self._status(number))
        with open_source(status.station) as source, source.reading() as tx:
            found = plots.charts(tx, status.station, start, end, status.today if is_today else None)
        stamp = status.station.calendar.stamp
        return self._json(found | {"from": stamp(start), "to": stamp(end), "live": start <= status.now <= end})

    def _heat_map(self, number: int) -> Any:
        start, end, _ = self._span(status := self._status(number))
        with open_source(status.station) as source, source.reading() as tx:
            return self._json(plots.heat_map(tx, status.station, self._flask.request.args.get("name", ""), start, end))

    def _export(self, number: int) -> Any:
        start, end, _ = self._span(status := self._status(number))
        asked, station = self._flask.request.args, status.station
        form = schema.choice(EXTENSIONS, "an export format")(asked.get("format", "csv"))
        every = schema.choice(ROWS)(asked.get("every", "record"))
        if not self._downloads.acquire(blocking=False):
            return self._text("Two downloads are being made. Try again when they are done.", 503)
        try:
            file = TemporaryFile()  # noqa: SIM115 - the response closes it
            with open_source(station) as source:
                writing.write(Export(source, station, every, start, end), form, file)
        finally:
            self._downloads.release()
        file.seek(0)
        name = f"{station.file.stem}-{station.calendar.day_of(start + 1)}-{every}{EXTENSIONS[form][0]}"
        return self._flask.send_file(file, as_attachment=True, download_name=" ".join(name.split()))
