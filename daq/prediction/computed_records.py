"""Keeps computed channels in step with their inputs' records, where there are no samples to compute them from."""

from collections.abc import Mapping

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import MS_PER_S
from daq.common.series import Records, Table
from daq.pipeline.computed import as_scans
from daq.pipeline.readings import Pipeline
from daq.station.formula import Formula
from daq.station.station import Station
from daq.store import records, whole_records
from daq.store.database import Transaction

_ROUNDING = 1e-9


class ComputedRecords:
    """Follows consecutive spans of records."""

    def __init__(self, station: Station) -> None:
        self._pipeline = Pipeline(station)

    def advance(self, tx: Transaction, formulas: Mapping[str, Formula], start: int, end: int) -> None:
        """Make, change or remove the computed records that are stamped in (start, end]."""
        self._pipeline.refresh(tx)
        for name, formula in formulas.items():
            inputs = records.read(tx, start, end, formula.inputs, ("value", "flags", "count"), covering=True)
            old = whole_records.load(tx, start, end, [name]).get(name) or Records.blank(*np.zeros((2, 0), np.int64))
            are_summaries = np.array([~np.isnan(inputs.get(source, "count")) for source in formula.inputs])
            is_of_samples = old.is_sampled & np.isin(old.keys, inputs.keys[are_summaries.any(axis=0)])
            # If all inputs were sampled, and never together, their means must not make a value either.
            is_settled = (old.count > 0) | np.isin(old.keys, inputs.keys[are_summaries.all(axis=0)])
            rows, values = _from_means(formula, inputs, end)
            keys = inputs.keys[rows]
            is_new = ~np.isin(keys, old.keys[is_of_samples & is_settled])
            is_new &= ~(np.isin(keys, old.keys[is_of_samples]) & np.isnan(values))

            has_no_inputs = ~is_of_samples & ~np.isin(old.keys, keys)
            if has_no_inputs.any():
                records.remove(tx, name, old.select(has_no_inputs))
                records.find_extents(tx)
            if is_new.any():
                rows = rows[is_new]
                scans = as_scans(name, inputs.time[rows] * MS_PER_S, inputs.duration[rows] * MS_PER_S, values[is_new])
                new = self._pipeline.logger_records(scans)[name]
                if not _are_stored(new, old):
                    records.add(tx, {name: new}, replace=True)


def _from_means(formula: Formula, inputs: Table, end: int) -> tuple[Ints, Floats]:
    """Compute each row in which every input has a record: its own, or a longer one that reaches over the row's end."""
    rows = np.flatnonzero(inputs.time <= end)
    time, duration = inputs.time[rows], inputs.duration[rows]
    has_all = np.ones(len(rows), bool)
    values = {}
    for source in formula.inputs:
        own = np.flatnonzero(np.isfinite(inputs.get(source, "flags")))
        if not len(own):
            return rows[:0], np.zeros(0)
        nearest = own[np.minimum(np.searchsorted(inputs.time[own], time), len(own) - 1)]
        nearest = np.where(np.isin(rows, own), rows, nearest)
        has_all &= (inputs.start[nearest] < time) & (inputs.time[nearest] >= time)
        has_all &= inputs.duration[nearest] >= duration
        values[source] = inputs.get(source)[nearest]
    return rows[has_all], formula.value(values)[has_all]


def _are_stored(new: Records, old: Records) -> bool:
    old = old.select(np.isin(old.keys, new.keys))
    if not np.array_equal(old.keys, new.keys) or not np.array_equal(old.flags, new.flags):
        return False
    return bool(np.allclose(old.value, new.value, _ROUNDING, _ROUNDING, equal_nan=True))
