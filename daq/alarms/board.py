"""The alarms in force, each raised once and cleared once."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from daq.alarms.conditions import Condition
from daq.common.clock import Clock
from daq.common.constants import HOUR_S
from daq.recording.database_handle import StoredState
from daq.store import journal
from daq.store.database import Transaction
from daq.store.journal import Alarm, Event
from drivers.common.secrecy import without_logins

_CLEAR_AFTER_S = 10.0  # for which all must be well
_FLAPPING_WITHIN_S = HOUR_S  # an alarm that has cleared so recently is flapping …
_CLEAR_FLAPPING_AFTER_S = 900.0  # … and all must be well for this long
_MOST_UNSENT = 200  # cleared alarms that wait to be sent


class _Key(NamedTuple):
    kind: str
    subject: str

    @property
    def name(self) -> str:
        return f"{self.kind} {self.subject}".strip()


class AlarmBoard:
    """The alarms in force, and those whose end is still to be sent. The main thread owns it.

    It lives in memory, so that it works while the database does not. Each change goes to `on_event`.
    """

    def __init__(self, clock: Clock, on_event: Callable[[Event], None]) -> None:
        self.has_unsaved_changes = False
        self._clock = clock
        self._on_event = on_event
        self._active: dict[_Key, Alarm] = {}
        self._ended: list[Alarm] = []
        self._changing_since: dict[_Key, float] = {}  # when the opposite of its state began, on the monotonic clock
        self._cleared_at: dict[_Key, float] = {}  # on the monotonic clock

    @property
    def has_alarms(self) -> bool:
        return bool(self._active)

    def subjects(self, kind: str) -> list[str]:
        """Return the subjects that have an alarm of this kind."""
        return [key.subject for key in self._active if key.kind == kind]

    def restore(self, stored: StoredState) -> None:
        for alarm in stored.alarms:
            if alarm.cleared is None:
                self._active[_Key(alarm.kind, alarm.subject)] = alarm
            elif alarm not in self._ended:
                self._ended.append(alarm)
        self.has_unsaved_changes = True

    def save(self, tx: Transaction) -> None:
        journal.set_alarms(tx, [*self._active.values(), *self._ended])

    def mark_saved(self) -> None:
        self.has_unsaved_changes = False

    def raise_alarm(self, kind: str, subject: str, message: str) -> None:
        key = _Key(kind, subject)
        if key in self._active:
            return
        now = self._clock.now()
        message = without_logins(message)
        self._active[key] = Alarm(kind, subject, since=now, message=message)
        self.has_unsaved_changes = True
        self._on_event(Event(now, "alarm", key.name, f"Alarm: {message}"))

    def raise_or_replace(self, kind: str, subject: str, message: str) -> None:
        """Raise an alarm. One that is active with another message ends first, so that the new one is sent."""
        active = self._active.get(_Key(kind, subject))
        if active and active.message != without_logins(message):
            self.clear(kind, subject)
        self.raise_alarm(kind, subject, message)

    def clear(self, kind: str, subject: str) -> None:
        key = _Key(kind, subject)
        if key not in self._active:
            return
        now = self._clock.now()
        alarm = self._active.pop(key)
        self._ended = [*self._ended[-_MOST_UNSENT:], alarm._replace(cleared=now)]
        self._cleared_at = {other: time for other, time in self._cleared_at.items() if self._is_flapping(other)}
        self._cleared_at[key] = self._clock.monotonic()
        self.has_unsaved_changes = True
        self._on_event(Event(now, "alarm-cleared", key.name, f"The alarm is over: {key.name}."))

    def bring_back_from_the_future(self) -> None:
        """Date now the alarms that were raised while the clock was ahead."""
        now = self._clock.now()
        for key, alarm in self._active.items():
            if alarm.since > now:
                self._active[key] = alarm._replace(since=now)
                self.has_unsaved_changes = True

    def set_all(self, kind: str, messages: Mapping[str, str]) -> None:
        """Raise an alarm of this kind for each subject of `messages`, and clear it for all others."""
        for subject, message in messages.items():
            self.raise_alarm(kind, subject, message)
        for subject in self.subjects(kind):
            if subject not in messages:
                self.clear(kind, subject)

    def judge(self, conditions: Iterable[Condition], kinds: Collection[str]) -> None:
        """Raise and clear by `conditions`. They are all that there are of these `kinds`: any other alarm is cleared."""
        monotonic = self._clock.monotonic()
        unjudged = {key for key in self._active if key.kind in kinds}
        for condition in conditions:
            key = _Key(condition.kind, condition.subject)
            unjudged.discard(key)
            is_active = key in self._active
            if condition.holds is None or condition.holds == is_active:
                self._changing_since.pop(key, None)
                continue
            since = self._changing_since.setdefault(key, monotonic)
            if monotonic - since < self._delay_s(key, condition):
                continue
            del self._changing_since[key]
            if condition.holds:
                self.raise_alarm(key.kind, key.subject, condition.message)
            else:
                self.clear(key.kind, key.subject)
        for key in unjudged:
            self.clear(key.kind, key.subject)

    def unsent(self) -> list[Alarm]:
        """Return the alarms whose start or end nobody has been notified of, oldest first."""
        raised = [alarm for alarm in self._active.values() if not alarm.notified]
        return sorted([*self._ended, *raised], key=lambda alarm: alarm.cleared or alarm.since)

    def mark_sent(self, alarms: Iterable[Alarm]) -> None:
        for sent in alarms:
            key = _Key(sent.kind, sent.subject)
            if sent.cleared is not None:
                self._ended = [alarm for alarm in self._ended if not _is_same(alarm, sent)]
            elif key in self._active and _is_same(self._active[key], sent):
                self._active[key] = self._active[key]._replace(notified=True)
            self.has_unsaved_changes = True

    def _is_flapping(self, key: _Key) -> bool:
        return self._cleared_at.get(key, -math.inf) > self._clock.monotonic() - _FLAPPING_WITHIN_S

    def _delay_s(self, key: _Key, condition: Condition) -> float:
        """Return how long the condition must stay as it is, before its alarm follows."""
        if condition.holds:
            return condition.after
        return _CLEAR_FLAPPING_AFTER_S if self._is_flapping(key) else _CLEAR_AFTER_S


def _is_same(one: Alarm, other: Alarm) -> bool:
    return one.kind == other.kind and one.subject == other.subject and one.since == other.since
