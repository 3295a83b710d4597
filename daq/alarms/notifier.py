"""Sends alarms to the addresses in `notify`, and keeps them while that fails."""

import logging
import re
from collections.abc import Callable, Sequence
from functools import partial

from daq.alarms.board import AlarmBoard
from daq.common.clock import Clock
from daq.common.errors import DaqError
from daq.common.extras import extra
from daq.jobs.background import BackgroundTask
from daq.jobs.process import run_in_subprocess
from daq.station.station import Station
from daq.store.journal import Alarm, Event

_FIRST_RETRY_S = 60.0
_TIMEOUT_S = 120.0


class Notifier:
    """Sends the board's unsent alarms, from a process of its own. The main thread owns it."""

    def __init__(self, board: AlarmBoard, clock: Clock, on_event: Callable[[Event], None]) -> None:
        self.task = BackgroundTask("notify", clock, _FIRST_RETRY_S)
        self._board = board
        self._clock = clock
        self._on_event = on_event

    def start_sending(self, station: Station) -> None:
        unsent = self._board.unsent()
        if not unsent:
            return
        if not station.alarms.notify:
            self._board.mark_sent(unsent)
        elif self.task.is_ready:
            self.task.start(partial(run_in_subprocess, send_alarms, station, unsent, timeout_s=_TIMEOUT_S))

    def take_outcome(self) -> None:
        """Note how a sending has ended. Of several failures in a row, only the first becomes an event."""
        outcome = self.task.take_outcome()
        if outcome is None:
            return
        if outcome.error:
            if not outcome.earlier_failures:
                self._log(f"Alarms cannot be sent now. They are kept, and will be sent later. {outcome.error}")
            return
        if outcome.earlier_failures:
            self._log("Alarms can be sent again.")
        self._board.mark_sent(outcome.result)

    def _log(self, message: str) -> None:
        self._on_event(Event(self._clock.now(), "notify", "", message))


def send_alarms(station: Station, alarms: Sequence[Alarm]) -> Sequence[Alarm]:
    """Send all the alarms in one message to each address, and return them. Raises only if no address takes it."""
    apprise = extra("notify", "apprise")
    logging.disable()  # its messages may quote a URL
    name = " ".join(station.site.name.split())
    if any(alarm.cleared is None for alarm in alarms):
        title = f"{name}: alarm"
        notify_type = "warning"
    else:
        title = f"{name}: alarm cleared"
        notify_type = "success"
    body = _message_body(station, alarms)

    failures = []
    for number, url in enumerate(station.alarms.notify, 1):
        scheme = re.match(r"\w+(?=://)", url)  # the rest may hold a password
        address = f"{number} ({scheme[0]})" if scheme else str(number)
        as_webhook = re.sub("^http", "json", url)
        sender = apprise.Apprise()
        try:
            if not sender.add(url) and not sender.add(as_webhook):
                failures.append(f"{address} is no URL that Apprise knows")
            elif not sender.notify(body=body, title=title, notify_type=notify_type, body_format="text"):
                failures.append(f"{address} did not take it")
        except Exception as error:  # whose words may quote the URL
            failures.append(f"{address} failed with {type(error).__name__}")
    if len(failures) == len(station.alarms.notify):  # else those that took it would get it again and again
        raise DaqError(f"In `notify`, address {'; '.join(failures)}.")
    return alarms


def _message_body(station: Station, alarms: Sequence[Alarm]) -> str:
    stamp = station.calendar.stamp
    lines = []
    for alarm in alarms:
        if not alarm.notified:
            lines.append(f"{stamp(alarm.since)} ALARM {alarm.kind}: {alarm.message}")
        if alarm.cleared is not None:
            lines.append(f"{stamp(alarm.cleared)} cleared: {alarm.kind} {alarm.subject}".strip())
    return "\n".join(lines)
