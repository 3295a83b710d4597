"""The station, its channels and their dated calibrations, as the database knows them."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sqlalchemy import delete, insert, select, update

from daq.common.errors import InputError
from daq.station.calibration import Calibration
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import journal, schema
from daq.store.database import Transaction

FROM_FILE = "station file"

History = list[tuple[float, Calibration]]  # by the time from which each holds


class StoredChannel(NamedTuple):
    id: int
    name: str
    quantity: str
    unit: str
    first_record: int | None
    last_record: int | None


class State(NamedTuple):
    recorded_until: int | None = None
    longest_record: int = 0
    clock_offset: float = 0
    revision: int = 0
    has_fractions: bool = False
    samples_from: int | None = None
    is_open: bool = False
    memory: float | None = None


_channels = select(schema.channels).order_by(schema.channels.c.id)
_state = select(*(schema.station.c[name] for name in State._fields))


def channels(tx: Transaction) -> dict[str, StoredChannel]:
    return {row[1]: StoredChannel(*row) for row in tx.rows(_channels)}


def all_channels(tx: Transaction, station: Station) -> dict[str, Channel]:
    """The station file's channels, then those that it no longer lists."""
    retired = {
        name: Channel(name=name, quantity=stored.quantity, unit=stored.unit)
        for name, stored in channels(tx).items()
        if name not in station.channels
    }
    return {**station.channels, **retired}


def state(tx: Transaction) -> State:
    return State(*next(iter(tx.rows(_state)), ()))


def set_state(tx: Transaction, **values: float | None) -> None:
    tx.execute_many(f"UPDATE station SET {', '.join(f'{name} = ?' for name in values)}", [tuple(values.values())])


def revise(tx: Transaction) -> None:
    """Tell the daemon that what it holds in memory of today is out of date."""
    tx.connection.execute(update(schema.station).values(revision=schema.station.c.revision + 1))


def add_calibration(
    tx: Transaction, name: str, calibration: Calibration, valid_from: float | None, source: str, now: float
) -> None:
    row = {"channel": channels(tx)[name].id, "calibration": calibration.to_json(), "valid_from": valid_from}
    tx.connection.execute(insert(schema.calibrations), row | {"source": source, "entered": now})
    revise(tx)


def calibrations(tx: Transaction) -> dict[str, History]:
    table = schema.calibrations
    found: dict[str, History] = defaultdict(list)
    query = select(schema.channels.c.name, table.c.valid_from, table.c.calibration).where(
        schema.channels.c.id == table.c.channel
    )
    for name, valid_from, text in tx.rows(query.order_by(table.c.valid_from.nulls_first(), table.c.id)):
        found[name].append((-math.inf if valid_from is None else valid_from, Calibration.from_json(text)))
    return dict(found)


def unedited_calibrations(tx: Transaction, station: Station) -> dict[str, History]:
    """Of the channels whose sensor in the station file is as it was last loaded."""
    stored, histories = channels(tx), calibrations(tx)
    return {
        name: histories[name]
        for name, channel in station.channels.items()
        if name in stored and _last_loaded(tx, stored[name].id) == channel.calibration
    }


def _last_loaded(tx: Transaction, number: int) -> Calibration | None:
    table = schema.calibrations
    text = tx.scalar(
        select(table.c.calibration).filter_by(channel=number, source=FROM_FILE).order_by(table.c.id.desc())
    )
    return Calibration.from_json(text) if text else None


def register(tx: Transaction, station: Station, now: float) -> None:
    """Take in the station file. A changed calibration holds from `now`."""
    site = station.site
    place = {key: getattr(site, key) for key in ("name", "latitude", "longitude", "elevation")}
    place |= {"timezone": str(site.timezone), "document": json.dumps(station.document, default=str)}
    if (old := document(tx)) and (changes := _changes(dict(_flattened(old)), dict(_flattened(station.document)))):
        journal.add(tx, journal.Event(now, "station-file", "", f"The station file has changed: {changes}."))
    if not tx.connection.execute(update(schema.station), place).rowcount:
        new = {"longest_record": 0, "clock_offset": 0, "revision": 0, "has_fractions": 0}
        tx.connection.execute(insert(schema.station), place | new)
    stored = channels(tx)
    for channel in station.channels.values():
        number = _register_channel(tx, channel, stored.get(channel.name))
        _register_calibration(tx, channel, number, now)


def document(tx: Transaction) -> dict[str, Any]:
    """The station file as it was last loaded."""
    return dict(json.loads(tx.scalar(select(schema.station.c.document)) or "{}"))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False, default=str)


def _changes(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    found = [
        f"{key} = {new[key][:60]}" if key in new else f"no {key}"
        for key in {**new, **old}
        if old.get(key) != new.get(key)
    ]
    return ", ".join(found[:12]) + f", and {len(found) - 12} more" * (len(found) > 12)


def _register_channel(tx: Transaction, channel: Channel, stored: StoredChannel | None) -> int:
    values = {"name": channel.name, "quantity": channel.quantity, "unit": channel.stored_unit}
    if stored is None:
        return int(tx.connection.execute(insert(schema.channels), values).lastrowid)
    relabelled = "other" in (stored.quantity, channel.quantity) and "" in (stored.unit, channel.stored_unit)
    if stored.unit != channel.stored_unit and stored.last_record is not None and not relabelled:
        raise InputError(
            f"channels.{channel.name} now measures in {channel.stored_unit}, but its stored records are in "
            f"{stored.unit}. Give the channel a new name; the old records stay under the old one."
        )
    tx.connection.execute(update(schema.channels).where(schema.channels.c.id == stored.id), values)
    return stored.id


def _has_samples(tx: Transaction, name: str) -> bool:
    layouts = tx.rows(select(schema.layouts.c["columns"]))
    return any(name in dict(json.loads(columns)) for (columns,) in layouts)


def _register_calibration(tx: Transaction, channel: Channel, number: int, now: float) -> None:
    if (last := _last_loaded(tx, number)) == channel.calibration:
        return
    if last and channels(tx)[channel.name].last_record is None and not _has_samples(tx, channel.name):
        # Nothing was measured by the old one.
        tx.connection.execute(delete(schema.calibrations).filter_by(channel=number, source=FROM_FILE))
        last = None
    add_calibration(tx, channel.name, channel.calibration, now if last else None, FROM_FILE, now)
    if last:
        message = f"The station file changes the calibration of {channel.name}, from now on, to: {channel.calibration}."
        journal.add(tx, journal.Event(now, "calibration", channel.name, message))
