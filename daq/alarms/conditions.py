"""What raises and clears each alarm."""

import math
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.acquire.device import LARGEST_CLOCK_SKEW_S
from daq.common.flags import Flag, flag_names
from daq.station.station import Station
from daq.store.database import StoreError
from daq.store.journal import Health
from daq.store.latest import Latest

DEVICE_KINDS = ("device-silent", "clock-skew")
COMPUTER_KINDS = ("storage", "clock-unset", "low-disk", "database-damaged")
VALUE_KINDS = ("value-stale", "threshold", "stagnation", "frost")

_OF_THE_LINK = Flag.NO_LINK | Flag.NO_REPLY | Flag.BAD_REPLY | Flag.SKIPPED
_BYTES_PER_MB = 1e6
_UNWRITABLE_AFTER_S = 30
_LOW_DISK_HYSTERESIS = 0.2  # of the limit
_SMALLEST_HYSTERESIS_MB = 1e-9  # keeps its sign where the limit is 0
_LARGEST_LOG_MB = 256  # SQLite's write-ahead log
_LARGE_LOG_AFTER_S = 600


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
        yield Condition(
            "clock-skew", health.name, beyond(abs(skew), LARGEST_CLOCK_SKEW_S, LARGEST_CLOCK_SKEW_S / 2), message
        )


def computer_conditions(
    station: Station, failure: StoreError | None, is_clock_believed: bool, damaged_files: Iterable[str]
) -> Iterator[Condition]:
    """Yield the conditions of the database, the clock and the disk. `damaged_files` are those that have an alarm."""
    database = station.database
    yield Condition("storage", "", bool(failure), f"{failure} Scans wait in memory.", after=_UNWRITABLE_AFTER_S)

    message = "The computer's clock is earlier than it can be. Set it: until then scans are stored undated."
    yield Condition("clock-unset", "", not is_clock_believed, message)

    free_mb = math.nan
    log_mb = 0.0
    with suppress(OSError):
        free_mb = shutil.disk_usage(database.parent).free / _BYTES_PER_MB
        log_mb = Path(f"{database.resolve()}-wal").stat().st_size / _BYTES_PER_MB
    least_mb = station.alarms.low_disk
    is_low = beyond(free_mb, least_mb, -_LOW_DISK_HYSTERESIS * least_mb - _SMALLEST_HYSTERESIS_MB)
    message = f"Only {free_mb:.0f} MB are free in {database.parent}. Free some, or set `keep_samples`."
    yield Condition("low-disk", "", is_low, message)

    is_large = beyond(log_mb, _LARGEST_LOG_MB, _LARGEST_LOG_MB / 2)
    message = f"The database's log has grown to {log_mb:.0f} MB. Close the program that keeps reading it."
    yield Condition("storage", "log", is_large, message, after=_LARGE_LOG_AFTER_S)

    for name in damaged_files:
        yield Condition("database-damaged", name, database.resolve().with_name(name).exists(), "")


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
        water = [values[sensor] for sensor in collector.fluid_sensors if math.isfinite(values[sensor])]
        hottest = max(water, default=math.nan)
        message = f"{name} is at {hottest:.0f} °C, and near to boiling. Draw heat off, check the pump, or cover it."
        yield Condition("stagnation", name, beyond(hottest, settings.stagnation, 5), message)
        if collector.can_freeze:  # under a clear night sky the absorber gets colder than the air
            coldest = min(filter(math.isfinite, [*water, values[collector.ambient]]), default=math.nan)
            message = f"It is {coldest:z.1f} °C at {name}, whose water may freeze. Drain it, or keep it warm."
            yield Condition("frost", name, beyond(coldest, settings.frost, -2), message)
