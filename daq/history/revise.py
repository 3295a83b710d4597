"""Makes stored records again, by the calibrations, masks and checks that hold now."""

import json
import math
from collections.abc import Iterator, Mapping

import numpy as np

from daq.common.arrays import Bools, Ints, ratio
from daq.common.flags import FAULTS, Flag
from daq.common.series import FINAL, Layout, Readings, Records, Scans, Timeline
from daq.pipeline import quality
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise
from daq.station.calibration import Calibration
from daq.station.station import Station
from daq.store import catalog, records, samples
from daq.store.database import Transaction

_FROM_SOURCE = FAULTS | Flag.COUNTER_BREAK  # what no check can work out again
_OF_A_VERDICT = Flag.REJECTED | Flag.MASKED | Flag.INCONSISTENT


def data_resumes(tx: Transaction, time: int) -> int | None:
    """The last second from `time` on that is before the next sample or record."""
    sample = samples.first_after(tx, time * 1000)
    record = records.first_after(tx, time)
    return min(filter(None, (sample and (sample - 1) // 1000, record and record - 1)), default=None)


class Reviser:
    """Goes forward from `start`, which is on the hour, in steps that fit into memory."""

    def __init__(self, station: Station, tx: Transaction, start: int) -> None:
        self._station, self._calendar = station, station.calendar
        self.position = self._calendar.start_of(start - quality.memory(station), "hour")
        self.pipeline = Pipeline(station, tx, self.position)
        while self.position < start:  # so that the checks know what came before
            self._remade(tx, start, record_until=0)

    def step(self, tx: Transaction, until: int, record_until: float) -> int:
        """Revise what comes next, and return how many records changed.

        Samples that have no record get one, if it ends by `record_until`.
        """
        old, new = self._remade(tx, until, record_until)
        changed = {name: part.select(_differs(part, old.get(name))) for name, part in new.items()}
        records.add(tx, changed, replace=True)
        return sum(len(part.time) for part in changed.values())

    def _next_span(self, tx: Transaction, until: int) -> tuple[int, int]:
        calendar = self._calendar
        start = max(self.position, calendar.start_of(min(data_resumes(tx, self.position) or until, until), "hour"))
        sample = samples.first_after(tx, start * 1000)
        unsampled = records.chunk_end(tx, start, until if sample is None else min((sample - 1) // 1000, until))
        return start, min(max(calendar.next_edge(start, "hour"), calendar.start_of(unsampled, "hour")), until)

    def _remade(
        self, tx: Transaction, until: int, record_until: float
    ) -> tuple[dict[str, Records], dict[str, Records]]:
        start, self.position = self._next_span(tx, until)
        readings = self.pipeline.readings(samples.read(tx, start * 1000, self.position * 1000))
        old = records.load(tx, start, self.position)
        new = {name: part.select(np.arange(len(part.time))) for name, part in old.items()}
        unsampled = {name: np.ones(len(part.time), bool) for name, part in old.items()}
        for name in old.keys() & readings.keys():
            unsampled[name] = ~_summarise_again(new[name], readings[name], catalog.state(tx).samples_from or -math.inf)
        alone = {name: new[name].select(rows) for name, rows in unsampled.items() if rows.any()}
        for name, part in recalibrated(self.pipeline, alone).items():
            new[name].assign(unsampled[name], part)
        for name, own in readings.items():
            edges = np.arange(start, self.position + 1, self._station.site.record_interval)
            new[name] = _with_missing(new.get(name), own, edges[edges <= record_until])
        quality.compare_components(self._station, new)
        return old, new


def _within(readings: Readings, edges: Ints) -> Records:
    return summarise(readings.select(slice(*np.searchsorted(readings.time_ms, edges[[0, -1]] * 1000, "right"))), edges)


def _summarise_again(stored: Records, readings: Readings, samples_from: float) -> Bools:
    """Remake records in place on their own intervals, whatever `record_interval` is now. Gives which."""
    done = np.zeros(len(stored.time), bool)
    sampled = stored.is_sampled & (stored.time - stored.duration >= samples_from)
    for duration in np.unique(stored.duration[sampled]).tolist():
        rows = np.flatnonzero(sampled & (stored.duration == duration))
        made = _within(readings, np.union1d(stored.time[rows], stored.time[rows] - duration))
        _, theirs, ours = np.intersect1d(stored.keys[rows], made.keys, return_indices=True)
        made = made.select(ours)
        made.flags |= stored.flags[rows[theirs]] & Flag.UNFINISHED
        stored.assign(rows[theirs], made)
        done[rows[theirs]] = True
    return done


def _with_missing(stored: Records | None, readings: Readings, edges: Ints) -> Records:
    """Add records for the samples that have none, or only a final or logger's one."""
    stored = stored or Records.blank(edges[:0], edges[:0])
    if len(edges) < 2:
        return stored
    made = _within(readings, edges)
    taken = Timeline(stored.time, stored.duration, np.where(stored.is_sampled, 0, np.nan))
    is_free = taken.integral(made.time - made.duration, made.time, 1.0) == 0
    # A record of final samples looks like an imported one, but has a sample for each of its count.
    count = dict(zip(stored.keys.tolist(), np.where(np.isnan(stored.value), 0, stored.count).tolist(), strict=True))
    before = np.array([count.get(key, 0) for key in made.keys.tolist()])
    made = made.select(is_free & ((before == 0) | (~made.origin.astype(bool) & ~np.isnan(before))))
    joined = Records.join([stored.select(~np.isin(stored.keys, made.keys)), made])
    return joined.select(np.argsort(joined.keys))


def _differs(new: Records, old: Records | None) -> Bools:
    if old is None:
        return np.ones(len(new.time), bool)
    before = old.select(np.minimum(np.searchsorted(old.keys, new.keys), len(old.time) - 1))
    same = (before.keys == new.keys) & (before.flags == new.flags) & (before.origin == new.origin)
    for field in ("value", "minimum", "maximum", "count"):
        same &= np.isclose(getattr(before, field), getattr(new, field), 1e-11, 1e-11, equal_nan=True)
    return np.asarray(~same)


def recalibrated(pipeline: Pipeline, stored: Mapping[str, Records]) -> dict[str, Records]:
    """Records without samples, by way of the raw signals that their old calibrations give back."""

    def signals(field: str, of: Mapping[str, Records]) -> Iterator[Scans]:
        for name, part in of.items():
            yield from _raw_signals(name, pipeline.calibrator.channels[name].stored_unit, part, field)

    made = {
        name: part.select(np.argsort(part.keys)) for name, part in pipeline.records(signals("value", stored)).items()
    }
    spread = {name: part for name, part in stored.items() if not np.isnan(part.count).all()}
    lows, highs = (pipeline.calibrator.readings(signals(field, spread)) for field in ("minimum", "maximum"))
    for name, new in made.items():
        old = stored[name]
        if name in spread:
            ends = [
                part[name].value[np.lexsort((part[name].interval_ms, part[name].time_ms))] for part in (lows, highs)
            ]
            new.minimum, new.maximum = np.minimum(*ends), np.maximum(*ends)
            new.std = old.std * np.nan_to_num(ratio(new.maximum - new.minimum, old.maximum - old.minimum), nan=1)
        new.count, new.covered = old.count, old.covered
        new.flags = _carried_flags(old, new.flags)
    return made


def _carried_flags(old: Records, checked: Ints) -> Ints:
    """A summary of samples keeps what they showed. For any record, masks and limits are judged anew."""
    summary = ~np.isnan(old.count)
    was_rejected = old.flags & Flag.REJECTED != 0
    partly_masked = summary & ~was_rejected & (old.flags & checked & Flag.MASKED != 0)
    verdict = np.where(partly_masked, Flag.MASKED, checked & (_OF_A_VERDICT | Flag.IMPOSSIBLE))
    flags = np.where(summary, old.flags & ~int(_OF_A_VERDICT) | verdict, checked | old.flags & _FROM_SOURCE)
    return np.asarray(flags | Flag.REJECTED * (was_rejected & (old.flags & FAULTS != 0)))


def _raw_signals(name: str, stored_unit: str, part: Records, field: str) -> Iterator[Scans]:
    for origin in set(part.origin):
        own = part.select(np.asarray(part.origin == origin))
        raw = getattr(own, field)
        unit = json.loads(origin).get("raw") if origin else FINAL
        if unit is None:
            calibration = Calibration.from_json(origin)
            unit = calibration.unit
            conversion = calibration.conversion("", stored_unit)
            raw = conversion.invert(raw, own.cold_junction) if conversion else raw
        values = np.column_stack([raw, own.cold_junction])
        for duration in np.unique(own.duration).tolist():
            rows = own.duration == duration
            layout = Layout("", duration * 1000, ((name, unit), (JUNCTION_COLUMN, "")))
            yield Scans(layout, own.time[rows] * 1000, values[rows], np.zeros((rows.sum(), 2), np.uint8))
