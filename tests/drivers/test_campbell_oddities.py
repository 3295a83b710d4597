"""Campbell loggers that withhold records, write JSON that is not valid, or have a certificate of their own."""

import json
import shutil
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from drivers.common.base import DeviceError
from drivers.common.schema import SettingsError
from tests.support import at, driver

START = at("2026-06-01T10:00Z")
FIELDS = '[{"name": "A"}, {"name": "B"}]'


def record(number, values=None):
    return f'{{"time": "2026-06-01T10:{number:02}:00", "no": {number}, "vals": [{values or f"{number}, 7"}]}}'


@contextmanager
def logger(select, fields=FIELDS, context=None, **keys):
    """Serve the records that `select` gives for a mode and its parameter, and yield a driver for them."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = dict(parse_qsl(urlsplit(self.path).query))
            records = select(asked.get("mode"), int(asked["p1"]) if asked.get("p1", "").isdecimal() else 0)
            data = f"[{', '.join(records)}]" if records else "null"
            self.send_response(200)
            self.end_headers()
            self.wfile.write(f'{{"head": {{"fields": {fields}}}, "data": {data}, "more": false}}'.encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        url = f"{'https' if context else 'http'}://127.0.0.1:{server.server_port}"
        try:
            with driver("campbell", ["A", "B"], url=url, table="T", utc_offset="UTC", **keys) as made:
                yield made
        finally:
            server.shutdown()


def collect(made, cursor=None):
    return made.collect(cursor or {}, START + 3600, 5)


def column(page, place):
    return [None if row.samples[place].fault else row.samples[place].value for row in page.rows]


@pytest.mark.parametrize("modes", [("since-record", "most-recent"), ("most-recent",)])
def test_records_are_collected_by_whichever_query_gives_them(modes):
    table = [record(number) for number in range(4)]

    def select(mode, p1):
        return {"since-record": table[p1:], "most-recent": table[-p1:]}[mode] if mode in modes else []

    with logger(select) as made:
        first = collect(made)
        table += [record(4), record(5)]
        second = collect(made, first.cursor)
        assert column(first, 0) + column(second, 0) == [0, 1, 2, 3, 4, 5]
        assert collect(made, second.cursor).rows == []
        table[:] = [record(0).replace("10:00", "10:30"), record(1).replace("10:01", "10:31")]
        assert column(collect(made, second.cursor), 0) == [0, 1]


def test_a_logger_that_shows_its_newest_record_and_sends_no_other_is_reported():
    with (
        logger(lambda mode, p1: [record(9)] if (mode, p1) == ("most-recent", 1) else []) as made,
        pytest.raises(DeviceError, match="records up to number 9"),
    ):
        collect(made)


def test_null_is_an_empty_table():
    with logger(lambda mode, p1: []) as made:
        assert collect(made).rows == []


@pytest.mark.parametrize("odd", ["NAN", "-INF", "1.#QNAN", "", "1.2.3", '"open', "{"])
@pytest.mark.parametrize("place", [1, 3])
def test_a_value_that_is_not_json_costs_only_itself(odd, place):
    with logger(lambda mode, p1: [record(n, f"{odd}, 7" if n == place else None) for n in range(4)]) as made:
        page = collect(made)
    assert column(page, 0) == [None if n == place else n for n in range(4)]
    assert column(page, 1) == [7] * 4
    assert not page.more


def test_a_record_that_is_not_json_costs_only_itself():
    with logger(lambda mode, p1: [record(0), record(1), record(2)[:30], record(3)]) as made:
        page = collect(made)
    assert column(page, 0) == [0, 1, 3]
    assert page.events[0][0] == "bad-record"


def test_a_damaged_field_costs_only_itself():
    with logger(lambda mode, p1: [record(0), record(1)], json.dumps([None, {"name": "B"}])) as made:
        page = collect(made)
    assert (column(page, 0), column(page, 1)) == ([None, None], [7, 7])


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_only_the_certificate_that_is_named_is_trusted():
    for name in ("own", "other"):
        options = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem"
        subprocess.run(f"openssl req -x509 -subj /CN=CR6 {options}".split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("own.pem", "own.key")
    with logger(lambda mode, p1: [record(3)], context=context, certificate="own.pem") as made:
        assert made.poll(5)[0].value == 3
    for keys in ({}, {"certificate": "other.pem"}, {"certificate": "own.key"}, {"certificate": "absent.pem"}):
        with logger(None, context=context, **keys) as made, pytest.raises(DeviceError, match="`certificate`"):
            made.poll(5)
    with pytest.raises(SettingsError, match="https"), logger(None, certificate="own.pem"):
        pass
