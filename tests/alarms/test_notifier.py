"""Sending alarms, to a mail server and a webhook of the tests' own."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from tests.alarms.support import tank_at
from tests.servers import free_port
from tests.support import events, samples


@contextmanager
def webhook(port, refusals=0):
    """Yields the list of messages that it is sent. It answers the first `refusals` with an error."""
    messages = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(500 if len(messages) <= refusals else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", port), Hook) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield messages
        finally:
            server.shutdown()


@contextmanager
def mail_server(port):
    """Yields the list of the mails' recipients."""
    recipients = []

    class Mail:
        async def handle_DATA(self, server, session, envelope):  # noqa: N802
            recipients.extend(envelope.rcpt_tos)
            return "250 OK"

    controller = Controller(Mail(), "127.0.0.1", port)
    controller.start()
    try:
        yield recipients
    finally:
        controller.stop()


def test_alarms_go_by_mail_and_webhook_and_wait_for_a_notifier_that_is_down():
    hook_port = free_port()
    mail_port = free_port()
    urls = [
        f"http://127.0.0.1:{hook_port}/s3cret",
        f"mailto://127.0.0.1:{mail_port}?from=roof@example.org&to=me@example.org",
    ]
    bench = tank_at(96, 96, 80, alarms={"notify": urls}).run(60)
    assert samples().tank.count() == 1
    assert "did not take it" in events("notify")[0]
    assert "s3cret" not in events("notify")[0]

    with webhook(hook_port) as messages, mail_server(mail_port) as recipients:
        bench.run(300)
    raised, cleared = messages
    assert raised["title"] == "Test: alarm"
    assert "ALARM stagnation" in raised["message"]
    assert cleared["title"] == "Test: alarm cleared"
    assert "ALARM" not in cleared["message"]
    assert "cleared" in cleared["message"]
    assert recipients == ["me@example.org"] * 2


@pytest.mark.long
def test_sending_is_tried_again_after_one_minute_and_then_two_and_logged_once():
    port = free_port()
    attempts = []
    bench = tank_at(96, alarms={"notify": [f"http://127.0.0.1:{port}"]})
    with webhook(port, refusals=2) as messages, bench.running():
        for _ in range(6):
            bench.scan_for(60)
            attempts.append(len(messages))
    assert attempts == [1, 2, 2, 3, 3, 3]
    failed, recovered = events("notify")
    assert failed.startswith("Alarms cannot be sent")
    assert recovered == "Alarms can be sent again."


def test_one_address_that_takes_an_alarm_is_enough():
    port = free_port()
    with webhook(port) as messages:
        tank_at(96, alarms={"notify": ["nonsense://", f"http://127.0.0.1:{port}"]}).run(180)
    assert len(messages) == 1
    assert events("notify") == []
