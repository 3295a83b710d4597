"""The station at one moment, as the console, the page, MQTT and `daq status --json` show it.

This is the last leg of a reading's way. The daemon has stored it as a raw sample. `StatusReader` reads that sample
back, calibrates and flags it with the daemon's own `Pipeline`, and sets it beside the clear sky. It never asks the
daemon or a device for anything, so it cannot hold up acquisition.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daq.collectors.base import Outlook
from daq.common.clock import Clock, ManualClock
from daq.prediction.air import AirReader
from daq.prediction.sky import Sky
from daq.prediction.totals import DAYS_FOR_A_FIT, days_fit_for_fitting
from daq.station.station import Station
from daq.store import catalog, journal, loading, versions
from daq.store.database import Transaction
from daq.store.journal import Alarm, Event, Health
from daq.store.lock import daemon_is_running
from daq.store.source import open_source
from daq.views.channel_status import PUBLISHING_DELAY_S, ChannelStatus, newest_scans, read_channels, undated_scans
from daq.views.collector_status import collector_now, collector_today, heater_pipes, sunset_outlook
from daq.views.today import Today, read_today
from daq.views.verdict import Verdict

EVENTS_SHOWN = 8

_REFRESH_S = 5  # for which today's curve and the outlooks are reused, as they take the whole day's records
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
        self._today: Today | None = None
        self._outlooks: dict[str, Outlook | None] = {}
        self._refreshed_at = -math.inf  # when those two were read

    def read(self) -> Status:
        """Read the status in one transaction, so that all its figures are of the same moment."""
        runs_here = not self._station.server and daemon_is_running(self._station.database)
        with open_source(self._station) as source, source.reading() as tx:
            station = versions.dated(tx, self._station)
            state = catalog.state(tx)
            now = self._clock.now()
            if runs_here:
                now += state.clock_offset  # the time by which the daemon stamps its samples
            running = _server_is_current(station, state, now) if station.server else runs_here

            sky = _sky_now(tx, station, now)
            alarms = [alarm for alarm in journal.alarms(tx) if alarm.cleared is None]
            is_undated = runs_here and any(alarm.kind == "clock-unset" for alarm in alarms)
            scans = undated_scans(tx, station, now) if is_undated else []
            channels = read_channels(tx, station, scans or newest_scans(tx, station, now), now, sky)
            collectors = {}
            verdicts = {}
            good_days = {}
            for name, collector in station.collectors.items():
                present = collector_now(tx, station, collector, now)
                totals = collector_today(tx, station, collector, now)
                is_being_measured = math.isfinite(present["power"]) or math.isfinite(present["temperature"])
                verdicts[name] = Verdict.of(totals.pop("q_basis"), is_being_measured)
                pipes = {end: channels[channel].current_value for end, channel in heater_pipes(collector).items()}
                collectors[name] = present | pipes | totals
                if not collector.has_parameters:
                    good_days[name] = days_fit_for_fitting(tx, collector, math.ceil(now))
            if self._today is None or abs(now - self._refreshed_at) >= _REFRESH_S:
                self._outlooks = {
                    name: sunset_outlook(tx, station, collector, now, collectors[name]["q"], verdicts[name])
                    for name, collector in station.collectors.items()
                }
                self._today = read_today(tx, station, now)
                self._refreshed_at = now

            ends = [stored.last_record for stored in catalog.channels(tx).values() if stored.last_record is not None]
            return Status(
                station=station,
                now=now,
                running=running,
                is_archive=not running and _is_archive(station, state, has_records=bool(ends)),
                last_record=max(ends, default=None),
                channels=channels,
                devices=_read_devices(tx, station, now, running),
                collectors=collectors,
                verdicts=verdicts,
                good_days=good_days,
                outlooks=self._outlooks,
                today=self._today,
                solar_zenith=float(sky.zenith[0]),
                ghi_clear=float(sky.ghi_clear[0]),
                events=journal.events(tx, EVENTS_SHOWN),
                alarms=alarms,
                warnings=_sky_warnings(tx, station, now)
                + ([] if station.server else _warnings(tx, station, state, now, running)),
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


def _warnings(tx: Transaction, station: Station, state: catalog.State, now: float, running: bool) -> list[str]:
    warnings = []
    usual_lag_s = station.site.record_interval + station.site.commit_interval
    if running and state.recorded_until and now - state.recorded_until > usual_lag_s + _STALLED_AFTER_S:
        since = station.calendar.stamp(state.recorded_until)
        warnings.append(f"The daemon is running, but its records end at {since}. See its alarms and its log.")
    if catalog.document(tx) and not loading.is_loaded(tx, station):
        cure = "See its alarms, or restart it." if running else "It holds from the daemon's next start."
        warnings.append(f"The station file has an edit that no daemon has loaded. {cure}")
    return warnings


def _sky_warnings(tx: Transaction, station: Station, now: float) -> list[str]:
    fall = AirReader(station).unusual_fall(tx, now) if station.clear_sky.model == "adaptive" else None
    if fall is None:
        return []
    return [
        f"Clean the dome: the last clear days were {100 * fall:.0f} % darker than usual, and the clear sky has "
        "followed them. If it was clean, the cause is haze or smoke."
    ]


def _sky_now(tx: Transaction, station: Station, now: float) -> Sky:
    """Compute the sun and the clear sky for the present second."""
    end = np.array([math.ceil(now)])
    duration = np.array([1])
    return Sky(station, end, duration, AirReader(station).read(tx, end))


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
