"""The station at one moment, as the console and `daq status --json` show it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daq.collectors.base import Outlook
from daq.common.arrays import Floats, Ints
from daq.common.clock import Clock
from daq.common.flags import Flag, flag_names
from daq.common.quantities import IRRADIANCES
from daq.common.series import Readings, Timeline
from daq.pipeline.readings import Pipeline
from daq.prediction.air import AirReader
from daq.prediction.outlook import outlook
from daq.prediction.power_check import power_check
from daq.prediction.sky import Sky
from daq.prediction.totals import collector_totals
from daq.station.station import Station
from daq.store import catalog, derived, journal, records, samples
from daq.store.database import Transaction
from daq.store.journal import Alarm, Event, Health
from daq.store.latest import latest_records
from daq.store.lock import daemon_is_running
from daq.store.source import open_source

POWER_CHECK_DAYS = 30

_CURVE_STEP = 120  # s
_CURVE_LIFE = 5  # s between readings of the day's records
_GRACE = 3  # s that a value may be older than three of its intervals before it is stale


class ChannelStatus(NamedTuple):
    value: float
    unit: str
    age_s: float
    flags: list[str]
    clear_sky: float = math.nan


class Today(NamedTuple):
    """One irradiance channel since midnight, beside the clear sky for the whole day."""

    channel: str  # empty if the station measures none
    measured: Timeline
    edges: Ints
    clear: Floats  # between the edges
    irradiation: float  # MJ/m²
    irradiation_clear: float  # over the time that was measured
    coverage: float  # of the day so far


@dataclass
class Status:
    station: Station
    now: float
    running: bool
    channels: dict[str, ChannelStatus]
    devices: dict[str, Health]
    collectors: dict[str, dict[str, float]]
    outlooks: dict[str, Outlook | None]
    today: Today
    solar_zenith: float
    ghi_clear: float
    events: list[Event]
    alarms: list[Alarm]
    publications: dict[str, float | None]  # when each server last had everything
    memory: float  # MiB that the daemon takes

    def as_json(self) -> dict[str, Any]:
        stamp, today = self.station.calendar.stamp, self.today
        return {
            "station": self.station.site.name,
            "time": stamp(self.now),
            "running": self.running,
            "alarms": [
                {"kind": alarm.kind, "subject": alarm.subject, "since": stamp(alarm.since), "message": alarm.message}
                for alarm in self.alarms
            ],
            **_plain({"solar_zenith": self.solar_zenith, "ghi_clear": self.ghi_clear, "memory_mib": self.memory}),
            "channels": {name: _plain(channel._asdict()) for name, channel in self.channels.items()},
            "today": _plain(
                {key: getattr(today, key) for key in ("irradiation", "irradiation_clear", "coverage")}
                | {"channel": today.channel or None}
            ),
            "collectors": {
                name: _plain(figures) | {"outlook": ahead and _plain(ahead._asdict() | {"sunset": stamp(ahead.sunset)})}
                for (name, figures), ahead in zip(self.collectors.items(), self.outlooks.values(), strict=True)
            },
            "devices": {
                name: {key: getattr(health, key) for key in Health._fields[1:]} | {"since": stamp(health.since)}
                for name, health in self.devices.items()
            },
        }


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {
        key: (None if math.isnan(value) else float(f"{value:.9g}")) if isinstance(value, float) else value
        for key, value in values.items()
    }


class StatusReader:
    def __init__(self, station: Station, clock: Clock) -> None:
        self._station, self._clock = station, clock
        self._today: Today | None = None
        self._outlooks: dict[str, Outlook | None] = {}
        self._today_read_at = -math.inf

    def read(self) -> Status:
        station = self._station
        running = not station.server and daemon_is_running(station.database)
        with open_source(station) as source, source.reading() as tx:
            now = self._clock.now() + (catalog.state(tx).clock_offset if running else 0)
            if station.server:  # all that a server can know
                running = now - (catalog.state(tx).recorded_until or 0) < 2 * station.site.record_interval + 300
            second = np.array([math.ceil(now)])
            sky = Sky(station, second, np.array([1]), AirReader(station).read(tx, second))
            collectors = {name: self._collector(tx, name, now) for name in station.collectors}
            if not self._today or abs(now - self._today_read_at) >= _CURVE_LIFE:
                self._outlooks = {
                    name: outlook(tx, station, collector, now, collectors[name]["q"])
                    for name, collector in station.collectors.items()
                }
                self._today, self._today_read_at = self._read_today(tx, now), now
            health = journal.health(tx) if running else {}
            return Status(
                station=station,
                now=now,
                running=running,
                channels=self._channels(tx, now, sky),
                devices={name: health.get(name) or Health(name, "not polled", now) for name in station.devices},
                collectors=collectors,
                outlooks=self._outlooks,
                today=self._today,
                solar_zenith=float(sky.zenith[0]),
                ghi_clear=float(sky.ghi_clear[0]),
                events=journal.events(tx, 8),
                alarms=[alarm for alarm in journal.alarms(tx) if alarm.cleared is None],
                publications=journal.publications(tx),
                memory=catalog.state(tx).memory or math.nan if running else math.nan,
            )

    def _channels(self, tx: Transaction, now: float, sky: Sky) -> dict[str, ChannelStatus]:
        scans = []
        for device in self._station.devices.values():
            if not device.settings.keeps_records and (newest := samples.newest(tx, device.name)):
                scans += samples.read(tx, newest - round(device.interval * 3000), newest, device.name)
        readings = Pipeline(self._station, tx).readings(scans)
        latest = latest_records(tx, self._station)
        found = {}
        for name, channel in self._station.channels.items():
            time, spacing, value, flags = latest.get(name, (math.nan, math.nan, math.nan, 0))
            if name in readings and not readings[name].time_ms[-1] / 1000 < time - spacing:
                time, spacing, value, flags = _newest(readings[name], flags)
            age = max(now - time, 0.0) if math.isfinite(time) else math.nan
            late = age > 3 * spacing + self._station.site.commit_interval + (300 if self._station.server else _GRACE)
            names = ["no-data"] if math.isnan(time) else flag_names(flags) + ["stale"] * bool(late)
            clear = sky.clear_for(channel)[0] if channel.quantity in IRRADIANCES else math.nan
            found[name] = ChannelStatus(float(value), channel.stored_unit, round(float(age), 3), names, float(clear))
        return found

    def _collector(self, tx: Transaction, name: str, now: float) -> dict[str, float]:
        calendar, interval = self._station.calendar, self._station.site.record_interval
        start, end = calendar.day_span(calendar.day_of(now))
        totals = collector_totals(
            tx, self._station, name, np.array([start, end]), np.array([max(round(now - start), 1)])
        )
        totals |= power_check(tx, self._station.collectors[name], np.array([end - POWER_CHECK_DAYS * 86400, end]))
        recent = int(now - 2 * interval - self._station.site.commit_interval - _GRACE)
        latest = derived.read(tx, "records", [name], min(recent, int(now) - 60), int(now) + interval)
        figures = {}
        for field in derived.fields_of("records"):
            # Powers are means of the last minute, because a tank's rise in a few seconds is mostly noise.
            values = latest.get(name, field)[latest.time > latest.time.max(initial=0) - 60]
            values = values[np.isfinite(values)][-1 if field.startswith("temperature") else 0 :]
            figures[field] = float(values.mean()) if len(values) else math.nan
        return figures | {
            field: float(min(total[0], 1) if "coverage" in field else total[0]) for field, total in totals.items()
        }

    def _read_today(self, tx: Transaction, now: float) -> Today:
        calendar = self._station.calendar
        start, end = calendar.day_span(calendar.day_of(now))
        channel = self._station.pyranometer or self._station.first("poa", "dni")
        name = channel.name if channel else ""
        edges = np.arange(start, end + 1, _CURVE_STEP)
        air = AirReader(self._station).read(tx, np.minimum(edges[1:], math.ceil(now)))  # the air stays as it is now
        sky = Sky(self._station, edges[1:], np.diff(edges), air)
        clear = sky.clear_for(channel) if channel else sky.ghi_clear
        line = records.read(tx, start, end, [name], ("value", "covered")).timeline(name)
        same_time = np.interp((line.start + line.end) / 2, edges[1:] - _CURVE_STEP / 2, clear)
        seconds, measured, expected = (
            float(line.integral(edges[:1], edges[-1:], of)[0]) for of in (1.0, np.maximum(line.value, 0), same_time)
        )
        per_joule = 1e-6 if seconds else math.nan
        elapsed = max(calendar.floor(now, self._station.site.record_interval) - start, seconds, 1)
        return Today(name, line, edges, clear, measured * per_joule, expected * per_joule, seconds / elapsed)


def _newest(readings: Readings, record_flags: int) -> tuple[float, float, float, int]:
    """Time, spacing, value and flags. Those that take a longer past to show are the last record's."""
    lasting = Flag.BROKEN_CIRCUIT | Flag.BRIGHT_MORNING | (Flag.STUCK if np.ptp(readings.value) == 0 else 0)
    flags = int(readings.flags[-1]) | record_flags & lasting
    return readings.time_ms[-1] / 1000, readings.interval_ms[-1] / 1000, readings.usable[-1], flags
