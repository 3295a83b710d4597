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

_UNRECOGNIZED = b"<html><body>Unrecognized request</body></html>"


def logger_stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S")


class CampbellLogger(Instrument):
    """Writes a record each `interval` seconds, and answers the queries that the driver makes.

    `clock_ahead` is its clock's lead over UTC in seconds, time zone included. A reply holds `page` records at most.
    """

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
        self._fields = fields
        self._interval = interval
        self._signature = 4062  # of the program
        self._ring: deque[dict[str, Any]] = deque(maxlen=capacity)
        self._next_number = 0
        self._written_until = self._last_round_time()

    def load_program(self, fields: Fields, interval: int) -> None:
        self._fields = fields
        self._interval = interval
        self._signature += 1
        self._written_until = self._last_round_time()
        self.reset_table()

    def reset_table(self, first_number: int = 0) -> None:
        self.records()
        self._ring.clear()
        self._next_number = first_number

    def _last_round_time(self) -> float:
        """Return when, by the logger's clock, the latest record was due."""
        return (self.now() + self.clock_ahead) // self._interval * self._interval

    def records(self) -> deque[dict[str, Any]]:
        """Write the records that have fallen due, and return all that are in memory."""
        last_due = self._last_round_time()
        self._written_until = min(self._written_until, last_due)  # its clock may have been set back
        while self._written_until + self._interval <= last_due:
            end = self._written_until + self._interval
            values = [signal(end - self.clock_ahead) for _, signal in self._fields.values()]
            cells = ["NAN" if math.isnan(value) else float(f"{value:.7g}") for value in values]
            self._ring.append({"time": logger_stamp(end), "no": self._next_number % 2**32, "vals": cells})
            self._written_until = end
            self._next_number += 1
        return self._ring

    def answer(self, heard: bytearray) -> bytes:
        if b"\r\n\r\n" not in heard:
            return b""
        request = heard.decode("latin-1")
        heard.clear()
        if self.login and f"Basic {base64.b64encode(self.login.encode()).decode()}\r\n" not in request:
            return _response('401 Unauthorized\r\nWWW-Authenticate: Basic realm="logger"', _UNRECOGNIZED)
        _, target, *_ = request.split(" ")
        query = dict(parse_qsl(urlsplit(target).query))
        reply = self._reply(query) if query.get("format") == "json" else None
        return _response("200 OK", json.dumps(reply).encode() if reply else _UNRECOGNIZED)

    def _reply(self, query: dict[str, str]) -> dict[str, Any] | None:
        if query.get("command") == "ClockCheck":
            return {"outcome": 1, "time": f"{logger_stamp(self.now() + self.clock_ahead)}.00", "description": "Checked"}
        if query.get("command") != "DataQuery" or query.get("uri") != f"dl:{self.table}":
            return None
        records = self._selected(query.get("mode"), query.get("p1", "0"))
        return {"head": self._head(), "data": records[: self.page], "more": len(records) > self.page}

    def _selected(self, mode: str | None, argument: str) -> list[dict[str, Any]]:
        records = list(self.records())
        if mode == "most-recent":
            return records[-int(argument) :]
        if mode == "since-time":
            return [record for record in records if record["time"] >= argument]
        numbers = [record["no"] for record in records]
        if int(argument) not in numbers:
            return records
        asked = numbers.index(int(argument))
        return records[asked:] if self.includes_asked_record else records[asked + 1 :]

    def _head(self) -> dict[str, Any]:
        environment = {
            "table_name": self.table,
            "model": "CR1000X",
            "serial_no": "1",
            "prog_name": "CPU:simulated.CR1X",
        }
        fields = []
        for name, (unit, _) in self._fields.items():
            field = {"name": name, "type": "xsd:float"}
            if unit:
                field["units"] = unit
            fields.append(field)
        return {"transaction": 0, "signature": self._signature, "environment": environment, "fields": fields}


def _response(status: str, body: bytes) -> bytes:
    return f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
