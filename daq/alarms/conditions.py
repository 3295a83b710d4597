"""What raises and clears each alarm."""

import math
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.acquire.device import LARGEST_CLOCK_SKEW_S
from daq.common.flags import Flag, flag_names
from daq.recording.setbacks import Work
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store.database import StoreError
from daq.store.journal import Health
from daq.store.latest import Latest

DEVICE_KINDS = ("device-silent", "clock-skew")
COMPUTER_KINDS = ("storage", "clock-unset", "low-disk", "database-damaged")
PROCESSING_KINDS = ("processing-failed",)
VALUE_KINDS = ("value-stale", "threshold", "stagnation", "frost")

_PASSING_FAULTS = Flag.NO_LINK | Flag.NO_REPLY | Flag.BAD_REPLY | Flag.SKIPPED | Flag.COUNTER_BREAK
_BYTES_PER_MB = 1e6
_UNWRITABLE_AFTER_S = 30
_LOW_DISK_HYSTERESIS = 0.2  # of the limit
_LARGEST_LOG_MB = 256  # SQLite's write-ahead log
_LARGE_LOG_AFTER_S = 600
_STALE_AFTER_RECORDS = 3  # a record is too old after so many of its intervals, the `commit_interval` …
_STALE_MARGIN_S = 120  # … and this
_THRESHOLD_HYSTERESIS = 0.02  # of the limit, unless the channel gives its own …
_LEAST_THRESHOLD_HYSTERESIS_K = 0.5  # … and for a temperature at least this
_STAGNATION_HYSTERESIS_K = 5
_FROST_HYSTERESIS_K = 2
_WHAT_FAILS = {
    Work.RECORDING: "No records are being made, though samples are stored.",
    Work.COLLECTING: "The loggers' records cannot be stored. They stay in the loggers for now.",
    Work.PACKING: "Samples cannot be compressed, so they take more disk space.",
    Work.RECOMPUTING: "The results cannot be computed again after a change to past data.",
    Work.THINNING: "Old samples cannot be removed.",
}
_NO_RECORD = Latest(time=math.nan, spacing=0, value=math.nan, flags=0)


class Condition(NamedTuple):
    """Whether the cause of one alarm is present."""

    kind: str
    subject: str
    holds: bool | None  # None where that is not known, or the value lies between the levels that raise and clear
    message: str
    after: float = 0  # s for which it must hold


def _is_above(value: float, limit: float, hysteresis: float) -> bool | None:
    """Return True above the limit, False once back by the hysteresis, and None between the two or for NaN."""
    if value > limit:
        return True
    if limit - value >= hysteresis:
        return False
    return None


def _is_below(value: float, limit: float, hysteresis: float) -> bool | None:
    return _is_above(-value, -limit, hysteresis)


def device_conditions(devices: Iterable[Health]) -> Iterator[Condition]:
    """Yield the conditions of each device's link and clock."""
    for health in devices:
        is_silent = None if health.state == "waiting" else health.state == "offline"
        yield Condition("device-silent", health.name, is_silent, f"Device {health.name} is silent. {health.message}")

        skew = math.nan if health.clock_skew is None else health.clock_skew
        is_skewed = _is_above(abs(skew), LARGEST_CLOCK_SKEW_S, hysteresis=LARGEST_CLOCK_SKEW_S / 2)
        direction = "ahead" if skew > 0 else "behind"
        message = f"The clock of {health.name} is {abs(skew):.0f} s {direction}. Set it."
        yield Condition("clock-skew", health.name, is_skewed, message)


def computer_conditions(
    station: Station, failure: StoreError | None, can_date_scans: bool, damaged_files: Iterable[str]
) -> Iterator[Condition]:
    """Yield the conditions of the database, the clock and the disk. `damaged_files` are those that have an alarm."""
    database = station.database
    yield Condition("storage", "", bool(failure), f"{failure} Scans wait in memory.", after=_UNWRITABLE_AFTER_S)

    message = (
        "The computer's clock is earlier than it can be. Set the clock. Until then, readings are stored without a date."
    )
    yield Condition("clock-unset", "", not can_date_scans, message)

    free_mb = math.nan
    log_mb = 0.0
    with suppress(OSError):
        free_mb = shutil.disk_usage(database.parent).free / _BYTES_PER_MB
        log_mb = Path(f"{database.resolve()}-wal").stat().st_size / _BYTES_PER_MB
    least_mb = station.alarms.low_disk
    is_low = _is_below(free_mb, least_mb, hysteresis=_LOW_DISK_HYSTERESIS * least_mb)
    message = (
        f"Only {free_mb:.0f} MB are free in {database.parent}. "
        "Make room on that disk, or set `keep_samples` to delete old samples."
    )
    yield Condition("low-disk", "", is_low, message)

    is_large = _is_above(log_mb, _LARGEST_LOG_MB, hysteresis=_LARGEST_LOG_MB / 2)
    message = f"The database's log has grown to {log_mb:.0f} MB. Close the program that keeps reading it."
    yield Condition("storage", "log", is_large, message, after=_LARGE_LOG_AFTER_S)

    for name in damaged_files:
        yield Condition("database-damaged", name, database.resolve().with_name(name).exists(), "")


def processing_conditions(causes: Mapping[Work, str]) -> Iterator[Condition]:
    """Yield a condition for each kind of processing. `causes` are those of the kinds that fail."""
    for work, what in _WHAT_FAILS.items():
        message = f"{what} It is tried every minute. {causes.get(work)}"
        yield Condition("processing-failed", work.value, work in causes, message)


def value_conditions(
    station: Station, latest: Mapping[str, Latest], devices: Mapping[str, Health], now: float
) -> Iterator[Condition]:
    """Yield the conditions of each channel and collector, by the newest records."""
    values = {}
    for name, channel in station.channels.items():
        record = latest.get(name, _NO_RECORD)
        longest_age = _longest_age(station, channel, record)
        is_old = now - record.time > longest_age
        values[name] = math.nan if is_old or record.flags & Flag.BROKEN_CIRCUIT else record.value
        if channel.device and channel.device in devices:
            yield _stale_condition(name, record, devices[channel.device], is_old, longest_age)
        yield from _threshold_conditions(channel, values[name])
    yield from _collector_conditions(station, values)


def _longest_age(station: Station, channel: Channel, record: Latest) -> float:
    """Return the seconds for which a channel's newest record counts as live."""
    interval = record.spacing
    if channel.device:
        interval = max(interval, station.devices[channel.device].interval)
    return _STALE_AFTER_RECORDS * interval + station.site.commit_interval + _STALE_MARGIN_S


def _stale_condition(name: str, record: Latest, device: Health, is_old: bool, longest_age: float) -> Condition:
    # A silent device has its own alarm, and a mask is the user's doing.
    if device.state != "ok" or record is _NO_RECORD or record.flags & Flag.MASKED:
        return Condition("value-stale", name, holds=None, message="")
    is_stale = is_old or math.isnan(record.value) or bool(record.flags & (Flag.STUCK | Flag.BROKEN_CIRCUIT))
    why = "no new record" if is_old else ", ".join(flag_names(record.flags & ~int(Flag.REJECTED)))
    may_pass = is_old or record.flags & _PASSING_FAULTS
    message = f"{name} has no live value ({why}). Check its sensor and wires."
    return Condition("value-stale", name, is_stale, message, after=longest_age if may_pass else 0)


def _threshold_conditions(channel: Channel, value: float) -> Iterator[Condition]:
    alarm = channel.alarm
    if alarm is None:
        return
    for side, limit, is_beyond in (("above", alarm.above, _is_above), ("below", alarm.below, _is_below)):
        if limit is None:
            continue
        hysteresis = _default_hysteresis(channel, limit) if alarm.hysteresis is None else alarm.hysteresis
        holds = is_beyond(value, limit, hysteresis)
        message = f"{channel.name} is {value:.4g} {channel.stored_unit}, {side} its limit of {limit:g}."
        yield Condition("threshold", f"{channel.name} {side}", holds, message, after=alarm.after)


def _default_hysteresis(channel: Channel, limit: float) -> float:
    hysteresis = _THRESHOLD_HYSTERESIS * abs(limit)
    if channel.stored_unit == "°C":
        return max(hysteresis, _LEAST_THRESHOLD_HYSTERESIS_K)
    return hysteresis


def _collector_conditions(station: Station, values: Mapping[str, float]) -> Iterator[Condition]:
    settings = station.alarms
    for name, collector in station.collectors.items():
        if collector.heats_air:
            continue
        water = [values[sensor] for sensor in collector.fluid_sensors if math.isfinite(values[sensor])]
        hottest = max(water, default=math.nan)
        message = (
            f"{name} is at {hottest:.0f} °C, and near to boiling. "
            "Use some hot water, check the pump, or cover the collector."
        )
        yield Condition("stagnation", name, _is_above(hottest, settings.stagnation, _STAGNATION_HYSTERESIS_K), message)
        if collector.can_freeze:  # under a clear night sky the absorber gets colder than the air
            coldest = min(filter(math.isfinite, [*water, values[collector.ambient]]), default=math.nan)
            message = f"It is {coldest:z.1f} °C at {name}, whose water may freeze. Drain it, or keep it warm."
            yield Condition("frost", name, _is_below(coldest, settings.frost, _FROST_HYSTERESIS_K), message)
