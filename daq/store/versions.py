"""The dated station: which version of the station file gives each time's data its meaning.

Each row of the table lays one version over a span, and a later row covers an earlier one. While it has no rows, the
file that was last loaded holds for all time.
"""

import dataclasses
import json
import math
from itertools import pairwise
from typing import NamedTuple

from sqlalchemy import delete, func, insert, select

from daq.station.load import earlier_station
from daq.station.meaning import Meaning, is_same, meaning_of
from daq.station.station import Station
from daq.store import catalog
from daq.store.database import Transaction
from daq.store.schema import versions
from daq.store.source import open_source

_rows = select(versions.c.start, versions.c.until, versions.c.meaning).order_by(versions.c.id)


class Span(NamedTuple):
    """Holds the version by which the data stamped in (start, end] is judged."""

    start: float
    end: float
    meaning: Meaning


def spans(tx: Transaction, start: float = -math.inf, end: float = math.inf) -> list[Span]:
    """Cut (start, end] where the version changes. There is nothing to give if no station file was ever loaded."""
    layers = _layers(tx)
    inner_edges = {edge for layer in layers for edge in (layer.start, layer.end) if start < edge < end}
    found: list[Span] = []
    for first, last in pairwise([start, *sorted(inner_edges), end] if layers else []):
        top = next(layer for layer in reversed(layers) if layer.start <= first and last <= layer.end)
        if found and is_same(found[-1].meaning, top.meaning):
            found[-1] = found[-1]._replace(end=last)
        else:
            found.append(Span(first, last, top.meaning))
    return found


def _layers(tx: Transaction) -> list[Span]:
    rows = [] if tx.is_outdated else tx.rows(_rows)
    if rows:
        return [
            Span(-math.inf if start is None else start, math.inf if until is None else until, json.loads(text))
            for start, until, text in rows
        ]
    document = catalog.document(tx)
    return [Span(-math.inf, math.inf, meaning_of(document))] if document else []


def lay(tx: Transaction, new: Span, source: str, now: float) -> bool:
    """Have a span judged by this version. Returns whether any of it was judged by another."""
    if all(is_same(old.meaning, new.meaning) for old in spans(tx, new.start, new.end)):
        return False
    if not tx.rows(_rows.limit(1)):
        _insert(tx, _layers(tx)[0], catalog.FROM_FILE, now)
    _insert(tx, new, source, now)
    catalog.revise(tx)
    return True


def _insert(tx: Transaction, span: Span, source: str, now: float) -> None:
    row = {
        "start": span.start if math.isfinite(span.start) else None,
        "until": span.end if math.isfinite(span.end) else None,
        "meaning": json.dumps(span.meaning),
        "source": source,
        "entered": now,
    }
    tx.connection.execute(insert(versions), row)


def first_entered(tx: Transaction) -> float:
    """Give the time from which edits have been kept as versions."""
    first = tx.scalar(select(func.min(versions.c.entered)))
    return math.inf if first is None else math.nextafter(first, -math.inf)


def forget(tx: Transaction) -> None:
    """Have the file that was last loaded hold for all time."""
    tx.connection.execute(delete(versions))


def dated(tx: Transaction, station: Station) -> Station:
    """Give a station its past. An edit of its file that has not been loaded yet holds for no time."""
    undated = dataclasses.replace(station, past=(), dated_calendar=None) if station.past else station
    today = meaning_of(station.document)
    past = [
        (span.start, undated if is_same(span.meaning, today) else earlier_station(undated, span.meaning))
        for span in spans(tx)
    ]
    if all(version is undated for _, version in past):
        return undated
    return undated.with_past(past)


def with_its_past(station: Station) -> Station:
    """Open a station's file or server, to have it `dated`."""
    with open_source(station) as source, source.reading() as tx:
        return dated(tx, station)
