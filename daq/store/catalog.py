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

FROM_FILE = "station file"  # as the source of a calibration

_MOST_EDITS_LISTED = 12  # in the event that says how the station file has changed
_LONGEST_VALUE_LISTED = 60  # characters

History = list[tuple[float, Calibration]]  # by the time from which each holds


class StoredChannel(NamedTuple):
    """Describes a channel that the database knows, whether or not the station file still lists it."""

    id: int
    name: str
    quantity: str
    unit: str
    first_record: int | None
    last_record: int | None


class State(NamedTuple):
    """Says how far recording has come. `schema.station` explains each field."""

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
    stored = [StoredChannel(*row) for row in tx.rows(_channels)]
    return {channel.name: channel for channel in stored}


def all_channels(tx: Transaction, station: Station) -> dict[str, Channel]:
    """Give the station file's channels, then those that it no longer lists."""
    retired = {
        name: Channel(name=name, quantity=stored.quantity, unit=stored.unit)
        for name, stored in channels(tx).items()
        if name not in station.channels
    }
    return {**station.channels, **retired}


def state(tx: Transaction) -> State:
    rows = tx.rows(_state)
    return State(*rows[0]) if rows else State()


def set_state(tx: Transaction, **values: float | None) -> None:
    """Change fields of the `State`."""
    assignments = ", ".join(f"{name} = ?" for name in values)
    tx.execute_many(f"UPDATE station SET {assignments}", [tuple(values.values())])


def revise(tx: Transaction) -> None:
    """Tell the daemon that what it holds in memory of today is out of date."""
    tx.connection.execute(update(schema.station).values(revision=schema.station.c.revision + 1))


def add_calibration(
    tx: Transaction, name: str, calibration: Calibration, valid_from: float | None, source: str, now: float
) -> None:
    """Enter a calibration that holds from `valid_from`, or from the beginning if that is None."""
    row = {
        "channel": channels(tx)[name].id,
        "calibration": calibration.to_json(),
        "valid_from": valid_from,
        "source": source,
        "entered": now,
    }
    tx.connection.execute(insert(schema.calibrations), row)
    revise(tx)


def calibrations(tx: Transaction) -> dict[str, History]:
    """Give each channel's calibrations. Of two that hold from the same time, the one entered later comes last."""
    table = schema.calibrations
    query = (
        select(schema.channels.c.name, table.c.valid_from, table.c.calibration)
        .where(schema.channels.c.id == table.c.channel)
        .order_by(table.c.valid_from.nulls_first(), table.c.id)
    )
    found: dict[str, History] = defaultdict(list)
    for name, valid_from, text in tx.rows(query):
        since = -math.inf if valid_from is None else valid_from
        found[name].append((since, Calibration.from_json(text)))
    return dict(found)


def unedited_calibrations(tx: Transaction, station: Station) -> dict[str, History]:
    """Give the calibrations of the channels whose sensor in the station file is as it was last loaded."""
    stored = channels(tx)
    histories = calibrations(tx)
    return {
        name: histories[name]
        for name, channel in station.channels.items()
        if name in stored and _last_loaded(tx, stored[name].id) == channel.calibration
    }


def _last_loaded(tx: Transaction, channel_id: int) -> Calibration | None:
    """Give the calibration that the station file last gave a channel."""
    table = schema.calibrations
    from_file = select(table.c.calibration).filter_by(channel=channel_id, source=FROM_FILE)
    text = tx.scalar(from_file.order_by(table.c.id.desc()).limit(1))
    return Calibration.from_json(text) if text else None


def document(tx: Transaction) -> dict[str, Any]:
    """Give the station file as it was last loaded. It is empty if none ever was."""
    text = tx.scalar(select(schema.station.c.document))
    return dict(json.loads(text)) if text else {}


def register(tx: Transaction, station: Station, now: float) -> None:
    """Take in the station file. A changed calibration holds from `now`."""
    _log_edits(tx, station, now)
    _register_site(tx, station)
    stored = channels(tx)
    for channel in station.channels.values():
        channel_id = _register_channel(tx, channel, stored.get(channel.name))
        _register_calibration(tx, channel, channel_id, now)


def _log_edits(tx: Transaction, station: Station, now: float) -> None:
    """Add an event that lists the keys in which the station file differs from the last one."""
    last_loaded = document(tx)
    if not last_loaded:
        return
    old = dict(_flattened(last_loaded))
    new = dict(_flattened(station.document))
    edits = [f"{key} = {value[:_LONGEST_VALUE_LISTED]}" for key, value in new.items() if value != old.get(key)]
    edits += [f"no {key}" for key in old if key not in new]
    if not edits:
        return
    listed = ", ".join(edits[:_MOST_EDITS_LISTED])
    if len(edits) > _MOST_EDITS_LISTED:
        listed += f", and {len(edits) - _MOST_EDITS_LISTED} more"
    journal.add(tx, journal.Event(now, "station-file", "", f"The station file has changed: {listed}."))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Give each value of nested tables as text, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False, default=str)


def _register_site(tx: Transaction, station: Station) -> None:
    site = station.site
    row = {
        "name": site.name,
        "latitude": site.latitude,
        "longitude": site.longitude,
        "elevation": site.elevation,
        "timezone": str(site.timezone),
        "document": json.dumps(station.document, default=str),
    }
    updated = tx.connection.execute(update(schema.station), row).rowcount
    if not updated:
        first_state = {"longest_record": 0, "clock_offset": 0, "revision": 0, "has_fractions": 0}
        tx.connection.execute(insert(schema.station), row | first_state)


def _register_channel(tx: Transaction, channel: Channel, stored: StoredChannel | None) -> int:
    """Add or update a channel, and give its id. Refuses a new unit for records that are already stored."""
    values = {"name": channel.name, "quantity": channel.quantity, "unit": channel.stored_unit}
    if stored is None:
        return int(tx.connection.execute(insert(schema.channels), values).lastrowid)
    # An "other" channel that gains or loses its unit still holds the same numbers.
    relabelled = "other" in (stored.quantity, channel.quantity) and "" in (stored.unit, channel.stored_unit)
    if stored.unit != channel.stored_unit and stored.last_record is not None and not relabelled:
        raise InputError(
            f"channels.{channel.name} now measures in {channel.stored_unit}, but its stored records are in "
            f"{stored.unit}. Give the channel a new name; the old records stay under the old one."
        )
    tx.connection.execute(update(schema.channels).where(schema.channels.c.id == stored.id), values)
    return stored.id


def _has_samples(tx: Transaction, name: str) -> bool:
    for (columns,) in tx.rows(select(schema.layouts.c["columns"])):
        raw_units = dict(json.loads(columns))
        if name in raw_units:
            return True
    return False


def _register_calibration(tx: Transaction, channel: Channel, channel_id: int, now: float) -> None:
    """Enter the station file's calibration if it is new: from `now` if the old one has measured anything."""
    last_loaded = _last_loaded(tx, channel_id)
    if last_loaded == channel.calibration:
        return
    if last_loaded and (channels(tx)[channel.name].last_record is not None or _has_samples(tx, channel.name)):
        add_calibration(tx, channel.name, channel.calibration, valid_from=now, source=FROM_FILE, now=now)
        message = f"The station file changes the calibration of {channel.name}, from now on, to: {channel.calibration}."
        journal.add(tx, journal.Event(now, "calibration", channel.name, message))
    else:
        tx.connection.execute(delete(schema.calibrations).filter_by(channel=channel_id, source=FROM_FILE))
        add_calibration(tx, channel.name, channel.calibration, valid_from=None, source=FROM_FILE, now=now)
