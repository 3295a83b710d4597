"""The station at one moment, as the console, the page, MQTT and `daq status --json` show it.

This is the last leg of a reading's way. The daemon has stored it as a raw sample. `StatusReader` reads that sample
back, calibrates and flags it with the daemon's own `Pipeline`, and sets it beside the clear sky. It never asks the
daemon or a device for anything, so it cannot hold up acquisition.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daq.collectors.base import Collector, Outlook
from daq.common.arrays import Floats, Ints
from daq.common.clock import Clock
from daq.common.constants import DAY_S, J_PER_MJ, MINUTE_S, MS_PER_S
from daq.common.flags import Flag, flag_names
from daq.common.series import Readings, Scans, Timeline
from daq.pipeline.readings import Pipeline
from daq.prediction.air import AirReader
from daq.prediction.outlook import outlook
from daq.prediction.power_check import power_check
from daq.prediction.sky import Sky
from daq.prediction.totals import DAYS_FOR_A_FIT, collector_totals, days_fit_for_fitting
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import catalog, derived, journal, loading, records, samples, versions
from daq.store.database import Transaction
from daq.store.journal import Alarm, Event, Health
from daq.store.latest import Latest, latest_records
from daq.store.lock import daemon_is_running
from daq.store.source import open_source
from daq.views.verdict import Verdict

POWER_CHECK_DAYS = 30
EVENTS_SHOWN = 8
TANK_POWER_SPAN_S = 600  # over less, a tank's power is mostly its thermometers' noise

_CURVE_STEP_S = 120  # between the points of today's clear-sky curve
_REFRESH_S = 5  # for which today's curve and the outlooks are reused, as they take the whole day's records
_SCANS_READ = 3  # of each device: the step and flat-line checks need the samples before the newest
_STALE_AFTER_INTERVALS = 3
_STORING_DELAY_S = 3  # allowed from a poll until its samples can be read here, besides `commit_interval`
_STALLED_AFTER_S = 180  # by which records are overdue; they wait two minutes for a port that is stuck
_PUBLISHING_DELAY_S = 300  # allowed until they can be read from a server


class ChannelStatus(NamedTuple):
    """Holds a channel's newest value, and says how far it can be trusted."""

    label: str  # for people; its name, if it has none
    value: float  # NaN if it is missing or rejected
    unit: str
    age_s: float
    flags: list[str]  # the value's own, and "stale" or "no-data"
    clear_sky: float = math.nan  # W/m² that an irradiance channel would read now under a clear sky

    @property
    def is_stale(self) -> bool:
        return "stale" in self.flags

    @property
    def current_value(self) -> float:
        """The value, or NaN if it is too old to stand for the present."""
        return math.nan if self.is_stale else self.value


class Today(NamedTuple):
    """Holds one irradiance channel since midnight, beside the clear sky for the whole day."""

    channel: str  # empty if the station measures none
    measured: Timeline
    edges: Ints  # from midnight to midnight
    clear: Floats  # W/m² between the edges
    irradiation: float  # MJ/m²
    irradiation_clear: float  # MJ/m², over the time that was measured
    coverage: float  # the share of the day so far that was measured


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
            scans = _undated_scans(tx, station, now) if is_undated else []
            channels = _read_channels(tx, station, scans or _newest_scans(tx, station, now), now, sky)
            collectors = {}
            verdicts = {}
            good_days = {}
            for name, collector in station.collectors.items():
                present = _collector_now(tx, station, collector, now)
                totals = _collector_today(tx, station, collector, now)
                is_being_measured = math.isfinite(present["power"]) or math.isfinite(present["temperature"])
                verdicts[name] = Verdict.of(totals.pop("q_basis"), is_being_measured)
                pipes = {end: channels[channel].current_value for end, channel in heater_pipes(collector).items()}
                collectors[name] = present | pipes | totals
                if not collector.has_parameters:
                    good_days[name] = days_fit_for_fitting(tx, collector, math.ceil(now))
            if self._today is None or abs(now - self._refreshed_at) >= _REFRESH_S:
                self._outlooks = {
                    name: _outlook(tx, station, collector, now, collectors[name]["q"], verdicts[name])
                    for name, collector in station.collectors.items()
                }
                self._today = _read_today(tx, station, now)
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
    return abs(now - state.recorded_until) < 2 * station.site.record_interval + _PUBLISHING_DELAY_S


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


# Channels


def _read_channels(
    tx: Transaction, station: Station, scans: list[Scans], now: float, sky: Sky
) -> dict[str, ChannelStatus]:
    readings = Pipeline(station, tx).readings(scans)
    newest_records = latest_records(tx, station, now)
    statuses = {}
    for name, channel in station.channels.items():
        newest = _newest_value(readings.get(name), newest_records.get(name))
        statuses[name] = _channel_status(station, channel, newest, now, sky)
    return statuses


def _undated_scans(tx: Transaction, station: Station, now: float) -> list[Scans]:
    """Read the last few scans of a daemon that does not believe the clock."""
    slowest_s = max((device.interval for device in station.devices.values()), default=0)
    start = now - _SCANS_READ * slowest_s - station.site.commit_interval - _STORING_DELAY_S
    return samples.read_undated(tx, round(start * MS_PER_S), until=math.ceil(now) * MS_PER_S)


def _newest_scans(tx: Transaction, station: Station, now: float) -> list[Scans]:
    """Read the last few scans of each device, up to now. A logger that keeps its own records has none."""
    scans = []
    for device in station.devices.values():
        if device.settings.keeps_records:
            continue
        if newest_ms := samples.newest(tx, device.name, until=math.ceil(now) * MS_PER_S):
            span_ms = round(_SCANS_READ * MS_PER_S * device.interval)
            scans += samples.read(tx, newest_ms - span_ms, newest_ms, device.name)
    return scans


def _newest_value(readings: Readings | None, record: Latest | None) -> Latest | None:
    """Take a channel's last sample, or its last record if that began later, as an imported one may."""
    if readings is None:
        return record
    time = readings.time_ms[-1] / MS_PER_S
    flags = int(readings.flags[-1])
    if record is not None:
        if time < record.time - record.spacing:
            return record
        flags |= record.flags & _lasting_flags(readings)
    return Latest(time=time, spacing=readings.interval_ms[-1] / MS_PER_S, value=readings.usable[-1], flags=flags)


def _lasting_flags(readings: Readings) -> int:
    """Name the flags that a few samples are too short to show, and that are taken over from the last record."""
    flags = Flag.BROKEN_CIRCUIT | Flag.BRIGHT_MORNING
    is_still_flat = np.ptp(readings.value) == 0
    if is_still_flat:
        flags |= Flag.STUCK
    return flags


def _channel_status(station: Station, channel: Channel, newest: Latest | None, now: float, sky: Sky) -> ChannelStatus:
    label, unit = channel.label or channel.name, channel.stored_unit
    clear_sky = float(sky.clear_for(channel)[0]) if channel.measurand.is_irradiance else math.nan
    if newest is None:
        return ChannelStatus(label, value=math.nan, unit=unit, age_s=math.nan, flags=["no-data"], clear_sky=clear_sky)

    age_s = float(max(now - newest.time, 0))
    flags = flag_names(newest.flags)
    delay_s = _PUBLISHING_DELAY_S if station.server else _STORING_DELAY_S
    if age_s > _STALE_AFTER_INTERVALS * newest.spacing + station.site.commit_interval + delay_s:
        flags = [*flags, "stale"]
    return ChannelStatus(label, float(newest.value), unit, round(age_s, 3), flags, clear_sky)


# Collectors


def heater_pipes(collector: Collector) -> dict[str, str]:
    """Give the channels that a heater names as its collector's "inlet" and "outlet"."""
    tank = collector.water_tank
    if not tank:
        return {}
    return {end: channel for end, channel in (("inlet", tank.inlet), ("outlet", tank.outlet)) if channel}


def _collector_now(tx: Transaction, station: Station, collector: Collector, now: float) -> dict[str, float]:
    """Give a collector's present powers, irradiance and temperatures, or NaN if it has no recent record.

    A temperature is the newest one. The rest are means over the same records, which last `power_span_s` together.
    """
    site = station.site
    span_s = TANK_POWER_SPAN_S if collector.water_tank else MINUTE_S
    oldest_current = int(now - 2 * site.record_interval - site.commit_interval - _STORING_DELAY_S)
    oldest_current = min(oldest_current, int(now) - MINUTE_S)
    recent = derived.read(tx, "records", [collector.name], oldest_current - span_s, int(now) + site.record_interval)
    newest = recent.time.max(initial=0)
    is_current = recent.time > max(newest - MINUTE_S, oldest_current)

    figures = dict.fromkeys(derived.fields_of("records"), math.nan)
    averaged = {}
    counts = recent.time > newest - span_s
    for field in figures:
        values = recent.get(collector.name, field)
        current = values[is_current & np.isfinite(values)]
        if len(current) == 0:
            continue
        if field in ("temperature", "temperature_predicted"):
            figures[field] = float(current[-1])
        else:
            averaged[field] = values
            counts &= np.isfinite(values)

    figures["power_span_s"] = math.nan
    if averaged and counts.any():
        seconds = recent.duration[counts]
        figures["power_span_s"] = float(seconds.sum())
        for field, values in averaged.items():
            figures[field] = float(np.average(values[counts], weights=seconds))
    return figures


def _collector_today(tx: Transaction, station: Station, collector: Collector, now: float) -> dict[str, float]:
    """Give a collector's totals since midnight, and its power check over the last `POWER_CHECK_DAYS`."""
    start, end = station.calendar.day_span(station.calendar.day_of(now))
    elapsed_s = max(round(now - start), 1)
    totals = collector_totals(tx, station, collector.name, np.array([start, end]), np.array([elapsed_s]))
    totals |= power_check(tx, station, collector.name, np.array([end - POWER_CHECK_DAYS * DAY_S, end]))

    figures = {field: float(by_period[0]) for field, by_period in totals.items()}
    for field in ("q_coverage", "q_predicted_coverage"):
        figures[field] = min(figures[field], 1.0)  # the last record may end after `now`
    return figures


def _outlook(
    tx: Transaction, station: Station, collector: Collector, now: float, q: float, verdict: Verdict
) -> Outlook | None:
    """Foretell sunset. A Q that cannot be told now cannot be told for then either."""
    expected = outlook(tx, station, collector, now, q)
    if expected and verdict.is_left_empty:
        return expected._replace(q_low=math.nan, q_high=math.nan)
    return expected


# Today's irradiance


def _read_today(tx: Transaction, station: Station, now: float) -> Today:
    start, end = station.calendar.day_span(station.calendar.day_of(now))
    channel = station.pyranometer or station.first("poa", "dni")
    name = channel.name if channel else ""
    open_record_end = station.calendar.ceil(now, station.site.record_interval)
    measured = records.read(tx, start, min(open_record_end, end), [name], ("value", "covered")).timeline(name)
    edges = np.arange(start, end + 1, _CURVE_STEP_S)
    clear = _clear_sky_curve(tx, station, channel, edges, now)

    def sum_over_measured_time(values: Floats | float) -> float:
        return float(measured.integral(edges[:1], edges[-1:], values)[0])

    measured_s = sum_over_measured_time(1.0)
    irradiation = irradiation_clear = math.nan
    if measured_s:
        record_middles = (measured.start + measured.end) / 2
        clear_by_record = np.interp(record_middles, edges[1:] - _CURVE_STEP_S / 2, clear)
        without_night_offset = np.maximum(measured.value, 0)
        irradiation = sum_over_measured_time(without_night_offset) / J_PER_MJ
        irradiation_clear = sum_over_measured_time(clear_by_record) / J_PER_MJ

    last_record_end = station.calendar.floor(now, station.site.record_interval)
    elapsed_s = max(last_record_end - start, measured_s, 1)
    return Today(
        channel=name,
        measured=measured,
        edges=edges,
        clear=clear,
        irradiation=irradiation,
        irradiation_clear=irradiation_clear,
        coverage=measured_s / elapsed_s,
    )


def _clear_sky_curve(tx: Transaction, station: Station, channel: Channel | None, edges: Ints, now: float) -> Floats:
    """Compute the clear sky between `edges`, in the channel's plane. For the future, the air stays as it is now."""
    ends = edges[1:]
    air = AirReader(station).read(tx, np.minimum(ends, math.ceil(now)))
    sky = Sky(station, ends, np.diff(edges), air)
    return sky.clear_for(channel) if channel else sky.ghi_clear
