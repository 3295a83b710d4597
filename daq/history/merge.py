"""Adds a logger's records or samples to what is stored: nothing twice, and nothing overwritten unless asked."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.series import ABSENT, Records, Scans
from daq.pipeline.calibrate import Calibrator
from daq.store import records, samples
from daq.store.database import Transaction

_EXAMPLES = 5
_ALIKE = 1.6  # records whose durations differ by less than this factor stand for the same thing


class Conflict(NamedTuple):
    channel: str
    time: float
    stored: float
    offered: float


@dataclass
class Merge:
    """Counts values by channel as it goes. With `dry_run`, that is all that it does."""

    replace: bool = False
    dry_run: bool = False
    added: Counter[str] = field(default_factory=Counter)
    known: Counter[str] = field(default_factory=Counter)
    conflicting: Counter[str] = field(default_factory=Counter)
    examples: list[Conflict] = field(default_factory=list)

    def records(self, tx: Transaction, new: Mapping[str, Records]) -> bool:
        """True if anything was stored."""
        start = min(int((part.time - part.duration).min()) for part in new.values())
        end = max(int((part.time + part.duration).max()) for part in new.values())
        stored, taken = records.load(tx, start, end, new), {}
        for name, part in new.items():
            old = stored.get(name) or Records.blank(part.time[:1], part.duration[:1] * 0)
            partner, has_partner = _alike(old, part)
            before = old.select(partner)
            take = self._sort_out(name, part.time, part.value, has_partner, before.time, before.value)
            if (moved := take & has_partner & (before.keys != part.keys)).any() and not self.dry_run:
                records.remove(tx, name, before.select(moved))
            taken[name] = part.select(take)
        if not self.dry_run:
            records.add(tx, taken, replace=True)
        return not self.dry_run and any(len(part.time) for part in taken.values())

    def samples(self, tx: Transaction, calibrators: tuple[Calibrator, Calibrator], part: Scans) -> bool:
        """`part` lies within one UTC hour. One calibrator follows the stored samples, and one the new."""
        hour_end = -(-int(part.time_ms[0]) // samples.HOUR_MS) * samples.HOUR_MS
        stored = calibrators[0].readings(samples.read(tx, hour_end - samples.HOUR_MS, hour_end))
        offered = calibrators[1].readings([part])
        values = part.values.copy()
        faults = part.faults.copy()
        displaced = {}
        for index, (name, _) in enumerate(part.layout.columns):
            has_partner = np.zeros(len(part.time_ms), bool)
            old_time = part.time_ms
            old_value = values[:, index]
            if old := stored.get(name):
                nearest = _nearest(old.time_ms, part.time_ms)
                old_time, old_value = old.time_ms[nearest], old.value[nearest]
                reach = np.maximum(old.interval_ms[nearest], part.layout.interval_ms) / 2
                has_partner = (np.abs(old_time - part.time_ms) < reach) & (
                    ~np.isnan(old_value) | (old_time == part.time_ms)
                )
            # A count or an unconverted signal has no value yet, and is a sample all the same.
            value = np.where(np.isnan(offered[name].value), values[:, index], offered[name].value)
            if old:
                old_value = np.where(np.isnan(old_value), old.raw[nearest], old_value)
            take = self._sort_out(name, part.time_ms / 1000, value, has_partner, old_time / 1000, old_value)
            values[~take, index], faults[~take, index] = np.nan, ABSENT
            if old and (gone := take & has_partner).any():
                back = _nearest(part.time_ms[gone], old.time_ms)
                close = np.abs(part.time_ms[gone][back] - old.time_ms) <= part.layout.interval_ms / 2
                displaced[name] = np.union1d(old.time_ms[close & ~np.isnan(old.raw)], old_time[gone])
        rows = (faults != ABSENT).any(axis=1)
        if self.dry_run or not rows.any():
            return False
        if displaced:
            samples.remove(tx, hour_end, displaced)
        samples.add_block(tx, Scans(part.layout, part.time_ms[rows], values[rows], faults[rows]))
        return True

    def _sort_out(
        self, name: str, time: Floats | Ints, value: Floats, has_partner: Bools, old_time: Floats | Ints, old: Floats
    ) -> Bools:
        """Which to store. A value fills a gap, and a gap never replaces a value."""
        offered = ~np.isnan(value)
        contested = offered & has_partner & ~np.isnan(old)
        same = contested & (old_time == time) & np.isclose(old, value, rtol=1e-6, atol=1e-6)
        conflict = contested & ~same
        self.added[name] += int((offered & ~contested).sum())
        self.known[name] += int(same.sum())
        self.conflicting[name] += int(conflict.sum())
        for row in np.flatnonzero(conflict)[: _EXAMPLES - len(self.examples)]:
            self.examples.append(Conflict(name, float(time[row]), float(old[row]), float(value[row])))
        return np.asarray(~has_partner | (offered & ~contested) | (conflict & self.replace))


def _nearest(rising: Ints, wanted: Ints) -> Ints:
    after = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(rising[before] - wanted) < np.abs(rising[after] - wanted), before, after)


def _alike(old: Records, new: Records) -> tuple[Ints, Bools]:
    """For each new record, the stored one that stands for the same time, and whether there is one."""
    partner = np.zeros(len(new.time), np.int64)
    found = np.zeros(len(new.time), bool)
    scale = np.floor(np.log(new.duration) / np.log(1.2))
    for step in np.unique(scale):
        rows, typical = np.flatnonzero(scale == step), 1.2 ** (step + 0.5)
        if len(candidates := np.flatnonzero((old.duration > typical / _ALIKE) & (old.duration < typical * _ALIKE))):
            partner[rows] = candidates[_nearest(old.time[candidates], new.time[rows])]
            found[rows] = np.abs(old.time[partner[rows]] - new.time[rows]) <= new.duration[rows] / 2
    exact = np.minimum(np.searchsorted(old.keys, new.keys), len(old.time) - 1)
    is_exact = old.keys[exact] == new.keys
    return np.where(is_exact, exact, partner), found | is_exact
