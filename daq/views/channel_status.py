"""Each channel's newest value, from its last samples or its last record."""

import math
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats
from daq.common.constants import MS_PER_S
from daq.common.flags import Flag, flag_names
from daq.common.series import Layout, Readings, Scans
from daq.pipeline.readings import Pipeline
from daq.prediction.sky import Sky
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import samples
from daq.store.database import Transaction
from daq.store.latest import Latest, latest_records

STORING_DELAY_S = 3  # allowed from a poll until its samples can be read here, besides `commit_interval`
PUBLISHING_DELAY_S = 300  # allowed until they can be read from a server

_SCANS_READ = 3  # of each device: the step and flat-line checks need the samples before the newest
_STALE_AFTER_INTERVALS = 3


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


class ChannelReader:
    """Reads the newest samples, by the calibrations, masks and records that were stored when it was made."""

    def __init__(self, tx: Transaction, station: Station, now: float) -> None:
        self._station = station
        self._pipeline = Pipeline(station, tx)
        self._records = latest_records(tx, station, now)
        self._readings: dict[str, Readings] = {}
        self._times: list[tuple[Layout, list[int]]] = []  # of the scans that gave them

    def read(
        self, tx: Transaction, now: float, clear_skies: dict[str, float], is_undated: bool
    ) -> dict[str, ChannelStatus]:
        """`is_undated` says that the daemon does not believe the clock."""
        station = self._station
        scans = _undated_scans(tx, station, now) if is_undated else []
        scans = scans or _newest_scans(tx, station, now)
        times = [(some.layout, some.time_ms.tolist()) for some in scans]
        if times != self._times:
            self._pipeline.start_over()
            self._readings = self._pipeline.readings(scans)
            self._times = times
        statuses = {}
        for name, channel in station.channels.items():
            newest = _newest_value(self._readings.get(name), self._records.get(name))
            statuses[name] = _channel_status(station, channel, newest, now, clear_skies.get(name, math.nan))
        return statuses


def _undated_scans(tx: Transaction, station: Station, now: float) -> list[Scans]:
    """Read the last few scans of a daemon that does not believe the clock."""
    slowest_s = max((device.interval for device in station.devices.values()), default=0)
    start = now - _SCANS_READ * slowest_s - station.site.commit_interval - STORING_DELAY_S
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
    time = int(readings.time_ms[-1]) / MS_PER_S
    flags = int(readings.flags[-1])
    if record is not None:
        if time < record.time - record.spacing:
            return record
        if record.flags:
            flags |= record.flags & _lasting_flags(readings)
    value = math.nan if flags & Flag.REJECTED.value else float(readings.value[-1])
    return Latest(time=time, spacing=int(readings.interval_ms[-1]) / MS_PER_S, value=value, flags=flags)


def _lasting_flags(readings: Readings) -> int:
    """Name the flags that a few samples are too short to show, and that are taken over from the last record."""
    flags = Flag.BROKEN_CIRCUIT | Flag.BRIGHT_MORNING
    is_still_flat = np.ptp(readings.value) == 0
    if is_still_flat:
        flags |= Flag.STUCK
    return flags


def _channel_status(
    station: Station, channel: Channel, newest: Latest | None, now: float, clear_sky: float
) -> ChannelStatus:
    label, unit = channel.label or channel.name, channel.stored_unit
    if newest is None:
        return ChannelStatus(label, value=math.nan, unit=unit, age_s=math.nan, flags=["no-data"], clear_sky=clear_sky)

    age_s = float(max(now - newest.time, 0))
    flags = flag_names(newest.flags) if newest.flags else []
    delay_s = PUBLISHING_DELAY_S if station.server else STORING_DELAY_S
    if age_s > _STALE_AFTER_INTERVALS * newest.spacing + station.site.commit_interval + delay_s:
        flags = [*flags, "stale"]
    return ChannelStatus(label, float(newest.value), unit, round(age_s, 3), flags, clear_sky)


def clear_sky_for(station: Station, channel: Channel, sky: Sky) -> Floats:
    """Give the clear sky in a sensor's own plane. One that states no plane lies in that of its collector."""
    if channel.quantity == "poa":
        for collector in station.collectors.values():
            if collector.irradiance == channel.name:
                return sky.clear_on(*station.sensor_plane(collector))
    return sky.clear_for(channel)
