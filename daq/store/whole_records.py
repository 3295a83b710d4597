"""Records with all their fields, exactly as they are stored."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Select, bindparam, or_, select

from daq.common.arrays import Floats, Ints
from daq.common.series import Records, Table, row_keys
from daq.store.banks import CODES, IN_SPAN, by_bank, origin_ids, stored_channels
from daq.store.database import Transaction
from daq.store.schema import RECORD_FIELDS, origins, records


def load(tx: Transaction, start: int, end: int, names: Collection[str] | None = None) -> dict[str, Records]:
    """Read the records stamped in (start, end] exactly as they are stored, to compare or revise them."""
    found = {}
    for bank, slots in by_bank(stored_channels(tx, names)).items():
        rows, cells = _load_bank(tx, bank, tuple(slots), start, end)
        for index, channel in enumerate(slots.values()):
            has_record = ~np.isnan(cells["flags"][index])
            if has_record.any():
                fields = {field: of_slots[index][has_record] for field, of_slots in cells.items()}
                found[channel.name] = _as_records(tx, rows.time[has_record], rows.duration[has_record], fields)
    return found


def _load_bank(
    tx: Transaction, bank: int, slots: tuple[int, ...], start: int, end: int
) -> tuple[Table, dict[str, Floats]]:
    """Give a bank's rows, and by field the cells of each slot.

    Fetching takes most of the time. So flags, origins and empty fields are fetched only where they differ from the
    first row's.
    """
    span = {"bank": bank, "start": start, "end": end}

    def fetch(query: Select[Any], fields: Sequence[str], **more: Any) -> tuple[Ints, Floats]:
        cells = np.fromiter(chain.from_iterable(tx.each_row(query, **span, **more)), float)
        columns = cells.reshape(-1, 2 + len(fields) * len(slots)).T
        time, duration = columns[:2].astype(np.int64)
        return row_keys(time, duration), columns[2:].reshape(len(fields), len(slots), len(time))

    _, first_row = fetch(_select_first(slots), RECORD_FIELDS)
    first = dict(zip(RECORD_FIELDS, first_row, strict=True))
    steady = tuple(field for field in first if field in CODES or (field != "value" and np.isnan(first[field]).all()))
    varying = tuple(field for field in first if field not in steady)
    keys, cells = fetch(_select_slots(slots, varying), varying)
    found = dict(zip(varying, cells, strict=True))
    if len(keys):
        usual = {f"{field}_{slot}": first[field][index, 0] for field in steady for index, slot in enumerate(slots)}
        unusual_keys, unusual = fetch(_select_unusual(slots, steady), steady, **usual)
        for field, cells in zip(steady, unusual, strict=True):
            found[field] = np.repeat(first[field], len(keys), axis=1)
            found[field][:, np.searchsorted(keys, unusual_keys)] = cells
    return Table.of_rows([keys]), first | found


def as_rows(tx: Transaction, some: Records) -> Floats:
    """Write records as numbers: their time, their duration and the `RECORD_FIELDS`."""
    fields = vars(some) | {"origin": origin_ids(tx, some)}
    return np.column_stack([fields[name] for name in ("time", "duration", *RECORD_FIELDS)]).astype(float)


def from_rows(tx: Transaction, rows: Floats) -> Records:
    """Undo `as_rows`."""
    time, duration, *cells = rows.T.copy()
    fields = dict(zip(RECORD_FIELDS, cells, strict=True))
    return _as_records(tx, time.astype(np.int64), duration.astype(np.int64), fields)


def _as_records(tx: Transaction, time: Ints, duration: Ints, fields: dict[str, Any]) -> Records:
    converted = {"flags": fields["flags"].astype(np.int64), "origin": _origins(tx, fields["origin"])}
    return Records(time=time, duration=duration, **(fields | converted))


@lru_cache(maxsize=128)
def _select_slots(slots: tuple[int, ...], fields: tuple[str, ...]) -> Select[Any]:
    cells = [records.c[f"{field}_{slot}"] for field in fields for slot in slots]
    return (
        select(records.c.time, records.c.duration, *cells)
        .where(records.c.bank == bindparam("bank"), *IN_SPAN)
        .order_by(records.c.time, records.c.duration)
    )


@lru_cache(maxsize=64)
def _select_first(slots: tuple[int, ...]) -> Select[Any]:
    return _select_slots(slots, RECORD_FIELDS).limit(1)


@lru_cache(maxsize=64)
def _select_unusual(slots: tuple[int, ...], fields: tuple[str, ...]) -> Select[Any]:
    """Select the rows in which any of these cells differs from the parameter of its name. NaN stands for NULL."""
    names = [f"{field}_{slot}" for field in fields for slot in slots]
    differences = [records.c[name].is_distinct_from(bindparam(name)) for name in names]
    return _select_slots(slots, fields).where(or_(*differences))


def _origins(tx: Transaction, ids: Floats) -> NDArray[np.object_]:
    """Undo `origin_ids`."""
    found = np.empty(len(ids), object)
    for origin_id in np.unique(ids[~np.isnan(ids)]).astype(int).tolist():
        key = ("origin", origin_id)
        if key not in tx.cache:
            tx.cache[key] = tx.scalar(select(origins.c.calibration).where(origins.c.id == origin_id))
        found[ids == origin_id] = tx.cache[key]
    return found
