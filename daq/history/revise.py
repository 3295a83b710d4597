"""Makes stored records again, by the calibrations, masks and checks that hold now."""

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import HOUR_S, MS_PER_S
from daq.common.directions import FULL_TURN
from daq.common.flags import FAULTS, Flag
from daq.common.series import FINAL, Layout, Readings, Records, Scans, Timeline, find_keys
from daq.pipeline import quality
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.pipeline.dependence import Dependence
from daq.pipeline.readings import Pipeline
from daq.pipeline.summarise import summarise
from daq.station.calendar import Calendar
from daq.station.calibration import Calibration
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import catalog, records, samples, versions, whole_records
from daq.store.database import Transaction

_FROM_SOURCE = FAULTS | Flag.COUNTER_BREAK | Flag.SPOT  # the flags that no check can work out again
_JUDGED_ANEW = Flag.REJECTED | Flag.MASKED | Flag.INCONSISTENT  # even in a summary whose samples are gone
_NO_KEYS = np.zeros(0, np.int64)
_ROUNDING = 1e-11  # values that differ by less, in themselves or as a share, have not changed


def data_resumes(tx: Transaction, time: int) -> int | None:
    """Give the last second from `time` on that is before the next sample or record, or None if neither comes."""
    candidates = []
    before_sample = _second_before_sample(tx, time)
    if before_sample is not None:
        candidates.append(before_sample)
    next_record = records.first_after(tx, time)
    if next_record is not None:
        candidates.append(next_record - 1)
    return min(candidates, default=None)


def _second_before_sample(tx: Transaction, time: int) -> int | None:
    sample_ms = samples.first_after(tx, time * MS_PER_S)
    if sample_ms is None:
        return None
    return (sample_ms - 1) // MS_PER_S


def end_of_samples(tx: Transaction, calendar: Calendar, start: int, end: int) -> int:
    """Shorten (start, end] so that its samples fit into memory, and the clocks do not change among them."""
    no_samples_until = _at_most(_second_before_sample(tx, start), end)
    if no_samples_until >= min(start + HOUR_S, end):
        return no_samples_until
    end = samples.chunk_end(tx, start * MS_PER_S, end * MS_PER_S) // MS_PER_S
    before, after = calendar.offsets(np.array([start, end]))
    return end if before == after else start


def joined_samples(tx: Transaction, start: int, end: int) -> list[Scans]:
    """Read the samples in (start, end], with each layout's blocks joined where they follow one another."""
    by_layout: dict[Layout, list[Scans]] = defaultdict(list)
    for scans in samples.read(tx, start * MS_PER_S, end * MS_PER_S):
        by_layout[scans.layout].append(scans)
    found = []
    for layout, blocks in by_layout.items():
        _, time_ms, values, faults = zip(*blocks, strict=True)
        joined = Scans(layout, np.concatenate(time_ms), np.concatenate(values), np.concatenate(faults))
        found += [joined] if (np.diff(joined.time_ms) > 0).all() else blocks
    return found


class Reviser:
    """Makes the records again, going forward from `start`, which is on the hour, in steps that fit into memory.

    A record is summarised again from its samples. One that has none is recalibrated by way of its raw signal.
    If only some `channels` have changed, the records that do not depend on them are left alone.
    """

    def __init__(self, station: Station, tx: Transaction, start: int, channels: Collection[str] | None = None) -> None:
        self._station = station = versions.dated(tx, station)
        self._affected: set[str] | None = None  # whose records may change, if not all
        self._needed: set[str] | None = None  # to make those
        if channels is not None:
            dependence = Dependence(station, catalog.calibrations(tx))
            self._affected = dependence.affected_by(channels)
            self._needed = dependence.needed_for(self._affected)
        self.altered: set[str] = set()  # the channels that have changed in a way that bears on derived series
        self._calendar = station.calendar
        self.position = self._calendar.start_of(start - quality.memory(station), "hour")  # how far it has come
        self.pipeline = Pipeline(station, tx, self.position)
        while self.position < start:  # so that the checks know what came before
            self._remake_next_span(tx, start, record_until=0)

    def step(self, tx: Transaction, until: int, record_until: float) -> int:
        """Revise what comes next, and return how many records changed.

        Samples that have no record get one, if it ends by `record_until`.
        """
        old, new = self._remake_next_span(tx, until, record_until)
        if self._affected is not None:
            new = {name: remade for name, remade in new.items() if name in self._affected}
        changed = {name: remade.select(_differs(remade, old.get(name))) for name, remade in new.items()}
        altered = {name for name in changed if _differs(changed[name], old.get(name), Flag.INCONSISTENT.value).any()}
        self.altered |= altered
        records.add(tx, changed, replace=True, annotated=changed.keys() - altered)
        self._drop_outdated_formulas(tx, new, changed)
        return sum(len(remade.time) for remade in changed.values())

    def _drop_outdated_formulas(self, tx: Transaction, new: Mapping[str, Records], changed: dict[str, Records]) -> None:
        """Remove computed summaries whose samples are gone and whose inputs have changed, to be made again of means."""
        formulas = {name: one for version in self._station.versions() for name, one in version.station.formulas.items()}
        if not formulas:
            return
        samples_from = catalog.state(tx).samples_from or -math.inf
        changed_keys = {name: remade.keys for name, remade in changed.items()}
        for name in [name for name in formulas if name in new]:
            keys = [changed_keys[source] for source in formulas[name].inputs if source in changed_keys]
            is_outdated = (new[name].start < samples_from) & np.isin(new[name].keys, np.concatenate([_NO_KEYS, *keys]))
            if is_outdated.any():
                records.remove(tx, name, new[name].select(is_outdated))
                changed_keys[name] = new[name].keys[is_outdated]

    def _next_span(self, tx: Transaction, until: int) -> tuple[int, int]:
        """Skip the hours without data. Then take a chunk of whole hours, and at least one."""
        resumes = _at_most(data_resumes(tx, self.position), until)
        start = max(self.position, self._calendar.start_of(resumes, "hour"))
        one_hour = self._calendar.next_edge(start, "hour")
        end = records.bulk_chunk_end(tx, start, until, len(self._needed or ()))
        end = end_of_samples(tx, self._calendar, start, end)
        return start, min(max(one_hour, self._calendar.start_of(end, "hour")), until)

    def _remake_next_span(
        self, tx: Transaction, until: int, record_until: float
    ) -> tuple[dict[str, Records], dict[str, Records]]:
        """Move on by one span, and give its records by channel: as they are stored, and as they should be."""
        start, end = self._next_span(tx, until)
        self.position = end
        readings = self.pipeline.readings(joined_samples(tx, start, end), self._needed)
        old = whole_records.load(tx, start, end, self._needed)
        if readings:
            new = self._from_samples(tx, old, readings, start, end, record_until)
        else:
            new = _recalibrated(self.pipeline, old)
        quality.compare_components(self._station, new)
        for name, stored in old.items():
            _keep_dips(stored, new[name])
        return old, new

    def _from_samples(
        self,
        tx: Transaction,
        old: Mapping[str, Records],
        readings: Mapping[str, Readings],
        start: int,
        end: int,
        record_until: float,
    ) -> dict[str, Records]:
        new = {name: stored.copy() for name, stored in old.items()}
        samples_from = catalog.state(tx).samples_from or -math.inf
        lacks_samples = {}
        for name in new:
            if name in readings:
                lacks_samples[name] = ~_summarise_again(
                    new[name], readings[name], samples_from, self.pipeline.is_direction(name)
                )
            else:
                lacks_samples[name] = np.ones(len(new[name].time), bool)

        without_samples = {name: new[name].select(rows) for name, rows in lacks_samples.items() if rows.any()}
        for name, remade in _recalibrated(self.pipeline, without_samples).items():
            new[name].assign(lacks_samples[name], remade)

        edges = np.arange(start, end + 1, self._station.site.record_interval)
        for name in readings:
            new[name] = _with_missing(
                new.get(name), readings[name], edges[edges <= record_until], self.pipeline.is_direction(name)
            )
        return new


def _at_most(time: int | None, limit: int) -> int:
    return limit if time is None else min(time, limit)


def _keep_dips(old: Records, new: Records) -> None:
    """Carry over the flag that no check gives. The predictor sets and clears it, once the records are revised."""
    dips = old.keys[old.flags & Flag.DIP != 0]
    new.flags[np.isin(new.keys, dips)] |= Flag.DIP


def _differs(new: Records, old: Records | None, ignored: int = 0) -> Bools:
    """Find the new records that are not stored just so, but for the `ignored` flags."""
    if old is None:
        return np.ones(len(new.time), bool)
    before, is_stored = old, np.ones(len(new.time), bool)
    if not np.array_equal(old.keys, new.keys):
        rows, is_stored = find_keys(old.keys, new.keys)
        before = old.select(rows)
    is_same = is_stored & (before.flags | ignored == new.flags | ignored) & (before.origin == new.origin)
    for field in ("value", "minimum", "maximum", "count"):
        was, now = getattr(before, field), getattr(new, field)
        if not (np.isnan(was).all() and np.isnan(now).all()):
            is_same &= np.isclose(was, now, _ROUNDING, _ROUNDING, equal_nan=True)
    return np.asarray(~is_same)


# Records that have samples


def _summarise_between(readings: Readings, edges: Ints, is_direction: bool) -> Records:
    first, last = np.searchsorted(readings.time_ms, [edges[0] * MS_PER_S, edges[-1] * MS_PER_S], side="right")
    return summarise(readings.select(slice(first, last)), edges, is_direction)


def _summarise_again(stored: Records, readings: Readings, samples_from: float, is_direction: bool) -> Bools:
    """Remake records in place on their own intervals, whatever `record_interval` is now. Returns which it remade."""
    is_remade = np.zeros(len(stored.time), bool)
    has_samples = stored.is_sampled & (stored.start >= samples_from)
    for duration in np.unique(stored.duration[has_samples]).tolist():
        rows = np.flatnonzero(has_samples & (stored.duration == duration))
        made = _summarise_between(readings, np.union1d(stored.start[rows], stored.time[rows]), is_direction)
        # The gaps between the records were summarised too, and a record's samples may be gone.
        _, in_rows, in_made = np.intersect1d(stored.keys[rows], made.keys, return_indices=True)
        rows = rows[in_rows]
        made = made.select(in_made)
        made.flags |= stored.flags[rows] & Flag.UNFINISHED
        stored.assign(rows, made)
        is_remade[rows] = True
    return is_remade


def _with_missing(stored: Records | None, readings: Readings, edges: Ints, is_direction: bool) -> Records:
    """Add a record for each interval between `edges` whose samples have none yet."""
    if stored is None:
        stored = Records.blank(time=np.zeros(0, np.int64), duration=np.zeros(0, np.int64))
    if len(edges) < 2:
        return stored
    made = _summarise_between(readings, edges, is_direction)
    sampled_time = Timeline(stored.time, stored.duration, np.where(stored.is_sampled, 0, np.nan))
    is_unsummarised = sampled_time.seconds(made.start, made.time) == 0
    made = made.select(is_unsummarised & _may_overwrite(made, stored))
    joined = Records.join([stored.select(~np.isin(stored.keys, made.keys)), made])
    return joined.in_order()


def _may_overwrite(made: Records, stored: Records) -> Bools:
    """Find the records whose place is empty, holds no value, or holds an older summary of the same final samples."""
    has_value = ~np.isnan(stored.value) & (stored.count != 0)
    is_taken = np.isin(made.keys, stored.keys[has_value])
    # A summary of final samples names no calibration, like an imported record. But only the summary has a count.
    is_taken_by_logger = np.isin(made.keys, stored.keys[has_value & np.isnan(stored.count)])
    return np.asarray(~is_taken | (made.is_final & ~is_taken_by_logger))


# Records that have no samples


def _recalibrated(pipeline: Pipeline, stored: Mapping[str, Records]) -> dict[str, Records]:
    """Remake records by way of the raw signals that their old calibrations give back."""

    def raw_signals(channels: Mapping[str, Records], field: str) -> Iterator[Scans]:
        for name, old in channels.items():
            yield from _raw_signals(name, pipeline.calibrator.channels[name], old, field)

    remade = pipeline.logger_records(raw_signals(stored, "value"))
    remade = {name: new.in_order() for name, new in remade.items()}
    summaries = {name: old for name, old in stored.items() if not np.isnan(old.count).all()}
    minima = pipeline.calibrator.readings(raw_signals(summaries, "minimum"))
    maxima = pipeline.calibrator.readings(raw_signals(summaries, "maximum"))
    for name, new in remade.items():
        old = stored[name]
        if name in summaries:
            from_minimum = _values_in_record_order(minima[name])
            from_maximum = _values_in_record_order(maxima[name])
            new.minimum = np.minimum(from_minimum, from_maximum)  # a negative gain swaps the two
            new.maximum = np.maximum(from_minimum, from_maximum)
            stretch = ratio(new.maximum - new.minimum, old.maximum - old.minimum)
            new.std = old.std * np.nan_to_num(stretch, nan=1)
        new.count = old.count
        new.covered = old.covered
        new.flags = _carried_flags(old, new.flags)
    return remade


def _values_in_record_order(readings: Readings) -> Floats:
    by_time_then_duration = np.lexsort((readings.interval_ms, readings.time_ms))
    return readings.value[by_time_then_duration]


def _carried_flags(old: Records, checked: Ints) -> Ints:
    """Join the old flags with those that the checks have just given to the records' means.

    A summary keeps what its samples showed, which its mean cannot. For any record, masks and limits are judged anew.
    """
    was_rejected = (old.flags & Flag.REJECTED) != 0
    had_fault = (old.flags & FAULTS) != 0

    # A summary that was masked and yet had a value was made of the samples outside the mask, and stays usable.
    is_partly_masked = ~was_rejected & ((old.flags & checked & Flag.MASKED) != 0)
    judged_anew = np.where(is_partly_masked, Flag.MASKED, checked & (_JUDGED_ANEW | Flag.IMPOSSIBLE))
    of_summary = (old.flags & ~int(_JUDGED_ANEW)) | judged_anew
    of_logger_record = checked | (old.flags & _FROM_SOURCE)

    flags = np.where(np.isnan(old.count), of_logger_record, of_summary)
    flags[was_rejected & had_fault] |= int(Flag.REJECTED)
    return flags


def _raw_signals(name: str, channel: Channel, stored: Records, field: str) -> Iterator[Scans]:
    """Turn one field of a channel's records back into scans, which hold the raw signal and the cold junction."""
    origins = set(stored.origin.tolist())
    for origin in origins:
        has_origin = stored.origin == origin if len(origins) > 1 else slice(None)
        time, durations = stored.time[has_origin], stored.duration[has_origin]
        cold_junction = stored.cold_junction[has_origin]
        raw, raw_unit = _uncalibrated(getattr(stored, field)[has_origin], cold_junction, origin, channel)
        for duration in np.unique(durations).tolist():
            rows = durations == duration
            layout = Layout(
                device="", interval_ms=duration * MS_PER_S, columns=((name, raw_unit), (JUNCTION_COLUMN, ""))
            )
            values = np.column_stack([raw[rows], cold_junction[rows]])
            yield Scans(layout, time[rows] * MS_PER_S, values, np.zeros(values.shape, np.uint8))


def _uncalibrated(values: Floats, cold_junction: Floats, origin: str | None, channel: Channel) -> tuple[Floats, str]:
    """Undo the calibration that `origin` names. Gives the raw signal and its unit."""
    if not origin:
        return values, FINAL
    unconverted_unit = json.loads(origin).get("raw")
    if unconverted_unit is not None:  # no conversion was found for that unit, so the raw signal was stored
        return values, unconverted_unit
    calibration = Calibration.from_json(origin)
    if channel.measurand.is_direction:  # undo the wrapping at north, too
        unwrapped = (values - calibration.offset) % math.copysign(FULL_TURN, calibration.gain) + calibration.offset
        values = np.where((values >= 0) & (values <= FULL_TURN), unwrapped, values)
    conversion = calibration.conversion("", channel.stored_unit)
    if conversion:
        values = conversion.invert(values, cold_junction)
    return values, calibration.unit
