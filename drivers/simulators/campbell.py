"""A Campbell logger's web API, over one table in ring memory that fills whether or not anyone is listening."""

import base64
import json
import math
from collections import deque
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from drivers.simulators.servers import Instrument

Fields = Mapping[str, tuple[str, Callable[[float], float]]]  # by name: the unit, and the value at a time


def logger_stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S")


class CampbellLogger(Instrument):
    """`clock_ahead` is its clock's lead over UTC, time zone included."""

    def __init__(
        self,
        fields: Fields,
        now: Callable[[], float],
        table: str = "OneMin",
        interval: int = 60,
        clock_ahead: float = 0,
        capacity: int = 100_000,
        page: int = 200,
        login: str = "",
    ) -> None:
        self.now = now
        self.table = table
        self.clock_ahead = clock_ahead
        self.page = page
        self.login = login
        self.includes_asked_record = True
        self._ring: deque[dict[str, Any]] = deque(maxlen=capacity)
        self._signature = 4061
        self.load_program(fields, interval)

    def load_program(self, fields: Fields, interval: int) -> None:
        self._fields = fields
        self._interval = interval
        self._signature = self._signature + 1
        self._written_until: float | None = None
        self.reset_table()

    def reset_table(self, first_number: int = 0) -> None:
        self.records()
        self._ring.clear()
        self._number = first_number

    def records(self) -> deque[dict[str, Any]]:
        own_time = self.now() + self.clock_ahead
        self._written_until = min(self._written_until or math.inf, own_time // self._interval * self._interval)
        while (end := self._written_until + self._interval) <= own_time:
            values = [signal(end - self.clock_ahead) for _, signal in self._fields.values()]
            cells = ["NAN" if math.isnan(value) else float(f"{value:.7g}") for value in values]
            self._ring.append({"time": logger_stamp(end), "no": self._number % 2**32, "vals": cells})
            self._written_until, self._number = end, self._number + 1
        return self._ring

    def answer(self, heard: bytearray) -> bytes:
        if b"\r\n\r\n" not in heard:
            return b""
        request = heard.decode("latin-1")
        heard.clear()
        query = dict(parse_qsl(urlsplit(request.split(" ")[1]).query))
        status = "200 OK"
        reply = self._reply(query) if query.get("format") == "json" else None
        if self.login and f"Basic {base64.b64encode(self.login.encode()).decode()}\r\n" not in request:
            status, reply = '401 Unauthorized\r\nWWW-Authenticate: Basic realm="logger"', None
        body = json.dumps(reply).encode() if reply else b"<html><body>Unrecognized request</body></html>"
        return f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body

    def _reply(self, query: dict[str, str]) -> dict[str, Any] | None:
        if query.get("command") == "ClockCheck":
            return {"outcome": 1, "time": f"{logger_stamp(self.now() + self.clock_ahead)}.00", "description": "Checked"}
        if query.get("command") != "DataQuery" or query.get("uri") != f"dl:{self.table}":
            return None
        records, p1 = list(self.records()), query.get("p1", "0")
        if query.get("mode") == "most-recent":
            records = records[-int(p1) :]
        elif query.get("mode") == "since-time":
            records = [record for record in records if record["time"] >= p1]
        elif int(p1) in (numbers := [record["no"] for record in records]):
            records = records[numbers.index(int(p1)) + (not self.includes_asked_record) :]
        environment = {
            "table_name": self.table,
            "model": "CR1000X",
            "serial_no": "1",
            "prog_name": "CPU:simulated.CR1X",
        }
        fields = [
            {"name": name, "type": "xsd:float"} | ({"units": unit} if unit else {})
            for name, (unit, _) in self._fields.items()
        ]
        head = {"transaction": 0, "signature": self._signature, "environment": environment, "fields": fields}
        return {"head": head, "data": records[: self.page], "more": len(records) > self.page}
