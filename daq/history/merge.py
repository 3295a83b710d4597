"""Adds a logger's records or samples to what is stored: nothing twice, and nothing overwritten unless asked."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import HOUR_MS, MS_PER_S
from daq.common.series import ABSENT, Readings, Records, Scans, find_keys
from daq.history.undo import sample_rows
from daq.pipeline.calibrate import Calibrator
from daq.store import catalog, imports, records, samples, whole_records
from daq.store.database import Transaction
from daq.store.imports import Part

_MOST_EXAMPLES = 5  # of conflicts
_SAME_VALUE = 1e-6  # values that differ by less, in themselves or as a share, are the same
_ALIKE = 1.6  # records whose durations differ by less than this factor stand for the same thing
_DURATION_CLASS = 1.2  # new records whose durations are within this factor are matched together


class Conflict(NamedTuple):
    """Holds a value that differs from the one already stored for its time."""

    channel: str
    time: float
    stored: float
    offered: float


class _Counterparts(NamedTuple):
    """Holds, for each offered value, the stored one that stands for the same time."""

    exists: Bools  # where this is False, the other two mean nothing
    time: Floats | Ints  # Unix s
    value: Floats


class _Choice(NamedTuple):
    """Says which offered values to store, and which are stored already."""

    take: Bools
    is_known: Bools


@dataclass
class Merge:
    """Stores what is new, and counts the values by channel as it goes. With `dry_run` it only counts."""

    replace: bool = False  # in a conflict, the offered value wins
    dry_run: bool = False
    number: int | None = None  # of the import, if what is done is to be entered for `daq undo`
    added: Counter[str] = field(default_factory=Counter)
    known: Counter[str] = field(default_factory=Counter)
    conflicting: Counter[str] = field(default_factory=Counter)
    examples: list[Conflict] = field(default_factory=list)

    def records(self, tx: Transaction, new: Mapping[str, Records]) -> bool:
        """Store the records that are new. Returns whether any was."""
        start = min(int(offered.start.min()) for offered in new.values())
        end = max(int((offered.time + offered.duration).max()) for offered in new.values())
        stored = whole_records.load(tx, start, end, new)
        channels = catalog.channels(tx)
        to_store = {}
        for name, offered in new.items():
            old, exists = _matching_records(stored.get(name), offered)
            counterparts = _Counterparts(exists, old.time, old.value)
            take, is_known = self._choose(name, offered.time, offered.value, counterparts)
            if self.number is not None:
                replaced = old.select(take & exists)
                part = Part(
                    channel=channels[name].id,
                    kind="records",
                    taken=offered.keys[take],
                    blank=offered.keys[take & np.isnan(offered.value)],
                    known=old.keys[is_known],
                    replaced=replaced.keys,
                    replaced_by=offered.keys[take & exists],
                    replaced_rows=whole_records.as_rows(tx, replaced),
                    number=self.number,
                )
                imports.save_part(tx, part)
            to_store[name] = offered.select(take)
            # A new record overwrites an old one only if both have the same time and duration.
            displaced = take & exists & (old.keys != offered.keys)
            if displaced.any() and not self.dry_run:
                records.remove(tx, name, old.select(displaced))
        if self.dry_run:
            return False
        records.add(tx, to_store, replace=True)
        return any(len(taken.time) > 0 for taken in to_store.values())

    def samples(self, tx: Transaction, calibrators: tuple[Calibrator, Calibrator], new: Scans) -> bool:
        """Store the samples that are new, of scans within one UTC hour. Returns whether any was.

        A calibrator remembers what came before, so there is one for the stored samples and one for the new.
        """
        for_stored, for_new = calibrators
        hour_end = samples.end_of_hour(int(new.time_ms[0]))
        stored_scans = samples.read(tx, hour_end - HOUR_MS, hour_end)
        stored = for_stored.readings(stored_scans)
        offered = for_new.readings([new])
        values = new.values.copy()
        faults = new.faults.copy()
        displaced = {}
        for column, (name, _) in enumerate(new.layout.columns):
            counterparts = _matching_samples(stored.get(name), new)
            value = _value_or_raw(offered[name].value, new.values[:, column])
            choice = self._choose(name, new.time_ms / MS_PER_S, value, counterparts)
            take = choice.take
            values[~take, column] = np.nan
            faults[~take, column] = ABSENT
            replacing = take & counterparts.exists
            if replacing.any():
                displaced[name] = _displaced_times(stored[name], new.time_ms[replacing], new.layout.interval_ms)
            if self.number is not None:
                rows = sample_rows(tx, stored_scans if replacing.any() else [], name)
                replaced_rows = rows[np.isin(rows[:, 0], displaced.get(name, []))]
                replaced = replaced_rows[:, 0].astype(np.int64)
                taken = new.time_ms[take]
                part = Part(
                    channel=catalog.channels(tx)[name].id,
                    kind="samples",
                    taken=taken,
                    blank=new.time_ms[take & np.isnan(value)],
                    known=new.time_ms[choice.is_known],
                    replaced=replaced,
                    replaced_by=taken[_nearest(taken, replaced)],
                    replaced_rows=replaced_rows,
                    number=self.number,
                )
                imports.save_part(tx, part)
        to_store = samples.without_empty_rows(Scans(new.layout, new.time_ms, values, faults))
        if self.dry_run or len(to_store.time_ms) == 0:
            return False
        if displaced:
            samples.remove(tx, hour_end, displaced)
        samples.add_block(tx, to_store)
        return True

    def _choose(self, name: str, time: Floats | Ints, value: Floats, stored: _Counterparts) -> _Choice:
        """Choose which of the offered values to store, and count them. A value fills a gap, but never the reverse."""
        has_value = ~np.isnan(value)
        both_have_values = has_value & stored.exists & ~np.isnan(stored.value)
        is_added = has_value & ~both_have_values
        is_close = np.isclose(stored.value, value, rtol=_SAME_VALUE, atol=_SAME_VALUE)
        is_known = both_have_values & (stored.time == time) & is_close
        is_conflict = both_have_values & ~is_known

        self.added[name] += int(is_added.sum())
        self.known[name] += int(is_known.sum())
        self.conflicting[name] += int(is_conflict.sum())
        room = _MOST_EXAMPLES - len(self.examples)
        for row in np.flatnonzero(is_conflict)[:room]:
            self.examples.append(
                Conflict(name, time=float(time[row]), stored=float(stored.value[row]), offered=float(value[row]))
            )

        take = is_added | ~stored.exists  # where nothing is stored, even a gap is worth storing
        if self.replace:
            take |= is_conflict
        return _Choice(take, is_known)


def _nearest(rising: Ints, wanted: Ints) -> Ints:
    """Find, for each of the times `wanted`, the index of the nearest in `rising`."""
    after = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(rising[before] - wanted) < np.abs(rising[after] - wanted), before, after)


def _matching_records(stored: Records | None, new: Records) -> tuple[Records, Bools]:
    """Give, for each new record, the stored one that stands for the same time, and whether there is one.

    That is the one with the same time and duration, or else the nearest of a like duration, if it ends within half
    of the new one's duration.
    """
    exists = np.zeros(len(new.time), bool)
    if stored is None:
        return Records.blank(new.time, new.duration), exists
    match = np.zeros(len(new.time), np.int64)
    duration_class = np.floor(np.log(new.duration) / np.log(_DURATION_CLASS))
    for exponent in np.unique(duration_class):
        rows = np.flatnonzero(duration_class == exponent)
        typical = _DURATION_CLASS ** (exponent + 0.5)
        alike = np.flatnonzero((stored.duration > typical / _ALIKE) & (stored.duration < typical * _ALIKE))
        if len(alike) > 0:
            match[rows] = alike[_nearest(stored.time[alike], new.time[rows])]
            exists[rows] = np.abs(stored.time[match[rows]] - new.time[rows]) <= new.duration[rows] / 2
    exact_match, is_exact = find_keys(stored.keys, new.keys)
    return stored.select(np.where(is_exact, exact_match, match)), exists | is_exact


def _matching_samples(stored: Readings | None, new: Scans) -> _Counterparts:
    """Find, for each new scan, a channel's stored sample within half an interval. A gap must match to the ms."""
    if stored is None:
        nothing = np.full(len(new.time_ms), np.nan)
        return _Counterparts(exists=np.zeros(len(new.time_ms), bool), time=nothing, value=nothing)
    nearest = stored.select(_nearest(stored.time_ms, new.time_ms))
    distance_ms = np.abs(nearest.time_ms - new.time_ms)
    is_near = distance_ms < np.maximum(nearest.interval_ms, new.layout.interval_ms) / 2
    return _Counterparts(
        exists=is_near & (~np.isnan(nearest.value) | (distance_ms == 0)),
        time=nearest.time_ms / MS_PER_S,
        value=_value_or_raw(nearest.value, nearest.raw),
    )


def _value_or_raw(value: Floats, raw: Floats) -> Floats:
    """Give what samples are compared by. A count or an unconverted signal has no value, but is still a sample."""
    return np.where(np.isnan(value), raw, value)


def _displaced_times(stored: Readings, new_time_ms: Ints, new_interval_ms: int) -> Ints:
    """Give the times of the stored samples that new ones replace: the nearest to each, and all in its interval."""
    nearest = stored.time_ms[_nearest(stored.time_ms, new_time_ms)]
    distance_ms = np.abs(new_time_ms[_nearest(new_time_ms, stored.time_ms)] - stored.time_ms)
    in_interval = stored.time_ms[(distance_ms <= new_interval_ms / 2) & ~np.isnan(stored.raw)]
    return np.union1d(nearest, in_interval)
