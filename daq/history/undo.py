"""Takes an import out again: its values go, and those that it replaced come back.

A value that a later import has too, or has replaced in its turn, becomes that import's.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import HOUR_MS, MS_PER_S
from daq.common.series import ABSENT, DURATION_BITS, Records, Scans
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.store import catalog, imports, records, samples, whole_records
from daq.store.database import Transaction
from daq.store.imports import Part

IMPORTED = ""  # the device of imported samples


@dataclass
class Preview:
    """Counts, by channel, the values that taking an import out would …"""

    removed: Counter[str] = field(default_factory=Counter)
    brought_back: Counter[str] = field(default_factory=Counter)
    left: Counter[str] = field(default_factory=Counter)  # … leave, since a later import has them or replaced them


def preview(tx: Transaction, number: int) -> Preview:
    names = _names(tx)
    found = Preview()
    for part_id in imports.part_ids(tx, number):
        part = imports.read_part(tx, part_id)
        values = len(np.setdiff1d(part.taken, part.blank))
        for later in imports.later_parts(tx, part):
            _hand_over(part, later)
        name = names[part.channel]
        removed = len(np.setdiff1d(part.taken, part.blank))
        found.removed[name] += removed
        found.left[name] += values - removed
        found.brought_back[name] += len(part.replaced)
    return found


def step(tx: Transaction) -> bool:
    """Take out one part of an import that is being undone. Returns whether there was any such import."""
    undoing = imports.entries(tx, "undoing")
    if not undoing:
        return False
    number = undoing[0].number
    newest = imports.part_ids(tx, number, most=1)
    if not newest:
        records.find_extents(tx)
        imports.change(tx, number, state="undone")
        catalog.revise(tx)
        return True
    part = imports.read_part(tx, newest[0])
    for later in imports.later_parts(tx, part):
        if _hand_over(part, later):
            imports.save_part(tx, later)
    if len(part.taken):
        take_out = _take_out_records if part.kind == "records" else _take_out_samples
        take_out(tx, _names(tx)[part.channel], part)
    imports.delete_part(tx, part)
    return True


def _names(tx: Transaction) -> dict[int, str]:
    return {channel.id: name for name, channel in catalog.channels(tx).items()}


def _hand_over(part: Part, later: Part) -> bool:
    """Move the keys that a later import has met from `part` to it, with what they replaced. Returns whether any."""
    also_known = np.intersect1d(part.taken, later.known)
    was_replaced = np.isin(later.replaced, part.taken)
    handed = np.concatenate([also_known, later.replaced[was_replaced]])
    if not len(handed):
        return False
    successors = np.concatenate([also_known, later.replaced_by[was_replaced]])
    order = np.argsort(handed)
    moves = np.isin(part.replaced_by, handed)
    new_successors = successors[order][np.searchsorted(handed[order], part.replaced_by[moves])]

    later.taken = np.union1d(later.taken, also_known)
    later.known = np.setdiff1d(later.known, also_known)
    _keep_replaced(later, ~was_replaced)
    if moves.any():
        later.replaced_rows = np.array([*later.replaced_rows, *part.replaced_rows[moves]])
        later.replaced = np.concatenate([later.replaced, part.replaced[moves]])
        later.replaced_by = np.concatenate([later.replaced_by, new_successors])
    part.taken = np.setdiff1d(part.taken, handed)
    _keep_replaced(part, ~moves)
    return True


def _keep_replaced(part: Part, kept: Bools) -> None:
    part.replaced = part.replaced[kept]
    part.replaced_by = part.replaced_by[kept]
    part.replaced_rows = part.replaced_rows[kept]


# Records


def _take_out_records(tx: Transaction, name: str, part: Part) -> None:
    times = part.taken >> DURATION_BITS
    stored = whole_records.load(tx, int(times.min()) - 1, int(times.max()), [name]).get(name)
    if stored is not None:
        is_filled_since = np.isin(stored.keys, part.blank) & ~np.isnan(stored.value)  # by the daemon
        records.remove(tx, name, stored.select(np.isin(stored.keys, part.taken) & ~is_filled_since))
    if len(part.replaced):
        old = whole_records.from_rows(tx, part.replaced_rows)
        records.add(tx, {name: old.select(~_has_lost_its_samples(tx, name, old))})


def _has_lost_its_samples(tx: Transaction, name: str, old: Records) -> Bools:
    """Find the summaries of samples that have since been taken out, with an import of their own."""
    lost = old.is_sampled & (old.start >= (catalog.state(tx).samples_from or -np.inf))
    hour = (old.time * MS_PER_S - 1) // HOUR_MS
    for each in np.unique(hour[lost]).tolist():
        rows = np.flatnonzero(lost & (hour == each))
        found = samples.read(tx, int(old.start[rows].min()) * MS_PER_S, int(old.time[rows].max()) * MS_PER_S)
        time_ms = np.sort(sample_rows(tx, found, name)[:, 0])
        lost[rows] = _count_within(time_ms, old.select(rows)) == 0
    return np.asarray(lost)


def _count_within(time_ms: Ints | Floats, some: Records) -> Ints:
    """Count, for each record, how many of these rising times lie in it."""
    before = np.searchsorted(time_ms, some.start * MS_PER_S, side="right")
    return np.asarray(np.searchsorted(time_ms, some.time * MS_PER_S, side="right") - before)


# Samples


def sample_rows(tx: Transaction, all_scans: list[Scans], name: str) -> Floats:
    """Write a channel's samples as rows: time, layout, its signal and fault, and those of the cold junction."""
    rows = [np.zeros((0, 6))]
    for scans in all_scans:
        names = [column for column, _ in scans.layout.columns]
        if name in names:
            places = [names.index(name), names.index(JUNCTION_COLUMN if JUNCTION_COLUMN in names else name)]
            layout = np.full(len(scans.time_ms), samples.layout_number(tx, scans.layout))
            cells = np.column_stack([scans.time_ms, layout, scans.values[:, places], scans.faults[:, places]])
            rows.append(cells[scans.faults[:, places[0]] != ABSENT])
    return np.concatenate(rows)


def _add_sample_rows(tx: Transaction, name: str, rows: Floats) -> None:
    """Undo `sample_rows`, for samples of one hour."""
    for number in np.unique(rows[:, 1]).tolist():
        own = rows[rows[:, 1] == number]
        own = own[np.argsort(own[:, 0])]
        layout = samples.numbered_layout(tx, int(number))
        names = [column for column, _ in layout.columns]
        places = [names.index(name), names.index(JUNCTION_COLUMN if JUNCTION_COLUMN in names else name)]
        values = np.full((len(own), len(names)), np.nan)
        faults = np.full(values.shape, ABSENT, np.uint8)
        values[:, places] = own[:, 2:4]
        faults[:, places] = own[:, 4:6]
        samples.add_block(tx, Scans(layout, own[:, 0].astype(np.int64), values, faults))


def _take_out_samples(tx: Transaction, name: str, part: Part) -> None:
    """The records that are left are summarised again afterwards, and missing ones are made."""
    hour_end = samples.end_of_hour(int(part.taken[0]))
    polled = [scans for scans in samples.read(tx, hour_end - HOUR_MS, hour_end) if scans.layout.device != IMPORTED]
    polled_rows = sample_rows(tx, polled, name)
    samples.remove(tx, hour_end, {name: part.taken})
    _add_sample_rows(tx, name, polled_rows[np.isin(polled_rows[:, 0], part.taken)])
    if len(part.replaced):
        _add_sample_rows(tx, name, part.replaced_rows)

    start, end = (hour_end - HOUR_MS) // MS_PER_S, (hour_end + HOUR_MS) // MS_PER_S
    stored = whole_records.load(tx, start, end, [name]).get(name)
    if stored is not None:
        imported = _count_within(part.taken, stored)
        records.remove(tx, name, stored.select((imported > 0) & (stored.count <= imported)))
