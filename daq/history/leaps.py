"""Tells data that a clock wrote while it was ahead from data that the present clock has fallen behind."""

from daq.common.constants import MINUTE_S, MS_PER_S
from daq.history.revise import data_resumes
from daq.station.station import Station
from daq.store import catalog, imports, memos, records, samples
from daq.store.database import Transaction

_SHORTEST_LEAP_S = 10 * MINUTE_S
_SHORTEST_LEAP_SCANS = 3  # of the slowest device; less is only the time between its scans
_LEAP_TO_PAUSE = 10  # a leap is so many times as long as the pause from the data before it until now
_WAS_SYNCHRONISED = "clock was synchronised"  # the name of a memo


def note_synchronised(tx: Transaction, is_synchronised: bool) -> None:
    """Keep for the next start whether the clock of this run is known to be right."""
    value = "yes" if is_synchronised else ""
    if (memos.get(tx, _WAS_SYNCHRONISED) or "") != value:
        memos.put(tx, _WAS_SYNCHRONISED, value)


def is_back_from_leap(tx: Transaction, station: Station, now: float) -> bool:
    """Tell whether the clock goes on from the earlier data, so that it was the last run's clock that was wrong."""
    if memos.get(tx, _WAS_SYNCHRONISED):
        return False
    leap_s = _leap_s(tx, station, now)
    before = _last_data(tx, now)
    return leap_s > 0 and before is not None and leap_s > _LEAP_TO_PAUSE * (now - before)


def time_for_edits(tx: Transaction, station: Station, now: float, is_synchronised: bool) -> float:
    """Give the time from which the station file is to hold: now, unless the clock is behind true data."""
    if is_synchronised or (_leap_s(tx, station, now) > 0 and _last_data(tx, now) is not None):
        return now
    return max(now, (samples.newest(tx) or 0) / MS_PER_S, catalog.state(tx).recorded_until or 0)


def time_for_commands(tx: Transaction, station: Station, now: float, is_synchronised: bool) -> float:
    """Give `time_for_edits`, but not before any rows that were already past when they were imported."""
    if is_synchronised:
        return now
    imported_until = [min(entry.until, entry.entered) for entry in imports.entries(tx, "stored")]
    return max([time_for_edits(tx, station, now, is_synchronised), *imported_until])


def _leap_s(tx: Transaction, station: Station, now: float) -> float:
    """Give how far ahead the next data lies, or 0 unless that is long, and longer than all that was sampled there."""
    resumes = data_resumes(tx, int(now) + station.site.record_interval)  # the open record may end after now
    if resumes is None:
        return 0
    slowest_s = max((device.interval for device in station.devices.values()), default=0)
    sampled_s = samples.packed_ms_after(tx, int(now * MS_PER_S)) / MS_PER_S
    leap_s = resumes - now
    return leap_s if leap_s > max(_SHORTEST_LEAP_S, _SHORTEST_LEAP_SCANS * slowest_s, sampled_s) else 0


def _last_data(tx: Transaction, now: float) -> float | None:
    if sample_ms := samples.newest(tx, until=int(now * MS_PER_S)):
        return sample_ms / MS_PER_S
    span = records.span(tx, 0, int(now))
    return span[1] if span else None
