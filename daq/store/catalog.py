"""The station, its channels and their dated calibrations, as the database knows them."""

import math
import uuid
from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import insert, select, update

from daq.errors import InputError
from daq.station.channels import Channel
from daq.station.sensors import Calibration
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


def set_state(tx: Transaction, **values: float) -> None:
    tx.connection.execute(update(schema.station), values)


def calibrations(tx: Transaction) -> dict[str, History]:
    table = schema.calibrations
    found: dict[str, History] = defaultdict(list)
    query = select(schema.channels.c.name, table.c.valid_from, table.c.calibration).where(
        schema.channels.c.id == table.c.channel
    )
    for name, valid_from, text in tx.rows(query.order_by(table.c.valid_from.nulls_first(), table.c.id)):
        found[name].append((-math.inf if valid_from is None else valid_from, Calibration.from_json(text)))
    return dict(found)


def register(tx: Transaction, station: Station, now: float) -> None:
    """Take in the station file. A changed calibration holds from `now`."""
    site = station.site
    place = {key: getattr(site, key) for key in ("name", "latitude", "longitude", "elevation")}
    place["timezone"] = str(site.timezone)
    if not tx.connection.execute(update(schema.station), place).rowcount:
        new = {"uuid": str(uuid.uuid4()), "longest_record": 0, "clock_offset": 0}
        tx.connection.execute(insert(schema.station), place | new)
    stored = channels(tx)
    for channel in station.channels.values():
        number = _register_channel(tx, channel, stored.get(channel.name))
        _register_calibration(tx, channel, number, now)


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


def _register_calibration(tx: Transaction, channel: Channel, number: int, now: float) -> None:
    table = schema.calibrations
    last = tx.scalar(
        select(table.c.calibration).filter_by(channel=number, source=FROM_FILE).order_by(table.c.id.desc())
    )
    if last and Calibration.from_json(last) == channel.calibration:
        return
    text = channel.calibration.to_json()
    row = {"channel": number, "calibration": text, "source": FROM_FILE, "entered": now}
    tx.connection.execute(insert(table), row | {"valid_from": now if last else None})
    if last:
        message = f"The station file changes the calibration of {channel.name}, from now on, to {text}."
        journal.add(tx, journal.Event(now, "calibration", channel.name, message))
