"""The station at one moment, as the console, the page, MQTT and `daq status --json` show it.

This is the last leg of a reading's way. The daemon has stored it as a raw sample. `StatusReader` reads that sample
back, calibrates and flags it with the daemon's own `Pipeline`, and sets it beside the clear sky. It never asks the
daemon or a device for anything, so it cannot hold up acquisition. What depends on records is kept in a
`Recorded`, and is computed again only when that no longer holds.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from daq.collectors.base import Outlook
from daq.common.clock import Clock, ManualClock
from daq.prediction.totals import DAYS_FOR_A_FIT
from daq.station.station import Station
from daq.store import catalog, journal
from daq.store.database import Transaction
from daq.store.journal import Alarm, Event, Health
from daq.store.lock import daemon_is_running
from daq.store.source import open_source
from daq.views.channel_status import PUBLISHING_DELAY_S, ChannelStatus
from daq.views.collector_status import heater_pipes, shown_outlook
from daq.views.recorded import Recorded
from daq.views.today import Today
from daq.views.verdict import Verdict

_STALLED_AFTER_S = 180  # by which records are overdue; they wait two minutes for a port that is stuck


@dataclass(frozen=True, kw_only=True)
class Status:
    """Holds all that is shown of a station at one moment. A missing number is NaN."""

    station: Station
    now: float
    running: bool  # whether the daemon is recording
    is_archive: bool  # it only holds imported or old data, and is not expected to record
    last_record: int | None  # when its newest record ends
    channels: dict[str, ChannelStatus]
    devices: dict[str, Health]
    collectors: dict[str, dict[str, float]]  # each one's present powers and temperatures, and today's totals
    verdicts: dict[str, Verdict]  # on each collector's Q today
    good_days: dict[str, int]  # for a fit, of each collector that has no parameters
    outlooks: dict[str, Outlook | None]  # by collector
    today: Today
    solar_zenith: float  # °
    ghi_clear: float  # W/m²
    events: list[Event]  # the latest, oldest first
    alarms: list[Alarm]  # those in force
    warnings: list[str]  # what the reader sees for itself, and the daemon may be unable to store
    publications: dict[str, float | None]  # when each server last had everything
    memory: float  # MiB that the daemon takes
    file_has_mistake: bool = False  # so `station` is as the last good file described it

    def as_json(self) -> dict[str, Any]:
        """Give what `daq status --json` prints. Scripts rely on its keys."""
        today = {
            "irradiation": self.today.irradiation,
            "irradiation_clear": self.today.irradiation_clear,
            "coverage": self.today.coverage,
            "channel": self.today.channel or None,
        }
        return _for_json(
            {
                "station": self.station.site.name,
                "time": self._stamp(self.now),
                "running": self.running,
                "is_archive": self.is_archive,
                "last_record": None if self.last_record is None else self._stamp(self.last_record),
                "alarms": [self._alarm_json(alarm) for alarm in self.alarms],
                "warnings": self.warnings,
                "solar_zenith": self.solar_zenith,
                "ghi_clear": self.ghi_clear,
                "memory_mib": self.memory,
                "channels": {name: _for_json(channel._asdict()) for name, channel in self.channels.items()},
                "today": _for_json(today),
                "collectors": {name: self._collector_json(name) for name in self.collectors},
                "devices": {name: self._device_json(health) for name, health in self.devices.items()},
            }
        )

    def advice(self, name: str) -> list[str]:
        """List what the owner of a collector could do next."""
        sentences = [self.verdicts[name].advice(self.station.collectors[name])]
        if name in self.good_days:
            sentences.append(_progress_to_a_fit(self.good_days[name]))
        return [sentence for sentence in sentences if sentence]

    def _stamp(self, instant: float) -> str:
        return self.station.calendar.stamp(instant)

    def _alarm_json(self, alarm: Alarm) -> dict[str, Any]:
        since = self._stamp(alarm.since)
        return {"kind": alarm.kind, "subject": alarm.subject, "since": since, "message": alarm.message}

    def _collector_json(self, name: str) -> dict[str, Any]:
        fields = _for_json(self.collectors[name])
        verdict = self.verdicts[name]
        fields["q_basis"] = verdict.names
        fields["q_grade"] = verdict.grade or None
        fields["q_so_far"] = verdict.so_far
        fields["q_note"] = verdict.sentence
        fields["good_days"] = self.good_days.get(name)
        fields["advice"] = self.advice(name)
        fields["outlook"] = None
        if expected := self.outlooks[name]:
            fields["outlook"] = _for_json(expected._asdict())
            fields["outlook"]["sunset"] = self._stamp(expected.sunset)
        return fields

    def _device_json(self, health: Health) -> dict[str, Any]:
        fields = health._asdict()
        del fields["name"]
        fields["since"] = self._stamp(health.since)
        return fields


def _progress_to_a_fit(good_days: int) -> str:
    if good_days < DAYS_FOR_A_FIT:
        return f"It has {good_days} of the {DAYS_FOR_A_FIT} good days needed to fit `eta0` and `a1`."
    return f"{good_days} good days are enough for `eta0` and `a1`: run `daq fit collector`."


def _for_json(fields: dict[str, Any]) -> dict[str, Any]:
    """Round each float to nine digits, and put None for NaN, which JSON lacks."""
    converted = dict(fields)
    for key, value in fields.items():
        if isinstance(value, float):
            converted[key] = None if math.isnan(value) else float(f"{value:.9g}")
    return converted


class StatusReader:
    """Reads a station's `Status` from its database, as often as it is asked. One thread at a time may use it."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self._station = station
        self._clock = clock
        self._recorded: Recorded | None = None

    def read(self) -> Status:
        """Read the status in one transaction, so that all its figures are of the same moment."""
        with open_source(self._station) as source, source.reading() as tx:
            return self.read_in(tx)

    def read_in(self, tx: Transaction) -> Status:
        runs_here = not self._station.server and daemon_is_running(self._station.database)
        state = catalog.state(tx)
        now = self._clock.now()
        if runs_here:
            now += state.clock_offset  # the time by which the daemon stamps its samples
        if not (self._recorded and self._recorded.holds(tx, now)):
            self._recorded = Recorded(tx, self._station, now, earlier=self._recorded)
        recorded = self._recorded
        station = recorded.station
        running = _server_is_current(station, state, now) if station.server else runs_here

        alarms = [alarm for alarm in journal.alarms(tx) if alarm.cleared is None]
        is_undated = runs_here and any(alarm.kind == "clock-unset" for alarm in alarms)
        channels = recorded.channels.read(tx, now, recorded.clear_skies(now), is_undated)
        collectors = {}
        verdicts = {}
        for name, collector in station.collectors.items():
            present = recorded.collectors[name].present(now)
            totals = recorded.collectors[name].today(now)
            is_being_measured = math.isfinite(present["power"]) or math.isfinite(present["temperature"])
            verdicts[name] = Verdict.of(totals.pop("q_basis"), is_being_measured)
            pipes = {end: channels[channel].current_value for end, channel in heater_pipes(collector).items()}
            collectors[name] = present | pipes | totals

        solar_zenith, ghi_clear = recorded.sun(now)
        return Status(
            station=station,
            now=now,
            running=running,
            is_archive=not running and _is_archive(station, state, has_records=recorded.last_record is not None),
            last_record=recorded.last_record,
            channels=channels,
            devices=_read_devices(tx, station, now, running),
            collectors=collectors,
            verdicts=verdicts,
            good_days=recorded.good_days,
            outlooks={name: shown_outlook(recorded.outlooks[name], verdicts[name]) for name in verdicts},
            today=recorded.today,
            solar_zenith=solar_zenith,
            ghi_clear=ghi_clear,
            events=recorded.events,
            alarms=alarms,
            warnings=_sky_warnings(recorded.unusual_fall)
            + ([] if station.server else _warnings(recorded, state, now, running)),
            publications=journal.publications(tx),
            memory=state.memory if running and state.memory else math.nan,
        )


def _is_archive(station: Station, state: catalog.State, has_records: bool) -> bool:
    """Tell an archive from a daemon that has stopped. Age alone cannot: a failure may go unseen for months."""
    has_nothing_to_poll = not station.devices and not station.server  # a server is not told of the devices
    was_only_imported = has_records and state.recorded_until is None
    return has_nothing_to_poll or was_only_imported


def _server_is_current(station: Station, state: catalog.State, now: float) -> bool:
    """Say whether records still arrive at the server. That is all that it can know of the daemon."""
    if state.recorded_until is None:
        return False
    return abs(now - state.recorded_until) < 2 * station.site.record_interval + PUBLISHING_DELAY_S


def _warnings(recorded: Recorded, state: catalog.State, now: float, running: bool) -> list[str]:
    station = recorded.station
    warnings = []
    usual_lag_s = station.site.record_interval + station.site.commit_interval
    if running and state.recorded_until and now - state.recorded_until > usual_lag_s + _STALLED_AFTER_S:
        since = station.calendar.stamp(state.recorded_until)
        warnings.append(f"The daemon is running, but its records end at {since}. See its alarms and its log.")
    if recorded.has_waiting_edit:
        cure = "See its alarms, or restart it." if running else "It holds from the daemon's next start."
        warnings.append(f"The station file has an edit that no daemon has loaded. {cure}")
    return warnings


def _sky_warnings(fall: float | None) -> list[str]:
    if fall is None:
        return []
    return [
        f"Clean the dome: the last clear days were {100 * fall:.0f} % darker than usual, and the clear sky has "
        "followed them. If it was clean, the cause is haze or smoke."
    ]


def _read_devices(tx: Transaction, station: Station, now: float, running: bool) -> dict[str, Health]:
    reported = journal.health(tx) if running else {}  # what a stopped daemon left no longer holds
    return {name: reported.get(name, Health(name, state="not polled", since=now)) for name in station.devices}


def on_its_last_day(status: Status) -> Status:
    """Give an archive as it was at its last record, since it has nothing to show of today. Others stay as they are."""
    if not status.is_archive or status.last_record is None:
        return status
    calendar = status.station.calendar
    _, midnight = calendar.day_span(calendar.day_of(status.last_record - 1))
    then = min(status.last_record, midnight - 1, status.now)
    last = StatusReader(status.station, ManualClock(then)).read()
    return replace(last, outlooks=dict.fromkeys(last.outlooks), warnings=[], running=False, is_archive=True)
