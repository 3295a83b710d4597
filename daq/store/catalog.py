"""The station, its channels and their dated calibrations, as the database knows them."""

import json
import math
from collections import defaultdict
from typing import Any, NamedTuple

from sqlalchemy import insert, select, update

from daq.station.calibration import Calibration
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import schema
from daq.store.database import Transaction

FROM_FILE = "station file"  # as the source of a calibration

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
    stored = [StoredChannel(*row) for row in tx.each_row(_channels)]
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
    rows = list(tx.each_row(_state))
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


def last_loaded_calibration(tx: Transaction, channel_id: int) -> Calibration | None:
    """Give the calibration that the station file last gave a channel."""
    table = schema.calibrations
    from_file = select(table.c.calibration).filter_by(channel=channel_id, source=FROM_FILE)
    text = tx.scalar(from_file.order_by(table.c.id.desc()).limit(1))
    return Calibration.from_json(text) if text else None


def document(tx: Transaction) -> dict[str, Any]:
    """Give the station file as it was last loaded. It is empty if none ever was."""
    text = tx.scalar(select(schema.station.c.document))
    return dict(json.loads(text)) if text else {}
