"""Alarms, through the daemon."""

import json
import math
import queue
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from tests.daemon.support import LIVE, NOON
from tests.servers import free_port
from tests.support import HEATER, HEATER_CHANNELS, Bench, alarms, at, daq, events, samples


def tank_at(*temperatures, alarm=None, **tables):
    """One temperature for each minute."""
    signals = {
        "poa": 0,
        "air": 20,
        "tank": lambda now: temperatures[min(math.ceil((now - at(NOON)) / 60), len(temperatures)) - 1],
    }
    channels = HEATER_CHANNELS | ({"tank": {"quantity": "temperature", "alarm": alarm}} if alarm else {})
    return Bench(NOON, channels, signals, LIVE, collectors={"roof": HEATER}, **tables)


@pytest.mark.parametrize(
    ("temperatures", "alarm", "name"),
    [
        ((90, 96, 94, 96, 93, 89, 89), None, "stagnation roof"),
        ((6, 2.5, 3.5, 2.5, 4, 6, 6), None, "frost roof"),
        ((50, 61, 59, 61, 59, 57, 57), {"above": 60, "hysteresis": 2}, "threshold tank above"),
        ((9, 11, 9, 9, 9, 11, 11), {"below": 10, "after": "1min"}, "threshold tank below"),
        ((50, math.nan, math.nan, math.nan, math.nan, 50, 50), None, "value-stale tank"),
    ],
)
def test_an_alarm_is_raised_once_outlasts_a_restart_and_clears_once(temperatures, alarm, name):
    bench = tank_at(*temperatures, alarm=alarm).run(240)
    assert (alarms(), "ALARM" in daq("status").stdout) == ([name], True)
    bench.run(240)
    assert (alarms(), len(events("alarm")), len(events("alarm-cleared"))) == ([], 1, 1)


def test_alarms_go_by_mail_and_webhook_and_wait_for_a_notifier_that_is_down():
    heard = queue.Queue()

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.put(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["message"])
            self.send_response(200)
            self.end_headers()

    class Mail:
        async def handle_DATA(self, server, session, envelope):  # noqa: N802
            heard.put(envelope.rcpt_tos[0])
            return "250 OK"

    ports = free_port(), free_port()
    urls = [
        f"http://127.0.0.1:{ports[0]}/s3cret",
        f"mailto://127.0.0.1:{ports[1]}?from=roof@example.org&to=me@example.org",
    ]
    bench = tank_at(96, 96, 80, alarms={"notify": urls}).run(60)
    assert (samples().tank.count(), "did not take it" in events("notify")[0], "s3cret" in events("notify")[0]) == (
        1,
        True,
        False,
    )
    (mail := Controller(Mail(), "127.0.0.1", ports[1])).start()
    with HTTPServer(("127.0.0.1", ports[0]), Hook) as hook:
        threading.Thread(target=hook.serve_forever, args=[0.01]).start()
        try:
            bench.run(300)
        finally:
            hook.shutdown()
            mail.stop()
    raised, first, cleared, second = heard.queue
    assert ("ALARM stagnation" in raised, "ALARM" in cleared, "cleared" in cleared, first, second) == (
        True,
        False,
        True,
        *["me@example.org"] * 2,
    )
