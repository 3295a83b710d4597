"""Plays the instruments' side of a file from `daq check --capture`, so that a user's report becomes a test.

with replayed("capture.jsonl", "pyranometer") as server:
    write_station(devices={"pyranometer": {"driver": "modbus", "port": server.port, ...}}, ...)
"""

import json
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

from drivers.simulators.habits import INSTANT
from drivers.simulators.servers import Instrument, TcpServer


def _key(request, scheme):
    """Give what tells a request from others: not its HTTP headers, nor its Modbus TCP transaction number."""
    if scheme == "http":
        return request.partition(b"\r\n")[0]
    return request[2:] if _is_modbus_tcp(request) else request


def _is_modbus_tcp(request):
    return request[2:6] == (len(request) - 6).to_bytes(4, "big", signed=True)


class Replay(Instrument):
    """Answers each request as it was answered in the capture, in order, and at the end as it was the last time.

    What was heard before any request, as from a board, is said piece by piece at each `tick` of the server.
    """

    def __init__(self, entries, scheme, timed):
        self.send = None  # the server's
        self._scheme = scheme
        self._timed = timed
        self._unasked = pieces = []
        self._answers = defaultdict(list)  # by request: that as it was sent, and each piece with the pause before it
        previous = 0
        for entry in entries:
            if "sent" in entry:
                request, pieces = bytes.fromhex(entry["sent"]), []
                self._answers[_key(request, scheme)].append((request, pieces))
            else:
                pieces.append((entry["time"] - previous, bytes.fromhex(entry["heard"])))
            previous = entry["time"]

    def answer(self, heard):
        while request := self._next_request(heard):
            answers = self._answers[_key(request, self._scheme)]
            captured, pieces = answers.pop(0) if len(answers) > 1 else answers[0]
            for pause, data in pieces:
                if self._timed:
                    time.sleep(pause)
                is_numbered = _is_modbus_tcp(request) and data.startswith(captured[:4])
                self.send(request[:2] + data[2:] if is_numbered else data)
        return b""

    def _next_request(self, heard):
        """Take the first request that the capture knows out of `heard`, and drop what came before it."""
        for start in range(len(heard)):
            for key, [(captured, _), *_] in self._answers.items():
                request = bytes(heard[start:] if self._scheme == "http" else heard[start : start + len(captured)])
                if _key(request, self._scheme) == key:
                    del heard[: start + len(request)]
                    return request
        return None

    def unasked(self):
        return self._unasked.pop(0)[1] if self._unasked else b""


@contextmanager
def replayed(file, device, scheme="tcp", timed=False):
    """Serve the link of a captured device. Modbus from a serial port needs "rtu". `timed` keeps the pauses."""
    head, *entries = map(json.loads, Path(file).read_text("utf-8").splitlines())
    link = head["devices"][device]["link"]
    replay = Replay([entry for entry in entries if entry["link"] == link], scheme, timed)
    with TcpServer([replay], scheme, habits=INSTANT) as server:
        replay.send = server.send
        yield server
