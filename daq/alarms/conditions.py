"""Alarms: what raises and clears each, and a board on which each is raised once and cleared once."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from daq.common.flags import Flag, flag_names
from daq.models.fluids import water_with_glycol
from daq.station.collectors import FlowCollector, StorageCollector
from daq.station.station import Station
from daq.store.journal import Alarm, Event, Health
from daq.store.latest import Latest

LARGEST_SKEW = 30  # s of a logger's clock

_CLEAR_AFTER = 10.0  # s for which all must be well …
_CLEAR_AGAIN_AFTER = 900.0  # … or this long, if it has cleared within the hour already
_OF_THE_LINK = Flag.NO_LINK | Flag.NO_REPLY | Flag.BAD_REPLY | Flag.SKIPPED
_UNTOLD = 200  # cleared alarms that wait to be sent

Key = tuple[str, str]


class Condition(NamedTuple):
    """`holds` is None where it is not known, or lies between the levels that raise and clear."""

    kind: str
    subject: str
    holds: bool | None
    message: str
    after: float = 0  # s for which it must hold


def beyond(value: float, limit: float, hysteresis: float) -> bool | None:
    """Above the limit, or with a negative `hysteresis` below it."""
    excess = (value - limit) * math.copysign(1, hysteresis)
    return True if excess > 0 else False if excess <= -abs(hysteresis) else None


def device_conditions(devices: Iterable[Health]) -> Iterator[Condition]:
    for health in devices:
        is_silent = {"ok": False, "offline": True}.get(health.state)
        yield Condition("device-silent", health.name, is_silent, f"Device {health.name} is silent. {health.message}")
        skew = math.nan if health.clock_skew is None else health.clock_skew
        message = f"The clock of {health.name} is {abs(skew):.0f} s {'ahead' if skew > 0 else 'behind'}. Set it."
        yield Condition("clock-skew", health.name, beyond(abs(skew), LARGEST_SKEW, LARGEST_SKEW / 2), message)


def value_conditions(
    station: Station, latest: Mapping[str, Latest], devices: Mapping[str, Health], now: float
) -> Iterator[Condition]:
    values = dict.fromkeys(station.channels, math.nan)
    for name, channel in station.channels.items():
        time, spacing, value, flags = latest.get(name) or Latest(math.nan, 0, math.nan, 0)
        device = station.devices.get(channel.device or "")
        patience = 3 * max(spacing, device.interval if device else 0) + station.site.commit_interval + 120
        is_old = now - time > patience
        values[name] = math.nan if is_old or flags & Flag.BROKEN_CIRCUIT else value
        if device and device.name in devices:
            is_bad = is_old or math.isnan(value) or bool(flags & (Flag.STUCK | Flag.BROKEN_CIRCUIT))
            why = "no new record" if is_old else ", ".join(flag_names(flags & ~int(Flag.REJECTED)))
            # A silent device has its own alarm, and a mask is the user's doing.
            is_judged = devices[device.name].state == "ok" and name in latest and not flags & Flag.MASKED
            message = f"{name} has no live value ({why}). Check its sensor and wires."
            yield Condition(
                "value-stale",
                name,
                is_bad if is_judged else None,
                message,
                patience if is_old or flags & _OF_THE_LINK else 0,
            )
        for sign, limit in ((1, channel.alarm.above), (-1, channel.alarm.below)) if channel.alarm else ():
            if limit is not None and channel.alarm:
                band = (
                    max(0.02 * abs(limit), 0.5 * (channel.stored_unit == "°C"))
                    if channel.alarm.hysteresis is None
                    else channel.alarm.hysteresis
                )
                side = "above" if sign > 0 else "below"
                message = f"{name} is {values[name]:.4g} {channel.stored_unit}, {side} its limit of {limit:g}."
                holds = beyond(values[name], limit, math.copysign(band, sign))
                yield Condition("threshold", f"{name} {side}", holds, message, channel.alarm.after)
    yield from _collector_conditions(station, values)


def _collector_conditions(station: Station, values: Mapping[str, float]) -> Iterator[Condition]:
    settings = station.alarms
    for name, collector in station.collectors.items():
        sensors = collector.tank if isinstance(collector, StorageCollector) else ()
        freezes = True
        if isinstance(collector, FlowCollector):
            sensors = (collector.inlet, collector.outlet)
            freezes = collector.fluid in (None, water_with_glycol())
        water = [values[sensor] for sensor in sensors if math.isfinite(values[sensor])]
        hottest = max(water, default=math.nan)
        message = f"{name} is at {hottest:.0f} °C, and near to boiling. Draw heat off, check the pump, or cover it."
        yield Condition("stagnation", name, beyond(hottest, settings.stagnation, 5), message)
        if freezes:  # under a clear night sky the absorber gets colder than the air
            coldest = min(filter(math.isfinite, [*water, values[collector.ambient]]), default=math.nan)
            message = f"It is {coldest:z.1f} °C at {name}, whose water may freeze. Drain it, or keep it warm."
            yield Condition("frost", name, beyond(coldest, settings.frost, -2), message)


class Board:
    """The alarms in force. It lives in memory, so that it works while the database does not."""

    def __init__(self, now: Callable[[], float], tell: Callable[[list[Event]], None]) -> None:
        self._now, self._tell = now, tell
        self.active: dict[Key, Alarm] = {}
        self.ended: list[Alarm] = []  # whose end is still to be sent
        self.has_changed = False
        self._turning: dict[Key, float] = {}  # since when the opposite of its state has held
        self._cleared_at: dict[Key, float] = {}

    def resume(self, stored: Iterable[Alarm]) -> None:
        for alarm in stored:
            if alarm.cleared is None:
                self.active[alarm[:2]] = alarm
            elif alarm not in self.ended:
                self.ended.append(alarm)
        self.has_changed = True

    def sound(self, kind: str, subject: str, message: str) -> None:
        if (kind, subject) not in self.active:
            self.active[kind, subject] = Alarm(kind, subject, self._now(), message)
            self.has_changed = True
            self._tell([Event(self._now(), "alarm", f"{kind} {subject}".strip(), f"Alarm: {message}")])

    def clear(self, kind: str, subject: str) -> None:
        if alarm := self.active.pop((kind, subject), None):
            now, name = self._now(), f"{kind} {subject}".strip()
            self.ended = [*self.ended[-_UNTOLD:], alarm._replace(cleared=now)]
            self.has_changed = True
            self._cleared_at = {key: time for key, time in self._cleared_at.items() if time > now - 3600}
            self._cleared_at[kind, subject] = now
            self._tell([Event(now, "alarm-cleared", name, f"The alarm is over: {name}.")])

    def set_all(self, kind: str, messages: Mapping[str, str]) -> None:
        """These subjects have an alarm of this kind, and no others."""
        for subject, message in messages.items():
            self.sound(kind, subject, message)
        for key in [key for key in self.active if key[0] == kind and key[1] not in messages]:
            self.clear(*key)

    def judge(self, conditions: Iterable[Condition], kinds: Iterable[str], monotonic: float) -> None:
        """`conditions` are all that there are of these `kinds`: an alarm that has none is cleared."""
        unjudged = {key for key in self.active if key[0] in kinds}
        for kind, subject, holds, message, after in conditions:
            unjudged.discard(key := (kind, subject))
            if holds is None or holds == (key in self.active):
                self._turning.pop(key, None)
                continue
            flaps = self._cleared_at.get(key, -math.inf) > self._now() - 3600
            if monotonic - self._turning.setdefault(key, monotonic) >= (
                after if holds else _CLEAR_AGAIN_AFTER if flaps else _CLEAR_AFTER
            ):
                del self._turning[key]
                self.sound(kind, subject, message) if holds else self.clear(kind, subject)
        for key in unjudged:
            self.clear(*key)

    def untold(self) -> list[Alarm]:
        return sorted(
            [*self.ended, *(alarm for alarm in self.active.values() if not alarm.notified)],
            key=lambda a: a.cleared or a.since,
        )

    def told(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            if alarm.cleared is not None:
                self.ended = [other for other in self.ended if other[:3] != alarm[:3]]
            elif (current := self.active.get(alarm[:2])) and current.since == alarm.since:
                self.active[alarm[:2]] = current._replace(notified=True)
            self.has_changed = True
