"""Carries a channel's or collector's history to a new name, and joins it to what that name has gathered."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sqlalchemy
from sqlalchemy import delete, insert, select, update

from daq.common.series import Layout
from daq.station.calibration import Calibration
from daq.station.names import Rename, renamed, with_junction_renamed
from daq.store import catalog, hour_sums, journal, records, schema, versions, whole_records
from daq.store.catalog import FROM_FILE, StoredChannel
from daq.store.database import Transaction

_OF_COLLECTORS = (schema.collector_records, schema.collector_hours, schema.collector_days)
_waiting = select(*(schema.renames.c[name] for name in Rename._fields)).order_by(schema.renames.c.id)


def waiting(tx: Transaction) -> list[Rename]:
    """List the renames that wait for the station file to be edited."""
    return [] if tx.is_outdated else [Rename(*row) for row in tx.rows(_waiting)]


def wait(tx: Transaction, rename: Rename) -> None:
    stop_waiting(tx, rename)
    tx.connection.execute(insert(schema.renames), rename._asdict())


def stop_waiting(tx: Transaction, rename: Rename) -> None:
    tx.connection.execute(delete(schema.renames).filter_by(kind=rename.kind, old=rename.old))


def is_known(tx: Transaction, kind: str, name: str) -> bool:
    if kind == "channels":
        return name in catalog.channels(tx)
    return any(name in span.meaning[kind] for span in versions.spans(tx))


def obstacle(tx: Transaction, rename: Rename) -> str:
    """Say why the two names cannot have one history, or give "" if they can."""
    kind, old, new = rename
    spans = versions.spans(tx)
    at_once = f"{old} and {new} both have data for the same time. Choose another name."
    if kind == "collectors":
        together = [span for span in spans if old in span.meaning[kind] and new in span.meaning[kind]]
        return at_once if any(records.span(tx, span.start, span.end) for span in together) else ""
    stored = catalog.channels(tx)
    if old not in stored or new not in stored:
        return ""
    if stored[old].unit != stored[new].unit:
        return f"{old} is stored in {stored[old].unit or 'no unit'}, but {new} in {stored[new].unit or 'no unit'}."
    # The record in which the station file was edited has both names.
    return at_once if _count_shared_records(tx, stored[old], stored[new]) >= len(spans) else ""


def _count_shared_records(tx: Transaction, one: StoredChannel, other: StoredChannel) -> int:
    start = max(_extent(one)[0], _extent(other)[0])
    end = min(_extent(one)[1], _extent(other)[1])
    count = 0
    while start < end:
        edge = records.chunk_end(tx, start, end)
        table = records.read(tx, start, edge, [one.name, other.name], ["unchecked"])
        count += int(np.isfinite(table.get(one.name, "unchecked") + table.get(other.name, "unchecked")).sum())
        start = edge
    return count


def _extent(channel: StoredChannel) -> tuple[int, int]:
    """Give a span (start, end] that holds the stamps of all its records."""
    if channel.first_record is None or channel.last_record is None:
        return 0, 0
    return channel.first_record - 1, channel.last_record


def carry_out(tx: Transaction, rename: Rename, now: float) -> tuple[int, int]:
    """Make a rename that has no `obstacle`. Gives the span in which two histories were joined, which may be empty."""
    joined = _rename_channel(tx, rename) if rename.kind == "channels" else _rename_collector(tx, rename)
    _rewrite(tx, schema.versions.c.meaning, lambda meaning: renamed(meaning, rename))
    _rewrite(tx, schema.station.c.document, lambda document: renamed(document, rename))

    def in_series(series: list[list[str]]) -> list[list[str]]:
        is_of_channels = rename.kind == "channels"
        return [
            [rename.new if name == rename.old and (field == "value") == is_of_channels else name, field]
            for name, field in series
        ]

    _rewrite(tx, schema.series_lists.c.names, in_series)
    stop_waiting(tx, rename)
    # Scans that are still on their way have the old name. The ids of their layouts stay known, and give the new one.
    tx.cache = {key: value for key, value in tx.cache.items() if isinstance(key, Layout)}
    catalog.revise(tx)
    message = f"The history of {rename.old} is now that of {rename.new}."
    journal.add(tx, journal.Event(now, "rename", rename.new, message))
    return joined


def _rewrite(tx: Transaction, column: sqlalchemy.Column[str], change: Callable[[Any], Any]) -> None:
    """Change the JSON in each row of a column."""
    for (text,) in tx.rows(select(column).distinct()):
        old = json.loads(text)
        new = change(old)
        if new != old:
            as_text = json.dumps(new, ensure_ascii=column is schema.series_lists.c.names)
            tx.connection.execute(update(column.table).where(column == text).values({column.name: as_text}))


# Collectors


def _rename_collector(tx: Transaction, rename: Rename) -> tuple[int, int]:
    table = schema.collectors
    old_id, new_id = (tx.scalar(select(table.c.id).filter_by(name=name)) for name in (rename.old, rename.new))
    if old_id is None:
        return 0, 0
    times = []
    for series in _OF_COLLECTORS if new_id is not None else ():
        is_new = series.c.collector == new_id
        times += [time for (time,) in tx.rows(select(series.c.time).where(is_new))]
        tx.connection.execute(update(series).prefix_with("OR IGNORE").where(is_new).values(collector=old_id))
        tx.connection.execute(delete(series).where(is_new))  # the day of the edit, which is computed again
    tx.touch(times)
    hour_sums.forget(tx, np.array(times), catalog.state(tx).longest_record)
    tx.connection.execute(delete(table).filter_by(name=rename.new))
    tx.connection.execute(update(table).filter_by(id=old_id).values(name=rename.new))
    return (min(times) - 1, max(times)) if times else (0, 0)


# Channels


def _rename_channel(tx: Transaction, rename: Rename) -> tuple[int, int]:
    _, old, new = rename
    stored = catalog.channels(tx)
    kept, joined = stored[old], (0, 0)
    if new in stored:
        kept, added = sorted([stored[old], stored[new]], key=lambda channel: channel.first_record or math.inf)
        _join_calibrations(tx, kept, added)
        _move_records(tx, added, kept)
        joined = _extent(added)
        parts = schema.import_parts
        tx.connection.execute(update(parts).filter_by(channel=added.id).values(channel=kept.id))
        tx.connection.execute(delete(schema.channels).filter_by(id=added.id))
    quantity = stored.get(new, kept).quantity
    tx.connection.execute(update(schema.channels).filter_by(id=kept.id).values(name=new, quantity=quantity))

    def follow(name: str) -> str:
        return new if name == old else name

    _rewrite(tx, schema.layouts.c["columns"], lambda columns: [[follow(name), unit] for name, unit in columns])
    _rewrite(tx, schema.notes.c.masks, lambda masks: list(dict.fromkeys(map(follow, masks))))
    _rewrite(tx, schema.calibrations.c.calibration, lambda calibration: with_junction_renamed(calibration, rename))
    return joined


def _move_records(tx: Transaction, source: StoredChannel, target: StoredChannel) -> None:
    """Where both have a record, the target's stays, unless it has no value."""
    start, end = _extent(source)
    while start < end:
        edge = records.chunk_end(tx, start, end)
        found = whole_records.load(tx, start, edge, [source.name, target.name])
        start = edge
        if source.name not in found:
            continue
        moved = found[source.name]
        records.remove(tx, source.name, moved)
        if target.name in found:
            there = found[target.name]
            moved = moved.select(~np.isin(moved.keys, there.keys[~np.isnan(there.value)]))
        records.add(tx, {target.name: moved}, replace=True)


def _join_calibrations(tx: Transaction, earlier: StoredChannel, later: StoredChannel) -> None:
    """Have the later channel's calibrations hold from when it began. With the same sensor, a correction goes on."""
    table = schema.calibrations
    columns = select(table.c.id, table.c.valid_from, table.c.calibration, table.c.source, table.c.entered)
    rows = tx.rows(columns.filter_by(channel=later.id).order_by(table.c.id))
    began = min(entered for *_, entered in rows)
    stored = records.span(tx, *_extent(later))
    if stored and began > _extent(later)[0] + 1:  # it was imported
        began = stored[0]
    last_sensor = catalog.last_loaded_calibration(tx, earlier.id)
    history = catalog.calibrations(tx)[earlier.name]
    has_its_own = False
    for row_id, valid_from, text, source, _ in rows:
        is_first = source == FROM_FILE and valid_from is None
        if is_first and last_sensor and last_sensor.converts_like(Calibration.from_json(text), earlier.unit):
            tx.connection.execute(delete(table).filter_by(id=row_id))
            continue
        has_its_own = True
        since = max(began, -math.inf if valid_from is None else valid_from)
        tx.connection.execute(update(table).filter_by(id=row_id).values(channel=earlier.id, valid_from=since))
    ended = _extent(later)[1]
    if has_its_own and stored and ended < _extent(earlier)[1]:  # the earlier name came back
        resumed = [calibration for since, calibration in history if since <= ended][-1]
        catalog.add_calibration(tx, earlier.name, resumed, ended, "daq rename", now=began)
